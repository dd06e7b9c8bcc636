"""The worst case under `Monitor(upper_bound=True)`, which needs no tables.

That monitor keeps the true heating q under its estimate y, apart from the heat that it carries between samples::

    q ≤ y + dU/dt        0 ≤ U ≤ T·max_carried        dU/dt ≤ max_carried

T is the sample period. So the envelope is the identity, and the uncharged heat U adds a constant to the bound.
This module gives the two constants of that argument, and checks its assumptions. See docs/theory/upper_bound.md,
equations (5) and (6).
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...blocks import Monitor
from ...blocks._physics.intersample_bound import CREDIT
from ...blocks._physics.pwm import ANTIPHASE, EXACT, diodes_carry_off_phase
from .envelope import Envelope
from .uncertain_plant import Plant

_ROUNDING = 1e-12  # relative; a factor of a tolerance can reproduce a monitor's value only this closely


class CarriedHeat(NamedTuple):
    """What the monitor's accounting guarantees."""

    max_estimated: float  # A², the largest y
    max_carried: float  # A², C̄ + C₀: the heating of one sample that the monitor may have yet to count

    @property
    def envelope(self) -> Envelope:
        """The lines q ≤ max_estimated and q ≤ y."""
        offsets = np.array([self.max_estimated, 0.0])
        return Envelope(np.array([0.0, 1.0]), offsets, np.zeros((2, 1)), self.max_estimated)


def carried_heat(plant: Plant, name: str, monitor: Monitor) -> CarriedHeat:
    """The guarantee of a drive's monitor, at the highest voltage of its link."""
    motor, bridge, fuse = monitor._parts
    pwm, voltage = bridge._pwm, max(link.voltage for link in plant.links(name))
    resistance = motor._cold_resistance(fuse.resistance)
    loop_resistance = resistance + pwm.series_resistance
    emf_error = motor._geared_ke * (monitor.speed_error or 0.0)

    # The most current at any speed from rest to the top speed, in the direction of the duty.
    if pwm.mode == ANTIPHASE:  # at top speed and zero duty, twice the voltage is applied for half of the time
        forward_current = math.sqrt(2.0) * voltage / loop_resistance
    elif diodes_carry_off_phase(pwm) and not pwm.brakes:  # the stall current
        forward_current = voltage / loop_resistance
    else:  # the motor is shorted at top speed
        forward_current = voltage / resistance
    # The most at any speed, which is in plugging. The error counts twice: in the reading, and in the monitor's caution.
    top_emf = voltage + 2 * emf_error
    top_current = max((voltage + top_emf) / loop_resistance, top_emf / resistance)

    # A sample's worst speed is a forward one, or is within the speed error of the reading that the monitor counted.
    max_carried = max(forward_current**2, 2 * top_current * emf_error / resistance)
    credit = CREDIT * fuse.hold_current**2
    return CarriedHeat(top_current**2 + max_carried, max_carried + credit)


def upper_bound_doubts(
    plant: Plant, name: str, monitor: Monitor, winding_temperature: float, driving_load: float
) -> Iterator[str]:
    """Where a real drive could draw more current, or accelerate faster, than its upper-bounding monitor assumes."""
    need = "an upper-bounding monitor needs"
    assumed, model = monitor._parts[0], plant.modelled_circuit(name)
    bank = plant.topology.bank_of(name)
    if driving_load:
        yield f"{need} loads that only resist"
    if any(link.resistance for link in plant.links(name)) or (bank and bank.part.fuse):
        yield f"{need} a stiff supply, with no resistance in the link and no bank's fuse"
    if plant.sensor_errors(name, "link_voltage") != ((1.0, 1.0), (0.0, 0.0)):
        yield f"{need} an exact reading of the voltage"
    if model.pwm.model != EXACT:
        yield f"{need} the exact bridge map"

    gains, (_, offset) = plant.sensor_errors(name, "speed")
    needed_error = 0.0
    for drive, real, link in zip(
        plant.drives(name), plant.circuits(name, winding_temperature), plant.links(name), strict=True
    ):
        if (real.pwm, real.inductance) != (model.pwm, model.inductance):
            yield f"{need} the real bridge and inductance"
        # More resistance always lowers the RMS current. It also lowers the torque, unless a series resistance acts on
        # a current that can reverse within the period.
        may_be_higher = diodes_carry_off_phase(real.pwm) or not real.pwm.series_resistance
        is_higher = real.resistance > model.resistance * (1 + _ROUNDING) or drive.motor.thermal_resistance is not None
        if real.resistance < model.resistance * (1 - _ROUNDING):
            yield f"{need} a motor with the least resistance that the real one can have"
        elif is_higher and not may_be_higher:
            yield f"{need} the real resistance, on this kind of bridge"

        # The monitor knows the back-EMF by the speed, so a wrong Ke acts as a factor on the speed.
        ke_ratio = real.ke / model.ke
        acceleration = ke_ratio * drive.motor._geared_kt / drive.motor._shaft.inertia
        if acceleration > assumed._geared_kt / assumed._shaft.inertia * (1 + _ROUNDING):
            yield f"{need} a motor with the least inertia, for its torque, that the real one can have"
        top_speed = link.voltage / real.ke
        needed_error = max(needed_error, offset + top_speed * max(abs(gain - ke_ratio) for gain in gains))
    if needed_error > (monitor.speed_error or 0.0) * (1 + _ROUNDING):
        yield f"{need} a speed_error of {math.ceil(1000 * needed_error) / 1000:g} rad/s, for the sensor and Ke"
