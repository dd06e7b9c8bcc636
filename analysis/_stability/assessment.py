"""The stability of a loop in a few plain values, for sweeps, the tuner and `stability_limit`.

The verdict is local: it is that of the closed loop's poles at the equilibrium. A sustained oscillation that the
scenario leads to is reported beside it.
"""

from collections.abc import Iterable
from contextlib import suppress
from typing import Literal, NamedTuple

from ...systems import Scenario, SimulationError
from ...systems._simulation import System
from .cycle import LimitCycle
from .delays import UNCERTAIN_VERDICT
from .equilibrium import NoOperatingPoint
from .linear import MixedSampling, linear_model
from .long_run import long_run
from .loop import LimiterLoop, feedback_loops
from .margins import Margins
from .operating import OperatingPoint, operating_point
from .saved import noise_free

Verdict = Literal["stable", "marginal", "unstable", "cycles", "no equilibrium", "unknown"]


class Assessment(NamedTuple):
    """A loop's verdict, and the weakest of each margin over its feedback paths, as `LimiterLoop` defines them.

    The margins are None if there is nothing to linearize. For a limiter that cycles, they are those of the paths that
    are closed within its two phases, if any.
    """

    stable: bool  # whether it has a real equilibrium whose poles are all stable
    verdict: Verdict  # "cycles" is a hysteresis limiter's attracting cycle
    reason: str  # why it is not stable, or what limits that verdict; otherwise ""
    gain_margin: float | None = None  # under 1 if it is unstable
    lower_gain_margin: float | None = None
    phase_margin: float | None = None  # degrees
    delay_margin: float | None = None  # s
    disk_margin: float | None = None
    period: float | None = None  # s, of its cycle or oscillation


def assess_stability(system: System, scenario: Scenario, *, find_cycle: bool = True) -> Assessment:
    """The verdict and the weakest margins under the scenario's last inputs. A loop that misbehaves does not raise.

    If not `find_cycle`, which is quicker, the period is None and a limiter that cycles has "no equilibrium".
    """
    cycle = _steady_cycle(system, scenario) if find_cycle else None
    if cycle and cycle._saved:
        repels = cycle._repels
        reason = f"it has no equilibrium: the limiter cycles every {cycle.period:.4g} s"
        reason += ", and that cycle is unstable" if repels else ""
        found = Assessment(False, "unstable" if repels else "cycles", reason, period=cycle.period)
        return _with_margins(found, _loops_within_phases(system, scenario))

    verdict, reason, point = equilibrium_verdict(system, scenario)
    if cycle and verdict == "stable":
        reason = "it is stable only to small deviations: after this scenario it keeps oscillating"
    found = Assessment(verdict == "stable", verdict, reason, period=cycle and cycle.period)
    if point is None or verdict == "unknown":
        return found
    loops = list(feedback_loops(point)[0].values())
    if found.stable and (doubt := doubt_about(loops)):
        found = found._replace(stable=False, verdict="unknown", reason=doubt)
    if verdict in ("unstable", "marginal") and all(loop.stable for loop in loops):  # the fault is outside these paths
        return found._replace(gain_margin=0.0, phase_margin=0.0, delay_margin=0.0, disk_margin=0.0)
    return _with_margins(found, loops or [Margins()])


def doubt_about(loops: Iterable[LimiterLoop]) -> str:
    """Why loops whose poles are stable may not be so, or ""."""
    return next((loop.caveat for loop in loops if loop.caveat.startswith(UNCERTAIN_VERDICT)), "")


def equilibrium_verdict(system: System, scenario: Scenario) -> tuple[Verdict, str, OperatingPoint | None]:
    """The verdict of the poles at the equilibrium, the reason if it is not "stable", and that equilibrium if any."""
    try:
        point = operating_point(system, scenario)
    except SimulationError as error:
        return "unknown", str(error), None
    except NoOperatingPoint as error:
        if not (point := _point_with_windup(system, scenario)):
            return "no equilibrium", f"it has no equilibrium: {error}", None
    try:
        verdict = linear_model(point).verdict
    except MixedSampling as error:
        return "unknown", str(error), point
    if verdict != "stable":
        return verdict, f"its equilibrium is {verdict}", point
    if point.winding:
        return "no equilibrium", f"it has no equilibrium: {point.virtual}", point
    return "stable", "", point


def _point_with_windup(system: System, scenario: Scenario) -> OperatingPoint | None:
    """The point at which all rests but a state that winds up. The rest of the loop still has poles and margins."""
    with suppress(NoOperatingPoint):
        if (point := operating_point(system, scenario, virtual=True))._rests:
            return point
    return None


def _steady_cycle(system: System, scenario: Scenario) -> LimitCycle | None:
    """The cycle or oscillation that the loop ends in, unless a fuse trips first."""
    with suppress(SimulationError):
        return long_run(noise_free(system, scenario)).cycle
    return None


def _loops_within_phases(system: System, scenario: Scenario) -> list[LimiterLoop]:
    """The loops about the virtual equilibria that a cycling limiter heads for, released and engaged."""
    loops = []
    for limiting in (False, True):
        with suppress(NoOperatingPoint):
            loops += feedback_loops(operating_point(system, scenario, limiting=limiting, virtual=True))[0].values()
    return loops


def _with_margins(assessment: Assessment, loops: Iterable[LimiterLoop | Margins]) -> Assessment:
    """The assessment with the weakest of each margin over some loops, if there are any."""
    loops = list(loops)
    if not loops:
        return assessment
    # A loop that is unstable for too little gain may have any upper margin, which must not read as a good one.
    gains = [loop.gain_margin if loop.lower_gain_margin <= 1 else 1 / loop.lower_gain_margin for loop in loops]
    return assessment._replace(
        gain_margin=min(gains),
        lower_gain_margin=max(loop.lower_gain_margin for loop in loops),
        phase_margin=min(loop.phase_margin for loop in loops),
        delay_margin=min(loop.delay_margin for loop in loops),
        disk_margin=min(loop.disk_margin for loop in loops),
    )
