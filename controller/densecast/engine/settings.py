"""The configuration in force, indexed for the engine. A reload changes it in place."""

from __future__ import annotations

from densecast.config import Config
from densecast.engine.tariffs import Tariffs
from densecast.engine.vlans import Vlans
from densecast.inputs.identifiers import LOCAL
from densecast.network.links import Port, host_port


class Settings:
    def __init__(self, config: Config) -> None:
        self.update(config)

    def update(self, config: Config) -> None:
        ports = {Port(entry.switch, entry.port): entry for entry in config.links.ports}
        self.config = config
        self.tariffs = Tariffs(config)
        self.vlans = Vlans(config.vlans)
        self.port_capacities = {port: e.capacity for port, e in ports.items() if e.capacity}
        self.router_vlans: dict[Port, list[int | None]] = {}
        for router in config.routers.ports:
            self.router_vlans.setdefault(Port(router.switch, router.port), []).append(router.vlan)
        self._shares = {p: e.stream_share for p, e in ports.items() if e.stream_share is not None}
        self._costs = {p: e.cost for p, e in ports.items() if e.cost is not None}
        self._delays = {p: e.delay for p, e in ports.items() if e.delay is not None}
        self._names = {entry.switch: entry.name for entry in config.switches}

    def stream_share(self, port: Port) -> float:
        return self._shares.get(port, self.config.links.stream_share)

    def cost(self, tail: Port, head: Port) -> float:
        """A link's cost. One that is given for only one end of a cable holds both ways."""
        return self._costs.get(tail, self._costs.get(head, self.config.links.cost))

    def delay(self, tail: Port, head: Port) -> float | None:
        """A link's delay, if one is given for either end of its cable."""
        return self._delays.get(tail, self._delays.get(head))

    def name(self, node: int) -> str:
        """A switch's name, or the place of a host port that is a node of its own."""
        if port := host_port(node):
            return self.place(port)
        return self._names.get(node) or f"s{node}"

    def place(self, port: Port) -> str:
        return f"{self.name(port.switch)} port {'local' if port.number == LOCAL else port.number}"
