"""Fits one thermal lag, whose resistance may rise with temperature, by least squares in log time."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.optimize import least_squares

from ...blocks import PTCFuse
from ...blocks._framework.checks import Array
from .fit_points import FitError

_MOST_RISE = 10.0  # resistance at the trip point, over cold


def fit_law(
    base: PTCFuse, currents: Array, times: Array, rises: bool, hold_current: float | None, conservative: bool
) -> tuple[PTCFuse, bool]:
    """The fuse that fits best, and whether its hold current is told: half of it must fit clearly worse."""
    fuse, scatter = _best(base, currents, times, rises, hold_current, conservative)
    if hold_current is not None:
        return fuse, True
    halved = _best(base, currents, times, rises, fuse.hold_current / 2, conservative)[1]
    return fuse, halved >= max(2 * scatter, scatter + 0.05)


def _best(
    base: PTCFuse, currents: Array, times: Array, rises: bool, hold_current: float | None, conservative: bool
) -> tuple[PTCFuse, float]:
    """The fuse that fits best, and the RMS of its log errors."""
    ambient = base.reference_temperature

    def shaped(x: Any) -> PTCFuse:
        # The hold current is below every current that tripped; times near it depend on the log of the gap.
        coefficient = (x[1] - 1) / (base.trip_temperature - ambient) if rises else 0.0
        hold = hold_current or currents.min() / (1 + np.exp(x[0]))
        return replace(base, hold_current=hold, temperature_coefficient=coefficient)

    def misses(x: Any) -> Array:
        """Log errors for a time constant of 1 s. All times scale with it, so it needs no search."""
        return np.log(shaped(x).time_to_trip(currents, ambient=ambient) / times)

    def shift(miss: Array) -> float:
        return miss.max() + 1e-12 if conservative else miss.mean()

    def residuals(x: Any) -> Array:
        miss = misses(x)
        return miss - shift(miss)

    bounds = [-25.0, 1.0], [5.0, _MOST_RISE]
    fits = [least_squares(residuals, (gap, rise), bounds=bounds) for gap in (-5.0, -2.0, 0.5) for rise in (1.5, 8.0)]
    if not any(fit.success for fit in fits):
        raise FitError(f"the fit did not converge: {fits[0].message}")
    x = min((fit for fit in fits if fit.success), key=lambda fit: fit.cost).x
    fuse = replace(shaped(x), time_constant=np.exp(-shift(misses(x))))
    return fuse, float(np.sqrt(np.mean(residuals(x) ** 2)))
