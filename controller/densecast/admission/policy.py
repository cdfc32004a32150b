"""What every policy shares: one tree, its requests, late admission and departures."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field
from typing import Any

from densecast.admission.graph import (
    Context,
    Edge,
    GraphWeights,
    LinkFacts,
    Node,
    Weights,
    at_least_zero,
    cheapest_branch,
)
from densecast.admission.tree import Tree

Name = Hashable
Enrolment = tuple[Name, Node, bool]
"""A request's name, its node, and whether it was admitted."""


@dataclass
class Outcome:
    """The answer to one request. When it is refused, `price` is a lower bound."""

    accepted: bool
    price: float = 0.0
    live_revenue: float = 0.0
    exact: bool = True
    branch: list[Edge] = field(default_factory=list)
    resurrected: dict[Node, float] = field(default_factory=dict)
    stages: list[Outcome] = field(default_factory=list)
    admitted_late: list[Name] = field(default_factory=list, compare=False)
    name: Name = field(default=None, compare=False)

    @property
    def edges(self) -> list[tuple[Node, Node]]:
        """The (parent, child) pairs added to the tree, parents first."""
        return _pairs(self.branch)


class _ContextOfWeights:
    """Reads as a property does, but gives way to a subclass's own attribute of the same name."""

    def __get__(self, policy: Policy | None, kind: type | None = None) -> Context:
        return policy.weights.context() if policy is not None else Context()


class Policy(ABC):
    """Decides the requests of one channel. A subclass supplies `_decide` and `quote`."""

    replans = False
    """Whether the controller moves this policy's trees to cheaper ones, unless settings say."""

    context = _ContextOfWeights()
    """The request that is being decided, as a `Context`."""

    def __init__(
        self, graph: Any, source: Node, density: float = 1.0, *, late_admission: bool = True
    ) -> None:
        self.density = density
        self.weights = graph if isinstance(graph, Weights) else GraphWeights(graph)
        self._check_node(source)
        self.tree = Tree(source)
        self.late_admission = late_admission
        self._node_of: dict[Name, Node] = {}
        self._admitted: dict[Node, set[Name]] = {}
        self._waiting: dict[Node, list[Name]] = {}

    @property
    def density(self) -> float:
        """The revenue asked for each unit of weight. It may change between requests."""
        return self._density

    @density.setter
    def density(self, value: float) -> None:
        if not at_least_zero(value) or value in (0, math.inf):
            raise ValueError(f"density must be positive and finite, not {value!r}")
        self._density = float(value)

    @property
    def edges(self) -> list[tuple[Node, Node]]:
        """The tree as (parent, child) pairs."""
        return _pairs(self.tree)

    @property
    def weight(self) -> float:
        """The tree's weight, each edge counted as it was when taken."""
        return self.tree.weight

    @property
    def dead_revenue(self) -> dict[Node, float]:
        """Refused revenue that may still help to pay for a branch, by node."""
        return {}

    def request(self, node: Node, revenue: float, name: Name = None) -> Outcome:
        """Offer `revenue` at `node`. The outcome's `name` is what `leave` takes."""
        self._check_node(node)
        if not at_least_zero(revenue) or revenue == math.inf:
            raise ValueError(f"revenue must be finite and 0 or more, not {revenue!r}")
        if name in self._node_of:
            raise ValueError(f"request {name!r} is already here; it must leave first")
        name = object() if name is None else name
        outcome = self._decide(node, float(revenue), name)
        outcome.name = name
        outcome.admitted_late = self._admit_waiting(outcome.branch)
        self.enrol(name, node, admitted=outcome.accepted)
        return outcome

    def leave(self, name: Name) -> list[Edge]:
        """End a request. Returns the edges that the tree no longer needs."""
        if name not in self._node_of:
            raise ValueError(f"unknown request {name!r}")
        node = self.__erase(name)
        self._withdraw(node, name)
        return self.tree.prune(node, self._needs)

    def serves(self, name: Name) -> bool:
        """Whether a request was admitted, on arrival or late, and the tree reaches it."""
        node = self._node_of.get(name)
        return name in self._admitted.get(node, ()) and node in self.tree

    @abstractmethod
    def quote(self, node: Node) -> list[Outcome]:
        """What each stage would charge a request at `node` now. Nothing changes."""

    def link(self, edge: Edge) -> LinkFacts:
        """The names of an edge's ends, and its link's cost, delay, capacity and load."""
        return self.weights.facts(edge)

    def allows(self, edge: Edge) -> bool:
        """Whether a branch may use an edge. Full links are never offered."""
        return True

    def enrol(self, name: Name, node: Node, *, admitted: bool) -> None:
        """Record a request whose verdict is known."""
        self.__record(name, node, admitted)

    def graft(self, branch: list[Edge]) -> list[Name]:
        """Add a branch without judging it, as a repair does. Returns who it admits late."""
        self.tree.graft(branch)
        return self._admit_waiting(branch)

    def cut(self, edge: Edge) -> list[Edge]:
        """Lose an edge, all below it, and the stub above it. Requests keep their verdicts."""
        return self.tree.cut(edge.child) + self.tree.prune(edge.parent, self._needs)

    def trim(self) -> list[Edge]:
        """Prune every branch that no request needs."""
        nodes = [edge.child for edge in self.tree]
        return [edge for node in nodes for edge in self.tree.prune(node, self._needs)]

    def adopt_change(
        self, add: Iterable[Edge], drop: Iterable[Edge], requests: Iterable[Enrolment]
    ) -> None:
        """Take over edges and verdicts that were decided elsewhere. No hook is called."""
        tree = self.tree
        for edge in drop:
            if tree.edge_to(edge.child) == edge:
                tree.remove(edge.child)
        for edge in add:
            if tree.edge_to(edge.child) != edge:
                tree.graft([edge])
        for name, node, admitted in requests:
            if admitted and name in self._admitted.get(node, ()):
                continue
            if name in self._node_of:
                self.__erase(name)
            self.__record(name, node, admitted)

    def adopt_state(self, tree: Tree, requests: Iterable[Enrolment]) -> None:
        """Replace the tree and all requests, which undoes a call that failed half-way."""
        self.tree = tree.copy()
        self._node_of, self._admitted, self._waiting = {}, {}, {}
        for name, node, admitted in requests:
            self.__record(name, node, admitted)

    @abstractmethod
    def _decide(self, node: Node, revenue: float, name: Name) -> Outcome:
        """Judge a request, and graft its branch if it is accepted."""

    def _withdraw(self, node: Node, name: Name) -> None:  # noqa: B027
        """Forget what a departing request left behind."""

    def _needs(self, node: Node) -> bool:
        return node in self._admitted

    def __record(self, name: Name, node: Node, admitted: bool) -> None:
        self._node_of[name] = node
        if admitted:
            self._admitted.setdefault(node, set()).add(name)
        elif self.late_admission:
            self._waiting.setdefault(node, []).append(name)

    def __erase(self, name: Name) -> Node:
        node = self._node_of.pop(name)
        for names_at in (self._admitted, self._waiting):
            if name in names_at.get(node, ()):
                names_at[node].remove(name)
                if not names_at[node]:
                    del names_at[node]
        return node

    def _admit_waiting(self, branch: list[Edge]) -> list[Name]:
        admitted = []
        for edge in branch:
            if names := self._waiting.pop(edge.child, None):
                self._admitted.setdefault(edge.child, set()).update(names)
                admitted.extend(names)
        return admitted

    def _check_node(self, node: Node) -> None:
        if node not in self.weights:
            raise ValueError(f"unknown node {node!r}")


class BranchPolicy(Policy):
    """A policy that judges each request alone, by one path. Override `accepts`, `allows` or both.

    As it stands it takes the cheapest branch whenever there is one.
    """

    def accepts(self, branch: list[Edge], revenue: float) -> bool:
        """Whether to take the cheapest allowed branch. Never asked for a node on the tree."""
        return True

    def price(self, branch: list[Edge]) -> float:
        """The revenue that a branch needs."""
        return 0.0

    def quote(self, node: Node) -> list[Outcome]:
        branch = cheapest_branch(self.weights, self.tree, node, self.allows)
        if branch is None:
            return [Outcome(False, math.inf)]
        return [Outcome(True, self.price(branch), branch=branch)]

    def _decide(self, node: Node, revenue: float, name: Name) -> Outcome:
        (offer,) = self.quote(node)
        if not offer.accepted or (offer.branch and not self.accepts(offer.branch, revenue)):
            return Outcome(False, offer.price)
        self.tree.graft(offer.branch)
        offer.live_revenue = max(0.0, revenue - offer.price)
        return offer


def _pairs(edges: Iterable[Edge]) -> list[tuple[Node, Node]]:
    return [(edge.parent, edge.child) for edge in edges]
