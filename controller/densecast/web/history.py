"""The routes that read what the controller has done."""

from __future__ import annotations

import os
import pickle
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Annotated, Optional

from eventlet.green import subprocess
from eventlet.semaphore import Semaphore
from flask import Blueprint, Response, abort
from pydantic import BeforeValidator

from densecast.config import Address
from densecast.inputs.moments import read_moment
from densecast.inputs.schema import GroupAddress, Section
from densecast.service import past
from densecast.service.service import Service
from densecast.store.database import DatabaseError
from densecast.views.history import log
from densecast.views.history.scope import Scope
from densecast.web.queries import Page, Position, encoded, from_query

Moment = Annotated[float, BeforeValidator(lambda value: read_moment(value, time.time()))]


class ScopeQuery(Section):
    since: Optional[Moment] = None
    until: Optional[Moment] = None
    host: Optional[Address] = None
    group: Optional[GroupAddress] = None

    def scope(self) -> Scope:
        """The scope that is asked for, or an answer of 400 if its period is empty."""
        if self.since is not None and self.until is not None and self.until <= self.since:
            abort(400, "until: must be later than since")
        return Scope(since=self.since, until=self.until, host=self.host, group=self.group)


class DecisionQuery(ScopeQuery, Page):
    after: Optional[Position] = None
    before: Optional[Position] = None


def add_routes(api: Blueprint, service: Service) -> None:
    one_bill_at_a_time = Semaphore()

    @api.get("/decisions")
    def decisions() -> Response:
        query, view = from_query(DecisionQuery), service.engine.view
        cursor = log.Cursor(query.limit, query.after, query.before)
        try:
            page = log.page(view, view.hosts.values(), service.decisions, cursor, query.scope())
        except DatabaseError as error:
            abort(503, f"the log cannot be read: {error}")
        return encoded(page)

    @api.get("/usage")
    def usage() -> Response:
        scope = from_query(ScopeQuery).scope()
        if service.failure:
            abort(503, f"the log is behind, since the state cannot be saved: {service.failure}")
        question = pickle.dumps((service.engine.view.config, scope, service.engine.now))
        with _out_of_turn(service), one_bill_at_a_time:
            return Response(_bill_from_another_process(question), content_type="application/json")


@contextmanager
def _out_of_turn(service: Service) -> Iterator[None]:
    """Let the controller go on with its work during a block that does not use the service."""
    service.turn.release()
    try:
        yield
    finally:
        service.turn.acquire()


def _bill_from_another_process(question: bytes) -> bytes:
    """Have a process of its own read the log, which takes seconds if that is long."""
    command, pipe = [sys.executable, "-m", past.__name__], subprocess.PIPE
    try:
        process = subprocess.Popen(command, stdin=pipe, stdout=pipe, start_new_session=True)
    except OSError as error:
        abort(503, f"the log cannot be read: no process can be started ({error.strerror})")
    with suppress(ProcessLookupError):
        os.setpriority(os.PRIO_PROCESS, process.pid, 10)
    answer: bytes = process.communicate(question)[0]
    if process.returncode:
        cause = answer.decode() if process.returncode == 2 else "the process that reads it failed"
        abort(503, f"the log cannot be read: {cause}")
    return answer
