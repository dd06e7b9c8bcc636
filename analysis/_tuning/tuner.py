"""Solves the problems of one system together, by constraint generation.

To simulate every case for every trial would be slow, and nearly all cases are far from binding. So the search sees only
a few. Its answer is verified in all of them, a case that fails is added to the few, and the search runs again.

A robot has a problem for each group of like limiters. Each group is first tuned on its own. Coordinate ascent then
retunes one group at a time with the others in place, since a bank's limiter can rely on those of its drives.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from statistics import fmean
from typing import Any

from ...blocks._framework import checks as check
from ...systems import Drive, Robot, Summary
from ...systems._parameters import with_parameters
from .._runs.cases import Effort
from .infeasibility import TuningError, explain_unsafe
from .problem import Constraint, Performance, Problem, Trial
from .progress import Progress
from .search import Merit, Search
from .verification import Verifier, Violation

# These are choices. The first two only end a loop that does not converge.
_MAX_ROUNDS = 40
_MAX_CORRECTIONS = 20
_MIN_ASCENT_GAIN = 0.005  # the least relative gain for which one limiter is made to rely on another
_TYPICAL_TRIALS = 50  # in the search for one limiter; only for the progress bar

Trials = dict[int, Trial]  # by the number of their problem


class RequirementsUnmet(Exception):
    """Safe settings exist, but the best of them misses a requirement. `conflict.py` turns this into a message."""

    def __init__(self, tuner: "Tuner", trials: Trials) -> None:
        self.tuner, self.trials = tuner, trials


@dataclass
class Tuner:
    """Finds settings for all the problems of a system, in which the verifier finds no violation."""

    system: Drive | Robot  # with frozen monitors
    problems: list[Problem]
    objective: Callable[[Summary], float] | None  # None for the torque
    verifier: Verifier
    progress: Progress
    thorough: bool = True  # if not, it takes the first setting that will do, and does not improve on it

    def choose_first_cases(self) -> None:
        """Give each problem the nominal cases, and the corner that is hottest under a moderate setting."""
        self.progress.begin("finding the hottest corner", 0.05, expected_tasks=len(self.verifier.cases))
        guesses = _merge(
            problem.changes(problem.variables.setting(0.3, 1.0, 0.7 * problem.variables.fuse.hold_current))
            for problem in self.problems
        )
        moderate = with_parameters(self.system, guesses)
        self.verifier.loosen_tolerances(moderate)
        corners = self.verifier.hottest_corners(moderate, self.problems)
        self.problems = [
            replace(problem, nominal=self.verifier.nominal, safety_cases=(Constraint(corner, Effort.QUICK),))
            for problem, corner in zip(self.problems, corners, strict=True)
        ]

    def solve(self) -> dict[str, Any]:
        """The tuned values, by their paths from the system. `choose_first_cases` must have been called."""
        trials = self._optimize()
        for _ in range(_MAX_ROUNDS):
            self.progress.begin("verifying", self._share(0.6), expected_tasks=self.verifier.task_count)
            violation = self.verifier.find_violation(self.system_with(trials), self.problems)
            if violation is None:
                return self._changes(trials)
            self._add_constraint(violation)
            corrected = self.make_safe(trials) if violation.is_small else None
            trials = corrected or self._optimize()
        raise TuningError(f"after {_MAX_ROUNDS} corrections, the best setting still fails in one case or another")

    def system_with(self, trials: Trials) -> Drive | Robot:
        """The system with the settings of some trials."""
        return with_parameters(self.system, self._changes(trials))

    def performance(self, trials: Trials) -> Performance:
        """How the system performs with the settings of all these trials at once."""
        return self._among(0, trials).performance(trials[0].setting)

    def joint_merit(self, trials: Trials) -> Merit:
        """The merit of that performance."""
        return self._merit(self.performance(trials))

    def tune_separately(self, refine: bool) -> Trials:
        """Safe settings in which no limiter relies on another, unless it must."""
        alone = len(self.problems) == 1
        cautious = _merge(problem.changes(problem.variables.most_cautious()) for problem in self.problems)
        trials: Trials = {}
        for number, problem in enumerate(self.problems):
            scaled = problem.with_max_current()
            if not scaled and not alone:  # it needs the other limiters, so give it their most cautious settings
                problem = problem.with_system(with_parameters(self.system, cautious | self._changes(trials)))
                scaled = problem.with_max_current()
            if not scaled:
                raise explain_unsafe(problem)
            search = self._search_grid(scaled)
            if refine:
                search.refine(min_step=0.01 if alone else 0.05)
            if not search.best:
                raise TuningError(
                    f"every safe setting switches faster than max_switch_rate={problem.max_switch_rate:g} "
                    f"({_list_safety_cases([problem])})"
                )
            trials[number] = search.best
        safe_together = trials if alone else self.make_safe(trials)
        if not safe_together:
            raise TuningError(
                f"each limiter can be tuned, but together they fail ({_list_safety_cases(self.problems)})"
            )
        return safe_together

    def make_safe(self, trials: Trials) -> Trials | None:
        """Move each setting that is unsafe back to its boundary, at the same coordinates. None if that fails.

        This is repeated, since one limiter changes what another meets, such as the sag of the battery.
        """
        for _ in range(_MAX_CORRECTIONS):
            unsafe = (k for k, trial in trials.items() if not self._among(k, trials).is_safe(trial.setting))
            number = next(unsafe, None)
            if number is None:
                return trials
            old = trials[number]
            problem = self._among(number, trials).with_max_current(at_most=old.max_current)
            new = problem and problem.attempt(old.coordinates, old.boundary)
            if not new:
                return None
            trials = trials | {number: new}
        return None

    def _add_constraint(self, violation: Violation) -> None:
        constraint = violation.constraint
        if violation.kind == "requirement":  # all the limiters together must meet it
            self.problems = [
                replace(problem, requirement_cases=(*problem.requirement_cases, constraint))
                for problem in self.problems
            ]
            return
        if violation.kind == "stability":
            cases = (*self.problems[0].stability_cases, constraint.case)
            self.problems = [replace(problem, stability_cases=cases) for problem in self.problems]
            return
        problem = self.problems[violation.problem]
        reserve = problem.reserve
        if constraint.case.open_loop and any(case.open_loop for case, _ in problem.safety_cases):
            # A counterexample is made for one setting, so the next setting may just get another. Backing off by more
            # than the excess ends that chase. The reserve at most doubles, plus 1 K.
            reserve += min(1.5 * violation.excess, 1.0 + reserve)
        self.problems = list(self.problems)  # a copy of this tuner must not see the change
        self.problems[violation.problem] = replace(
            problem, safety_cases=(*problem.safety_cases, constraint), reserve=reserve
        )

    def _optimize(self) -> Trials:
        """The best settings for the cases so far."""
        self.progress.begin("searching", self._share(0.6), expected_tasks=_TYPICAL_TRIALS * len(self.problems))
        if self.problems[0].bound:
            # The bound is costly. So the search goes by an estimate of it, and the answer is then moved to the bound.
            by_estimate = replace(self, problems=[replace(problem, rough=True) for problem in self.problems])
            trials = self.make_safe(by_estimate._coordinate_ascent())
            if trials and not self.joint_merit(trials).shortfall:
                return trials
        return self._coordinate_ascent()

    def _coordinate_ascent(self) -> Trials:
        """Tune each group on its own, and then each in turn among the others, until none of them gains."""
        trials = self.tune_separately(refine=self.thorough)
        merit = self.joint_merit(trials)
        number = turns_without_gain = 0
        while len(trials) > 1 and (self.thorough or merit.shortfall) and turns_without_gain < len(trials):
            retuned = self._retune(number, trials, merit)
            if retuned and (new_merit := self.joint_merit(retuned)).beats(merit, _MIN_ASCENT_GAIN):
                trials, merit, turns_without_gain = retuned, new_merit, 0
            turns_without_gain += 1
            number = (number + 1) % len(trials)
        if merit.shortfall:
            raise RequirementsUnmet(self, trials)
        return trials

    def _retune(self, number: int, trials: Trials, merit: Merit) -> Trials | None:
        """Tune one group again with the others in place, and make those safe again. None if that gains nothing."""
        problem = self._among(number, trials).with_max_current()
        if not problem:
            return None
        search = self._search_grid(problem) if merit.shortfall else Search(problem, self._merit, self.progress.map)
        old = trials[number]
        old_current = old.coordinates.current * old.max_current  # A
        same_current = old.coordinates._replace(current=min(old_current / max(problem.max_current, 1e-12), 1.0))
        search.try_all([same_current, old.coordinates], old.boundary)
        search.refine(min_step=0.1)
        if not (search.best and search.merit.beats(merit, _MIN_ASCENT_GAIN)):
            return None
        search.refine(step=0.06, min_step=0.02)
        return self.make_safe(trials | {number: search.best})

    def _search_grid(self, problem: Problem) -> Search:
        search = Search(problem, self._merit, self.progress.map)
        thresholds = (1.0, 0.5) if self.objective else (1.0,)  # a user's objective may be best inside the boundary
        search.try_grid(thresholds, hysteresis_count=5 if len(self.problems) == 1 else 3, thorough=self.thorough)
        return search

    def _merit(self, performance: Performance) -> Merit:
        misses = self.verifier.requirement_misses(self.problems[0], performance)
        misses += self.verifier.stability_misses(self.problems[0], performance)
        shortfall = sum(miss.shortfall for miss, _ in misses)
        scores = [self.objective(run) if self.objective else run.torque for run in performance.nominal]
        return Merit(shortfall, fmean(check.number("the objective", score) for score in scores))

    def _share(self, fraction: float) -> float:
        """The fraction of the rest of the progress bar that a stage takes. A rough search is followed by a full one."""
        return fraction if self.thorough else fraction / 5

    def _among(self, number: int, trials: Trials) -> Problem:
        """One problem, with the other limiters at their trial settings."""
        problem = self.problems[number]
        return problem if len(self.problems) == 1 else problem.with_system(self.system_with(trials))

    def _changes(self, trials: Trials) -> dict[str, Any]:
        return _merge(self.problems[number].changes(trial.setting) for number, trial in trials.items())


def _merge(changes: Iterable[Mapping[str, Any]]) -> dict[str, Any]:
    return {path: value for some in changes for path, value in some.items()}


def _list_safety_cases(problems: Iterable[Problem]) -> str:
    return "; ".join(dict.fromkeys(str(case) for problem in problems for case, _ in problem.safety_cases))
