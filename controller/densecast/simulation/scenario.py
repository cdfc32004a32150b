"""Reads a scenario file, for the lab or the simulator: a topology, and what happens on it."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any, NamedTuple, Optional

from pydantic import AfterValidator, Field, model_validator

from densecast.config import Admission, Config, Cost, Links, Pricing, Share, Tariff
from densecast.config.blanks import blank_keys
from densecast.formats.costs import CostChange, add_change
from densecast.formats.failures import Failure
from densecast.formats.topologies import LinkOptions
from densecast.formats.topology import Topology
from densecast.formats.trace import DEFAULT_RATE_BPS, Load, Row, Trace
from densecast.formats.workload import Workload
from densecast.inputs import units
from densecast.inputs.document import Document, read_document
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
from densecast.simulation.configured import ChannelEntries
from densecast.simulation.experiment import Experiment, end_after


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


class SpanEntry(Section):
    """Something that happens between two switches, for a time."""

    time: Seconds = 0.0
    a: str = Field(alias="from")
    b: str = Field(alias="to")
    duration: Optional[Seconds] = None


class LoadEntry(SpanEntry):
    rate: Rate


class CostEntry(Section):
    time: Seconds = 0.0
    a: str = Field(alias="from")
    b: str = Field(alias="to")
    cost: Cost


class ScenarioFile(Section):
    name: Optional[str] = None
    topology: str
    capacity: Optional[Rate] = None
    default_capacity: Optional[Rate] = None
    capacity_unit: Annotated[str, AfterValidator(units.rate_unit)] = ""
    cost: Cost = 1.0
    cost_from: str = ""
    delay_from: str = ""
    duration: Optional[Interval] = None
    admission: Admission = Admission()
    pricing: Pricing = "exponential"
    poll_interval: Annotated[Interval, Field(ge=0.1)] = 1.0
    stream_share: Share = 0.0
    channels: list[Tariff] = []
    requests: list[RequestEntry] = []
    trace: Optional[Path] = None
    workload: Optional[Workload] = None
    background: list[LoadEntry] = []
    failures: list[SpanEntry] = []
    costs: list[CostEntry] = []
    sweep: dict[str, Any] = {}

    @model_validator(mode="after")
    def _one_kind_of_demand(self) -> ScenarioFile:
        given = [key for key in ("requests", "trace", "workload") if getattr(self, key)]
        if len(given) != 1:
            raise BadKey("give exactly one of requests, trace and workload", *given[1:2])
        for key in ("default_capacity", "capacity_unit"):
            if self.capacity and getattr(self, key):
                raise BadKey("has no effect beside capacity, which sets every link", key)
        return self


class Scenario(NamedTuple):
    name: str
    experiment: Experiment
    config: Config


def is_scenario(path: Path) -> bool:
    """Whether a file is meant as a scenario, and not as a topology or a trace."""
    named_so = path.suffix.lower() in (".yaml", ".yml")
    if not path.is_file():  # A pipe can be read only once.
        return named_so
    try:
        content = read_document(path).content
    except InputError:
        return named_so
    topology = content.get("topology") if isinstance(content, dict) else None
    return isinstance(topology, str) or (named_so and not isinstance(topology, dict))


def load_scenario(
    source: Path | Document, links: LinkOptions | None = None, topology: Any = None
) -> Scenario:
    """Read a scenario. `links` and `topology` override what it says."""
    document = source if isinstance(source, Document) else read_document(source)
    file = validate(ScenarioFile, document)
    network = _network(document, file, links or LinkOptions(), topology)
    reader = _Entries(document, file, network)
    rows = reader.rows()
    end = file.duration or end_after(rows)
    if next(iter(rows)).time >= end:
        raise document.error(("duration",), "ends before the first request")
    settings = file.model_dump(include={"pricing", "poll_interval", "stream_share", "cost"})
    given = {"admission": file.admission, "links": Links(**settings), "channels": file.channels}
    config = validate(Config, document._replace(content=given))
    unswept = ["sweep is not applied: only densecast sweep reads it"] * bool(file.sweep)
    config = config.with_cautions([*blank_keys(file, document), *unswept])
    experiment = Experiment(
        network,
        rows,
        background=reader.background(),
        end=end,
        poll_interval=file.poll_interval,
        failures=reader.failures(end),
        costs=reader.costs(),
        workload=file.workload,
        links=config.links,
        channels=config.channels,
    )
    return Scenario(file.name or document.path.stem, experiment, config)


def scenario_of_trace(path: Path, topology: Topology) -> Scenario:
    """A trace on a topology, with the default settings."""
    rows = Trace(path, topology)
    return Scenario(path.stem, Experiment(topology, rows, end=end_after(rows)), Config())


def _network(document: Document, file: ScenarioFile, links: LinkOptions, other: Any) -> Topology:
    """The scenario's topology, or else `other`, with a speed for every link."""
    links = LinkOptions(
        capacity_bps=links.capacity_bps or file.capacity,
        default_capacity_bps=links.default_capacity_bps or file.default_capacity,
        capacity_unit=links.capacity_unit or file.capacity_unit,
        cost_from=links.cost_from or file.cost_from,
        delay_from=links.delay_from or file.delay_from,
    )
    if other is not None:
        return links.load(other).with_capacity(None)
    try:
        return links.load(file.topology, document.path.parent).with_capacity(None)
    except InputError as error:
        raise document.error(("topology",), error) from error


class _Entries:
    """Turns a scenario's lists into rows, loads, failures and costs, with errors at their lines."""

    def __init__(self, document: Document, file: ScenarioFile, topology: Topology) -> None:
        self._document, self._file, self._topology = document, file, topology
        self._defaults = ChannelEntries(file.channels).cells

    def rows(self) -> Iterable[Row]:
        file = self._file
        if file.trace:
            path = self._document.path.parent / file.trace
            return Trace(path, self._topology, defaults=self._defaults)
        if file.workload:
            return list(file.workload.rows(self._topology))
        rows = [self._row(index, entry) for index, entry in enumerate(file.requests)]
        rates: dict[tuple[int, str, int], int] = {}
        for index, row in enumerate(rows):
            if rates.setdefault((row.source, row.group, row.vlan), row.rate) != row.rate:
                cause = "differs from an earlier request for this channel"
                raise self._document.error(("requests", index, "rate"), cause)
        return sorted(rows, key=lambda row: row.time)

    def background(self) -> list[Load]:
        return [
            Load(entry.time, *self._ends(entry, "background", index), entry.rate, entry.duration)
            for index, entry in enumerate(self._file.background)
        ]

    def failures(self, end: float) -> list[Failure]:
        failures = []
        for index, entry in enumerate(self._file.failures):
            a, b = self._ends(entry, "failures", index)
            try:
                self._topology.between(a, b)
                if entry.time >= end:
                    raise ValueError(f"comes after the end, at {end:g} s; give a longer duration")
            except ValueError as error:
                raise self._document.error(("failures", index), error) from None
            failures.append(Failure(entry.time, a, b, entry.duration))
        return failures

    def costs(self) -> list[CostChange]:
        changes: dict[tuple[float, ...], CostChange] = {}
        for index, entry in enumerate(self._file.costs):
            change = CostChange(entry.time, *self._ends(entry, "costs", index), entry.cost)
            try:
                add_change(changes, change, self._topology)
            except ValueError as error:
                raise self._document.error(("costs", index), error) from None
        return list(changes.values())

    def _row(self, index: int, entry: RequestEntry) -> Row:
        given = {key: getattr(entry, key) for key in entry.model_fields_set}
        values = dict(entry) | self._defaults(entry.group, entry.vlan) | given
        for key in ("node", "source"):
            values[key] = self._switch(values[key], "requests", index, key)
        return Row(**values)

    def _ends(self, entry: SpanEntry | CostEntry, *location: object) -> tuple[int, int]:
        return self._switch(entry.a, *location, "from"), self._switch(entry.b, *location, "to")

    def _switch(self, name: str, *location: object) -> int:
        try:
            return self._topology.switch(name)
        except ValueError as error:
            raise self._document.error(location, error) from None
