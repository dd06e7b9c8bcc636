"""The current within a PWM period of a drive, at any λ, and what it asks of the link's capacitor.

A simulation is averaged over the PWM period. The functions here put the ripple back, by solving one period in the
steady state at each point (see `waveforms.py`). A capacitor is sized by a root search on its capacitance, on the
assumption that a larger one never gives more ripple or a higher peak.
"""

import copy
import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache, partial
from typing import Any

import numpy as np
from scipy.optimize import brentq

from ...blocks import DCLink, roles
from ...blocks._framework import checks as check
from ...blocks._framework.checks import Array
from ...systems import Drive, Robot, Run, Scenario, simulate
from ...systems._describe import describe
from ...systems._wiring import named
from .characteristics import checked_link, steady_period
from .waveforms import CapacitorStress, capacitor_stress, sample_periods

_MIN_CAPACITANCE, _MAX_CAPACITANCE = 1e-9, 1e4  # F. They stand for none, and for more than any real part has.
_FIRST_GUESS = 1e-3  # F; only a matter of speed
_POINTS_AT_ONCE = 4096  # of a run, whose waveforms are in memory together; only a matter of memory
_DUTIES = np.linspace(0, 1, 1001)  # at which a limit on the ripple is checked


@dataclass(frozen=True, eq=False)
class Waveform:
    """One PWM period in the steady state.

    Attributes
    ----------
    time : ndarray
        The time in s. A jump repeats its time.
    current : ndarray
        The motor's current, in A.
    supply : ndarray
        The current that the bridge draws from the link, in A.
    description : str
        The drive's parts and supply, for a caption.
    """

    time: Array = field(metadata={"unit": "s"})
    current: Array = field(metadata={"unit": "A"})
    supply: Array = field(metadata={"unit": "A"})
    description: str = field(default="", repr=False)


@dataclass(frozen=True, eq=False)
class LinkRipple:
    """The ripple on a link's capacitor along a run. For several bridges it is an upper bound, with pulses in phase.

    Attributes
    ----------
    time : ndarray
        The run's times, in s.
    rms : ndarray
        The capacitor's RMS ripple current, in A.
    esr_loss : ndarray
        The power that this current puts into the ESR, in W.
    voltage : ndarray
        The ripple of the link's voltage, peak to peak, in V.
    peak : ndarray
        The link's voltage at the top of that ripple, in V.
    """

    time: Array = field(metadata={"unit": "s"})
    rms: Array = field(metadata={"unit": "A"})
    esr_loss: Array = field(metadata={"unit": "W"})
    voltage: Array = field(metadata={"unit": "V"})
    peak: Any = field(default=None, metadata={"unit": "V"})  # None only in a result that was stored without it


@dataclass(frozen=True, eq=False)
class CapacitorSize:
    """What a link's capacitor must be, over all duties.

    Attributes
    ----------
    capacitance : float
        The least capacitance that meets the limits, in F. It is 0 if none is needed.
    ripple_rating : float
        The largest RMS ripple current, in A.
    worst_duty : float
        The duty at which the ripple current is largest.
    esr_loss : float
        The power in the ESR at that duty, in W.
    duty : ndarray
        The duties, from 0 to 1.
    rms : ndarray
        The ripple current at each duty, in A.
    voltage : ndarray
        The ripple of the link's voltage at each duty with this capacitor, peak to peak, in V.
    description : str
        The drive's parts and supply, for a caption.
    peak_voltage : float or None
        The link's highest voltage with this capacitor in the scenario, in V, if a scenario was given.
    """

    capacitance: float = field(metadata={"unit": "F"})
    ripple_rating: float = field(metadata={"unit": "A"})
    worst_duty: float
    esr_loss: float = field(metadata={"unit": "W"})
    duty: Array = field(repr=False)
    rms: Array = field(repr=False, metadata={"unit": "A"})
    voltage: Array = field(repr=False, metadata={"unit": "V"})
    description: str = field(default="", repr=False)
    peak_voltage: float | None = field(default=None, metadata={"unit": "V"})


def pwm_waveform(drive: Drive, duty: float, *, speed: float = 0.0) -> Waveform:
    """The currents through one PWM period. They are rectangular at large λ, and triangular at small λ.

    Parameters
    ----------
    drive : Drive
        The drive, which needs a link. Its fuse is cold, and its limiter does not act.
    duty : float
        The duty, from −1 to 1.
    speed : float, optional
        The output shaft's speed, in rad/s.

    Returns
    -------
    Waveform
    """
    duty, speed = check.number("duty", duty, low=-1, high=1), check.number("speed", speed)
    samples = sample_periods([steady_period(drive, checked_link(drive), duty, speed)], filter_rate=np.zeros(1))
    valid, description = samples.valid, f"{describe(drive)}; duty {duty:g} at {speed:g} rad/s"
    time = samples.time[valid] / drive.bridge.pwm_frequency
    return Waveform(time, samples.current[valid], samples.supply[valid], description)


def link_ripple(system: Drive | Robot, run: Run, *, link: str = "main") -> LinkRipple:
    """The ripple on a link's capacitor at each point of a run.

    The source takes its share of the ripple. It takes none while its diode blocks, or if it has no resistance by which
    to judge that share.

    Parameters
    ----------
    system : Drive or Robot
        The system that was simulated.
    run : Run
        Its run.
    link : str, optional
        For a robot, the name of the link.

    Returns
    -------
    LinkRipple

    Raises
    ------
    ValueError
        If there is no such link, or it has no capacitance.
    """
    check.instance("system", system, Drive, Robot)
    check.instance("run", run, Run)
    topology = system._topology()
    in_use = {name or link: entry for name, entry in topology.links.items() if entry.drives}  # a lone drive's is ""
    check.choice("link", link, in_use)
    entry = in_use[link]
    source = entry.part
    if source is None or not source.capacitance:
        raise ValueError(f"the link needs a capacitance > 0, got {source}")
    blocks = {node.name: node for node in system._netlist().nodes if node.role(roles.Bridge)}
    mean_voltage = run[named(entry.name, "link_voltage")]
    blocked = source.diode & (mean_voltage > source.voltage)

    totals = np.zeros((len(CapacitorStress._fields), len(run.time)))  # summed over the bridges
    for name in entry.drives:
        drive = topology.drives[name]
        bridge = blocks[named(name, "bridge")].element  # which the diagram has told of its link
        duty, emf, resistance = (run[named(name, signal)] for signal in ("duty", "emf", "resistance"))
        coast = run[named(name, "coast")] if drive.part._has_monitor else np.zeros(len(duty))
        points = np.column_stack([duty, coast, run[drive.supply_signal], emf, resistance])
        for first in range(0, len(points), _POINTS_AT_ONCE):
            part = slice(first, first + _POINTS_AT_ONCE)
            periods = [
                bridge._phases(duty, coast > 0.5, voltage, emf, resistance, drive.part.motor.inductance)
                for duty, coast, voltage, emf, resistance in points[part].tolist()
            ]
            totals[:, part] += capacitor_stress(periods, bridge.pwm_frequency, source, blocked[part])
    total = CapacitorStress(*totals)
    return LinkRipple(run.time, total.rms, source.esr * total.rms**2, total.peak_to_peak, mean_voltage + total.crest)


def size_capacitor(
    drive: Drive,
    voltage_ripple: float | None = None,
    *,
    esr: float | None = None,
    speed: float = 0.0,
    peak_voltage: float | None = None,
    scenario: Scenario | None = None,
) -> CapacitorSize:
    """The least capacitance that meets a limit on the ripple, on the peak voltage, or on both.

    Parameters
    ----------
    drive : Drive
        The drive. The capacitance that its link has is ignored.
    voltage_ripple : float, optional
        The ripple that is allowed at any duty, peak to peak, in V.
    esr : float, optional
        The capacitor's series resistance in Ω. By default it is the link's.
    speed : float, optional
        The speed at which to find the ripple, in rad/s. 0 is a stall. Plugging, at a negative speed, is worse.
    peak_voltage : float, optional
        The voltage in V that the link, with its ripple, must not pass in `scenario`.
    scenario : Scenario, optional
        A run that raises the link's voltage, as braking does behind a diode.

    Returns
    -------
    CapacitorSize

    Raises
    ------
    ValueError
        If no capacitance meets a limit, as when the ESR alone makes too much ripple.

    Examples
    --------
    >>> from ptcdrive.blocks import DCLink, parts
    >>> drive = Drive(parts.motor("vex-393"), parts.bridge("vex-cortex"), parts.fuse("HR30-090"), DCLink(7.2))
    >>> print(f"{size_capacitor(drive, voltage_ripple=0.5).capacitance:.2g} F")
    0.0011 F
    """
    speed, link = check.number("speed", speed), checked_link(drive)
    esr = check.number("esr", link.esr if esr is None else esr, low=0)
    if (peak_voltage is None) != (scenario is None) or (voltage_ripple is None and scenario is None):
        raise ValueError("size_capacitor needs a voltage_ripple, or a peak_voltage together with a scenario")
    candidates = _Candidates(drive, link, esr, speed)

    capacitance, stress, peak = _MIN_CAPACITANCE, None, None
    if voltage_ripple is not None:
        capacitance, stress = _size_for_ripple(candidates, check.number("voltage_ripple", voltage_ripple, above=0))
    if scenario is not None:
        check.instance("scenario", scenario, Scenario)
        allowed = check.number("peak_voltage", peak_voltage, above=link.voltage)
        capacitance, peak = _size_for_peak(candidates, scenario, allowed, at_least=capacitance)
    if stress is None or scenario is not None:
        stress = candidates.stress(capacitance, _DUTIES)

    rating = float(stress.rms.max())
    return CapacitorSize(
        capacitance=capacitance if capacitance > _MIN_CAPACITANCE else 0.0,
        ripple_rating=rating,
        worst_duty=float(_DUTIES[stress.rms.argmax()]),
        esr_loss=esr * rating**2,
        duty=_DUTIES.copy(),
        rms=stress.rms,
        voltage=stress.peak_to_peak,
        description=f"{describe(drive)}; at {speed:g} rad/s; ESR {esr:g} ohm",
        peak_voltage=peak,
    )


@dataclass(frozen=True)
class _Candidates:
    """Evaluates one drive with capacitors of one ESR and any capacitance, in F."""

    drive: Drive
    link: DCLink
    esr: float  # Ω
    speed: float  # rad/s, at which the ripple is found

    def drive_with(self, capacitance: float) -> Drive:
        drive = copy.copy(self.drive)  # `replace` would warn of each capacitance that rings
        object.__setattr__(drive, "link", replace(self.link, capacitance=capacitance, esr=self.esr))
        return drive

    def stress(self, capacitance: float, duties: Array) -> CapacitorStress:
        link = replace(self.link, capacitance=capacitance, esr=self.esr)
        periods = [steady_period(self.drive, link, duty, self.speed) for duty in duties.tolist()]
        return capacitor_stress(periods, self.drive.bridge.pwm_frequency, link, blocked=np.zeros(len(duties), bool))

    def ripple(self, capacitance: float, duties: Array) -> float:
        """The largest peak-to-peak ripple at these duties, in V."""
        return float(self.stress(capacitance, duties).peak_to_peak.max())

    def peak(self, capacitance: float, scenario: Scenario) -> float:
        """The link's highest voltage in a scenario, with its ripple, in V."""
        drive = self.drive_with(capacitance)
        run = simulate(drive, scenario)
        return max(float(link_ripple(drive, run).peak.max()), run.summary.maximum["link_voltage"])


def _size_for_ripple(candidates: _Candidates, allowed: float) -> tuple[float, CapacitorStress]:
    """The least capacitance whose ripple is within `allowed` V at every duty, and the stress on it.

    This is an exchange method: size for a few duties, check all of them, and add the worst to the few until it passes.
    """
    _check_esr(candidates, allowed)
    duties = _DUTIES[5::30]  # only a matter of speed
    while True:
        ripple = partial(candidates.ripple, duties=duties)
        capacitance = _least_capacitance(ripple, allowed, "voltage_ripple", _MIN_CAPACITANCE, precision=1e-7)
        stress = candidates.stress(capacitance, _DUTIES)
        if not stress.peak_to_peak.max() > allowed * (1 + 1e-9):
            return capacitance, stress
        duties = np.append(duties, _DUTIES[stress.peak_to_peak.argmax()])


def _check_esr(candidates: _Candidates, allowed: float) -> None:
    """Raise if the ESR alone makes more ripple than is `allowed`, and say how small it must be."""
    esr, resistance = candidates.esr, candidates.link.resistance
    if not esr:
        return
    ripple = candidates.ripple(_MAX_CAPACITANCE, np.append(_DUTIES[1:-1:9], _DUTIES[-2]))
    if ripple >= allowed:
        # That ripple is in proportion to the ESR in parallel with the source's resistance.
        source_conductance = 1 / resistance if resistance else 0.0
        conductance_needed = (1 / esr + source_conductance) * ripple / allowed
        raise ValueError(
            f"esr={esr:g} ohm alone makes {ripple:.3g} V of ripple; for voltage_ripple={allowed:g} V "
            f"it must be under {1 / (conductance_needed - source_conductance):.3g} ohm"
        )


def _size_for_peak(candidates: _Candidates, scenario: Scenario, allowed: float, at_least: float) -> tuple[float, float]:
    """The least capacitance that keeps the link within `allowed` V in a scenario, and the peak voltage with it."""
    if scenario.link_voltage is not None:
        raise ValueError("the scenario gives link_voltage, so no capacitor changes its peak")
    peak = cache(partial(candidates.peak, scenario=scenario))
    capacitance = _least_capacitance(peak, allowed, "peak_voltage", at_least, precision=1e-3)
    if candidates.link.diode:
        # The averaged model has no energy in the winding. Warn if it could add over 5 %, which is a chosen threshold.
        highest = simulate(candidates.drive_with(capacitance), scenario).summary.maximum
        energy = candidates.drive.motor.inductance * highest["current_rms"] ** 2 / 2
        with_energy = math.sqrt(highest["link_voltage"] ** 2 + 2 * energy / capacitance)
        if with_energy > 1.05 * allowed:
            warnings.warn(
                f"the peak leaves out the {energy:.2g} J in the winding's inductance, which could take "
                f"{capacitance:.3g} F to {with_energy:.3g} V if the bridge opens or rings; "
                "choose a capacitor with room for it",
                stacklevel=3,
            )
    return capacitance, peak(capacitance)


def _least_capacitance(
    voltage: Callable[[float], float], allowed: float, name: str, at_least: float, precision: float
) -> float:
    """The least capacitance at which `voltage`, which falls as it grows, is within `allowed`.

    It is found to the relative `precision`, and always meets the limit. `name` is the limit's, for an error.
    """
    # Bracket it by decades.
    low = high = max(_FIRST_GUESS, at_least)
    while voltage(high) > allowed:
        if high >= _MAX_CAPACITANCE:
            raise ValueError(
                f"no capacitor meets {name}={allowed:g} V: even {high:.3g} F leaves {voltage(high):.3g} V; "
                "lower the esr, or brake more gently"
            )
        low, high = high, 10 * high
    while voltage(low) <= allowed:
        if low <= at_least:
            return at_least
        low, high = max(low / 10, at_least), low

    # Ripple is nearly in proportion to 1/C, so in logarithms Brent's method needs few steps.
    def excess(log_capacitance: float) -> float:
        return math.log(voltage(math.exp(log_capacitance)) / allowed)

    root: Any = brentq(excess, math.log(low), math.log(high), xtol=precision)
    capacitance, step = math.exp(root), precision
    while voltage(capacitance) > allowed:  # the root may lie on the failing side
        capacitance, step = min(capacitance * (1 + step), high), 2 * step
    return capacitance
