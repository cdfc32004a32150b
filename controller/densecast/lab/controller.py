"""Runs the controller as a child process, and reads its state through the HTTP API."""

from __future__ import annotations

import json
import os
import socket
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from densecast.formats.topology import Topology
from densecast.inputs.errors import InputError
from densecast.lab import processes
from densecast.web.client import Client

RUN = (sys.executable, "-m", "densecast", "run")


class ControllerProcess:
    """A controller process, with `name`.yaml, .db and .log in `folder` as its files."""

    def __init__(
        self,
        folder: Path,
        settings: dict[str, Any],
        name: str = "densecast",
        command: Sequence[object] = RUN,
        outside: socket.socket | None = None,
        wait: bool = True,
        fresh: bool = False,
    ) -> None:
        """A `fresh` one starts without the state and the log of an earlier run."""
        for suffix in ("db", "db-wal", "db-shm", "log") if fresh else ():
            (folder / f"{name}.{suffix}").unlink(missing_ok=True)
        self.config, self.state, self.log = (folder / f"{name}.{x}" for x in ("yaml", "db", "log"))
        self.configure(settings)
        http = settings.get("http", {})
        self.api = Client(http.get("listen", "127.0.0.1:8080"), http.get("token"))
        self._command = command
        self._outside = [outside.fileno()] if outside else []
        self.start(wait)

    def __enter__(self) -> ControllerProcess:
        return self

    def __exit__(self, *_: object) -> None:
        processes.stop(self.process)

    def configure(self, settings: dict[str, Any]) -> None:
        """Write the configuration file. A running controller reads it on SIGHUP."""
        text = json.dumps({"state": self.state.name, **settings}, indent=1, ensure_ascii=False)
        self.config.write_text(text, encoding="utf-8")

    def start(self, wait: bool = True) -> None:
        """Start the process and, with `wait`, return once its API answers."""
        environment = {**os.environ, "DENSECAST_CONFIG": str(self.config)}
        if self._outside:
            environment["DENSECAST_HTTP_FD"] = str(self._outside[0])
        self.process = processes.start(
            self._command, self.log, env=environment, pass_fds=self._outside
        )
        if wait:
            self.wait_for_start()

    def wait_for_start(self) -> None:
        try:
            processes.wait_until(self.summary, "the controller to start")
        except BaseException:
            processes.stop(self.process)
            raise

    def check(self) -> None:
        """Raise InputError, with the last line of the log, if the process has ended."""
        if self.process.poll() is not None:
            last_words = self.log.read_text().strip().rpartition("\n")[2]
            raise InputError(f"the controller stopped: {last_words}")

    def summary(self) -> dict[str, Any]:
        """Return the API's summary, or an empty one while the controller is starting."""
        self.check()
        try:
            return dict(self.api.get("summary"))
        except InputError:
            return {}

    def wait_for(self, what: str, timeout: float = 30.0, **wanted: int) -> None:
        """Wait until the summary has these values, and the switches have confirmed all changes."""
        wanted["settled"] = True
        processes.wait_until(lambda: wanted.items() <= self.summary().items(), what, timeout)

    def wait_for_network(self, topology: Topology) -> None:
        sizes = {"switches": len(topology.sites), "links": len(topology.cables)}
        self.wait_for("every switch and link to be found", 30 + len(topology.sites), **sizes)
