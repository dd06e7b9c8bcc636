"""How a link's capacitor and its source share the pulses of a bridge, for many PWM periods at once."""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import exprel

from ...blocks import DCLink
from ...blocks._framework.checks import Array
from ...blocks._physics.pwm import Phase, averages

_SHARES = np.linspace(0, 1, 49)


class Burden(NamedTuple):
    """The capacitor's, in each period."""

    rms: Array  # A
    voltage: Array  # V, peak to peak
    crest: Array  # V, from the mean to the top


def sample(periods: list[tuple[Phase, Phase]], leak: Array) -> list[Any]:
    """By period, phase and point: time, motor current, supply current, and the periodic charge q (A·periods) of
    dq/dt = supply current − its mean − leak·q; and whether the point counts, which none of a phase with no length does.
    """
    rest = [(on, off, Phase(0.0, 0.0, 1.0, max(1 - on.length - off.length, 0.0), 0.0)) for on, off in periods]
    start, target, rate, length, supply, _ = np.moveaxis(np.array(rest), 2, 0)[..., None]
    leak = leak[:, None, None]
    # Even points, and as many again within the first time constants, where a fast phase or link does all its moving.
    spans = [length, np.minimum(length, 6 / rate)] + [length / np.maximum(leak * length / 6, 1)] * bool(leak.any())
    time = np.sort(np.concatenate([span * _SHARES for span in spans], axis=2), axis=2)
    current = start - (target - start) * np.expm1(-rate * time)
    mean = (supply * length * (target + (start - target) * exprel(-rate * length))).sum(axis=1, keepdims=True)
    fading = np.exp(-np.minimum(rate, leak) * time) * exprel(-abs(rate - leak) * time)
    charge = time * ((supply * target - mean) * exprel(-leak * time) + supply * (start - target) * fading)
    for k in (1, 2):
        charge[:, k] += charge[:, k - 1, -1:] * np.exp(-leak[:, 0] * time[:, k])
    time = time + np.cumsum(length, axis=1) - length
    charge += charge[:, -1:, -1:] * np.exp(-leak * time) / -np.expm1(-np.maximum(leak, 1e-6))
    return list(np.broadcast_arrays(time, current, supply * current, charge, length > 1e-12))


def burden(periods: list[tuple[Phase, Phase]], frequency: float, link: DCLink, blocked: Any) -> Burden:
    """Where the source is `blocked`, or has no resistance, the capacitor takes all of the ripple."""
    conductance = np.where(blocked, 0.0, 1 / link.resistance if link.resistance else 0.0)
    share = 1 / (1 + link.esr * conductance)  # of a step in the current
    leak = share * conductance / (link.capacitance * frequency)
    time, _, supply, charge, counted = (array.reshape(len(periods), -1) for array in sample(periods, leak))
    mean, rms = np.array([averages(*period)[2:] for period in periods]).T
    pulses = supply - mean[:, None]
    current = share[:, None] * (pulses - leak[:, None] * charge)
    drop = share[:, None] * charge / (link.capacitance * frequency) + link.esr * current
    low, high = drop.min(axis=1, where=counted, initial=np.inf), drop.max(axis=1, where=counted, initial=-np.inf)
    taken = np.trapezoid(current**2, time) / np.maximum(np.trapezoid(pulses**2, time), 1e-300)
    return Burden(np.sqrt(taken * np.maximum(rms**2 - mean**2, 0)), high - low, np.trapezoid(drop, time) - low)
