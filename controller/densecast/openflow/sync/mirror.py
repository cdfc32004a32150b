"""A mirror of one switch's tables, and the messages that turn what it has into what is wanted."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import partial
from itertools import groupby
from typing import Any

from densecast.openflow.entries import BASE, Entries, Entry, Flow, Group, Meter, Owner
from densecast.openflow.features import Features
from densecast.openflow.pipeline import flows, meters
from densecast.openflow.ryu import parser
from densecast.openflow.session import Session
from densecast.openflow.wire import changes, replies, requests
from densecast.openflow.wire.requests import Dump


@dataclass
class Receipt:
    """A confirmed batch. Owners in `retry` were refused something, and may do better at once."""

    retry: set[Owner] = field(default_factory=set)
    refused: set[Owner] = field(default_factory=set)


class Mirror:
    """`owned` is what the switch holds once it has acted on all that was sent, by owner.

    `flow_count` is the number of flows among that.
    """

    def __init__(self, session: Session, note: Callable[[str], None]) -> None:
        self.owned: dict[Owner, Entries] = {}
        self.flow_count = 0
        self.unconfirmed: dict[Owner, Receipt] = {}
        self.features = Features(note)
        self.session = session
        self._note = note

    def read(self, deadline: float, then: Callable[[], None]) -> None:
        """Learn what the switch can do, and what it holds."""
        session, datapath = self.session, self.session.datapath
        held: list[Entry] = []

        def gather(dump: Dump, parts: list[bytes] | None) -> None:
            held.extend(map(dump.read, dump.split(parts or ())))

        def finish() -> None:
            self._mirror(held)
            then()

        session.ask(parser.OFPGroupFeaturesStatsRequest(datapath), self.features.read_groups)
        session.ask(parser.OFPMeterFeaturesStatsRequest(datapath), self.features.read_meters)
        for dump in (requests.GROUPS, requests.METERS, requests.FLOWS):
            session.ask(dump.request, partial(gather, dump), raw=True)
        session.barrier(deadline, finish)

    def retune(self, wanted: Iterable[Meter]) -> None:
        """Change the rates of installed base meters, ahead of whatever is sent next."""
        session, held = self.session, self.owned.get(BASE, {})
        changed = [meter for meter in wanted if held.get(meter.key, meter) != meter]
        for meter in changed:
            held[meter.key] = meter
            session.send(changes.write(session.datapath, meter, exists=True))
        if changed:
            session.barrier()

    def apply(
        self, wanted: dict[Owner, Entries], deadline: float, then: Callable[[Receipt], None]
    ) -> None:
        """Make each owner's entries these. An owner must have no other batch unconfirmed."""
        session, receipt = self.session, Receipt()
        writes: list[tuple[Owner, Entry]] = []
        stale: list[tuple[Owner, Entry]] = []
        for owner, entries in wanted.items():
            held, self.unconfirmed[owner] = self.owned.setdefault(owner, {}), receipt
            if held != entries:
                writes += [(owner, new) for key, new in entries.items() if held.get(key) != new]
                stale += [(owner, old) for key, old in held.items() if key not in entries]

        old_flows = [entry for entry in stale if isinstance(entry[1], Flow)]
        xids: list[int] = []
        for stage in _stages(writes, rebuilding=BASE in wanted and bool(old_flows)):
            if xids:
                session.barrier()
            xids += [self._write(*write, receipt) for write in stage]
        if xids and old_flows:
            session.barrier()  # A flow must not go before the one that replaces it has come.
        self._delete(old_flows)

        def confirmed() -> None:
            for xid in xids:
                session.on_error.pop(xid, None)
            # A table that was full has room now that the old flows are gone.
            receipt.retry |= receipt.refused & {owner for owner, _ in old_flows}
            # Deleting a group or meter deletes the flows that use it, so these waited until now.
            failed = receipt.retry | receipt.refused
            if self._delete(
                [(o, e) for o, e in stale if not isinstance(e, Flow) and o not in failed]
            ):
                session.barrier()
            for owner in wanted:
                del self.unconfirmed[owner]
                if not self.owned[owner]:
                    del self.owned[owner]
            then(receipt)

        if writes or stale:
            session.barrier(deadline, confirmed)
        else:
            confirmed()

    def _write(self, owner: Owner, entry: Entry, receipt: Receipt) -> int:
        held, session = self.owned[owner], self.session
        before = held.get(entry.key)
        held[entry.key] = entry
        self.flow_count += before is None and isinstance(entry, Flow)
        xid = session.send(changes.write(session.datapath, entry, before is not None))
        session.on_error[xid] = partial(self._refused, owner, entry, before, receipt)
        return xid

    def _refused(
        self, owner: Owner, entry: Entry, before: Entry | None, receipt: Receipt, error: Any
    ) -> None:
        held, cause = self.owned[owner], replies.describe_error(error)
        if before is None:
            del held[entry.key]
            self.flow_count -= isinstance(entry, Flow)
        else:
            held[entry.key] = before
        if not isinstance(entry, Flow):
            self.features.refuse(entry, installed=before is not None)
            receipt.retry.add(owner)
            kind = "group" if isinstance(entry, Group) else "meter"
            self._note(f"refused a {kind} ({cause}); doing without it")
        elif owner not in receipt.retry:
            receipt.refused.add(owner)
            self._note(f"refused a flow for table {entry.table} ({cause})")

    def _delete(self, entries: list[tuple[Owner, Entry]]) -> bool:
        for owner, entry in entries:
            del self.owned[owner][entry.key]
            self.flow_count -= isinstance(entry, Flow)
            self.session.send(changes.delete(self.session.datapath, entry))
            if isinstance(entry, Meter):
                self.features.release(entry.id)
        return bool(entries)

    def _mirror(self, entries: list[Entry]) -> None:
        """File what the switch holds under its owners. A meter's flows say whose it is."""
        users = [entry for entry in entries if isinstance(entry, Flow) and entry.meter]
        names = {f.meter: name for f in users if (name := flows.meter_name(f))}
        for entry in entries:
            owner: Owner
            if isinstance(entry, Meter):
                name = names.get(entry.id)
                if name is None or name in self.features.meter_ids:
                    name = ("stray", entry.id)
                self.features.adopt(name, entry.id)
                owner = name[1] if name[0] == meters.CHANNEL else BASE
            else:
                owner = entry.id if isinstance(entry, Group) else entry.owner
            self.owned.setdefault(owner, {})[entry.key] = entry
            self.flow_count += isinstance(entry, Flow)


def _stages(
    writes: list[tuple[Owner, Entry]], rebuilding: bool
) -> Iterator[Iterable[tuple[Owner, Entry]]]:
    """Divide writes into stages, within each of which a switch may take them in any order.

    Groups and meters precede the flows that use them. When `rebuilding` tables that are in use, a
    flow also comes after the later tables that it leads to, and after its exceptions in its own.
    """
    flows = [(owner, entry) for owner, entry in writes if isinstance(entry, Flow)]
    if len(flows) < len(writes):
        yield [write for write in writes if not isinstance(write[1], Flow)]
    if rebuilding:
        flows.sort(key=_place, reverse=True)
        yield from (stage for _, stage in groupby(flows, _place))
    elif flows:
        yield flows


def _place(write: tuple[Owner, Flow]) -> tuple[int, int]:
    return write[1].table, write[1].priority
