import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

REPOSITORY = Path(__file__).parent.parent


@pytest.fixture(scope="session")
def shared():
    """Finds other people's test files, which are not part of the project."""
    root = Path(os.environ.get("DENSECAST_TEST_DATA", REPOSITORY.parent / "shared"))

    def find(name):
        if not (root / name).exists():
            pytest.skip(f"{name} is not under {root}; set DENSECAST_TEST_DATA")
        return root / name

    return find
