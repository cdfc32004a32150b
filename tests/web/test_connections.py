"""Slow clients, on a real server on loopback."""

import errno
from contextlib import ExitStack

import eventlet
import pytest
from eventlet.green import socket

from densecast.web import connections
from densecast.web.server import serve

HEALTH = b"GET /health HTTP/1.1\r\nHost: localhost\r\n\r\n"
POST = b"POST /api/v1/requests HTTP/1.1\r\nHost: localhost\r\nContent-Length: 9999\r\n"
OPENINGS = {
    "line": b"GET /",
    "headers": HEALTH[:-2] + b"X-Slow: ",
    "body": POST + b"Authorization: Bearer secret\r\n\r\n",
    "refused body": POST + b"\r\n",
}


@pytest.fixture
def listener():
    with eventlet.listen(("127.0.0.1", 0)) as listener:
        yield listener


@pytest.fixture
def connect(make_rig, listener, capfd):
    service = make_rig("linear:1", http={"token": "secret"}).service
    with ExitStack() as stack:
        servers = []

        def connect(opening, through=listener):
            servers[:] = servers or serve(service, [through])
            client = stack.enter_context(socket.create_connection(listener.getsockname(), 5))
            client.sendall(opening)
            eventlet.sleep(0)
            return client

        yield connect
    servers[0].kill()
    assert capfd.readouterr().err == ""


def is_hung_up_while_dripping(client):
    client.settimeout(0.05)
    for _ in range(100):
        try:
            client.sendall(b"a")
            if not client.recv(9999):
                return True
        except socket.timeout:
            continue
        except ConnectionError:
            return True
    return False


@pytest.mark.parametrize("part", OPENINGS)
def test_a_request_that_drips_is_ended_at_its_deadline(connect, monkeypatch, part):
    monkeypatch.setattr(connections, "REQUEST_SECONDS", 0.3)
    assert is_hung_up_while_dripping(connect(OPENINGS[part]))


def test_headers_that_were_cut_short_are_not_taken_for_a_request(connect, monkeypatch):
    monkeypatch.setattr(connections, "REQUEST_SECONDS", 0.5)
    client = connect(OPENINGS["headers"])
    eventlet.sleep(0.25)
    client.sendall(b"a")
    assert client.recv(9999).startswith(b"HTTP/1.1 408")


@pytest.mark.parametrize("opening", [b"", *OPENINGS.values()], ids=["silent", *OPENINGS])
def test_more_slow_clients_than_places_do_not_keep_health_waiting(connect, monkeypatch, opening):
    monkeypatch.setattr(connections, "MOST_CLIENTS", 8)
    monkeypatch.setattr(connections, "REQUEST_SECONDS", 600)
    for _ in range(20):
        connect(opening)
    assert connect(HEALTH).recv(9999).startswith(b"HTTP/1.1 200")


def test_one_connection_serves_several_requests(connect):
    client = connect(HEALTH)
    assert client.recv(9999).startswith(b"HTTP/1.1 200")
    client.sendall(HEALTH)
    assert client.recv(9999).startswith(b"HTTP/1.1 200")


def test_the_server_outlives_a_shortage_of_descriptors(connect, listener):
    class Short:
        errors = [OSError(errno.EMFILE, "Too many open files")]

        def __getattr__(self, name):
            return getattr(listener, name)

        def accept(self):
            if self.errors:
                raise self.errors.pop()
            return listener.accept()

    assert connect(HEALTH, through=Short()).recv(9999).startswith(b"HTTP/1.1 200")
