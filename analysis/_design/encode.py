"""Turns a design's objects into TOML's plain data. `decode.py` is the inverse.

A tuple becomes an array, and a mapping a table. Any other object becomes a table whose key ``class`` says what it is.
That word is a Python keyword, so it can never be the name of a field.
"""

import re
from collections.abc import Mapping
from dataclasses import MISSING, Field, fields, is_dataclass
from typing import Any

import control
import numpy as np

from ...blocks._framework.block import Block
from ...blocks._framework.units import field_unit
from ...systems import Scenario
from ...systems._curve import Curve
from .classes import BUILT_IN, CLASS, RESERVED
from .toml_file import MAX_DEPTH, TOO_DEEP, CommentedTable


class Encoder:
    """Encodes the objects of one file, and makes sure that each name of a class in it stands for one class."""

    def __init__(self) -> None:
        self._classes = dict(BUILT_IN)

    def encode(self, value: Any, place: str, depth: int = 0, plain_arrays: bool = False) -> Any:
        """The plain data for a value.

        `place` is its dotted path, for errors. With `plain_arrays`, a numpy array is written as a tuple would be,
        which suits an owner that makes arrays of its own fields.
        """
        if depth > MAX_DEPTH:
            raise ValueError(f"{place}: {TOO_DEEP}")

        def member(item: Any, suffix: str) -> Any:
            return self.encode(item, place + suffix, depth + 1, plain_arrays or isinstance(value, Scenario))

        if isinstance(value, np.generic):
            value = value.item()
        if value is None:
            return _tagged("None")
        if type(value) in (bool, int, float, str):
            return value
        if type(value) in (tuple, list):
            items = [member(item, f"[{k}]") for k, item in enumerate(value)]
            return items if type(value) is tuple else _tagged("list", items=items)
        if isinstance(value, Curve):
            return _tagged("Curve", points=value.tolist())
        if isinstance(value, np.ndarray) and value.dtype.kind in "bif":
            return value.tolist() if plain_arrays else _tagged("array", items=value.tolist())
        if isinstance(value, Mapping) and all(isinstance(key, str) for key in value) and CLASS not in value:
            return CommentedTable({key: member(item, f".{key}") for key, item in value.items()})
        if isinstance(value, Mapping):
            return _tagged("dict", items=member(tuple(value.items()), ""))
        if isinstance(value, control.TransferFunction | control.StateSpace):
            return _linear_system(value)
        if isinstance(value, Block) and value.node.element is not None:
            labels = CommentedTable(dict(value.node.labels))
            return _tagged("Block", name=value.node.name, labels=labels, element=member(value.node.element, ".element"))
        if is_dataclass(value) and not isinstance(value, type):
            kept = [field.name for field in fields(value) if field.init and not _is_left_empty(value, field)]
            table = _tagged(self._class_name(type(value), place))
            table.update({name: member(getattr(value, name), f".{name}") for name in kept})
            table.comments = {name: field_unit(value, name) for name in kept}
            return table
        if isinstance(value, tuple) and hasattr(value, "_fields"):  # a named tuple
            members = {name: member(item, f".{name}") for name, item in zip(type(value)._fields, value, strict=True)}  # pyright: ignore[reportAttributeAccessIssue]
            return CommentedTable({CLASS: self._class_name(type(value), place), **members})
        raise TypeError(
            f"{place} is a {type(value).__name__}, which a design file cannot hold. It holds numbers, text, "
            "dataclasses and linear systems, but no code; declare such a block as an Element with numeric fields"
        )

    def _class_name(self, kind: type, place: str) -> str:
        name = kind.__name__
        if name in RESERVED or self._classes.setdefault(name, kind) is not kind:
            raise ValueError(f"{place}: another class is already called {name!r}; rename yours")
        return name


def _tagged(kind: str, /, **members: Any) -> CommentedTable:
    return CommentedTable({CLASS: kind, **members})


def _is_left_empty(owner: object, field: Field[Any]) -> bool:
    """Whether a field is None or empty, as it is by default. Every number is written, even a default one."""
    default = field.default if field.default_factory is MISSING else field.default_factory()
    value = getattr(owner, field.name)
    if value is None:
        return default is None
    return isinstance(value, str | tuple | Mapping) and not value and type(default) is type(value) and not default


def _linear_system(system: Any) -> CommentedTable:
    if isinstance(system, control.TransferFunction):
        num, den = ([[polynomial.tolist() for polynomial in row] for row in part] for part in (system.num, system.den))
        if system.issiso():
            num, den = num[0][0], den[0][0]
        table = _tagged("TransferFunction", num=num, den=den)
        table.comments.update(num="highest power first", den="highest power first")
    else:
        matrices = {name: getattr(system, name).tolist() for name in "ABCD"}
        table = _tagged("StateSpace", **matrices, states=list(system.state_labels))
    table.update(inputs=list(system.input_labels), outputs=list(system.output_labels))
    table["dt"] = _tagged("None") if system.dt is None else np.asarray(system.dt).item()
    table.comments["dt"] = "s; 0 is continuous"
    if not re.match(r"sys\[\d+\]", system.name):  # python-control numbers the systems that have no name
        table["name"] = system.name
    return table
