"""Making a policy follow changes that were decided without it, as the ledger's are.

These are functions and not methods, so that they cannot clash with a subclass's own names.
"""

from __future__ import annotations

from collections.abc import Iterable

from densecast.admission.graph import Edge, Node
from densecast.admission.policy import Name, Policy
from densecast.admission.tree import Tree


def impose(
    policy: Policy, add: Iterable[Edge], drop: Iterable[Edge], admitted: Iterable[Name]
) -> None:
    """Tell a policy of a change that was decided without it. None of a subclass's code runs."""
    tree = policy.tree
    for edge in drop:
        if tree.edge_to(edge.child) == edge:
            tree.remove(edge.child)
    tree.graft([edge for edge in add if tree.edge_to(edge.child) != edge])
    for name in admitted:
        node = policy._node_of[name]
        if name in (waiting := policy._waiting.get(node, [])):
            waiting.remove(name)
            if not waiting:
                del policy._waiting[node]
        policy._admitted.setdefault(node, set()).add(name)


def has_hooks(policy: Policy) -> bool:
    """Whether a subclass overrides the methods by which it can watch changes made without it."""
    kind = type(policy)
    return (kind.graft, kind.cut, kind.enrol) != (Policy.graft, Policy.cut, Policy.enrol)


def replay_on(policy: Policy, tree: Tree) -> None:
    """Turn a policy's tree into `tree` by calls of its own `cut` and `graft`."""
    for edge in policy.tree.difference(tree):
        if policy.tree.edge_to(edge.child) == edge:
            policy.cut(edge)
    edges = map(tree.edge_to, tree.below(tree.source))
    if branch := [edge for edge in edges if edge and edge.child not in policy.tree]:
        policy.graft(branch)


def ensure_enrolled(policy: Policy, name: Name, node: Node, admitted: bool) -> None:
    """Record a request that a subclass has answered without recording it."""
    if name not in policy._node_of:
        Policy.enrol(policy, name, node, admitted=admitted)


def reinstate(policy: Policy, tree: Tree, requests: Iterable[tuple[Name, Node, bool]]) -> None:
    """Give a policy a copy of `tree` and these requests, each with whether it was admitted.

    Whatever the policy held before is replaced, so this also undoes a call that failed half-way.
    """
    policy.tree = tree.copy()
    policy._node_of, policy._admitted, policy._waiting = {}, {}, {}
    for name, node, admitted in requests:
        Policy.enrol(policy, name, node, admitted=admitted)
