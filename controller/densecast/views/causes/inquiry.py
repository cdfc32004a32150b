"""Gathers what bears on one question: requests, memberships, sources and drops."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable
from heapq import nsmallest

from densecast.engine.notices import Drop
from densecast.engine.view import View
from densecast.ledger.channel import Channel
from densecast.ledger.request import Request
from densecast.network.links import Port
from densecast.views import words
from densecast.views.causes import absence, drops, orders, protection
from densecast.views.causes.facts import facts_of
from densecast.views.causes.obstacles import at_source
from densecast.views.causes.phrasing import phrase
from densecast.views.controller import Json
from densecast.views.listings import Selection, find_members, find_requests, worst_first
from densecast.views.question import Question, Topic
from densecast.views.words import MOST_GROUPS, TimeOfDay, left_out

MOST_UNSERVED = 3
"""Of a channel's or a place's viewers who have no stream, this many are explained."""

MOST_DROPS = 3
"""Of the drops that bear on a question, this many are told for each reason: the latest."""


class Inquiry:
    """Answers one question. Afterwards `switches` has those that the answer depends on.

    It `may_be_anywhere` if a host or a source has not been heard, or no path joins the two.
    """

    def __init__(self, view: View, clock: TimeOfDay, stages: bool = False) -> None:
        self.switches: set[int] = set()
        self.may_be_anywhere = False
        self._view = view
        self._clock = clock
        self._stages = stages
        self._recent = [each for each in view.recent_drops() if not drops.is_cured(view, each[1])]
        self._text: list[str] = []
        self._requests: list[Json] = []
        self._drops: dict[Drop, float] = {}

    def ask(self, question: Question) -> Json:
        host, topics, vlan = question.host, question.topics, question.vlan
        if host:
            self._blocks(host, [topic.group for topic in topics])
        for topic in [t if vlan is None else t._replace(vlan=vlan) for t in topics[:MOST_GROUPS]]:
            if self._view.is_flooded(topic.group):
                cause = "is listed under discovery: every host gets it, and it is never a request."
                self._text.append(f"{topic.group} {cause}")
            elif host:
                self._viewer(host, topic)
            else:
                self._group(topic)
        self._text += left_out(len(topics) - MOST_GROUPS, "group")
        if question.switch is not None:
            self._place(question.switch, question.port)
        elif host and not topics:
            self._host(host, vlan)
        elif not topics:
            view = self._view
            self._text += orders.of_drains(view, self._clock, sorted(view.drained))
            self._text += orders.of_blocks(view, self._clock, list(view.blocks.values()))
            self._tell_drops(lambda drop: True)
        return {**self.findings(), "host": host, "group": topics[0].group if topics else None}

    def findings(self) -> Json:
        """What has been gathered so far."""
        return {
            "host": None,
            "group": None,
            "requests": self._requests,
            "drops": [
                drops.as_json(self._view, self._clock, time, drop)
                for drop, time in self._drops.items()
            ],
            "text": self._text,
        }

    def _viewer(self, host: str, topic: Topic) -> None:
        """Explain one host and one group."""
        view, selection = self._view, Selection(host=host, **topic._asdict())
        if requests := find_requests(view, selection):
            for request in sorted(requests, key=worst_first):
                self._request(request)
            joined = max(request.arrived for request in requests)
            self._tell_drops(lambda d: d.host == host and d.reason in drops.OF_PLACE, after=joined)
        elif members := find_members(view, selection._replace(source=None)):
            self._text.append(absence.unrequested(view, self._clock, members[0], topic.source))
        else:
            self._stranger(host, topic.group, topic.vlan)
            return
        self._tell_source_drops(topic)

    def _host(self, host: str, vlan: int | None) -> None:
        """Explain all that one host has joined and all that it sends, with what is wrong first."""
        view = self._view
        joined = find_members(view, Selection(host=host, vlan=vlan))
        topics = list(dict.fromkeys(Topic(each.group, vlan=each.vlan) for each in joined))
        sent = Selection(source=host, vlan=vlan).channels(list(view.ledger.channels))
        if not (topics or sent):
            self._stranger(host, None, vlan)
            return
        fares: dict[Topic, tuple[int, int]] = {}
        for request in sorted(find_requests(view, Selection(host=host)), key=worst_first):
            is_served = request.status == "admitted" and request.channel not in view.silent_sources
            topic = Topic(request.channel.group, vlan=request.channel.vlan)
            fares.setdefault(topic, (2 * is_served, len(fares)))
        topics.sort(key=lambda topic: fares.get(topic, (1, 0)))  # One with no request goes between.
        for topic in topics[:MOST_GROUPS]:
            self._viewer(host, topic)
        for id in sent[:MOST_GROUPS]:
            self._channel(view.ledger.channels[id])
        self._text += left_out(len(topics[MOST_GROUPS:]) + len(sent[MOST_GROUPS:]), "group")
        told = {None, *[topic.group for topic in topics], *[id.group for id in sent]}
        self._tell_drops(lambda drop: drop.host == host and drop.group not in told)

    def _blocks(self, host: str | None, groups: list[str]) -> None:
        """Tell the blocks on a host, or else on the members of one group, that cover any group."""
        view, selection = self._view, Selection(host=host, group=None if host else groups[0])
        members = find_members(view, selection) if view.blocks else []
        found = [view.block_on(each.group, each.vlan, each.receiver) for each in members]
        blocks = {block.host: block for block in (*found, view.blocks.get(host or "")) if block}
        covering = [b for b in blocks.values() if not groups or any(map(b.covers, groups))]
        self._text += orders.of_blocks(view, self._clock, covering)

    def _place(self, switch: int, number: int | None) -> None:
        """Explain the viewers at a switch or a port who have no stream, and the drops there."""

        def is_there(port: Port | None) -> bool:
            return port is not None and port.switch == switch and number in (None, port.number)

        self._unserved(r for r in self._view.ledger.requests() if is_there(r.receiver.port))
        self._tell_drops(lambda drop: is_there(drop.port))

    def _stranger(self, host: str, group: str | None, vlan: int | None) -> None:
        """Explain why a host is no member: by its own drops, or else by others at its port."""
        view = self._view
        known = view.hosts_using(host, vlan)
        addresses = {host, *[address for each in known for address in each.addresses]}
        ports = {each.port for each in known}
        self.switches.update(port.switch for port in ports)

        def is_its_own(drop: Drop) -> bool:
            if drop.reason in drops.OF_PLACE and drop.port in ports:
                return False  # It has been let in at that port since.
            is_of_group = (
                not group or drop.group in (None, group) or drops.kind(drop) == drops.FRAME
            )
            return drop.host in addresses and is_of_group

        def may_be_its_own(drop: Drop) -> bool:
            return drops.may_be_a_report(drop) and (not known or drop.port in ports)

        if any(is_its_own(drop) for _, drop in self._recent):
            self._text.append(absence.turned_away(view, host, group, vlan))
            self._tell_drops(is_its_own)
        else:
            self.may_be_anywhere |= not known
            self._text += absence.not_joined(view, host, group, vlan)
            self._tell_drops(may_be_its_own)

    def _group(self, topic: Topic) -> None:
        """Explain a group's sources, and those of its viewers who have no stream."""
        view, selection = self._view, Selection(**topic._asdict())
        ids = selection.channels(list(view.ledger.channels))
        for id in ids[:MOST_GROUPS]:
            self._channel(view.ledger.channels[id])
        self._text += left_out(len(ids) - MOST_GROUPS, "source")
        if not ids:
            members = words.counted(len(find_members(view, selection)), "member")
            group = words.group_words(view, topic.group, topic.vlan)
            self._text.append(
                f"{group} has {members}, and {absence.no_source(view, self._clock, topic)}."
            )
        self._tell_source_drops(topic)
        self._unserved(find_requests(view, selection))
        self._blocks(None, [topic.group])
        self._tell_drops(lambda drop: drop.group == topic.group and drops.kind(drop) == drops.JOIN)

    def _unserved(self, requests: Iterable[Request]) -> None:
        unserved = [request for request in requests if request.status != "admitted"]
        for request in nsmallest(MOST_UNSERVED, unserved, key=worst_first):
            self._request(request)
        self._text += left_out(len(unserved) - MOST_UNSERVED, "unserved viewer")

    def _channel(self, channel: Channel) -> None:
        view = self._view
        viewers = words.census(Counter(request.status for request in channel.requests.values()))
        self.switches.add(channel.switch)
        self._text += [
            f"{words.channel_words(view, channel.id)} enters at {view.place(channel.port)}, "
            f"with a rate of {words.rate(channel.rate_bps)}. Viewers: {viewers}.",
            *at_source(view, self._clock, channel),
            *[f"It is not protected on {gap}." for gap in protection.gaps(view, channel).values()],
        ]

    def _request(self, request: Request) -> None:
        view, channel = self._view, self._view.ledger.channels[request.channel]
        self._requests.append(facts := facts_of(view, self._clock, request))
        told = set(self._text).intersection(facts["obstacles"])
        sentences = phrase(view, self._clock, request, facts, self._stages)
        self._text += [sentence for sentence in sentences if sentence not in told]
        if request.status == "admitted":
            way = channel.cables_to(request.node)
        else:
            way = view.ledger.network.route(channel.switch, request.switch)
            self.may_be_anywhere |= not way and channel.switch != request.switch
        switches = {channel.switch, request.switch, *[link.head.switch for link in way]}
        self.switches |= switches
        if request.status != "admitted":
            self._tell_drops(lambda drop: drops.switch_of(drop) in switches, after=request.arrived)

    def _tell_source_drops(self, topic: Topic) -> None:
        """Tell of the drops that keep a source out of a group."""
        self._tell_drops(lambda drop: drops.keeps_out(self._view, drop, topic))
        if all(id.group != topic.group for id in self._view.ledger.channels):
            self.may_be_anywhere = True
            self._tell_drops(lambda d: d.group == topic.group and drops.kind(d) == drops.FRAME)

    def _tell_drops(self, concerns: Callable[[Drop], bool], after: float = 0.0) -> None:
        told = Counter(drop.reason for drop in self._drops)
        untold = 0
        for time, drop in self._recent:
            if drop in self._drops or time < after or not concerns(drop):
                continue
            if told[drop.reason] < MOST_DROPS:
                self._drops[drop] = time
                self._text.append(drops.sentence(self._view, self._clock, time, drop))
                told[drop.reason] += 1
            else:
                untold += 1
        self._text += left_out(untold, "earlier drop")
