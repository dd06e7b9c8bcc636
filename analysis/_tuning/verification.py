"""Tries a tuned system in every case, and names one in which it fails."""

from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from functools import partial
from statistics import fmean
from typing import Any, NamedTuple

import numpy as np

from ...blocks._framework.declaration import ROOM
from ...systems import Drive, Robot, Scenario, Summary
from ...systems._scenario import held
from .._runs.box import AMBIENT, ToleranceBox
from .._runs.cases import Case, Effort
from .._runs.steady_state import slowest_time
from .._worst_case.falsification import other_inputs
from .._worst_case.worst_case import WorstCase, evaluate_worst_case
from .requirements import Condition, Miss, missed
from .search import Problem

_INTERIOR_DRAWS = 16  # tried beside the corners, in case the worst is not at one
_NEAR = 0.3  # K
_MANY_SAMPLES = 1.5e6  # in all the cases; past this, only the hardest are run sample by sample
_CLEAR = 1.0  # K inside the margin, a hundred times the solver's error
_AGREEMENT = 0.01  # K


class Fault(NamedTuple):
    """A case that fails."""

    case: Case
    effort: Effort
    problem: int | None = None  # whose fuse or limiter it is; None if it is the job that fails
    excess: float = 0.0  # K
    near: bool = False


@dataclass
class Jury:
    """Once it has found no fault, `runs` and `worst` are its evidence."""

    scenarios: Sequence[Scenario]
    conditions: Sequence[Sequence[Condition]]  # on each
    box: ToleranceBox
    pool: Executor
    bar: Any
    cases: list[Case] = field(default_factory=list)
    runs: list[Summary] = field(default_factory=list)  # of each
    worst: WorstCase | None = None  # if drivers had to be searched for

    @property
    def nominal(self) -> tuple[Case, ...]:
        middle = {AMBIENT: fmean(self.box.ranges[AMBIENT])} if AMBIENT in self.box.ranges else {}
        labels = (f"scenario {one.name!r}" if one.name else f"scenario {k}" for k, one in enumerate(self.scenarios))
        return tuple(Case(one, label, middle) for one, label in zip(self.scenarios, labels, strict=True))

    @property
    def inputs(self) -> Mapping[str, Any]:
        """For what the user's own blocks read."""
        return self.scenarios[0].inputs

    def each(self, function: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
        results = []
        for result in self.pool.map(function, items):
            results.append(result)
            self.bar.update()
        return results

    def _conditions(self, case: Case) -> list[Condition]:
        pairs = zip(self.scenarios, self.conditions, strict=True)
        return [condition for scenario, own in pairs if scenario is case.scenario for condition in own]

    def missed(self, case: Case, summary: Summary) -> Miss:
        return missed(self._conditions(case), summary)

    def _run(self, cases: Sequence[Case], system: Drive | Robot, effort: Effort, rate: float = np.inf) -> list[Summary]:
        return self.each(partial(Case.run_forever, system=system, effort=effort, max_switch_rate=rate), cases)

    def hardest(self, system: Drive | Robot, problems: Sequence[Problem]) -> list[Case]:
        """Make the cases, and give the corner that seems the hardest for each problem."""
        points = self.box.corners()
        corners = [replace(case, values=values) for case in self.nominal for values in points]
        if len(points) > 2:
            draws = self.box.independent().draw(_INTERIOR_DRAWS, seed=0)
            points += [{name: values.item(k) for name, values in draws.items()} for k in range(_INTERIOR_DRAWS)]
        self.cases = [replace(case, values=values) for case in self.nominal for values in points]
        runs = self._run(corners, system, Effort.QUICK, problems[0].max_switch_rate)
        return [corners[int(np.argmax([problem.excess(run) for run in runs]))] for problem in problems]

    def fault(self, system: Drive | Robot, problems: Sequence[Problem]) -> Fault | None:
        """The cheap tests come first."""
        rate = problems[0].max_switch_rate
        self._add_worst_corners(system, rate)
        self.runs = self._run(self.cases, system, Effort.QUICK, rate)
        if fault := self._unsafe(problems, Effort.QUICK) or self._undone(system, Effort.FULL):
            return fault
        self._again(
            [k for k, case in enumerate(self.cases) if case.was_cut_short(self.runs[k])], system, Effort.FULL, rate
        )
        if fault := self._unsafe(problems, Effort.FULL) or self._driver(system, problems):
            return fault
        self._exactly(system, problems)
        return self._unsafe(problems, Effort.EXACT) or self._undone(system, Effort.EXACT)

    def _add_worst_corners(self, system: Drive | Robot, rate: float) -> None:
        """Where the ranges are too many for every corner to be a case."""

        def margins(case: Case, points: list[dict[str, float]]) -> list[float]:
            cases = [replace(case, values=values) for values in points]
            return [run.margin for run in self._run(cases, system, Effort.QUICK, rate)]

        for case in self.nominal if not self.box.is_exhaustive() else ():
            values = self.box.worst_corner(partial(margins, case))
            if not any(known.scenario is case.scenario and known.values == values for known in self.cases):
                self.cases.append(replace(case, values=values))

    def _again(self, chosen: Sequence[int], system: Drive | Robot, effort: Effort, rate: float) -> None:
        for k, run in zip(chosen, self._run([self.cases[k] for k in chosen], system, effort, rate), strict=True):
            self.runs[k] = run

    def _exactly(self, system: Drive | Robot, problems: Sequence[Problem]) -> None:
        """Run the cases as they really are, where that could change anything.

        Fast samples are costly, and the runs so far have kept one sample's heating in hand. If that proves enough in
        the hardest cases of each scenario, the others are left at that.
        """
        rate, before, every = problems[0].max_switch_rate, list(self.runs), range(len(self.cases))
        first = self.cases[0].start(system, Effort.FULL)
        if not first.sample_times:  # only the solver's tolerance differs
            close = [k for k in every if max(problem.excess(before[k]) for problem in problems) > -_CLEAR]
            return self._again(
                close + [k for k in every if before[k].switch_rate > rate / 2], system, Effort.EXACT, rate
            )
        seconds = sum(case.scenario.duration + 6 * slowest_time(first) for case in self.cases)
        chosen = set()
        if not first.sampling and seconds / min(first.sample_times.values()) > _MANY_SAMPLES:
            for scenario in self.scenarios:
                own = [k for k in every if self.cases[k].scenario is scenario]
                chosen |= {own[np.argmax([problem.excess(before[k]) for k in own])] for problem in problems}
            busiest = max(every, key=lambda k: before[k].switch_rate)
            chosen |= {busiest} if before[busiest].switch_rate > rate / 2 else set()
            self._again(sorted(chosen), system, Effort.EXACT, rate)
            worse = (p.excess(self.runs[k]) - p.excess(before[k]) for k in chosen for p in problems)
            if max(worse) < _AGREEMENT or self._unsafe(problems, Effort.EXACT):
                return
        self._again([k for k in every if k not in chosen], system, Effort.EXACT, rate)

    def _unsafe(self, problems: Sequence[Problem], effort: Effort) -> Fault | None:
        """The case that is furthest outside the margin or, failing that, that switches most too often."""
        excess, at, which = max(
            (p.excess(run), k, j) for k, run in enumerate(self.runs) for j, p in enumerate(problems)
        )
        if excess > 0:
            return Fault(self.cases[at], effort, which, excess, effort == Effort.EXACT or excess < _NEAR)
        rate, at = max((run.switch_rate, k) for k, run in enumerate(self.runs))
        if rate <= problems[0].max_switch_rate:
            return None
        which = max(range(len(problems)), key=lambda j: problems[j].switch_rate(self.runs[at]))
        return Fault(self.cases[at], effort, which, near=True)

    def _undone(self, system: Drive | Robot, effort: Effort) -> Fault | None:
        """The case that is furthest from its requirements."""
        cases = [case for case in self.cases if self._conditions(case)]
        runs = self.each(partial(Case.run_scenario, system=system, effort=effort), cases)
        # Among those that simply fail, the one with the least torque is likely to be the hardest to mend.
        misses = [(self.missed(case, run).shortfall, -run.torque) for case, run in zip(cases, runs, strict=True)]
        return Fault(cases[misses.index(max(misses))], effort) if misses and max(misses)[0] else None

    def _driver(self, system: Drive | Robot, problems: Sequence[Problem]) -> Fault | None:
        """Where the bound is no proof, search for a driver who breaks the margin."""
        bound, self.worst = problems[0].bound, None
        if not (bound and any(bound.verdict(system, fuse).doubts for fuse in bound.fuses)):
            return None
        self.worst, fuse, case = evaluate_worst_case(bound, system, self.inputs, self.each)
        if (excess := problems[0].margin - self.worst.reached) <= 0:
            return None
        which = next(k for k, problem in enumerate(problems) if fuse in problem.fuses)
        return Fault(case, Effort.QUICK, which, excess, near=excess < 10 * _NEAR)

    def unprotected(self, system: Drive | Robot, case: Case) -> tuple[float, ...]:
        """The commands at which a stall, with a case's parts and ambient, trips a fuse in the end."""
        commands = np.geomspace(1, 0.05, 40).tolist()
        ambient = float(np.max(held(case.scenario.ambient, ROOM, np.array([0, case.scenario.duration]))))
        others = {"locked": True, "ambient": ambient, "inputs": other_inputs(system, case.scenario.inputs)}
        runs = self._run(
            [replace(case, scenario=Scenario(1.0, c, **others), open_loop=True) for c in commands], system, Effort.QUICK
        )
        return tuple(command for command, run in zip(commands, runs, strict=True) if run.tripped)
