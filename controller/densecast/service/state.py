"""The controller's state as records: building the engine from them, and listing what changed."""

from __future__ import annotations

import secrets
from collections.abc import Iterator
from typing import NamedTuple

from densecast.config import Config
from densecast.engine import records as engine_records
from densecast.engine.engine import Engine
from densecast.engine.output import Output
from densecast.ledger import records as ledger_records
from densecast.ledger.ledger import Ledger
from densecast.ledger.rules import Rules
from densecast.store.codec import Records
from densecast.store.store import Change


class Secrets(NamedTuple):
    """What is drawn at the first start: the key that signs probes, and the default seed."""

    probe_key: str
    seed: int


KINDS: dict[str, type] = {"secrets": Secrets, **ledger_records.KINDS, **engine_records.KINDS}


def key_of(kind: str, value: object) -> object:
    """Return the key under which a record is saved."""
    if kind in ledger_records.KINDS:
        return ledger_records.key_of(kind, value)
    return engine_records.key_of(kind, value) if kind in engine_records.KINDS else ()


class State:
    """Builds `engine` as it was last saved, or a new one if there are no records."""

    def __init__(self, config: Config, records: Records, now: float) -> None:
        new = not any(records.values())
        drawn = Secrets(secrets.token_hex(32), secrets.randbelow(2**31))
        self._secrets: Secrets = drawn if new else records["secrets"][0]
        rules = Rules.of(config, default_seed=self._secrets.seed)
        self._ledger = Ledger(rules) if new else ledger_records.restore(records, rules)
        self.engine = Engine(config, self._ledger, bytes.fromhex(self._secrets.probe_key), now)
        self.engine.restore(records)
        self._saved_once = False

    def changes(self, output: Output) -> Iterator[Change]:
        """List the present value of each record that an output has made stale."""
        if not self._saved_once:
            yield "secrets", (), self._secrets
        if output.events or output.changes.channels or not self._saved_once:
            for kind, key in ledger_records.stale_keys(output.changes):
                yield kind, key, ledger_records.record(self._ledger, kind, key)
        for kind, key in output.records:
            yield kind, key, self.engine.record(kind, key)
        self._saved_once = True
