"""The inputs of a run, and their checks.

However an input was given, a `Scenario` stores it in one of three forms: a float, an array of (time, value) steps, or a
`Curve`, whose (time, value) rows are joined by straight lines. An input that differs between the parts of a robot is
a dict of those, by name.
"""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from typing import Any, Self

import numpy as np

from ..blocks._framework import checks as check
from ..blocks._framework import units
from ..blocks._framework.checks import Array
from ..blocks._framework.declaration import ROOM
from ._curve import Curve, SampledCurve, interpolate, sample_function

Signal = float | Array  # an input as it is stored

LONGEST = 1e7  # s. Beyond this a double cannot resolve the microseconds in which a link's voltage moves.

DEFAULTS = {"command": 0.0, "load_torque": 0.0, "locked": 0.0, "ambient": ROOM}  # of the inputs that every drive has
MEASURED = ("speed", "link_voltage")  # the inputs that, if given, replace a part of the model
INITIAL_VALUES = ("initial_temperature", "initial_estimate", "initial_speed")

_TEMPERATURE = {"above": check.ABSOLUTE_ZERO}
_BOUNDS = {
    "command": {"low": -1.0, "high": 1.0},
    "link_voltage": {"low": 0.0},
    **dict.fromkeys(("ambient", "initial_temperature", "initial_estimate"), _TEMPERATURE),
}


@dataclass(frozen=True, eq=False)
class Scenario:
    """The inputs of a run, and its initial conditions.

    An input is one of these:

    - a constant;
    - a list of ``(time, value)`` steps, each held until the next. Before the first, the input has its default;
    - a pair ``(t, u)`` of arrays, joined by straight lines as in python-control (but ``locked`` is held);
    - a function of the time in seconds. It is sampled once, here: every 1 ms (at most 10⁵ times), and more finely
      where it bends or jumps, to 10⁻⁴ of its range. A shorter pulse can be missed.

    For a `Robot`, an input or an initial value may also be a dict by the name of the drive, shaft, bank or link that
    it is for. A plain one goes to all of them. A shaft's command goes to each of its drives.

    Parameters
    ----------
    duration : float
        The length of the run in s, at most 10⁷.
    command : input, optional
        The command, from −1 to 1.
    load_torque : input, optional
        The load in N·m, which acts against positive speed.
    locked : input, optional
        Whether the shaft is held still.
    ambient : input, optional
        The air's temperature in °C.
    initial_temperature : float, optional
        The first temperature of the fuse and of the monitor's estimate, in °C. By default each starts at its own
        ambient.
    initial_estimate : float, optional
        The first temperature of the estimate alone, in °C, as when firmware restarts beside a hot fuse.
    speed : input, optional
        A measured speed in rad/s, which replaces the mechanics. Its points are always joined by straight lines.
    link_voltage : input, optional
        A measured voltage in V, which replaces the link. Its points are always joined by straight lines.
    inputs : dict of inputs, optional
        The other inputs of your own blocks or diagram, by label.
    name : str, optional
        A name for reports and captions.
    initial_speed : float, optional
        The first speed of the output shaft in rad/s. By default it is at rest. Nothing else starts differently, so a
        speed sensor with a delay reads 0 until that delay has passed.

    Raises
    ------
    TypeError, ValueError
        If an input has none of these forms, is out of range, or has times that do not rise.

    Examples
    --------
    >>> Scenario(duration=10.0, command=[(0.0, 1.0), (5.0, -1.0)], locked=True).duration
    10.0
    """

    # An input is `Any` since it is given in many forms and stored in others.
    duration: float = field(metadata={"unit": "s"})
    command: Any = 0.0
    load_torque: Any = field(default=0.0, metadata={"unit": "N·m"})
    locked: Any = False
    ambient: Any = field(default=ROOM, metadata={"unit": "°C"})
    initial_temperature: Any = field(default=None, metadata={"unit": "°C"})
    initial_estimate: Any = field(default=None, metadata={"unit": "°C"})
    speed: Any = field(default=None, metadata={"unit": "rad/s"})
    link_voltage: Any = field(default=None, metadata={"unit": "V"})
    inputs: Mapping[str, Any] = field(default_factory=dict)
    name: str = ""
    initial_speed: Any = field(default=None, metadata={"unit": "rad/s"})

    def __post_init__(self) -> None:
        check.fields(self, "duration", above=0, high=LONGEST)
        check.instance("inputs", self.inputs, Mapping)
        for name in DEFAULTS:
            self._convert(name, self._to_signal)
        for name in MEASURED:
            if getattr(self, name) is not None:
                self._convert(name, self._to_signal)
        for name in INITIAL_VALUES:
            if getattr(self, name) is not None:
                self._convert(name, _to_number)
        self._convert("inputs", self._to_signal)
        self._warn_of_milliseconds()
        if not isinstance(self.ambient, dict):
            hottest = self.ambient[:, 1].max() if isinstance(self.ambient, np.ndarray) else self.ambient
            units.warn_of_wrong_unit(self, "ambient", units.HOTTEST_AIR, float(hottest))
        if isinstance(self.initial_temperature, float):
            units.warn_of_wrong_unit(self, "initial_temperature", units.HOTTEST_AIR)

    def _convert(self, name: str, convert: Callable[[str, str, Any], Signal]) -> None:
        """Check and store a field. `convert` takes the field's name, a label for errors, and one value."""
        value = getattr(self, name)
        if isinstance(value, Mapping):
            value = {key: convert(name, f"{name}[{key!r}]", one) for key, one in value.items()}
        else:
            value = convert(name, name, value)
        object.__setattr__(self, name, value)

    def _to_signal(self, name: str, label: str, value: Any) -> Signal:
        # The factor allows for the rounding of a jump's time at the very end.
        if isinstance(value, SampledCurve) and value[-1, 0] < self.duration * (1 - 1e-11):
            if value.function is None:
                raise ValueError(
                    f"{label} was sampled from a function for {value[-1, 0]:g} s, and has since been pickled or "
                    f"scaled; give the function again for {self.duration:g} s"
                )
            value = value.function
        if callable(value):
            value = sample_function(label, value, self.duration)
        return _to_constant_or_rows(name, label, value)

    def _warn_of_milliseconds(self) -> None:
        if not isinstance(self.command, np.ndarray):
            return
        times = self.command[:, 0]
        first_step = next(iter(times[times > 0]), 0.0)
        if first_step > 20 * self.duration:  # the factor is a guess at what cannot have been meant
            warnings.warn(
                f"the command first steps at {first_step:g} s, in a run of {self.duration:g} s; are its times in ms?",
                stacklevel=4,
            )

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Scenario):
            return False
        return all(_equal(getattr(self, field.name), getattr(other, field.name)) for field in fields(self))

    def __getstate__(self) -> dict[str, Any]:
        return {name: _to_stored(value) for name, value in vars(self).items()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({name: _from_stored(value) for name, value in state.items()})

    def __copy__(self) -> Self:
        # The default goes through the pickled state, which drops the function of a sampled curve.
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        return twin


def _equal(a: Any, b: Any) -> bool:
    if isinstance(a, dict) and isinstance(b, dict):
        return a.keys() == b.keys() and all(_equal(a[key], b[key]) for key in a)
    if isinstance(a, dict) or isinstance(b, dict):
        return False
    return isinstance(a, Curve) == isinstance(b, Curve) and bool(np.array_equal(a, b))


def _to_stored(value: Any) -> Any:
    """A field as it is pickled. A pickle names no private class, so a curve becomes a word and a plain array."""
    if isinstance(value, dict):
        return {key: _to_stored(one) for key, one in value.items()}
    if isinstance(value, Curve):
        return "sampled" if isinstance(value, SampledCurve) else "curve", np.asarray(value)
    return value


def _from_stored(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _from_stored(one) for key, one in value.items()}
    if isinstance(value, tuple):
        kind, rows = value
        value = rows.view(SampledCurve if kind == "sampled" else Curve)
    if isinstance(value, np.ndarray):
        value.flags.writeable = False
    return value


def _to_number(name: str, label: str, value: Any) -> float:
    return check.number(label, value, **_BOUNDS.get(name, {}))


def _to_constant_or_rows(name: str, label: str, value: Any) -> Signal:
    """Check an input of the field `name`. Return a float, or a read-only array of (time, value) rows."""
    rows, is_pair = _to_array(label, value)
    if rows.ndim == 0:
        _check_levels(name, label, rows)
        return float(rows)
    times, levels = rows.T
    _check_levels(name, label, levels)
    is_curve = is_pair or isinstance(value, Curve)
    _check_times(label, times, may_repeat=is_curve)
    if isinstance(value, Curve):
        rows = value
    elif is_pair:
        if name == "locked":  # nothing lies between held and free, so each level lasts until the next time
            rows = np.column_stack([times.repeat(2)[1:], levels.repeat(2)[:-1]])
        rows = rows.view(Curve)
    rows.flags.writeable = False
    return rows


def _to_array(label: str, value: Any) -> tuple[Array, bool]:
    """An input as an array with no axes or with rows of (time, value), and whether it was a pair (t, u)."""
    expected = f"{label} must be a number, a list of (time, value) steps, a pair (t, u) of arrays, or a function"
    two_arrays = isinstance(value, tuple) and len(value) == 2 and all(isinstance(part, np.ndarray) for part in value)
    try:
        array = np.array(value).astype(float, casting="same_kind")
    except (TypeError, ValueError):
        if two_arrays:
            shapes = f"{value[0].shape} and {value[1].shape}"
            expected = f"the arrays (t, u) of {label} must be numbers of one length, not {shapes}"
        raise TypeError(f"{expected}, got {value!r:.80}") from None
    # A 2 × 2 table could be either form. It is two steps, unless it came as a tuple of numpy arrays.
    is_pair = array.ndim == 2 and len(array) == 2 and (array.shape[1] > 2 or two_arrays)
    if is_pair:
        array = array.T.copy()
    if array.ndim and (array.shape[1:] != (2,) or not len(array)):
        raise ValueError(f"{expected}, got {value!r:.80}")
    return array, is_pair


def _check_levels(name: str, label: str, levels: Array) -> None:
    if name == "command" and 1 < np.abs(levels).max() <= 128:
        largest = levels.flat[np.abs(levels).argmax()]
        raise ValueError(f"{label} must be from -1 to 1, got {largest:g}; divide a controller's counts by 127")
    check.numbers(label, levels, **_BOUNDS.get(name, {}))
    if name == "locked" and (neither := (levels != 0) & (levels != 1)).any():
        raise ValueError(f"{label} must be True or False, got {levels[neither][0]:g}")


def _check_times(label: str, times: Array, may_repeat: bool) -> None:
    check.numbers(f"a time in {label}", times, low=0)
    out_of_order = np.flatnonzero(np.diff(times) < 0 if may_repeat else np.diff(times) <= 0)
    if out_of_order.size:
        first = out_of_order[0]
        raise ValueError(f"the times in {label} must rise, got {times[first + 1]:g} after {times[first]:g}")


def input_values(signal: Signal, default: float, times: Array) -> Array:
    """A stored input's values at `times`, after any jump there. Before its first step it has the `default`."""
    if not isinstance(signal, np.ndarray):
        return np.full(len(times), signal)
    if isinstance(signal, Curve):
        return interpolate(signal, times)
    step_times, levels = signal.T
    steps_taken = np.searchsorted(step_times, times, side="right")
    return np.concatenate(([default], levels))[steps_taken]


def value_for(owner: str, value: Any, default: Any) -> Any:
    """What a field of a scenario, whose `value` may be a dict by name, gives to one drive, shaft, bank or link."""
    return value.get(owner, default) if isinstance(value, dict) else value
