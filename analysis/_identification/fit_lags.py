"""Fits parallel thermal lags of constant resistance to times to trip.

From cold, a steady current I trips them when Σ w·(1 − exp(−t/τ)) = (I_hold/I)². A candidate is one vector: the
log of the share by which the lowest current exceeds the hold current, which keeps every time finite; the log of each
weight, up to a constant; and the log of each τ. Its misses are the logs of predicted over measured time.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import least_squares, minimize, nnls

from ...blocks import PTCFuse
from ...blocks._framework.checks import Array

MOST_LAGS = 4
_EARLY_SHARE = 0.75  # of the band of misses: a late trip is the unsafe error
_LEAN = 0.045  # the most that leaning early may add to the worst relative error
_SLACK = 0.02  # in the band's width: too little to be worth a lag
_WIDE = 0.6  # a band so wide that it may be due to errors of reading
STEEP = 8.0  # the slope in log-log past which a point's current says more than its time


@dataclass(frozen=True, eq=False)
class _Curve:
    currents: Array
    times: Array
    hold_current: float | None
    slant: float  # a miss is measured along a line of this d(log I)/d(log t); 0 is the error in time

    def unpack(self, x: Array) -> tuple[float, Array, Array]:
        """The hold current, the weights and the time constants."""
        weights, taus = np.exp(x[1:]).reshape(2, -1)
        return self.hold_current or self.currents.min() / (1 + np.exp(x[0])), weights / weights.sum(), taus

    def bounds(self, count: int) -> Array:
        """The points cannot tell a lag far outside their times, unless a given hold current demands it."""
        reach = 1e6 if self.hold_current else 100 if count == 1 else 2 if self.slant else 10
        taus = np.log([self.times.min() / 10, self.times.max() * reach])
        return np.array([(-6.0 if self.slant else -20.0, 5.0), *[(-25.0, 5.0)] * count, *[taus] * count])

    def misses(self, x: Array) -> tuple[Array, Array, Array]:
        """The misses, their Jacobian, and the steepness −d(log t)/d(log I) at each point."""
        hold, weights, taus = self.unpack(x)
        shares, power = (hold / self.currents) ** 2, 2 * self.slant
        # The rise is concave in time, so Newton's method converges from the time that it would take with no loss.
        t = self.times * (shares / self.times / (weights @ (1 / taus))) ** (1 / (1 + power))
        needed = shares
        for _ in range(100):
            needed, gone = shares * (self.times / t) ** power, np.expm1(-t[:, None] / taus)
            step = (needed + gone @ weights) / ((1 + gone) @ (weights / taus) + power * needed / t)
            t += step
            if (step < 1e-7 * t).all():
                break
        ages = t[:, None] / taus
        by_tau = weights * np.exp(-ages) * ages
        by_weight = weights * (needed[:, None] + np.expm1(-ages))
        by_gap = np.zeros_like(t) if self.hold_current else -2 * needed / (1 + np.exp(-x[0]))
        rate = by_tau.sum(axis=1) + power * needed
        return np.log(t / self.times), np.column_stack([by_gap, by_weight, by_tau]) / rate[:, None], 2 * needed / rate

    def width(self, x: Array) -> float:
        """The width of the band that holds every miss."""
        return float(np.ptp(self.misses(x)[0]))

    def scatter(self, x: Array) -> float:
        """The standard deviation of the misses, with steep points judged by their current."""
        miss, _, steepness = self.misses(x)
        return float(np.std(miss / np.maximum(steepness / STEEP, 1)))

    def shifted(self, x: Array, by: float) -> Array:
        """The candidate whose misses are all greater by `by`, as far as its hold current may move."""
        gap = x[0]
        if self.slant:
            gap = np.log(max((1 + np.exp(gap)) * np.exp(-self.slant * by) - 1, np.exp(self.bounds(1)[0, 0])))
        weights, taus = x[1:].reshape(2, -1)
        return np.array([gap, *weights, *taus + by])

    def start(self, taus: Array) -> Array:
        """The candidate with these time constants whose weights meet the currents best."""
        responses = -np.expm1(-self.times[:, None] / taus) * self.currents[:, None] ** 2
        sizes = nnls(responses / responses.max(axis=0), np.ones_like(self.times), maxiter=1000)[0]
        sizes = np.maximum(sizes, 0.01) / responses.max(axis=0)
        gap = max(self.currents.min() * np.sqrt(sizes.sum()) - 1, 1e-3)
        return np.clip(np.log([gap, *sizes / sizes.sum(), *taus]), *self.bounds(len(taus)).T)


def _remembered(curve: _Curve) -> Callable[[Array], tuple[Array, Array, Array]]:
    """`curve.misses`, computed once for a value and its derivative."""
    last = {}

    def misses(x: Array) -> tuple[Array, Array, Array]:
        if (key := x.tobytes()) not in last:
            last.clear()
            last[key] = curve.misses(x)
        return last[key]

    return misses


def _least_squares(curve: _Curve, x: Array) -> Array:
    misses, bounds = _remembered(curve), tuple(curve.bounds(len(x) // 2).T)
    return least_squares(lambda x: misses(x)[0], x, lambda x: misses(x)[1], bounds, ftol=1e-3, max_nfev=40).x  # pyright: ignore[reportArgumentType]


def _narrowest(curve: _Curve, x: Array) -> Array:
    """Minimax: the candidate near `x` whose band is narrowest. The last variable is half its width."""
    misses, ones = _remembered(curve), np.ones((len(curve.times), 1))
    inside = {
        "type": "ineq",
        "fun": lambda y: np.concatenate([y[-1] - (miss := misses(y[:-1])[0]), y[-1] + miss]),
        "jac": lambda y: np.block([[-(slopes := misses(y[:-1])[1]), ones], [slopes, ones]]),
    }
    found = minimize(
        lambda y: (y[-1], np.eye(len(y))[-1]), [*x, np.abs(misses(x)[0]).max()], jac=True, method="SLSQP",
        bounds=[*curve.bounds(len(x) // 2), (0, None)], constraints=inside, options={"ftol": 1e-6},
    )  # fmt: skip
    return min(x, found.x[:-1], key=curve.width)


def _best(curve: _Curve, count: int, fewer: Array | None) -> Array:
    """The narrowest band from several starts: lags spread over the times, and a lag added to the best of `fewer`."""
    first, last = curve.times.min(), curve.times.max()
    starts = [np.geomspace(high, low, count) for low in (first, np.sqrt(first * last)) for high in (last / 10, last)]
    if fewer is not None:
        taus = np.sort(curve.unpack(fewer)[2])
        edges = np.array([first / 3, *taus, 3 * last])
        starts += [np.append(taus, between) for between in np.sqrt(edges[1:] * edges[:-1])]
    rough = [_least_squares(curve, curve.start(taus)) for taus in starts]
    return min((_narrowest(curve, x) for x in rough), key=curve.width)


def _candidates(curve: _Curve, counts: range) -> tuple[list[Array], float]:
    """The best for each of `counts`, and the narrowest of their bands."""
    found = [_best(curve, 1, None)]
    for count in range(2, counts[-1] + 1):
        found.append(_best(curve, count, found[-1]))
    found = found[counts[0] - 1 :]
    return found, min(map(curve.width, found))


def _polished(curve: _Curve, x: Array, early: float, late: float) -> Array:
    """Least squares within the band [−early, late]: minimax alone is careless of all but the worst points."""
    misses = _remembered(curve)
    x = curve.shifted(x, late - misses(x)[0].max())
    trust = 1 / np.maximum(misses(x)[2] / STEEP, 1) ** 2 / len(curve.times)
    # Lags far slower than the points would pull the hold current down on no evidence, so they have a price.
    price = (np.arange(len(x)) > len(x) // 2) * (1e-4 + 2 * trust @ misses(x)[0] ** 2)

    def cost(x: Array) -> tuple[float, Array]:
        miss, slopes, _ = misses(x)
        beyond = np.maximum(x - np.log(curve.times.max()), 0)
        return 100 * trust @ miss**2 + price @ beyond**2, 200 * (trust * miss) @ slopes + 2 * price * beyond

    inside = {
        "type": "ineq",
        "fun": lambda x: np.concatenate([late - misses(x)[0], early + misses(x)[0]]),
        "jac": lambda x: np.vstack([-misses(x)[1], misses(x)[1]]),
    }
    low, high = curve.bounds(len(x) // 2).T
    bounds = np.column_stack([np.minimum(low, x), np.maximum(high, x)])
    found = minimize(cost, x, jac=True, method="SLSQP", bounds=bounds, constraints=inside, options={"ftol": 1e-8}).x
    if inside["fun"](found).min() > -2e-3 and cost(found)[0] < cost(x)[0]:
        x = found
    return curve.shifted(x, min(late - misses(x)[0].max(), 0.0))


def _band(width: float, least: float, conservative: bool) -> tuple[float, float]:
    """How far early and how far late a band of this width may reach, if the narrowest is `least`."""
    if conservative:
        return width, 0.0
    # A band that is centred has a worst relative error of tanh(width/2).
    earliest = -np.log(max(1 - np.tanh(least / 2) - _LEAN, 1e-9))
    early = min(_EARLY_SHARE * width, earliest)
    return early, width - early


def fit_lags(
    base: PTCFuse, currents: Array, times: Array, counts: range, hold_current: float | None, conservative: bool
) -> PTCFuse:
    """`base` with the fewest lags, among `counts`, that meet the points about as well as any."""
    # Where a curve is steep, an error of reading leaves the time meaning next to nothing. Such errors show as
    # points out of order, or as a wide band that shrinks once those points are judged by their current.
    scattered = (np.diff(times[np.lexsort((times, currents))]) > 0).any()
    curve = _Curve(currents, times, hold_current, scattered / STEEP)
    found, least = _candidates(curve, counts)
    if least > _WIDE and not scattered:
        slanted = replace(curve, slant=1 / STEEP)
        if (other := _candidates(slanted, counts))[1] < 0.4 * least:
            curve, (found, least) = slanted, other
    fits = [
        _polished(curve, x, *_band(width + min(_SLACK / 4, width), least, conservative))
        for x in found
        if (width := curve.width(x)) <= least + _SLACK
    ]
    enough = 1.2 * min(map(curve.scatter, fits)) + _SLACK / 4
    hold, weights, taus = curve.unpack(next(x for x in fits if curve.scatter(x) <= enough))
    main = taus[weights.argmax()]
    lags = tuple((weights[k], taus[k] / main) for k in taus.argsort())
    fuse = replace(base, hold_current=hold, time_constant=main, lags=lags)
    if conservative:  # by the fuse's own arithmetic too, which rounds otherwise
        latest = (fuse.time_to_trip(currents, ambient=fuse.reference_temperature) / times).max()
        fuse = replace(fuse, time_constant=main * (1 - 1e-7) / max(latest, 1.0))
    return fuse
