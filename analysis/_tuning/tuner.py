"""Searches on the few cases that bind, and confirms each answer on all of them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from statistics import fmean
from typing import Any

from ...blocks._framework import checks as check
from ...systems import Drive, Robot, Summary
from ...systems._parameters import with_parameters
from .._runs.cases import Case, Effort
from .infeasibility import TuningError, hopeless
from .search import Merit, Problem, Search, Trial
from .verification import Fault, Jury

_MOST_ROUNDS = 40
_MOST_CORRECTIONS = 20
_WORTH_LEANING = 0.005  # the least gain for which a limiter comes to rely on another
_GIVEN_UP = (5.0, 20.0, 80.0, 320.0)  # K of the margin, to see what the job would take

Trials = dict[int, Trial]  # by the number of their problem


@dataclass
class Tuner:
    """Solves some problems of one system together, so that the jury finds no fault."""

    system: Drive | Robot
    problems: list[Problem]
    objective: Callable[[Summary], float] | None
    jury: Jury

    def solve(self) -> dict[str, Any]:
        """The new values, by path."""
        guesses = [p.changes(p.knobs.setting(0.3, 1.0, 0.7 * p.knobs.fuse.hold_current)) for p in self.problems]
        cases = self.jury.hardest(with_parameters(self.system, _merged(guesses)), self.problems)
        self.problems = [
            replace(p, binding=((case, Effort.QUICK),)) for p, case in zip(self.problems, cases, strict=True)
        ]
        trials = self._optimised()
        for _ in range(_MOST_ROUNDS):
            fault = self.jury.fault(self._together(trials), self.problems)
            if fault is None:
                return self._changes(trials)
            self._heed(fault)
            # A case that fails only just is met by moving the same points back to their edges.
            trials = (fault.near and self._settled(trials)) or self._optimised()
        raise TuningError(f"after {_MOST_ROUNDS} corrections, the best setting still fails in one case or another")

    def _heed(self, fault: Fault) -> None:
        new = ((fault.case, fault.effort),)
        if fault.problem is None:
            self.problems = [replace(problem, jobs=problem.jobs + new) for problem in self.problems]
            return
        old = self.problems[fault.problem]
        again = fault.case.open_loop and any(case.open_loop for case, _ in old.binding)
        reserve = old.reserve + again * min(1.5 * fault.excess, 1.0 + old.reserve)
        self.problems[fault.problem] = replace(old, binding=old.binding + new, reserve=reserve)

    def _changes(self, trials: Trials) -> dict[str, Any]:
        return _merged([self.problems[k].changes(trial.setting) for k, trial in trials.items()])

    def _together(self, trials: Trials) -> Drive | Robot:
        return with_parameters(self.system, self._changes(trials))

    def _beside(self, k: int, trials: Trials) -> Problem:
        return replace(self.problems[k], system=self._together(trials))

    def _merit(self, nominal: list[Summary], jobs: list[Summary]) -> Merit:
        objective = self.objective or (lambda summary: summary.torque)
        misses = [self.jury.missed(case, run) for (case, _), run in zip(self.problems[0].jobs, jobs, strict=True)]
        score = fmean(check.number("the objective", objective(summary)) for summary in nominal)
        return Merit(sum(miss.shortfall for miss in misses), score)

    def _joint_merit(self, trials: Trials) -> Merit:
        return self._merit(*self.problems[0].runs(self._together(trials)))

    def _optimised(self) -> Trials:
        """A bound is costly, so the search goes by its estimate, and the answer is then moved back to the bound."""
        if self.problems[0].bound:
            trials = self._settled(replace(self, problems=[replace(p, rough=True) for p in self.problems])._explored())
            if trials and not self._joint_merit(trials).shortfall:
                return trials
        return self._explored()

    def _explored(self) -> Trials:
        """Each limiter on its own, and then each in turn leaning on the others, for as long as that pays."""
        trials = self._first()
        merit, stale, k = self._joint_merit(trials), 0, 0
        while len(trials) > 1 and stale < len(trials):
            leaning = self._leaning(k, trials, merit)
            if leaning and (gained := self._joint_merit(leaning)).beats(merit, _WORTH_LEANING):
                trials, merit, stale = leaning, gained, 0
            stale, k = stale + 1, (k + 1) % len(trials)
        if merit.shortfall:
            raise self._conflict(trials)
        return trials

    def _first(self, refined: bool = True) -> Trials:
        """Safe settings, in which no limiter relies on another unless it must."""
        trials = {}
        cautious = _merged([p.changes(p.knobs.setting(0.0, 1.0, 0.0)) for p in self.problems])
        for k, problem in enumerate(self.problems):
            bounded = problem.with_most_current()
            if not bounded and len(self.problems) > 1:
                problem = replace(problem, system=with_parameters(self.system, cautious | self._changes(trials)))
                bounded = problem.with_most_current()
            if not bounded:
                raise hopeless(problem)
            search = self._surveyed(bounded)
            if refined:
                search.refine(least=0.01 if len(self.problems) == 1 else 0.05)
            if not search.best:
                cases = "; ".join(dict.fromkeys(str(case) for case, _ in problem.binding))
                rate = problem.max_switch_rate
                raise TuningError(f"every safe setting switches faster than max_switch_rate={rate:g} ({cases})")
            trials[k] = search.best
        settled = trials if len(trials) == 1 else self._settled(trials)
        if not settled:
            cases = "; ".join(dict.fromkeys(str(case) for problem in self.problems for case, _ in problem.binding))
            raise TuningError(f"each limiter can be tuned, but together they fail ({cases})")
        return settled

    def _surveyed(self, problem: Problem) -> Search:
        search = Search(problem, self._merit, self.jury.each)
        search.survey((1.0, 0.5) if self.objective else (1.0,), 5 if len(self.problems) == 1 else 3)
        return search

    def _leaning(self, k: int, trials: Trials, merit: Merit) -> Trials | None:
        """With one limiter tuned again beside the others, and those then mended; None if that gains nothing."""
        if not (problem := self._beside(k, trials).with_most_current()):
            return None
        search = self._surveyed(problem) if merit.shortfall else Search(problem, self._merit, self.jury.each)
        own = trials[k].point
        same = own._replace(current=min(own.current * trials[k].most_current / max(problem.most_current, 1e-12), 1.0))
        search.improve([same, own], trials[k].edge)
        search.refine(least=0.1)
        if not (search.best and search.merit.beats(merit, _WORTH_LEANING)):
            return None
        search.refine(0.06, 0.02)
        return self._settled(trials | {k: search.best})

    def _settled(self, trials: Trials) -> Trials | None:
        """One limiter changes what another meets, such as the sag. Any that is then unsafe gives way."""
        for _ in range(_MOST_CORRECTIONS):
            unsafe = (k for k, trial in trials.items() if not self._beside(k, trials).holds(trial.setting))
            if (k := next(unsafe, None)) is None:
                return trials
            problem = self._beside(k, trials).with_most_current(trials[k].most_current)
            if not (problem and (trial := problem.attempt(trials[k].point, trials[k].edge))):
                break
            trials = trials | {k: trial}
        return None

    def _conflict(self, trials: Trials) -> TuningError:
        """Say where the job fails, and what margin a setting that does it would leave."""
        jobs = [case for case, _ in self.problems[0].jobs]
        runs = self.problems[0].runs(self._together(trials))[1]
        miss, at = max((self.jury.missed(case, run), k) for k, (case, run) in enumerate(zip(jobs, runs, strict=True)))
        message = f"no setting is safe and does the job: in {jobs[at]}, the best safe one {miss.text}"
        too_little = 0.0
        for enough in _GIVEN_UP:
            looser = self._looser(enough)
            if not looser._joint_merit(trials := looser._first(refined=False)).shortfall:
                break
            too_little = enough
        else:
            return TuningError(f"{message}; nor does any meet it, even if the fuses are left to overheat")
        while enough - too_little > 0.05 + 0.02 * enough:
            looser = self._looser(middle := (too_little + enough) / 2)
            tighter = looser._settled(trials)
            if tighter and not looser._joint_merit(tighter).shortfall:
                enough, trials = middle, tighter
            else:
                too_little = middle
        margin = self.problems[0].margin
        where = "some driver" if self.problems[0].bound else self._hottest(trials)
        return TuningError(
            f"{message}. One that meets it falls about {enough:.1f} K short of the margin of {margin:g} K, for {where}"
        )

    def _looser(self, kelvin: float) -> "Tuner":
        """With less margin. Its runs are never exact, since those would trip."""

        def smooth(cases: Sequence[tuple[Case, Effort]]) -> tuple[tuple[Case, Effort], ...]:
            return tuple((case, min(effort, Effort.FULL)) for case, effort in cases)

        problems = [
            replace(p, margin=p.margin - kelvin, binding=smooth(p.binding), jobs=smooth(p.jobs)) for p in self.problems
        ]
        return replace(self, problems=problems)

    def _hottest(self, trials: Trials) -> Case:
        cases = [case for problem in self.problems for case, _ in problem.binding]
        run = partial(
            Case.run_forever, system=self._together(trials), effort=Effort.QUICK, max_switch_rate=float("inf")
        )
        return min(cases, key=lambda case: run(case).margin)


def _merged(changes: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    return {path: value for some in changes for path, value in some.items()}
