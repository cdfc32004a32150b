"""Fixtures that give a test a PostgreSQL server, and an empty database on it."""

import pytest

from tests.postgres import Server, find_programs, name_in


@pytest.fixture(scope="session")
def server():
    pytest.importorskip("psycopg")
    if not find_programs():
        pytest.skip("PostgreSQL's server is not installed")
    with Server() as server:
        yield server


@pytest.fixture
def database_url(server):
    """The URL of a database that holds no state."""
    server.sql("DROP SCHEMA IF EXISTS densecast CASCADE", name_in(server.url))
    return server.url
