"""Argument checks. Each error names the argument, its value and what is allowed."""

import difflib
import importlib
import math
from collections.abc import Iterable
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.float64]
ABSOLUTE_ZERO = -273.15


def _allowed(low: float, high: float, above: float) -> str:
    bounds = ((">", above), (">=", low), ("<=", high))
    limits = " and ".join(f"{sign} {bound:g}" for sign, bound in bounds if math.isfinite(bound))
    return f"a finite number {limits}".rstrip()


def number(name: str, value: Any, *, low: float = -math.inf, high: float = math.inf, above: float = -math.inf) -> float:
    """Return `value` as a float, if it is finite, within [low, high] and greater than `above`."""
    if type(value) is not float and (isinstance(value, bool) or not isinstance(value, Real)):
        raise TypeError(f"{name} must be {_allowed(low, high, above)}, got {value!r}")
    result = float(value)
    if not (math.isfinite(result) and low <= result <= high and result > above):
        raise ValueError(f"{name} must be {_allowed(low, high, above)}, got {value}")
    return result


def numbers(
    name: str, values: ArrayLike, *, low: float = -math.inf, high: float = math.inf, above: float = -math.inf
) -> Array:
    """`number` for an array of any shape."""
    try:
        array = np.asarray(values).astype(float, casting="same_kind")
    except (TypeError, ValueError):
        raise TypeError(f"{name} must be a number or an array of numbers, got {values!r:.80}") from None
    bad = ~(np.isfinite(array) & (array >= low) & (array <= high) & (array > above))
    if bad.any():
        raise ValueError(f"{name} must be {_allowed(low, high, above)}, got {array[bad][0]}")
    return array


def fields(owner: object, *names: str, **bounds: float) -> None:
    """Check numeric fields of a frozen dataclass, and store them as floats."""
    for name in names:
        object.__setattr__(owner, name, number(name, getattr(owner, name), **bounds))


def unknown(what: str, value: Any, known: Iterable[str]) -> str:
    """The message for a name that is not among `known`, with the nearest ones."""
    by_folded = {name.casefold(): name for name in known}
    folded = str(value).casefold()
    nearest = difflib.get_close_matches(folded, by_folded) or [name for name in by_folded if folded in name][:3]
    hint = f" Did you mean {' or '.join(repr(by_folded[name]) for name in nearest)}?" if nearest else ""
    return f"unknown {what} {value!r}.{hint} Known: {', '.join(by_folded.values()) or 'none'}"


def choice(name: str, value: Any, known: Iterable[str]) -> None:
    """Check that `value` is one of the names in `known`."""
    if not isinstance(value, str) or value not in known:
        raise ValueError(unknown(name, value, known))


def instance(name: str, value: Any, *kinds: type, optional: bool = False) -> None:
    """Check that `value` is of one of `kinds`, or None if it is optional."""
    if not (isinstance(value, kinds) or (optional and value is None)):
        allowed = " or ".join([kind.__name__ for kind in kinds] + ["None"] * optional)
        raise TypeError(f"{name} must be a {allowed}, got {value!r:.80}")


def optional_module(name: str) -> Any:
    """A module that the package does not itself depend on."""
    try:
        return importlib.import_module(name)
    except ImportError as error:
        raise ImportError(f"this needs {name}: pip install {name}") from error


def plain(array: Array) -> Any:
    """A float where the arguments were numbers, and otherwise the array."""
    return float(array) if array.ndim == 0 else array
