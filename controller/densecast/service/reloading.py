"""Which keys of a changed configuration a running controller can take."""

from __future__ import annotations

from densecast.config import Config

FIXED_AT_START = ("openflow", "http", "state", "admission", "igmp", "mld")


def reloaded(old: Config, new: Config) -> tuple[Config, list[str]]:
    """Return the configuration to go on with, and the changed keys that need a restart."""
    kept = {key: getattr(old, key) for key in FIXED_AT_START}
    needs_restart = [key for key in kept if getattr(new, key) != kept[key]]
    if new.links.pricing != old.links.pricing:
        needs_restart.append("links.pricing")
    links = new.links.model_copy(update={"pricing": old.links.pricing})
    return new.model_copy(update={**kept, "links": links}), needs_restart
