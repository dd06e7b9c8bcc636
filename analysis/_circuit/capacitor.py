"""The current within a period of our own bridge, at any λ, and what it asks of the link's capacitor.

The capacitor is taken to carry all of the ripple, which is the safe side.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.optimize import brentq

from ...blocks import _checks as check
from ...blocks._checks import Array
from ...blocks._pwm import Phase, averages, phases
from ...systems import Drive, Robot, Run
from ...systems._describe import describe
from ...systems._parameters import parameter
from ...systems._wiring import named
from .characteristics import steady_period

_SHARES = np.linspace(0, 1, 49)
_CHUNK = 4096  # points of a run whose waveforms are in memory at a time


@dataclass(frozen=True, eq=False)
class Waveform:
    """One PWM period in the steady state. A jump repeats its time."""

    time: Array  #: s
    current: Array  #: the motor's, A
    supply: Array  #: the bridge's, A
    description: str = field(default="", repr=False)  #: its parts and supply, for a caption


@dataclass(frozen=True, eq=False)
class LinkRipple:
    """The capacitor's burden along a run. With several bridges it is the bound of pulses in phase."""

    time: Array  #: s
    rms: Array  #: ripple current, A
    esr_loss: Array  #: W
    voltage: Array  #: ripple, peak to peak, V


@dataclass(frozen=True, eq=False)
class CapacitorSize:
    """What a link's capacitor must be, over all duties."""

    capacitance: float  #: F
    ripple_rating: float  #: the largest RMS ripple current, A
    worst_duty: float  #: where the ripple current is largest
    esr_loss: float  #: W, there
    duty: Array = field(repr=False)  #: 0 to 1
    rms: Array = field(repr=False)  #: ripple current at each `duty`, A
    voltage: Array = field(repr=False)  #: ripple at each `duty` with this capacitor, peak to peak, V
    description: str = field(default="", repr=False)  #: its parts and supply, for a caption


def _sample(periods: list[tuple[Phase, Phase]]) -> list[Any]:
    """For each period: time, motor current, supply current, charge supplied (A·periods), and whether
    each point counts, which those of a phase with no length do not."""
    rest = [(on, off, Phase(0.0, 0.0, 1.0, max(1 - on.length - off.length, 0.0), 0.0)) for on, off in periods]
    start, target, rate, length, supply, _ = np.moveaxis(np.array(rest), 2, 0)[..., None]
    # Even points, and as many again within the first time constants, where a fast phase does all its moving.
    time = np.sort(np.concatenate([length * _SHARES, np.minimum(length, 6 / rate) * _SHARES], axis=2), axis=2)
    reached = -np.expm1(-rate * time)
    current = start + (target - start) * reached
    charge = supply * (target * time - (target - start) * reached / rate)
    time, charge = (x + np.cumsum(x[..., -1:], axis=1) - x[..., -1:] for x in (time, charge))
    arrays = np.broadcast_arrays(time, current, supply * current, charge, length > 1e-12)
    return [array.reshape(len(periods), -1) for array in arrays]


class _Burden:
    """The capacitor's RMS current, and its current and charge through the period, for many operating points."""

    def __init__(self, periods: list[tuple[Phase, Phase]], frequency: float) -> None:
        mean, rms = np.array([averages(*period)[2:] for period in periods]).T
        time, _, self.current, charge, self.counted = _sample(periods)
        self.rms = np.sqrt(np.maximum(rms**2 - mean**2, 0))
        self.charge = (charge - mean[:, None] * time) / frequency

    def voltage(self, elastance: float, esr: float) -> Array:
        """Peak to peak, for a capacitance of 1/`elastance`."""
        drop = self.charge * elastance + self.current * esr
        return drop.max(axis=1, where=self.counted, initial=-np.inf) - drop.min(
            axis=1, where=self.counted, initial=np.inf
        )


def pwm_waveform(drive: Drive, duty: float, *, speed: float = 0.0) -> Waveform:
    """The currents through one period, at a speed in rad/s: rectangular at large λ, triangular at small."""
    period = steady_period(drive, check.number("duty", duty, low=-1, high=1), check.number("speed", speed))
    time, current, supply, _, counted = (array[0] for array in _sample([period]))
    about = f"{describe(drive)}; duty {duty:g} at {speed:g} rad/s"
    return Waveform(time[counted] / drive.bridge.pwm_frequency, current[counted], supply[counted], about)


def link_ripple(system: Drive | Robot, run: Run, *, link: str = "main") -> LinkRipple:
    """The ripple on the link's capacitor at each point of a run of `system`. For a `Robot`, name the `link`."""
    check.instance("system", system, Drive, Robot)
    check.instance("run", run, Run)
    feeds = [(name, parameter(system, path), system._feed(name)) for name, path in system._paths("drive").items()]
    links = {feed[1] or link: feed[1] for *_, feed in feeds}  # a lone drive's has no name
    check.choice("link", link, links)
    source = parameter(system, system._paths("link")[links[link]])
    feeds = [(name, drive, supply) for name, drive, (_, own, supply) in feeds if own == links[link]]
    if source is None or not source.capacitance:
        raise ValueError(f"the link needs a capacitance > 0, got {source}")
    rms, voltage = np.zeros((2, len(run.time)))
    for name, drive, supply in feeds:
        duty, coast, emf, resistance = (run[named(name, signal)] for signal in ("duty", "coast", "emf", "resistance"))
        points, pwm = np.column_stack([duty, coast, run[supply], emf, resistance]), drive.bridge._pwm
        for at in range(0, len(points), _CHUNK):
            part = slice(at, at + _CHUNK)
            periods = [
                phases(pwm, d, c > 0.5, v, e, r, drive.motor.inductance) for d, c, v, e, r in points[part].tolist()
            ]
            burden = _Burden(periods, drive.bridge.pwm_frequency)
            rms[part] += burden.rms
            voltage[part] += burden.voltage(1 / source.capacitance, source.esr)
    return LinkRipple(run.time, rms, source.esr * rms**2, voltage)


def size_capacitor(
    drive: Drive, voltage_ripple: float, *, esr: float | None = None, speed: float = 0.0
) -> CapacitorSize:
    """The least capacitance that keeps the ripple within `voltage_ripple` (V, peak to peak) at every duty.

    `esr` is by default the link's. `speed` is in rad/s: 0 is a stall, and plugging, at a negative speed, is worse.
    """
    allowed, duty = check.number("voltage_ripple", voltage_ripple, above=0), np.linspace(0, 1, 1001)
    speed = check.number("speed", speed)
    burden = _Burden([steady_period(drive, one, speed) for one in duty.tolist()], drive.bridge.pwm_frequency)
    ohms = check.number("esr", drive.link.esr if esr is None and drive.link else esr, low=0)
    if (floor := burden.voltage(0.0, ohms).max()) >= allowed:
        raise ValueError(
            f"esr={ohms:g} ohm alone makes {floor:.3g} V of ripple; for voltage_ripple={allowed:g} V "
            f"it must be under {ohms * allowed / floor:.3g} Ω"
        )
    most = 3 * allowed / max(burden.voltage(1.0, 0.0).max(), 1e-30)
    elastance: Any = most
    if burden.voltage(most, ohms).max() > allowed:  # else there is no ripple to speak of
        elastance = brentq(lambda x: burden.voltage(x, ohms).max() - allowed, 0, most)
    rating, worst = float(burden.rms.max()), float(duty[burden.rms.argmax()])
    about = f"{describe(drive)}; at {speed:g} rad/s; ESR {ohms:g} ohm"
    return CapacitorSize(
        1 / elastance, rating, worst, ohms * rating**2, duty, burden.rms, burden.voltage(elastance, ohms), about
    )
