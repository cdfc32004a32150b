"""Parses numbers, rates, times and addresses as people write them, or raises ValueError."""

from __future__ import annotations

import math
import re
from ipaddress import IPv4Address, IPv6Address, ip_address
from typing import NamedTuple

from densecast.inputs.errors import quoted

_PREFIXES = {"": 1, "k": 10**3, "m": 10**6, "g": 10**9, "t": 10**12}
_SECONDS = {"": 1, "s": 1, "sec": 1, "second": 1, "ms": 1e-3}
_SECONDS |= {"msec": 1e-3, "milli": 1e-3, "millisecond": 1e-3, "us": 1e-6, "µs": 1e-6, "ns": 1e-9}
_SECONDS |= {"min": 60, "minute": 60, "h": 3600, "hr": 3600, "hour": 3600}
_KILOMETRES = {"": 1, "km": 1, "kilometre": 1, "kilometer": 1, "m": 1e-3, "metre": 1e-3}
_KILOMETRES |= {"meter": 1e-3, "mi": 1.609344, "mile": 1.609344}
_WITH_UNIT = re.compile(r"(.*[\d.])\s*([a-zA-Zµ/]*)")
_SPACED = re.compile(r"(?<=\d)[\s'’](?=\d{3}(?!\d))")  # noqa: RUF001
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ".,"}


def number(value: object, decimal_mark: str | None = None) -> float:
    """A finite number. `decimal_mark` is what the rest of the file uses, if that is known.

    >>> number("0,5"), number("1.234,5"), number("1,234", decimal_mark=",")
    (0.5, 1234.5, 1.234)
    """
    text = _SPACED.sub("", str(value).strip()).replace("−", "-")
    if "," in text and "." in text:
        grouping, decimal = sorted(",.", key=text.rindex)
        whole, _, fraction = text.rpartition(decimal)
        if _GROUPED[grouping].fullmatch(whole):
            text = f"{whole.replace(grouping, '')}.{fraction}"
    else:
        mark = "," if "," in text else "."
        if _GROUPED[mark].fullmatch(text) and mark != (decimal_mark or "."):
            if text.count(mark) == 1:
                plain, decimal = text.replace(mark, ""), text.replace(mark, decimal_mark or ".")
                raise ValueError(f"{quoted(value)} is ambiguous; write {plain} or {decimal}")
            text = text.replace(mark, "")
    try:
        result = float(text.replace(",", "."))
    except ValueError:
        raise ValueError(f"{quoted(value)} is not a number") from None
    if not math.isfinite(result):
        raise ValueError(f"{quoted(value)} is not a finite number")
    return result


def rate_bps(value: object, decimal_mark: str | None = None) -> int:
    """Bits a second, with decimal prefixes.

    >>> rate_bps("1Mbit"), rate_bps("2.5 Gbps"), rate_bps("500k")
    (1000000, 2500000000, 500000)
    """
    amount, unit = _split(value, "a rate such as 10Mbit")
    size = number(amount, decimal_mark)
    if not unit:
        raise ValueError(f"{quoted(value)} has no unit; write {amount}Mbit")
    if re.fullmatch(r"[kKMGT]?B(ps|/s)?|.?[bB]ytes?(/s)?", unit):
        raise ValueError(f"{quoted(value)} may mean bytes; write bits, as in 10Mbit")
    match = re.fullmatch(r"([kmgt]?)(?:(?:bits?|b)(?:/s|/sec|ps)?|(?<=g)b?e)?", unit.lower())
    if not match:
        raise ValueError(f"{quoted(value)} has an unknown unit; use bit, kbit, Mbit or Gbit")
    rate = size * _PREFIXES[match[1]]
    if not 1 <= rate <= 1e15:
        raise ValueError(f"{quoted(value)} must lie between 1bit and 1000Tbit")
    return round(rate)


def rate_unit(text: str) -> str:
    """Check that the text is a unit of rate, such as Mbit."""
    rate_bps(f"1 {text}")
    return text


def kilometres(value: object, decimal_mark: str | None = None) -> float:
    """A length. One with no unit is in kilometres.

    >>> kilometres("120"), kilometres("500 m")
    (120.0, 0.5)
    """
    amount, unit = _split(value, "a length such as 120km")
    factor = _KILOMETRES.get(unit.lower().removesuffix("s") or unit)
    if factor is None:
        raise ValueError(f"{quoted(value)} has an unknown unit; use m, km or mi")
    return number(amount, decimal_mark) * factor


def seconds(value: object, decimal_mark: str | None = None) -> float:
    """A time of 0 or more.

    >>> seconds("90"), seconds("1.5 min"), seconds("0:01:30")
    (90.0, 90.0, 90.0)
    """
    if clock := re.fullmatch(r"(\d{1,6}):([0-5]\d):([0-5]\d(?:[.,]\d+)?)", str(value).strip()):
        return int(clock[1]) * 3600 + int(clock[2]) * 60 + number(clock[3])
    amount, unit = _split(value, "a time in seconds")
    factor = _SECONDS.get(unit.lower()) or _SECONDS.get(unit.lower().removesuffix("s"))
    if factor is None:
        raise ValueError(f"{quoted(value)} has an unknown unit; use ms, s, min or h")
    result = number(amount, decimal_mark) * factor
    if not 0 <= result <= 1e12:
        raise ValueError(f"{quoted(value)} must lie between 0 and 1e12 seconds")
    return result


def host_address(value: object) -> str:
    """The canonical spelling of an IPv4 or IPv6 address.

    >>> host_address("[FE80:0::0001%eth0]"), host_address("::ffff:10.0.0.1")
    ('fe80::1', '10.0.0.1')
    """
    address = _address(value, "an address such as 10.0.0.2 or 2001:db8::2")
    return str(getattr(address, "ipv4_mapped", None) or address)


def _address(value: object, expected: str) -> IPv4Address | IPv6Address:
    text = str(value).strip()
    if text.startswith("[") and text.endswith("]"):
        text = text[1:-1]
    try:
        return ip_address(text.partition("%")[0] if ":" in text else text)
    except ValueError:
        raise ValueError(f"{quoted(value)} is not {expected}") from None


def group_address(value: object) -> str:
    """The canonical spelling of a multicast group, IPv4 or IPv6, that can be requested.

    >>> group_address("FF05:0:0:0:0:0:0:0001"), group_address("[ff3e::8000:1]")
    ('ff05::1', 'ff3e::8000:1')
    """
    address = _address(value, "a group address such as 239.1.0.1 or ff05::1")
    if not address.is_multicast or (address.version == 6 and address.packed[0] != 0xFF):
        raise ValueError(f"{address} is not a multicast address (224.0.0.0/4 or ff00::/8)")
    if address.version == 4 and int(address) >> 8 == 0xE00000:
        raise ValueError(f"{address} is in 224.0.0.0/24, which every host gets without asking")
    if address.version == 6 and address.packed[1] & 0xF <= 2:
        raise ValueError(f"{address} has link scope or less, so it is never requested")
    return str(address)


class Endpoint(NamedTuple):
    """An address to listen on."""

    host: str
    port: int

    @classmethod
    def parse(cls, value: object) -> Endpoint:
        host, _, port = str(value).strip().rpartition(":")
        try:
            address = ip_address("127.0.0.1" if host == "localhost" else host.strip("[]"))
            if not 0 < int(port) < 65536:
                raise ValueError
        except ValueError:
            raise ValueError(f"{quoted(value)} is not ADDRESS:PORT, as in 127.0.0.1:6653") from None
        return cls(str(address), int(port))

    @property
    def is_loopback(self) -> bool:
        return ip_address(self.host).is_loopback

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


def format_rate(bps: float) -> str:
    """Write a rate in the form that `rate_bps` reads.

    >>> format_rate(2_500_000)
    '2.5Mbit'
    """
    for prefix, size in (("G", 10**9), ("M", 10**6), ("k", 10**3)):
        if bps >= size:
            return f"{bps / size:.12g}{prefix}bit"
    return f"{bps:.12g}bit"


def format_delay(delay: float) -> str:
    """Write seconds as milliseconds, in the form that `seconds` reads.

    >>> format_delay(0.0125)
    '12.5ms'
    """
    return f"{1000 * delay:.9g}ms"


def _split(value: object, expected: str) -> tuple[str, str]:
    match = _WITH_UNIT.fullmatch(str(value).strip()[:200])
    if not match:
        raise ValueError(f"{quoted(value)} is not {expected}")
    return match[1], match[2]
