"""Digests of a sweep's inputs and of the code that decides, which tell when a run is stale."""

from __future__ import annotations

import hashlib
import secrets
from collections.abc import Iterable
from functools import cache
from pathlib import Path

from densecast.admission.catalogue import recipe
from densecast.simulation.experiment import Experiment

_DECIDING_PACKAGES = ("admission", "network", "ledger", "simulation")


def of_code(policy: str) -> str:
    """A digest that changes when a user's policy is edited, or densecast's own decisions are.

    An edit of a class in a notebook cannot be seen, so such a policy gets a new digest each time.
    """
    made = recipe(policy)
    unseen = secrets.token_hex() if made.is_registered else ""
    is_watched = made.plain_parameters == made.parameters
    return _digest([_own_code(), (is_watched and made.fingerprint()) or unseen])[:16]


def of_inputs(experiment: Experiment) -> str:
    """A digest of all that an experiment's results depend on, apart from its settings."""
    inputs = (
        list(experiment.link_events()),
        [entry.model_dump(exclude_defaults=True) for entry in experiment.channels],
        experiment.workload and experiment.workload.model_dump(exclude_defaults=True),
        list(experiment.background),
        list(experiment.failures),
        (experiment.end, experiment.poll_interval, experiment.repair_time),
    )
    return _digest(map(repr, (inputs, *experiment.rows, *experiment.costs)))


@cache
def _own_code() -> str:
    root = Path(__file__).parents[1]
    files = [file for name in _DECIDING_PACKAGES for file in sorted((root / name).rglob("*.py"))]
    return _digest(file.read_text("utf-8") for file in files)


def _digest(texts: Iterable[str]) -> str:
    digest = hashlib.sha256()
    for text in texts:
        digest.update(text.encode())
    return digest.hexdigest()
