"""The bill: each stay with what it earned, and the links that kept viewers waiting."""

import random
import sqlite3
from contextlib import closing, suppress

import pytest

from densecast.config import Config
from densecast.engine.membership.subscriptions import Denied
from densecast.ledger.request import dearest_first
from densecast.service.clock import Era
from densecast.service.past import StoredClock, open_past
from densecast.views.history.scope import Scope
from tests.databases import database_url, server
from tests.postgres import name_in
from tests.rig import GROUP, GROUP6, worth
from tests.store.test_upgrade import THIRD, each_release, load

__all__ = ["database_url", "server"]

OTHER = "239.1.0.2"
near = pytest.approx


def bill(rig, **scope):
    with open_past(rig.service.store.path, rig.engine.view.config) as past:
        return past.usage(Scope(**scope), rig.now)


def earned(rig):
    return near(rig.ledger.totals(rig.now).revenue)


def one_at_a_time(make_rig, accounts="once", **settings):
    """The link from s2 to s3 carries one stream. `first` has it, and `second` waits for it."""
    ports = [{"switch": 2, "port": 2, "capacity": "1.5Mbit"}]
    rig = make_rig(
        "linear:3",
        [1, 3, 3],
        admission={"policy": "greedy", "accounts": accounts},
        links={"capacity": "10Mbit", "ports": ports},
        subscribers=worth(1, 36, 72),
        igmp={"immediate_leave": "always"},
        **settings,
    )
    source, first, second = rig.hosts
    rig.send(source)
    rig.send(source, OTHER)
    rig.join(first)
    rig.join(second, OTHER)
    return rig


@pytest.mark.parametrize(("accounts", "seconds"), [("once", None), ("hourly", 3600)])
def test_a_viewer_earns_while_served_and_the_full_link_loses_the_rest(make_rig, accounts, seconds):
    rig = one_at_a_time(make_rig, accounts)
    start = rig.now
    rig.wait(3)
    rig.leave(rig.hosts[1])
    rig.wait(5)
    answer = bill(rig)
    (first, second), (link,) = answer["stays"], answer["links"]
    assert (first["host"], first["group"], first["ended"]) == ("10.0.0.2", GROUP, "leave")
    assert [first[key] for key in ("joined", "left", "served_seconds")] == near(
        [start, start + 3, 3]
    )
    assert first["earned"] == near(36 * 3 / (seconds or 3))
    waited = link["waited_seconds"]
    assert 3 - 1e-6 <= waited <= 4.2  # Until the next poll, at most.
    assert (second["left"], second["served_seconds"]) == (None, near(8 - waited))
    assert second["earned"] == near(72 * (8 - waited) / (seconds or 8))
    assert (link["from"], link["to"], link["stays"]) == ("s2", "s3", 1)
    assert link["lost_revenue"] == near(72 * waited / (seconds or 8))
    assert (answer["earned"], answer["complete"]) == (earned(rig), True)


def test_a_filter_selects_the_stays_and_the_links_that_kept_those_waiting(make_rig):
    rig = one_at_a_time(make_rig)
    start = rig.now
    rig.wait(2)

    def found(**scope):
        answer = bill(rig, **scope)
        return [stay["host"] for stay in answer["stays"]], len(answer["links"])

    assert found(host="10.0.0.2") == found(group=GROUP) == (["10.0.0.2"], 0)
    assert found(group=OTHER) == (["10.0.0.3"], 1)
    assert found(host="10.0.0.2", group=OTHER) == found(until=start - 1) == ([], 0)
    assert found(since=rig.now + 1) == ([], 0)


def test_an_ipv6_viewer_is_found_by_any_of_its_addresses(make_rig):
    rig = make_rig("linear:2", [1, 2], channels=[{"group": "ff05::/16", "rate": "1Mbit"}])
    source, viewer = rig.hosts
    rig.send(source, GROUP6)
    rig.join(viewer, GROUP6)
    rig.put(viewer, viewer.datagram("ff05::99"))
    (stay,) = bill(rig, host=viewer.address_for(GROUP6))["stays"]
    assert stay["host"].startswith("fe80:")


def test_shedding_is_blamed_on_its_link_and_a_failure_on_none(make_rig):
    rig = make_rig("linear:2", [1, 2], admission={"accounts": "hourly", "policy": "greedy"})
    rig.send(rig.hosts[0])
    rig.join(rig.hosts[1])
    rig.network.set_up(rig.cable(1, 2), False)
    rig.wait(2)
    rig.network.set_up(rig.cable(1, 2), True)
    rig.wait(3)
    assert (bill(rig)["links"], bill(rig)["served_seconds"] < 3) == ([], True)
    rig.reload(links={"capacity": "0.5Mbit"})
    rig.wait(2)
    assert [(k["from"], k["waited_seconds"]) for k in bill(rig)["links"]] == [("s1", near(2))]


def test_a_drain_is_blamed_on_no_link(make_rig):
    rig = make_rig("linear:2", [1, 2], admission={"policy": "greedy"})
    rig.send(rig.hosts[0])
    rig.join(rig.hosts[1])
    rig.engine.maintenance.set_drain(rig.engine.maintenance.part_called("s1", 1), True)
    rig.wait(1)
    answer = bill(rig)
    assert (answer["stays"][0]["status"], answer["links"]) == ("interrupted", [])


@pytest.mark.parametrize(("accounts", "amounts"), [("once", [36, 0]), ("hourly", [0.02, 0.01])])
def test_a_stay_that_goes_on_after_a_block_is_not_billed_twice(make_rig, accounts, amounts):
    rig = one_at_a_time(make_rig, accounts)
    rig.wait(2)
    rig.engine.viewers.block("10.0.0.2", None)
    rig.wait(2)
    rig.restart()
    rig.engine.viewers.unblock("10.0.0.2", None)
    rig.wait(2)
    rig.engine.viewers.admit("10.0.0.2", GROUP)
    rig.wait(1)
    answer = bill(rig, host="10.0.0.2")
    assert [stay["ended"] for stay in answer["stays"]] == ["block", None]
    assert [stay["earned"] for stay in answer["stays"]] == near(amounts)
    (link,) = answer["links"]
    assert link["waited_seconds"] == near(2)
    assert link["lost_revenue"] == near(0.02 if accounts == "hourly" else 0)


def seeded_history(make_rig, seed):
    """Yield a rig after each of many joins, leaves, failures, orders, reloads and restarts."""
    rng, groups = random.Random(seed), [GROUP, OTHER, "239.1.0.3"]
    admission = {"accounts": ("once", "hourly")[seed % 2], "density": 0.5}
    tiers = worth(1, 1, 0.3, 5, 9)
    tiers[3]["priority"] = 1
    igmp = {"immediate_leave": "always"}
    rig = make_rig("ring:3", [1, 2, 2, 3, 3], admission=admission, subscribers=tiers, igmp=igmp)
    for group in groups:
        rig.send(rig.hosts[0], group)

    def join():
        rig.join(rng.choice(rig.hosts[1:]), rng.choice(groups))

    def leave():
        rig.leave(rng.choice(rig.hosts[1:]), rng.choice(groups))

    def flip_a_cable():
        port = rig.cable(*rng.choice([(1, 2), (1, 3)]))
        rig.network.set_up(port, not rig.network.state(port).up)

    def restart():
        rig.crash()
        rig.hang(0.5)
        policy, late = rng.choice(["cascade", "greedy"]), rng.random() < 0.7
        rig.configure(admission=admission | {"policy": policy, "late_admission": late})
        rig.start()

    def reload():
        tariff = {"group": "224.0.0.0/4", "rate": "1Mbit", "revenue": rng.choice([1, 2])}
        closed = rng.choice([{"receivers": ["10.0.0.2"]}, {"senders": ["10.0.0.2"]}])
        closed |= {"group": rng.choice(groups), "rate": "1Mbit"}
        links = {"capacity": rng.choice(["1.2Mbit", "2.4Mbit"])}
        rig.reload(links=links, channels=[tariff, closed][: rng.randint(1, 2)])

    def block():
        if blocked := sorted(rig.engine.view.blocks):
            rig.engine.viewers.unblock(blocked[0], None)
        else:
            rig.engine.viewers.block(rng.choice(rig.hosts[1:]).address, rng.choice([None, GROUP]))

    def drain():
        part = rig.engine.maintenance.part_called(rng.choice(["s2", "s3"]), rng.choice([1, None]))
        part = next(iter(rig.engine.view.drained), part)
        rig.engine.maintenance.set_drain(part, part not in rig.engine.view.drained)

    def admit():
        if dark := [r for r in rig.ledger.requests() if r.status != "admitted"]:
            request = rng.choice(sorted(dark, key=dearest_first))
            with suppress(Denied):
                rig.engine.viewers.admit(request.receiver.host, request.channel.group)

    steps = [join] * 20 + [leave, block] * 8 + [reload, admit] * 5
    steps += [flip_a_cable, restart, drain] * 4
    for step in rng.sample(steps, len(steps)):
        step()
        rig.settle()
        rig.wait(rng.choice([0, 0.1, 0.4]))
        yield rig


@pytest.mark.parametrize("seed", [1, 2])
def test_the_stays_add_up_to_what_the_ledger_has_earned_and_so_do_the_periods(make_rig, seed):
    for rig in seeded_history(make_rig, seed):
        whole = bill(rig)
        assert sum(stay["earned"] for stay in whole["stays"]) == earned(rig)
        assert (len(whole["stays"]), whole["warnings"]) == (rig.ledger.settled.requests, [])
    offered = rig.ledger.totals(rig.now).offered_revenue
    assert sum(link["lost_revenue"] for link in whole["links"]) == near(whole["lost_revenue"])
    assert whole["earned"] + whole["lost_revenue"] <= offered + 1e-9
    cuts = [None, *sorted({stay["joined"] for stay in whole["stays"][::4]}), None]
    periods = [bill(rig, since=since, until=until) for since, until in zip(cuts, cuts[1:])]
    for key in ("earned", "served_seconds", "lost_revenue"):
        assert sum(period[key] for period in periods) == near(whole[key])


@pytest.mark.parametrize("accounts", ["once", "hourly"])
def test_a_trimmed_log_says_so_and_keeps_the_stays_that_reach_into_it_whole(make_rig, accounts):
    rig = one_at_a_time(make_rig, accounts, limits={"history": 100})
    start, zapper = rig.now, rig.hosts[2]
    for _ in range(70):
        rig.join(zapper)
        rig.leave(zapper)
    rig.wait(3)
    answer = bill(rig)
    (warning,) = answer["warnings"]
    assert ("limits.history has cut" in warning, answer["complete"]) == (True, False)
    first, second, *zaps = answer["stays"]
    assert (first["joined"], first["served_seconds"], 0 < len(zaps) < 70) == (start, near(3), True)
    assert first["earned"] == near(36 if accounts == "once" else 0.03)
    assert (second["served_seconds"], answer["links"][0]["waited_seconds"]) == (0, near(3))
    assert bill(rig, since=start + 1)["complete"]


@pytest.mark.parametrize("kinds", [("once", "hourly"), ("hourly", "once")])
def test_a_change_of_accounts_splits_the_running_stays(make_rig, kinds):
    rig = one_at_a_time(make_rig, kinds[0])
    rig.wait(2)
    rig.join(rig.hosts[2])
    rig.wait(1)
    closed = rig.ledger.totals(rig.ledger.now).revenue
    rig.configure(admission={"policy": "greedy", "accounts": kinds[1]})
    rig.restart()
    rig.wait(2)
    answer = bill(rig)
    sums = [sum(s["earned"] for s in answer["stays"] if s["accounts"] == kind) for kind in kinds]
    assert sums == [near(closed), earned(rig)]
    assert answer["served_seconds"] == near(5 + 3)
    assert f"became {kinds[1]}" in answer["warnings"][0]


@pytest.mark.parametrize("lost", [1, 3])
def test_a_gap_in_the_log_is_reported(make_rig, lost):
    rig = one_at_a_time(make_rig)
    rig.wait(1)
    rig.leave(rig.hosts[1])
    rig.crash()
    with closing(sqlite3.connect(rig.service.store.path)) as database, database:
        database.execute(f"DELETE FROM decisions WHERE id = {lost}")
    answer = bill(rig)
    assert (answer["complete"], "lacks decisions" in answer["warnings"][0]) == (False, True)


def test_a_period_is_in_the_time_of_day_even_after_the_clock_was_set():
    clock = StoredClock([Era(since=100, ahead=-50), Era(since=200, ahead=-20)])
    assert list(map(clock.engine_time, [90, 120, 160, 260])) == [90, 100, 110, 240]


@each_release
def test_the_state_of_an_earlier_release_gives_its_revenue(tmp_path, release):
    path = load(tmp_path / "old.db", release.folder / "state.sql")
    before = path.read_bytes()
    with open_past(path, Config()) as past:
        answer = past.usage(Scope())
    assert (answer["earned"], answer["warnings"]) == (near(release.facts["revenue"]), [])
    running = [[s["host"], s["group"]] for s in answer["stays"] if s["left"] is None]
    assert sorted(running) == sorted(request[:2] for request in release.facts["requests"])
    assert path.read_bytes() == before


def test_postgresql_gives_the_same_bill_as_sqlite(tmp_path, server, database_url):
    dump = (THIRD.folder / "postgres.sql").read_text()
    server.sql(f"SET ROLE densecast; {dump}", name_in(database_url))
    path = load(tmp_path / "old.db", THIRD.folder / "state.sql")
    with open_past(path, Config()) as file, open_past(database_url, Config()) as database:
        assert database.usage(Scope()) == file.usage(Scope())
