"""The controller as a process: its signals, its listeners, and its neighbours in a manager."""

import errno
import resource
import signal
import socket
import ssl
import struct
import sys
from contextlib import ExitStack, closing, suppress
from pathlib import Path

import pytest

from benchmarks.emulated import free_port
from densecast.formats.topologies import load_topology
from densecast.inputs.units import Endpoint
from densecast.lab.controller import RUN, ControllerProcess
from densecast.lab.processes import run, wait_until
from densecast.openflow.transport.listener import listening_socket
from tests.emulator.network import Network
from tests.emulator.wires import Wires
from tests.test_imports import loaded_by

MANAGER = Path(sys.executable).with_name("osken-manager")
ENDLESS_HELLO = struct.pack("!BBHIHH4x", 4, 0, 16, 0, 9, 0)
NEIGHBOUR = """
import gc, signal
from os_ken.base.app_manager import OSKenApp
from os_ken.controller import handler, ofp_event

class Neighbour(OSKenApp):
    @handler.set_ev_cls(ofp_event.EventOFPSwitchFeatures, handler.CONFIG_DISPATCHER)
    def on_features(self, event):
        datapath = event.msg.datapath
        datapath.send_msg(datapath.ofproto_parser.OFPEchoRequest(datapath, b"mine"))

    @handler.set_ev_cls(ofp_event.EventOFPEchoReply)
    def on_echo(self, event):
        print("the neighbour was answered:", bytes(event.msg.data), flush=True)

    @handler.set_ev_cls(
        ofp_event.EventOFPStateChange, [handler.MAIN_DISPATCHER, handler.DEAD_DISPATCHER]
    )
    def on_state(self, event):
        datapath = event.datapath
        print("the neighbour saw", datapath.id, event.state, flush=True)

    @handler.set_ev_cls(ofp_event.EventOFPPortStatsReply, handler.MAIN_DISPATCHER)
    def on_counters(self, event):
        untouched = gc.isenabled() and not gc.get_freeze_count()
        untouched &= signal.getsignal(signal.SIGTERM) == signal.SIG_DFL
        print("the neighbour heard counters; untouched:", untouched, flush=True)
"""


@pytest.fixture
def launch(tmp_path):
    """Starts a controller on free ports of loopback. Returns it, and its OpenFlow address."""
    with ExitStack() as stack:

        def launch(command=RUN, wait=True):
            port = free_port()
            settings = {"openflow": {"listen": f"127.0.0.1:{port}"}}
            settings["http"] = {"listen": f"127.0.0.1:{free_port()}"}
            controller = ControllerProcess(tmp_path, settings, command=command, wait=wait)
            return stack.enter_context(controller), ("127.0.0.1", port)

        yield launch


def serve_a_switch(controller, address, until=lambda: True):
    with closing(Wires(Network(load_topology("linear:1")), address[1])) as wires:
        wires.until(lambda: controller.summary().get("switches") == 1 and until(), 30)


def hung_up(peer):
    with suppress(ConnectionError):
        while peer.recv(4096):
            pass
    return True


def is_catching(pid, number):
    status = dict(
        line.split(":", 1) for line in Path(f"/proc/{pid}/status").read_text().splitlines()
    )
    return int(status["SigCgt"], 16) >> (number - 1) & 1


def test_it_outlasts_an_early_sighup_bad_peers_and_a_want_of_descriptors(launch):
    controller, address = launch(("prlimit", "--nofile=128:128", *RUN), wait=False)
    pid = controller.process.pid
    wait_until(lambda: is_catching(pid, signal.SIGHUP), "SIGHUP to be caught")
    assert "OpenFlow on" not in controller.log.read_text()
    controller.process.send_signal(signal.SIGHUP)
    controller.wait_for_start()
    with ExitStack() as peers:

        def connect():
            return peers.enter_context(socket.create_connection(address, timeout=30))

        for _ in range(20):
            (peer := connect()).sendall(ENDLESS_HELLO)
            assert hung_up(peer)
        silent = [connect() for _ in range(60)]
        serve_a_switch(controller, address)
        assert hung_up(silent[0])
        resource.prlimit(pid, resource.RLIMIT_NOFILE, (4, 128))
        connect()
        wait_until(lambda: "Too many open files" in controller.log.read_text(), "the shortage")
        resource.prlimit(pid, resource.RLIMIT_NOFILE, (128, 128))
    serve_a_switch(controller, address)
    controller.process.terminate()
    log = controller.log.read_text()
    assert (controller.process.wait(10), "Traceback" in log) == (0, False)
    assert log.count("a message of type 0 that cannot be read") == 5


def test_a_listener_that_dies_ends_it_with_an_error(launch, tmp_path):
    saboteur = """
import signal, gc, os, socket, pathlib
from densecast.cli.main import main
from densecast.config import load_config

def shut(*_):
    address = load_config(pathlib.Path(os.environ["DENSECAST_CONFIG"])).openflow.listen
    gc.unfreeze()
    for each in gc.get_objects():
        if isinstance(each, socket.SocketType) and each.fileno() >= 0:
            if each.getsockopt(socket.SOL_SOCKET, socket.SO_ACCEPTCONN):
                if each.getsockname() == address:
                    each.shutdown(socket.SHUT_RDWR)

signal.signal(signal.SIGUSR1, shut)
main()
"""
    controller, _ = launch((sys.executable, "-c", saboteur, "run"))
    controller.process.send_signal(signal.SIGUSR1)
    assert controller.process.wait(10) == 1
    assert "CRITICAL can no longer listen for switches" in controller.log.read_text()


@pytest.mark.parametrize("first", [(), ("os_ken.controller.ofp_handler",)])
def test_beside_another_app_it_screens_peers_and_leaves_the_process_alone(launch, tmp_path, first):
    (tmp_path / "neighbour.py").write_text(NEIGHBOUR)
    controller, address = launch((MANAGER, *first, "densecast.app", tmp_path / "neighbour.py"))
    with socket.create_connection(address, timeout=30) as peer:
        peer.sendall(ENDLESS_HELLO)
        assert hung_up(peer)
    serve_a_switch(controller, address, lambda: "untouched" in controller.log.read_text())
    wait_until(lambda: "saw 1 dead" in controller.log.read_text(), "the switch to be missed")
    for line in ("untouched: True", "answered: b'mine'", "saw 1 main"):
        assert line in controller.log.read_text()
    controller.process.send_signal(signal.SIGINT)
    assert controller.process.wait(10) == 0
    assert "Traceback" not in controller.log.read_text()


def test_the_managers_own_flags_for_tls_count(launch, tmp_path):
    key, certificate = tmp_path / "key.pem", tmp_path / "certificate.pem"
    run(
        *("openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", "-subj", "/CN=both"),
        *("-keyout", key, "-out", certificate),
    )
    flags = "--ctl-privkey", key, "--ctl-cert", certificate, "--ca-certs", certificate
    controller, address = launch((MANAGER, *flags, "densecast.app"))
    context = ssl.create_default_context(cafile=certificate)

    def first_bytes():
        with (
            suppress(ssl.SSLError, ConnectionError),
            socket.create_connection(address, timeout=30) as plain,
            context.wrap_socket(plain, server_hostname="both") as peer,
        ):
            return peer.recv(2)

    assert not first_bytes()
    wait_until(lambda: "in the TLS handshake" in controller.log.read_text(), "the refusal")
    context.load_cert_chain(certificate, key)
    assert first_bytes() == b"\4\0"


def test_it_calls_the_switches_that_the_manager_lists(launch):
    with socket.create_server(("127.0.0.1", 0)) as switch:
        switch.settimeout(30)
        listed = f"127.0.0.1:{switch.getsockname()[1]}"
        launch((MANAGER, "--ofp-switch-address-list", listed, "densecast.app"))
        for _ in range(2):
            with switch.accept()[0] as call:
                assert call.recv(2) == b"\4\0"


def test_it_waits_for_an_address_that_the_machine_does_not_have_yet(monkeypatch, caplog):
    bind, lacks = socket.socket.bind, 2 * [OSError(errno.EADDRNOTAVAIL, "no such address")]

    def bind_at_last(self, address):
        if lacks:
            raise lacks.pop()
        bind(self, address)

    monkeypatch.setattr(socket.socket, "bind", bind_at_last)
    with listening_socket(Endpoint("127.0.0.1", 0), "http.listen") as listener:
        assert listener.getsockname()[0] == "127.0.0.1"
    assert caplog.text.count("http.listen: this machine has no address 127.0.0.1") == 1


def test_the_controller_loads_no_library_that_only_other_commands_use():
    loaded = loaded_by("import densecast.cli.main, densecast.app")
    others = {"dpkt", "highspy", "matplotlib", "mininet", "networkx", "numpy", "psycopg"}
    others |= {"topohub"}
    assert "os_ken" in loaded
    assert not loaded & others
