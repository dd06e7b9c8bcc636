"""What a system predicts for a measurement, and the weighted residuals of a set of measurements.

The residuals are scaled so that their sum of squares is the weighted mean, over every signal of every measurement, of
(RMS error / range)². See docs/theory/identification.md, equation (4).
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...blocks._framework import checks as check
from ...blocks._framework.checks import Array
from ...systems import Drive, Robot, simulate, with_parameters
from ...systems._simulation import System
from ...systems._wiring import named
from .measurement import Measurement

# The solver's. It is a hundred times finer than its default, so that its error stays well under the changes that the
# finite differences of the fit measure.
_TOLERANCE = 1e-7
_SETTLED = 0.01  # of a signal's range; a guess, which decides only a warning


class Prediction(NamedTuple):
    signals: dict[str, Array]  # at each time of the measurement
    units: dict[str, str]


def predict(system: System, measurement: Measurement) -> Prediction:
    """Simulate a measurement's experiment, and sample each of its signals as the bench did."""
    system = _with_positions(with_parameters(system, measurement.parameters), measurement)
    prediction = Prediction({}, {})
    runs = {}  # by the bytes of a window, so that signals with the same window share a run
    for name, window in measurement.window.items():
        key = window.tobytes()
        if key not in runs:
            means = window if window.any() else None
            runs[key] = simulate(
                system, measurement.scenario, times=measurement.time, window=means, tolerance=_TOLERANCE
            )
        check.choice("measured signal", name, runs[key].signals)
        prediction.signals[name] = runs[key][name]
        prediction.units[name] = runs[key].units[name]
    return prediction


def _with_positions(system: System, measurement: Measurement) -> System:
    """A shaft has a position only if it has stops. So give one whose position was measured stops at infinity."""
    if not isinstance(system, Drive | Robot):
        return system
    topology, changes = system._topology(), {}
    for shaft in topology.shafts.values():
        drives = [topology.drives[name] for name in shaft.drives]
        if named(shaft.name, "position") in measurement.signals and not any(one.part.motor.stops for one in drives):
            changes[drives[0].prefix + "motor.stops"] = (-math.inf, math.inf)
    return with_parameters(system, changes)


def unsettled_signals(system: System, table: Measurement, at_end: Prediction) -> list[str]:
    """The signals of a steady table that still move, between the middle and the end of some row's step."""
    half_dwell = table.time[0] / 2
    at_middle = predict(system, replace(table, time=table.time - half_dwell))
    return [
        name
        for name, values in table.signals.items()
        if np.abs(at_end.signals[name] - at_middle.signals[name]).max() > _SETTLED * signal_range(values)
    ]


def signal_range(values: Array) -> float:
    """The highest sample less the lowest. For a constant signal it is the magnitude instead, or 1 if that is 0."""
    return float(np.nanmax(values) - np.nanmin(values) or np.nanmax(np.abs(values)) or 1.0)


def rms_error(measured: Array, predicted: Array) -> float:
    return float(np.sqrt(np.nanmean((predicted - measured) ** 2)))


def samples_by_signal(measurements: Sequence[Measurement]) -> dict[str, Array]:
    """Each signal's samples in all of the measurements together."""
    names = dict.fromkeys(name for measurement in measurements for name in measurement.signals)
    return {name: np.concatenate([one.signals[name] for one in measurements if name in one.signals]) for name in names}


class Channel(NamedTuple):
    """One signal of one measurement."""

    measurement: int  # its index
    signal: str
    has_sample: Array  # true at each of the measurement's times at which this signal was sampled
    rows: slice  # its place in the vector of residuals
    factor: float  # on its errors, which makes them residuals


class Residuals:
    """Calling this with a system gives the vector of its residuals against `measurements`, channel after channel."""

    def __init__(self, measurements: Sequence[Measurement]) -> None:
        self.measurements = measurements
        self.channels: list[Channel] = []
        self.size = 0
        ranges = {name: signal_range(values) for name, values in samples_by_signal(measurements).items()}
        total_weight = sum(weight for one in measurements for weight in _weights(one).values())
        for index, measurement in enumerate(measurements):
            for name, values in measurement.signals.items():
                has_sample = np.isfinite(values)
                count = int(has_sample.sum())
                factor = math.sqrt(_weights(measurement)[name] / total_weight / count) / ranges[name]
                self.channels.append(Channel(index, name, has_sample, slice(self.size, self.size + count), factor))
                self.size += count

    def __call__(self, system: System) -> Array:
        predictions = [predict(system, measurement) for measurement in self.measurements]
        residuals = np.empty(self.size)
        for index, name, has_sample, rows, factor in self.channels:
            errors = predictions[index].signals[name] - self.measurements[index].signals[name]
            residuals[rows] = factor * errors[has_sample]
        return residuals


def _weights(measurement: Measurement) -> Mapping[str, float]:
    assert isinstance(measurement.weight, Mapping)  # once the measurement has been checked
    return measurement.weight
