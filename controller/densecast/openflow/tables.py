"""A mirror of one switch's tables, and the messages that turn what it has into what is wanted."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from densecast.openflow import messages
from densecast.openflow.connection import Connection
from densecast.openflow.entries import Entries, Entry, Flow, Group, Meter
from densecast.openflow.ryu import ofp, parser


@dataclass
class Receipt:
    """A confirmed batch. Owners in `retry` were refused something, and may do better at once."""

    retry: set[int] = field(default_factory=set)
    refused: set[int] = field(default_factory=set)


class Tables:
    def __init__(self, connection: Connection, note: Callable[[str], None]) -> None:
        self.owned: dict[int, Entries] = {}
        self.unconfirmed: dict[int, Receipt] = {}
        self._connection = connection
        self._note = note
        self._has_groups = True
        self._meter_ids = 0
        self._meter_flags = 0
        self._unavailable: set[Hashable] = set()

    def read(self, deadline: float, then: Callable[[], None]) -> None:
        """Learn what the switch can do, and what it holds."""
        connection, datapath = self._connection, self._connection.datapath
        connection.ask(parser.OFPGroupFeaturesStatsRequest(datapath), self._group_features)
        connection.ask(parser.OFPMeterFeaturesStatsRequest(datapath), self._meter_features)
        for request, reader in (
            (parser.OFPGroupDescStatsRequest, messages.read_group),
            (parser.OFPMeterConfigStatsRequest, messages.read_meter),
            (parser.OFPFlowStatsRequest, messages.read_flow),
        ):
            connection.ask(request(datapath), partial(self._mirror, reader))
        connection.barrier(deadline, then)

    def supports(self, entry: Entry) -> bool:
        if entry.key in self._unavailable:
            return False
        if isinstance(entry, Meter):
            return (
                entry.id <= self._meter_ids and not messages.meter_flags(entry) & ~self._meter_flags
            )
        return self._has_groups

    def apply(
        self, wanted: dict[int, Entries], deadline: float, then: Callable[[Receipt], None]
    ) -> None:
        """Make each owner's entries these. An owner must have no other batch unconfirmed."""
        connection, receipt = self._connection, Receipt()
        writes: list[tuple[int, Entry]] = []
        stale: list[tuple[int, Entry]] = []
        for owner, entries in wanted.items():
            held = self.owned.setdefault(owner, {})
            writes += [(owner, entry) for key, entry in entries.items() if held.get(key) != entry]
            stale += [(owner, entry) for key, entry in held.items() if key not in entries]
            self.unconfirmed[owner] = receipt

        xids = [self._write(*write, receipt) for write in writes if not isinstance(write[1], Flow)]
        if xids and len(xids) < len(writes):
            connection.barrier()  # A switch may reorder, and a flow must not precede its group.
        xids += [self._write(*write, receipt) for write in writes if isinstance(write[1], Flow)]
        old_flows = [entry for entry in stale if isinstance(entry[1], Flow)]
        if xids and old_flows:
            connection.barrier()  # Nor may a flow go before the one that replaces it has come.
        self._delete(old_flows)

        def confirmed() -> None:
            for xid in xids:
                connection.on_error.pop(xid, None)
            # A table that was full has room now that the old flows are gone.
            receipt.retry |= receipt.refused & {owner for owner, _ in old_flows}
            # Deleting a group or meter deletes the flows that use it, so these waited until now.
            failed = receipt.retry | receipt.refused
            if self._delete(
                [(o, e) for o, e in stale if not isinstance(e, Flow) and o not in failed]
            ):
                connection.barrier()
            for owner in wanted:
                del self.unconfirmed[owner]
                if not self.owned[owner]:
                    del self.owned[owner]
            then(receipt)

        if writes or stale:
            connection.barrier(deadline, confirmed)
        else:
            confirmed()

    def _write(self, owner: int, entry: Entry, receipt: Receipt) -> int:
        held, connection = self.owned[owner], self._connection
        before = held.get(entry.key)
        held[entry.key] = entry
        xid = connection.send(messages.write(connection.datapath, entry, before is not None))
        connection.on_error[xid] = partial(self._refused, entry, before, receipt)
        return xid

    def _refused(self, entry: Entry, before: Entry | None, receipt: Receipt, error: Any) -> None:
        held, cause = self.owned[entry.owner], messages.describe_error(error)
        if before is None:
            del held[entry.key]
        else:
            held[entry.key] = before
        if not isinstance(entry, Flow):
            self._unavailable.add(entry.key)
            receipt.retry.add(entry.owner)
            kind = "group" if isinstance(entry, Group) else "meter"
            self._note(f"refused a {kind} ({cause}); doing without it")
        elif entry.owner not in receipt.retry:
            receipt.refused.add(entry.owner)
            self._note(f"refused a flow for table {entry.table} ({cause})")

    def _delete(self, entries: list[tuple[int, Entry]]) -> bool:
        for owner, entry in entries:
            del self.owned[owner][entry.key]
            self._connection.send(messages.delete(self._connection.datapath, entry))
        return bool(entries)

    def _mirror(self, reader: Callable[[Any], Entry], bodies: list[Any] | None) -> None:
        for entry in map(reader, bodies or ()):
            self.owned.setdefault(entry.owner, {})[entry.key] = entry

    def _group_features(self, bodies: list[Any] | None) -> None:
        self._has_groups = any(
            body.types & 1 << ofp.OFPGT_ALL and body.max_groups[ofp.OFPGT_ALL]
            for body in bodies or ()
        )
        if not self._has_groups:
            self._note("has no ALL groups; replicating with plain output actions")

    def _meter_features(self, bodies: list[Any] | None) -> None:
        for body in bodies or ():
            if body.band_types & 1 << ofp.OFPMBT_DROP:
                self._meter_ids, self._meter_flags = body.max_meter, body.capabilities
        if not self.supports(Meter(2, 1, 1)):
            self._note("has no meters; its sources are not held to their rates")
