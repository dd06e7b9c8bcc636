"""The heating that an input can hide between a monitor's samples, bounded by a dissipation inequality.

A shaft that is jammed just after a sample draws stall current, while the monitor counts that of a turning motor. It
cannot do so again until the motor has brought it back up to speed, and the monitor does see that current. So speed is
a store of hidden heating. The link's sag is another, since it makes the next reading low. For each slope, this module
finds a storage function S and the least offset with which every possible sample satisfies::

    (mean heating over the sample) ≤ slope·(estimate at its start) + offset − (S at its end − S at its start)/period

S is piecewise linear in the speed, and a linear program chooses it by constraint generation. Any S is valid, since the
offset is then computed over all nodes; the program only makes the offset small. The load may slow or hold the shaft at
any instant, and may speed it up by no more than the declared driving load. See docs/theory/worst_case.md,
"Between the samples" and equations (12) to (16).

Within this module, time is counted in sample periods and speed in steps of the grid. S is divided by the period, so it
is in A².
"""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.optimize import linprog

from ...blocks._framework.checks import Array
from ...blocks._physics.current_estimate import MEAN, SUPPLY_MEAN
from ...blocks._physics.pwm import FAST_DECAY
from ...blocks._physics.shaft import turning_acceleration
from .current_tables import DUTY, SPEED, Grid, at_corners, duty_gap, lower_heating
from .envelope import ClampedHeating, Envelope, SupportingLine, trace_envelope
from .shaft_paths import ShaftPaths, flat_nodes, interpolate
from .static_envelope import Resolution, choose_grid
from .uncertain_plant import UncertainDrive

Indices = NDArray[np.intp]

_NO_SAG = 0  # the place, along the sag, of the link's highest voltage

# The bound is valid whatever these are. They set only how close it is, and how long it takes.
_RESOLUTION = Resolution(steps=24, duty_ratio=10, idle_steps=96, sag_steps=5, sag_power=3, max_nodes=1e6)
_ENVELOPE_ACCURACY = 2e-2  # relative
_OFFSET_ACCURACY = 2e-3  # relative, at which constraint generation stops
_MAX_ROUNDS = 40
_STORAGE_TIME = 30.0  # s; in the objective, stored heat costs as much as if it were released this often


class Storage(NamedTuple):
    """A storage function, in A²: ``(source/its highest voltage)²·of_speed(|speed|) + per_sag·(pending sag)``.

    The heat of a jam grows with the square of the voltage, and so one shape serves every voltage.
    """

    of_speed: Array  # at the nodes from rest to the top speed; not negative, and rising
    per_sag: float  # A²/A: κ of equation (16), on the supply current that later readings have yet to show as sag

    @property
    def roughness(self) -> Array:
        """M and N of equation (15): the largest fall in slope at a node, and the largest slope."""
        return np.array([max(-np.diff(self.of_speed, 2).min(), 0.0), np.diff(self.of_speed).max()])


class Samples(NamedTuple):
    """Some possible samples. Each has the offset ``heating − slope·estimated + change·variables``.

    The variables are the storage function's values of speed, its factor on the sag, and its `roughness`.
    """

    heating: Array  # A², [sample]
    estimated: Array  # A², [sample]
    change: Array  # [sample, variable]


class Mixtures(NamedTuple):
    """Points on straight lines between two nodes, by their flat indices in a table."""

    first: Indices
    second: Indices
    weight: Array  # of the second

    def selected(self, points: Indices) -> "Mixtures":
        """Some of the points."""
        return Mixtures(self.first[points], self.second[points], self.weight[points])

    def of(self, table: Array) -> Array:
        """A table's values at these points."""
        first, second = table.ravel()[self.first], table.ravel()[self.second]
        return first + self.weight * (second - first)


class SampleModel:
    """Bounds on everything that can happen in one sample of one drive.

    Tables are [source, sag, duty, speed], by the state at the start of the sample. A row here stands for all duties
    between two rows of the grid, and has the worse of their values. A path table is [source, duty, speed at the end].
    """

    def __init__(self, drive: UncertainDrive, period: float, driving_load: float) -> None:
        where = drive.own_range
        any_diodes = not all(circuit.is_linear for circuit in (*drive.real.circuits, *drive.estimate.circuits))
        resolution = _RESOLUTION if any_diodes else _RESOLUTION._replace(idle_steps=1)
        grid = choose_grid(where, drive.real.circuits, drive.typical_current, resolution)
        nodes, steps = grid.nodes(), grid.speed_steps
        forwards = slice(steps, None)  # the columns from rest to the top speed
        heating, mean_current, supply_current, measured = _upper_tables(drive, grid)
        if drive.current_sensor:  # only an estimate: no proof is claimed for a sampled current sensor
            self.estimated = _over_rows(np.minimum, drive.least_reading(np.sqrt(measured)) ** 2)
        else:
            self.estimated = _over_rows(np.minimum, lower_heating(drive.estimate, grid))
        heating, mean_current, supply_current = (
            _over_rows(np.maximum, table) for table in (heating, mean_current, supply_current)
        )

        # The motor accelerates the most, and draws the most, at the link's highest voltage.
        source, forward_speed = nodes.source[:, _NO_SAG], nodes.speed[:, _NO_SAG, :, forwards]
        to_steps = period * steps / (source * where.speed_per_volt)  # from rad/s² to steps per sample
        torque = drive.torque_constant * mean_current[:, _NO_SAG, :, forwards] + driving_load
        paths = ShaftPaths(to_steps * turning_acceleration(drive.shaft, forward_speed, torque, 1.0))

        speeds = np.arange(-steps, steps + 1)
        self.speed_at_start = np.abs(speeds)
        # the highest speed at the end, [source, duty, speed]; a shaft in reverse must first come to rest
        forward_reach = paths.reach()
        self.reach = forward_reach[..., np.maximum(speeds, 0)]
        self._node_below_reach, self._past_node = flat_nodes(forward_reach)
        # the size of the highest speed in reverse, [source, 1, speed]
        self.reverse = np.minimum(np.maximum(-speeds, 0) + to_steps * driving_load / drive.shaft.inertia, steps)
        self.path_heating, self.extra_heating = self._split(heating, paths)  # H and E of equation (13)

        self.period, self.has_sag = period, bool(grid.sag_steps)
        relative_source = source / where.sources[1]
        self.source_scale = relative_source**2  # [source, 1, 1]
        # A: the supply current beyond the path's, less that which this sample's sag accounts for
        self.extra_supply = np.zeros(1)
        self.path_supply, self.max_pending_sag = np.zeros_like(self.path_heating), 0.0
        if self.has_sag:
            self.path_supply, extra_supply = self._split(supply_current, paths)
            self.extra_supply = extra_supply - (nodes.source - nodes.voltage) / drive.link_resistance
            self.max_pending_sag = supply_current.max() / -math.expm1(-period / drive.link_time_constant)

        # Paths from the nodes around a point end at most this many steps apart.
        drift = np.abs(np.diff(paths.acceleration, axis=0)).max(axis=(0, 2), initial=0.0)
        spread = np.minimum(1 + drift, steps)[:, None]
        source_step = np.abs(np.diff(relative_source, axis=0)).max(initial=0.0)
        # γ of equation (15) is these times the storage function's roughness, [source, duty, 1, 2]
        self.roughness_weights = np.stack(
            [self.source_scale * (1 + spread**2) / 8, relative_source * source_step * spread / 4], axis=-1
        )

    def _split(self, table: Array, paths: ShaftPaths) -> tuple[Array, Array]:
        """Bound the mean of a table over a sample by a path table plus a table.

        The first is for the part that falls as the speed rises, along the slowest path to each final speed. The second
        is for the rest: plugging, and braking at the highest speed or at a sagging voltage.
        """
        rest = table.shape[SPEED] // 2
        table = np.maximum(table, table[:, :1])  # within a sample, the voltage can recover
        falling = np.minimum.accumulate(table[:, _NO_SAG, :, rest:], axis=-1)
        braking = np.maximum.accumulate(table[..., rest:] - falling[:, None], axis=-1)
        plugging = interpolate(table[..., rest::-1], self.reverse[:, None]) - falling[:, None, :, :1]
        return paths.mean_along_slowest(falling), np.maximum(plugging, interpolate(braking, self.reach[:, None]))

    def offsets(self, storage: Storage, slope: float, credit: float | None) -> Array:
        """The offset that each node needs, as a table, when the load does its worst.

        This is the bracket of equation (14), plus γ. With a `credit`, what counts as the heating is only
        ``max(heating − credit·estimate, 0)``, as in equation (17).
        """
        worth = self._worth_at_end(storage)
        below, above = worth.take(self._node_below_reach), worth.take(self._node_below_reach + 1)
        at_a_node = np.maximum.accumulate(worth, axis=-1).take(self._node_below_reach)
        forwards = np.maximum(at_a_node, below + self._past_node * (above - below))

        # The load may instead keep the shaft in reverse. A start in reverse can do all that a start from rest can.
        best = worth[..., :1] + (self._stored(storage, self.reverse) - self._stored(storage, np.zeros(1)))
        rest = worth.shape[-1] - 1
        np.maximum(best[..., :rest], forwards[..., :1], out=best[..., :rest])
        np.maximum(best[..., rest:], forwards, out=best[..., rest:])

        offsets = best[:, None] + self.extra_heating
        if credit is not None:
            unheated = self._stored(storage, np.maximum(self.reach, self.reverse))
            offsets = np.maximum(offsets - credit * self.estimated, unheated[:, None])
        offsets -= self._stored(storage, self.speed_at_start)[:, None]
        offsets += (self.roughness_weights @ storage.roughness)[:, None]
        if storage.per_sag:
            offsets += storage.per_sag * self.extra_supply
        if slope:
            offsets -= slope * self.estimated
        return offsets

    def samples(self, nodes: Indices, storage: Storage, credit: float | None) -> Samples:
        """The samples that attain `offsets` at some nodes, given by their flat indices."""
        at = source, _, duty, speed = np.unravel_index(nodes, self.estimated.shape)
        reach, reverse = self.reach[source, duty, speed], self.reverse[source, 0, speed]
        scale, speeds = self.source_scale[source, 0, 0], np.arange(len(storage.of_speed))

        def hat(position: Array) -> Array:
            """The weight of each node of speed in a linear interpolation, [sample, node]."""
            return np.maximum(1 - np.abs(position[:, None] - speeds), 0.0)

        # The load can end the sample at any node up to the reach, at the reach itself, or in reverse.
        path_heating, path_supply = self.path_heating[source, duty], self.path_supply[source, duty]
        stored = scale[:, None] * storage.of_speed
        worth = path_heating + storage.per_sag * path_supply + stored
        best_node = np.argmax(np.where(speeds <= reach[:, None], worth, -np.inf), axis=1)
        end = np.where((hat(reach) * worth).sum(axis=1) > (hat(best_node) * worth).sum(axis=1), reach, best_node)
        reverses = worth[:, 0] - stored[:, 0] + (hat(reverse) * stored).sum(axis=1) > (hat(end) * worth).sum(axis=1)
        path, end = hat(np.where(reverses, 0.0, end)), hat(np.where(reverses, reverse, end))

        estimated = self.estimated[at]
        heating = (path * path_heating).sum(axis=1) + self.extra_heating[at]
        supply = (path * path_supply).sum(axis=1) + self.extra_supply[at] if self.has_sag else np.zeros(len(nodes))
        if credit is not None:
            heating -= credit * estimated
            farthest = hat(np.maximum(reach, reverse))
            unheated = (farthest * stored).sum(axis=1) > heating + (end * stored).sum(axis=1)
            heating, end = np.where(unheated, 0.0, heating), np.where(unheated[:, None], farthest, end)
        of_speed = scale[:, None] * (end - hat(self.speed_at_start[speed]))
        return Samples(heating, estimated, np.column_stack([of_speed, supply, self.roughness_weights[source, duty, 0]]))

    def states(self, storage: Storage) -> Array:
        """The storage function in A²·s, at the states between which it is linear."""
        of_speed = np.outer(np.unique(self.source_scale[[0, -1]]), storage.of_speed).ravel()
        of_sag = [0.0, storage.per_sag * self.max_pending_sag] if self.has_sag else [0.0]
        return self.period * np.add.outer(of_sag, of_speed).ravel()

    def under_clamp(self, max_estimated: float) -> Mixtures:
        """The corners of the region in which the estimate is within a limit.

        They are the nodes within it, and the points at which lines from those to the other nodes of a cell leave it.
        """
        within = self.estimated <= max_estimated
        index = np.arange(within.size).reshape(within.shape)
        firsts, seconds = [index[within]], [index[within]]
        ahead = {1: slice(1, None), 0: slice(None), -1: slice(None, -1)}
        moves = [(-1, 0, 1) if size > 1 else (0,) for size in within.shape]
        for source, sag, speed in product(moves[0], moves[1], moves[3]):
            start = ahead[-source], ahead[-sag], slice(None), ahead[-speed]
            end = ahead[source], ahead[sag], slice(None), ahead[speed]
            leaves = within[start] & ~within[end]
            firsts.append(index[start][leaves])
            seconds.append(index[end][leaves])
        first, second = np.concatenate(firsts), np.concatenate(seconds)
        low, high = self.estimated.ravel()[first], self.estimated.ravel()[second]
        weight = np.divide(max_estimated - low, high - low, out=np.zeros_like(low), where=first != second)
        return Mixtures(first, second, weight)

    @property
    def peak_heating(self) -> Array:
        """The most heating over one sample, as a table: that of a jam from its start."""
        return self.path_heating[:, None, :, :1] + self.extra_heating

    @property
    def least_ripple(self) -> float:
        """The estimate, in A², that no duty gets under at the worst forward speed and voltage."""
        return float(self.estimated[:, :, 1:, self.estimated.shape[SPEED] // 2 :].min(axis=DUTY).max())

    def _stored(self, storage: Storage, speed: Array) -> Array:
        return self.source_scale * np.interp(speed, np.arange(len(storage.of_speed)), storage.of_speed)

    def _worth_at_end(self, storage: Storage) -> Array:
        """The heating on the way to each final speed, and what is then stored, as a path table."""
        worth = self.path_heating + self.source_scale * storage.of_speed
        return worth + storage.per_sag * self.path_supply if storage.per_sag else worth


def _upper_tables(drive: UncertainDrive, grid: Grid) -> tuple[Array, Array, Array, Array]:
    """Upper tables of the heating, the motor's forward current, the supply's, and the square of what a sensor reads."""

    def raised(table: Array) -> Array:
        # By the same amount at every speed, which keeps each row convex.
        return table + duty_gap(-table, grid).max(axis=SPEED, keepdims=True)

    nodes = grid.nodes()
    heating = mean = supply = measured = np.zeros(1)
    # In fast decay the supply current is not convex, but it is never more than the motor's, which is.
    fast_decay = any(circuit.pwm.mode == FAST_DECAY for circuit in drive.real.circuits)
    for model in dict.fromkeys([drive.real, drive.heating._replace(measure=drive.real.measure, scale=1.0)]):
        for currents in at_corners(model, nodes):
            if model.voltage == drive.heating.voltage:
                heating = np.maximum(heating, raised((drive.heating.scale * currents[drive.heating.measure]) ** 2))
            mean = np.maximum(mean, raised(currents[int(MEAN), :, :1]))
            supply = np.maximum(supply, raised(currents[int(MEAN if fast_decay else SUPPLY_MEAN), :, :1]))
            if drive.current_sensor:
                measured = np.maximum(measured, currents[drive.real.measure] ** 2)
    return heating, mean, supply, measured


def _over_rows(worse: Callable[[Array, Array], Array], table: Array) -> Array:
    """For each interval of duty, the worse of the values at its two ends. The coasting row stays as it is."""
    return np.concatenate([table[:, :, :1], worse(table[:, :, 1:-1], table[:, :, 2:])], axis=2)


class Solution(NamedTuple):
    """A storage function, and the offset that it leaves."""

    storage: Storage
    offset: float  # A²
    estimated: float  # A², on average over the input that comes closest to the line
    heating: float  # A², likewise
    binding: Samples  # those that come close to the offset


def _find_storage(
    model: SampleModel,
    worst_samples: Callable[[Storage], tuple[float, Samples]],
    slope: float,
    typical: float,
    start: Solution | None = None,
) -> Solution:
    """Minimize the offset over storage functions, by constraint generation.

    `worst_samples` gives the offset that a storage function leaves, and the worst sample from each speed. `start` is
    the solution for another slope. The variables are the offset, followed by those of `Samples`.
    """
    count = model.path_heating.shape[-1]
    storage_cost = model.period / _STORAGE_TIME
    costs = np.concatenate([[1.0], np.full(count, storage_cost / count), [storage_cost * model.max_pending_sag, 0, 0]])
    shape = _shape_constraints(count)

    storage = start.storage if start else Storage(np.zeros(count), 0.0)
    offset, samples = worst_samples(storage)
    worst = int(np.argmax(samples.heating - slope * samples.estimated))
    best = Solution(storage, offset, samples.estimated[worst], samples.heating[worst], samples)
    if start:
        samples = _joined(start.binding, samples)
    for round in range(_MAX_ROUNDS):
        gains = samples.heating - slope * samples.estimated
        rows = sparse.vstack([sparse.csr_matrix(np.column_stack([-np.ones(len(gains)), samples.change])), shape])
        limits = np.append(-gains, np.zeros(shape.get_shape()[0]))
        result = linprog(costs, rows, limits, method="highs", options={"presolve": False})
        if not result.success:  # the best so far is valid too
            break
        storage = Storage(np.maximum.accumulate(np.maximum(result.x[1:-3], 0.0)), max(result.x[-3], 0.0))
        offset, new = worst_samples(storage)
        converged = offset <= result.x[0] + _OFFSET_ACCURACY * max(typical, result.x[0])
        if converged or offset <= best.offset or not round:
            time_shares = -result.ineqlin.marginals[: len(gains)]  # the dual: how often the worst input uses each
            close = result.ineqlin.residual[: len(gains)] < 0.02 * (offset + typical)
            binding = Samples(*(array[close] for array in samples))
            best = Solution(storage, offset, time_shares @ samples.estimated, time_shares @ samples.heating, binding)
        if converged:
            break
        violated = new.heating - slope * new.estimated + new.change @ result.x[1:] > result.x[0]
        samples = _joined(samples, Samples(*(array[violated] for array in new)))
    return best._replace(offset=max(best.offset, 0.0))


@lru_cache(maxsize=8)
def _shape_constraints(count: int) -> sparse.csr_matrix:
    """Rows that are at most zero if a storage function of so many nodes rises, and is within its roughness."""
    slopes = np.pad(np.diff(np.eye(count), axis=0), ((0, 0), (1, 3)))
    within_concavity, within_slope = -np.diff(slopes, axis=0), slopes.copy()
    within_concavity[:, -2] = within_slope[:, -1] = -1.0
    return sparse.csr_matrix(np.vstack([-slopes, within_concavity, within_slope]))


def _joined(first: Samples, second: Samples) -> Samples:
    return Samples(*map(np.concatenate, zip(first, second, strict=True)))


def sampled_envelope(models: Sequence[SampleModel], typical: float, credit: float | None = None) -> Envelope:
    """The envelope of any one of some drives. It is closest around the `typical` heating, in A².

    With a `credit`, it bounds only the heating that exceeds that multiple of the estimate.
    """
    solved: list[dict[float, Solution]] = [{} for _ in models]  # by slope

    def worst_samples(model: SampleModel, slope: float, storage: Storage) -> tuple[float, Samples]:
        offsets = model.offsets(storage, slope, credit)
        columns = offsets.shape[SPEED]
        nodes = np.argmax(offsets.reshape(-1, columns), axis=0) * columns + np.arange(columns)
        return float(offsets.ravel()[nodes].max()), model.samples(nodes, storage, credit)

    def support(slope: float) -> SupportingLine:
        for model, known in zip(models, solved, strict=True):
            nearest = min(known, key=lambda other: abs(math.log((other + 0.1) / (slope + 0.1))), default=None)
            start = None if nearest is None else known[nearest]
            known[slope] = _find_storage(model, partial(worst_samples, model, slope), slope, typical, start)
        solutions = [known[slope] for known in solved]
        worst = max(solutions, key=lambda solution: solution.offset)
        storage = np.concatenate([model.states(one.storage) for model, one in zip(models, solutions, strict=True)])
        return SupportingLine(slope, worst.offset, storage, worst.estimated, worst.heating)

    return trace_envelope(support, max(model.estimated.max() for model in models), typical, _ENVELOPE_ACCURACY)


def sampled_clamp(model: SampleModel, max_estimated: float, typical: float) -> ClampedHeating:
    """The bound while a clamp keeps every sample's estimate within `max_estimated`, in A²."""
    allowed = model.under_clamp(max_estimated)
    columns = allowed.first % model.estimated.shape[SPEED]
    order = np.argsort(columns, kind="stable")
    allowed, columns = allowed.selected(order), columns[order]
    starts, counts = np.unique(columns, return_index=True, return_counts=True)[1:]

    def worst_samples(storage: Storage) -> tuple[float, Samples]:
        offsets = allowed.of(model.offsets(storage, 0.0, None))
        tops = np.flatnonzero(offsets == np.repeat(np.maximum.reduceat(offsets, starts), counts))
        first, second, weight = allowed.selected(tops[np.searchsorted(tops, starts)])
        ends = zip(model.samples(first, storage, None), model.samples(second, storage, None), strict=True)
        return float(offsets.max()), Samples(*((low.T + weight * (high - low).T).T for low, high in ends))

    storage, level, *_ = _find_storage(model, worst_samples, 0.0, typical)
    # Past the clamp's limit, bound what a node needs beyond the level by a multiple of its estimated current.
    beyond = model.estimated > max(max_estimated, 0.0)
    excess = (model.offsets(storage, 0.0, None)[beyond] - level) / np.sqrt(model.estimated[beyond])
    peak = float(allowed.of(model.peak_heating).max())
    return ClampedHeating(level, model.states(storage), max_estimated, peak, model.period, excess.max(initial=0.0))
