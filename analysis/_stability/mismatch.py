"""The value of a parameter at which stability is lost, and with it how wrong a monitor's motor constants may be.

The equilibrium moves with the parameter, so it is found and linearized anew for each value. The search steps away
from a stable value until one fails, and then bisects. A range of failures that is narrower than a step can be missed.
"""

import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cache
from typing import Literal

import numpy as np

from ...blocks import roles
from ...blocks._framework import checks as check
from ...blocks._framework.bracketing import find_bracket, narrow_bracket
from ...systems import Drive, Robot, Scenario
from ...systems._parameters import with_parameters
from ...systems._wiring import named
from .._runs.parameters import check_path, with_values
from .assessment import assess_stability, equilibrium_verdict
from .equilibrium import NoOperatingPoint
from .linear import linear_model
from .operating import OperatingPoint, point_reached
from .saved import noise_free

Failure = Callable[[float], str | None]  # why a value is not stable, or None if it is

_STEPS = 12  # across the range that `stability_limit` is given; a trade of speed against missing a narrow failure
_PRECISION = 1e-5  # of a limit, relative to it or to the range, whichever is smaller

# The errors that `error_margin` tries in turn, as (assumed − true)/true. They must be close, since a loop that is
# lost at one error can be held again at a larger one.
_TOO_LOW = (-0.03, -0.1, -0.2, -0.4, -0.6, -0.8)
_TOO_HIGH = (0.03, 0.1, 0.2, 0.4, 0.7, 1.0, 2.0)


def _last_stable(
    failure: Failure, start: float, trials: Iterable[float], xtol: float, rtol: float
) -> tuple[float, str] | None:
    """From a stable `start` through `trials`: the last stable value, and why the next fails. None if none does."""
    failure = cache(failure)

    def fails(value: float) -> bool:
        return failure(value) is not None

    bracket = find_bracket(fails, start, trials)
    if bracket is None:
        return None
    bracket = narrow_bracket(fails, bracket, xtol=xtol, rtol=rtol)
    return bracket.passing, str(failure(bracket.failing))


def stability_limit(system: Drive | Robot, scenario: Scenario, parameter: str, bounds: tuple[float, float]) -> float:
    """The value of a parameter at which the loop's stability is lost.

    The loop is stable if it has an equilibrium under the scenario's last inputs, and all its poles there are stable.
    If that is so at neither bound, but a hysteresis limiter cycles at one, this gives the value at which that cycle
    is lost.

    Parameters
    ----------
    system : Drive or Robot
    scenario : Scenario
    parameter : str
        Its path, as in `sweep`, such as ``"monitor.sample_time"`` or ``"scenario.load_torque"``.
    bounds : tuple of float
        The two ends of the range to search. The search starts from one at which the loop is stable, the first if both.

    Returns
    -------
    float
        The last value that is stable, to five digits.

    Raises
    ------
    ValueError
        If the loop is stable at neither bound, if it is stable throughout, or if it has no linear model at some value.

    Examples
    --------
    >>> from ptcdrive.blocks import DCLink, FoldbackLimiter, parts
    >>> from ptcdrive.systems import scenarios
    >>> hardware = parts.motor("vex-393"), parts.bridge("vex-cortex"), parts.fuse("MF-R090-typical"), DCLink(7.2)
    >>> drive = Drive(*hardware, FoldbackLimiter(70.0, 90.0, max_current=4.0))
    >>> round(stability_limit(drive, scenarios.stall(), "monitor.sample_time", (0.02, 5.0)), 2)
    1.98
    """
    check.instance("system", system, Drive, Robot)
    check.instance("scenario", scenario, Scenario)
    check.instance("parameter", parameter, str)
    check_path(system, scenario, parameter)
    ends = check.numbers("bounds", bounds)
    if ends.shape != (2,) or ends[0] == ends[1]:
        raise ValueError(f"bounds must be two different values of {parameter}, got {bounds!r}")

    @cache
    def equilibrium_failure(value: float) -> str | None:
        verdict, reason, _ = equilibrium_verdict(*with_values(system, scenario, {parameter: value}))
        if verdict == "unknown":
            raise ValueError(f"stability cannot be judged at {parameter} = {value:g}: {reason}")
        return None if verdict == "stable" else reason

    def cycle_failure(value: float) -> str | None:
        found = assess_stability(*with_values(system, scenario, {parameter: value}))
        return None if found.verdict in ("cycles", "stable") else found.reason

    first, second = ends.tolist()
    for failure in (equilibrium_failure, cycle_failure):
        for start, end in ((first, second), (second, first)):
            if failure(start) is None:
                limit = _limit_between(failure, parameter, start, end)
                _warn_of_delays(*with_values(system, scenario, {parameter: limit}))
                return limit
    reasons = (f"at {value:g}, {equilibrium_failure(value)}" for value in (first, second))
    raise ValueError(f"the loop is stable at neither bound of {parameter}: {'; and '.join(reasons)}")


def _warn_of_delays(system: Drive | Robot, scenario: Scenario) -> None:
    """Warn if the stability of a loop rests on frequencies at which a delay is only approximated."""
    if noise_free(system, scenario).having(roles.Delay):
        found = assess_stability(system, scenario, find_cycle=False)
        if found.verdict == "unknown":
            warnings.warn(f"at this limit, {found.reason}", stacklevel=3)


def _limit_between(failure: Failure, parameter: str, start: float, end: float) -> float:
    """The last stable value on the way from `start`, which is stable, to `end`."""
    spaced = np.geomspace if start * end > 0 else np.linspace
    trials = spaced(start, end, _STEPS + 1)[1:].tolist()
    scale = min(abs(end - start), abs(start) or np.inf, abs(end) or np.inf)
    found = _last_stable(failure, start, trials, xtol=_PRECISION * scale, rtol=0.0)
    if found is None:
        raise ValueError(f"the loop is stable at all {_STEPS + 1} values of {parameter} from {start:g} to {end:g}")
    return found[0]


@dataclass(frozen=True)
class ErrorMargin:
    """The range of a monitor's error, (assumed − true)/true, in which the engaged limiter still comes to rest.

    This is about stability alone: a smaller error can already overheat the fuse.

    Attributes
    ----------
    low, high : float
        The negative and the positive end. The search stops at −0.8 and at 2.
    low_cause, high_cause : str or None
        What happens beyond that end, or None if the search stopped first.
    """

    low: float
    high: float
    low_cause: str | None
    high_cause: str | None

    def __str__(self) -> str:
        ends = ((self.low, self.low_cause), (self.high, self.high_cause))
        return " to ".join(f"{100 * error:+.3g} % ({f'then {cause}' if cause else 'or more'})" for error, cause in ends)


def error_margin(
    system: Drive | Robot,
    scenario: Scenario,
    parameter: Literal["ke", "resistance"] = "ke",
    *,
    drive: str = "",
) -> ErrorMargin:
    """How wrong the monitor's Ke or R may be while the limiter is engaged.

    The safe duty rises with the back-EMF that the monitor assumes, which is positive feedback. This is the search of
    `stability_limit` in both directions, with the limiter held engaged. It also counts the loop as lost if the bridge
    coasts, or if the duty runs up to the full command.

    Parameters
    ----------
    system : Drive or Robot
    scenario : Scenario
    parameter : {"ke", "resistance"}
    drive : str
        For a `Robot`, the name of the drive.

    Returns
    -------
    ErrorMargin
        Each end is found to within 0.5 % of itself.

    Raises
    ------
    NoOperatingPoint
        If the engaged limiter does not hold the loop even with no error.
    """
    check.choice("parameter", parameter, ("ke", "resistance"))
    check.instance("system", system, Drive, Robot)
    entry = system._topology().drive(drive)
    true_value = getattr(entry.part.motor, parameter)
    system = system.freeze_monitor()
    if not noise_free(system, scenario).limiters:
        raise ValueError("error_margin needs a limiter, and the system has none")

    def point_with(error: float) -> OperatingPoint | None:
        mistaken = with_parameters(system, {f"{entry.prefix}monitor.motor.{parameter}": true_value * (1 + error)})
        simulation = noise_free(mistaken, scenario)
        try:
            return point_reached(simulation, engaged=simulation.latches)
        except NoOperatingPoint:
            return None

    def failure(error: float) -> str | None:
        point = point_with(error) if error else nominal
        if point is None:
            return "it has no equilibrium"
        if point[named(drive, "coast")]:
            return "it coasts"
        if point[named(drive, "duty")] == point[named(drive, "requested_duty")]:
            return "it runs up to the full command"
        verdict = linear_model(point).verdict
        return None if verdict == "stable" else f"it is {verdict}"

    nominal = point_with(0.0)
    if cause := failure(0.0):
        raise NoOperatingPoint(f"even with the true {parameter}, the engaged limiter does not hold the loop: {cause}")
    if parameter == "ke" and nominal and _reads_standstill(nominal, entry.shaft, drive):  # Ke multiplies only zero
        return ErrorMargin(_TOO_LOW[-1], _TOO_HIGH[-1], None, None)
    low, low_cause = _last_stable(failure, 0.0, _TOO_LOW, xtol=1e-5, rtol=0.005) or (_TOO_LOW[-1], None)
    high, high_cause = _last_stable(failure, 0.0, _TOO_HIGH, xtol=1e-5, rtol=0.005) or (_TOO_HIGH[-1], None)
    return ErrorMargin(low, high, low_cause, high_cause)


def _reads_standstill(point: OperatingPoint, shaft: str, drive: str) -> bool:
    """Whether a drive's shaft is locked for good, and its firmware reads a speed of zero."""
    is_locked = point.signals.get(named(shaft, "locked"), 0.0) > 0.5
    return is_locked and not point.signals.get(named(drive, "measured_speed"))
