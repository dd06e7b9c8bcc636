"""The hottest history that a limiter allows, as a linear programme; and a bound from its dual.

Time is counted back from the instant in question, as an age. All is in A²: a rise in kelvin over the fuse's gain.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from ...blocks._framework.checks import Array
from .envelope import HeatCurve

_GROWTHS = (1.15, 1.07, 1.035)  # from each step to the next older, coarse to fine
_SLACK = 1.006  # a bound that is within this of the programme's own answer is not refined
_MEMORY = 16.0  # time constants; what is older counts as the most heat that there can be
_FINER = 12  # points in each step, at which the dual is checked
_MARKUPS = (1.0, 1.0003, 1.001, 1.003, 1.01, 1.03)


class Lags(NamedTuple):
    """Parallel lags."""

    weights: tuple[float, ...]
    times: tuple[float, ...]

    def _sum(self, ages: Any, power: int) -> Any:
        times = np.array(self.times)
        return np.exp(-np.divide.outer(np.maximum(ages, 0.0), times)) @ (self.weights * times**power)

    def impulse(self, ages: Any) -> Any:
        return self._sum(ages, -1)

    def older(self, ages: Any) -> Any:
        """The share of a steady input's response that is from before some ages."""
        return self._sum(ages, 0)

    def step(self, seconds: float) -> float:
        return float(self.older(0.0) - self.older(seconds))

    def overlaps(self, edges: Array) -> Array:
        """The integral, over each step, of the response to 1 in each other step."""
        gaps = edges - edges[:, None]
        twice = self._sum(gaps, 1) - np.minimum(gaps, 0.0) * self.older(0.0)
        return -np.diff(np.diff(twice, axis=0), axis=1)

    def slower_than(self, seconds: float) -> "Lags":
        """Those lags, or the slowest."""
        kept = [(w, t) for w, t in zip(*self, strict=True) if t >= min(seconds, max(self.times))]
        return Lags(*zip(*kept, strict=True))

    def slowed(self, factor: float) -> "Lags":
        return Lags(self.weights, tuple(factor * time for time in self.times))


class Rule(NamedTuple):
    """What a limiter keeps true of the heat x that it sees: ``lags(x) + direct·x ≤ ceiling``."""

    lags: Lags
    direct: float
    ceiling: float
    free: float  # the ceiling at an instant when it does not limit
    slow: Lags | None = None  # some of the lags, if `ceiling` is for them alone


def steps(real: Lags, rules: Sequence[Rule], blind: float, growth: float = _GROWTHS[0]) -> Array:
    """The ages that part the steps, from `blind` on."""
    times = [*real.times, *(time for rule in rules for time in rule.lags.times)]
    first, last = min(min(times) / 10, max(times) / 5000), _MEMORY * max(real.times)
    count = math.ceil(math.log1p(last / first * (growth - 1)) / math.log(growth))
    return blind + first * (growth ** np.arange(count + 1, dtype=float) - 1) / (growth - 1)


def _solve(real: Lags, curve: HeatCurve, edges: Array, rows: Array, ceilings: Array) -> tuple[Array, Array]:
    """The seen heat in each step, and the price of each row."""
    count, lines, scale = len(edges) - 1, len(curve.slopes), 1e3  # HiGHS's tolerances are absolute
    worth = np.outer(-np.diff(real.older(edges)), curve.slopes).ravel()
    parts = sparse.kron(sparse.eye(count), np.ones((1, lines)))  # a step's heat is in parts, one along each line
    highs = np.concatenate([np.full(count, np.inf), np.tile(np.maximum(curve.widths, 0.0), count)])
    result = linprog(
        -scale * np.concatenate([np.zeros(count), worth]),
        A_ub=sparse.hstack([sparse.csr_matrix(rows), sparse.csr_matrix((len(rows), count * lines))]),
        b_ub=np.maximum(ceilings, 0.0),
        A_eq=sparse.hstack([-sparse.eye(count), parts]),
        b_eq=np.zeros(count),
        bounds=np.column_stack([np.zeros_like(highs), highs]),
        method="highs",
        options={"presolve": False},
    )
    if not result.success:
        raise RuntimeError(f"the linear programme for the worst driver failed: {result.message}")
    return np.maximum(result.x[:count], 0.0), np.maximum(-result.ineqlin.marginals, 0.0) / scale


def hottest_history(real: Lags, curve: HeatCurve, rules: Sequence[Rule], edges: Array) -> Array:
    """The seen heat in each step that leaves the real fuse hottest, and never makes the limiter act."""
    rows, ceilings, own = [], [], np.eye(len(edges) - 1)
    for rule in rules:
        ends = -np.diff(rule.lags.older(edges - edges[:, None]), axis=1)
        for part in (ends[:-1], ends[1:])[: 1 + (rule.direct > 0)]:
            rows.append(part + rule.direct * own)
            ceilings += [rule.free] * len(part)
    return _solve(real, curve, edges, np.vstack(rows), np.array(ceilings))[0]


def most_heat(
    real: Lags, curve: HeatCurve, rules: Sequence[Rule], blind: float, counted: Any = 0.0, enough: float = 0.0
) -> float:
    """A bound on the real lags' response, `blind` seconds after the limiter was last free.

    Put any price ≥ 0 on each rule at each age. No history that keeps the rules can beat one that ignores them, pays
    those prices, and is given the price of the ceilings; and that one decides each instant on its own. So the bound
    holds between the steps, and however well HiGHS has done: the programme serves only to find good prices.

    `counted` is stored heat that is to count as if it had already reached the fuse. A bound under `enough` will do.
    """
    best = math.inf
    for growth in _GROWTHS:
        bound, stored, reached = _priced(real, curve, rules, steps(real, rules, blind, growth), counted)
        best = min(best, bound + stored)
        if best <= enough or bound <= _SLACK * reached:
            break
    return best


def likely_heat(real: Lags, curve: HeatCurve, rules: Sequence[Rule], blind: float, counted: Any) -> float:
    """About what `most_heat` comes to, with much less work. It is no bound."""
    _, stored, reached = _priced(real, curve, rules, steps(real, rules, blind), counted)
    return reached + stored


def _priced(real: Lags, curve: HeatCurve, rules: Sequence[Rule], edges: Array, counted: Any) -> tuple[float, ...]:
    """The bound on these steps, what stored heat adds to it, and the programme's own answer."""
    blind = float(edges[0])
    lengths = np.diff(edges)
    rows, ceilings = [], []
    for rule in rules:  # at the last free instant, and then on average over each step
        means = (rule.slow or rule.lags).overlaps(edges) / lengths[:, None] + rule.direct * np.eye(len(lengths))
        rows += [-np.diff(rule.lags.older(edges - blind)), means]
        ceilings += [rule.free, *[rule.ceiling] * len(lengths)]
    seen, prices = _solve(real, curve, edges, np.vstack(rows), np.array(ceilings))

    ages = edges[:-1, None] + np.outer(lengths, np.linspace(0.0, 1.0, _FINER + 1) ** 1.5)
    cost = np.zeros_like(ages)
    for rule, own in zip(rules, prices.reshape(len(rules), -1), strict=True):
        density = own[1:] / lengths
        cost += own[0] * rule.lags.impulse(ages - blind) + rule.direct * density[:, None]
        lags = rule.slow or rule.lags
        for weight, time in zip(*lags, strict=True):
            kept, carried = np.exp(-lengths / time), np.zeros(len(lengths))
            for k in range(1, len(lengths)):  # what the younger steps' prices come to at the start of this one
                carried[k] = carried[k - 1] * kept[k - 1] + density[k - 1] * (1 - kept[k - 1])
            cost += weight * (
                density[:, None] + (carried - density)[:, None] * np.exp((edges[:-1, None] - ages) / time)
            )
    impulse, shares = real.impulse(ages), -np.diff(real.older(ages))
    free = curve.offsets[0] * (real.step(blind) + real.older(edges[-1]))

    def total(markup: float) -> tuple[float, float]:
        slopes = markup * cost / impulse
        gain = np.interp(slopes, curve.slopes, curve.offsets)
        paid = markup * prices @ np.maximum(ceilings, 0.0)
        found = paid + free + np.sum(shares * (gain[:, 1:] + gain[:, :-1]) / 2)
        if not curve.stored.any():
            return found, 0.0
        # Summed by parts, stored heat adds what its weighted worth can gain from each age to the next younger.
        at = np.interp(np.append([0.0, 0.0], slopes), curve.slopes, np.arange(len(curve.slopes)))
        mixed = np.maximum(1 - np.abs(at[:, None] - np.arange(len(curve.slopes))), 0.0) @ curve.stored
        worth = np.append(real.impulse([0.0, blind]), impulse)[:, None] * (mixed - counted)
        return found, -np.diff(worth, axis=0, prepend=0.0, append=0.0).min(axis=1).sum()

    return *min(map(total, _MARKUPS), key=sum), free + shares.sum(axis=1) @ curve.at(seen)
