"""Generates topologies of a given size. Their switches are s1, s2, and so on."""

from __future__ import annotations

from collections.abc import Callable, Iterator

Pairs = Iterator[tuple[int, int]]


def linear(switches: int) -> Pairs:
    return ((n, n + 1) for n in range(1, switches))


def ring(switches: int) -> Pairs:
    yield from linear(switches)
    if switches > 1:
        yield switches, 1


def tree(depth: int, fanout: int) -> Pairs:
    """`depth` levels of switches, as in Mininet's tree."""
    level, last = [1], 1
    for _ in range(depth - 1):
        parents, level = level, []
        for parent in parents:
            for _ in range(fanout):
                last += 1
                level.append(last)
                yield parent, last


def fattree(k: int) -> Pairs:
    """The core switches first, then each pod's aggregation and edge switches."""
    if k % 2:
        raise ValueError("a fat tree needs an even k")
    half = k // 2
    for pod in range(k):
        first = half * half + pod * k + 1
        for row in range(half):
            for column in range(half):
                yield row * half + column + 1, first + row
                yield first + row, first + half + column


FAMILIES: dict[str, tuple[Callable[..., Pairs], str]] = {
    "linear": (linear, "linear:4"),
    "ring": (ring, "ring:6"),
    "tree": (tree, "tree:2,3"),
    "fattree": (fattree, "fattree:4"),
}
