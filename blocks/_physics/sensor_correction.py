"""How a current sensor corrects firmware's model of the motor.

A sensor reads only the current that flows. The current that a request *would* draw, and the duty that would draw the
allowed current, must still come from the model. So the squares of the measured and of the modelled current pass through
equal low-pass filters ⟨·⟩, and their ratio scales the model::

    heat_ratio = (⟨measured²⟩ + ε)/(⟨modelled²⟩ + ε)        corrected² + ε = heat_ratio·(modelled² + ε)

The floor ε, ``floor_square``, keeps the ratio near 1 while little current flows. The modelled current is delayed as the
sensor's is, so both filters see a change of duty together, and an error of scale makes no feedback loop.
"""

import math
from collections.abc import Callable

from .. import roles
from .._framework.declaration import NO_LIMIT, Declaration, Equation, combine, equation
from .delay import delayed, split_delay

# These four are design choices.
FLOOR = 0.25  # √ε over the fuse's hold current: a smaller current says little about the model
_MIN_FILTER_TIME = 0.05  # s
_FILTER_DELAYS = 10.0  # the filters' time constant over the loop's delay, which keeps the correction well damped
_COAST_BAND = 0.1  # coasting sets in gradually, over this fraction of the floor's square


@equation("estimated_current", "expected_current")
def _paired_currents(fault: float, measured_current: float, delayed_model: float) -> tuple[float, float]:
    """The magnitude of the reading, and what the model says of the same moment. In a fault the model stands in."""
    return delayed_model if fault > 0.5 else abs(measured_current), delayed_model


@equation("next_previous_current")
def _remember(modelled_current: float) -> float:
    return modelled_current


@equation("d_mean_square")
def _mean_square(comparison_time: float, current: float, mean_square: float) -> float:
    """A low-pass filter of a current's square."""
    return (current * current - mean_square) / comparison_time


@equation("heat_ratio")
def _heat_ratio(floor_square: float, measured_square: float, modelled_square: float) -> float:
    """The measured heating over the modelled heating, of late."""
    return (max(measured_square, 0.0) + floor_square) / (max(modelled_square, 0.0) + floor_square)


@equation("corrected")
def corrected(floor_square: float, heat_ratio: float, modelled: float) -> float:
    """What the sensor would read where the model gives this current."""
    return math.sqrt(max(heat_ratio * (modelled * modelled + floor_square) - floor_square, 0.0))


@equation("modelled_limit", "least_coast")
def modelled_limit(
    floor_square: float, heat_ratio: float, allowed_current: float, requested_coast: float
) -> tuple[float, float]:
    """The modelled current at which the sensor would read the allowed one; and how much the bridge must coast."""
    if allowed_current >= NO_LIMIT:
        return allowed_current, requested_coast
    square = (allowed_current * allowed_current + floor_square) / max(heat_ratio, 1e-6) - floor_square
    if square < 0.0:  # too much flows even where the model gives no current
        coast = min(-square / (_COAST_BAND * floor_square), 1.0)
        return 0.0, max(coast, requested_coast)
    return min(math.sqrt(square), NO_LIMIT) if allowed_current > 0.0 else 0.0, requested_coast


def with_correction(function: Callable[..., float], result: str) -> list[Equation]:
    """An equation for a modelled current, and a second that corrects it, so that `result` is the corrected one."""
    raw = f"raw_{result}"
    return [(function, {result: raw}), (corrected, {"modelled": raw, "corrected": result})]


def comparison(sensor_delay: float, sample_time: float | None) -> Declaration:
    """The part of a monitor that makes ``estimated_current`` and ``heat_ratio`` from the reading and the model."""
    parts, model, model_delay = [], "modelled_current", sensor_delay
    if sample_time:  # a sample reads the current that the previous sample's duty made
        parts, model = [Declaration([_remember], states={"previous_current": "A"})], "previous_current"
        whole_samples, _ = split_delay(sensor_delay, sample_time)  # the modelled current is constant within a sample
        model_delay = whole_samples * sample_time
    delay_line, delayed_model = delayed(model, "A", model_delay, sample_time)

    filtered = {"measured_square": "estimated_current", "modelled_square": "expected_current"}
    filters = [
        (_mean_square, {"current": current, "mean_square": state, "d_mean_square": f"d_{state}"})
        for state, current in filtered.items()
    ]
    comparison_time = max(_MIN_FILTER_TIME, _FILTER_DELAYS * (sensor_delay + (sample_time or 0.0)))
    compare = Declaration(
        [(_paired_currents, {"delayed_model": delayed_model}), *filters, _heat_ratio],
        inputs={"measured_current": "A"},
        outputs={"heat_ratio": ""},
        states=dict.fromkeys(filtered, "A²"),
        constants={"comparison_time": comparison_time, "fault": 0.0},
        roles=[roles.Guarded("fault")],
        descriptions={
            "comparison_time": "s, over which the sensor is compared with the model",
            "measured_square": "A², the filtered square of the measured current",
            "modelled_square": "A², the filtered square of the modelled current",
            "previous_current": "A, the modelled current of the last sample",
        },
    )
    return combine(compare, *parts, delay_line)
