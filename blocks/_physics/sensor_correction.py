"""How a current sensor corrects firmware's model of the motor.

Measured and modelled squares pass through like filters, and the ratio of the two scales the model. The model is
delayed as the sensor is, so a wrong resistance makes no feedback loop at all.
"""

import math
from collections.abc import Callable
from typing import Any

from .._framework.declaration import NO_LIMIT, Declaration, equation
from .._sensor import Sensor
from .delay import delayed

FLOOR = 0.25  # of the hold current: a smaller current says little about the model
_LEAST_FILTER_TIME = 0.05  # s
_FILTER_DELAYS = 10.0  # the filter's time over the loop's delay
_COAST_BAND = 0.1  # of the floor's square


@equation("estimated_current", "expected_current")
def _paired_currents(fault: float, measured_current: float, late: float) -> tuple[float, float]:
    """The size of the reading, and what the model says of the same moment. In a fault the model stands in."""
    return late if fault > 0.5 else abs(measured_current), late


@equation("next_previous_current")
def _remember(modelled_current: float) -> float:
    return modelled_current


@equation("d_mean_square")
def _mean_square(comparing_time: float, current: float, mean_square: float) -> float:
    return (current * current - mean_square) / comparing_time


@equation("heat_ratio")
def _heat_ratio(floor_square: float, measured_square: float, modelled_square: float) -> float:
    return (max(measured_square, 0.0) + floor_square) / (max(modelled_square, 0.0) + floor_square)


@equation("corrected")
def corrected(floor_square: float, heat_ratio: float, modelled: float) -> float:
    """What the sensor would read where the model gives `modelled`."""
    return math.sqrt(max(heat_ratio * (modelled * modelled + floor_square) - floor_square, 0.0))


@equation("modelled_limit", "least_coast")
def modelled_limit(
    floor_square: float, heat_ratio: float, allowed_current: float, requested_coast: float
) -> tuple[float, float]:
    """The inverse of `corrected`. If too much flows even where the model gives none, the bridge must coast."""
    if allowed_current >= NO_LIMIT:
        return allowed_current, requested_coast
    square = (allowed_current * allowed_current + floor_square) / max(heat_ratio, 1e-6) - floor_square
    if square < 0.0:
        return 0.0, max(min(-square / (_COAST_BAND * floor_square), 1.0), requested_coast)
    return min(math.sqrt(square), NO_LIMIT) if allowed_current > 0.0 else 0.0, requested_coast


def with_correction(function: Callable[..., float], result: str) -> list[Any]:
    """An equation for a current, and the one that corrects its result."""
    raw = f"raw_{result}"
    return [(function, {result: raw}), (corrected, {"modelled": raw, "corrected": result})]


def filter_time(sensor: Sensor, sample_time: float | None) -> float:
    return max(_LEAST_FILTER_TIME, _FILTER_DELAYS * (sensor.delay + (sample_time or 0.0)))


def comparison(sensor: Sensor, sample_time: float | None) -> Declaration:
    """From ``measured_current`` and ``modelled_current`` to ``estimated_current`` and ``heat_ratio``."""
    # A sample reads the current that the last sample's duty made.
    line, late = delayed("previous_current" if sample_time else "modelled_current", "A", sensor.delay, sample_time)
    squares = {"measured_square": "estimated_current", "modelled_square": "expected_current"}
    filters = [(_mean_square, {"current": i, "mean_square": x, "d_mean_square": f"d_{x}"}) for x, i in squares.items()]
    return Declaration(
        [(_paired_currents, {"late": late}), *[_remember] * bool(sample_time), *line.equations, *filters, _heat_ratio],
        inputs={"measured_current": "A"},
        outputs={"heat_ratio": ""},
        states=dict.fromkeys(squares, "A²") | ({"previous_current": "A"} if sample_time else {}) | dict(line.states),
        constants={"comparing_time": filter_time(sensor, sample_time), "fault": 0.0, **line.constants},
    )
