"""Multicast admission by Singh's online maximal dense tree cascade."""

from importlib import import_module
from typing import TYPE_CHECKING

from densecast.admission.cascade import Cascade
from densecast.admission.graph import Edge
from densecast.admission.policy import BranchPolicy, Outcome, Policy
from densecast.admission.resurrection import GreedyResurrection
from densecast.inputs.errors import InputError

if TYPE_CHECKING:
    from densecast.lab.library import attach, run_lab
    from densecast.report.library import sweep
    from densecast.simulation.library import generate_trace, simulate

__version__ = "0.4.0"
__all__ = [
    "BranchPolicy",
    "Cascade",
    "Edge",
    "GreedyResurrection",
    "InputError",
    "Outcome",
    "Policy",
    "attach",
    "generate_trace",
    "run_lab",
    "simulate",
    "sweep",
]
_LOADED_LATER = {
    **dict.fromkeys(("simulate", "generate_trace"), "densecast.simulation.library"),
    **dict.fromkeys(("run_lab", "attach"), "densecast.lab.library"),
    "sweep": "densecast.report.library",
}


def __getattr__(name: str) -> object:
    """Load a function only when it is first asked for, since each needs several libraries."""
    if name in _LOADED_LATER:
        return getattr(import_module(_LOADED_LATER[name]), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
