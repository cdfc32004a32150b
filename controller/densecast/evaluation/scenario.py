"""A scenario file: a topology, its requests and its background load, for the lab or simulator."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, NamedTuple, Optional

from pydantic import Field, model_validator

from densecast.config import Admission, Config, Links, Pricing
from densecast.evaluation.simulator import Experiment
from densecast.evaluation.topologies import load_topology
from densecast.evaluation.trace import DEFAULT_RATE_BPS, Load, Row, Trace
from densecast.evaluation.workload import Workload
from densecast.inputs.document import Location, read_document
from densecast.inputs.errors import InputError
from densecast.inputs.schema import (
    BadKey,
    GroupAddress,
    Interval,
    Rate,
    Revenue,
    Seconds,
    Section,
    validate,
)

TAIL_SECONDS = 5.0
"""With no duration given, a scenario goes on this long after its last arrival or departure."""


class RequestEntry(Section):
    time: Seconds = 0.0
    node: str
    group: GroupAddress
    source: str
    rate: Rate = DEFAULT_RATE_BPS
    revenue: Revenue = 1.0
    duration: Optional[Seconds] = None


class LoadEntry(Section):
    time: Seconds = 0.0
    sender: str = Field(alias="from")
    receiver: str = Field(alias="to")
    rate: Rate
    duration: Optional[Seconds] = None


class ScenarioFile(Section):
    name: Optional[str] = None
    topology: str
    capacity: Optional[Rate] = None
    duration: Optional[Interval] = None
    admission: Admission = Admission()
    pricing: Pricing = "exponential"
    poll_interval: Annotated[Interval, Field(ge=0.1)] = 1.0
    requests: list[RequestEntry] = []
    trace: Optional[Path] = None
    workload: Optional[Workload] = None
    background: list[LoadEntry] = []

    @model_validator(mode="after")
    def _one_kind_of_demand(self) -> ScenarioFile:
        given = [key for key in ("requests", "trace", "workload") if getattr(self, key)]
        if len(given) != 1:
            raise BadKey("give exactly one of requests, trace and workload", *given[1:2])
        return self


class Scenario(NamedTuple):
    name: str
    experiment: Experiment
    config: Config


def load_scenario(path: Path) -> Scenario:
    document = read_document(path)
    file = validate(ScenarioFile, document)
    try:
        topology = load_topology(file.topology, path.parent).with_capacity(file.capacity)
    except InputError as error:
        raise document.error(("topology",), error) from error

    def switch(name: str, *location: object) -> int:
        try:
            return topology.switch(name)
        except ValueError as error:
            raise document.error(location, error) from None

    rows: Iterable[Row]
    if file.trace:
        rows = Trace(path.parent / file.trace, topology)
    elif file.workload:
        rows = list(file.workload.rows(topology))
    else:
        listed = [
            Row(
                **entry.model_dump(exclude={"node", "source", "rate"}),
                node=switch(entry.node, "requests", index, "node"),
                source=switch(entry.source, "requests", index, "source"),
                rate=entry.rate,
            )
            for index, entry in enumerate(file.requests)
        ]
        if location := _second_rate(listed):
            raise document.error(location, "differs from an earlier request for this channel")
        rows = sorted(listed, key=lambda row: row.time)
    background = [
        Load(
            entry.time,
            switch(entry.sender, "background", index, "from"),
            switch(entry.receiver, "background", index, "to"),
            entry.rate,
            entry.duration,
        )
        for index, entry in enumerate(file.background)
    ]
    end = file.duration or TAIL_SECONDS + max(row.time + (row.duration or 0) for row in rows)
    if next(iter(rows)).time >= end:
        raise document.error(("duration",), "ends before the first request")
    links = Links(pricing=file.pricing, poll_interval=file.poll_interval)
    return Scenario(
        file.name or path.stem,
        Experiment(topology, rows, background, end, file.poll_interval),
        Config(admission=file.admission, links=links),
    )


def _second_rate(rows: list[Row]) -> Location | None:
    rates: dict[tuple[int, str], int] = {}
    for index, row in enumerate(rows):
        if rates.setdefault((row.source, row.group), row.rate) != row.rate:
            return ("requests", index, "rate")
    return None
