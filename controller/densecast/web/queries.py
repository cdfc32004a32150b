"""What the API's routes take, in a query string or a JSON body, and how it is checked."""

from __future__ import annotations

import json
from typing import Annotated, Any, Literal, Optional

import msgspec
from flask import Response, abort, request
from pydantic import (
    BaseModel,
    BeforeValidator,
    Field,
    TypeAdapter,
    ValidationError,
)

from densecast.config import Address, Cost, Member, VlanOrUntagged
from densecast.engine.view import View
from densecast.inputs.identifiers import PortNumber
from densecast.inputs.schema import GroupAddress, Model, Revenue, Section, first_problem
from densecast.views.controller import Json
from densecast.views.listings import Selection
from densecast.views.question import AlarmId, Question, read_place, read_question, read_topics

Text = Annotated[str, Field(max_length=500)]
Position = Annotated[int, Field(ge=0, lt=2**62)]
_FLAG = TypeAdapter(bool)


class Page(Section):
    limit: Annotated[int, Field(ge=1, le=1000)] = 100


class ChannelPage(Page):
    offset: Position = 0
    group: Optional[GroupAddress] = None
    source: Optional[Address] = None
    vlan: Optional[VlanOrUntagged] = None

    def selection(self) -> Selection:
        return Selection(**self.model_dump(exclude={"brief"}))


class ChannelQuery(ChannelPage):
    brief: bool = False


class MemberQuery(ChannelPage):
    host: Optional[Address] = None


class RequestQuery(MemberQuery):
    status: Optional[Literal["admitted", "waiting", "refused", "interrupted"]] = None
    order: Literal["newest", "worst"] = "newest"


class SearchQuery(Page):
    q: Text


class ExplainQuery(Section):
    q: Optional[Text] = None
    host: Optional[Address] = None
    group: Optional[Text] = None
    vlan: Optional[VlanOrUntagged] = None
    place: Optional[Text] = None
    alarm: Optional[Text] = None
    subject: Optional[Text] = None
    stages: bool = False

    def question(self, view: View) -> Question:
        """The question that is asked, or an answer of 400 with the cause."""
        forms = (self.q, self.host or self.group, self.place, self.alarm)
        if sum(form is not None for form in forms) > 1:
            abort(400, "q: give only one of q, host and group, place, and alarm")
        if (self.alarm is None) != (self.subject is None):
            abort(400, "alarm: give an alarm's kind here, and its subject as subject")
        try:
            question = self._read(view)
        except ValueError as error:
            abort(400, str(error) if self.group is None else f"group: {error}")
        if self.vlan is not None and (question.alarm or question.switch is not None):
            abort(400, "vlan: this goes with a host or a channel")
        return question._replace(vlan=self.vlan, stages=self.stages)

    def _read(self, view: View) -> Question:
        if self.q is not None:
            return read_question(view, self.q)
        if self.place is not None:
            return read_place(view, self.place)
        if self.alarm is not None and self.subject is not None:
            return Question(alarm=AlarmId(self.alarm, self.subject))
        return Question(self.host, () if self.group is None else read_topics(view, self.group))


class NewRequest(Member):
    revenue: Revenue


class EndOfRequest(Section):
    host: Address
    group: GroupAddress
    vlan: Optional[VlanOrUntagged] = None


class NewCost(BaseModel, extra="forbid"):
    """`switch` is a name or a datapath id. A `cost` of null gives back the configured one."""

    switch: Annotated[str, BeforeValidator(str)]
    port: PortNumber
    cost: Optional[Cost]


def from_query(model: type[Model]) -> Model:
    """Read the current request's query string, or answer 400 with the cause."""
    return _checked(model, request.args.to_dict())


def from_body(model: type[Model]) -> Model:
    """Read the current request's JSON body, or answer 400 with the cause."""
    try:
        body = json.loads(request.get_data())
    except (ValueError, RecursionError) as error:
        abort(400, f"the body is not JSON: {error}")
    return _checked(model, body)


def flag(name: str) -> bool:
    """Read one true-or-false parameter, on a route that takes no other."""
    try:
        return _FLAG.validate_python(request.args.get(name, False))
    except ValidationError:
        abort(400, f"{name}: write true or false")


def encoded(body: Json) -> Response:
    """Encode an answer that may be large, or hold parts that are encoded already."""
    return Response(msgspec.json.encode(body), content_type="application/json")


def _checked(model: type[Model], values: Any) -> Model:
    try:
        return model.model_validate(values)
    except ValidationError as error:
        location, cause = first_problem(error)
        abort(400, f"{location[0]}: {cause}" if location else cause)
