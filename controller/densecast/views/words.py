"""How channels, links, rates and times are named in every sentence."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterable, Mapping
from decimal import Decimal
from typing import TYPE_CHECKING, Any, NamedTuple

from densecast.igmp.addresses import family
from densecast.inputs.units import format_rate
from densecast.ledger.events import ChannelId
from densecast.network.links import Port, is_host_node

if TYPE_CHECKING:  # The commands use these words too, and need not load the engine.
    from densecast.engine.view import View

MOST_LISTED = 8
MOST_GROUPS = 20
DAY_SECONDS = 86_400
_UNITS = (("days", DAY_SECONDS), ("h", 3600), ("min", 60))


class TimeOfDay(NamedTuple):
    """Shows the engine's times, which differ from the time of day once the machine's is set."""

    now: float
    time_of_day: Callable[[float], float] = float

    def moment(self, then: float) -> str:
        return moment(self.time_of_day(then), self.now - then)


def group_name(view: View, group: str, vlan: int = 0) -> str | None:
    """The `channels.name` of a group: that of its first source, or else the one for any source."""
    anyone = ChannelId("0.0.0.0" if family(group) == 4 else "::", group, vlan)
    return view.tariff(next(iter(view.channels_of(group, vlan)), anyone)).name


def group_words(view: View, group: str, vlan: int | None = None) -> str:
    """A group with its name and VLAN, as in "News (239.1.1.1) on VLAN 10"."""
    return _named(group, group_name(view, group, vlan or 0)) + on_vlan(vlan)


def channel_words(view: View, channel: ChannelId) -> str:
    """A channel with its name, as in "News (239.1.1.1) from 10.0.0.1"."""
    return stream_words(channel, view.tariff(channel).name)


def stream_words(channel: ChannelId, name: str | None = None) -> str:
    return f"{_named(channel.group, name)} from {channel.address}{on_vlan(channel.vlan)}"


def identity_words(entry: Mapping[str, Any]) -> str:
    """The same for a channel as the API gives it."""
    return stream_words(ChannelId(entry["source"], entry["group"], entry["vlan"]), entry["name"])


def on_vlan(vlan: int | None) -> str:
    return f" on VLAN {vlan}" if vlan else ""


def link_words(tail: Port, head: Port, name: Callable[[int], str]) -> str:
    """One direction of a link. One that faces hosts is named by its port."""
    if is_host_node(head.switch):
        return f"the host link out of {name(head.switch)}"
    if is_host_node(tail.switch):
        return f"the host link into {name(tail.switch)}"
    return f"the link from {name(tail.switch)} to {name(head.switch)}"


def cable_words(view: View, ends: tuple[Port, Port]) -> str:
    """Both directions of a link, by its ports."""
    return f"the link between {view.place(ends[0])} and {view.place(ends[1])}"


def rate(bps: float) -> str:
    """A rate to three digits.

    >>> rate(1_234_567), rate(0)
    ('1.23Mbit', '0')
    """
    return format_rate(float(f"{bps:.3g}")) if bps else "0"


def amount(money: float, digits: int = 3) -> str:
    """Money, with all its whole digits and no exponent. Under a billionth counts as nothing.

    >>> amount(2035.9), amount(0.12345), amount(1.2e-5), amount(1.73e-155), amount(12.25, digits=6)
    ('2,036', '0.123', '0.000012', '0', '12.25')
    """
    if abs(money) >= 10**digits:
        return f"{money:,.0f}"
    return f"{Decimal(f'{round(money, 9):.{digits}g}'):,f}"


def per(view: View) -> str:
    """What follows an amount of revenue or a price, to give its unit."""
    return " an hour" if view.ledger.rules.hourly else ""


def milliseconds(seconds: float) -> str:
    return f"{float(f'{1000 * seconds:.3g}'):g} ms"


def moment(then: float, age: float) -> str:
    """A past time by the local clock and by its age, as in "18:41:02 (12 s ago)"."""
    form = "%H:%M:%S" if age < DAY_SECONDS else "%Y-%m-%d %H:%M:%S"
    return f"{time.strftime(form, time.localtime(then))} ({duration(age)} ago)"


def duration(seconds: float) -> str:
    """A length of time, in the largest unit of which it has two.

    >>> duration(95.2), duration(600)
    ('95 s', '10 min')
    """
    unit, size = next((entry for entry in _UNITS if seconds >= 2 * entry[1]), ("s", 1))
    return f"{max(0.0, seconds) / size:.0f} {unit}"


def counted(number: int, noun: str) -> str:
    """A number with its noun.

    >>> counted(1, "viewer"), counted(2, "viewer")
    ('1 viewer', '2 viewers')
    """
    return f"{number} {noun}{'s' * (number != 1)}"


def listed(items: Iterable[object], between: str = ", ") -> str:
    """The first few items, and how many more there are.

    >>> listed(range(10))
    '0, 1, 2, 3, 4, 5, 6, 7 and 2 more'
    """
    words = list(map(str, items))
    rest = len(words) - MOST_LISTED
    return between.join(words[:MOST_LISTED]) + (f" and {rest} more" if rest > 0 else "")


def left_out(number: int, noun: str, indent: str = "") -> list[str]:
    """The line that ends a list which was cut short, or none if it was not.

    >>> left_out(2, "channel"), left_out(0, "channel")
    (['Not shown: 2 more channels.'], [])
    """
    return [f"{indent}Not shown: {counted(number, f'more {noun}')}."] if number > 0 else []


def census(counts: Mapping[Any, int]) -> str:
    """How many requests have each status, as in "2 admitted, 1 waiting"."""
    return ", ".join(f"{count} {status}" for status, count in sorted(counts.items())) or "none"


def capitalised(text: str) -> str:
    """Start a sentence with a phrase that begins with a word, not with a name."""
    return text[0].upper() + text[1:]


def _named(group: str, name: str | None) -> str:
    return f"{name} ({group})" if name else group
