"""The search for the best safe setting of one limiter, or of several that are alike.

The best setting lies on the edge of the safe ones, so the search works in coordinates in which that
edge is flat: the safe current as a share of the most that can be held, and the lateness as a share
of the latest that is safe. Root finding gives both. A coarse grid and a compass search do the rest.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import product
from typing import Any, NamedTuple

from scipy.optimize import brentq

from ...systems import Drive, Robot, Summary
from ...systems._parameters import with_parameters
from .._runs.cases import Case, Effort
from .._worst_case.bound import Bound
from .decision_variables import Knobs, Setting

_CUSHION = 0.02  # K inside the margin, for the solver's error and for what "for ever" leaves out
_CURRENTS = (15, 5, 2, 1.4, 1, 0.85, 0.7, 0.55, 0.4, 0.25, 0.1, 0)  # over the hold current
_GAIN = 1e-3  # the least improvement that is worth a move


class Point(NamedTuple):
    """A place in the search; each coordinate runs from 0 to 1."""

    lateness: float
    width: float
    current: float
    reach: float = 0.5


class Trial(NamedTuple):
    """A safe setting, and its runs."""

    point: Point
    edge: float  # the latest lateness that is safe
    most_current: float
    setting: Setting
    nominal: list[Summary]
    jobs: list[Summary]


class Merit(NamedTuple):
    """How good a trial is. The job comes first."""

    shortfall: float
    score: float

    def beats(self, other: "Merit", gain: float = _GAIN) -> bool:
        higher = self.shortfall <= other.shortfall and self.score > other.score + gain * abs(other.score)
        return higher or self.shortfall < (1 - gain) * other.shortfall


@dataclass(frozen=True)
class Problem:
    """What a worker needs to try a point."""

    system: Drive | Robot
    paths: tuple[str, ...]  # of the drives or banks whose limiters are set
    limiters: tuple[str, ...]  # those blocks
    fuses: tuple[str, ...]  # the blocks that they must protect
    knobs: Knobs
    margin: float
    max_switch_rate: float
    nominal: tuple[Case, ...]
    bound: Bound | None = None  # if it is to be safe for any driver
    rough: bool = False  # whether an estimate of that bound will do
    binding: tuple[tuple[Case, Effort], ...] = ()  # the cases that have proved to matter for safety
    jobs: tuple[tuple[Case, Effort], ...] = ()  # and for the requirements
    reserve: float = 0.0  # K more, against drivers who find something new in every setting
    most_current: float = 0.0

    def changes(self, setting: Mapping[str, Any]) -> dict[str, Any]:
        return {path + name: value for path in self.paths for name, value in setting.items()}

    def using(self, setting: Setting) -> Drive | Robot:
        return with_parameters(self.system, self.changes(setting))

    def excess(self, summary: Summary) -> float:
        """By how many kelvin a run misses the margin."""
        return self.margin - min(summary.margins[fuse] for fuse in self.fuses)

    def switch_rate(self, summary: Summary) -> float:
        """Of these limiters alone."""
        return replace(summary, events=tuple(e for e in summary.events if e.source in self.limiters)).switch_rate

    def _over_bound(self, system: Drive | Robot) -> float:
        """The excess by the bound alone; −∞ if there is none."""
        verdicts = [self.bound.verdict(system, fuse, self.rough) for fuse in self.fuses] if self.bound else []
        return _CUSHION + self.reserve + self.margin - min((one.margin for one in verdicts), default=math.inf)

    def _worst(self, setting: Setting) -> tuple[float, float]:
        system = self.using(setting)
        if (over := self._over_bound(system)) > _CUSHION:  # no run can make it safe
            return over, 0.0
        runs = [case.run_forever(system, effort, self.max_switch_rate) for case, effort in self.binding]
        rates = (self.switch_rate(run) for run, (case, _) in zip(runs, self.binding, strict=True) if not case.open_loop)
        return max(over, _CUSHION + self.reserve + max(map(self.excess, runs))), max(rates)

    def holds(self, setting: Setting) -> bool:
        """Whether a setting is safe, with some of the cushion left."""
        excess, rate = self._worst(setting)
        return excess <= _CUSHION / 2 and rate <= self.max_switch_rate

    def with_most_current(self, at_most: float = float("inf")) -> "Problem | None":
        """With the largest current that is safe if the limiter engages at once; None if none is.

        Less is not always safer: a weight that the motor cannot hold drives current through it.
        """

        @cache
        def excess(current: float) -> float:
            # Cooler than `_latest` settles for, so that it does not mistake this level for its root.
            return self._worst(self.knobs.setting(0.0, 1.0, current))[0] + 2 * _CUSHION

        too_much = None
        for current in (min(share * self.knobs.fuse.hold_current, at_most) for share in _CURRENTS):
            if excess(current) <= 0:
                return replace(self, most_current=current if too_much is None else _latest(excess, current, too_much))
            too_much = current
        return None

    def attempt(self, point: Point, guess: float | None = None) -> Trial | None:
        """The setting at a point, or None if it is not safe or switches too often. `guess` is a neighbour's edge."""

        def setting(lateness: float) -> Setting:
            return self.knobs.setting(lateness, point.width, point.current * self.most_current, point.reach)

        over = cache(lambda lateness: self._over_bound(self.using(setting(lateness))))
        if self.bound and over(guess or 0.0) > -math.inf:  # it mostly sets the edge, which one run then confirms
            guess = _edge(over, guess)
        worst = cache(lambda lateness: self._worst(setting(lateness)))
        edge = _edge(lambda lateness: worst(lateness)[0], guess)
        if edge is None:
            return None
        lateness = point.lateness * edge
        if worst(lateness)[0] > 0 or worst(lateness)[1] > self.max_switch_rate:
            return None
        nominal, jobs = self.runs(self.using(setting(lateness)))
        if max(map(self.switch_rate, nominal)) > self.max_switch_rate:
            return None
        return Trial(point, edge, self.most_current, setting(lateness), nominal, jobs)

    def runs(self, system: Drive | Robot) -> tuple[list[Summary], list[Summary]]:
        """Those that give a setting its merit: with nominal parts, and of the jobs."""
        nominal = [case.run_scenario(system, Effort.FULL) for case in self.nominal]
        return nominal, [case.run_scenario(system, effort) for case, effort in self.jobs]


def _edge(excess: Callable[[float], float], guess: float | None) -> float | None:
    """About the largest lateness with no excess, or None if even 0 has some."""
    at, step = (0.0, 1.0) if guess is None else (guess, 0.01)
    safe = unsafe = None
    while safe is None or unsafe is None:
        value = excess(at)
        if value <= 0 and (at == 1 or (at > 0 and value > -_CUSHION)):
            return at
        if value > 0 and at == 0:
            return None
        safe, unsafe = (at, unsafe) if value <= 0 else (safe, at)
        at, step = min(at + step, 1.0) if value <= 0 else max(at - step, 0.0), 6 * step
    return _latest(excess, safe, unsafe)


def _latest(excess: Callable[[float], float], safe: float, unsafe: float) -> float:
    """About the largest value with no excess. It is always one that was tried."""
    found = [safe]

    def tried(x: float) -> float:
        value = excess(x)
        if value <= 0:
            found.append(x)
        return 0.0 if -_CUSHION < value <= 0 else value

    brentq(tried, safe, unsafe, xtol=3e-4 * (unsafe - safe))
    return max(found)


class Search:
    """For the best trial of a problem. It tries points with `each`, which is a parallel ``map``."""

    def __init__(
        self,
        problem: Problem,
        merit: Callable[[list[Summary], list[Summary]], Merit],
        each: Callable[[Callable[[Point], Any], Sequence[Point]], list[Any]],
    ) -> None:
        self._problem, self._merit, self._each = problem, merit, each
        self._tried: set[Point] = set()
        self.best: Trial | None = None
        self.merit = Merit(float("inf"), -float("inf"))

    def improve(self, points: Sequence[Point], guess: float | None = None) -> bool:
        """Whether any of the points is better."""
        before, new = self.best, [point for point in dict.fromkeys(points) if point not in self._tried]
        self._tried.update(new)
        for trial in self._each(partial(self._problem.attempt, guess=before.edge if before else guess), new):
            if trial and ((merit := self._merit(trial.nominal, trial.jobs)).beats(self.merit) or not self.best):
                self.best, self.merit = trial, merit
        return self.best is not before

    def survey(self, latenesses: Sequence[float], count: int) -> None:
        """Try a coarse grid with `count` widths, and a more cautious one if that does not do."""
        knobs = self._problem.knobs
        widths = (knobs.given_width, *(1 - k / (count - 1) for k in range(count)))
        grid = [Point(*p) for p in product(latenesses, widths, (1.0, 0.9, 0.7, 0.4))]
        self.improve(grid[:1])
        self.improve(grid)
        if self.merit.shortfall:
            self.improve([Point(*p, reach=0.0) for p in product((0.7, 0.3, 0.0), widths, (1.0, 0.1))])
        if self.best and knobs.reaches:
            self.improve([self.best.point._replace(reach=reach) for reach in (0.0, 0.25, 0.5, 0.75, 1.0)])

    def refine(self, stride: float = 0.125, least: float = 0.01) -> None:
        """Go on from the best by compass steps."""
        scales = {"lateness": 1.0, "width": 1.0, "current": 0.5} | (
            {"reach": 1.0} if self._problem.knobs.reaches else {}
        )
        while self.best and stride > least:
            at = self.best.point
            moves = [
                at._replace(**{name: min(max(getattr(at, name) + sign * stride * scale, 0.0), 1.0)})
                for name, scale in scales.items()
                for sign in (-1, 1)
            ]
            if not self.improve(moves):
                stride /= 2
