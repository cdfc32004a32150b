"""Pairs each edge with its reverse, where a file lists the two directions of a link apart."""

from __future__ import annotations

from typing import NamedTuple


class Direction(NamedTuple):
    """What is known of a link one way."""

    capacity_bps: int | None = None
    cost: float | None = None
    delay: float | None = None

    def filled_from(self, other: Direction) -> Direction:
        return Direction._make(b if a is None else a for a, b in zip(self, other))


class Pair(NamedTuple):
    """A link between two nodes. `back` is None while only one direction has been listed."""

    a: str
    b: str
    there: Direction
    back: Direction | None = None
    ports: tuple[int, int] | None = None


def join_directions(listed: list[Pair], arcs: bool) -> tuple[list[Pair], list[str]]:
    """Join each edge with its reverse. Without `arcs`, that is done only if most have one."""
    pairs: list[Pair] = []
    unanswered: dict[tuple[str, str], list[int]] = {}
    for pair in listed:
        if pair.back is not None:
            pairs.append(pair)
        elif waiting := unanswered.get((pair.b, pair.a)):
            speed = pair.there.capacity_bps
            alike = (index for index in waiting[:50] if pairs[index].there.capacity_bps == speed)
            waiting.remove(index := next(alike, waiting[0]))
            there = pairs[index].there.filled_from(pair.there)
            pairs[index] = pairs[index]._replace(there=there, back=pair.there.filled_from(there))
        else:
            unanswered.setdefault((pair.a, pair.b), []).append(len(pairs))
            pairs.append(pair)
    joined = len(listed) - len(pairs)
    if not joined or not (arcs or 4 * joined > len(listed)):
        return listed, []
    warning = f"{joined} of {len(pairs)} links are listed in both directions; each is one link"
    return pairs, [warning] * (joined < len(pairs))
