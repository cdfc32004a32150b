"""The level and the format of the controller's log."""

import json
import logging
import signal
import sys
from datetime import datetime

import pytest

from densecast.cli.controller import run
from densecast.inputs.errors import InputError
from densecast.lab.controller import RUN
from densecast.lab.processes import wait_until
from densecast.service.log import JsonLines
from tests.service.test_process import launch

__all__ = ["launch"]


def test_a_json_log_from_warnings_up_has_a_failed_reload_and_no_notes(launch):
    controller, _ = launch((*RUN, "--log-level", "WARNING", "--log-format", "json"))
    controller.config.write_text("links: {capacity: 10}")
    controller.process.send_signal(signal.SIGHUP)
    wait_until(lambda: "has no unit" in controller.log.read_text(), "the reload to fail")
    entries = [json.loads(line) for line in controller.log.read_text().splitlines()]
    failure = next(entry for entry in entries if "has no unit" in entry["message"])
    assert failure["level"] == "error"
    assert datetime.fromisoformat(failure["time"]).tzinfo
    assert "info" not in {entry["level"] for entry in entries}


def test_each_decision_of_a_record_is_one_json_line_and_a_traceback_stays_whole():
    try:
        raise KeyError("lost")
    except KeyError:
        record = logging.makeLogRecord({"msg": "%s", "args": ("a\nb",), "exc_info": sys.exc_info()})
    first, second = map(json.loads, JsonLines().format(record).splitlines())
    assert (first["message"], second["message"]) == ("a", "b")
    assert first["traceback"].endswith("KeyError: 'lost'")


def test_an_unknown_level_is_refused():
    with pytest.raises(InputError, match='--log-level: "loud" is not one of debug, info'):
        run(log_level="loud")
