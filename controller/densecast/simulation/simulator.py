"""Runs the controller's own ledger on a trace, in place of packets."""

from __future__ import annotations

import math
import random
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager

from densecast.admission.catalogue import policy_class
from densecast.ledger import events
from densecast.ledger.ledger import Ledger
from densecast.ledger.rules import Rules
from densecast.simulation.configured import ChannelEntries
from densecast.simulation.experiment import Experiment
from densecast.simulation.outcomes import OutcomeLog
from densecast.simulation.results import Recorder, Result
from densecast.simulation.schedule import schedule

__all__ = ["Experiment", "play", "simulate"]


def simulate(
    experiment: Experiment,
    rules: Rules,
    on_request: Callable[[], None] = lambda: None,
    log: OutcomeLog | None = None,
) -> Result:
    """Run to `end`, or else to the last arrival or departure. `log` gets each request's outcome."""
    ledger = Ledger(rules)
    for event in experiment.link_events():
        ledger.apply(event)
    stream = schedule(experiment, ledger.network)
    result = play(ledger, stream, experiment.poll_interval, on_request=on_request, log=log)
    _name_trees(result["trees"], experiment)
    return result


def play(
    ledger: Ledger,
    stream: Iterable[events.Event],
    poll_interval: float,
    *,
    on_request: Callable[[], None] = lambda: None,
    log: OutcomeLog | None = None,
) -> Result:
    """Apply events, with a tick at each poll between them unless the ledger is at rest."""
    recorder = Recorder(ledger, log)
    with _seeded(ledger.rules):
        for event in _with_ticks(stream, ledger, poll_interval):
            recorder.sample(event.time)
            ledger.apply(event)
            ledger.finish_repairs()
            recorder.observe(ledger.take_changes())
            if isinstance(event, events.Join):
                on_request()
    return recorder.result(ledger.now)


def _with_ticks(
    stream: Iterable[events.Event], ledger: Ledger, poll_interval: float
) -> Iterator[events.Event]:
    """The events, and between them a tick at each poll at which the ledger has work to do."""
    next_tick = None
    for event in stream:
        next_tick = event.time + poll_interval if next_tick is None else next_tick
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
def _seeded(rules: Rules) -> Iterator[None]:
    """Seed the global generators that a user's policy may call, and restore them afterwards."""
    policy_class(rules.policy)  # Its module may be the one to import NumPy.
    with ExitStack() as restore:
        restore.callback(random.setstate, random.getstate())
        random.seed(rules.seed)
        if numpy := sys.modules.get("numpy"):
            restore.callback(numpy.random.set_state, numpy.random.get_state())
            numpy.random.seed(rules.seed % 2**32)
        yield


def _name_trees(trees: list[Result], experiment: Experiment) -> None:
    """Give each tree its channel's name, from the trace or else from the configuration."""
    names = {row.group: row.name for row in experiment.rows if row.name}
    entries = ChannelEntries(experiment.channels)
    for tree in trees:
        entry = entries.closest(tree["group"], tree["vlan"], "")
        tree["name"] = names.get(tree["group"]) or (entry and entry.name)
