"""A concave upper bound on the true heating of a fuse, as a function of the heating that its monitor estimates.

*Heating* is a mean-square current, in A². The bound is the minimum of straight lines, so that a linear program can use
it. See docs/theory/worst_case.md, equation (3).
"""

import math
from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from ...blocks._framework.checks import Array

# Every line is valid whatever these are. They set only how close the envelope is, and how many lines it has.
_MAX_SLOPE = 1e3
STATIC_ACCURACY = 1e-3  # relative


class SupportingLine(NamedTuple):
    """One line of an `Envelope`, and the point at which it touches what an input can do."""

    slope: float
    offset: float  # A²
    storage: Array  # A²·s, [state]
    estimated: float  # A², at the point of contact
    heating: float  # A², likewise


class Envelope(NamedTuple):
    """Lines that bound the true heating q by the estimated heating x.

    Each line k is a dissipation inequality that holds for every admissible input::

        q ≤ slopes[k]·min(x, max_estimated) + offsets[k] − dS_k/dt

    The storage function S_k ≥ 0 accounts for current that flows between samples: a shaft that jams just after a sample
    draws stall current while the monitor still assumes that it turns. For a continuous monitor S_k = 0.

    The slopes rise from 0, so the first line is level and its offset is the most heating that can last.
    """

    slopes: Array  # [line]
    offsets: Array  # A², [line]
    storage: Array  # A²·s, [line, state]: S_k at the states between which it is linear
    # A². A larger estimate counts as this much. The lines hold for that count, and so does any upper limit on
    # the estimate, so later steps treat it as the largest estimate that there is.
    max_estimated: float

    @classmethod
    def of_lines(cls, slopes: Array, offsets: Array, storage: Array, max_estimated: float) -> Self:
        """The envelope of those of some valid lines that are the lowest somewhere. One of them must be level."""

        def crossing(flatter: int, steeper: int) -> float:
            return (offsets[flatter] - offsets[steeper]) / (slopes[steeper] - slopes[flatter])

        kept: list[int] = []
        for line in np.lexsort((offsets, slopes)).tolist():
            if kept and (offsets[line] >= offsets[kept[-1]] - 1e-9 or slopes[line] <= slopes[kept[-1]]):
                continue  # it is nowhere under the last one
            while len(kept) > 1 and crossing(kept[-2], kept[-1]) <= crossing(kept[-1], line):
                kept.pop()
            kept.append(line)
        return cls(slopes[kept], offsets[kept], storage[kept], max_estimated)

    def at(self, estimated: ArrayLike) -> Array:
        """The most true heating that can last, for some estimated heating."""
        counted = np.minimum(estimated, self.max_estimated)
        return np.min(np.multiply.outer(counted, self.slopes) + self.offsets, axis=-1)

    @property
    def widths(self) -> Array:
        """The length, in A² of estimated heating, of the stretch on which each line is the lowest."""
        crossings = np.clip(-np.diff(self.offsets) / np.diff(self.slopes), 0.0, self.max_estimated)
        return -np.diff([self.max_estimated, *crossings, 0.0])

    def capped(self, estimated: float) -> "Envelope":
        """The envelope if the estimate never exceeds a value."""
        if estimated >= self.max_estimated:
            return self
        lowest = int(np.argmin(self.slopes * estimated + self.offsets))
        slopes, offsets = np.append(0.0, self.slopes), np.append(self.at(estimated), self.offsets)
        return self.of_lines(slopes, offsets, np.vstack([self.storage[lowest], self.storage]), estimated)

    def clamped(self, estimated: float = math.inf) -> "ClampedHeating":
        """The level line of `capped`."""
        capped = self.capped(estimated)
        return ClampedHeating(capped.offsets.item(0), capped.storage[0], capped.max_estimated)

    def intersection(self, other: "Envelope") -> "Envelope":
        """The lower of two envelopes for a continuous monitor, which have no storage."""
        slopes, offsets = np.append(self.slopes, other.slopes), np.append(self.offsets, other.offsets)
        max_estimated = max(self.max_estimated, other.max_estimated)
        return self.of_lines(slopes, offsets, np.zeros((len(slopes), 1)), max_estimated)

    def against_current(self, engage: float, safe_current: float) -> "Envelope":
        """The envelope against the estimated current, in A, for a limiter that watches that and not its square.

        A limited current, which is at most `safe_current`, counts as no more than the threshold `engage`.
        """
        max_current = math.sqrt(self.max_estimated)
        safe_current = min(safe_current, max_current)
        currents = np.array([0.0, safe_current, max_current])
        counted = np.array([0.0, min(engage, safe_current), max_current])
        # Each old line is convex in the current, so a new line that is above it at these points is above it throughout.
        heatings = np.multiply.outer(self.slopes, currents**2) + self.offsets[:, None]  # [old line, point]
        chords = [
            (heatings[:, last] - heatings[:, first]) / max(counted[last] - counted[first], 1e-12)
            for first, last in ((0, 1), (0, 2), (1, 2))
        ]
        slopes = np.maximum([np.zeros(len(heatings)), *chords], 0.0)  # [chord, old line]
        offsets = np.max(heatings - slopes[..., None] * counted, axis=-1)
        return self.of_lines(slopes.ravel(), offsets.ravel(), np.tile(self.storage, (len(slopes), 1)), max_current)


class ClampedHeating(NamedTuple):
    """A bound ``q ≤ level − dS/dt`` on the true heating while the clamp keeps the estimate under `max_estimated`."""

    level: float  # A²
    storage: Array  # A²·s, [state], in the states of the `Envelope` of the same drives
    max_estimated: float  # A²
    peak: float = math.inf  # A², the most heating over any one sample
    period: float = 0.0  # s between samples
    excess_slope: float = math.inf  # A²/A; without the clamp, q ≤ level + excess_slope·(estimated current) − dS/dt

    def against_current(self, max_current: float) -> Envelope:
        """An envelope against the estimated current, in A, in which a limited current counts as zero."""
        slopes = np.array([0.0, self.excess_slope])
        offsets = self.level + np.array([self.excess_slope * max_current, 0.0])
        return Envelope.of_lines(slopes, offsets, np.array([self.storage, self.storage]), max_current)


def trace_envelope(
    support: Callable[[float], SupportingLine], max_estimated: float, typical: float, accuracy: float
) -> Envelope:
    """Build an envelope from a function that gives the lowest valid line of any slope (the sandwich algorithm).

    The chord between two points of contact is attainable, and the lines through them are bounds. A line of the chord's
    slope is added until it is within `accuracy` of the chord, relative to the heating there or to the `typical` one.
    """
    lines = [support(0.0), support(_MAX_SLOPE)]
    pending = [(lines[0], lines[1])]
    while pending:
        flat, steep = pending.pop()
        slope = (flat.heating - steep.heating) / max(flat.estimated - steep.estimated, 1e-12)
        if not flat.slope * (1 + 1e-9) < slope < steep.slope * (1 - 1e-9):
            continue
        new = support(slope)
        lines.append(new)
        above_chord = new.heating - steep.heating - slope * (new.estimated - steep.estimated)
        if above_chord > accuracy * max(steep.heating, typical):
            pending += [(flat, new), (new, steep)]
    slopes, offsets, storage, _, _ = map(np.array, zip(*lines, strict=True))
    return Envelope.of_lines(slopes, offsets, storage, max_estimated)


def envelope_of_points(estimated: Array, heating: Array, typical: float) -> Envelope:
    """The envelope of some pairs of estimated and true heating, and so of every weighted mean of them."""
    estimated, heating = estimated.ravel(), heating.ravel()
    # Only a point that is hotter than every point with a lower estimate can touch a rising line.
    order = np.argsort(estimated)
    order = order[heating[order] >= np.maximum.accumulate(heating[order])]
    estimated, heating = estimated[order], heating[order]

    def support(slope: float) -> SupportingLine:
        offsets = heating - slope * estimated
        point = int(np.argmax(offsets))
        return SupportingLine(slope, offsets[point], np.zeros(1), estimated[point], heating[point])

    return trace_envelope(support, max(estimated.item(-1), 0.0), typical, STATIC_ACCURACY)
