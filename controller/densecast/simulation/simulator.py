"""Runs the controller's own ledger on a trace, in place of packets."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager

from densecast.admission.catalogue import recipe
from densecast.ledger import events
from densecast.ledger.ledger import Ledger
from densecast.ledger.rules import Rules
from densecast.simulation.configured import ChannelEntries
from densecast.simulation.experiment import REPAIR_SECONDS, Experiment
from densecast.simulation.outages import Outages
from densecast.simulation.outcomes import OutcomeLog
from densecast.simulation.results import Recorder, Result
from densecast.simulation.schedule import schedule


def simulate(
    experiment: Experiment,
    rules: Rules,
    on_request: Callable[[], None] = lambda: None,
    log: OutcomeLog | None = None,
) -> Result:
    """Run to `end`, or else to the last arrival or departure. `log` gets each request's outcome."""
    ledger = Ledger(rules, is_logged=bool(log and log.keeps_decisions))
    for event in experiment.link_events():
        ledger.apply(event)
    stream = schedule(experiment)
    result = play(
        ledger,
        stream,
        poll_interval=experiment.poll_interval,
        repair_time=experiment.repair_time,
        on_request=on_request,
        log=log,
    )
    result["worst_site"] = result["worst_site"] and experiment.topology.label(result["worst_site"])
    _name_trees(result["trees"], experiment)
    return result


def play(
    ledger: Ledger,
    stream: Iterable[events.Event],
    *,
    poll_interval: float,
    repair_time: float = REPAIR_SECONDS,
    on_request: Callable[[], None] = lambda: None,
    log: OutcomeLog | None = None,
) -> Result:
    """Apply events, with a tick at each poll between them unless the ledger is at rest."""
    recorder, outages = Recorder(ledger, log), Outages(ledger, repair_time)
    with _numpy_seeded(ledger.rules):
        for event in _with_ticks(stream, ledger, poll_interval):
            recorder.sample(event.time)
            outages.expect(event)
            ledger.apply(event)
            ledger.finish_repairs()
            changes = ledger.take_changes()
            recorder.observe(changes)
            outages.observe(changes)
            if isinstance(event, events.Join):
                on_request()
    return recorder.result(ledger.now) | outages.measures(ledger.now)


def _with_ticks(
    stream: Iterable[events.Event], ledger: Ledger, poll_interval: float
) -> Iterator[events.Event]:
    """The events, and between them a tick at each poll at which the ledger has work to do."""
    next_tick = poll_interval
    for event in stream:
        while (due := max(next_tick, ledger.rests_until)) <= event.time:
            next_tick += poll_interval * math.ceil((due - next_tick) / poll_interval)
            if next_tick > event.time:
                break
            yield events.Tick(next_tick)
            next_tick += poll_interval
        if next_tick <= event.time:
            next_tick += poll_interval * ((event.time - next_tick) // poll_interval + 1)
        yield event


@contextmanager
def _numpy_seeded(rules: Rules) -> Iterator[None]:
    """Seed NumPy's global generator for a user's policy. The ledger itself seeds Python's."""
    recipe(rules.policy)  # Loading the policy may be what imports NumPy.
    with ExitStack() as stack:
        if numpy := sys.modules.get("numpy"):
            stack.callback(numpy.random.set_state, numpy.random.get_state())
            numpy.random.seed(rules.seed % 2**32)
        yield


def _name_trees(trees: list[Result], experiment: Experiment) -> None:
    """Give each tree its channel's name, from the trace or else from the configuration."""
    names = {row.group: row.name for row in experiment.rows if row.name}
    entries = ChannelEntries(experiment.channels)
    for tree in trees:
        entry = entries.closest(tree["group"], tree["vlan"], "")
        tree["name"] = names.get(tree["group"]) or (entry and entry.name)
