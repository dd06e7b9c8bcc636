"""The bounded least-squares search of `calibrate`, on scipy's trust-region reflective method.

Its Jacobian is by finite differences, with steps far larger than scipy's own: a simulation has the solver's error in
it, which tiny steps would only magnify. A trial point at which the system is invalid, or cannot be simulated, makes the
method shorten its step.

The method is local. From a poor first guess it can end where the model's shaft never turns, or where the inductance no
longer matters. If its result looks doubtful, it is therefore started again from other points around the first guess.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import least_squares, lsq_linear

from ...blocks._framework.checks import Array
from ...systems import SimulationError
from .fit_points import FitError
from .search_space import SearchSpace
from .uncertainty import NEGLIGIBLE_EFFECT

# Steps in the coordinates, and so roughly relative. Each balances the solver's error against that of truncation.
_FORWARD_STEP = 1e-3  # during the search
_CENTRAL_STEP = 5e-3  # at its end, where a more accurate Jacobian must tell a weak direction from a null one

# A pull towards the first guess, so that what the data cannot identify does not drift. It is a tenth of the least
# effect that counts as identified, so it moves such a direction by at most 1 % of its distance from the first guess.
_ANCHOR = NEGLIGIBLE_EFFECT / 10

_TOLERANCE = 1e-6  # on the relative change of the cost, and on the step
# A constant that is appended to the residuals. It makes the tolerance on the cost an absolute one for a fit that is
# nearly exact, whose search would otherwise creep on along a null direction. It cannot move the optimum.
_RESIDUAL_FLOOR = 3e-3
_STALLED = 0.05  # the search has not converged if a Gauss-Newton step promises to remove this fraction of the cost

# Restarts. These are choices; `benchmarks/hardware.py --starts` tries them on real data.
_RESTART_REACH = math.log(4)  # in each coordinate, so a factor of 4 to either side of the first guess
_TRIALS_PER_COORDINATE = 6  # random points, each of which costs one evaluation
_RESTARTS = 3  # from the best of those points
_CLEAR_GAIN = 0.01  # a restart's optimum replaces an earlier one only if its cost is lower by this fraction


class Optimum(NamedTuple):
    x: Array
    residuals: Array
    jacobian: Array  # axes: residual, coordinate
    at_bound: NDArray[np.bool_]  # of each coordinate: within a step of its bound, or of a value that is invalid
    failure: str  # why the search did not converge, or "" if it did

    @property
    def cost(self) -> float:
        return float(self.residuals @ self.residuals)


class Optimizer:
    """Minimizes the sum of squares of `residuals_at` over `space`. `on_step` gets the RMS residual after each step."""

    def __init__(
        self, residuals_at: Callable[[Array], Array], space: SearchSpace, on_step: Callable[[float], object]
    ) -> None:
        self._residuals_at, self._space, self._on_step = residuals_at, space, on_step
        self._last_x, self._last = space.start, residuals_at(space.start)  # an error at the first guess is the user's
        self._size = len(self._last)

    def run(self, max_steps: int, is_doubtful: Callable[[Optimum], bool]) -> Optimum:
        """Search from the first guess and, while the best optimum so far `is_doubtful`, from further starts."""
        best = self._search_from(self._space.start, max_steps)
        if best.cost < NEGLIGIBLE_EFFECT**2 or not is_doubtful(best):
            return best
        for start in self._restart_points():
            try:
                found = self._search_from(start, max_steps)
            except FitError:  # it ran into a region that cannot be simulated
                continue
            if found.cost < (1 - _CLEAR_GAIN) * best.cost - NEGLIGIBLE_EFFECT**2:
                best = found
                if not is_doubtful(best):
                    break
        return best

    def _restart_points(self) -> list[Array]:
        """The best few of some random points around the first guess. The seed is fixed, so a fit is repeatable."""
        space = self._space
        low = np.maximum(space.start - _RESTART_REACH, space.low)
        high = np.minimum(space.start + _RESTART_REACH, space.high)
        points = np.random.default_rng(0).uniform(low, high, (_TRIALS_PER_COORDINATE * len(low), len(low)))
        costs = np.array([np.sum(self._anchored_residuals(x) ** 2) for x in points])
        return [points[index] for index in np.argsort(costs)[:_RESTARTS] if np.isfinite(costs[index])]

    def _search_from(self, start: Array, max_steps: int) -> Optimum:
        space = self._space
        # scipy's first trust region is as large as its start is far from the origin. With the start at a distance of
        # 1, the first step changes no parameter by more than a factor of e.
        origin = start - 1 / np.sqrt(len(start))
        result = least_squares(
            lambda shifted: self._anchored_residuals(origin + shifted),
            start - origin,
            jac=lambda shifted: self._anchored_jacobian(origin + shifted),  # pyright: ignore[reportArgumentType]
            bounds=(space.low - origin, space.high - origin),
            ftol=_TOLERANCE,
            xtol=_TOLERANCE,
            gtol=1e-14,
            max_nfev=max_steps + 1,
        )
        x, residuals = origin + result.x, result.fun[: self._size]
        jacobian, can_rise, can_fall = self._central_jacobian(x, residuals)
        if not result.success:
            failure = f"it reached max_steps={max_steps}; calibrate its system again to go on"
        elif self._has_stalled(x, residuals, jacobian, can_rise, can_fall):
            failure = "it stopped short of an optimum, as it can where a signal jumps with a parameter"
        else:
            failure = ""
        return Optimum(x, residuals, jacobian, ~(can_rise & can_fall), failure)

    def _try(self, x: Array) -> Array | None:
        """The residuals, or None if `x` is out of bounds, or the system there is invalid or cannot be simulated."""
        if (x < self._space.low - 1e-12).any() or (x > self._space.high + 1e-12).any():
            return None
        try:
            return self._residuals_at(x)
        except (ValueError, ArithmeticError, SimulationError):
            return None

    def _anchored_residuals(self, x: Array) -> Array:
        residuals = self._try(x)
        if residuals is None:
            return np.full(self._size + len(x) + 1, np.inf)
        self._last_x, self._last = x, residuals
        return np.concatenate([residuals, _ANCHOR * (x - self._space.start), [_RESIDUAL_FLOOR]])

    def _anchored_jacobian(self, x: Array) -> Array:
        """By forward differences, or by backward ones where a step forward is not possible."""
        residuals = self._last if np.array_equal(x, self._last_x) else self._residuals_at(x)
        self._on_step(float(np.linalg.norm(residuals)))
        columns = []
        for index, direction in enumerate(np.eye(len(x))):
            for step in (_FORWARD_STEP, -_FORWARD_STEP):
                if (moved := self._try(x + step * direction)) is not None:
                    columns.append((moved - residuals) / step)
                    break
            else:
                raise self._immovable(index, x)
        return np.vstack([np.column_stack(columns), _ANCHOR * np.eye(len(x)), np.zeros(len(x))])

    def _central_jacobian(self, x: Array, residuals: Array) -> tuple[Array, NDArray[np.bool_], NDArray[np.bool_]]:
        """The Jacobian, and whether each coordinate can rise, and can fall. It is one-sided where one of them fails."""
        columns, can_rise, can_fall = [], [], []
        for index, step in enumerate(_CENTRAL_STEP * np.eye(len(x))):
            above, below = self._try(x + step), self._try(x - step)
            if above is not None and below is not None:
                columns.append((above - below) / (2 * _CENTRAL_STEP))
            elif above is not None:
                columns.append((above - residuals) / _CENTRAL_STEP)
            elif below is not None:
                columns.append((residuals - below) / _CENTRAL_STEP)
            else:
                raise self._immovable(index, x)
            can_rise.append(above is not None)
            can_fall.append(below is not None)
        return np.column_stack(columns), np.array(can_rise), np.array(can_fall)

    def _immovable(self, index: int, x: Array) -> FitError:
        coordinate = self._space.coordinates[index]
        return FitError(
            f"{coordinate.path} cannot be fitted: 0.5 % to either side of {coordinate.to_value(x[index]):g}, it is "
            "out of bounds, or the system is invalid or cannot be simulated"
        )

    def _has_stalled(
        self, x: Array, residuals: Array, jacobian: Array, can_rise: NDArray[np.bool_], can_fall: NDArray[np.bool_]
    ) -> bool:
        """Whether the linearized problem still promises a clear gain nearby. scipy stops if its steps fail, too."""
        reach = 0.1  # in each coordinate: near enough for the linearization to hold
        low = np.where(can_fall, np.maximum(self._space.low - x, -reach), 0.0)
        high = np.where(can_rise, np.minimum(self._space.high - x, reach), 0.0)
        cost = residuals @ residuals
        gain = cost - 2 * lsq_linear(jacobian, -residuals, bounds=(low, high), method="bvls").cost
        return gain > max(_STALLED * cost, NEGLIGIBLE_EFFECT**2)
