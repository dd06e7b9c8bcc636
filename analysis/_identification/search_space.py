"""The parameters that `calibrate` fits, and the coordinates in which it searches for them.

Parameters differ by many orders of magnitude, and a first guess is wrong by some factor. So a parameter p that must be
positive has the coordinate x = ln(p). One that may be zero or negative has x = asinh(p/s), which is logarithmic where
|p| is well above the scale s, and linear through zero. Either way, a step of 0.01 in x changes p by about 1 %.

Which values a parameter may take is found by trying them, so this works for a user's block too.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from numbers import Real
from typing import NamedTuple

import numpy as np

from ...blocks._framework import checks as check
from ...blocks._framework.checks import Array
from ...systems import SimulationError, with_parameters
from ...systems._parameters import matching, parameter
from ...systems._simulation import System

Tie = str | tuple[str, float]  # the path that a parameter follows, and optionally a factor on it

# These are choices. They shape the search, and do not move an optimum that lies within the bounds.
_DEFAULT_REACH = 1000.0  # without bounds, a parameter stays within this factor of its first guess
_SCALE_PER_GUESS = 0.1  # s over the magnitude of the first guess
_NOTICEABLE_EFFECT = 0.01  # RMS change of the signals over their range, which sets s for a first guess of zero
_TRIAL_SCALES = 10.0 ** np.arange(-12, 7)


class Coordinate(NamedTuple):
    """How one parameter is searched for."""

    path: str
    start: float  # the first guess, in the parameter's own unit, as are the next three
    low: float
    high: float
    scale: float | None  # s, or None if the coordinate is the logarithm

    def from_value(self, value: float) -> float:
        return math.log(value) if self.scale is None else math.asinh(value / self.scale)

    def to_value(self, x: float) -> float:
        value = math.exp(x) if self.scale is None else self.scale * math.sinh(x)
        return min(max(value, self.low), self.high)  # rounding must not pass a bound

    def slope(self, value: float) -> float:
        """dp/dx."""
        return value if self.scale is None else math.hypot(value, self.scale)


class SearchSpace:
    """The coordinates of the fitted parameters of `system`, and the system at any point of them.

    `paths`, `tied` and `bounds` are as in `calibrate`. `residuals` is used only to scale a first guess of zero.
    """

    def __init__(
        self,
        system: System,
        paths: Sequence[str],
        tied: Mapping[str, Tie],
        bounds: Mapping[str, tuple[float, float]],
        residuals: Callable[[System], Array],
    ) -> None:
        self._system, self._residuals = system, residuals
        _check_paths(system, paths, list(tied))
        self.ties = {path: _checked_tie(path, tie, paths) for path, tie in tied.items()}
        for path in bounds:
            check.choice("path in bounds", path, paths)
        self.coordinates = [self._coordinate(path, bounds.get(path)) for path in paths]
        self.start = np.array([one.from_value(one.start) for one in self.coordinates])
        self.low = np.array([one.from_value(one.low) for one in self.coordinates])
        self.high = np.array([one.from_value(one.high) for one in self.coordinates])

    def values_at(self, x: Array) -> dict[str, float]:
        """The value of each fitted parameter, and then of each tied one."""
        pairs = zip(self.coordinates, x, strict=True)
        return self._with_ties({coordinate.path: coordinate.to_value(position) for coordinate, position in pairs})

    def system_at(self, x: Array) -> System:
        return with_parameters(self._system, self.values_at(x))

    def _with_ties(self, values: dict[str, float]) -> dict[str, float]:
        ties = self.ties.items()
        return values | {path: factor * values[leader] for path, (leader, factor) in ties if leader in values}

    def _changed(self, path: str, value: float) -> System:
        return with_parameters(self._system, self._with_ties({path: value}))

    def _accepts(self, path: str, value: float) -> bool:
        try:
            self._changed(path, value)
        except ValueError:
            return False
        return True

    def _coordinate(self, path: str, given_bounds: tuple[float, float] | None) -> Coordinate:
        guess = float(parameter(self._system, path))
        low, high = (-math.inf, math.inf) if given_bounds is None else _checked_bounds(path, given_bounds, guess)
        if guess > 0 and (low > 0 or not self._accepts(path, 0.0)):
            low = low if low > 0 else guess / _DEFAULT_REACH
            high = high if high < math.inf else guess * _DEFAULT_REACH
            return Coordinate(path, guess, low, high, scale=None)

        if guess == 0:
            scale = self._noticeable_size(path, direction=1.0 if high > 0 else -1.0)
            # Start inside the bounds, since the search cannot leave a corner of them as readily.
            guess = min(scale, high / 2) if high > 0 else max(-scale, low / 2)
        else:
            scale = _SCALE_PER_GUESS * abs(guess)
        reach = _DEFAULT_REACH * max(abs(guess), scale)
        if guess > 0 and low < 0 and not self._accepts(path, -1e-6 * scale):
            low = 0.0
        return Coordinate(path, guess, low if low > -math.inf else -reach, high if high < math.inf else reach, scale)

    def _noticeable_size(self, path: str, direction: float) -> float:
        """The least power of ten that changes the prediction noticeably, for a parameter whose first guess is zero."""
        at_zero = self._residuals(self._changed(path, 0.0))
        size = 1.0
        for trial in _TRIAL_SCALES.tolist():
            try:
                change = self._residuals(self._changed(path, direction * trial)) - at_zero
            except (ValueError, SimulationError):
                break
            size = trial
            if np.linalg.norm(change) > _NOTICEABLE_EFFECT:
                return size
        return min(size, 1.0)  # the data do not depend on it


def _check_paths(system: System, fitted: Sequence[str], tied: Sequence[str]) -> None:
    if not isinstance(fitted, list | tuple) or not fitted:
        raise ValueError(f"paths must be a list of at least one path, such as ['motor.ke'], got {fitted!r}")
    seen = set()
    for path in (*fitted, *tied):
        check.instance("each path", path, str)
        value = parameter(system, path)
        if isinstance(value, bool) or not isinstance(value, Real):
            raise ValueError(f"{path} must be a number to be fitted, got {value!r:.60}; give it a first guess")
        for concrete_path in matching(system, path):
            if concrete_path in seen:
                raise ValueError(f"{concrete_path} is given twice; fit it, or tie it as in tied={{follower: fitted}}")
            seen.add(concrete_path)


def _checked_tie(path: str, tie: Tie, fitted: Sequence[str]) -> tuple[str, float]:
    if isinstance(tie, str):
        tie = (tie, 1.0)
    if not isinstance(tie, tuple | list) or len(tie) != 2:
        raise TypeError(f"tied[{path!r}] must be a path, or a pair of a path and a factor, got {tie!r}")
    leader, factor = tie
    if leader not in fitted:
        raise ValueError(f"{path} is tied to {leader!r}, which is not among the paths; write tied={{follower: fitted}}")
    if check.number(f"the factor in tied[{path!r}]", factor) == 0:
        raise ValueError(f"the factor in tied[{path!r}] must not be 0")
    return leader, float(factor)


def _checked_bounds(path: str, given: tuple[float, float], guess: float) -> tuple[float, float]:
    is_pair = isinstance(given, tuple | list | np.ndarray) and len(given) == 2
    if not (is_pair and all(isinstance(end, Real) for end in given) and given[0] < given[1]):
        raise ValueError(f"bounds[{path!r}] must be a pair (low, high) with low < high, got {given!r}")
    low, high = map(float, given)
    if not low <= guess <= high:
        raise ValueError(f"the first guess of {path}, {guess:g}, is outside its bounds of {low:g} to {high:g}")
    return low, high
