"""The controller's state as records: building the engine from them, and listing what changed."""

from __future__ import annotations

import hashlib
import secrets
from collections.abc import Iterator
from typing import NamedTuple

from densecast import __version__
from densecast.config import Config
from densecast.engine import records as engine_records
from densecast.engine.engine import Engine
from densecast.engine.output import Output
from densecast.ledger import records as ledger_records
from densecast.ledger.ledger import Ledger
from densecast.ledger.restoring import closed_accounts, restore
from densecast.ledger.rules import Rules
from densecast.openflow.sync.foreign import Removed
from densecast.service.clock import Clock, Era
from densecast.store.codec import Change, decode, decode_records, stored_key
from densecast.store.database import Rows
from densecast.store.recording import Run


class Secrets(NamedTuple):
    """What is drawn at the first start: the key that signs probes, and the default seed."""

    probe_key: str
    seed: int


KINDS: dict[str, type] = {
    "secrets": Secrets,
    "eras": list[Era],
    "settings": str,
    "removed": Removed,
    "run": Run,
    **ledger_records.KINDS,
    **engine_records.KINDS,
}


def key_of(kind: str, value: object) -> object:
    """Return the key under which a record is saved."""
    if isinstance(value, Removed):
        return value.switch, value.key
    if kind in ledger_records.KINDS:
        return ledger_records.key_of(kind, value)
    return engine_records.key_of(kind, value) if kind in engine_records.KINDS else ()


def key_of_row(kind: str, text: str) -> str:
    """Return the stored key of a record that is given as JSON."""
    return stored_key(kind, key_of(kind, decode(KINDS[kind], text)))


def fingerprint(config: Config) -> str:
    """Digest the settings that decide what is served, which controllers on one state share."""
    local = "include", "openflow", "http", "state"
    shared = [value for key, value in config if key not in local]
    return hashlib.sha256(repr([__version__, shared]).encode()).hexdigest()


class State:
    """Builds `engine` as it was last saved, or a new one if there are no records.

    Records that cannot be used raise ValueError or LookupError. `number` tells this state from
    others, and gives away no secret. `settings` is the fingerprint of `config`. `closed_accounts`
    is a warning, if the records were kept under the other kind of accounts.
    """

    def __init__(self, config: Config, rows: Rows, clock: Clock) -> None:
        present = list(filter(None, rows.values()))
        if unknown := {kind for kind, _ in present} - KINDS.keys():
            raise ValueError(f"unknown kind of record {min(map(str, unknown))[:40]!r}")
        records = decode_records(KINDS, present)
        drawn = Secrets(secrets.token_hex(32), secrets.randbelow(2**31))
        self._secrets: Secrets = records["secrets"][0] if rows else drawn
        probe_key = bytes.fromhex(self._secrets.probe_key)
        self.number = int.from_bytes(hashlib.sha256(probe_key).digest()[:4], "big")
        rules = Rules.of(config, default_seed=self._secrets.seed)
        self.closed_accounts = closed_accounts(records, rules)
        self.ledger = restore(records, rules) if rows else Ledger(rules)
        self.settings = fingerprint(config)
        self.settings_are_new = records["settings"] != [self.settings]
        clock.eras = next(iter(records["eras"]), [])
        clock.carry_on_from(self.ledger.now)
        self.engine = Engine(config, self.ledger, probe_key, clock.now())
        self.engine.restore(records)

    def foundations(self) -> Iterator[Change]:
        """List the records that every state has, even before its first event."""
        yield "secrets", (), self._secrets
        yield "settings", (), self.settings
        yield "run", (), None  # A recording that goes on is no longer that of one run of the lab.
        yield "ledger", (), ledger_records.ledger_record(self.ledger)

    def changes(self, output: Output) -> Iterator[Change]:
        """List the present value of each record that an output has made stale."""
        if output.events or output.changes.channels:
            yield from ledger_records.changed(self.ledger, output.changes)
        for kind, key in output.records:
            yield kind, key, self.engine.record(kind, key)
