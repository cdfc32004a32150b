"""Taking our entries out of a switch, and putting back those that were removed from it."""

from __future__ import annotations

from collections.abc import Iterable
from functools import partial
from typing import NamedTuple

from densecast.openflow.entries import Flow
from densecast.openflow.guest.visit import Visit
from densecast.openflow.pipeline.cookies import is_marked
from densecast.openflow.ryu import ofp
from densecast.openflow.sync.foreign import Removed
from densecast.openflow.sync.mirror import stages
from densecast.openflow.sync.survey import Contents, Survey, survey
from densecast.openflow.wire import changes
from densecast.openflow.wire.errors import Error
from densecast.openflow.wire.notation import name_of
from densecast.openflow.wire.packed import HEADER, Packed

_ORDER = ofp.OFPT_METER_MOD, ofp.OFPT_GROUP_MOD, ofp.OFPT_FLOW_MOD
"""What is used comes before what uses it."""


class Detachment(NamedTuple):
    """`problems` are clauses that follow the switch's name."""

    taken_out: int
    put_back: list[Removed]
    problems: list[str]


def detach(visit: Visit, saved: Iterable[Removed], patience: float) -> Detachment:
    ours = _read(visit, patience).ours()
    for stage in reversed(stages([(None, entry) for entry in ours.values()], rebuilding=False)):
        for _, entry in stage:
            by_cookie = isinstance(entry, Flow) and is_marked(entry)
            visit.session.send(changes.delete(entry, by_cookie))
        visit.confirm()
    left = _read(visit, patience)
    stuck = ours.keys() & left.entries.keys()
    problems = [f"would not delete {len(stuck)} of densecast's entries"] * bool(stuck)
    if "flow" not in left.kinds:
        problems.append("does not list its flows, so densecast's own could not be found")
    mine = [entry for entry in saved if entry.switch == visit.id]
    # Whatever now stands in a saved entry's place is newer, and stays.
    present = set(map(name_of, left.entries.keys() - stuck))
    refused = _put_back(visit, [entry for entry in mine if entry.key not in present])
    problems += [f"refused {entry.text} ({error.name})" for entry, error in refused.items()]
    return Detachment(len(ours) - len(stuck), [e for e in mine if e not in refused], problems)


def _read(visit: Visit, patience: float) -> Contents:
    found: Survey = visit.wait_for(partial(survey, visit.session, patience))
    return found.contents


def _put_back(visit: Visit, entries: list[Removed]) -> dict[Removed, Error]:
    """Add saved entries, and return those that were refused.

    A group may use another that comes later, so the refused are sent again while any get in.
    """
    refused: dict[Removed, Error] = {}
    messages = {entry: _message(entry) for entry in entries}
    for kind in _ORDER:
        for entry, message in messages.items():
            if message.kind == kind:
                visit.session.send(message, partial(refused.__setitem__, entry))
        visit.confirm()
    return _put_back(visit, list(refused)) if 0 < len(refused) < len(entries) else refused


def _message(entry: Removed) -> Packed:
    data = bytes.fromhex(entry.message)
    return Packed(kind=data[1], body=data[HEADER.size :])
