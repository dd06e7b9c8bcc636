"""Fits one thermal lag, whose resistance may rise linearly with temperature, by least squares in log time.

The search has two variables: log(I_min/I_hold − 1), where I_min is the lowest measured current, and the ratio of the
resistance at the trip point to the cold resistance. The first keeps the hold current under every current that tripped.
The time constant needs no search: every predicted time is proportional to it, so it only shifts all residuals alike.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from ...blocks import PTCFuse
from ...blocks._framework.checks import Array
from .fit_points import FitError

# Guesses that are wide enough for real parts. The starts are tried in every combination.
_LOG_EXCESS_BOUNDS, _LOG_EXCESS_STARTS = (-25.0, 5.0), (-5.0, -2.0, 0.5)
_RESISTANCE_RATIO_BOUNDS, _RESISTANCE_RATIO_STARTS = (1.0, 10.0), (1.5, 8.0)

_MIN_RISE_IN_ERROR = 0.05  # of the RMS residual, to count as clearly worse; a guess, which decides only a warning


class OneLagFit(NamedTuple):
    fuse: PTCFuse
    rms_residual: float  # of log(predicted time / measured time)


def fit_law(
    base: PTCFuse, currents: Array, times: Array, is_linear: bool, hold_current: float | None, conservative: bool
) -> OneLagFit:
    """`base` with the one lag that fits the points best. Its resistance is constant unless `is_linear`."""
    ambient = base.reference_temperature

    def fuse_for(x: Array) -> PTCFuse:
        """The fuse at the search's variables, with the time constant of `base`, which is 1 s."""
        log_excess, resistance_ratio = x
        coefficient = (resistance_ratio - 1) / (base.trip_temperature - ambient) if is_linear else 0.0
        hold = hold_current or currents.min() / (1 + np.exp(log_excess))
        return replace(base, hold_current=hold, temperature_coefficient=coefficient)

    def unshifted_residuals(x: Array) -> Array:
        return np.log(fuse_for(x).time_to_trip(currents, ambient=ambient) / times)

    def best_shift(unshifted: Array) -> float:
        """−log(time constant): it centres the residuals or, if conservative, leaves none positive."""
        return unshifted.max() + 1e-12 if conservative else unshifted.mean()

    def residuals(x: Array) -> Array:
        unshifted = unshifted_residuals(x)
        return unshifted - best_shift(unshifted)

    bounds = tuple(zip(_LOG_EXCESS_BOUNDS, _RESISTANCE_RATIO_BOUNDS, strict=True))
    starts = [(log_excess, ratio) for log_excess in _LOG_EXCESS_STARTS for ratio in _RESISTANCE_RATIO_STARTS]
    results = [least_squares(residuals, start, bounds=bounds) for start in starts]
    converged = [result for result in results if result.success]
    if not converged:
        raise FitError(f"the fit did not converge: {results[0].message}")
    x = min(converged, key=lambda result: result.cost).x
    fuse = replace(fuse_for(x), time_constant=np.exp(-best_shift(unshifted_residuals(x))))
    return OneLagFit(fuse, float(np.sqrt(np.mean(residuals(x) ** 2))))


def is_clearly_worse(fit: OneLagFit, best: OneLagFit) -> bool:
    """Whether a fit's RMS residual is at least twice the best one's, and greater by a noticeable amount."""
    return fit.rms_residual >= max(2 * best.rms_residual, best.rms_residual + _MIN_RISE_IN_ERROR)
