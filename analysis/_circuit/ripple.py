"""The capacitor's ripple current under a fully switched bridge, when L/R is long beside the PWM period."""

from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from ...blocks._framework import checks as check
from ...blocks._framework.checks import Array


@dataclass(frozen=True, eq=False)
class CapacitorRipple:
    """The capacitor's current over a PWM period, in A, positive outward."""

    rms: float
    ramp_rms: float  #: the part from the load's own ripple
    pulse_rms: float  #: the part from chopping the load's DC current; the two add in squares
    maximum: float
    minimum: float
    supply: float  #: the mean current that the source gives
    time: Array = field(repr=False)  #: the waveform's corners, in periods; a jump repeats its time
    current: Array = field(repr=False)  #: at those corners
    description: str = field(default="", repr=False)  #: the bridge's duties and load, for a caption

    @property
    def peak_to_peak(self) -> float:
        """From `minimum` to `maximum`."""
        return self.maximum - self.minimum

    def harmonics(self, count: int = 10) -> Array:
        """The amplitudes at 1, 2, … `count` times the PWM frequency."""
        check.instance("count", count, int, np.integer)
        w = 2j * np.pi * np.arange(1, check.number("count", count, low=1, high=1e6) + 1)[:, None]
        (t0, t1), (i0, i1) = self.time.reshape(-1, 2).T, self.current.reshape(-1, 2).T
        e0, e1 = np.exp(-w * t0), np.exp(-w * t1)
        return 2 * np.abs(((i0 * e0 - i1 * e1) / w + (i1 - i0) / (t1 - t0) * (e0 - e1) / w**2).sum(axis=1))


def capacitor_ripple(
    duty_a: float,
    duty_b: float,
    load_current: float,
    reference_current: float,
    alignment: Literal["center", "edge"] = "center",
) -> CapacitorRipple:
    """The ripple if the capacitor takes all of it: i_C = (s_A − s_B)·i_load − D·I, with D = duty_a − duty_b.

    Every figure comes from the exact piecewise-linear waveform, so it holds at any load.

    Parameters
    ----------
    duty_a, duty_b
        The share of the period, 0 to 1, for which each leg is high.
    load_current
        I, the load's DC current from leg A to leg B. It regenerates if its sign is not D's.
    reference_current
        V·T/L, in A.

    Examples
    --------
    >>> round(capacitor_ripple(0.7, 0.1, 1.0, 1.0, "edge").peak_to_peak, 6)
    1.12
    """
    legs = np.array([check.number("duty_a", duty_a, low=0, high=1), check.number("duty_b", duty_b, low=0, high=1)])
    load = check.number("load_current", load_current)
    reference = check.number("reference_current", reference_current, low=0)
    check.choice("alignment", alignment, ("center", "edge"))

    rises = (1 - legs) / 2 if alignment == "center" else np.zeros(2)
    edges = np.unique(np.round([0.0, 1.0, *rises, *(rises + legs)], 14))
    widths, middles = np.diff(edges), (edges[:-1] + edges[1:])[:, None] / 2
    state = ((middles > rises) & (middles < rises + legs)) @ np.array([1, -1])
    duty = float(state @ widths)
    corners = np.concatenate([[0.0], np.cumsum(reference * (state - duty) * widths)])
    ripple = np.column_stack([corners[:-1], corners[1:]])
    ramp = state[:, None] * (ripple - widths @ ripple.mean(axis=1))
    pulse = np.repeat((state - duty)[:, None] * load, 2, axis=1)

    def rms(ends: Any) -> float:
        return float(np.sqrt(widths @ (ends.mean(axis=1) ** 2 + (ends[:, 1] - ends[:, 0]) ** 2 / 12)))

    current, time = ramp + pulse, np.column_stack([edges[:-1], edges[1:]])
    peaks = float(current.max()), float(current.min())
    about = f"duties {duty_a:g} and {duty_b:g}; {alignment}-aligned; load {load:g} A; V·T/L {reference:g} A"
    waveform = time.ravel(), current.ravel()
    return CapacitorRipple(rms(current), rms(ramp), rms(pulse), *peaks, duty * load, *waveform, about)
