"""The capacitor's ripple current under a bridge whose two legs both switch, when L/R is long beside the PWM period.

Time is in periods. Let s be 1 while only leg A is high, −1 while only leg B is, and else 0. Its mean is the duty D.
The load's current is a constant I plus a ripple of zero mean, whose slope is (V·T/L)·(s − D). The source gives the mean
current D·I, and the capacitor the rest::

    i_C = s·(I + ripple) − D·I = s·ripple + (s − D)·I

These two terms are called the ramp and the pulse. Both are straight between the switching edges, so every figure comes
in closed form from the values at the two ends of each segment.
"""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from ...blocks._framework import checks as check
from ...blocks._framework.checks import Array


@dataclass(frozen=True, eq=False)
class CapacitorRipple:
    """The capacitor's current over one PWM period. Currents are in A, and positive out of the capacitor.

    Attributes
    ----------
    rms : float
        Its RMS value.
    ramp_rms : float
        The part of `rms` that comes from the load's own ripple.
    pulse_rms : float
        The part that comes from chopping the load's DC current. The squares of the two parts add up to that of `rms`.
    maximum, minimum : float
        Its extremes.
    supply : float
        The mean current that the source gives.
    time : ndarray
        The times of the waveform's corners, in periods. A jump repeats its time.
    current : ndarray
        The current at those corners.
    description : str
        The bridge's duties and load, for a caption.
    """

    rms: float = field(metadata={"unit": "A"})
    ramp_rms: float = field(metadata={"unit": "A"})
    pulse_rms: float = field(metadata={"unit": "A"})
    maximum: float = field(metadata={"unit": "A"})
    minimum: float = field(metadata={"unit": "A"})
    supply: float = field(metadata={"unit": "A"})
    time: Array = field(repr=False)
    current: Array = field(repr=False, metadata={"unit": "A"})
    description: str = field(default="", repr=False)

    @property
    def peak_to_peak(self) -> float:
        """The distance from `minimum` to `maximum`, in A."""
        return self.maximum - self.minimum

    def harmonics(self, count: int = 10) -> Array:
        """The spectrum of the current.

        Parameters
        ----------
        count : int, optional
            The number of harmonics.

        Returns
        -------
        ndarray
            The amplitudes in A, at 1, 2, … `count` times the PWM frequency.
        """
        check.instance("count", count, int, np.integer)
        check.number("count", count, low=1, high=1e6)
        jw = 2j * np.pi * np.arange(1, count + 1)[:, None]  # axes: harmonic, segment
        t0, t1 = self.time.reshape(-1, 2).T  # at the start and the end of each segment
        i0, i1 = self.current.reshape(-1, 2).T
        slope = (i1 - i0) / (t1 - t0)
        phasor0, phasor1 = np.exp(-jw * t0), np.exp(-jw * t1)
        # The Fourier integral of a straight segment, by parts.
        integrals = (i0 * phasor0 - i1 * phasor1) / jw + slope * (phasor0 - phasor1) / jw**2
        return 2 * np.abs(integrals.sum(axis=1))


def capacitor_ripple(
    duty_a: float,
    duty_b: float,
    load_current: float,
    reference_current: float,
    alignment: Literal["center", "edge"] = "center",
) -> CapacitorRipple:
    """The ripple current of a capacitor that takes all the ripple of a bridge whose two legs both switch.

    It is i_C = (s_A − s_B)·i_load − D·I, where s is 1 while a leg is high, and D = duty_a − duty_b. Every figure comes
    from the exact piecewise-linear waveform, so it holds at any load for which L/R is long beside the period.

    Parameters
    ----------
    duty_a, duty_b : float
        The fraction of the period, from 0 to 1, for which each leg is high.
    load_current : float
        I, the load's DC current from leg A to leg B, in A. The load regenerates if its sign is not that of D.
    reference_current : float
        V·T/L in A, from the link's voltage V, the PWM period T and the load's inductance L.
    alignment : {"center", "edge"}, optional
        Whether the two legs' pulses are centred in the period, or both start with it.

    Returns
    -------
    CapacitorRipple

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
    falls = rises + legs
    edges = np.unique(np.round([0.0, 1.0, *rises, *falls], 14))  # rounded, so that edges that coincide are one
    widths = np.diff(edges)  # of the segments between the edges
    middles = (edges[:-1] + edges[1:])[:, None] / 2
    is_high = (middles > rises) & (middles < falls)  # axes: segment, leg
    switching = is_high @ np.array([1, -1])  # s in each segment
    duty = float(switching @ widths)

    # The axes of each waveform are the segment, and its start or end.
    at_edges = np.concatenate([[0.0], np.cumsum(reference * (switching - duty) * widths)])
    load_ripple = np.column_stack([at_edges[:-1], at_edges[1:]])
    load_ripple = load_ripple - widths @ load_ripple.mean(axis=1)
    ramp = switching[:, None] * load_ripple
    pulse = np.repeat((switching - duty)[:, None] * load, 2, axis=1)
    current = ramp + pulse

    def rms(waveform: NDArray[np.floating]) -> float:
        mean_squares = waveform.mean(axis=1) ** 2 + (waveform[:, 1] - waveform[:, 0]) ** 2 / 12  # of straight lines
        return float(np.sqrt(widths @ mean_squares))

    description = f"duties {duty_a:g} and {duty_b:g}; {alignment}-aligned; load {load:g} A; V·T/L {reference:g} A"
    return CapacitorRipple(
        rms=rms(current),
        ramp_rms=rms(ramp),
        pulse_rms=rms(pulse),
        maximum=float(current.max()),
        minimum=float(current.min()),
        supply=duty * load,
        time=np.column_stack([edges[:-1], edges[1:]]).ravel(),
        current=current.ravel(),
        description=description,
    )
