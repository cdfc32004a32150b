"""Answers `explain`: why a host has or lacks a stream, how a channel fares, or what is wrong."""

from __future__ import annotations

from densecast.engine.view import View
from densecast.views.alarms import Alarm, alarms
from densecast.views.causes.inquiry import Inquiry
from densecast.views.controller import Controller, Json
from densecast.views.question import Question, Topic
from densecast.views.words import MOST_LISTED, TimeOfDay

_OUT_OF_REACH = ("switch_away", "switch_contested", "switch_unusable")
_OF_SWITCHES = (*_OUT_OF_REACH, "switch_degraded", "foreign_flows")


def answer(controller: Controller, question: Question) -> Json:
    """Give the facts that bear on a question and, under `text`, the same as sentences."""
    view, wrong = controller.view, alarms(controller)
    inquiry = Inquiry(view, controller.clock)
    found = inquiry.ask(question)
    if not (question.host or question.topics):
        text = [*(_told(controller, wrong) or ["There are no alarms."]), *found["text"]]
    elif blind := [alarm for alarm in wrong if alarm.kind in ("no_switch", "not_serving")]:
        unheard = ["Until that is mended, the controller hears no host and no source."]
        text = [*_told(controller, blind), *(found["text"] if found["requests"] else unheard)]
    else:
        near = [alarm for alarm in wrong if _bears_on(alarm, question, inquiry)]
        text = [*found["text"], *_told(controller, near[:MOST_LISTED])]
    if controller.role == "standby":
        text.insert(0, f"This is a standby, so its facts may be late: {controller.who_leads}.")
    return {**found, "text": text}


def explain(view: View, host: str, group: str, vlan: int | None = None) -> Json:
    """Answer for one host and one group from the engine alone, without the alarms."""
    return Inquiry(view, TimeOfDay(view.now)).ask(Question(host, (Topic(group),), vlan))


def _bears_on(alarm: Alarm, question: Question, inquiry: Inquiry) -> bool:
    """Whether an alarm adds to an answer, which itself tells of links, sources and viewers."""
    if alarm.kind == "member_unplaced":
        return alarm.subject == question.host
    if inquiry.may_be_anywhere and alarm.kind in _OUT_OF_REACH:
        return True
    return alarm.kind in _OF_SWITCHES and not inquiry.switches.isdisjoint(alarm.switches)


def _told(controller: Controller, wrong: list[Alarm]) -> list[str]:
    return [f"Since {controller.clock.moment(alarm.since)}: {alarm.text}" for alarm in wrong]
