"""The whole configuration, and the checks that span its sections."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from pydantic import model_validator

from densecast.config.sections import (
    Admission,
    Bond,
    DiscoveryGroups,
    Http,
    Igmp,
    Limits,
    Links,
    Member,
    Mld,
    OpenFlow,
    RouterSettings,
    Subscriber,
    Switch,
    SwitchPort,
    Tariff,
    Vlan,
)
from densecast.config.values import Files, State, prices_by_scarcity, refuse_repeats
from densecast.inputs.schema import BadKey, Interval, Section


class Config(Section):
    include: Files = []
    openflow: OpenFlow = OpenFlow()
    http: Http = Http()
    state: State = Path("densecast.db")
    admission: Admission = Admission()
    links: Links = Links()
    channels: list[Tariff] = []
    subscribers: list[Subscriber] = []
    members: list[Member] = []
    switches: list[Switch] = []
    vlans: list[Vlan] = []
    bonds: list[Bond] = []
    routers: RouterSettings = RouterSettings()
    discovery: DiscoveryGroups = DiscoveryGroups()
    source_timeout: Interval = 60.0
    igmp: Igmp = Igmp()
    mld: Mld = Mld()
    limits: Limits = Limits()
    _cautions: tuple[str, ...] = ()

    @property
    def cautions(self) -> tuple[str, ...]:
        """Warnings of what the file left blank, or is unlikely to mean."""
        return self._cautions

    def with_cautions(self, warnings: Iterable[str]) -> Config:
        config = self.model_copy()
        config._cautions = tuple(warnings)
        return config

    def warnings(self) -> list[str]:
        """Name each setting that is blank, unlikely to be meant, or left without effect."""
        forecasts = prices_by_scarcity(self.admission.density, self.links.pricing)
        if self.admission.horizon is None or forecasts:
            return [*self.cautions]
        return [
            *self.cautions,
            "admission.horizon has no effect with a fixed density, or with links priced by cost",
        ]

    @model_validator(mode="after")
    def _unambiguous(self) -> Config:
        refuse_repeats("channels", [(e.group, e.source, e.vlan) for e in self.channels])
        refuse_repeats("subscribers", [(entry.hosts, entry.vlan) for entry in self.subscribers])
        refuse_repeats("switches", [entry.switch for entry in self.switches])
        refuse_repeats("switches", [entry.name for entry in self.switches])
        refuse_repeats("members", [e.model_copy(update={"revenue": None}) for e in self.members])
        refuse_repeats("vlans", [entry.id for entry in self.vlans])
        return self

    @model_validator(mode="after")
    def _bonds_apart(self) -> Config:
        bonded = set()
        for index, bond in enumerate(self.bonds):
            for place, port in enumerate(bond.ports):
                if (bond.switch, port) in bonded:
                    cause = f"port {port} is listed twice; a port is in one bond at most"
                    raise BadKey(cause, "bonds", index, "ports", place)
                bonded.add((bond.switch, port))
        return self

    @model_validator(mode="after")
    def _bonds_named_by_their_lowest_port(self) -> Config:
        """Refuse an entry for another port of a bond, unless its lowest has the same entry."""
        lowest = {(str(b.switch), port): min(b.ports) for b in self.bonds for port in b.ports}
        lists: dict[tuple[Any, ...], list[Any]] = {
            ("links", "ports"): self.links.ports,
            ("routers", "ports"): self.routers.ports,
            ("subscribers",): self.subscribers,
            ("members",): self.members,
        }
        for index, vlan in enumerate(self.vlans):
            lists["vlans", index, "tagged"] = vlan.tagged
            lists["vlans", index, "untagged"] = vlan.untagged
        for location, entries in lists.items():
            listed = set(entries)
            for index, entry in enumerate(entries):
                port = lowest.get((str(entry.switch), entry.port), entry.port)
                if port != entry.port and entry.model_copy(update={"port": port}) not in listed:
                    cause = f"port {entry.port} is in a bond; name that by its lowest port, {port}"
                    raise BadKey(cause, *location, index, "port")
        return self

    @model_validator(mode="after")
    def _vlans_agree(self) -> Config:
        native: dict[SwitchPort, int] = {}
        for index, vlan in enumerate(self.vlans):
            tagged = set(vlan.tagged)
            for place, port in enumerate(vlan.untagged):
                first = native.setdefault(port, vlan.id)
                if first != vlan.id or port in tagged:
                    also = "tagged in it" if first == vlan.id else f"in VLAN {first}"
                    where = f"switch {port.switch} port {port.port}"
                    cause = f"{where} is untagged in VLAN {vlan.id} and also {also}; keep one"
                    raise BadKey(cause, "vlans", index, "untagged", place)
        known = {None, 0, *(vlan.id for vlan in self.vlans)}
        naming: dict[str, list[Any]] = {
            "channels": self.channels,
            "subscribers": self.subscribers,
            "members": self.members,
            "routers.ports": self.routers.ports,
        }
        for key, entries in naming.items() if self.vlans else ():
            for index, entry in enumerate(entries):
                if entry.vlan not in known:
                    cause = f"VLAN {entry.vlan} is not listed under vlans"
                    raise BadKey(cause, *key.split("."), index, "vlan")
        return self
