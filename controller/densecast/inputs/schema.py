"""Checks values against a pydantic model, with errors in a user's words."""

from __future__ import annotations

from typing import Annotated, Any, TypeVar

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    ValidationError,
    model_validator,
)

from densecast.inputs import units
from densecast.inputs.document import Document, Location
from densecast.inputs.errors import quoted, suggestion

Number = Annotated[float, BeforeValidator(lambda value: units.number(value))]
Revenue = Annotated[Number, Field(ge=0, le=1e15)]
Seconds = Annotated[float, BeforeValidator(lambda value: units.seconds(value))]
Interval = Annotated[Seconds, Field(gt=0)]
Count = Annotated[int, Field(ge=1, le=10**9)]
GroupAddress = Annotated[str, BeforeValidator(units.group_address)]
Rate = Annotated[
    int, BeforeValidator(lambda value: units.rate_bps(value)), PlainSerializer(units.format_rate)
]
Lowercase = BeforeValidator(lambda value: value.lower() if isinstance(value, str) else value)
OneOrMany = BeforeValidator(lambda value: [value] if isinstance(value, str) else value)


class BadKey(ValueError):
    """Raised by a check across keys, to blame one of them."""

    def __init__(self, cause: str, *location: Any) -> None:
        super().__init__(cause)
        self.location = location


class RepeatedEntry(BadKey):
    """Raised for an entry of the list `key` that repeats an earlier one, at the index `first`."""

    def __init__(self, key: str, index: int, first: int) -> None:
        super().__init__(f"repeats {key}[{first}]; keep one", key, index)
        self.first = first


class Section(BaseModel):
    """A mapping with known keys. A key whose value is null counts as absent."""

    model_config = ConfigDict(frozen=True, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        known = [field.alias or name for name, field in cls.model_fields.items()]
        for key in data:
            if key not in known:
                raise BadKey(f"unknown key{suggestion(key, known, cutoff=0)}", key)
        return {key: value for key, value in data.items() if value is not None}


Model = TypeVar("Model", bound=BaseModel)


def validate(model: type[Model], document: Document) -> Model:
    """Check a document. A key that is left blank counts as absent."""
    try:
        return model.model_validate(document.content, context={"folder": document.path.parent})
    except ValidationError as error:
        location, cause = first_problem(error)
        if isinstance(raised := error.errors()[0].get("ctx", {}).get("error"), RepeatedEntry):
            first = document.place((*location[:-1], raised.first))  # It may be in another file.
            cause = f"repeats the entry at {first}; keep one"
        raise document.error(location, cause) from error


def first_problem(error: ValidationError) -> tuple[Location, str]:
    """Where validation failed, and why."""
    problem = error.errors()[0]
    raised = problem.get("ctx", {}).get("error")
    if isinstance(raised, ValueError):
        return (*problem["loc"], *getattr(raised, "location", ())), str(raised)
    if problem["type"] == "missing":
        return problem["loc"], "is required"
    expected = {"model_type": "should be keys with values", "list_type": "should be a list"}
    message = expected.get(problem["type"], problem["msg"].removeprefix("Input "))
    return problem["loc"], f"{quoted(problem['input'])} {message}"
