"""The current within a period of our own bridge, at any λ, and what it asks of the link's capacitor."""

import copy
import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any

import numpy as np
from scipy.optimize import brentq

from ...blocks import DCLink, HBridge, roles
from ...blocks._framework import checks as check
from ...blocks._framework.checks import Array
from ...systems import Drive, Robot, Run, Scenario, simulate
from ...systems._describe import describe
from ...systems._parameters import parameter
from ...systems._wiring import named
from .burden import Burden, burden, sample
from .characteristics import steady_period

_LEAST, _MOST = 1e-9, 1e4  # F, between which a size is sought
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
    peak: Any = None  #: the link's voltage at the top of that ripple, V


@dataclass(frozen=True, eq=False)
class CapacitorSize:
    """What a link's capacitor must be, over all duties."""

    capacitance: float  #: F; 0 if none is needed
    ripple_rating: float  #: the largest RMS ripple current, A
    worst_duty: float  #: where the ripple current is largest
    esr_loss: float  #: W, there
    duty: Array = field(repr=False)  #: 0 to 1
    rms: Array = field(repr=False)  #: ripple current at each `duty`, A
    voltage: Array = field(repr=False)  #: ripple at each `duty` with this capacitor, peak to peak, V
    description: str = field(default="", repr=False)  #: its parts and supply, for a caption
    peak_voltage: float | None = None  #: V, with this capacitor in the scenario, if there was one


def pwm_waveform(drive: Drive, duty: float, *, speed: float = 0.0) -> Waveform:
    """The currents through one period, at a speed in rad/s: rectangular at large λ, triangular at small."""
    period = steady_period(drive, check.number("duty", duty, low=-1, high=1), check.number("speed", speed))
    time, current, supply, _, counted = (array.ravel() for array in sample([period], np.zeros(1)))
    about = f"{describe(drive)}; duty {duty:g} at {speed:g} rad/s"
    return Waveform(time[counted] / drive.bridge.pwm_frequency, current[counted], supply[counted], about)


def link_ripple(system: Drive | Robot, run: Run, *, link: str = "main") -> LinkRipple:
    """The ripple on the link's capacitor at each point of a run of `system`. For a `Robot`, name the `link`.

    The source takes its share of the ripple, unless its diode blocks, or it has no resistance to judge that by.
    """
    check.instance("system", system, Drive, Robot)
    check.instance("run", run, Run)
    feeds = [(name, parameter(system, path), system._feed(name)) for name, path in system._paths("drive").items()]
    links = {feed[1] or link: feed[1] for *_, feed in feeds}  # a lone drive's has no name
    check.choice("link", link, links)
    source = parameter(system, system._paths("link")[links[link]])
    feeds = [(name, drive, supply) for name, drive, (_, own, supply) in feeds if own == links[link]]
    if source is None or not source.capacitance:
        raise ValueError(f"the link needs a capacitance > 0, got {source}")
    bridges = {
        node.owner: node.element
        for node in system._netlist().nodes
        if isinstance(node.element, HBridge) and node.role(roles.Bridge)
    }
    mean = run[named(links[link], "link_voltage")]
    blocked, totals = source.diode & (mean > source.voltage), np.zeros((3, len(run.time)))
    for name, drive, supply in feeds:
        duty, coast, emf, resistance = (run[named(name, signal)] for signal in ("duty", "coast", "emf", "resistance"))
        points, bridge = np.column_stack([duty, coast, run[supply], emf, resistance]), bridges[name]
        for at in range(0, len(points), _CHUNK):
            part = slice(at, at + _CHUNK)
            periods = [
                bridge._phases(d, c > 0.5, *rest, drive.motor.inductance) for d, c, *rest in points[part].tolist()
            ]
            totals[:, part] += burden(periods, bridge.pwm_frequency, source, blocked[part])
    rms, voltage, crest = totals
    return LinkRipple(run.time, rms, source.esr * rms**2, voltage, mean + crest)


def size_capacitor(
    drive: Drive,
    voltage_ripple: float | None = None,
    *,
    esr: float | None = None,
    speed: float = 0.0,
    peak_voltage: float | None = None,
    scenario: Scenario | None = None,
) -> CapacitorSize:
    """The least capacitance that meets a limit on the ripple, or on the peak voltage, or both.

    Parameters
    ----------
    voltage_ripple
        V, peak to peak, at every duty.
    esr
        Ω; by default the link's.
    speed
        rad/s, for the ripple. 0 is a stall, and plugging, at a negative speed, is worse.
    peak_voltage, scenario
        V that the link, with its ripple, must not pass in the scenario, as when it brakes behind a diode.
    """
    speed, duty = check.number("speed", speed), np.linspace(0, 1, 1001)
    steady_period(drive, 0.0, speed)
    assert drive.link
    link, ohms = drive.link, check.number("esr", drive.link.esr if esr is None else esr, low=0)
    if (peak_voltage is None) != (scenario is None) or (voltage_ripple is None and scenario is None):
        raise ValueError("size_capacitor needs a voltage_ripple, or a peak_voltage together with a scenario")

    def fitted(farads: float) -> Drive:
        trial = copy.copy(drive)  # not `replace`, which would warn of each size that rings
        object.__setattr__(trial, "link", replace(link, capacitance=farads, esr=ohms))
        return trial

    def ripple(farads: float, duties: Array) -> Burden:
        trial = fitted(farads)
        periods = [steady_period(trial, one, speed) for one in duties.tolist()]
        return burden(periods, drive.bridge.pwm_frequency, parameter(trial, "link"), np.zeros(len(duties), bool))

    @cache
    def peak(farads: float) -> float:
        assert scenario
        run = simulate(fitted(farads), scenario)
        return max(float(link_ripple(fitted(farads), run).peak.max()), run.summary.maximum["link_voltage"])

    farads, curve = _LEAST, None
    if voltage_ripple is not None:
        allowed, tried = check.number("voltage_ripple", voltage_ripple, above=0), duty[5::30]
        _check_esr(link, ohms, ripple(_MOST, duty[np.r_[1:1000:9, 999]]).voltage.max(), allowed)
        while curve is None or curve.voltage.max() > allowed * (1 + 1e-9):  # search on a few duties, and add the worst
            tried = np.append(tried, duty[curve.voltage.argmax()]) if curve else tried
            farads = _least(lambda c, d=tried: ripple(c, d).voltage.max(), allowed, "voltage_ripple", _LEAST, 1e-7)
            curve = ripple(farads, duty)
    if scenario is not None:
        check.instance("scenario", scenario, Scenario)
        if scenario.link_voltage is not None:
            raise ValueError("the scenario gives link_voltage, so no capacitor changes its peak")
        rating = check.number("peak_voltage", peak_voltage, above=link.voltage)
        farads, curve = _least(peak, rating, "peak_voltage", farads, 1e-3), None
        if link.diode:
            _warn_of_winding(drive, simulate(fitted(farads), scenario), farads, rating)
    rms, voltage, _ = curve or ripple(farads, duty)
    about = f"{describe(drive)}; at {speed:g} rad/s; ESR {ohms:g} ohm"
    worst = float(rms.max()), float(duty[rms.argmax()]), ohms * float(rms.max()) ** 2
    return CapacitorSize(farads * (farads > _LEAST), *worst, duty, rms, voltage, about, scenario and peak(farads))


def _warn_of_winding(drive: Drive, run: Run, farads: float, rating: float) -> None:
    energy = drive.motor.inductance * run.summary.maximum["current_rms"] ** 2 / 2
    if (most := math.sqrt(run.summary.maximum["link_voltage"] ** 2 + 2 * energy / farads)) > 1.05 * rating:
        warnings.warn(
            f"the peak leaves out the {energy:.2g} J in the winding's inductance, which could take {farads:.3g} F to "
            f"{most:.3g} V if the bridge opens or rings; choose a capacitor with room for it",
            stacklevel=3,
        )


def _check_esr(link: DCLink, esr: float, floor: float, allowed: float) -> None:
    """`floor` is the ripple with no end of capacitance."""
    if esr and floor >= allowed:
        leak = 1 / link.resistance if link.resistance else 0.0
        most = 1 / ((1 / esr + leak) * floor / allowed - leak)
        raise ValueError(
            f"esr={esr:g} ohm alone makes {floor:.3g} V of ripple; for voltage_ripple={allowed:g} V "
            f"it must be under {most:.3g} ohm"
        )


def _least(volts: Callable[[float], float], allowed: float, name: str, floor: float, precision: float) -> float:
    """The least capacitance, from `floor` up, at which `volts` is no more than `allowed`."""
    low = high = max(1e-3, floor)
    while volts(high) > allowed:
        if high >= _MOST:
            raise ValueError(
                f"no capacitor meets {name}={allowed:g} V: even {high:.3g} F leaves {volts(high):.3g} V; "
                "lower the esr, or brake more gently"
            )
        low, high = high, 10 * high
    while volts(low) <= allowed:
        if low <= floor:
            return floor
        low, high = max(low / 10, floor), low
    root: Any = brentq(lambda x: math.log(volts(math.exp(x)) / allowed), math.log(low), math.log(high), xtol=precision)
    found = math.exp(root)
    while volts(found) > allowed:
        found, precision = min(found * (1 + precision), high), 2 * precision
    return found
