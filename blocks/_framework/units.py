"""The units of parameters. A dataclass field states its own, as ``field(metadata={"unit": "Ω"})``."""

from dataclasses import fields, is_dataclass


def field_unit(owner: object, name: str) -> str:
    """The unit of a field of a dataclass, or of an instance of one. It is "" if there is no such field or unit."""
    if not is_dataclass(owner):
        return ""
    return next((field.metadata.get("unit", "") for field in fields(owner) if field.name == name), "")
