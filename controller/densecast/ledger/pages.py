"""Cuts a channel's trees into pages, so that a join saves the last page and not the whole tree."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from itertools import accumulate, chain, zip_longest
from typing import Any, NamedTuple, Optional

from densecast.admission.graph import Edge
from densecast.ledger.channel import Channel
from densecast.ledger.events import ChannelId
from densecast.network.links import Port

PAGE_LENGTH = 32

Trees = list[Optional[list[tuple[int, int, float, Port]]]]
Staked = list[Optional[list[int]]]


class TreePage(NamedTuple):
    """One stretch of each stage's edges, and of the nodes at which each stage holds revenue.

    There are η `trees`, of which the last is real. In both lists, None repeats the entry before:
    stages are alike wherever room is not scarce. Page 0 is saved within the channel's own record.
    """

    channel: ChannelId
    number: int
    trees: Trees
    staked: Staked


class Pages:
    """Each channel's pages, as they were last saved."""

    def __init__(self) -> None:
        self.saved: dict[ChannelId, list[TreePage]] = {}

    def update(self, id: ChannelId, channel: Channel | None) -> list[int]:
        """Take a channel's present pages. Returns the numbers of those that differ or are gone."""
        before = self.saved.pop(id, [])
        if channel:
            self.saved[id] = list(_pages_of(channel))
        pairs = zip_longest(before, self.saved.get(id, ()))
        return [number for number, (old, new) in enumerate(pairs) if old != new]


def joined(pages: list[TreePage]) -> tuple[list[list[Edge]], list[list[Any]]]:
    """The whole trees and lists of nodes that a channel's pages hold."""
    if [page.number for page in pages] != list(range(len(pages))):
        raise ValueError("a page of a tree is missing")
    trees = [list(map(Edge._make, tree)) for tree in _whole(page.trees for page in pages)]
    return trees, _whole(page.staked for page in pages)


def _pages_of(channel: Channel) -> Iterator[TreePage]:
    trees = [*channel.judge.earlier_trees(), list(channel.tree)]
    staked = channel.judge.staked_nodes()
    longest = max(1, *map(len, trees), *map(len, staked))
    for number, start in enumerate(range(0, longest, PAGE_LENGTH)):
        yield TreePage(channel.id, number, _stretch(trees, start), _stretch(staked, start))


def _stretch(lists: list[list[Any]], start: int) -> list[Any]:
    parts = [each[start : start + PAGE_LENGTH] for each in lists]
    return [None if part == before else part for before, part in zip([None, *parts], parts)]


def _whole(stretches: Iterable[list[Any]]) -> list[list[Any]]:
    filled: list[Iterable[Any]] = [
        accumulate(parts, lambda before, part: before if part is None else part)
        for parts in stretches
    ]
    return [list(chain(*parts)) for parts in zip(*filled)]
