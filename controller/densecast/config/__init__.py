"""The configuration file: every key, its default, and its checks."""

from densecast.config.file import load_config
from densecast.config.sections import (
    Admission,
    Http,
    Igmp,
    Limits,
    Links,
    Member,
    Mld,
    OpenFlow,
    Subscriber,
    Switch,
    Tariff,
    Tls,
    Vlan,
)
from densecast.config.values import (
    Address,
    Cost,
    DensitySetting,
    Pricing,
    Share,
    VlanOrUntagged,
    prices_by_scarcity,
)
from densecast.config.whole import Config

__all__ = [
    "Address",
    "Admission",
    "Config",
    "Cost",
    "DensitySetting",
    "Http",
    "Igmp",
    "Limits",
    "Links",
    "Member",
    "Mld",
    "OpenFlow",
    "Pricing",
    "Share",
    "Subscriber",
    "Switch",
    "Tariff",
    "Tls",
    "Vlan",
    "VlanOrUntagged",
    "load_config",
    "prices_by_scarcity",
]
