"""The configuration's JSON Schema, which describes what people write in the file.

Pydantic's own describes the values once they are read, and so would refuse `rate: 2Mbit`.
"""

from __future__ import annotations

from typing import Any

from pydantic.json_schema import GenerateJsonSchema

from densecast.config import Config
from densecast.inputs.schema import Section
from densecast.inputs.units import Endpoint, format_rate

Schema = dict[str, Any]

_BOUNDS = {"ge": "minimum", "gt": "exclusiveMinimum", "le": "maximum", "lt": "exclusiveMaximum"}
_RATE = {"type": "string", "examples": ["2Mbit"]}


def config_schema() -> Schema:
    schema = Config.model_json_schema(schema_generator=_AsWritten)
    return {"$schema": _AsWritten.schema_dialect, **schema, "title": "densecast's configuration"}


class _AsWritten(GenerateJsonSchema):
    def generate_inner(self, schema: Any) -> Schema:
        """Give bounds their names in JSON Schema, which pydantic omits after a validator."""
        described = super().generate_inner(schema)
        return {_BOUNDS.get(key, key): value for key, value in described.items()}

    def model_schema(self, schema: Any) -> Schema:
        """A section refuses unknown keys, and may have nothing under its heading."""
        described = super().model_schema(schema)
        return {**described, "type": ["object", "null"], "additionalProperties": False}

    def list_schema(self, schema: Any) -> Schema:
        return {**super().list_schema(schema), "type": ["array", "null"]}

    def str_schema(self, schema: Any) -> Schema:
        """A name may look like a number."""
        return {**super().str_schema(schema), "type": ["string", "number"]}

    def function_plain_schema(self, schema: Any) -> Schema:
        return {"type": "string"}

    def function_before_schema(self, schema: Any) -> Schema:
        """Add the forms that a validator turns into the field's type."""
        described = super().function_before_schema(schema)
        if _is_rate(schema):
            return dict(_RATE)
        if described.get("type") in ("number", "integer"):  # With a unit, or in hexadecimal.
            return {**described, "type": [described["type"], "string"]}
        if "items" in described:  # One item stands for a list of one.
            return {"anyOf": [described["items"], described]}
        return described

    def default_schema(self, schema: Any) -> Schema:
        default, described = schema.get("default"), self.generate_inner(schema["schema"])
        if default is None or isinstance(default, Section):
            return described
        if isinstance(default, Endpoint):
            return {**described, "default": str(default)}
        if _is_rate(schema["schema"]):
            return {**described, "default": format_rate(default)}
        return {**described, "default": self.encode_default(default)}

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False


def _is_rate(schema: Any) -> bool:
    return schema.get("serialization", {}).get("function") is format_rate
