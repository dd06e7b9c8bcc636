"""The times to trip of a Foster network, as a smooth function of unconstrained parameters, with their Jacobian.

The network has lags of weight w_k and time constant τ_k, where Σ w_k = 1. From cold, a steady current I trips it at the
time t for which (docs/theory/identification.md, equation (1))::

    Σ w_k·(1 − exp(−t/τ_k)) = (I_hold/I)²

The left side is the *step response*, and the right side the *required response*. A parameter vector ``x`` holds::

    x[0]            log(I_min/I_hold − 1), where I_min is the lowest measured current
    the next n      log w_k, up to a common constant
    the last n      log τ_k

Every ``x`` thus has positive weights and time constants, and a hold current under every measured current, which keeps
all predicted times finite. If the hold current is given, ``x[0]`` has no effect.

The *residual* of a point is log(predicted time / measured time), so a positive one is a trip that comes too late.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from ...blocks._framework.checks import Array

_MAX_NEWTON_STEPS = 100  # a safeguard; the iteration rises to its root monotonically
_NEWTON_TOLERANCE = 1e-7  # relative, in time


class FosterParameters(NamedTuple):
    hold_current: float  # A
    weights: Array  # they sum to 1
    time_constants: Array  # s


class TripTimeResiduals(NamedTuple):
    values: Array  # one for each point
    jacobian: Array  # axes: point, element of x
    steepness: Array  # −d(log t)/d(log I) of the model at each point, if there is no slant


def count_lags(x: Array) -> int:
    return len(x) // 2


@dataclass(frozen=True, eq=False)
class TripTimeModel:
    """The measured points of a trip curve, and the residuals of any Foster network against them.

    Attributes
    ----------
    currents, times
        The points, in A and s.
    hold_current
        In A, or None if it is fitted.
    slant
        The slope d(log I)/d(log t) of the line along which the distance from a point to the model's curve is measured.
        With 0 it is the plain error in time. With more, a point on the steep top of the curve is in effect judged by
        its error in current (docs/theory/identification.md, equation (2)).
    """

    currents: Array
    times: Array
    hold_current: float | None
    slant: float

    def unpack(self, x: Array) -> FosterParameters:
        weights, time_constants = np.exp(x[1:]).reshape(2, -1)
        hold_current = self.hold_current or self.currents.min() / (1 + np.exp(x[0]))
        return FosterParameters(hold_current, weights / weights.sum(), time_constants)

    def bounds(self, lags: int) -> Array:
        """A (low, high) row for each element of ``x``. The limits are guesses that keep the search well posed.

        The points cannot identify a time constant that lies far outside their own times.
        """
        if self.hold_current:
            reach = 1e6  # a low hold current can be met only by a very slow lag
        elif lags == 1:
            reach = 100
        else:
            reach = 2 if self.slant else 10
        log_time_constant = np.log([self.times.min() / 10, self.times.max() * reach])
        log_weight = (-25.0, 5.0)
        log_excess_current = (-6.0 if self.slant else -20.0, 5.0)
        return np.array([log_excess_current, *[log_weight] * lags, *[log_time_constant] * lags])

    def residuals(self, x: Array) -> TripTimeResiduals:
        """Solve for the predicted times by Newton's method, and differentiate them by the implicit function theorem."""
        hold_current, weights, taus = self.unpack(x)
        required_at_point = (hold_current / self.currents) ** 2
        exponent = 2 * self.slant  # along the slanted line, the required response falls as time^(−exponent)

        # Start from the time that the part would take if it lost no heat. That is too short, and the step response is
        # concave, so Newton's method rises from there to the root without overshooting it.
        initial_slope = weights @ (1 / taus)
        time = self.times * (required_at_point / self.times / initial_slope) ** (1 / (1 + exponent))
        required = required_at_point
        for _ in range(_MAX_NEWTON_STEPS):
            required = required_at_point * (self.times / time) ** exponent
            lag_responses = -np.expm1(-time[:, None] / taus)  # axes: point, lag
            shortfall = required - lag_responses @ weights
            closing_rate = (1 - lag_responses) @ (weights / taus) + exponent * required / time
            step = shortfall / closing_rate
            time += step
            if (step < _NEWTON_TOLERANCE * time).all():
                break

        # The derivatives of the shortfall by each element of x. Dividing by the rate at which it falls with log(time)
        # gives the derivatives of log(time).
        scaled_time = time[:, None] / taus  # axes: point, lag
        by_log_tau = weights * np.exp(-scaled_time) * scaled_time
        by_log_weight = weights * (required[:, None] + np.expm1(-scaled_time))
        by_log_excess = np.zeros_like(time) if self.hold_current else -2 * required / (1 + np.exp(-x[0]))
        fall_per_log_time = by_log_tau.sum(axis=1) + exponent * required
        return TripTimeResiduals(
            values=np.log(time / self.times),
            jacobian=np.column_stack([by_log_excess, by_log_weight, by_log_tau]) / fall_per_log_time[:, None],
            steepness=2 * required / fall_per_log_time,
        )

    def shift(self, x: Array, amount: float) -> Array:
        """The parameters whose residuals are all greater by `amount`.

        Scaling every time constant moves the curve along the axis of time. With a slant the hold current must be
        scaled too, which is done as far as its bound allows.
        """
        log_excess = x[0]
        if self.slant:
            excess = (1 + np.exp(log_excess)) * np.exp(-self.slant * amount) - 1
            min_excess = np.exp(self.bounds(1)[0, 0])
            log_excess = np.log(max(excess, min_excess))
        log_weights, log_taus = x[1:].reshape(2, -1)
        return np.array([log_excess, *log_weights, *(log_taus + amount)])

    def first_guess(self, taus: Array) -> Array:
        """The parameters with these time constants whose weights and hold current fit the points best.

        With c_k = w_k/I_hold², the trip condition Σ c_k·I²·(1 − exp(−t/τ_k)) = 1 is linear in c, so non-negative least
        squares solves it.
        """
        responses = -np.expm1(-self.times[:, None] / taus) * self.currents[:, None] ** 2  # axes: point, lag
        column_scale = responses.max(axis=0)
        scaled = nnls(responses / column_scale, np.ones_like(self.times), maxiter=1000)[0]
        coefficients = np.maximum(scaled, 0.01) / column_scale  # a weight of zero has no logarithm
        excess_current = max(self.currents.min() * np.sqrt(coefficients.sum()) - 1, 1e-3)
        x = np.log([excess_current, *(coefficients / coefficients.sum()), *taus])
        return np.clip(x, *self.bounds(len(taus)).T)
