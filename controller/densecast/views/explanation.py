"""Answers `explain`: how a host, a channel, a switch or a link fares, or what is wrong."""

from __future__ import annotations

from collections.abc import Iterator

from densecast.engine.view import View
from densecast.network.links import Port
from densecast.views import advice
from densecast.views.alarms import Alarm, alarms
from densecast.views.causes import orders, places
from densecast.views.causes.inquiry import Inquiry
from densecast.views.controller import Controller, Json
from densecast.views.question import AlarmId, Question, Topic
from densecast.views.words import MOST_LISTED, TimeOfDay, left_out

_OUT_OF_REACH = ("switch_away", "switch_contested", "switch_unusable")
_OF_SWITCHES = (*_OUT_OF_REACH, "switch_degraded", "foreign_flows")
_NOWHERE: Json = {"switch": None, "port": None, "channels": [], "links": []}


def answer(controller: Controller, question: Question) -> Json:
    """Give the facts that bear on a question and, under `text`, the same as sentences."""
    inquiry = Inquiry(controller.view, controller.clock, question.stages)
    if question.alarm:
        found = _of_alarm(controller, question.alarm, inquiry)
    elif question.switch is not None:
        found = _of_place(controller, question.switch, question.port, inquiry)
    else:
        found = _of_viewers(controller, question, inquiry)
    if controller.role == "standby":
        late = f"This is a standby, so its facts may be late: {controller.who_leads}."
        found["text"].insert(0, late)
    return {**_NOWHERE, **found}


def explain(view: View, host: str, group: str, vlan: int | None = None) -> Json:
    """Answer for one host and one group from the engine alone, without the alarms."""
    return Inquiry(view, TimeOfDay(view.now)).ask(Question(host, (Topic(group),), vlan))


def _of_viewers(controller: Controller, question: Question, inquiry: Inquiry) -> Json:
    """Answer for a host or a channel, or with neither say all that is wrong."""
    found, wrong = inquiry.ask(question), alarms(controller)
    if not (question.host or question.topics):
        text = [*(list(_advised(controller, wrong)) or ["There are no alarms."]), *found["text"]]
    elif blind := [alarm for alarm in wrong if alarm.kind in ("no_switch", "not_serving")]:
        text = [*_advised(controller, blind), *(found["text"] if found["requests"] else ())]
    else:
        near = [alarm for alarm in wrong if _bears_on(alarm, question, inquiry)]
        text = [*found["text"], *[_told(controller, alarm) for alarm in near[:MOST_LISTED]]]
        text += left_out(len(near) - MOST_LISTED, "alarm")
    return {**found, "text": text}


def _of_place(controller: Controller, switch: int, number: int | None, inquiry: Inquiry) -> Json:
    """Answer for a switch or one of its ports: its alarms, its load, and its unserved viewers."""
    view = controller.view
    near = [alarm for alarm in alarms(controller) if switch in alarm.switches]
    if number is None:
        place = places.of_switch(controller, switch)
        ports = [Port(switch, each) for each in (0, *view.switches.get(switch, ()))]
    else:
        place = places.of_port(controller, Port(switch, number))
        near = [alarm for alarm in near if _is_at(view, alarm, Port(switch, number))]
        ports = _cable_at(view, Port(switch, number))
    found = inquiry.ask(Question(switch=switch, port=number))
    drains = list(orders.of_drains(view, controller.clock, orders.drains_at(view, ports)))
    rest = [line for line in found["text"] if line not in drains]
    text = [*_advised(controller, near), *drains, *place["text"], *rest]
    return {**found, **place, "switch": view.name(switch), "port": number, "text": text}


def _of_alarm(controller: Controller, id: AlarmId, inquiry: Inquiry) -> Json:
    """Answer for one alarm, and then for its channel if it has one."""
    view = controller.view
    same = [alarm for alarm in alarms(controller) if (alarm.kind, alarm.subject) == id]
    if not same:
        return {**inquiry.findings(), "text": [f"There is no such alarm now: {id}."]}
    alarm, found = same[0], inquiry.findings()
    if channel := alarm.channel:
        found = inquiry.ask(Question(topics=(Topic(channel.group, channel.address, channel.vlan),)))
    elif alarm.kind == "link_down":
        port, _ = advice.cable_of(view, alarm)
        found |= {"switch": view.name(port.switch), "port": port.number}
    elif alarm.switches:
        found["switch"] = view.name(alarm.switches[0])
    return {**found, "text": [*_advised(controller, same), *found["text"]]}


def _bears_on(alarm: Alarm, question: Question, inquiry: Inquiry) -> bool:
    """Whether an alarm adds to an answer, which itself tells of links, sources and viewers."""
    if alarm.kind == "member_unplaced":
        return alarm.subject == question.host
    if inquiry.may_be_anywhere and alarm.kind in _OUT_OF_REACH:
        return True
    return alarm.kind in _OF_SWITCHES and not inquiry.switches.isdisjoint(alarm.switches)


def _cable_at(view: View, port: Port) -> list[Port]:
    """A port, and the far end of its cable if it has one, whether or not that works."""
    link = view.ledger.network.links.get(port)
    failed = [end for cable in view.failed_cables if port in cable for end in cable]
    return list(link.ends) if link else failed or [port]


def _is_at(view: View, alarm: Alarm, port: Port) -> bool:
    """Whether one of a switch's alarms concerns a port."""
    if alarm.kind == "link_down":
        return port in advice.cable_of(view, alarm)
    return alarm.kind in _OUT_OF_REACH or alarm.subject == view.place(port)


def _advised(controller: Controller, wrong: list[Alarm]) -> Iterator[str]:
    """Tell each alarm. The first few get their effects, and the first of each kind its cure."""
    for number, alarm in enumerate(wrong):
        yield _told(controller, alarm)
        is_first = number == 0 or wrong[number - 1].kind != alarm.kind
        if alarm.kind not in advice.ADVICE:
            continue
        if is_first or number < MOST_LISTED:
            yield f"  {' '.join(advice.effects(controller.view, alarm))}"
        if is_first:
            yield f"  {advice.cure(controller.view, alarm)}"


def _told(controller: Controller, alarm: Alarm) -> str:
    return f"Since {controller.clock.moment(alarm.since)}: {alarm.text}"
