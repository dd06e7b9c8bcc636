"""Turns the plain data of a design file back into objects, as the inverse of `encode.py`.

Each object is built by its own constructor, and so is checked as it would be in a script. The only constructors that
run are the package's and those of the classes that the caller passes: no name in the file is ever imported.
"""

import inspect
import types
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import is_dataclass
from typing import Any, Literal, Union, get_args, get_origin, get_type_hints

import control
import numpy as np

from ...blocks import Element
from ...blocks._framework import checks as check
from ...systems._curve import Curve
from .classes import BUILT_IN, CLASS, RESERVED

Numbers = tuple[Any, ...]  # nested to any depth
Labels = tuple[str, ...]


class Decoder:
    """Decodes the objects of one file, from the package's classes and some of the user's."""

    def __init__(self, classes: Iterable[type]) -> None:
        self._constructors: dict[str, Callable[..., Any]] = {**BUILT_IN, **_OTHER_CONSTRUCTORS}
        for kind in classes:
            if not (isinstance(kind, type) and (is_dataclass(kind) or hasattr(kind, "_fields"))):
                raise TypeError(f"each of classes must be a dataclass or a named tuple's class, got {kind!r:.80}")
            if self._constructors.setdefault(kind.__name__, kind) is not kind:
                raise ValueError(f"two classes are called {kind.__name__!r}")

    def decode(self, data: Any, place: str, annotation: Any = Any) -> Any:
        """The value for some plain data, which must suit a type annotation. `place` is its dotted path, for errors."""
        if isinstance(data, list):
            value = tuple(self.decode(item, f"{place}[{k}]") for k, item in enumerate(data))
        elif isinstance(data, dict) and CLASS in data:
            value = self._construct(data, place)
        elif isinstance(data, dict):
            value = {key: self.decode(item, f"{place}.{key}") for key, item in data.items()}
        elif isinstance(data, bool | int | float | str):
            value = data
        else:
            raise ValueError(f"{place} is a date or a time of day, {data}; give a time in seconds")
        if not _suits(value, annotation):
            hint = f'; a table that stands for an object needs {CLASS} = "..."' if isinstance(value, dict) else ""
            raise ValueError(f"{place} must be {_type_name(annotation)}, got {value!r:.80}{hint}")
        return value

    def _construct(self, table: dict[str, Any], place: str) -> Any:
        name = table[CLASS]
        if not isinstance(name, str) or name not in self._constructors:
            unknown = check.unknown("class", name, self._constructors)
            raise ValueError(f"{place}: {unknown}. Pass a class of your own as load_design(path, classes=[...])")
        constructor = self._constructors[name]
        parameters = inspect.signature(constructor).parameters
        given = {key: item for key, item in table.items() if key != CLASS}
        required = [key for key, parameter in parameters.items() if parameter.default is parameter.empty]
        check_keys(given, place, known=parameters, required=required)
        annotations = _annotations(constructor)
        arguments = {key: self.decode(item, f"{place}.{key}", annotations.get(key, Any)) for key, item in given.items()}
        try:
            return constructor(**arguments)
        except (TypeError, ValueError, OverflowError) as error:
            raise ValueError(f"{place}: {error}") from error


def check_keys(table: Mapping[str, Any], place: str, known: Iterable[str], required: Iterable[str]) -> None:
    """Raise if a table has a key that is not known, or lacks one that is required."""
    known = list(known)
    for key in table:
        if key not in known:
            raise ValueError(f"{place}: {check.unknown('key', key, known)}")
    for key in required:
        if key not in table:
            raise ValueError(f"{place}: the key {key!r} is missing")


def _annotations(constructor: Callable[..., Any]) -> dict[str, Any]:
    try:
        return get_type_hints(constructor)
    except NameError:  # an annotation names something that is imported only for a type checker
        return {}


def _suits(value: Any, annotation: Any) -> bool:
    """Whether a value is of an annotated type, as far as a file could get it wrong. Other annotations allow all."""
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin in (Union, types.UnionType):
        return any(_suits(value, option) for option in arguments)
    if origin is Literal:
        return True  # the constructor lists the choices
    if origin in (tuple, list, Sequence):
        if not isinstance(value, tuple | list | np.ndarray):
            return False
        if origin is tuple and arguments and ... not in arguments:
            return len(value) == len(arguments) and all(map(_suits, value, arguments))
        return not arguments or all(_suits(item, arguments[0]) for item in value)
    if origin in (dict, Mapping):
        return isinstance(value, dict) and (not arguments or all(_suits(item, arguments[1]) for item in value.values()))
    if annotation in (float, int):
        return isinstance(value, int | annotation) and not isinstance(value, bool)
    if annotation in (bool, str, type(None)):
        return isinstance(value, annotation)
    if isinstance(annotation, type) and (is_dataclass(annotation) or annotation is Element):
        return isinstance(value, annotation)
    return True


def _type_name(annotation: Any) -> str:
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin in (Union, types.UnionType):
        return " or ".join(_type_name(option) for option in arguments if option is not type(None))
    if origin is tuple and arguments and ... not in arguments:
        return f"an array of {len(arguments)} items, each {_type_name(arguments[0])}"
    if origin in (tuple, list, Sequence, dict, Mapping):
        container, item = ("a table", -1) if origin in (dict, Mapping) else ("an array", 0)
        return f"{container} in which each item is {_type_name(arguments[item])}" if arguments else container
    words = {float: "a number", int: "a whole number", bool: "true or false", str: "text in quotes", Any: "a value"}
    return words.get(annotation) or f"a {getattr(annotation, '__name__', annotation)}"


def _none() -> None:
    return None


def _list(items: tuple[Any, ...]) -> list[Any]:
    return list(items)


def _dict(items: tuple[tuple[Any, Any], ...]) -> dict[Any, Any]:
    return dict(items)


def _array(items: Any) -> np.ndarray:
    if (array := np.array(items)).dtype.kind not in "bif":
        raise ValueError(f"items must be numbers, got {items!r:.80}")
    return array


def _curve(points: tuple[tuple[float, float], ...]) -> Curve:
    return check.numbers("points", points).view(Curve)


def _block(element: Element, name: str, labels: dict[str, str]) -> control.NonlinearIOSystem:
    return element.block(name or None, **labels)


def _transfer_function(
    num: Numbers, den: Numbers, inputs: Labels, outputs: Labels, dt: float | bool | None, name: str | None = None
) -> control.TransferFunction:
    def polynomials(key: str, part: Numbers) -> Any:
        """One polynomial, or one for each output and input. Those may differ in their degrees."""
        if part and all(isinstance(item, tuple) for item in part):
            return [polynomials(key, item) for item in part]
        return check.numbers(key, part)

    signals = {"inputs": list(inputs), "outputs": list(outputs), "name": name}
    return control.TransferFunction(polynomials("num", num), polynomials("den", den), dt, **signals)


def _state_space(
    A: Numbers,
    B: Numbers,
    C: Numbers,
    D: Numbers,
    states: Labels,
    inputs: Labels,
    outputs: Labels,
    dt: float | bool | None,
    name: str | None = None,
) -> control.StateSpace:
    def matrix(key: str, rows: Numbers, row_labels: Labels, column_labels: Labels) -> np.ndarray:
        array, shape = check.numbers(key, rows), (len(row_labels), len(column_labels))
        if array.shape != shape and (array.size or 0 not in shape):  # an empty matrix loses its shape in TOML
            raise ValueError(f"{key} must have {shape[0]} rows of {shape[1]} numbers, got {rows!r:.80}")
        return array.reshape(shape)

    return control.StateSpace(
        matrix("A", A, states, states),
        matrix("B", B, states, inputs),
        matrix("C", C, outputs, states),
        matrix("D", D, outputs, inputs),
        dt,
        states=list(states),
        inputs=list(inputs),
        outputs=list(outputs),
        name=name,
        remove_useless_states=False,
    )


_OTHER_CONSTRUCTORS: dict[str, Callable[..., Any]] = dict(
    zip(RESERVED, (_none, _list, _dict, _array, _curve, _block, _transfer_function, _state_space), strict=True)
)
