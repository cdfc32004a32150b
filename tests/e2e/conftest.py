from contextlib import ExitStack
from pathlib import Path

import pytest

from benchmarks.live import live
from densecast.inputs.errors import InputError
from densecast.lab.openvswitch import check_machine


def pytest_collection_modifyitems(items):
    for item in items:
        if Path(__file__).parent in item.path.parents:
            item.add_marker(pytest.mark.e2e)


@pytest.fixture(autouse=True)
def _lab_can_run(request):
    try:
        check_machine()
    except InputError as error:
        (pytest.fail if request.config.getoption("--require-lab") else pytest.skip)(str(error))


@pytest.fixture
def start():
    """Starts a Mininet and its controller. No test may leave a traceback in the log."""
    with ExitStack() as stack:
        started = []

        def start(*arguments, **settings):
            started.append(stack.enter_context(live(*arguments, **settings)))
            return started[-1]

        yield start
        for lab in started:
            log = lab.controller.log.read_text()
            print(log)
            assert "Traceback" not in log
