import signal

from benchmarks.live import GROUP, NO_MOVES, first_packet, flood, gaps, next_packets
from densecast.lab.processes import run, wait_until
from densecast.lab.testbed import interface
from densecast.network.links import Port
from densecast.simulation import replay


def test_a_failed_link_is_repaired_and_receivers_elsewhere_lose_nothing(start):
    lab = start("ring:4", [1, 2, 4], admission=NO_MOVES)
    stream = lab.send(lab.hosts[0])
    cut_off, elsewhere = (lab.join(host) for host in lab.hosts[1:])
    next_packets(stream, 25)
    run("ip", "link", "set", interface(Port(1, 1)), "down")
    lab.controller.wait_for("the repair", links=3)
    latest = len(stream.sent_at)
    wait_until(lambda: max(cut_off.received(stream)) > latest, "the stream to return")
    assert set(next_packets(stream)) <= cut_off.received(stream).keys()
    assert (gaps(elsewhere, stream), elsewhere.duplicates, cut_off.duplicates) == (set(), 0, 0)


def test_killing_the_controller_loses_no_packet(start):
    lab = start("ring:4", [1, 3, 2, 4], admission=NO_MOVES)
    stream = lab.send(lab.hosts[0])
    steady, leaver = (lab.join(host) for host in lab.hosts[1:3])
    lab.controller.process.kill()
    lab.controller.process.wait()
    next_packets(stream)
    lab.controller.start()
    lab.controller.wait_for_network(lab.testbed.topology)
    newcomer = lab.join(lab.hosts[3])
    for listener in (steady, leaver, newcomer):
        assert (gaps(listener, stream), listener.duplicates) == (set(), 0)
    lab.traffic.leave(leaver)
    wait_until(lambda: lab.controller.summary()["active"]["admitted"] == 2, "the leave")
    assert (gaps(steady, stream), lab.controller.summary()["revenue"]) == (set(), 3)
    assert replay.verify(lab.controller.state)[:2] == (4, 0)


def test_a_flood_of_reports_keeps_nobody_else_out(start):
    lab = start("linear:2", [1, 2, 2])
    stream = lab.send(lab.hosts[0])
    with flood(lab.testbed, lab.hosts[2], 5000, 10):
        wait_until(lambda: "packet_ins_per_port" in lab.controller.summary()["dropped"], "a flood")
        listener = lab.traffic.join(lab.hosts[1], GROUP)
        first_packet(listener, stream)
        next_packets(stream)
    assert "disconnected" not in lab.controller.log.read_text()


def test_sighup_takes_new_tariffs_and_a_bad_file_changes_nothing(start):
    settings = {"admission": {"density": 0.5, "gamma": 0.5}, "links": {"pricing": "hops"}}
    lab = start("linear:4", [1, 2, 4], **settings)
    stream, controller = lab.send(lab.hosts[0]), lab.controller
    served, waiting = (lab.join(host) for host in lab.hosts[1:])
    good = controller.config.read_text()
    controller.config.write_text("links: {capacity: 10}")
    controller.process.send_signal(signal.SIGHUP)
    wait_until(lambda: "the old settings stay" in controller.log.read_text(), "the complaint")
    assert waiting.received(stream) == {}
    controller.config.write_text(good.replace('"rate"', '"revenue": 5, "rate"'))
    controller.process.send_signal(signal.SIGHUP)
    first_packet(waiting, stream)
    assert gaps(served, stream) == set()
