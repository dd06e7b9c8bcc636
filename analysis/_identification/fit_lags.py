"""Fits a Foster network, which is parallel thermal lags of constant resistance, to a fuse's times to trip.

A residual is log(predicted time / measured time), as `trip_time_model` defines it. The *band* of a fit is the interval
from its lowest residual to its highest. The fit has four steps (docs/theory/identification.md):

1. For each number of lags, find the narrowest band. That is a minimax problem, solved by SLSQP from several starts.
2. Keep the numbers of lags whose band is nearly the narrowest of all.
3. Move each such band mostly or wholly to the early side, since a late trip is the unsafe error. Then minimize the sum
   of squared residuals within the band, since minimax alone ignores all but the worst points.
4. Take the fewest lags whose residuals scatter about as little as any.

The constants below are choices, not derived values. `benchmarks/fuses.py` measures the errors that result from them.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares, minimize

from ...blocks import PTCFuse
from ...blocks._framework.checks import Array
from .._runs.trip_curve import STEEP
from .trip_time_model import TripTimeModel, TripTimeResiduals, count_lags

MAX_LAGS = 4

_EARLY_FRACTION = 0.75  # of the band that is put on the early side
_MAX_COST_OF_LEANING = 0.045  # the most that this may add to the worst relative error
_NEGLIGIBLE_WIDTH = 0.02  # a band that is narrower by less than this is not worth another lag
_NEGLIGIBLE_SCATTER_RATIO = 1.2  # nor is a scatter that is smaller by less than this factor
_SUSPICIOUS_WIDTH = 0.6  # a band this wide may be due to errors in reading the curve's steep top
_SLANTED_WIDTH_RATIO = 0.4  # it is taken to be so if judging steep points by their current shrinks it to this fraction
_BAND_TOLERANCE = 2e-3  # how far SLSQP may end outside the band


class _ResidualBand(NamedTuple):
    """The residuals may lie from −early to +late."""

    early: float
    late: float


def fit_lags(
    base: PTCFuse, currents: Array, times: Array, lag_counts: range, hold_current: float | None, conservative: bool
) -> PTCFuse:
    """`base` with the fewest lags, among `lag_counts`, that meet the points about as well as any number does."""
    # Where a curve is steep, a small error in reading the current makes the time meaningless. Such errors show as
    # points out of order, or as a wide band that shrinks once the steep points are judged by their current.
    is_out_of_order = (np.diff(times[np.lexsort((times, currents))]) > 0).any()
    model = TripTimeModel(currents, times, hold_current, slant=1 / STEEP if is_out_of_order else 0.0)
    minimax_fits, narrowest = _minimax_fits(model, lag_counts)
    if narrowest > _SUSPICIOUS_WIDTH and not is_out_of_order:
        slanted_model = replace(model, slant=1 / STEEP)
        slanted_fits, slanted_width = _minimax_fits(slanted_model, lag_counts)
        if slanted_width < _SLANTED_WIDTH_RATIO * narrowest:
            model, minimax_fits, narrowest = slanted_model, slanted_fits, slanted_width

    fits = []
    for x in minimax_fits:
        width = _band_width(model, x)
        if width <= narrowest + _NEGLIGIBLE_WIDTH:
            room = min(_NEGLIGIBLE_WIDTH / 4, width)  # without it, least squares could not move
            fits.append(_least_squares_in_band(model, x, _place_band(width + room, narrowest, conservative)))

    scatters = [_scatter(model, x) for x in fits]
    acceptable = _NEGLIGIBLE_SCATTER_RATIO * min(scatters) + _NEGLIGIBLE_WIDTH / 4
    chosen = next(x for x, scatter in zip(fits, scatters, strict=True) if scatter <= acceptable)

    hold, weights, taus = model.unpack(chosen)
    main_tau = taus[weights.argmax()]
    lags = tuple((weights[k], taus[k] / main_tau) for k in taus.argsort())
    fuse = replace(base, hold_current=hold, time_constant=main_tau, lags=lags)
    if conservative:  # the fuse finds its times by other arithmetic, so make sure that those are not late either
        latest = (fuse.time_to_trip(currents, ambient=fuse.reference_temperature) / times).max()
        fuse = replace(fuse, time_constant=main_tau * (1 - 1e-7) / max(latest, 1.0))
    return fuse


def _band_width(model: TripTimeModel, x: Array) -> float:
    return float(np.ptp(model.residuals(x).values))


def _steepness_factor(residuals: TripTimeResiduals) -> Array:
    """Dividing a residual by this judges a steep point by its current, and leaves the other points as they are."""
    return np.maximum(residuals.steepness / STEEP, 1)


def _scatter(model: TripTimeModel, x: Array) -> float:
    """The standard deviation of the residuals, with steep points judged by their current."""
    residuals = model.residuals(x)
    return float(np.std(residuals.values / _steepness_factor(residuals)))


def _cached_residuals(model: TripTimeModel) -> Callable[[Array], TripTimeResiduals]:
    """`model.residuals`, remembering its last result, since scipy asks for the values and the Jacobian separately."""
    last: dict[bytes, TripTimeResiduals] = {}

    def residuals(x: Array) -> TripTimeResiduals:
        key = x.tobytes()
        if key not in last:
            last.clear()
            last[key] = model.residuals(x)
        return last[key]

    return residuals


def _minimax_fits(model: TripTimeModel, lag_counts: range) -> tuple[list[Array], float]:
    """The parameters with the narrowest band for each number of lags, and the width of the narrowest of all."""
    fits = [_multistart_minimax(model, 1, None)]
    for lags in range(2, lag_counts[-1] + 1):  # each fit gives starts for the next
        fits.append(_multistart_minimax(model, lags, fits[-1]))
    fits = fits[lag_counts[0] - 1 :]
    return fits, min(_band_width(model, x) for x in fits)


def _multistart_minimax(model: TripTimeModel, lags: int, fit_with_one_less: Array | None) -> Array:
    """The narrowest band from several sets of starting time constants.

    Four sets are spread evenly over the logarithms of the measured times. The others are those of the fit with one lag
    less, with a new one put into each gap in turn.
    """
    shortest, longest = model.times.min(), model.times.max()
    starts = [
        np.geomspace(slowest, fastest, lags)
        for fastest in (shortest, np.sqrt(shortest * longest))
        for slowest in (longest / 10, longest)
    ]
    if fit_with_one_less is not None:
        taus = np.sort(model.unpack(fit_with_one_less).time_constants)
        gap_edges = np.array([shortest / 3, *taus, 3 * longest])
        starts += [np.append(taus, middle) for middle in np.sqrt(gap_edges[1:] * gap_edges[:-1])]
    fits = [_minimax(model, _rough_least_squares(model, model.first_guess(taus))) for taus in starts]
    return min(fits, key=lambda x: _band_width(model, x))


def _rough_least_squares(model: TripTimeModel, start: Array) -> Array:
    """A few steps of least squares, which bring a first guess near enough for minimax."""
    residuals = _cached_residuals(model)
    return least_squares(
        lambda x: residuals(x).values,
        start,
        jac=lambda x: residuals(x).jacobian,  # pyright: ignore[reportArgumentType]
        bounds=tuple(model.bounds(count_lags(start)).T),
        ftol=1e-3,
        max_nfev=40,
    ).x


def _minimax(model: TripTimeModel, start: Array) -> Array:
    """Minimize h over the variables (x, h), subject to −h ≤ each residual ≤ h."""
    residuals, ones = _cached_residuals(model), np.ones((len(model.times), 1))

    def half_width_and_gradient(variables: Array) -> tuple[float, Array]:
        return variables[-1], np.eye(len(variables))[-1]

    def slacks(variables: Array) -> Array:
        values, half_width = residuals(variables[:-1]).values, variables[-1]
        return np.concatenate([half_width - values, half_width + values])

    def slacks_jacobian(variables: Array) -> Array:
        jacobian = residuals(variables[:-1]).jacobian
        return np.block([[-jacobian, ones], [jacobian, ones]])

    result = minimize(
        half_width_and_gradient,
        [*start, np.abs(residuals(start).values).max()],
        jac=True,
        method="SLSQP",
        bounds=[*model.bounds(count_lags(start)), (0, None)],
        constraints={"type": "ineq", "fun": slacks, "jac": slacks_jacobian},
        options={"ftol": 1e-6},
    )
    return min(start, result.x[:-1], key=lambda x: _band_width(model, x))  # SLSQP may fail, and end worse off


def _place_band(width: float, narrowest: float, conservative: bool) -> _ResidualBand:
    """Where a band of this width is put, given the width of the `narrowest` band that any fit reached."""
    if conservative:
        return _ResidualBand(early=width, late=0.0)
    # A band whose relative errors are equal on both sides has a worst one of tanh(width/2).
    earliest_ratio = max(1 - np.tanh(narrowest / 2) - _MAX_COST_OF_LEANING, 1e-9)  # of predicted to measured time
    early = min(_EARLY_FRACTION * width, -np.log(earliest_ratio))
    return _ResidualBand(early, late=width - early)


def _least_squares_in_band(model: TripTimeModel, x: Array, band: _ResidualBand) -> Array:
    """Move a minimax fit into `band`, and then minimize its weighted squared residuals without leaving the band."""
    residuals = _cached_residuals(model)
    x = model.shift(x, band.late - residuals(x).values.max())
    point_weights = 1 / _steepness_factor(residuals(x)) ** 2 / len(model.times)

    # A lag far slower than the points would pull the hold current down on no evidence. So a time constant beyond the
    # longest measured time has a penalty, which is greater the less precise the fit is.
    is_time_constant = np.arange(len(x)) > count_lags(x)
    penalty = is_time_constant * (1e-4 + 2 * point_weights @ residuals(x).values ** 2)

    def cost_and_gradient(x: Array) -> tuple[float, Array]:
        values, jacobian, _ = residuals(x)
        overreach = np.maximum(x - np.log(model.times.max()), 0)
        cost = 100 * point_weights @ values**2 + penalty @ overreach**2
        return cost, 200 * (point_weights * values) @ jacobian + 2 * penalty * overreach

    def slacks(x: Array) -> Array:
        return np.concatenate([band.late - residuals(x).values, band.early + residuals(x).values])

    def slacks_jacobian(x: Array) -> Array:
        return np.vstack([-residuals(x).jacobian, residuals(x).jacobian])

    low, high = model.bounds(count_lags(x)).T
    improved = minimize(
        cost_and_gradient,
        x,
        jac=True,
        method="SLSQP",
        bounds=np.column_stack([np.minimum(low, x), np.maximum(high, x)]),  # the shift may have passed a bound
        constraints={"type": "ineq", "fun": slacks, "jac": slacks_jacobian},
        options={"ftol": 1e-8},
    ).x
    if slacks(improved).min() > -_BAND_TOLERANCE and cost_and_gradient(improved)[0] < cost_and_gradient(x)[0]:
        x = improved
    # The late side is the unsafe one, so it gets no tolerance.
    return model.shift(x, min(band.late - residuals(x).values.max(), 0.0))
