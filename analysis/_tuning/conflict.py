"""Explains a conflict between safety and the requirements, by finding how much margin the requirements would cost."""

import math
from collections.abc import Sequence
from dataclasses import replace

from ...blocks._framework.bracketing import find_bracket, narrow_bracket
from .._runs.cases import Case, Effort
from .infeasibility import TuningError
from .problem import Constraint
from .tuner import Trials, Tuner

# These are choices, which only affect the figure in the message.
_RELAXATIONS = (5.0, 20.0, 80.0, 320.0)  # K of the margin to give up, in turn
_ACCURACY, _RELATIVE_ACCURACY = 0.05, 0.02  # K, and a fraction of the result


def explain_conflict(tuner: Tuner, best_safe: Trials) -> TuningError:
    """Say where the best safe settings miss a requirement, and how hot the fuses get with ones that meet it."""
    problem, performance = tuner.problems[0], tuner.performance(best_safe)
    for miss, case in tuner.verifier.stability_misses(problem, performance):
        if miss.shortfall:  # a hotter fuse would hardly help
            return TuningError(
                f"no setting is safe and keeps the stability margins: in {case}, the best safe one {miss.text}. "
                "If the weak loop is the limiter's, shorten the monitor's sample_time or lower a max_current"
            )
    miss, case = max(tuner.verifier.requirement_misses(problem, performance), key=lambda pair: pair[0])
    message = f"no setting is safe and does the job: in {case}, the best safe one {miss.text}"

    meeting = best_safe  # the latest settings that met the requirements, once there are any

    def still_misses(relaxation: float, search_afresh: bool) -> bool:
        nonlocal meeting
        relaxed = _relax(tuner, relaxation)
        trials = relaxed.tune_separately(refine=False) if search_afresh else relaxed.make_safe(meeting)
        if not trials or relaxed.joint_merit(trials).shortfall:
            return True
        meeting = trials
        return False

    bracket = find_bracket(lambda kelvin: still_misses(kelvin, True), 0.0, _RELAXATIONS, passes=False)
    if bracket is None:
        return TuningError(f"{message}; nor does any meet it, even if the fuses are left to overheat")
    bracket = narrow_bracket(
        lambda kelvin: still_misses(kelvin, False), bracket, xtol=_ACCURACY, rtol=_RELATIVE_ACCURACY
    )
    where = "some driver" if problem.bound else _hottest_case(tuner, meeting)
    return TuningError(
        f"{message}. One that meets it falls about {bracket.passing:.1f} K short of the margin of "
        f"{problem.margin:g} K, for {where}"
    )


def _relax(tuner: Tuner, kelvin: float) -> Tuner:
    """The same tuner with less margin. None of its runs is exact, since the fuses would trip in those."""

    def approximate(constraints: Sequence[Constraint]) -> tuple[Constraint, ...]:
        return tuple(Constraint(case, min(effort, Effort.FULL)) for case, effort in constraints)

    problems = [
        replace(
            problem,
            margin=problem.margin - kelvin,
            safety_cases=approximate(problem.safety_cases),
            requirement_cases=approximate(problem.requirement_cases),
        )
        for problem in tuner.problems
    ]
    return replace(tuner, problems=problems)


def _hottest_case(tuner: Tuner, trials: Trials) -> Case:
    system = tuner.system_with(trials)
    cases = [case for problem in tuner.problems for case, _ in problem.safety_cases]
    return min(cases, key=lambda case: case.run_forever(system, Effort.QUICK, math.inf).margin)
