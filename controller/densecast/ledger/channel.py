"""One channel in the ledger: its terms, its tree and its requests."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence, Set
from functools import partial
from math import inf

from densecast.admission.graph import Edge, Node, cheapest_branch
from densecast.admission.tree import Tree
from densecast.ledger.bounds import Bounds
from densecast.ledger.events import ChannelId, ChannelSet, Receiver
from densecast.ledger.policies.judge import Judge
from densecast.ledger.policies.maker import PolicyMaker
from densecast.ledger.request import Request
from densecast.network.indexes import ExactSum, include, tally
from densecast.network.links import Link, Network, Port
from densecast.network.prices import CURVES, ChannelWeights


class Channel:
    """A channel as its readers see it. Its policy, behind `judge`, works on a copy of `tree`.

    `links` has the link or detour reserved into each node of the tree, and `lost` the nodes that a
    failure has left with neither. `ports` counts the admitted requests at each port, and `at` has
    all requests by node.
    """

    id: ChannelId
    port: Port
    idle: bool
    protect: bool
    max_hops: int | None
    max_delay: float | None
    moved_at: float | None  # Off an overloaded or overbooked link.
    grew_at: float
    resumed_at: float | None
    tree: Tree
    weights: ChannelWeights
    judge: Judge
    links: Mapping[int, Link]
    lost: Set[int]
    requests: Mapping[Receiver, Request]
    at: Mapping[Node, Sequence[Request]]
    waiting: Set[Request]
    interrupted: Set[Request]
    ports: Mapping[Port, int]
    _network: Network
    _promised_priorities: dict[int, int]
    _promised_revenue: ExactSum

    @property
    def switch(self) -> int:
        return self.port.switch

    @property
    def root(self) -> int:
        root: int = self.tree.source  # type: ignore[assignment]
        return root

    @property
    def rate_bps(self) -> int:
        return self.weights.rate_bps

    @property
    def reserved_bps(self) -> int:
        """What it takes of each link on its tree."""
        return 0 if self.idle else self.weights.rate_bps

    @property
    def bounded(self) -> bool:
        return self.max_hops is not None or self.max_delay is not None

    @property
    def rank(self) -> tuple[float, float]:
        """How dear it is, for sorting: its promises' highest priority, and then their revenue."""
        return max(self._promised_priorities, default=-inf), self._promised_revenue.total

    @property
    def detours(self) -> list[Link]:
        """The failed links of its tree that it goes round by their bypasses, in order."""
        detours = self._network.detours
        return [detours[tail] for tail in sorted(detours) if self.id in detours[tail].reservations]

    def ports_fed(self, switch: int) -> set[int]:
        """The numbers of the ports that it leaves a switch by: of cables, and of viewers."""
        numbers, nodes = set(), [switch]
        for link in self._network.out_of.get(switch, ()):
            if link.faces_host:
                nodes.append(link.head.switch)
            elif self.links.get(link.head.switch) is link:
                numbers.add(link.tail.number)
        if self._network.detours:
            numbers.update(each.tail.number for each in self.detours if each.tail.switch == switch)
        for node in nodes:
            for request in self.at.get(node, ()):
                if request.status == "admitted":
                    numbers.add(request.receiver.port.number)
        return numbers

    def serves(self, node: Node) -> bool:
        """Whether a node has an admitted request."""
        return any(request.status == "admitted" for request in self.at.get(node, ()))

    def served_below(self, node: Node) -> list[Request]:
        """The admitted requests that depend on the edge into `node`."""
        nodes = self.tree.below(node)
        return [r for below in nodes for r in self.at.get(below, ()) if r.status == "admitted"]

    def is_barred(self, request: Request) -> bool:
        """Whether a switch has lately refused this stream at the request's port."""
        return request.receiver.port in self.weights.barred_until

    def cables_to(self, node: Node) -> list[Link]:
        """The working links between switches on the tree's path to a node, from the source on."""
        links = [self.links.get(edge.child) for edge in self.tree.path_to(node)]
        return [link for link in links if link and not link.faces_host]

    def without(self, nodes: Iterable[Node]) -> Tree:
        """The tree less the edges into these nodes, all below them, and the stubs above them."""
        tree = self.tree.copy()
        for node in nodes:
            if edge := tree.edge_to(node):
                tree.cut(node)
                tree.prune(edge.parent, self.serves)
        return tree

    def bounds(self, tree: Tree) -> Bounds:
        """The channel's bounds on hops and delay, as they apply to a tree."""
        return Bounds(self._network, tree, self.max_hops, self.max_delay, served=self.tree)

    def branch_to(
        self,
        node: int,
        tree: Tree,
        weights: ChannelWeights,
        allow: Callable[[Edge], bool] | None = None,
    ) -> list[Edge] | None:
        """The cheapest allowed branch within the bounds. It may give nodes a shorter way in."""
        if not self.bounded:
            return cheapest_branch(weights, tree, node, allow)

        def price(link: Link) -> float:
            edge = Edge(link.tail.switch, link.head.switch, weights.price(link), link.tail)
            return edge.weight if edge.weight == inf or not allow or allow(edge) else inf

        return self.bounds(tree).branch_to(node, price)

    def graft(self, tree: Tree, branch: Sequence[Edge]) -> Tree:
        """Add a branch to a draft tree, prune the ways in that it replaces, and return it."""
        replaced = [held for edge in branch if (held := tree.edge_to(edge.child))]
        tree.graft(branch)
        for edge in replaced:
            tree.prune(edge.parent, self.serves)
        return tree


class WritableChannel(Channel):
    """A channel as the book holds it."""

    def __init__(self, event: ChannelSet, network: Network, policies: PolicyMaker) -> None:
        self.id = event.channel
        self._network, self._policies = network, policies
        self.links: dict[int, Link] = {}
        self.lost: set[int] = set()
        curve = CURVES[policies.rules.pricing]
        self.weights = ChannelWeights(network, curve, self.id, event.rate_bps, self.links)
        self.set_terms(event)
        self.tree = Tree(network.node_at(self.port))
        self.requests: dict[Receiver, Request] = {}
        self.at: dict[Node, list[Request]] = {}
        self.waiting: set[Request] = set()
        self.interrupted: set[Request] = set()
        self.ports: dict[Port, int] = {}
        self._promised_priorities = {}
        self._promised_revenue = ExactSum()
        self.moved_at = self.resumed_at = None
        self.grew_at = 0.0
        self.judge = Judge(policies, self.weights, self.tree, self.requests)
        self.start_policy()

    def set_terms(self, event: ChannelSet) -> None:
        self.port, self.idle = Port(event.switch, event.port), event.idle
        self.weights.rate_bps, self.protect = event.rate_bps, event.protect
        self.max_hops, self.max_delay = event.max_hops, event.max_delay

    def start_policy(self) -> None:
        """Start a new policy. Its seed leaves out the sender's address, which a host can change."""
        context = self._policies.context
        self.weights.describe = partial(context, self.id.group, self._network, self.switch)
        self.judge.start(f"{self.switch} {self.id.group}")

    def index(self, request: Request, sign: int) -> None:
        """Enter a request under its node and its status, or take it out."""
        if sign > 0:
            self.requests[request.receiver] = request
            self.at.setdefault(request.node, []).append(request)
        else:
            self.at[request.node].remove(request)
            if not self.at[request.node]:
                del self.at[request.node]
        if request.promised:
            tally(self._promised_priorities, request.priority, sign)
            self._promised_revenue.add(sign * request.revenue)
        if request.status == "admitted":
            tally(self.ports, request.receiver.port, sign)
        elif request.status == "interrupted":
            include(self.interrupted, request, sign > 0)
        elif request.status == "waiting" and not request.withdrawn:
            include(self.waiting, request, sign > 0)
