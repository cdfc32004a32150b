"""The former home of two functions, kept until their callers have moved."""

from densecast.ledger.propose.admit import describe
from densecast.network.prices import finite

__all__ = ["describe", "finite"]
