import logging

import pytest


@pytest.fixture(autouse=True)
def _log(caplog):
    caplog.set_level(logging.INFO, "densecast")
