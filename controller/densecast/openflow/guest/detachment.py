"""Taking our entries out of a switch, and leaving it as it was found."""

from __future__ import annotations

from collections.abc import Container, Iterable
from functools import partial
from typing import NamedTuple

from densecast.openflow.entries import Flow
from densecast.openflow.guest.visit import Visit
from densecast.openflow.pipeline.cookies import is_marked
from densecast.openflow.roles.generation import BACK_TO_ZERO
from densecast.openflow.ryu import ofp
from densecast.openflow.sync.foreign import Removed
from densecast.openflow.sync.mirror import stages
from densecast.openflow.sync.survey import Inventory, SwitchSurvey, survey
from densecast.openflow.wire import changes
from densecast.openflow.wire.errors import Error
from densecast.openflow.wire.notation import name_of
from densecast.openflow.wire.packed import HEADER, Packed

_ORDER = ofp.OFPT_METER_MOD, ofp.OFPT_GROUP_MOD, ofp.OFPT_FLOW_MOD
"""What is used comes before what uses it."""

_UNKNOWN = (
    "is not in this state, so what was removed from it may be saved in another; "
    "give that one's --config, or --force to take densecast's entries out all the same"
)


class Detachment(NamedTuple):
    """`problems` are clauses that follow the switch's name."""

    taken_out: int
    put_back: list[Removed]
    problems: list[str]


def detach(
    visit: Visit, saved: Iterable[Removed], known: Container[int] | None, patience: float
) -> Detachment:
    """Back out of one switch. If the `known` switches are given, any other is left as it is."""
    ours = _read(visit, patience).ours()
    if ours and known is not None and visit.connection.id not in known:
        return Detachment(0, [], [_UNKNOWN])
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
    mine = [entry for entry in saved if entry.switch == visit.connection.id]
    # Whatever now stands in a saved entry's place is newer, and stays.
    present = set(map(name_of, left.entries.keys() - stuck))
    refused = _put_back(visit, [entry for entry in mine if entry.key not in present])
    problems += [f"refused {entry.text} ({error.name})" for entry, error in refused.items()]
    _reset_generation(visit)
    return Detachment(len(ours) - len(stuck), [e for e in mine if e not in refused], problems)


def _read(visit: Visit, patience: float) -> Inventory:
    found: SwitchSurvey = visit.wait_for(partial(survey, visit.session, patience))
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


def _reset_generation(visit: Visit) -> None:
    """Let a controller claim the switch with id 0 again. A slave's claim deposes no master."""
    for id in BACK_TO_ZERO:
        visit.session.send(changes.role_request(ofp.OFPCR_ROLE_SLAVE, id))
        visit.confirm()


def _message(entry: Removed) -> Packed:
    data = bytes.fromhex(entry.message)
    return Packed(kind=data[1], body=data[HEADER.size :])
