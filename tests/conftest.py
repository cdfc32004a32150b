import os
import signal
from contextlib import suppress
from pathlib import Path

import pytest
from hypothesis import HealthCheck, Phase, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    phases=[Phase.explicit, Phase.generate],  # Shrinking a whole network takes minutes.
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

# A shell starts background jobs with SIGINT ignored. A child inherits that, but no handler.
signal.signal(signal.SIGINT, signal.default_int_handler)

REPOSITORY = Path(__file__).parent.parent


def pytest_addoption(parser):
    parser.addoption("--require-lab", action="store_true", help="fail where Mininet cannot run")


@pytest.fixture(scope="session")
def shared():
    """Finds other people's test files, which are not part of the project."""
    root = Path(os.environ.get("DENSECAST_TEST_DATA", REPOSITORY.parent / "shared"))

    def find(name):
        if not (root / name).exists():
            pytest.skip(f"{name} is not under {root}; set DENSECAST_TEST_DATA")
        return root / name

    return find


@pytest.fixture
def make_rig(tmp_path):
    from tests.rig import Rig

    rigs = []

    def make(*arguments, **settings):
        folder = tmp_path / f"rig{len(rigs)}"
        folder.mkdir()
        rigs.append(Rig(folder, *arguments, **settings))
        return rigs[-1]

    yield make
    for rig in rigs:
        with suppress(OSError):
            rig.crash()


@pytest.fixture(autouse=True)
def short_pages(monkeypatch):
    """Saves even the small trees of these tests in several pages."""
    monkeypatch.setattr("densecast.ledger.pages.PAGE_LENGTH", 3)
