"""How wrong a monitor's motor constants may be before the limited loop is lost."""

from dataclasses import dataclass
from typing import Literal

from ...blocks._framework import checks as check
from ...systems import Drive, Robot, Scenario
from ...systems._parameters import parameter as parameter_at
from ...systems._parameters import with_parameters
from ...systems._wiring import named
from .._runs.parameters import drive_path
from .linear import between
from .operating import NoOperatingPoint, operating_point

_TOO_LOW = (-0.03, -0.1, -0.2, -0.4, -0.6, -0.8)
_TOO_HIGH = (0.03, 0.1, 0.2, 0.4, 0.7, 1.0, 2.0)


@dataclass(frozen=True)
class ErrorMargin:
    """The range of (assumed − true)/true in which the engaged limiter still comes to rest.

    This is about stability alone: a smaller error can already overheat the fuse.
    """

    low: float  #: negative; the search ends at −0.8
    high: float  #: positive; the search ends at 2
    low_cause: str | None  #: what happens beyond `low`, or None if the search ended first
    high_cause: str | None  #: likewise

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
    """How wrong the monitor's Ke or R may be while it limits. For a `Robot`, name the `drive`.

    The safe duty rises with the EMF that the monitor assumes, which is positive feedback. The
    operating point moves with the error, so it is found and linearized anew for each.
    """
    check.choice("parameter", parameter, ("ke", "resistance"))
    path = drive_path(system, drive)
    own = parameter_at(system, path)
    true = getattr(own.motor, parameter)
    limiting = None if own.limiter and not own.limiter._node().latches else True  # with no latch it finds its own mode
    system = system.freeze_monitor()

    def failure(error: float) -> str | None:
        changed = with_parameters(system, {f"{path}monitor.motor.{parameter}": true * (1 + error)})
        try:
            point = operating_point(changed, scenario, limiting=limiting, virtual=True)
        except NoOperatingPoint:
            return "it has no equilibrium"
        if point[named(drive, "coast")]:
            return "it coasts"
        if point[named(drive, "duty")] == point[named(drive, "requested_duty")]:
            return "it runs up to the full command"
        verdict = between(point, [], []).verdict
        return None if verdict == "stable" else f"it is {verdict}"

    if cause := failure(0.0):
        raise NoOperatingPoint(f"even with the true {parameter}, the engaged limiter does not hold the loop: {cause}")

    def edge(errors: tuple[float, ...]) -> tuple[float, str | None]:
        good = 0.0
        for bad in errors:
            if cause := failure(bad):
                while abs(bad - good) > 0.005 * abs(good) + 1e-5:
                    middle = (good + bad) / 2
                    found = failure(middle)
                    good, bad, cause = (good, middle, found) if found else (middle, bad, cause)
                return good, cause
            good = bad
        return good, None

    (low, low_cause), (high, high_cause) = edge(_TOO_LOW), edge(_TOO_HIGH)
    return ErrorMargin(low, high, low_cause, high_cause)
