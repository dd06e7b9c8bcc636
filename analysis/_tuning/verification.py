"""Tries a tuned system in every case, and names one in which it fails.

The cases are each scenario at each corner of the tolerances, and at a few random points between the corners. The
checks go from cheap to costly, and stop at the first that fails:

1. quick runs of every case, for safety and for the requirements;
2. full runs of the cases that the quick ones cut short;
3. the stability margins, if any are required;
4. where the worst-case bound is asked for but is no proof, a search for a counterexample;
5. exact runs, for safety and for the requirements.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Literal, NamedTuple

import numpy as np

from ...blocks._framework.declaration import ROOM
from ...systems import Drive, Robot, Scenario, Summary
from ...systems._scenario import input_values
from .._runs.box import Point, ToleranceBox
from .._runs.cases import Case, Effort, nominal_cases
from .._runs.parallel import Map
from .._runs.steady_state import slowest_time
from .._stability.assessment import Assessment
from .._worst_case.falsification import other_inputs
from .._worst_case.worst_case import WorstCase, evaluate_worst_case
from .problem import Constraint, Performance, Problem
from .requirements import Condition, Miss, worst_miss
from .stability_margins import StabilityMargins, assess, oscillates

# These are choices, of how much evidence a tuning rests on.
_INTERIOR_DRAWS = 16  # points that are tried beside the corners, in case the worst is not at one
STALL_COMMANDS = np.geomspace(1, 0.05, 40).tolist()
_CLEARLY_SAFE = 1.0  # K inside the margin: a hundred times the solver's error, so an exact run cannot fail
_MANY_SAMPLES = 1.5e6  # in all the cases together; past this, only the hardest are run sample by sample
_AGREEMENT = 0.01  # K by which those may be hotter than the approximate runs, if the others are to be trusted

# These only affect speed. A smaller excess, in K, is mended without a new search.
_SMALL_EXCESS = 0.3
_SMALL_COUNTEREXAMPLE = 3.0
# So do these. A scenario with many steps is searched at a loose tolerance, if that changes its results by so little.
_MANY_STEPS = 20
_LOOSE_TOLERANCES = (1e-2, 1e-3)
_HARMLESS_KELVIN, _HARMLESS_FRACTION = 1e-3, 1e-4  # of the margin, and of the torque


class Violation(NamedTuple):
    """A case that a tuned system fails."""

    kind: Literal["safety", "requirement", "stability"]
    constraint: Constraint
    problem: int = 0  # for safety: the number of the problem whose fuse is too hot, or whose limiter switches too often
    excess: float = 0.0  # K
    is_small: bool = False  # whether it should be enough to move the same settings back to their boundaries


class Verifier:
    """Holds the cases. Once it has found no violation, `runs` and `searched` are the evidence for a tuning.

    Attributes
    ----------
    nominal
        Each scenario with nominal parts, at the middle of the ambient range.
    cases, runs
        Every case, and its latest run.
    searched
        The result of the search for a counterexample, if the bound was no proof.
    assessments
        The stability of the loop in each case, if margins are required.
    """

    def __init__(
        self,
        scenarios: Sequence[Scenario],
        conditions: Sequence[Sequence[Condition]],
        stability_margins: StabilityMargins,
        box: ToleranceBox,
        parallel_map: Map,
    ) -> None:
        self._scenarios, self._conditions, self._box, self._map = scenarios, conditions, box, parallel_map
        self._stability_margins = stability_margins
        self.nominal = nominal_cases(scenarios, box.typical())
        self.cases = self._cases_at(self._points())
        self.runs: list[Summary] = []
        self.searched: WorstCase | None = None
        self.assessments: list[Assessment] = []

    @property
    def inputs(self) -> Mapping[str, Any]:
        """The further inputs that the user's own blocks read."""
        return self._scenarios[0].inputs

    def requirement_misses(self, problem: Problem, performance: Performance) -> list[tuple[Miss, Case]]:
        """By how much a setting misses the user's requirements, in each of a problem's cases for those."""
        runs = zip(problem.requirement_cases, performance.required, strict=True)
        return [(worst_miss(self._conditions_on(case), run), case) for (case, _), run in runs]

    def stability_misses(self, problem: Problem, performance: Performance) -> list[tuple[Miss, Case]]:
        """The same for the stability margins."""
        assessments = zip(problem.stability_cases, performance.assessments, strict=True)
        return [(self._stability_margins.miss(case, found), case) for case, found in assessments]

    @property
    def task_count(self) -> int:
        """About how many runs it takes to find no violation."""
        return len(self.cases) * (4 if any(self._conditions) else 2)

    def loosen_tolerances(self, system: Drive | Robot) -> None:
        """Give the approximate runs of each long scenario a loose tolerance, if a test shows that it does no harm.

        After each step of an input, the solver spends most of its time on fast transients of the speed and the link's
        voltage, which the fuse hardly feels. The exact runs are not affected.
        """
        self.nominal = tuple(self._map(partial(_loosened, system), self.nominal))
        self.cases = self._cases_at(self._points())

    def hottest_corners(self, system: Drive | Robot, problems: Sequence[Problem]) -> list[Case]:
        """For each problem, the corner in which its fuses get hottest with a first guess at the settings."""
        corners = self._cases_at(self._box.corners())
        runs = self._run(corners, system, Effort.QUICK, problems[0].max_switch_rate)
        return [corners[int(np.argmax([problem.excess(run) for run in runs]))] for problem in problems]

    def find_violation(self, system: Drive | Robot, problems: Sequence[Problem]) -> Violation | None:
        """A case that a tuned system fails, or None if it passes them all."""
        max_rate = problems[0].max_switch_rate
        if not self._box.is_exhaustive():
            self._add_worst_corners(system, max_rate)

        self.runs = self._run(self.cases, system, Effort.QUICK, max_rate)
        if violation := self._unsafe_case(problems, Effort.QUICK) or self._unmet_requirement(system, Effort.FULL):
            return violation

        cut_short = [k for k, case in enumerate(self.cases) if case.was_cut_short(self.runs[k])]
        self._rerun(cut_short, system, Effort.FULL, max_rate)
        if violation := self._unsafe_case(problems, Effort.FULL):
            return violation
        if violation := self._weak_loop(system) or self._counterexample(system, problems):
            return violation

        self._rerun_exactly(system, problems)
        return self._unsafe_case(problems, Effort.EXACT) or self._unmet_requirement(system, Effort.EXACT)

    def tripping_stalls(self, system: Drive | Robot, case: Case) -> tuple[float, ...]:
        """The commands at which a steady stall trips a fuse in the end, with the parts and the ambient of a case."""
        stalls = [stall_case(system, case, command) for command in STALL_COMMANDS]
        runs = self._run(stalls, system, Effort.QUICK)
        return tuple(command for command, run in zip(STALL_COMMANDS, runs, strict=True) if run.tripped)

    def oscillating_case(self, system: Drive | Robot) -> Case | None:
        """A case, in a scenario or in a stall, in which the loop does not settle.

        Each corner is judged by its poles. Only with nominal parts is the loop also simulated, which takes longer.
        """
        for cases, simulate in ((self.nominal, True), (self._cases_at(self._box.corners()), False)):
            cases = _with_stalls(system, cases)
            outcomes = self._map(partial(oscillates, system, simulate=simulate), cases)
            if any(outcomes):
                return cases[outcomes.index(True)]
        return None

    def _cases_at(self, points: Sequence[Point]) -> list[Case]:
        return [replace(case, values=point) for case in self.nominal for point in points]

    def _points(self) -> list[Point]:
        """The corners and, if there are two or more ranges, some points between them."""
        corners = self._box.corners()
        if len(corners) <= 2:
            return corners
        draws = self._box.independent().draw(_INTERIOR_DRAWS, seed=0)
        interior = [{quantity: column.item(k) for quantity, column in draws.items()} for k in range(_INTERIOR_DRAWS)]
        return corners + interior

    def _conditions_on(self, case: Case) -> list[Condition]:
        pairs = zip(self._scenarios, self._conditions, strict=False)  # there may be no conditions at all
        return [condition for scenario, conditions in pairs if scenario is case.scenario for condition in conditions]

    def _run(
        self, cases: Sequence[Case], system: Drive | Robot, effort: Effort, max_rate: float = math.inf
    ) -> list[Summary]:
        return self._map(partial(Case.run_forever, system=system, effort=effort, max_switch_rate=max_rate), cases)

    def _rerun(self, numbers: Iterable[int], system: Drive | Robot, effort: Effort, max_rate: float) -> None:
        """Replace the runs of some of the cases."""
        numbers = sorted(set(numbers))
        runs = self._run([self.cases[k] for k in numbers], system, effort, max_rate)
        for k, run in zip(numbers, runs, strict=True):
            self.runs[k] = run

    def _add_worst_corners(self, system: Drive | Robot, max_rate: float) -> None:
        """Where there are too many corners for each to be a case, search for each scenario's worst and add it."""

        def margins(case: Case, points: list[Point]) -> list[float]:
            cases = [replace(case, values=point) for point in points]
            return [run.margin for run in self._run(cases, system, Effort.QUICK, max_rate)]

        for case in self.nominal:
            worst = self._box.worst_corner(partial(margins, case))
            if not any(known.scenario is case.scenario and known.values == worst for known in self.cases):
                self.cases.append(replace(case, values=worst))

    def _rerun_exactly(self, system: Drive | Robot, problems: Sequence[Problem]) -> None:
        """Run the cases as they really are, wherever that could change the outcome."""
        max_rate = problems[0].max_switch_rate
        approximate, every_case = list(self.runs), range(len(self.cases))
        busy = [k for k in every_case if approximate[k].switch_rate > max_rate / 2]
        simulation = self.cases[0].start(system, Effort.FULL)

        if not simulation.sample_times:  # an exact run then differs only in the solver's tolerance
            close = [k for k in every_case if any(one.excess(approximate[k]) > -_CLEARLY_SAFE for one in problems)]
            self._rerun(close + busy, system, Effort.EXACT, max_rate)
            return

        # A run to steady state takes at least two intervals of three time constants.
        seconds = sum(case.scenario.duration + 6 * slowest_time(simulation) for case in self.cases)
        hardest: set[int] = set()
        if not simulation.sampling and seconds / min(simulation.sample_times.values()) > _MANY_SAMPLES:
            # The approximate runs have reserved one sample's heating. If that proves enough in the hardest case of each
            # scenario, it is taken to be enough in the others.
            for scenario in self._scenarios:
                own = [k for k in every_case if self.cases[k].scenario is scenario]
                hardest |= {own[np.argmax([problem.excess(approximate[k]) for k in own])] for problem in problems}
            if busy:
                hardest.add(max(busy, key=lambda k: approximate[k].switch_rate))
            self._rerun(hardest, system, Effort.EXACT, max_rate)
            surprise = max(one.excess(self.runs[k]) - one.excess(approximate[k]) for k in hardest for one in problems)
            if surprise < _AGREEMENT or self._unsafe_case(problems, Effort.EXACT):
                return
        self._rerun(set(every_case) - hardest, system, Effort.EXACT, max_rate)

    def _unsafe_case(self, problems: Sequence[Problem], effort: Effort) -> Violation | None:
        """Among `runs`, the case that is furthest outside the margin or, failing that, that switches most too often."""
        excess, hottest, number = max(
            (problem.excess(run), k, number)
            for k, run in enumerate(self.runs)
            for number, problem in enumerate(problems)
        )
        if excess > 0:
            is_small = effort == Effort.EXACT or excess < _SMALL_EXCESS
            return Violation("safety", Constraint(self.cases[hottest], effort), number, excess, is_small)
        rate, busiest = max((run.switch_rate, k) for k, run in enumerate(self.runs))
        if rate > problems[0].max_switch_rate:
            number = int(np.argmax([problem.switch_rate(self.runs[busiest]) for problem in problems]))
            return Violation("safety", Constraint(self.cases[busiest], effort), number, is_small=True)
        return None

    def _unmet_requirement(self, system: Drive | Robot, effort: Effort) -> Violation | None:
        """The case that is furthest from meeting its requirements."""
        cases = [case for case in self.cases if self._conditions_on(case)]
        runs = self._map(partial(Case.run_scenario, system=system, effort=effort), cases)
        # Of several that simply fail, the one with the least torque is likely to be the hardest to mend.
        ranks = [
            (worst_miss(self._conditions_on(case), run).shortfall, -run.torque)
            for case, run in zip(cases, runs, strict=True)
        ]
        if not any(shortfall for shortfall, _ in ranks):
            return None
        return Violation("requirement", Constraint(cases[ranks.index(max(ranks))], effort))

    def _weak_loop(self, system: Drive | Robot) -> Violation | None:
        """The case that is furthest from the stability margins."""
        if not self._stability_margins:
            return None
        cases = _with_stalls(system, self.cases)
        self.assessments = self._map(partial(assess, system), cases)
        shortfalls = [
            self._stability_margins.miss(*pair).shortfall for pair in zip(cases, self.assessments, strict=True)
        ]
        if not any(shortfalls):
            return None
        return Violation("stability", Constraint(cases[int(np.argmax(shortfalls))], Effort.EXACT))

    def _counterexample(self, system: Drive | Robot, problems: Sequence[Problem]) -> Violation | None:
        """Where the worst-case bound is no proof, search for inputs that break the margin."""
        bound, self.searched = problems[0].bound, None
        if not (bound and any(bound.evaluate(system, fuse).doubts for fuse in bound.fuses)):
            return None
        self.searched, fuse, case = evaluate_worst_case(bound, system, self.inputs, self._map)
        excess = problems[0].margin - self.searched.reached
        if excess <= 0:
            return None
        number = next(number for number, problem in enumerate(problems) if fuse in problem.fuses)
        return Violation("safety", Constraint(case, Effort.QUICK), number, excess, excess < _SMALL_COUNTEREXAMPLE)


def stall_case(system: Drive | Robot, like: Case, command: float = 1.0) -> Case:
    """A steady stall from cold, with the parts of another case and the hotter of its first and last ambients."""
    ambient = float(np.max(input_values(like.scenario.ambient, ROOM, np.array([0, like.scenario.duration]))))
    stall = Scenario(1.0, command, locked=True, ambient=ambient, inputs=other_inputs(system, like.scenario.inputs))
    return Case(stall, "a stall", like.values, open_loop=True)


def _with_stalls(system: Drive | Robot, cases: Sequence[Case]) -> list[Case]:
    """The cases and, unless one of the scenarios is a stall at full command already, such a stall at each point."""
    for case in cases:
        inputs = case.scenario.command, case.scenario.locked
        if all(isinstance(value, float) and value == 1 for value in inputs):
            return list(cases)
    return [*cases, *(stall_case(system, case) for case in cases if case.scenario is cases[0].scenario)]


def _loosened(system: Drive | Robot, case: Case) -> Case:
    """The case with a loose tolerance or, if that gains little or changes its results, as it was."""
    if _count_steps(vars(case.scenario)) < _MANY_STEPS:
        return case
    reference = case.run_scenario(system, Effort.FULL)
    for tolerance in _LOOSE_TOLERANCES:
        loose = replace(case, tolerance=tolerance)
        trial = loose.run_scenario(system, Effort.FULL)
        same_margin = abs(trial.margin - reference.margin) <= _HARMLESS_KELVIN
        same_torque = abs(trial.torque - reference.torque) <= _HARMLESS_FRACTION * abs(reference.torque)
        if same_margin and same_torque:
            return loose
    return case


def _count_steps(inputs: object) -> int:
    """The number of (time, value) rows in an input of a scenario, or in a dict of inputs."""
    if isinstance(inputs, Mapping):
        return sum(map(_count_steps, inputs.values()))
    return len(inputs) if isinstance(inputs, np.ndarray) else 0
