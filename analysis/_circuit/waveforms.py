"""The currents within a PWM period, and the ripple that they put on a link's capacitor, for many periods at once.

Time t is in periods. In each phase of a period the motor current relaxes exponentially, and the bridge draws a multiple
s (1, 0 or −1) of it from the link::

    i(t) = target + (start − target)·exp(−rate·t)        p(t) = s·i(t) − mean of s·i

The ripple p divides between the source, of conductance G, and the capacitor C with its ESR. At the PWM frequency f,
with k = 1/(1 + ESR·G) and a = k·G/(C·f), that is a first-order filter::

    dq/dt = p − a·q        i_C = k·(p − a·q)        v = k·q/(C·f) + ESR·i_C

Here i_C is the current out of the capacitor, v is the drop in the link's voltage, and q is in A·periods. The filter is
solved in closed form in each phase, for its periodic steady state. The currents are taken as given: the effect of v on
them is the business of the bridge map.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import exprel

from ...blocks import DCLink
from ...blocks._framework.checks import Array
from ...blocks._physics.pwm import Phase, averages

Period = tuple[Phase, Phase]  # the on phase and the off phase

# The sampling is a chosen compromise between speed and the accuracy of the peaks. Each sample itself is exact.
_FRACTIONS = np.linspace(0, 1, 49)  # of a span of time
_TIME_CONSTANTS = 6  # after this many, 0.25 % of a transient is left


class Samples(NamedTuple):
    """Points within some periods. The axes of each array are the period and the point."""

    time: Array  # in periods
    current: Array  # of the motor, A
    supply: Array  # s·i, A
    charge: Array  # q, A·periods
    valid: NDArray[np.bool_]  # False for the points of a phase that has no length


class CapacitorStress(NamedTuple):
    """The ripple on the capacitor, with one value for each period."""

    rms: Array  # of its current, A
    peak_to_peak: Array  # of the link's voltage, V
    crest: Array  # of the link's voltage above its mean, V


def sample_periods(periods: Sequence[Period], filter_rate: Array) -> Samples:
    """Sample the currents and q. `filter_rate` is a, in 1/periods, for each period."""
    # A third phase, with no current, fills the rest of a period in which conduction is discontinuous.
    phases = [(on, off, Phase(0.0, 0.0, 1.0, max(1 - on.length - off.length, 0.0), 0.0)) for on, off in periods]
    # From here on, the axes of every array are the period, the phase and the point.
    start, target, rate, length, sign = (
        np.array([[getattr(phase, name) for phase in period] for period in phases])[..., None]
        for name in ("start", "target", "rate", "length", "supply")
    )
    a = filter_rate[:, None, None]

    # Even points over the whole phase, and as many again over each transient that is over well before its end.
    spans = [length, np.minimum(length, _TIME_CONSTANTS / rate)]
    if a.any():
        spans.append(length / np.maximum(a * length / _TIME_CONSTANTS, 1))
    t = np.sort(np.concatenate([span * _FRACTIONS for span in spans], axis=2), axis=2)  # since the phase began
    current = start - (target - start) * np.expm1(-rate * t)

    # exprel(x) is (exp(x) − 1)/x, which stays accurate where a is 0 or equals the rate.
    mean_supply = (sign * length * (target + (start - target) * exprel(-rate * length))).sum(axis=1, keepdims=True)
    # The filter's responses from q = 0, each over t: to a constant, and to exp(−rate·t).
    to_constant = exprel(-a * t)
    to_exponential = np.exp(-np.minimum(rate, a) * t) * exprel(-abs(rate - a) * t)
    charge = t * ((sign * target - mean_supply) * to_constant + sign * (start - target) * to_exponential)
    for phase in (1, 2):  # add the decay of the charge with which the phase before ended
        charge[:, phase] += charge[:, phase - 1, -1:] * np.exp(-a[:, 0] * t[:, phase])

    # Add the decay of the first charge q(0), which is periodic if q(0) = (q(1) so far)/(1 − exp(−a)). With a = 0 any
    # q(0) is periodic and none changes the ripple, so the floor on a only avoids 0/0.
    time = t + np.cumsum(length, axis=1) - length
    charge += charge[:, -1:, -1:] * np.exp(-a * time) / -np.expm1(-np.maximum(a, 1e-6))

    arrays = np.broadcast_arrays(time, current, sign * current, charge, length > 1e-12)
    return Samples(*(array.reshape(len(periods), -1) for array in arrays))


def capacitor_stress(
    periods: Sequence[Period], frequency: float, link: DCLink, blocked: NDArray[np.bool_]
) -> CapacitorStress:
    """The ripple in each period, at a PWM `frequency` in Hz.

    The capacitor takes all of the ripple in the periods in which the source's diode is `blocked`. It also does if the
    source has no resistance, since its share is then not known.
    """
    conductance = np.where(blocked, 0.0, 1 / link.resistance if link.resistance else 0.0)
    k = 1 / (1 + link.esr * conductance)
    a = k * conductance / (link.capacitance * frequency)
    samples = sample_periods(periods, a)
    exact = [averages(*period) for period in periods]
    mean_supply = np.array([one.supply_mean for one in exact])
    rms_supply = np.array([one.supply_rms for one in exact])

    ripple = samples.supply - mean_supply[:, None]
    current = k[:, None] * (ripple - a[:, None] * samples.charge)
    drop = k[:, None] * samples.charge / (link.capacitance * frequency) + link.esr * current
    least_drop = drop.min(axis=1, where=samples.valid, initial=np.inf)
    most_drop = drop.max(axis=1, where=samples.valid, initial=-np.inf)
    mean_drop = np.trapezoid(drop, samples.time)

    # The samples give only the capacitor's fraction of the ripple's mean square, which is itself known exactly.
    # The result is therefore exact when the capacitor takes it all.
    fraction = np.trapezoid(current**2, samples.time) / np.maximum(np.trapezoid(ripple**2, samples.time), 1e-300)
    mean_square = np.maximum(rms_supply**2 - mean_supply**2, 0)
    return CapacitorStress(np.sqrt(fraction * mean_square), most_drop - least_drop, mean_drop - least_drop)
