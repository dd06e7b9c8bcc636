"""What a limiter's promise means for the heat that its monitor sees, and so for the real fuse."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.optimize import brentq

from ...blocks import PTCFuse, roles
from ...blocks._framework.declaration import NO_LIMIT
from .envelope import HeatCurve
from .linear_program import Lags, Rule, likely_heat, most_heat
from .sensor_drift import Drift

WATCHED = ("estimated_temperature", "estimated_current", "time_to_trip")

_BEND = math.sqrt(1.25)  # the impulse response h of any lags, against y = ln τ, has h'' ≥ −1.25·h
_BRIEF = 50  # samples; a lag that is faster holds nothing of an overshoot for long
_BETWEEN = 1.003  # how far over those tried the bound on other time constants may be left


def lags_of(fuse: PTCFuse) -> Lags:
    return Lags(tuple(weight for weight, _ in fuse.lags), tuple(f * fuse.time_constant for _, f in fuse.lags))


@dataclass(frozen=True, eq=False)
class Limits:
    """All that holds a driver back."""

    curve: HeatCurve
    rules: tuple[Rule, ...] = ()
    blind: float = 0.0  # s for which a limiter that was free stays so
    held: HeatCurve | None = None  # while it limits, unless the rules cover that time too
    by_current: HeatCurve | None = None  # as `held`, where what is seen is the current, and not its square
    other: "Limits | None" = None  # a second argument, which may give less

    def heat(self, real: Lags, enough: float = 0.0, rough: bool = False) -> float:
        """A bound on the real lags' response. One under `enough` will do. A `rough` one is only an estimate."""
        # Lags cannot reach a new peak on an input that is under it. So the peak comes while the limiter is
        # free, or it is that of the safe current held for ever. To either, add what is stored.
        level, stored = (self.held.offsets[0], self.held.stored[0]) if self.held else (0.0, np.zeros(1))
        at_once = slowly = real.impulse(0.0) * stored.max()
        seconds = 0.0
        if self.held and level < self.held.peak < math.inf:  # while it limits, that takes time to come out
            rate = self.held.peak - level
            seconds = (stored.max() + level * self.held.period) / rate
            slowly = rate * real.step(seconds)
        found, soon = level + slowly, max(at_once, slowly) + level * real.step(seconds)
        if self.rules:
            programme = real, self.curve, self.rules, self.blind, stored
            later = likely_heat(*programme) if rough else most_heat(*programme, max(enough, found) - soon)
            found = max(found, soon + later)
        return min(float(found), self.other.heat(real, enough, rough) if self.other else math.inf)

    @lru_cache(maxsize=256)  # noqa: B019
    def heat_between(self, fastest: Lags, slowest: float, rough: bool) -> tuple[float, Lags]:
        """The same for lags that are up to `slowest` times slower too, and the worst of those tried."""
        tried = {0.0: self.heat(fastest, rough=rough)}
        if len(fastest.times) == 1 or slowest <= 1 + 1e-9:  # one slower lag only smooths what a faster one does
            return tried[0.0], fastest
        if rough:
            return max(tried[0.0], self.heat(fastest.slowed(slowest), rough=True)), fastest
        new = np.linspace(0.0, math.log(slowest), 2 + int(math.log(slowest) / 1.5))[1:].tolist()
        while True:
            tried |= {y: self.heat(fastest.slowed(math.exp(y)), max(tried.values())) for y in new}
            between = {(a + b) / 2: _arc(tried[a], tried[b], b - a) for a, b in pairwise(sorted(tried))}
            new = [y for y, heat in between.items() if heat > _BETWEEN * max(tried.values())]
            if not new:
                return max(between.values()), fastest.slowed(math.exp(max(tried, key=tried.__getitem__)))


def _arc(first: float, last: float, width: float) -> float:
    """The most that a function with f'' ≥ −1.25·f can be between two of its values."""
    angle = _BEND * width
    if min(first, last) <= max(first, last) * math.cos(angle):
        return max(first, last)
    return math.hypot(first, (last - first * math.cos(angle)) / math.sin(angle))


def limits_of(
    limiter: Any,
    fuse: PTCFuse,
    ambient: float,
    period: float,
    curve: HeatCurve,
    holding: Callable[[float], HeatCurve],
    floor: float,
    drift: Drift | None,
) -> Limits:
    """`fuse` and `ambient` are the monitor's. `holding` gives the curve while no more than a current is allowed.

    No limiter can hold the current under `floor`, which flows in diodes.
    """
    role = limiter._node().role(roles.Limiter)
    (start, most), (end, safe) = role.allows
    if drift:
        most, safe = drift.passed(most), drift.passed(safe)
        end *= role.watches != "time_to_trip"  # the prediction is from the model, and may be too hopeful
    safe, lags, gain = max(safe, floor), lags_of(fuse), fuse._thermal_at(ambient).gain
    curve = curve.capped(max(most, safe) ** 2)
    if role.watches == "estimated_current":
        # Count a limited current as no more than the threshold: what the filter would make of that never passes it.
        lags = Lags((1.0,), (getattr(limiter, role.filter_time),))
        ceiling = end + (math.sqrt(curve.most_seen) - end) * lags.step(period) * (end**2 < curve.most_seen)
        rules, limited, other = (Rule(lags, 0.0, ceiling, ceiling),), holding(safe), None
        if limited.beyond < math.inf:  # or count it as nothing, and grant its heat at all times
            other = Limits(limited.opened(math.sqrt(curve.most_seen)), rules)
        return Limits(curve.by_current(end, safe), rules, by_current=limited, other=other)
    held, slow = min(safe**2, curve.most_seen), lags.slower_than(_BRIEF * period)
    overshoot = curve.most_seen * slow.step(period)
    if role.watches == "time_to_trip":
        trip = max(fuse.trip_temperature - ambient, 0.0) / gain
        if end < period:
            return Limits(curve, (Rule(lags, 0.0, max(trip + overshoot, held), trip, slow),), period, holding(safe))
        # While it is free, the estimate would not trip even if the present current went on.
        ahead = Lags(tuple(w * math.exp((period - end) / t) for w, t in zip(*lags, strict=True)), lags.times)
        rules = Rule(lags, 0.0, max(trip, held), trip), Rule(ahead, lags.step(end - period), max(trip, held), trip)
        return Limits(curve, rules, 0.0, holding(safe) if held > trip else None)
    start, end = (start - ambient) / gain, (end - ambient) / gain
    if most < NO_LIMIT and held < end:
        return Limits(curve, _folded(lags, slow, (start, end), (max(most, safe), safe), period, curve.most_seen))
    if end < 0:  # it limits from the start
        return Limits(curve, held=holding(safe))
    rules = (Rule(lags, 0.0, max(end + overshoot, held), end, slow),)
    return Limits(curve, rules, period, holding(safe) if period or held > end else None)


def _folded(
    lags: Lags, slow: Lags, band: tuple[float, float], currents: tuple[float, float], period: float, most_seen: float
) -> tuple[Rule, ...]:
    """The estimate cannot pass the level at which the allowed current holds it, but by one sample's heating."""

    def allowed(level: Any) -> Any:
        return np.interp(level, band, currents) ** 2

    rest: Any = brentq(lambda level: allowed(level) - level, 0.0, band[1])
    first, gained = max(band[0], 0.0), lags.step(period)
    levels = np.append(np.linspace(0.0, rest, 400), min(first, rest))
    # Within a sample the lags may also cool, but each by no less than nothing.
    ceiling, lasting = (np.max(levels + x.step(period) * np.minimum(allowed(levels), most_seen)) for x in (lags, slow))
    rules = (Rule(lags, 0.0, lasting, ceiling, slow),)
    slope = (allowed(first) - allowed(ceiling)) / (ceiling - first) if ceiling > first else 0.0
    if slope <= 0 or 1 / slope <= gained:
        return rules
    # The allowed heat is convex in the estimate, so it is under its chord.
    chord = ceiling + allowed(ceiling) / slope
    return *rules, Rule(lags, 1 / slope - gained, chord, chord)
