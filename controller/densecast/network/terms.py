"""What the configuration's `links` says of each link. The controller and the simulator both ask."""

from __future__ import annotations

from densecast.config import Links
from densecast.network.links import Port


class LinkTerms:
    """A capacity or a share holds for the port that names it. A cost or a delay that is given for
    only one end of a cable holds both ways.

    `capacities` has the ports that are given one of their own.
    """

    def __init__(self, links: Links) -> None:
        entries = {Port(entry.switch, entry.port): entry for entry in links.ports}
        self.capacities = {port: e.capacity for port, e in entries.items() if e.capacity}
        self._links = links
        self._shares = {p: e.stream_share for p, e in entries.items() if e.stream_share is not None}
        self._costs = {port: e.cost for port, e in entries.items() if e.cost is not None}
        self._delays = {port: e.delay for port, e in entries.items() if e.delay is not None}

    def stream_share(self, port: Port) -> float:
        return self._shares.get(port, self._links.stream_share)

    def cost(self, tail: Port, head: Port, stated: float | None = None) -> float:
        """A link's cost: that of its ports, or else the one `stated`, or else the usual one."""
        usual = self._links.cost if stated is None else stated
        return self._costs.get(tail, self._costs.get(head, usual))

    def delay(self, tail: Port, head: Port, stated: float | None = None) -> float | None:
        """A link's delay: that of its ports, or else the one `stated`."""
        return self._delays.get(tail, self._delays.get(head, stated))
