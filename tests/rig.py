"""The whole controller, but for Ryu's sockets, on emulated switches and a clock that tests turn."""

import json
import math
import warnings
from collections import Counter, deque
from contextlib import contextmanager
from functools import partial

with warnings.catch_warnings():
    warnings.simplefilter("ignore")
    from os_ken.ofproto import ofproto_parser

    from densecast.openflow.connection import Phase, SwitchConnection
    from densecast.openflow.ryu import ofp, parser

from densecast.config import load_config
from densecast.engine.timers import STEP_SECONDS
from densecast.formats.topologies import load_topology
from densecast.service.loop import Loop
from densecast.service.service import Service
from tests.emulator.frames import untagged
from tests.emulator.network import PACKET_OCTETS, Network
from tests.emulator.switch import CHANGES

GROUP = "239.1.0.1"
GROUP6 = "ff05::1234"


class Datapath:
    """A controller's open connection on one of a switch's channels. Ryu's messages take it too."""

    ofproto, ofproto_parser = ofp, parser

    def __init__(self, switch, channel=None):
        self.switch, self.id, self.xid = switch, switch.id, 0
        self.channel = channel or switch.channels[0]
        self.connection = SwitchConnection("127.0.0.1", 1, self._on_output)
        self.channel.hang_up()
        self.channel.say(ofp.OFPT_HELLO)
        for data in self.take():
            if not self.connection.read(data):
                switch.step(self.channel)

    closed = property(lambda self: self.connection.phase is Phase.CLOSED)

    def set_xid(self, message):
        self.xid += 1
        message.set_xid(self.xid)
        return self.xid

    def send(self, data):
        self.channel.inbox += data

    def _on_output(self):
        if outgoing := self.connection.outgoing:
            self.send(bytes(outgoing))
            outgoing.clear()

    def take(self):
        """Yield the bytes of each message that the switch has sent."""
        outbox = self.channel.outbox
        while outbox:
            data = bytes(outbox[: ofproto_parser.header(outbox)[2]])
            del outbox[: len(data)]
            yield data

    def parse(self, data):
        return ofproto_parser.msg(self, *ofproto_parser.header(data), data)

    def messages(self):
        return map(self.parse, self.take())


class Process:
    """One controller, as `densecast run` drives it, with a queue of events that tests work off."""

    def __init__(self, path, clock):
        self.service = Service(load_config(path), path, clock)
        self.datapaths, self.events = {}, deque()
        self._more_is_coming = False
        self.loop = Loop(self.service, self._is_idle, self.events.append)

    def connect(self, datapath):
        self.datapaths[datapath.id] = datapath
        self.change_state(datapath, Phase.OPEN)

    def change_state(self, datapath, phase):
        self.handle_unflushed(self.loop.dispatch, [(datapath.connection, phase)])

    def deliver(self, message):
        """Handle one of Ryu's messages, as if others were waiting behind it."""
        self.handle_unflushed(self._receive, message.datapath, bytes(message.buf))

    def handle_unflushed(self, handler, *arguments):
        self._more_is_coming = True
        try:
            handler(*arguments)
        finally:
            self._more_is_coming = False

    def hear(self):
        """Queue all that the switches have sent, and handle the events that are then waiting."""
        for datapath in self.datapaths.values():
            self.events.extend(partial(self._receive, datapath, data) for data in datapath.take())
        for _ in range(len(self.events)):
            self.events.popleft()()
        self.service.flush()  # What a test has given the engine directly.

    @property
    def is_busy(self):
        return bool(self.events) or any(each.channel.outbox for each in self.datapaths.values())

    def _is_idle(self):
        return not (self.events or self._more_is_coming)

    def _receive(self, datapath, data):
        if event := datapath.connection.read(data):
            self.loop.dispatch([(datapath.connection, event)])


class Rig:
    """Runs a controller on a topology, and lets tests act as its hosts, switches and clock.

    `hosts` has one host for each entry of `at`, on a port of its own at that switch.
    `seed` decides how switches reorder messages, and when hosts answer queries.
    `process` is the controller that `service`, `engine` and `ledger` belong to. `others` run too.
    """

    def __init__(self, folder, topology, at=(), prepare=None, seed=0, **settings):
        self.path, self.now = folder / "densecast.yaml", 1000.0
        self.topology = load_topology(topology) if isinstance(topology, str) else topology
        self.network = Network(self.topology, lambda: self.now, seed)
        self.switches = self.network.switches
        self.hosts = [self.network.add_host(self.network.add_port(switch)) for switch in at]
        self.streams, self.others, self.clock_error = {}, [], 0
        self.after_each_message = lambda: None
        self._stalled = ()
        self.settings = {
            "state": "densecast.db",
            "links": {"capacity": "2Mbit"},
            "channels": [{"group": "224.0.0.0/4", "rate": "1Mbit"}],
        }
        self.configure(**settings)
        if prepare:
            prepare(self)
        self.start()
        self.wait(2)

    def configure(self, **settings):
        self.settings |= settings
        self.settings["admission"] = {"seed": 1, **self.settings.get("admission", {})}
        self.path.write_text(json.dumps(self.settings))

    service = property(lambda self: self.process.service)
    datapaths = property(lambda self: self.process.datapaths)
    engine = property(lambda self: self.service.engine)
    ledger = property(lambda self: self.engine.view.ledger)
    dropped = property(lambda self: self.engine.view.dropped)

    def start(self, without=()):
        self.process = Process(self.path, lambda: self.now + self.clock_error)
        for switch in self.switches:
            if switch not in without:
                self.connect(switch)
        self.settle()

    def start_another(self, **settings):
        """Run one more controller on the same switches, with these settings changed."""
        path = self.path.with_name(f"other{len(self.others)}.yaml")
        path.write_text(json.dumps(self.settings | settings))
        self.others.append(other := Process(path, lambda: self.now))
        for switch in self.switches.values():
            other.connect(Datapath(switch, switch.open_channel()))
        self.settle()
        return other

    def crash(self):
        """Stop the controller as SIGKILL would: nothing more is saved or sent."""
        self.service.close()

    def restart(self, without=()):
        self.crash()
        self.start(without)

    def hang(self, seconds):
        """Let the network run on while the controller neither reads nor sends anything."""
        for _ in range(round(seconds / STEP_SECONDS)):
            self._run_network()

    @contextmanager
    def stalled(self, *switches):
        """Let these switches go on forwarding, but act on nothing that the controller sends."""
        self._stalled = switches
        yield
        self._stalled = ()

    @contextmanager
    def unseen_failure(self, port):
        """Let a cable fail for the length of a look at the tables. No controller hears of it."""
        network, ends = self.network, {port, self.network.peers[port]}
        before = network.severed, [network.state(end).live for end in ends]
        network.severed = network.severed | ends
        for end in ends:
            network.state(end).live = False
        yield
        network.severed = before[0]
        for end, live in zip(ends, before[1]):
            network.state(end).live = live

    def reload(self, **settings):
        self.configure(**settings)
        self.service.wake()
        self.service.reload()
        self.settle()

    def connect(self, switch):
        self.process.connect(Datapath(self.switches[switch]))

    def disconnect(self, switch):
        self.process.change_state(self.datapaths.pop(switch), Phase.CLOSED)

    def dispatch(self, method, argument):
        """Call one of the fabric's methods."""
        self.service.wake()
        method(self.service.fabric, argument)

    def deliver(self, message):
        self.process.deliver(message)

    def exchange(self, order=None):
        """One round: each controller hears all that waits, and the switches act on its answer."""
        busy, processes = False, (self.process, *self.others)
        for process in processes:
            process.hear()
            for switch in order or self.switches:
                datapath = None if switch in self._stalled else process.datapaths.get(switch)
                while datapath and self.switches[switch].step(datapath.channel) is not None:
                    busy = True
                    self.after_each_message()
        return busy or any(process.is_busy for process in processes)

    def settle(self, order=None):
        for _ in range(200):
            if not self.exchange(order):
                return
        raise AssertionError("the controller and the switches never stop talking")

    def wait(self, seconds):
        for _ in range(round(seconds / STEP_SECONDS)):
            self._run_network()
            self.settle()
            for process in (self.process, *self.others):
                process.loop.step()
            self.settle()

    def _run_network(self):
        self.now += STEP_SECONDS
        for (host, to), rate_bps in self.streams.items():
            if octets := round(rate_bps * STEP_SECONDS / 8):
                self.network.carry(host.port, host.datagram(to), octets, seconds=STEP_SECONDS)
        for switch in self.switches.values():
            switch.tick()
        for port, report in self.network.memberships.answers(self.now + STEP_SECONDS):
            self.network.carry(port, report)

    def put(self, host, frame):
        self.network.carry(host.port, frame)
        self.settle()

    def copies(self, host, frame):
        """Send one frame, and count those like it at hosts' ports, by tables or by controller."""
        self.network.arrived.clear()
        self.put(host, frame)
        copies = Counter()
        for (port, arrival), packets in self.network.arrived.items():
            if untagged(arrival) == untagged(frame):
                copies[port] += packets
        return copies

    def silence(self, *hosts):
        """These hosts answer no more queries, as if unplugged behind another switch."""
        self.network.memberships.silent.update(hosts)

    def send(self, host, to=GROUP, rate_bps=1_000_000):
        self.streams[host, to] = rate_bps
        self.put(host, host.datagram(to))

    def unicast(self, sender, receiver, rate_bps):
        self.put(receiver, receiver.broadcast())
        self.send(sender, receiver.address, rate_bps)

    def join(self, host, group=GROUP):
        self.put(host, host.join(group))

    def leave(self, host, group=GROUP):
        self.put(host, host.leave(group))

    def received_bps(self, seconds):
        """Wait, and give the rate at which each (sender, destination) reached each host's port."""
        self.network.arrived.clear()
        self.wait(seconds)
        rates = Counter()
        for (host, to), rate_bps in self.streams.items():
            frame, step_bits = untagged(host.datagram(to)), rate_bps * STEP_SECONDS
            for (port, arrival), packets in self.network.arrived.items():
                if step_bits and untagged(arrival) == frame:
                    packet_bits = step_bits / math.ceil(round(step_bits / 8) / PACKET_OCTETS)
                    rates[host, to, port] += packets * packet_bits / seconds
        return rates

    def reached(self, source, group=GROUP):
        """The ports at which the switches' tables deliver a stream, each exactly once."""
        copies = self.network.receivers(source, source.datagram(group))
        assert set(copies.values()) <= {1}
        return set(copies)

    def route(self, source, group=GROUP):
        """The (from, to) pairs of switches that a stream crosses."""
        copies = self.network.carry(source.port, source.datagram(group), punts=False)
        peers = self.network.peers
        return {(port.switch, peers[port].switch) for port in copies if port in peers}

    def cable(self, a, b):
        peers = self.network.peers
        return next(port for port, peer in peers.items() if (port.switch, peer.switch) == (a, b))

    def refusals(self):
        return [refusal for switch in self.switches.values() for refusal in switch.refusals]

    def heard(self, kind):
        """How many messages of one type the switches have acted on."""
        return sum(switch.heard[kind] for switch in self.switches.values())

    def changes_sent(self):
        return sum(map(self.heard, CHANGES))


def ports(*hosts):
    return {host.port for host in hosts}


def worth(*multipliers):
    """The `subscribers` setting that gives the rig's hosts these revenues, in order."""
    return [{"hosts": f"10.0.0.{n}", "multiplier": m} for n, m in enumerate(multipliers, 1)]
