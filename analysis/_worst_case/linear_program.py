"""The hottest history that a limiter allows, as a linear program, and an upper bound from its Lagrangian dual.

The real fuse and the monitor's model of it are both linear in the heating, which is the mean-square current. So with
x(age) the estimated heating, h the real fuse's impulse response and φ the `Envelope`, the worst history solves::

    maximize ∫ h(age)·φ(x(age)) d(age)    subject to the limiter's `Constraint`s on x at every age

The *primal* takes x as constant on intervals of age, and HiGHS solves it. Its multipliers are then put into the dual of
the continuous problem, which is a bound for any multipliers that are not negative. So the bound holds between the
intervals too, and does not depend on how accurate HiGHS is. See docs/theory/worst_case.md, equations (4) to (7).

A temperature is given in A²: its rise over the ambient, divided by the fuse's gain in K/A².
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from ...blocks._framework.checks import Array
from .envelope import Envelope
from .foster import FosterNetwork

# The bound is valid whatever these are. They set only how close it is, and how long it takes.
_GROWTHS = (1.15, 1.07, 1.035)  # each interval's length over the next younger one's, from coarse to fine
_DUALITY_GAP = 1.006  # the intervals are not refined if the dual is within this factor of the primal
_HORIZON = 16.0  # time constants; whatever is older counts as the most heating that there can be
_SUBINTERVALS = 12  # of each interval, on which the dual is integrated
_MULTIPLIER_SCALES = (1.0, 1.0003, 1.001, 1.003, 1.01, 1.03)  # tried on the primal's multipliers; the best is kept
_OBJECTIVE_SCALE = 1e3  # since HiGHS's tolerances are absolute


class Constraint(NamedTuple):
    """What a limiter keeps true of the estimated heating x: ``network(x) + feedthrough·x ≤ limit``."""

    network: FosterNetwork
    feedthrough: float
    limit: float  # at all times
    free_limit: float  # at an instant when the limiter is not limiting
    # Some of the network's lags, with their weights unchanged, if `limit` applies to them alone. A sample's overshoot
    # is mostly in the fast lags, so leaving those out gives a far lower limit.
    slow_lags: FosterNetwork | None = None


class Program(NamedTuple):
    """The data of the worst-case problem."""

    real: FosterNetwork  # of the real fuse
    envelope: Envelope
    constraints: Sequence[Constraint]
    delay: float = 0.0  # s from the last instant at which the limiter was free to the instant that is bounded
    # A²·s, [state]: another storage function, which is counted as heat that has already reached the fuse
    counted_storage: Array | float = 0.0


class Solution(NamedTuple):
    """The values of the problem on one set of intervals, in A²."""

    primal: float  # what the best history on those intervals reaches
    dual: float  # a bound on every history, before storage
    released: float  # the most that the storage functions can add


def max_response(program: Program, sufficient: float = 0.0) -> float:
    """An upper bound on the real network's response. Refinement stops early at a bound under `sufficient`."""
    best = math.inf
    for growth in _GROWTHS:
        solution = solve(program, age_intervals(program, growth))
        best = min(best, solution.dual + solution.released)
        if best <= sufficient or solution.dual <= _DUALITY_GAP * solution.primal:
            break
    return best


def estimate_max_response(program: Program) -> float:
    """Nearly `max_response`, from the coarsest primal alone. It is quicker, and it is not a bound."""
    solution = solve(program, age_intervals(program, _GROWTHS[0]))
    return solution.primal + solution.released


def age_intervals(program: Program, growth: float) -> Array:
    """The edges, in s of age from the program's delay on, of intervals whose lengths grow geometrically."""
    networks = [program.real, *(constraint.network for constraint in program.constraints)]
    taus = [tau for network in networks for tau in network.time_constants]
    first_length = min(min(taus) / 10, max(taus) / 5000)
    horizon = _HORIZON * max(program.real.time_constants)
    count = math.ceil(math.log1p(horizon / first_length * (growth - 1)) / math.log(growth))
    return program.delay + first_length * (growth ** np.arange(count + 1, dtype=float) - 1) / (growth - 1)


def hottest_history(program: Program, edges: Array) -> Array:
    """The estimated heating in each interval that leaves the real fuse hottest, and never makes the limiter act."""
    rows, limits = [], []
    identity = np.eye(len(edges) - 1)
    for constraint in program.constraints:
        at_edges = -np.diff(constraint.network.tail(edges - edges[:, None]), axis=1)  # [edge, interval]
        # With a feedthrough the output jumps at each edge, so both ends of an interval must be checked.
        for responses in (at_edges[:-1], at_edges[1:]) if constraint.feedthrough > 0 else (at_edges[:-1],):
            rows.append(responses + constraint.feedthrough * identity)
            limits += [constraint.free_limit] * len(responses)
    return _solve_primal(program, edges, np.vstack(rows), np.array(limits))[0]


def solve(program: Program, edges: Array) -> Solution:
    """Solve the primal on some intervals, and evaluate the dual at its multipliers."""
    real, envelope = program.real, program.envelope
    count = len(edges) - 1
    rows, limits = [], []
    for constraint in program.constraints:
        # One row for the last free instant, and then one for the mean over each interval.
        rows.append(-np.diff(constraint.network.tail(edges - program.delay)))
        rows.append((constraint.slow_lags or constraint.network).mean_responses(edges))
        rows[-1] = rows[-1] + constraint.feedthrough * np.eye(count)
        limits += [constraint.free_limit, *[constraint.limit] * count]
    history, multipliers = _solve_primal(program, edges, np.vstack(rows), np.array(limits))

    # Younger than the delay and older than the horizon, nothing restrains the heating.
    unconstrained = envelope.offsets[0] * (real.step(program.delay) + real.tail(edges[-1]))
    primal = unconstrained - np.diff(real.tail(edges)) @ envelope.at(history)

    # The points are closest at the young end of each interval, where the penalty's fast terms are.
    ages = edges[:-1, None] + np.outer(np.diff(edges), np.linspace(0.0, 1.0, _SUBINTERVALS + 1) ** 1.5)
    penalty = _penalty(program, ages, multipliers.reshape(len(program.constraints), -1))
    impulse = real.impulse(ages)
    limits_worth = multipliers @ np.maximum(limits, 0.0)

    def dual(scale: float) -> Solution:
        # At each age, the line whose slope is penalty/h makes h·q − penalty·x no more than h·offset, for any x.
        slopes = scale * penalty / impulse
        # Lowering can make a penalty slightly negative. That rewards x, by at most its largest value.
        offsets = np.interp(slopes, envelope.slopes, envelope.offsets) - np.minimum(slopes, 0) * envelope.max_estimated
        # The integrand is convex in (penalty, h), so the trapezoidal rule overestimates it.
        integral = np.trapezoid(impulse * offsets, ages).sum()
        return Solution(primal, scale * limits_worth + unconstrained + integral, _released(program, impulse, slopes))

    return min(map(dual, _MULTIPLIER_SCALES), key=lambda solution: solution.dual + solution.released)


def _solve_primal(program: Program, edges: Array, rows: Array, limits: Array) -> tuple[Array, Array]:
    """Maximize the response subject to ``rows·x ≤ limits``. Returns x in each interval, and each row's multiplier.

    To make the concave envelope linear, each interval's x is split into one part along each of the envelope's lines.
    The variables are the x's, followed by the parts, [interval, line].
    """
    envelope = program.envelope
    count, lines = len(edges) - 1, len(envelope.slopes)
    worth_of_parts = np.outer(-np.diff(program.real.tail(edges)), envelope.slopes).ravel()
    sum_of_parts = sparse.kron(sparse.eye(count), np.ones((1, lines)))
    upper = np.concatenate([np.full(count, np.inf), np.tile(np.maximum(envelope.widths, 0.0), count)])
    for method in ("highs", "highs-ipm"):  # the simplex method now and then stalls on rows that are nearly alike
        result = linprog(
            -_OBJECTIVE_SCALE * np.concatenate([np.zeros(count), worth_of_parts]),
            A_ub=sparse.hstack([sparse.csr_matrix(rows), sparse.csr_matrix((len(rows), count * lines))]),
            b_ub=np.maximum(limits, 0.0),
            A_eq=sparse.hstack([-sparse.eye(count), sum_of_parts]),
            b_eq=np.zeros(count),
            bounds=np.column_stack([np.zeros_like(upper), upper]),
            method=method,
            options={"presolve": False},
        )
        if result.success:
            return np.maximum(result.x[:count], 0.0), np.maximum(-result.ineqlin.marginals, 0.0) / _OBJECTIVE_SCALE
    raise RuntimeError(f"the linear program for the worst input failed: {result.message}")


def _penalty(program: Program, ages: Array, multipliers: Array) -> Array:
    """What the constraints charge for a unit of estimated heating at each of the `ages`, [interval, point], in 1/s.

    `multipliers` is [constraint, row], with the rows of `solve`. Each interval's multiplier is spread evenly over it.
    The values are lowered, so that the straight lines between them are under the exact penalty.
    """
    starts, lengths = ages[:, :1], ages[:, -1] - ages[:, 0]
    widths = np.diff(ages)
    penalty = np.zeros_like(ages)
    chord_excess = np.zeros_like(widths)

    def add_decay(amplitudes: Array, tau: float) -> None:
        """Add amplitude·exp(−(age − start)/τ) in each interval. Its chord exceeds it by at most f''·width²/8."""
        values = amplitudes * np.exp((starts - ages) / tau)
        penalty[...] += values
        chord_excess[...] += np.maximum(values[:, :-1], 0.0) * np.minimum((widths / tau) ** 2 / 8, 1.0)

    for constraint, (at_free_instant, *in_intervals) in zip(program.constraints, multipliers, strict=True):
        for weight, tau in zip(*constraint.network, strict=True):
            add_decay(at_free_instant * weight / tau * np.exp((program.delay - starts) / tau), tau)
        density = np.array(in_intervals) / lengths
        penalty += constraint.feedthrough * density[:, None]
        for weight, tau in zip(*(constraint.slow_lags or constraint.network), strict=True):
            # Heating is charged by all younger ages: the density passes through the lag, from young to old.
            decays = np.exp(-lengths / tau)
            at_start = np.zeros(len(lengths))
            for k in range(1, len(lengths)):
                at_start[k] = at_start[k - 1] * decays[k - 1] + density[k - 1] * (1 - decays[k - 1])
            penalty += weight * density[:, None]
            add_decay(weight * (at_start - density)[:, None], tau)
    on_each_side = np.pad(chord_excess, ((0, 0), (1, 1)))
    return penalty - np.maximum(on_each_side[:, :-1], on_each_side[:, 1:])


def _released(program: Program, impulse: Array, slopes: Array) -> float:
    """A bound on ``−∫ h·dS/dt``, where S at each age is the storage function of the line with that age's slope.

    Integrated by parts, it is the sum of what h·S gains from each age to the next younger one, in its worst state.
    """
    envelope = program.envelope
    if not (envelope.storage.any() or np.any(program.counted_storage)):
        return 0.0
    # The level line applies during the delay.
    weights = np.append(program.real.impulse([0.0, program.delay]), impulse)
    lines = np.arange(len(envelope.slopes))
    position = np.interp(np.append([0.0, 0.0], slopes), envelope.slopes, lines)
    storage = np.maximum(1 - np.abs(position[:, None] - lines), 0.0) @ envelope.storage  # [age, state]
    weighted = weights[:, None] * (storage - program.counted_storage)
    return float(-np.diff(weighted, axis=0, prepend=0.0, append=0.0).min(axis=1).sum())
