"""Multicast admission by Singh's online maximal dense tree cascade."""

from typing import TYPE_CHECKING

from densecast.admission.cascade import Cascade
from densecast.admission.graph import Edge
from densecast.admission.policy import BranchPolicy, Outcome, Policy
from densecast.admission.resurrection import GreedyResurrection
from densecast.inputs.errors import InputError

if TYPE_CHECKING:
    from densecast.simulation.library import simulate

__version__ = "0.3.0"
__all__ = [
    "BranchPolicy",
    "Cascade",
    "Edge",
    "GreedyResurrection",
    "InputError",
    "Outcome",
    "Policy",
    "simulate",
]


def __getattr__(name: str) -> object:
    """Load the simulator only when it is first asked for, since it needs several libraries."""
    if name == "simulate":
        from densecast.simulation.library import simulate

        return simulate
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
