import socket
import subprocess
from contextlib import ExitStack, closing

import pytest

from benchmarks.live import gaps
from densecast.formats.topologies import load_topology
from densecast.lab.controller import RUN, ControllerProcess
from densecast.lab.namespaces import private_network
from densecast.lab.processes import run, wait_until
from densecast.lab.testbed import connect_switches
from tests.emulator.network import Network
from tests.emulator.wires import Wires


def test_a_normal_start_is_quiet_and_a_taken_port_gets_one_line(tmp_path):
    with private_network(), ControllerProcess(tmp_path, {}) as controller:
        second = subprocess.run(RUN, cwd=tmp_path, capture_output=True, text=True, timeout=60)
    assert (second.returncode, controller.process.returncode) == (2, 0)
    assert second.stderr == (
        "cannot listen on 127.0.0.1:6653: Address already in use; change openflow.listen\n"
    )
    (line,) = controller.log.read_text().splitlines()
    assert line.endswith("OpenFlow on 127.0.0.1:6653, dashboard on http://127.0.0.1:8080/")


def test_the_old_port_is_served_too_unless_it_is_taken(tmp_path):
    with private_network():
        with ControllerProcess(tmp_path, {}) as controller:
            wait_until(lambda: run("ss", "-Hltn", "sport = 6633"), "the listener")
            with closing(Wires(Network(load_topology("linear:1")), 6633)) as wires:
                wires.until(lambda: controller.summary().get("switches") == 1, 30)
        with (
            socket.create_server(("127.0.0.1", 6633), reuse_port=True),
            ControllerProcess(tmp_path, {}) as controller,
        ):
            assert "127.0.0.1:6633 is taken" in controller.log.read_text()
            wait_until(lambda: run("ss", "-Hltn", "sport = 6653"), "the listener")
            assert len(run("ss", "-Hltn", "sport = 6633").splitlines()) == 1


def test_a_switch_without_openflow_13_is_named(start):
    lab = start("linear:2", [])
    run("ovs-vsctl", "set", "bridge", "s2", "protocols=OpenFlow10")
    wait_until(lambda: "does not offer OpenFlow 1.3" in lab.controller.log.read_text(), "the line")
    lab.controller.wait_for("the other to stay", switches=1)


def test_stalled_http_clients_hold_up_no_join(start):
    lab = start("linear:2", [1, 2], http={"token": "t"})
    stream = lab.send(lab.hosts[0])
    post = b"POST /api/v1/requests HTTP/1.1\r\nHost: localhost\r\nAuthorization: Bearer t\r\n"
    with ExitStack() as stack:
        for opening in 20 * [b"GET / HT", post + b"Content-Length: 99\r\n\r\n{"]:
            client = stack.enter_context(socket.create_connection(("127.0.0.1", 8080)))
            client.sendall(opening)
        assert gaps(lab.join(lab.hosts[1]), stream) == set()
        with pytest.raises(BlockingIOError):  # It is still being waited for.
            client.recv(1, socket.MSG_DONTWAIT)


def test_over_tls_only_a_switch_with_a_trusted_certificate_connects(start, tmp_path):
    for name in ("controller", "switch", "stranger"):
        run(
            *("openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", "-subj", f"/CN={name}"),
            *("-keyout", tmp_path / f"{name}.key", "-out", tmp_path / f"{name}.pem"),
        )
    lab = start("linear:2", [1, 2])
    lab.controller.process.terminate()
    lab.controller.process.wait()
    files = {"certificate": "controller.pem", "key": "controller.key", "ca": "switch.pem"}
    tls = {key: str(tmp_path / file) for key, file in files.items()}

    def present(name):
        files = (f"{name}.key", f"{name}.pem", "controller.pem")
        run("ovs-vsctl", "set-ssl", *(tmp_path / file for file in files))
        connect_switches(lab.testbed.topology, "ssl:127.0.0.1:6653")

    with ControllerProcess(tmp_path, {"openflow": {"tls": tls}}) as controller:
        present("stranger")
        wait_until(lambda: "in the TLS handshake" in controller.log.read_text(), "the refusal")
        assert controller.summary()["switches"] == 0
        present("switch")
        controller.wait_for_network(lab.testbed.topology)
        lab = lab._replace(controller=controller)
        stream = lab.send(lab.hosts[0])
        assert gaps(lab.join(lab.hosts[1]), stream) == set()
    assert "Traceback" not in controller.log.read_text()
