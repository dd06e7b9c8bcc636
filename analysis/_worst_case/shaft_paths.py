"""The fastest and the slowest way in which a shaft can move during one sample.

The duty is fixed within a sample, and a load can only reduce the acceleration. So the speed ends no higher than that of
a free shaft. And a shaft that ends at a given speed was never slower than the one that gets there as late as possible:
that path runs backwards in time, at full acceleration, from the final speed down to rest.

Time is counted in sample periods, and speed in steps of the grid. The acceleration is linear between the nodes, so the
paths are exponentials, in closed form. See docs/theory/worst_case.md, equation (13).
"""

import numpy as np
from numpy.typing import NDArray

from ...blocks._framework.checks import Array

_LEAST_ACCELERATION = 1e-9  # steps per sample, in place of none; it keeps every time finite, and errs on the safe side
_LONG = 2.0  # samples; a step that takes longer counts as this long, since no path crosses it either way


def interpolate(table: Array, positions: Array) -> Array:
    """Interpolate a table linearly along its last axis, at positions that are counted in nodes and that broadcast."""
    below = np.minimum(positions.astype(np.intp), table.shape[-1] - 2)
    low = _take(table, below)
    return low + (positions - below) * (_take(table, below + 1) - low)


def flat_nodes(positions: Array) -> tuple[NDArray[np.intp], Array]:
    """For repeated interpolation along the last axis, in tables of the positions' own shape.

    Returns the flat index of the node below each position, and the fraction of a step by which the position is past it.
    """
    count = positions.shape[-1]
    below = np.minimum(positions.astype(np.intp), count - 2)
    row_starts = np.arange(0, positions.size, count).reshape(*positions.shape[:-1], 1)
    return row_starts + below, positions - below


def _take(table: Array, nodes: NDArray[np.intp]) -> Array:
    """As `numpy.take_along_axis` on the last axis, which is several times slower."""
    row_starts = np.arange(0, table.size, table.shape[-1]).reshape(*table.shape[:-1], 1)
    return table.ravel()[row_starts + nodes]


class ShaftPaths:
    """Paths under an upper bound on the acceleration. Its last axis is the speed, from rest to the top speed."""

    def __init__(self, acceleration: Array) -> None:
        # A load can hold a speed that the motor cannot, and no speed accelerates more than a lower one.
        at_least = np.maximum(acceleration, _LEAST_ACCELERATION)
        self.acceleration = np.maximum.accumulate(at_least[..., ::-1], axis=-1)[..., ::-1].copy()
        slower, faster = self.acceleration[..., :-1], self.acceleration[..., 1:]
        self._decay_rates = np.maximum(slower - faster, 1e-12 * slower)  # of the acceleration, within each step
        self._step_times = np.minimum(np.log1p(self._decay_rates / faster) / self._decay_rates, _LONG)
        self._times = _running_sum(self._step_times)  # from rest to each node

    def reach(self) -> Array:
        """The speed of a free shaft one sample after it was at each node, up to the top speed."""
        step = self._step_at(self._times + 1)
        time_in_step, rate = self._times + 1 - _take(self._times, step), _take(self._decay_rates, step)
        gained = -_take(self.acceleration, step) * np.expm1(-rate * time_in_step) / rate
        return np.where(self._times + 1 < self._times[..., -1:], step + gained, self._times.shape[-1] - 1)

    def mean_along_slowest(self, falling: Array) -> Array:
        """An upper table of the mean of a convex, falling function of the speed, on the slowest path to each speed.

        Along such a path the function is convex in time, so the trapezoidal rule overestimates it.
        """
        start = self._times - 1
        at_rest, start = np.maximum(-start, 0.0), np.maximum(start, 0.0)
        step = self._step_at(start)
        time_in_step, rate = _take(self._times, step + 1) - start, _take(self._decay_rates, step)
        below_node = _take(self.acceleration, step + 1) * np.expm1(np.minimum(rate * time_in_step, 100.0)) / rate
        first_speed = np.where(at_rest > 0, 0.0, step + 1 - np.minimum(below_node, 1.0))

        integrals = _running_sum(
            self._step_times * (falling[..., :-1] + falling[..., 1:]) / 2
        )  # from rest to each node
        in_first_step = time_in_step * (interpolate(falling, first_speed) + _take(falling, step + 1)) / 2
        mean = at_rest * falling[..., :1] + in_first_step + integrals - _take(integrals, step + 1)

        # The mean is convex in the final speed, so that its chords are above it, unless the path starts at rest. In
        # such a step, raise the faster node to the slower one, or the slower node by the mean's steepest slope.
        slower, faster = mean[..., :-1], mean[..., 1:]
        steepest = (falling[..., :1] - falling[..., 1:]) / self.acceleration[..., 1:]
        from_rest, by_slope = at_rest[..., :-1] > 0, steepest < 2 * (slower - faster)
        raised = mean.copy()
        raised[..., :-1] = np.where(from_rest & by_slope, faster + steepest, slower)
        raised[..., 1:] = np.maximum(raised[..., 1:], np.where(from_rest & ~by_slope, slower, faster))
        return np.maximum(raised, mean)

    def _step_at(self, times: Array) -> NDArray[np.intp]:
        """The step of speed in which a free shaft is, some time after it left rest."""
        count = self._times.shape[-1]
        rows = np.arange(self._times.size // count).reshape(*self._times.shape[:-1], 1)
        apart = rows * _LONG * (count + 1)  # so that one sorted array holds all rows
        found = np.searchsorted((self._times + apart).ravel(), times + apart, side="right") - 1
        return np.minimum(found - rows * count, count - 2)


def _running_sum(steps: Array) -> Array:
    return np.concatenate([np.zeros_like(steps[..., :1]), np.cumsum(steps, axis=-1)], axis=-1)
