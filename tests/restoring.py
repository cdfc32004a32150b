"""Comparing a running controller with the one that a restart would build from its store."""

import json
from dataclasses import replace

from densecast.ledger import records as ledger_records
from densecast.service.clock import Clock
from densecast.service.state import State
from densecast.store.backends import opened
from densecast.store.codec import encode
from densecast.store.schema import present_rows


def assert_restores_alike(rig):
    with opened(rig.service.store.path) as database:
        rows = present_rows(database)
    clock = Clock(lambda: rig.now, lambda: rig.now)
    restored = State(rig.engine.view.config, rows, clock).engine
    live, saved = [_engine_state(e) | _ledger_state(e.view.ledger) for e in (rig.engine, restored)]
    differing = [key for key in live | saved if live.get(key) != saved.get(key)]
    assert not differing, [(key, live.get(key), saved.get(key)) for key in differing]


def _engine_state(engine):
    """All that a restart must keep, read from the parts themselves and not from their records.

    When a host was last heard is not saved, and `flooded` is set by the restart itself.
    """
    topology, membership = engine._topology, engine._membership
    return {
        "ports": {
            (switch, number): vars(state) | {"flooded": None}
            for switch, ports in topology.ports.switches.items()
            for number, state in ports.items()
        },
        "hosts": {id: replace(host, heard=0) for id, host in engine.view.hosts.items()},
        "costs": dict(topology.wiring.costs),
        "blocks": dict(engine.view.blocks),
        "sources": engine._traffic.sources.by_number,
        "joins": {join for join in engine.view.memberships() if join.origin != "configuration"},
        "members": {
            (port, vlan, group, host): (member.filter, member.version)
            for port, queriers in membership.queriers.at.items()
            for (vlan, _), querier in queriers.items()
            for group, members in querier.groups.items()
            for host, member in members.items()
        },
        "routers": {
            segment: set(router.presence.messages)
            for segment, router in membership.routers.ports.items()
            if router.presence.messages
        },
    }


def _ledger_state(ledger):
    records = ledger_records.everything(ledger)
    return {(kind, key): json.loads(encode(value)) for kind, key, value in records}
