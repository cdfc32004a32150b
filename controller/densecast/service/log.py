"""The controller's log: how a line looks, and a limit on the complaints that a peer can cause."""

from __future__ import annotations

import json
import logging
import time
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime, timezone

from densecast.openflow.ryu import PACKAGE

MOST_IN_A_PERIOD = 5
PERIOD_SECONDS = 60.0


class EachLineDated(logging.Formatter):
    """Starts each line of a record with the date and level: one record holds many decisions."""

    def format(self, record: logging.LogRecord) -> str:
        start = f"{self.formatTime(record, '%Y-%m-%d %H:%M:%S')} {record.levelname} "
        text = super().format(record)
        return start + (text if record.exc_info else text.replace("\n", f"\n{start}"))


class JsonLines(logging.Formatter):
    """Writes each line of a record as one JSON object. A traceback stays whole, in the first."""

    def format(self, record: logging.LogRecord) -> str:
        moment = datetime.fromtimestamp(record.created, timezone.utc)
        common = {
            "time": moment.isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "logger": record.name,
        }
        entries = [{**common, "message": line} for line in record.getMessage().split("\n")]
        if record.exc_info:
            entries[0]["traceback"] = self.formatException(record.exc_info)
        return "\n".join(map(json.dumps, entries))


@dataclass
class _Period:
    began: float
    records: int = 0


class RepeatLimit(logging.Filter):
    """Lets few records with the same wording through in each period, and counts the rest.

    With `only_tracebacks`, a record that has no traceback always passes.
    """

    def __init__(
        self, only_tracebacks: bool = False, clock: Callable[[], float] = time.monotonic
    ) -> None:
        super().__init__()
        self._only_tracebacks = only_tracebacks
        self._clock = clock
        self._periods: dict[str, _Period] = {}

    def filter(self, record: logging.LogRecord) -> bool:
        if record.levelno < logging.WARNING or (self._only_tracebacks and not record.exc_info):
            return True
        wording, now = str(record.msg), self._clock()
        period = self._periods.setdefault(wording, _Period(now))
        if now >= period.began + PERIOD_SECONDS:
            if (left_out := period.records - MOST_IN_A_PERIOD) > 0:
                record.msg = f"{wording} ({left_out} more like this were not logged)"
            period.began, period.records = now, 0
        period.records += 1
        if period.records == MOST_IN_A_PERIOD:
            record.msg = f"{wording} (no more like this are logged for a minute)"
        return period.records <= MOST_IN_A_PERIOD


def log_to_stderr(level: str, as_json: bool) -> None:
    """Write the log to standard error, from a level such as "info" up.

    Other libraries' notes are left out, except at the level "debug".
    """
    ours = logging.getLevelName(level.upper())
    theirs = logging.WARNING if ours == logging.INFO else ours
    handler = logging.StreamHandler()
    handler.setFormatter(JsonLines() if as_json else EachLineDated())
    logging.basicConfig(handlers=[handler], level=theirs)
    logging.captureWarnings(True)
    logging.getLogger("densecast").setLevel(ours)


def date_every_line() -> None:
    """Give a date and a level to the lines on standard error, whoever set up the log."""
    for handler in logging.getLogger().handlers:
        if type(handler) is logging.StreamHandler and not isinstance(handler.formatter, JsonLines):
            handler.setFormatter(EachLineDated())


def limit_repeats() -> None:
    """Limit the tracebacks, and the complaints about peers, that densecast and Ryu log."""
    for name in ("densecast", f"{PACKAGE}.base.app_manager"):
        logging.getLogger(name).addFilter(RepeatLimit(only_tracebacks=True))
    for name in ("densecast.peers", f"{PACKAGE}.lib.hub"):
        logging.getLogger(name).addFilter(RepeatLimit())
