"""Why no setting will do."""

from .._runs.cases import Effort
from .search import Problem


class TuningError(ValueError):
    """No setting is safe, or none that is safe does the job. The message names the case that fails, and why."""


def hopeless(problem: Problem) -> TuningError:
    """Explain why even the most cautious setting fails."""
    system = problem.using(problem.knobs.setting(0.0, 1.0, 0.0))
    runs = [(case.run_forever(system, Effort.EXACT, problem.max_switch_rate), case) for case, _ in problem.binding]
    run, case = max(runs, key=lambda pair: problem.excess(pair[0]))
    if problem.bound and problem.excess(run) < 0:
        margin, fuse = min((problem.bound.verdict(system, fuse).margin, fuse) for fuse in problem.fuses)
        if margin < problem.margin + 0.1:
            return TuningError(
                f"no setting is safe for any driver: even with the earliest limit and no current, the bound leaves "
                f"{fuse} {margin:.1f} K. It has no limiter of its own, or too hot an ambient, or it heats too much "
                "within the monitor's sample_time"
            )
    fuse = min(problem.fuses, key=run.margins.__getitem__)
    first = case.start(system, Effort.FULL).advance(0.0)
    start, peak, limit = first.peaks[fuse], run.peaks[fuse], first.peaks[fuse] - problem.excess(first)
    if problem.excess(run) < -0.1:
        return TuningError(f"no setting is safe: in {case}, {fuse} heats too much within the monitor's sample_time")
    if max(start, run.maximum["ambient"]) > limit - 0.1:
        why = f"it starts at {start:.1f} °C, in an ambient of up to {run.maximum['ambient']:.1f} °C"
    elif any(peak > 1e-3 for name, peak in run.maximum.items() if name.endswith("coast")) and any(
        low < -1e-3 for name, low in run.minimum.items() if name.endswith("supply_current")
    ):
        why = "the load drives the motor, and its current flows through the bridge's diodes even while it coasts"
    elif not any(event.kind == "engage" for event in run.events):
        why = "the limiter never engages, since the fuse that its monitor assumes would hold this current"
    else:
        why = "it heats too much before the limiter engages, or on current that this limiter does not control"
    fate = "trips" if run.margins[fuse] < 0 else f"reaches {peak:.1f} °C against a limit of {limit:.1f} °C"
    return TuningError(
        f"no setting is safe: in {case}, {fuse} {fate} even with the earliest limit and no current, because {why}"
    )
