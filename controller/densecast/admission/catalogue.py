"""Policies by name: the four built in, or a user's own as `module:Class`."""

from __future__ import annotations

import difflib
import inspect
import pkgutil

from densecast.admission.baselines import Greedy, ShortestPath, Threshold
from densecast.admission.cascade import Cascade
from densecast.admission.policy import Policy

POLICIES: dict[str, type[Policy]] = {
    "cascade": Cascade,
    "shortest-path": ShortestPath,
    "greedy": Greedy,
    "threshold": Threshold,
}


def policy_class(name: str) -> type[Policy]:
    """Raises ValueError, with the cause, for a name that is no policy."""
    if name in POLICIES:
        return POLICIES[name]
    if ":" not in name and "." not in name:
        near = difflib.get_close_matches(name.lower(), POLICIES, 1)
        advice = (
            f"did you mean {near[0]}?" if near else f"use {', '.join(POLICIES)} or module:Class"
        )
        raise ValueError(f'"{name}" is no policy; {advice}')
    try:
        found = pkgutil.resolve_name(name)
    except Exception as error:  # A user's module can fail in any way.
        raise ValueError(f'cannot import "{name}": {error}; is it on PYTHONPATH?') from error
    if not (inspect.isclass(found) and issubclass(found, Policy)) or inspect.isabstract(found):
        raise ValueError(f'"{name}" is not a concrete subclass of densecast.Policy')
    return found
