"""The `Envelope` of the drives that heat one fuse, under one monitor.

This module chooses the argument that applies: `static_envelope` for a continuous monitor and `intersample` for a
sampled one. It then adds up the drives of a bank, whose fuse and monitor both take the sum of their currents. See
docs/theory/worst_case.md, "Banks". The results depend on no limiter, so they are cached for a whole tuning.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...blocks._framework.checks import Array
from ...blocks._physics.current_estimate import Conditions, Estimator, widest_layer
from .current_tables import ErrorRange, Nodes, at_corners
from .envelope import ClampedHeating, Envelope, envelope_of_points
from .intersample import SampleModel, sampled_clamp, sampled_envelope
from .static_envelope import compare, envelope_of_function, stairs
from .uncertain_plant import UncertainDrive


class Exposure(NamedTuple):
    """Drives whose currents add up in a fuse, and in the monitor of the limiter that protects it."""

    drives: tuple[UncertainDrive, ...]
    period: float  # s between the monitor's samples; 0 if it is continuous
    driving_load: float  # N·m

    @property
    def typical(self) -> float:
        """About the most heating, in A², that one drive can keep up."""
        return min(drive.typical_current for drive in self.drives) ** 2


@lru_cache(maxsize=64)
def envelope(exposure: Exposure) -> Envelope:
    """The true heating against the estimate, for any duties."""
    first, *others = exposure.drives
    if others:
        return _sampled_sum(exposure) if exposure.period else _continuous_sum(exposure)
    if exposure.period:
        return sampled_envelope(_sample_models(exposure), exposure.typical / 4)
    return _continuous(first)


@lru_cache(maxsize=256)
def clamped(exposure: Exposure, allowed_current: float) -> ClampedHeating:
    """The true heating while a limiter allows no more than a current, in A."""
    whole, (drive, *others) = envelope(exposure), exposure.drives
    if not exposure.period or others or allowed_current**2 >= whole.max_estimated:
        return whole.clamped(allowed_current**2)
    (model,) = _sample_models(exposure)
    limit = allowed_current
    (circuit,) = drive.estimate.circuits
    if circuit.is_linear and model.least_ripple > allowed_current**2:
        # Where ripple alone exceeds the limit, the simulated clamp keeps a duty that draws somewhat more, and coasts
        # for part of the time. That is bounded by the same duty without the coasting.
        voltage = drive.estimate.voltage.ends(drive.range.sources[0] * (1 - drive.range.sags[1]))[0].item()
        estimator = Estimator(circuit.ke, circuit.inductance, drive.estimate.measure)
        at = Conditions(circuit.pwm, estimator, 0.0, voltage, circuit.resistance, allowed_current)
        limit /= max(1 - widest_layer(at, duty=1.0), 1e-6)
    return sampled_clamp(model, limit**2, exposure.typical / 4)._replace(max_estimated=allowed_current**2)


@lru_cache(maxsize=64)
def coasting_current(exposure: Exposure) -> float:
    """The most current, in A, that the monitor can count while every bridge coasts. No limiter can allow less.

    It flows through the body diodes, when the link has sagged under the back-EMF.
    """
    total = 0.0
    for drive in exposure.drives:
        source = np.array(drive.range.sources)
        voltage, speed = source * (1 - drive.range.sags[1]), source * drive.range.speed_per_volt
        model = drive.real if drive.current_sensor else drive.estimate
        corners = at_corners(model, Nodes(source, voltage, np.zeros(1), np.ones(1), speed))
        current = max(np.abs(currents[model.measure]).max() for currents in corners)
        total += current * (drive.current_sensor or ErrorRange()).gains[1]
    return float(total)


@lru_cache(maxsize=4)  # they are large
def _sample_models(exposure: Exposure) -> list[SampleModel]:
    return [SampleModel(drive, exposure.period, exposure.driving_load) for drive in dict.fromkeys(exposure.drives)]


@lru_cache(maxsize=64)
def _continuous(drive: UncertainDrive) -> Envelope:
    """The envelope of one drive under a continuous monitor."""
    if not drive.current_sensor:
        return compare(drive.heating, drive.estimate, drive.range, drive.typical_current)
    # A sensor reads the very circuit that heats the fuse, so each corner is compared with itself.
    by_corner = [
        compare(
            drive.heating._replace(circuits=own), drive.real._replace(circuits=own), drive.range, drive.typical_current
        )
        for own in zip(drive.real.circuits)
    ]
    gain, error = drive.current_sensor.gains[0], drive.current_sensor.offsets[1]

    def heating(estimated: Array) -> Array:
        measured = ((np.sqrt(estimated) + error) / gain) ** 2 if gain else np.full_like(estimated, math.inf)
        return np.max([one.at(measured) for one in by_corner], axis=0)

    max_estimated = gain**2 * max(one.max_estimated for one in by_corner)
    return envelope_of_function(heating, max_estimated, drive.typical_current**2 / 4)


def _continuous_sum(exposure: Exposure) -> Envelope:
    """Under a bound on each current that is concave in its estimate, the drives do their worst by sharing equally."""
    count, envelopes = len(exposure.drives), [_continuous(drive) for drive in dict.fromkeys(exposure.drives)]
    estimated = stairs(max(one.max_estimated for one in envelopes))
    heating = np.max([one.at(estimated[1:]) for one in envelopes], axis=0)
    in_currents = envelope_of_points(np.sqrt(estimated[:-1]), np.sqrt(heating), math.sqrt(exposure.typical))

    def of_sum(estimated: Array) -> Array:
        return (count * in_currents.at(np.sqrt(estimated) / count)) ** 2

    return envelope_of_function(of_sum, (count * in_currents.max_estimated) ** 2, count**2 * exposure.typical / 4)


def _sampled_sum(exposure: Exposure) -> Envelope:
    """Split each RMS current into r times its estimate y and a hidden rest u, and bound the two sums apart.

    For n drives and any ε > 0, ``(r·Σy + Σu)² ≤ (1 + ε)·r²·(Σy)² + (1 + 1/ε)·n·Σu²``. Any r is valid, and the best is
    about the ratio under a continuous monitor.
    """
    count, typical, models = len(exposure.drives), exposure.typical, _sample_models(exposure)
    ratio_squared = float(max(_continuous(drive).at(typical) for drive in exposure.drives)) / typical
    hidden = sampled_envelope(models, typical / 4, credit=ratio_squared)

    epsilon = np.geomspace(0.02, 200.0, 21)[:, None]
    weight = (1 + 1 / epsilon) * count  # on each u²; [ε, 1]
    slopes = (1 + epsilon) * ratio_squared + weight * hidden.slopes
    offsets = weight * count * hidden.offsets
    storage = weight[..., None] * count * hidden.storage  # [ε, line, state]
    peak = count**2 * max(model.peak_heating.max() for model in models)
    return Envelope.of_lines(
        np.append(0.0, slopes),
        np.append(peak, offsets),
        np.vstack([np.zeros_like(hidden.storage[0]), *storage]),
        count**2 * hidden.max_estimated,
    )
