"""From what a limiter promises to a bound on the real fuse's temperature.

A limiter's role says how much current it allows at each value of the signal that it watches. `limiter_constraints`
turns that into linear constraints on the estimated heating, and `LimiterConstraints.max_rise` bounds the real fuse
under them. See docs/theory/worst_case.md, "What each limiter promises" and equations (8) and (9).

Heating is a mean-square current. A temperature is in A² too: its rise over the ambient, divided by the gain in K/A².
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from ...blocks import PTCFuse, roles
from ...blocks._framework.declaration import NO_LIMIT
from ...blocks._framework.element import Element
from .current_tables import Range
from .envelope import ClampedHeating, Envelope
from .foster import FosterNetwork
from .linear_program import Constraint, Program, estimate_max_response, max_response

# Derived: a lag's impulse response h, as a function of y = ln τ, has h''/h = u² − 3u + 1 ≥ −1.25, with u = age/τ.
_MAX_BEND = math.sqrt(1.25)
# These two set only how close the bound is.
_FAST_LAG = 50  # samples; a faster lag soon loses an overshoot, and is left out of `Constraint.slow_lags`
_TIME_CONSTANT_GAP = 1.003  # how far the bound between time constants may be left over the worst that was tried


class Promise(NamedTuple):
    """A limiter allows `max_current` up to `start` of the watched signal, and `safe_current` from `end` on."""

    watches: str
    start: float
    end: float
    max_current: float  # A
    safe_current: float  # A
    filter_time: float | None  # s, if it watches a filtered current


def promise_of(limiter: Element) -> Promise | None:
    """What a limiter's role promises, or None if that is nothing which the bound can use."""
    node = limiter._node()
    role = node.role(roles.Limiter)
    if role is None or role.allows is None:
        return None
    if role.filter_time:
        usable = role.watches == "estimated_current"
    else:
        usable = role.watches in ("estimated_temperature", "time_to_trip")
    if not usable:
        return None
    (start, max_current), (end, safe_current) = role.allows
    filter_time = node.constants[role.filter_time] if role.filter_time else None
    return Promise(role.watches, start, end, max_current, safe_current, filter_time)


class Observer(NamedTuple):
    """The monitor's thermal model: ``estimate = ambient + gain·network(x)``, for an estimated heating x."""

    network: FosterNetwork
    gain: float  # K/A²
    ambient: float  # °C
    trip_temperature: float  # °C
    period: float  # s between samples; 0 if it is continuous

    @classmethod
    def of(cls, fuse: PTCFuse, ambients: Range, period: float) -> "Observer":
        """That of a monitor which assumes a fuse, and takes the ambient to be anywhere in a range.

        It has the lowest ambient and the lowest gain, so its estimate is never above the monitor's.
        """
        low, high = ambients
        corners = [low, high, *(ambient for ambient, _ in fuse.derating if low < ambient < high)]
        gain = min(fuse._thermal_at(ambient).gain for ambient in corners)
        return cls(FosterNetwork.of(fuse), gain, low, fuse.trip_temperature, period)

    def level(self, temperature: float) -> float:
        """The steady heating, in A², that holds the estimate at a temperature."""
        return (temperature - self.ambient) / self.gain


class Pulse(NamedTuple):
    """A rectangular pulse of heating."""

    heating: float  # A²
    duration: float  # s


@dataclass(frozen=True, eq=False)
class LimiterConstraints:
    """Everything that restrains an input, for one limiter and the drives under it.

    Attributes
    ----------
    envelope : Envelope
        The true heating against what the `constraints` restrain.
    constraints : tuple of Constraint
        With none, the limiter always limits or there is no limiter, and only `clamped` applies.
    delay : float
        Seconds for which a limiter that was free stays so.
    clamped : ClampedHeating or None
        The heating while the limiter limits, unless the constraints cover that time too.
    watches_current : bool
        Whether the envelope and the constraints are in terms of the estimated current, and not its square.
    safe_heating : float or None
        The estimated heating, in A², that the limiter allows for ever, if holding it may be the worst input.
    alternative : LimiterConstraints or None
        A second argument. The lower of the two bounds is used.
    uncounted : Pulse or None
        Heat that an upper-bounding monitor may have yet to count. It adds to the bound once.
    """

    envelope: Envelope
    constraints: tuple[Constraint, ...] = ()
    delay: float = 0.0
    clamped: ClampedHeating | None = None
    watches_current: bool = False
    safe_heating: float | None = None
    alternative: "LimiterConstraints | None" = None
    uncounted: Pulse | None = None

    def max_rise(self, real: FosterNetwork, sufficient: float = 0.0, rough: bool = False) -> float:
        """A bound on the real network's response, in A². Any bound under `sufficient` will do.

        A `rough` result is quicker, and is only an estimate.
        """
        uncounted = self.uncounted.heating * real.step(self.uncounted.duration) if self.uncounted else 0.0
        return uncounted + self._max_counted_rise(real, sufficient - uncounted, rough)

    def _max_counted_rise(self, real: FosterNetwork, sufficient: float, rough: bool) -> float:
        """`max_rise` without the uncounted heat.

        A Foster network cannot reach a new peak on an input that is under that peak. So the peak is that of the safe
        current held for ever, or it comes while the limiter is free. The heat that storage can release adds to either.
        """
        clamped = self.clamped or ClampedHeating(0.0, np.zeros(1), 0.0)
        max_stored = clamped.storage.max()
        sudden_release = gradual_release = float(real.impulse(0.0)) * max_stored
        release_time = 0.0
        if clamped.level < clamped.peak < math.inf:  # under the clamp, stored heat comes out at a limited rate
            rate = clamped.peak - clamped.level
            # Any stretch of time can hold the stored heat, and the rest of a sample that began before it.
            release_time = (max_stored + clamped.level * clamped.period) / rate
            gradual_release = rate * real.step(release_time)
        rise = clamped.level + gradual_release

        if self.constraints:
            # A peak soon after the limiter engages is at most the rise when it was last free, plus all since then.
            after_engaging = max(sudden_release, gradual_release) + clamped.level * real.step(release_time)
            program = Program(real, self.envelope, self.constraints, self.delay, clamped.storage)
            if rough:
                while_free = estimate_max_response(program)
            else:
                while_free = max_response(program, max(sufficient, rise) - after_engaging)
            rise = max(rise, while_free + after_engaging)
        if self.alternative:
            rise = min(rise, self.alternative.max_rise(real, sufficient, rough))
        return float(rise)

    def factor_to_cover(self, other: "LimiterConstraints") -> float:
        """A factor on `max_rise` that bounds the same limiter's rise at another ambient, or infinity if none is known.

        It is a ρ ≥ 1 such that any estimated heating that the other constraints allow, divided by ρ, meets these.
        """
        if not other.constraints:  # it always limits
            return 1.0 if self.clamped else math.inf
        alike = self.delay == other.delay and (self.clamped is None) == (other.clamped is None)
        if not (alike and 0 < len(self.constraints) <= len(other.constraints)):
            return math.inf

        def ratio(theirs: float, ours: float) -> float:
            return 1.0 if theirs <= ours else theirs / ours if ours > 0 else math.inf

        return max(
            max(ratio(theirs.limit, ours.limit), ratio(theirs.free_limit, ours.free_limit))
            * ratio(ours.feedthrough, theirs.feedthrough)
            for ours, theirs in zip(self.constraints, other.constraints, strict=False)
        )

    @lru_cache(maxsize=256)  # noqa: B019 (it is meant to keep the instances, which are cached themselves)
    def max_rise_over(self, fastest: FosterNetwork, ratio: float, rough: bool) -> tuple[float, FosterNetwork]:
        """`max_rise` over all networks from `fastest` to one that is `ratio` times slower, and the worst one tried."""
        tried = {0.0: self.max_rise(fastest, rough=rough)}  # by the logarithm of the factor on the time constants
        if len(fastest.weights) == 1 or ratio <= 1 + 1e-9:  # a slower single lag only smooths a faster one's response
            return tried[0.0], fastest
        if rough:
            return max(tried[0.0], self.max_rise(fastest.slowed(ratio), rough=True)), fastest
        span = math.log(ratio)
        untried = np.linspace(0.0, span, 2 + int(span / 1.5))[1:].tolist()  # `_max_between` needs under π/_MAX_BEND
        while True:
            for place in untried:
                tried[place] = self.max_rise(fastest.slowed(math.exp(place)), max(tried.values()))
            between = {
                (first + last) / 2: _max_between(tried[first], tried[last], last - first)
                for first, last in pairwise(sorted(tried))
            }
            untried = [place for place, rise in between.items() if rise > _TIME_CONSTANT_GAP * max(tried.values())]
            if not untried:
                return max(between.values()), fastest.slowed(math.exp(max(tried, key=tried.__getitem__)))


def _max_between(first: float, last: float, width: float) -> float:
    """The most that a function with f'' ≥ −1.25·f can be between two values: the peak of the sinusoid through them."""
    angle = _MAX_BEND * width
    if min(first, last) <= max(first, last) * math.cos(angle):  # the sinusoid peaks outside the interval
        return max(first, last)
    return math.hypot(first, (last - first * math.cos(angle)) / math.sin(angle))


def without_limiter(envelope: Envelope) -> LimiterConstraints:
    """The most heating that there can be, for ever."""
    return LimiterConstraints(envelope, clamped=envelope.clamped(), safe_heating=envelope.max_estimated)


def limiter_constraints(
    promise: Promise, observer: Observer, envelope: Envelope, clamp: Callable[[float], ClampedHeating]
) -> LimiterConstraints:
    """The constraints of a limiter. `clamp` bounds the heating while no more than a current, in A, is allowed."""
    envelope = envelope.capped(max(promise.max_current, promise.safe_current) ** 2)
    if promise.filter_time:
        return _on_current(promise, promise.filter_time, observer.period, envelope, clamp(promise.safe_current))

    network, period = observer.network, observer.period
    safe_heating = min(promise.safe_current**2, envelope.max_estimated)

    def latch(threshold: float, needs_clamp: bool) -> LimiterConstraints:
        """The estimate is under the threshold while the limiter is free, and passes it by one sample's heating."""
        slow_lags = network.slower_than(_FAST_LAG * period)
        limit = max(threshold + envelope.max_estimated * slow_lags.step(period), safe_heating)
        constraints = (Constraint(network, 0.0, limit, threshold, slow_lags),)
        if not needs_clamp:
            return LimiterConstraints(envelope, constraints, period)
        return LimiterConstraints(envelope, constraints, period, clamp(promise.safe_current), safe_heating=safe_heating)

    if promise.watches == "time_to_trip":
        trip = max(observer.level(observer.trip_temperature), 0.0)
        if promise.end < period:  # it looks less than a sample ahead, so it only reacts to the trip point
            return latch(trip, needs_clamp=True)
        constraints = _looking_ahead(network, promise.end - period, trip, max(trip, safe_heating))
        if safe_heating <= trip:
            return LimiterConstraints(envelope, constraints)
        return LimiterConstraints(envelope, constraints, 0.0, clamp(promise.safe_current), safe_heating=safe_heating)

    start, end = observer.level(promise.start), observer.level(promise.end)
    if promise.max_current < NO_LIMIT and safe_heating < end:
        currents = max(promise.max_current, promise.safe_current), promise.safe_current
        return LimiterConstraints(envelope, _foldback(network, period, (start, end), currents, envelope.max_estimated))
    if end < 0:  # the threshold is under the ambient, so it always limits
        return LimiterConstraints(envelope, clamped=clamp(promise.safe_current), safe_heating=safe_heating)
    return latch(end, needs_clamp=bool(period) or safe_heating > end)


def _looking_ahead(network: FosterNetwork, seconds: float, trip: float, limit: float) -> tuple[Constraint, ...]:
    """While a trip-time limiter is free, the estimate would not trip even if the present heating went on."""
    decayed = tuple(weight * math.exp(-seconds / tau) for weight, tau in zip(*network, strict=True))
    ahead = FosterNetwork(decayed, network.time_constants)
    return Constraint(network, 0.0, limit, trip), Constraint(ahead, network.step(seconds), limit, trip)


def _on_current(
    promise: Promise, filter_time: float, period: float, envelope: Envelope, clamped: ClampedHeating
) -> LimiterConstraints:
    """A limiter that watches the filtered current. Here the constraints are in A.

    Count the estimated current y while the limiter is free, and min(y, threshold) while it limits. The filter's output
    for that count passes the threshold only by what one sample can add. The same holds if the count is 0 while it
    limits, which gives a second bound. In each, the envelope is rewritten as lines against the count.
    """
    low_pass = FosterNetwork((1.0,), (filter_time,))
    max_current = math.sqrt(envelope.max_estimated)
    limit = promise.end + max(max_current - promise.end, 0.0) * low_pass.step(period)
    constraints = (Constraint(low_pass, 0.0, limit, limit),)
    alternative = None
    if clamped.excess_slope < math.inf:  # or count a limited current as zero, and grant its heating at all times
        alternative = LimiterConstraints(clamped.against_current(max_current), constraints)
    return LimiterConstraints(
        envelope.against_current(promise.end, promise.safe_current),
        constraints,
        watches_current=True,
        safe_heating=clamped.max_estimated,
        alternative=alternative,
    )


def _foldback(
    network: FosterNetwork,
    period: float,
    band: tuple[float, float],
    currents: tuple[float, float],
    max_estimated: float,
) -> tuple[Constraint, ...]:
    """The constraints of a limiter whose allowed current falls linearly between two `currents` over a `band`, in A².

    The estimate cannot pass the equilibrium at which the allowed heating holds it, except by one sample's heating.
    """

    def allowed(level: float) -> float:
        return float(np.interp(level, band, currents)) ** 2

    def surplus(level: float) -> float:
        return min(allowed(level), max_estimated) - level

    equilibrium = float(brentq(surplus, 0.0, band[1]))  # pyright: ignore[reportArgumentType]
    start = max(band[0], 0.0)
    # The level after a sample is convex in the level before it, on each side of where the clamp begins to act.
    clamp_begins = float(np.interp(math.sqrt(max_estimated), currents[::-1], band[::-1]))
    levels = np.clip([0.0, start, clamp_begins, equilibrium], 0.0, equilibrium).tolist()

    def peak(lags: FosterNetwork) -> float:
        return max(level + lags.step(period) * min(allowed(level), max_estimated) for level in levels)

    slow_lags = network.slower_than(_FAST_LAG * period)
    highest = peak(network)
    on_estimate = Constraint(network, 0.0, peak(slow_lags), highest, slow_lags)

    # The allowed heating is convex in the estimate, so it is under its chord: estimate + x/slope ≤ limit at a sample.
    # Until the next one, the estimate rises by at most step(period)·x, which comes off the factor on x.
    slope = (allowed(start) - allowed(highest)) / (highest - start) if highest > start else 0.0
    if slope <= 0 or 1 / slope <= network.step(period):
        return (on_estimate,)
    limit = highest + allowed(highest) / slope
    return on_estimate, Constraint(network, 1 / slope - network.step(period), limit, limit)
