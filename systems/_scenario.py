"""What happens to a system during a run."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from ..blocks._framework import checks as check
from ..blocks._framework.declaration import ROOM
from ._curve import Curve, Traced, joined, traced

# Beyond this a double cannot resolve the microseconds in which a link's voltage moves.
LONGEST = 1e7

DEFAULTS = {"command": 0.0, "load_torque": 0.0, "locked": 0.0, "ambient": ROOM}
MEASURED = ("speed", "link_voltage")
_TEMPERATURE = {"above": check.ABSOLUTE_ZERO}
_BOUNDS = {"command": {"low": -1.0, "high": 1.0}, "ambient": _TEMPERATURE, "link_voltage": {"low": 0.0}}


@dataclass(frozen=True, eq=False)
class Scenario:
    """The inputs of a run.

    An input is one of these:

    - a constant;
    - a list of ``(time, value)`` steps, each held until the next; before the first it has its default;
    - a pair ``(t, u)`` of arrays, joined by straight lines as in python-control (``locked`` is held);
    - a function of the time in seconds. It is sampled once, here: every 1 ms (at most 10⁵ times), and more finely
      where it bends or jumps, to 10⁻⁴ of its range. A shorter pulse can be missed.

    For a `Robot` it may also be a dict of those by name, of the drive,
    shaft, bank or link that it concerns; a plain input goes to all of them. A shaft's command goes
    to each of its drives.

    >>> Scenario(duration=10.0, command=[(0.0, 1.0), (5.0, -1.0)], locked=True).duration
    10.0
    """

    duration: float  #: s, at most 10⁷
    command: Any = 0.0  #: −1 to 1
    load_torque: Any = 0.0  #: N·m, against positive speed
    locked: Any = False  #: whether the shaft is held
    ambient: Any = ROOM  #: °C
    #: °C, of the fuse and of the estimate; by default each starts at its own ambient
    initial_temperature: Any = None
    #: °C, of the estimate alone, as when firmware restarts beside a hot fuse
    initial_estimate: Any = None
    #: rad/s, as measured; it replaces the mechanics, and its points are joined by straight lines
    speed: Any = None
    #: V, as measured; it replaces the link, and its points are joined by straight lines
    link_voltage: Any = None
    inputs: Mapping[str, Any] = field(default_factory=dict)  #: other inputs of your own diagram, by label
    name: str = ""  #: for reports

    def __post_init__(self) -> None:
        check.fields(self, "duration", above=0, high=LONGEST)
        check.instance("inputs", self.inputs, Mapping)
        for name in DEFAULTS:
            self._check(name, self._signal)
        for name in MEASURED:
            if getattr(self, name) is not None:
                self._check(name, self._signal)
        for name in ("initial_temperature", "initial_estimate"):
            if getattr(self, name) is not None:
                self._check(name, lambda _, label, value: check.number(label, value, **_TEMPERATURE))
        self._check("inputs", self._signal)
        later = self.command[:, 0][self.command[:, 0] > 0] if isinstance(self.command, np.ndarray) else np.empty(0)
        if len(later) and later[0] > 20 * self.duration:
            message = (
                f"the command first steps at {later[0]:g} s, in a run of {self.duration:g} s; are its times in ms?"
            )
            warnings.warn(message, stacklevel=3)

    def _check(self, name: str, checked: Callable[[str, str, Any], Any]) -> None:
        value = getattr(self, name)
        if isinstance(value, Mapping):
            value = {key: checked(name, f"{name}[{key!r}]", one) for key, one in value.items()}
        else:
            value = checked(name, name, value)
        object.__setattr__(self, name, value)

    def _signal(self, kind: str, label: str, value: Any) -> float | check.Array:
        if isinstance(value, Traced) and value[-1, 0] < self.duration * (1 - 1e-11):
            if value.function is None:
                raise ValueError(
                    f"{label} was sampled from a function for {value[-1, 0]:g} s, and has since been pickled or "
                    f"scaled; give the function again for {self.duration:g} s"
                )
            value = value.function
        return _signal(kind, label, traced(label, value, self.duration) if callable(value) else value)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Scenario) and all(
            _same(getattr(self, f.name), getattr(other, f.name)) for f in fields(self)
        )


def _same(a: Any, b: Any) -> bool:
    if isinstance(a, dict) or isinstance(b, dict):
        return type(a) is type(b) and a.keys() == b.keys() and all(_same(a[key], b[key]) for key in a)
    return isinstance(a, Curve) == isinstance(b, Curve) and bool(np.array_equal(a, b))


def _signal(kind: str, label: str, value: Any) -> float | check.Array:
    """An input as a float, or as a read-only array of (time, value) rows."""
    form = f"{label} must be a number, a list of (time, value) steps, a pair (t, u) of arrays, or a function"
    try:
        table = np.array(value).astype(float, casting="same_kind")
    except (TypeError, ValueError):
        if isinstance(value, tuple) and len(value) == 2 and all(isinstance(part, np.ndarray) for part in value):
            form = (
                f"the arrays (t, u) of {label} must be numbers of one length, not {value[0].shape} and {value[1].shape}"
            )
        raise TypeError(f"{form}, got {value!r:.80}") from None
    # Two points are two steps, unless they come as python-control's arrays do.
    arrays = isinstance(value, tuple) and all(isinstance(part, np.ndarray) for part in value)
    paired = table.ndim == 2 and len(table) == 2 and (table.shape[1] > 2 or arrays)
    if paired:
        table = table.T.copy()
    if table.ndim and (table.shape[1:] != (2,) or not len(table)):
        raise ValueError(f"{form}, got {value!r:.80}")
    levels = table[:, 1] if table.ndim else table
    if kind == "command" and 1 < np.abs(levels).max() <= 128:
        raise ValueError(
            f"{label} must be from -1 to 1, got {levels.flat[np.abs(levels).argmax()]:g}; "
            "divide a controller's counts by 127"
        )
    check.numbers(label, levels, **_BOUNDS.get(kind, {}))
    if kind == "locked" and (odd := (levels != 0) & (levels != 1)).any():
        raise ValueError(f"{label} must be True or False, got {levels[odd][0]:g}")
    if not table.ndim:
        return float(table)
    times = check.numbers(f"a time in {label}", table[:, 0], low=0)
    jumps = paired or isinstance(value, Curve)
    if (late := np.flatnonzero(np.diff(times) < 0 if jumps else np.diff(times) <= 0)).size:
        raise ValueError(f"the times in {label} must rise, got {times[late[0] + 1]:g} after {times[late[0]]:g}")
    if paired and kind == "locked":
        table = np.column_stack([times.repeat(2)[1:], levels.repeat(2)[:-1]])
    if jumps:
        table = value if isinstance(value, Curve) else table.view(Curve)
    table.flags.writeable = False
    return table


def held(signal: Any, default: float, times: check.Array) -> check.Array:
    """An input's values from each of `times` on."""
    if isinstance(signal, float):
        return np.full(len(times), signal)
    if isinstance(signal, Curve):
        return joined(signal, times)
    return np.concatenate(([default], signal[:, 1]))[np.searchsorted(signal[:, 0], times, side="right")]


def owned(value: Any, owner: str, default: Any) -> Any:
    """The part of a scenario's field that concerns one drive, shaft, bank or link."""
    return value.get(owner, default) if isinstance(value, dict) else value
