"""Reads a scenario file, for the lab or the simulator: a topology, requests and background load."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, NamedTuple, Optional

from pydantic import Field, model_validator

from densecast.config import Admission, Config, Links, Pricing, Share
from densecast.formats.topologies import load_topology
from densecast.formats.trace import DEFAULT_RATE_BPS, Load, Row, Trace
from densecast.formats.workload import Workload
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
from densecast.simulation.simulator import Experiment

TAIL_SECONDS = 5.0
"""How long a scenario with no duration goes on after its last arrival or departure."""


class RequestEntry(Section):
    time: Seconds = 0.0
    node: str
    group: GroupAddress
    source: str
    rate: Rate = DEFAULT_RATE_BPS
    revenue: Revenue = 1.0
    duration: Optional[Seconds] = None
    priority: Annotated[int, Field(ge=-(10**9), le=10**9)] = 0
    vlan: Annotated[int, Field(ge=0, le=4094)] = 0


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
    stream_share: Share = 0.0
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


def load_scenario(
    path: Path, capacity_bps: int | None = None, default_capacity_bps: int | None = None
) -> Scenario:
    """Read a file. `capacity_bps` overrides its capacities, and the default fills any gaps."""
    document = read_document(path)
    file = validate(ScenarioFile, document)
    try:
        topology = load_topology(file.topology, path.parent).with_capacity(
            capacity_bps or file.capacity, default_capacity_bps
        )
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
    links = Links(
        pricing=file.pricing, poll_interval=file.poll_interval, stream_share=file.stream_share
    )
    return Scenario(
        file.name or path.stem,
        Experiment(topology, rows, background, end, file.poll_interval),
        Config(admission=file.admission, links=links),
    )


def _second_rate(rows: list[Row]) -> Location | None:
    """Find the first request whose rate differs from an earlier one for its channel."""
    rates: dict[tuple[int, str, int], int] = {}
    for index, row in enumerate(rows):
        if rates.setdefault((row.source, row.group, row.vlan), row.rate) != row.rate:
            return ("requests", index, "rate")
    return None
