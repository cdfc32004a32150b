"""Asking a channel's policy about a join or a leave, and committing what it proposes.

A policy may be a user's. If it raises, or proposes what the ledger rejects, it is put back as it
was, and the decision names the fault.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

from densecast.admission.following import ensure_enrolled
from densecast.admission.policy import Outcome
from densecast.inputs.errors import printable
from densecast.ledger import preemption, repair
from densecast.ledger.channel import POLICY_FAILURES, Channel
from densecast.ledger.events import Cause, StageVerdict, Verdict
from densecast.ledger.proposal import Change, Proposal, Rejected, Ruling, check
from densecast.ledger.request import Request, dearest_first

if TYPE_CHECKING:
    from densecast.ledger.ledger import Ledger


def offer(ledger: Ledger, request: Request, cause: Cause) -> None:
    """Put a request before its policy. If that refuses, its priority may still admit it."""
    channel = ledger.channels[request.channel]
    repair.cut_lost(ledger, channel)
    try:
        proposal = _judged(ledger, channel, request, cause)
    except POLICY_FAILURES as error:
        channel.reset_policy()
        ruling = Ruling(request, "waiting", {"price": None, "error": describe(error)})
        ledger.commit(Proposal([Change(channel, cause, rulings=[ruling])]))
        return
    if proposal.changes[0].rulings[0].verdict != "admitted":
        proposal = preemption.for_request(ledger, request, cause) or proposal
    ledger.commit(proposal)
    for change in proposal.changes[:-1]:
        repair.schedule(ledger, change.channel, "room")


def withdraw(ledger: Ledger, request: Request) -> None:
    """Take a waiting request away from its policy, until it is offered again."""
    channel = ledger.channels[request.channel]
    ledger.unfile(request)
    request.withdrawn = True
    ledger.file(request)
    try:
        channel.policy.leave(request.receiver)
    except POLICY_FAILURES:
        channel.reset_policy()
    if channel.policy.tree.difference(channel.tree) or channel.tree.difference(channel.policy.tree):
        channel.reset_policy()


def withdraw_waiting(ledger: Ledger, channel: Channel) -> None:
    """Withdraw all waiting requests, and have the rest saved again: a new policy has no stakes."""
    for request in sorted(channel.waiting, key=dearest_first):
        withdraw(ledger, request)
    ledger.changes.requests.update(channel.requests.values())


def end(ledger: Ledger, request: Request) -> None:
    """Settle a request, and prune the branch that only it needed."""
    channel = ledger.channels[request.channel]
    try:
        if not request.withdrawn:
            channel.policy.leave(request.receiver)
        proposal = _read_off(ledger, channel, Ruling(request, "left"), "leave")
    except POLICY_FAILURES as error:
        needed = {r.node for r in channel.requests.values() if r.promised and r is not request}
        drop = channel.tree.copy().prune(request.node, needed.__contains__)
        ruling = Ruling(request, "left", {"error": describe(error)})
        channel.reset_policy()
        ledger.commit(Proposal([Change(channel, "leave", drop=drop, rulings=[ruling])]))
        channel.reset_policy()
    else:
        ledger.commit(proposal)
    ledger.density.demand.depart(channel, request)
    if not channel.waiting:
        channel.quoted.clear()


def describe(error: BaseException) -> str:
    """A policy's fault in one line."""
    if isinstance(error, Rejected):
        return f"proposed a change that was rejected, since {error}"
    return printable(f"raised {type(error).__name__}: {error}"[:300])


def finite(price: float) -> float | None:
    """A price that JSON can hold: None stands for infinity."""
    return float(price) if math.isfinite(price) else None


def _judged(ledger: Ledger, channel: Channel, request: Request, cause: Cause) -> Proposal:
    policy = channel.policy
    policy.density = ledger.density.for_request(channel, request, ledger.now)
    outcome = policy.request(request.node, request.revenue, request.receiver)
    ensure_enrolled(policy, request.receiver, request.node, outcome.accepted)
    if not outcome.accepted:
        verdict: Verdict = "waiting" if ledger.rules.late_admission else "refused"
        return _read_off(ledger, channel, Ruling(request, verdict, _details(outcome)), cause)
    if request.node not in policy.tree:
        policy.tree.graft(outcome.branch)
    ruling = Ruling(request, "admitted", _details(outcome), finite(outcome.live_revenue) or 0.0)
    return _read_off(ledger, channel, ruling, cause)


def _read_off(ledger: Ledger, channel: Channel, ruling: Ruling, cause: Cause) -> Proposal:
    """The checked proposal that makes the ledger's tree the policy's."""
    tree = channel.policy.tree
    change = Change.to(tree, channel, cause, rulings=[ruling])
    if tree.source != channel.root:
        raise Rejected("it moves the source")
    if ruling.verdict in ("waiting", "refused") and (change.add or change.drop):
        raise Rejected("it changes the tree for a request that it refuses")
    for edge in change.drop:
        for other in channel.at.get(edge.child, ()) if edge.child not in tree else ():
            if other.status == "admitted" and other is not ruling.request:
                raise Rejected(f"it drops the admitted request at {edge.child}")
    proposal = Proposal([change])
    check(proposal, ledger.network)
    return proposal


def _details(outcome: Outcome) -> dict[str, Any]:
    """An outcome as fields of a decision. The price is what all stages asked together."""
    stages = outcome.stages or [outcome]
    price = sum([stage.price for stage in stages])
    free = outcome.accepted and not stages[-1].accepted
    return {
        "price": 0.0 if free else finite(price),
        "exact": bool(outcome.exact),
        "stages": tuple([StageVerdict(bool(s.accepted), finite(s.price)) for s in stages]),
        "resurrected": tuple([(int(n), finite(r) or 0.0) for n, r in outcome.resurrected.items()]),  # type: ignore[call-overload]
    }
