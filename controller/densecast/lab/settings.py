"""Writes the controller's configuration for a run in the lab."""

from __future__ import annotations

import secrets
from collections import Counter
from pathlib import Path
from typing import Any

from densecast.admission.catalogue import anchored
from densecast.config import Admission, Config
from densecast.formats.settings import port_entries, switch_entries
from densecast.formats.topology import Topology
from densecast.inputs.units import format_rate
from densecast.lab.host_plan import ScenarioHosts
from densecast.lab.testbed import IPV4_NETWORK, IPV6_NETWORK, host_address
from densecast.ledger.rules import Rules
from densecast.simulation.configured import ChannelEntries

Settings = dict[str, Any]

OWN_SECTIONS = ("openflow", "http", "state")
"""The lab sets these itself, whatever a user's configuration says."""


def scenario_settings(plan: ScenarioHosts, rules: Rules) -> Settings:
    """A configuration with the scenario's links, channels, revenues and VLANs."""
    config, topology = plan.scenario.config, plan.topology
    capacities = Counter(cable.capacity_bps for cable in topology.cables)
    usual_bps = max(capacities, key=capacities.__getitem__, default=None)
    links = config.links.model_dump(include={"poll_interval", "stream_share", "cost"})
    links |= {"capacity": usual_bps and format_rate(usual_bps), "pricing": rules.pricing}
    links["ports"] = port_entries(topology, topology.datapath_id)
    vlans: dict[int, list[Settings]] = {}
    for index, vlan in plan.vlans.items():
        port = plan.hosts[index].port
        vlans.setdefault(vlan, []).append({"switch": port.switch, "port": port.number})
    return {
        "admission": _admission(rules) | {"shadow": config.admission.shadow},
        "http": {"token": secrets.token_hex(16)} if plan.scenario.experiment.costs else {},
        "links": links,
        "channels": _channels(plan),
        "subscribers": [
            {"hosts": host_address(host, network), "multiplier": revenue}
            for host, revenue in plan.revenues.items()
            for network in (IPV4_NETWORK, *[IPV6_NETWORK] * plan.ipv6)
        ],
        "vlans": [{"id": vlan, "untagged": ports} for vlan, ports in vlans.items()],
        "discovery": {"groups": []},  # Every group of a scenario is a channel.
        "switches": switch_entries(topology, topology.datapath_id),
    }


def network_settings(topology: Topology, rules: Rules, config: Config, text: Settings) -> Settings:
    """A user's configuration, with what it leaves unsaid of ports and switches filled in.

    `text` is the configuration as it was written, and `config` the same as it was read.
    """
    links = dict(text.get("links") or {})
    ports = {(e["switch"], e["port"]): e for e in port_entries(topology, topology.datapath_id)}
    for entry, written in zip(config.links.ports, links.get("ports") or ()):
        ports[entry.switch, entry.port] = ports.get((entry.switch, entry.port), {}) | written
    switches = {e["switch"]: e for e in switch_entries(topology, topology.datapath_id)}
    switches |= zip((entry.switch for entry in config.switches), text.get("switches") or ())
    return {key: value for key, value in text.items() if key not in OWN_SECTIONS} | {
        "admission": _admission(rules) | {"shadow": config.admission.shadow},
        "links": links | {"ports": list(ports.values()), "pricing": rules.pricing},
        "switches": list(switches.values()),
    }


def _admission(rules: Rules) -> Settings:
    """The rules as a section. The file goes to another folder, so a policy's is named in full."""
    rules = rules._replace(policy=anchored(rules.policy, Path.cwd()))
    return {key: value for key, value in rules._asdict().items() if key in Admission.model_fields}


def _channels(plan: ScenarioHosts) -> list[Settings]:
    entries = ChannelEntries(plan.scenario.config.channels)
    channels = []
    for channel, row in plan.channels.items():
        entry = entries.closest(row.group, row.vlan, row.name)
        channels.append(
            {
                "group": row.group,
                "source": plan.source_address(channel),
                "name": row.name or (entry and entry.name) or None,
                "rate": format_rate(row.rate),
                "priority": row.priority,
                **entries.terms(row.group, row.vlan, row.name),
            }
        )
    return channels
