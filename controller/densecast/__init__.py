"""Multicast admission by Singh's online maximal dense tree cascade."""

from densecast.admission.cascade import Cascade
from densecast.admission.policy import BranchPolicy, Outcome, Policy
from densecast.admission.resurrection import GreedyResurrection

__version__ = "0.1.0"
__all__ = ["BranchPolicy", "Cascade", "GreedyResurrection", "Outcome", "Policy"]
