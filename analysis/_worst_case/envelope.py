"""The most heat that a real fuse can get, for the heat that its monitor sees."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ...blocks._framework.checks import Array

_STEEPEST = 1e3


class Tangent(NamedTuple):
    """A line of a `HeatCurve`, and the point at which a driver touches it."""

    slope: float
    offset: float
    stored: Array
    seen: float
    heat: float


class HeatCurve(NamedTuple):
    """Lines, by rising slope, for each of which ``heat ≤ slope·seen + offset − d(stored)/dt`` at all times.

    Heat is a mean-square current. What is stored (A²·s, in each state of the shaft and the link) is heat that could
    still pass between a sampled monitor's samples; a continuous monitor has none.
    """

    slopes: Array
    offsets: Array
    stored: Array  # by line and state
    most_seen: float
    beyond: float = math.inf  # the most A² more for each A of a current that is seen to be past that
    peak: float = math.inf  # the most heat at any instant
    period: float = 0.0  # s between samples

    def line_at(self, seen: float) -> int:
        return int(np.argmin(self.slopes * seen + self.offsets))

    def at(self, seen: Any) -> Any:
        return np.min(np.multiply.outer(np.minimum(seen, self.most_seen), self.slopes) + self.offsets, axis=-1)

    def capped(self, seen: float) -> "HeatCurve":
        """If the monitor never sees more than `seen`."""
        if seen >= self.most_seen:
            return self
        k = self.line_at(seen)
        return lowest(
            np.append(0.0, self.slopes), np.append(self.at(seen), self.offsets), self.stored[[k, *self._all]], seen
        )

    def over(self, seen: Array, heat: Array) -> "HeatCurve":
        """Raised to cover some more points, at which a driver can stay."""
        offsets = np.maximum(self.offsets, np.max(heat - np.outer(self.slopes, seen), axis=1, initial=0.0))
        raised = lowest(self.slopes, offsets, self.stored, self.most_seen)
        return self._replace(slopes=raised.slopes, offsets=raised.offsets, stored=raised.stored)

    def opened(self, most: float) -> "HeatCurve":
        """A level line, against a current of up to `most` that is past it."""
        offsets = self.offsets[0] + np.array([self.beyond * most, 0.0])
        return lowest(np.array([0.0, self.beyond]), offsets, self.stored[[0, 0]], most)

    def by_current(self, engage: float, safe: float) -> "HeatCurve":
        """Against the current itself, of which a limited one, up to `safe`, counts as no more than `engage`."""
        most = self.most_seen**0.5
        safe = min(safe, most)
        counted, currents = np.array([0.0, min(engage, safe), most]), np.array([0.0, safe, most])
        heats = np.multiply.outer(self.slopes, currents**2) + self.offsets[:, None]  # convex between these
        chords = [
            (heats[:, b] - heats[:, a]) / max(counted[b] - counted[a], 1e-12) for a, b in ((0, 1), (0, 2), (1, 2))
        ]
        slopes = np.clip([np.zeros(len(heats)), *chords], 0.0, None)
        offsets = np.max(heats - slopes[..., None] * counted, axis=-1)
        return lowest(slopes.ravel(), offsets.ravel(), np.tile(self.stored, (len(slopes), 1)), most)

    @property
    def _all(self) -> range:
        return range(len(self.slopes))

    @property
    def widths(self) -> Array:
        """How much of the seen heat each line is the lowest for."""
        corners = np.clip(-np.diff(self.offsets) / np.diff(self.slopes), 0.0, self.most_seen)
        return -np.diff([self.most_seen, *corners, 0.0])


def lowest(slopes: Array, offsets: Array, stored: Array, most_seen: float) -> HeatCurve:
    """The curve of those lines that are the lowest somewhere."""
    kept: list[int] = []
    for k in np.lexsort((offsets, slopes)).tolist():
        if kept and (offsets[k] >= offsets[kept[-1]] - 1e-9 or slopes[k] <= slopes[kept[-1]]):
            continue
        while len(kept) > 1:
            a, b = kept[-2:]
            if (offsets[a] - offsets[b]) * (slopes[k] - slopes[b]) > (offsets[b] - offsets[k]) * (
                slopes[b] - slopes[a]
            ):
                break
            kept.pop()
        kept.append(k)
    return HeatCurve(slopes[kept], offsets[kept], stored[kept], most_seen)


def traced(tangent: Callable[[float], Tangent], most_seen: float, usual: float, accuracy: float) -> HeatCurve:
    """Add tangents until the curve is within `accuracy` of the heat, or of the `usual` heat, that a driver can have."""
    found = [tangent(0.0), tangent(_STEEPEST)]
    pending = [(found[0], found[1])]
    while pending:
        high, low = pending.pop()
        slope = (high.heat - low.heat) / max(high.seen - low.seen, 1e-12)
        if high.slope * (1 + 1e-9) < slope < low.slope * (1 - 1e-9):
            found.append(new := tangent(slope))
            if new.heat - low.heat - slope * (new.seen - low.seen) > accuracy * max(low.heat, usual):
                pending += [(high, new), (new, low)]
    slopes, offsets, stored, *_ = map(np.array, zip(*found, strict=True))
    return lowest(slopes, offsets, stored, most_seen)


def steady_curve(seen: Array, heat: Array, usual: float) -> HeatCurve:
    """Over some operating points, given as mean squares, between which a driver can move at will."""

    def tangent(slope: float) -> Tangent:
        k = int(np.argmax(heat - slope * seen))
        return Tangent(slope, heat[k] - slope * seen[k], np.zeros(1), seen[k], heat[k])

    return traced(tangent, float(seen.max()), usual, 1e-3)
