"""The controller's log on standard error."""

from __future__ import annotations

import logging


class EachLineTimed(logging.Formatter):
    """Starts every line of a record with the time, since one record holds a batch of decisions."""

    def format(self, record: logging.LogRecord) -> str:
        stamp = self.formatTime(record, "%H:%M:%S")
        text = super().format(record)
        return f"{stamp} " + (text if record.exc_info else text.replace("\n", f"\n{stamp} "))


def log_to_stderr() -> None:
    """Write densecast's notes and decisions, and other libraries' warnings, to standard error."""
    handler = logging.StreamHandler()
    handler.setFormatter(EachLineTimed())
    logging.basicConfig(handlers=[handler])
    logging.getLogger("densecast").setLevel(logging.INFO)
