"""Explains why no setting is safe, from a run of the most cautious one."""

from ...systems import Summary
from .._runs.cases import Effort
from .problem import Problem

# These are choices, which only decide between the explanations.
_CLOSE = 0.1  # K
_NOT_ZERO = 1e-3  # of a signal's extreme, in its own unit


class TuningError(ValueError):
    """`tune` has no answer: no setting is safe, none that is safe meets the requirements, or time ran out.

    The message names the case that fails, and why.
    """


def explain_unsafe(problem: Problem) -> TuningError:
    """Say why a limiter that engages at once and allows no current still fails to keep the margin."""
    system = problem.system_with(problem.variables.most_cautious())
    runs = [(case.run_forever(system, Effort.EXACT, problem.max_switch_rate), case) for case, _ in problem.safety_cases]
    run, case = max(runs, key=lambda pair: problem.excess(pair[0]))

    if problem.bound and problem.excess(run) < 0:  # the scenarios are safe, so it is the bound that fails
        margin, fuse = min((problem.bound.evaluate(system, fuse).margin, fuse) for fuse in problem.fuses)
        if margin < problem.margin + _CLOSE:
            return TuningError(
                f"no setting is safe for any driver: even with the earliest limit and no current, the bound leaves "
                f"{fuse} {margin:.1f} K. It has no limiter of its own, or too hot an ambient, or it heats too much "
                "within the monitor's sample_time"
            )

    fuse = min(problem.fuses, key=run.margins.__getitem__)
    if problem.excess(run) < -_CLOSE:  # the exact run is safe, so it is the reserve of one sample's heating that fails
        return TuningError(f"no setting is safe: in {case}, {fuse} heats too much within the monitor's sample_time")

    at_start = case.start(system, Effort.FULL).advance(0.0)
    start = at_start.peaks[fuse]
    limit = start - problem.excess(at_start)  # °C: the trip point, less the margin
    fate = "trips" if run.margins[fuse] < 0 else f"reaches {run.peaks[fuse]:.1f} °C against a limit of {limit:.1f} °C"
    return TuningError(
        f"no setting is safe: in {case}, {fuse} {fate} even with the earliest limit and no current, "
        f"because {_cause(run, start, limit)}"
    )


def _cause(run: Summary, start: float, limit: float) -> str:
    """The likeliest reason for which a fuse went from `start` to over `limit`, both in °C."""
    if max(start, run.maximum["ambient"]) > limit - _CLOSE:
        return f"it starts at {start:.1f} °C, in an ambient of up to {run.maximum['ambient']:.1f} °C"
    coasts = any(high > _NOT_ZERO for name, high in run.maximum.items() if name.endswith("coast"))
    regenerates = any(low < -_NOT_ZERO for name, low in run.minimum.items() if name.endswith("supply_current"))
    if coasts and regenerates:
        return "the load drives the motor, and its current flows through the bridge's diodes even while it coasts"
    if not any(event.kind == "engage" for event in run.events):
        return "the limiter never engages, since the fuse that its monitor assumes would hold this current"
    return "it heats too much before the limiter engages, or on current that this limiter does not control"
