import pytest

from tests.postgres import Server, find_programs


@pytest.fixture(scope="session")
def server():
    pytest.importorskip("psycopg")
    if not find_programs():
        pytest.skip("PostgreSQL's server is not installed")
    with Server() as server:
        yield server


@pytest.fixture
def database_url(server):
    return server.new_database()
