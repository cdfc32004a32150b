"""The old home of `views.derived`."""

from densecast.views.derived import LINKS_FROM, WIRING, Derived

__all__ = ["LINKS_FROM", "WIRING", "Derived"]
