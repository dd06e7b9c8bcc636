"""Step responses about an operating point, linear and nonlinear."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import control
import numpy as np
from scipy.linalg import expm

from ...blocks import Sensor
from ...blocks._framework import checks as check
from ...blocks._framework.checks import Array
from ...systems import SimulationError
from .linear import LinearModel, between, pruned, warned
from .operating import OperatingPoint

_NOISE = 1e-6  # a gain under this share of 1 + the output is rounding in the derivatives
_PARTED = 0.05  # a mismatch that shows in a plot


@dataclass(frozen=True, eq=False)
class StepResponse:
    """A response in deviations from the operating point. The figures are the linear model's.

    They are None if it does not respond or does not settle; rise time and overshoot also if it ends where it began.
    """

    input: str  #: the signal that steps
    output: str  #: the signal that responds
    size: float  #: of the step
    input_unit: str = field(repr=False)  #: of `size`
    output_unit: str = field(repr=False)  #: of the deviations
    time: Array = field(repr=False)  #: s
    linear: Array = field(repr=False)  #: the linear model's deviation
    nonlinear: Array = field(repr=False)  #: the real loop's deviation
    final: float | None  #: the deviation in the end
    rise_time: float | None  #: s, from 10 to 90 % of `final`
    settling_time: float | None  #: s, to within 2 % of `final` (or of the peak, if `final` is 0)
    overshoot: float | None  #: per cent of `final`
    description: str = field(default="", repr=False)  #: its parts and supply, for a caption
    trip_time: float | None = None  #: s after the step, if it trips a fuse in the real loop

    @property
    def mismatch(self) -> float:
        """The largest gap between the two responses, as a share of the largest deviation."""
        largest = max(np.abs(self.linear).max(), np.abs(self.nonlinear).max())
        return float(np.abs(self.linear - self.nonlinear).max() / largest) if largest > 1e-7 else 0.0


def step_response(
    point: OperatingPoint,
    input: str,
    output: str,
    *,
    size: float | None = None,
    duration: float | None = None,
) -> StepResponse:
    """Step one input of the loop, such as ``"command"``, and follow one signal. It warns at a kink.

    By default the step is 1 K for a temperature, and otherwise 1 % of the input (at least 0.001) towards
    zero; and it lasts until the response has settled. At a virtual point, limiters and fuses do not switch.
    """
    model = path(point, input, output)
    warned(model)
    return respond(point, model, size, duration)


def telling_steps(point: OperatingPoint, input: str, outputs: Sequence[str], scale: float | None) -> list[StepResponse]:
    """The outputs that respond to a step of 5, 10 or 20 % of `scale`: the least that parts linear from nonlinear.

    With no `scale`, it is 100 K for a temperature, and otherwise what takes the input to zero.
    """
    models = [path(point, input, output) for output in outputs]
    models = [model for model in models if (model.states or model.matrices[3].any()) and model.verdict == "stable"]
    level, heat = point[input], point._simulation.units[input] == "°C"
    scale = 100.0 if heat else scale or -level or 1.0
    steps: list[StepResponse] = []
    for share in (0.05, 0.1, 0.2):
        try:
            responses = [respond(point, model, float(f"{share * scale:.1g}")) for model in models]
        except SimulationError:  # so large a step leaves the loop chattering
            steps = steps or [respond(point, model) for model in models]
            break
        steps = responses
        if any(step.settling_time is not None and step.mismatch > _PARTED for step in steps):
            break
    return [step for step in steps if step.settling_time is not None]


def path(point: OperatingPoint, input: str, output: str) -> LinearModel:
    check.instance("point", point, OperatingPoint)
    check.choice("input", input, point._simulation.smooth_inputs)
    check.choice("output", output, point.signals)
    return pruned(between(point, [input], [output]))


def respond(
    point: OperatingPoint, model: LinearModel, size: float | None = None, duration: float | None = None
) -> StepResponse:
    (input,), (output,) = model.inputs, model.outputs
    simulation = point._simulation.copy()
    level = point[input]
    if size is None:
        size = 1.0 if simulation.units[input] == "°C" else max(0.01 * abs(level), 1e-3) * (-1 if level > 0 else 1)
    size = check.number("size", size)
    if size == 0 or (input.endswith("command") and abs(level) <= 1 < abs(level + size)):
        raise ValueError(f"size must not be 0, nor take a command beyond ±1, got {size:g} from {level:g}")

    figures: tuple[Any, ...] = (None,) * 4
    settled = None
    if model.verdict == "stable":
        settled, figures = _figures(model, size, _NOISE * (1 + abs(point[output])))
    if duration is None and settled is None:
        raise ValueError(f"the loop is {model.verdict} here, so it never settles: give a duration")
    time = _times(model, check.number("duration", settled if duration is None else duration, above=0), 400)

    for block, node in simulation.blocks.items():
        if isinstance(node.element, Sensor):  # a small step would be lost in them
            for error in node.constants.keys() & {"noise", "resolution"}:
                simulation[f"{block}.{error}"] = 0.0
    simulation.tolerance = 1e-9
    simulation[input] += size
    if point._rests:
        simulation.frozen = ()
        simulation.allow_trips(True)
    run = simulation.record(time[-1], time)
    units = simulation.units[input], simulation.units[output]
    curves = time, size * _unit_step(model, time), run[output] - point._simulation[output]
    return StepResponse(
        input, output, size, *units, *curves, *figures, description=run.description, trip_time=run.trip_time
    )


def _times(model: LinearModel, duration: float, count: int) -> Array:
    """Even times, and more of them early on; for a sampled loop, whole samples."""
    first = min(1e-3, duration / count)  # an averaged model says nothing about less than a PWM period
    time = np.concatenate([np.linspace(0, duration, count), np.geomspace(first, duration, 100)])
    if model.sample_time:
        time = np.ceil(time / model.sample_time - 1e-9) * model.sample_time
    return np.unique(time) + 0.0


def _unit_step(model: LinearModel, time: Array) -> Array:
    a, b, c, d = model.matrices
    n = len(a)
    joined = np.block([[a, b], [np.zeros((1, n)), np.full((1, 1), float(bool(model.sample_time)))]])
    period, state, maps, y = model.sample_time, np.eye(n + 1)[n], {}, []
    for gap in np.diff(time, prepend=0.0).tolist():
        if (key := f"{gap:.9e}") not in maps:  # most gaps are alike
            maps[key] = np.linalg.matrix_power(joined, round(gap / period)) if period else expm(joined * gap)
        state = maps[key] @ state
        y.append(c[0] @ state[:n] + d[0, 0])
    return np.array(y)


def _figures(model: LinearModel, size: float, noise: float) -> tuple[float, tuple[Any, ...]]:
    """A duration that shows the whole response; then its final value, rise time, settling time and overshoot."""
    longest = 30 / min((-pole.rate.real for pole in model.poles), default=30.0)
    time = np.unique(np.concatenate([_times(model, longest / 1e4**k, 200) for k in range(3)]))
    y = _unit_step(model, time)
    peak, final = np.abs(y).max(), float(y[-1])
    if peak <= noise:
        return min(longest, 1.0), (0.0, None, None, None)
    returns = abs(final) <= 1e-5 * peak
    scale = peak if returns else abs(final)
    moving = np.flatnonzero(np.abs(y - final) > 0.005 * scale)
    duration = 1.2 * float(time[moving[-1] + 1]) if moving.size else min(longest, 1.0)
    time = _times(model, duration, 3000)
    y = _unit_step(model, time)
    if returns:
        outside = np.flatnonzero(np.abs(y) > 0.02 * peak)
        return duration, (0.0, None, float(time[outside[-1] + 1]) if outside.size else 0.0, None)
    info: Any = control.step_info(y * math.copysign(1, final), time, final_output=abs(final))
    return duration, (size * final, info["RiseTime"], info["SettlingTime"], info["Overshoot"])
