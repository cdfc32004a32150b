"""Reads the network that a controller has known, from its state."""

from __future__ import annotations

from typing import Union

from densecast.engine.records import SwitchRecord
from densecast.engine.topology.hosts import Host
from densecast.formats.graphs.drawing import Attributes, Drawing
from densecast.inputs.errors import counted
from densecast.inputs.locations import Location
from densecast.ledger.events import LinkSet
from densecast.ledger.records import LedgerRecord, LinkRecord
from densecast.network.links import Port, is_host_node
from densecast.store.archive import open_archive
from densecast.store.recording import open_recording

StoredLink = Union[LinkRecord, LinkSet]


def read(state: Location) -> Drawing:
    """Read the switches, the hosts, and every cable in the recording, as each was last known."""
    with open_archive(state) as archive:
        present = archive.records({"link": LinkRecord, "switch": SwitchRecord, "host": Host})
    working = {link.tail: link for link in present["link"]}
    links = _recorded_links(state) | working
    cables = [
        (link, back)
        for tail, link in sorted(links.items())
        if (back := links.get(link.head)) and back.head == tail
        if tail < link.head and not is_host_node(tail.switch)
    ]
    names = {
        port.switch: name
        for link in [*links.values(), *working.values()]
        for port, name in zip((link.tail, link.head), link.names or ())
    }
    drawing = Drawing("densecast state")
    cabled = {link.tail for cable in cables for link in cable}
    for id in sorted({each.switch for each in (*present["switch"], *cabled)}):
        drawing.declare(f"s{id}", {"label": names.get(id, f"s{id}"), Drawing.DATAPATH_ID: id})
    for there, back in cables:
        ends = f"s{there.tail.switch}", f"s{back.tail.switch}"
        ports = there.tail.number, back.tail.number
        drawing.connect(*ends, _attributes(there), back=_attributes(back), ports=ports)
    if down := [link.tail for link, _ in cables if link.tail not in working]:
        first = f"{names.get(down[0].switch, f's{down[0].switch}')}:{down[0].number}"
        drawing.warnings.append(f"includes {counted(len(down), 'cable')} now down, as at {first}")
    for host in sorted(present["host"], key=lambda host: (host.port, host.mac)):
        if host.port not in cabled:
            _add_host(drawing, host, working.get(host.port))
    return drawing


def _recorded_links(state: Location) -> dict[Port, StoredLink]:
    links: dict[Port, StoredLink] = {}
    with open_recording(state, {"ledger": LedgerRecord, "link": LinkRecord}) as segments:
        for segment in segments:
            links |= {link.tail: link for link in segment.snapshot["link"]}
            links |= {event.tail: event for event in segment.events if isinstance(event, LinkSet)}
    return links


def _attributes(link: StoredLink) -> Attributes:
    delay = {"delay": f"{link.delay:.9f}s"} if link.delay else {}
    return {"capacity": f"{link.capacity_bps}bit", "cost": link.cost, **delay}


def _add_host(drawing: Drawing, host: Host, limit: LinkRecord | None) -> None:
    name, switch = host.address or next(iter(host.addresses6), host.mac), f"s{host.port.switch}"
    if name not in drawing.nodes and switch in drawing.nodes:  # It may be in several VLANs.
        drawing.declare(name, {"type": "host"})
        capacity = {"capacity": f"{limit.capacity_bps}bit"} if limit else {}
        drawing.connect(switch, name, capacity, back={}, ports=(host.port.number, 0))
