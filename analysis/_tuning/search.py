"""The search for the best safe setting of one limiter, or of several that are alike.

The best setting lies on the edge of the safe ones, so the search works in coordinates in which that
edge is flat: the safe current as a share of the most that can be held, and the lateness as a share
of the latest that is safe. Root finding gives both. A coarse grid and a compass search do the rest.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any, NamedTuple

from scipy.optimize import brentq

from ...blocks import Element
from ...systems import Drive, Robot, Summary
from ...systems._parameters import with_parameters
from .cases import Case, Effort
from .knobs import Knobs

_CUSHION = 0.02  # K inside the margin, for the solver's error and for what "for ever" leaves out
_CURRENTS = (15, 5, 2, 1.4, 1, 0.85, 0.7, 0.55, 0.4, 0.25, 0.1, 0)  # over the hold current
_GAIN = 1e-3  # the least improvement that is worth a move


class Point(NamedTuple):
    """A place in the search; each coordinate runs from 0 to 1."""

    lateness: float
    width: float
    current: float


class Trial(NamedTuple):
    """A safe setting, and its runs with nominal parts."""

    limiter: Element
    summaries: list[Summary]


@dataclass(frozen=True)
class Problem:
    """What a worker needs to try a point."""

    system: Drive | Robot
    paths: tuple[str, ...]  # of the limiters that are set
    fuses: tuple[str, ...]  # the blocks that they must protect
    knobs: Knobs
    margin: float
    max_switch_rate: float
    nominal: tuple[Case, ...]
    binding: tuple[tuple[Case, Effort], ...] = ()  # the cases that have proved to matter
    most_current: float = 0.0

    def using(self, limiter: Element) -> Drive | Robot:
        return with_parameters(self.system, dict.fromkeys(self.paths, limiter))

    def excess(self, summary: Summary) -> float:
        """By how many kelvin a run misses the margin."""
        return self.margin - min(summary.margins[fuse] for fuse in self.fuses)

    def _worst(self, limiter: Element) -> tuple[float, float]:
        system = self.using(limiter)
        runs = [case.run(system, effort, self.max_switch_rate) for case, effort in self.binding]
        return _CUSHION + max(map(self.excess, runs)), max(run.switch_rate for run in runs)

    def with_most_current(self) -> "Problem | None":
        """With the largest current that is safe if the limiter engages at once; None if none is.

        Less is not always safer: a weight that the motor cannot hold drives current through it.
        """

        def excess(current: float) -> float:
            # Cooler than `_latest` settles for, so that it does not mistake this level for its root.
            return self._worst(self.knobs.setting(0.0, 1.0, current))[0] + 2 * _CUSHION

        too_much = None
        for current in (share * self.knobs.fuse.hold_current for share in _CURRENTS):
            if excess(current) <= 0:
                return replace(self, most_current=current if too_much is None else _latest(excess, current, too_much))
            too_much = current
        return None

    def attempt(self, point: Point) -> Trial | None:
        """The setting at a point, or None if it is not safe or switches too often."""
        known: dict[float, tuple[float, float]] = {}

        def setting(lateness: float) -> Element:
            return self.knobs.setting(lateness, point.width, point.current * self.most_current)

        def excess(lateness: float) -> float:
            if lateness not in known:
                known[lateness] = self._worst(setting(lateness))
            return known[lateness][0]

        if excess(0.0) > 0:
            return None
        lateness = point.lateness * (1.0 if excess(1.0) <= 0 else _latest(excess, 0.0, 1.0))
        if excess(lateness) > 0 or known[lateness][1] > self.max_switch_rate:
            return None
        system = self.using(setting(lateness))
        summaries = [case.start(system, Effort.FULL).advance(case.scenario.duration) for case in self.nominal]
        if max(summary.switch_rate for summary in summaries) > self.max_switch_rate:
            return None
        return Trial(setting(lateness), summaries)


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


def best_point(
    problem: Problem,
    score: Callable[[Trial], float],
    each: Callable[[Callable[[Point], Any], Sequence[Point]], list[Any]],
    latenesses: Sequence[float],
) -> tuple[Point, Trial] | None:
    """Search, trying points with `each`, which is a parallel ``map``. None if no point is safe."""
    tried: dict[Point, tuple[float, Trial] | None] = {}

    def improve(best: Point | None, points: Sequence[Point]) -> Point | None:
        new = [point for point in dict.fromkeys(points) if point not in tried]
        for point, trial in zip(new, each(problem.attempt, new), strict=True):
            tried[point] = trial and (score(trial), trial)
        for point in points:
            found, held = tried[point], tried.get(best) if best else None
            if found and (not held or found[0] > held[0] + _GAIN * abs(held[0])):
                best = point
        return best

    widths = (problem.knobs.given_width, 1.0, 0.75, 0.5, 0.25, 0.0)
    best = improve(None, [Point(*p) for p in product(latenesses, widths, (1.0, 0.9, 0.7, 0.4))])
    best = best or improve(None, [Point(*p) for p in product((0.7, 0.3, 0.0), widths, (1.0, 0.1))])
    stride = 0.125
    while best and stride > 0.01:
        moves = [
            best._replace(**{name: min(max(value + sign * stride * (0.5 if name == "current" else 1), 0.0), 1.0)})
            for name, value in best._asdict().items()
            for sign in (-1, 1)
        ]
        moved = improve(best, moves)
        best, stride = moved, stride / 2 if moved == best else stride
    found = tried.get(best) if best else None
    return (best, found[1]) if best and found else None
