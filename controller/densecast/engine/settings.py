"""The configuration in force, indexed for the engine. A reload changes it in place."""

from __future__ import annotations

import re
from collections.abc import Iterable

from densecast.admission.catalogue import POLICIES, split
from densecast.config import Config
from densecast.engine.tariffs import Tariffs
from densecast.engine.vlans import Vlans
from densecast.inputs.identifiers import LOCAL
from densecast.network.links import Port, host_port
from densecast.network.ports import PortDescription
from densecast.network.terms import LinkTerms

LEAST_REAL_ID = 2**24
"""A smaller datapath id was chosen by a person. A real one is made from a MAC address."""


class Settings:
    """The configuration with its indexes, and the names of switches."""

    def __init__(self, config: Config) -> None:
        self._own_names: dict[int, str] = {}
        self._named: dict[str, set[int]] = {}
        self.update(config)

    def update(self, config: Config) -> None:
        self.config = config
        # If admission does not depend on delays, the ledger is spared their every change.
        bounded = any(entry.max_delay for entry in config.channels)
        policies = config.admission.policy, *config.admission.shadow
        has_own = any(split(name)[0] not in POLICIES for name in policies)
        self.weighs_delay = bounded or has_own or config.links.pricing == "delay"
        self.tariffs = Tariffs(config)
        self.vlans = Vlans(config.vlans)
        self.links = LinkTerms(config.links)
        self.router_vlans: dict[Port, list[int | None]] = {}
        for router in config.routers.ports:
            self.router_vlans.setdefault(Port(router.switch, router.port), []).append(router.vlan)
        self._names = {entry.switch: entry.name for entry in config.switches}
        self._given_names = {name: switch for switch, name in self._names.items()}

    def learn_name(self, switch: int, ports: Iterable[PortDescription]) -> None:
        """Note what a switch calls itself. Open vSwitch names its LOCAL port after the bridge."""
        name = next((port.name for port in ports if port.number == LOCAL), "")
        self._named.get(self._own_names.pop(switch, ""), set()).discard(switch)
        if name.isprintable() and name.strip().lower() not in ("", "local"):
            self._own_names[switch] = name
            self._named.setdefault(name, set()).add(switch)

    def name(self, node: int) -> str:
        """A switch's name, or the place of a host port that is a node of its own.

        A switch that is not named in the configuration is `s1`, if its id is that small. Otherwise
        it has its own name, or its id in hexadecimal if that name is missing or is another's too.
        """
        if node in self._names or 0 <= node < LEAST_REAL_ID:
            return self._names.get(node) or f"s{node}"
        if port := host_port(node):
            return self.place(port)
        own = self._own_names.get(node)
        unique = own and len(self._named[own]) == 1 and own not in self._given_names
        return own if own and unique else f"{node:#x}"

    def switches_called(self, text: str) -> list[int]:
        """The switches that a user may mean: by name, or by id as `12`, `s12` or `0xc`."""
        named = [self._given_names[text]] if text in self._given_names else []
        own = [switch for switch in self._named.get(text, ()) if self.name(switch) == text]
        written = re.fullmatch(r"s?([0-9]{1,20})|0x([0-9a-f]{1,16})", text.lower())
        ids = [int(written[1]) if written[1] else int(written[2], 16)] if written else []
        return [*named, *own, *ids]

    def place(self, port: Port) -> str:
        return f"{self.name(port.switch)} port {'local' if port.number == LOCAL else port.number}"
