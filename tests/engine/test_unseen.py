"""Members, routers and sources outlast what the controller cannot see, but not what it can."""

import pytest

from tests import router
from tests.emulator import frames
from tests.emulator.hosts import V1, V2, V3
from tests.rig import GROUP, GROUP6, ports

OTHER = "239.1.0.2"
CHANNELS = [{"group": group, "rate": "1Mbit"} for group in ("224.0.0.0/4", "ff00::/8")]
HASTY = {"igmp": {"query_interval": 3, "query_response_interval": 1}, "source_timeout": 5}


@pytest.fixture
def site(make_rig):
    """Three switches in a line, with a source at one end and a viewer at the other."""

    def start(group=GROUP, version=V3, **settings):
        settings = {"channels": CHANNELS, "admission": {"policy": "shortest-path"}, **settings}
        rig = make_rig("linear:3", [1, 3, 3], **settings)
        source, viewer, _ = rig.hosts
        rig.send(source, group)
        rig.put(viewer, viewer.join(group, version))
        rig.wait(2)
        return rig, source, viewer

    return start


def hang(rig, seconds):
    rig.now += seconds


def away(switch):
    def lose_the_controller(rig, seconds):
        rig.disconnect(switch)
        rig.wait(seconds)
        rig.connect(switch)

    return lose_the_controller


def restart(rig, seconds):
    rig.crash()
    rig.now += seconds
    rig.start()


ABSENCES = {"hang": hang, "source": away(1), "viewer": away(3), "restart": restart}
each_absence = pytest.mark.parametrize("absence", ABSENCES.values(), ids=ABSENCES)


@each_absence
def test_a_viewer_outlasts_an_absence_longer_than_every_timer(site, absence):
    rig, source, viewer = site(**HASTY)
    absence(rig, 15)
    for _ in range(16):
        rig.wait(0.5)
        assert rig.reached(source) == ports(viewer)
        assert not rig.engine.view.silent_sources
    assert (rig.service.verdicts["left"], rig.ledger.totals(rig.now).requests) == (0, 1)


@pytest.mark.parametrize("switch", [1, 2, 3])
def test_a_stream_that_pauses_while_a_switch_is_away_resumes(site, switch):
    rig, source, viewer = site()
    rig.disconnect(switch)
    rig.send(source, rate_bps=0)
    rig.wait(8)
    rig.send(source)
    assert rig.received_bps(4)[source, GROUP, viewer.port] == pytest.approx(1_000_000)


@pytest.mark.parametrize(
    ("absence", "group", "version", "seconds"),
    [
        (restart, GROUP, V3, 7),
        (restart, GROUP, V1, 14),
        (restart, GROUP6, V2, 7),
        (away(3), GROUP, V2, 7),
        (hang, GROUP6, V3, 7),
    ],
)
def test_a_member_that_left_unheard_is_soon_gone(site, absence, group, version, seconds):
    rig, source, viewer = site(group, version)
    stayer = rig.hosts[2]
    rig.put(stayer, stayer.join(group, version))
    rig.silence(viewer)
    absence(rig, 6)
    rig.wait(seconds)
    assert rig.reached(source, group) == ports(stayer)


def test_an_answer_that_the_controller_dropped_unread_is_not_silence(site):
    rig, source, viewer = site(limits={"packet_ins_per_port": 10})
    rig.silence(viewer)
    restart(rig, 1)
    for n in range(10):
        rig.join(viewer, f"239.2.0.{n}")
    rig.wait(8)
    assert rig.dropped["packet_ins_per_port"]
    assert rig.reached(source) == ports(viewer)


def test_a_router_outlasts_the_absence_of_its_switch_and_then_lapses(site):
    rig, _, _ = site(**HASTY)
    gateway = rig.hosts[2]
    rig.put(gateway, router.hello(gateway.mac, gateway.address, hold=4))
    away(3)(rig, 8)
    rig.wait(2)
    assert len(rig.engine.view.router_ports()) == 1
    rig.wait(3)
    assert not rig.engine.view.router_ports()


def report_from(address, host, frame):
    """A host's report, as it would have sent it from another address."""
    _, body = frames.transport(frame)
    body = body[:2] + bytes(2) + body[4:]
    return frames.ip_frame(host.mac, address, "224.0.0.22", frames.IGMP, body, 1, alert=True)


@pytest.mark.parametrize("joins_again", [False, True])
@pytest.mark.parametrize("first_address", ["0.0.0.0", "169.254.3.4", "10.0.0.77"])
def test_a_box_that_changed_its_address_can_change_channel(make_rig, first_address, joins_again):
    rig = make_rig("linear:2", [1, 2], links={"capacity": "1Mbit"}, admission={"policy": "greedy"})
    source, box = rig.hosts
    for group in (GROUP, OTHER):
        rig.send(source, group)
    rig.put(box, report_from(first_address, box, box.join(GROUP)))
    rig.wait(2)
    assert rig.reached(source) == ports(box)
    if joins_again:
        rig.join(box)
    rig.leave(box)
    rig.join(box, OTHER)
    rig.wait(4)
    assert (rig.reached(source), rig.reached(source, OTHER)) == (set(), ports(box))


def test_restoring_a_switchs_tables_extends_no_membership(site):
    rig, source, viewer = site(**HASTY)
    rig.silence(viewer)
    for _ in range(4):
        rig.engine.switch_restored(viewer.port.switch)
        rig.wait(2)
    assert rig.reached(source) == set()


def test_a_member_whose_answers_were_lost_is_asked_again(site):
    rig, source, viewer = site()
    rig.silence(viewer)
    restart(rig, 1)
    rig.wait(5.5)
    rig.network.memberships.silent.clear()
    rig.wait(3)
    assert rig.reached(source) == ports(viewer)


@pytest.mark.parametrize("unplugged", [True, False])
def test_a_source_is_followed_to_another_port_at_once_only_if_its_own_is_down(site, unplugged):
    rig, source, viewer = site()
    rig.network.set_up(source.port, not unplugged)
    rig.wait(0.1)
    moved = source._replace(port=rig.hosts[2].port)
    rig.send(moved)
    assert rig.reached(moved) == (ports(viewer) if unplugged else set())
