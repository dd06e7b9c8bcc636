"""Searches on the few cases that bind, and confirms each answer on all of them."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial
from statistics import fmean
from typing import Any, NamedTuple

import numpy as np

from ...blocks import Element
from ...blocks import _checks as check
from ...blocks._declaration import ROOM
from ...systems import Drive, Robot, Scenario, Summary
from ...systems._parameters import with_parameters
from ...systems._scenario import held
from .._runs.parameters import opened
from .cases import Case, Effort
from .search import Point, Problem, Trial, best_point

_MOST_ROUNDS = 20
_NEAR = 0.3  # K


class TuningError(ValueError):
    """No setting is safe. The message names the case that fails, and why."""


class _Solution(NamedTuple):
    problem: Problem
    point: Point
    limiter: Element
    runs: list[Summary]  # exact, of every case


@dataclass
class Tuner:
    """Solves problems so that they are safe in all of `cases`."""

    cases: list[Case]
    objective: Callable[[Summary], float] | None
    pool: Executor
    bar: Any

    def _each(self, function: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
        results = []
        for result in self.pool.map(function, items):
            results.append(result)
            self.bar.update()
        return results

    def _score(self, trial: Trial) -> float:
        objective = self.objective or (lambda summary: summary.torque)
        return fmean(check.number("the objective", objective(summary)) for summary in trial.summaries)

    def _run_all(self, problem: Problem, system: Drive | Robot, effort: Effort) -> list[Summary]:
        return self._each(
            partial(Case.run, system=system, effort=effort, max_switch_rate=problem.max_switch_rate),
            self.cases,
        )

    def _offender(self, problem: Problem, runs: list[Summary]) -> Case | None:
        """The case that is furthest outside the margin or, failing that, that switches most too often."""
        for excess in (problem.excess, lambda run: run.switch_rate - problem.max_switch_rate):
            value, at = max((excess(run), k) for k, run in enumerate(runs))
            if value > 0:
                return self.cases[at]
        return None

    def solve_all(self, system: Drive | Robot, problems: list[Problem]) -> tuple[dict[str, Element], list[Summary]]:
        """The limiters by path, and the exact run of every case with all of them in place."""
        solutions = [self._solve(problem) for problem in problems]
        for _ in range(_MOST_ROUNDS):
            limiters = {path: found.limiter for found in solutions for path in found.problem.paths}
            together = with_parameters(system, limiters)
            runs = solutions[0].runs if len(problems) == 1 else self._run_all(problems[0], together, Effort.EXACT)
            offences = [(k, case) for k, problem in enumerate(problems) if (case := self._offender(problem, runs))]
            if not offences:
                return limiters, runs
            # One limiter changes what another meets, such as the sag. The other then engages earlier.
            k, case = offences[0]
            found = solutions[k]
            beside = replace(found.problem, system=together, binding=((case, Effort.EXACT),))
            trial = beside.attempt(found.point)
            if not trial and (lower := beside.with_most_current()) and lower.most_current < beside.most_current:
                beside, trial = lower, lower.attempt(found.point)
            if not trial:
                raise TuningError(f"each limiter can be tuned, but together they fail in {case}")
            solutions[k] = found._replace(problem=beside, limiter=trial.limiter)
        raise TuningError(f"each limiter can be tuned, but together they still fail after {_MOST_ROUNDS} corrections")

    def unprotected(self, system: Drive | Robot, case: Case) -> tuple[float, ...]:
        """The commands at which a stall, with a case's parts and ambient, trips a fuse in the end."""
        commands = np.geomspace(1, 0.05, 40).tolist()
        ambient = float(np.max(held(case.scenario.ambient, ROOM, np.array([0, case.scenario.duration]))))
        system = opened(system)
        inputs = {label: value for label, value in case.scenario.inputs.items() if label in system._netlist().ports}
        stalls = [
            replace(case, scenario=Scenario(1.0, c, locked=True, ambient=ambient, inputs=inputs)) for c in commands
        ]
        runs = self._each(partial(Case.run, system=system, effort=Effort.QUICK, max_switch_rate=np.inf), stalls)
        return tuple(command for command, run in zip(commands, runs, strict=True) if run.tripped)

    def _solve(self, problem: Problem) -> _Solution:
        """Search on the cases known to bind, try the answer on all, and repeat with the one that fails."""
        guess = problem.knobs.setting(0.3, 1.0, 0.7 * problem.knobs.fuse.hold_current)
        runs = self._run_all(problem, problem.using(guess), Effort.QUICK)
        binding, keep = [(self.cases[int(np.argmax([problem.excess(run) for run in runs]))], Effort.QUICK)], None
        while True:
            bounded = replace(problem, binding=tuple(binding)).with_most_current()
            if bounded is None:
                raise self._hopeless(problem, [case for case, _ in binding])
            point, trial = (keep, kept) if keep and (kept := bounded.attempt(keep)) else self._search(bounded)
            for effort in Effort:
                runs = self._run_all(problem, problem.using(trial.limiter), effort)
                if offender := self._offender(problem, runs):
                    binding.append((offender, effort))
                    # A case that fails only just is met by moving the same point back to its edge.
                    near = effort == Effort.EXACT or max(map(problem.excess, runs)) < _NEAR
                    keep = point if near else None
                    break
            else:
                return _Solution(bounded, point, trial.limiter, runs)

    def _search(self, problem: Problem) -> tuple[Point, Trial]:
        found = best_point(problem, self._score, self._each, (1.0, 0.5) if self.objective else (1.0,))
        if found is None:
            cases = "; ".join(dict.fromkeys(str(case) for case, _ in problem.binding))
            rate = problem.max_switch_rate
            raise TuningError(f"every safe setting switches faster than max_switch_rate={rate:g} ({cases})")
        return found

    def _hopeless(self, problem: Problem, cases: list[Case]) -> TuningError:
        """Explain why even the most cautious setting fails."""
        system = problem.using(problem.knobs.setting(0.0, 1.0, 0.0))
        runs = [(case.run(system, Effort.EXACT, problem.max_switch_rate), case) for case in cases]
        run, case = max(runs, key=lambda pair: problem.excess(pair[0]))
        fuse = min(problem.fuses, key=run.margins.__getitem__)
        first = case.start(system, Effort.FULL).advance(0.0)
        start, peak, limit = first.peaks[fuse], run.peaks[fuse], first.peaks[fuse] - problem.excess(first)
        if problem.excess(run) < -0.1:
            return TuningError(f"no setting is safe: in {case}, {fuse} heats too much within the monitor's sample_time")
        if max(start, run.maximum["ambient"]) > limit - 0.1:
            why = f"it starts at {start:.1f} °C, in an ambient of up to {run.maximum['ambient']:.1f} °C"
        elif not any(event.kind == "engage" for event in run.events):
            why = "the limiter never engages, since the fuse that its monitor assumes would hold this current"
        elif any(peak > 1e-3 for name, peak in run.maximum.items() if name.endswith("coast")) and any(
            low < -1e-3 for name, low in run.minimum.items() if name.endswith("supply_current")
        ):
            why = "the load drives the motor, and its current flows through the bridge's diodes even while it coasts"
        else:
            why = "it heats too much before the limiter engages, or on current that this limiter does not control"
        fate = "trips" if run.margins[fuse] < 0 else f"reaches {peak:.1f} °C against a limit of {limit:.1f} °C"
        return TuningError(
            f"no setting is safe: in {case}, {fuse} {fate} even with the earliest limit and no current, because {why}"
        )
