"""The static characteristics of a drive: its stall current and its free speed against the duty.

Each point is a steady state of the bridge map, with the fuse cold and the winding at 25 °C. No firmware acts.
"""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq

from ...blocks import DCLink
from ...blocks._framework import checks as check
from ...blocks._framework.checks import Array
from ...blocks._physics.pwm import averages
from ...systems import Drive
from ...systems._describe import describe
from .waveforms import Period


@dataclass(frozen=True, eq=False)
class DutyCurves:
    """A drive's static curves against the duty. Each has a row for each λ and a column for each duty.

    Attributes
    ----------
    duty : ndarray
        The duties, from 0 to 1.
    lambdas : ndarray
        The values of λ, which is the PWM period over the time constant L/R.
    stall_current, stall_rms : ndarray
        The mean and the RMS current with the shaft locked, in A.
    free_speed : ndarray
        The speed with no load, in rad/s.
    description : str
        The drive's parts and supply, for a caption.
    """

    duty: Array
    lambdas: Array
    stall_current: Array = field(metadata={"unit": "A"})
    stall_rms: Array = field(metadata={"unit": "A"})
    free_speed: Array = field(metadata={"unit": "rad/s"})
    description: str = field(default="", repr=False)


def checked_link(drive: Drive) -> DCLink:
    """Check an argument ``drive``, which must have a link, and return that link."""
    check.instance("drive", drive, Drive)
    if drive.link is None:
        raise ValueError("the drive needs a link, such as link=DCLink(voltage=7.2)")
    return drive.link


def steady_period(drive: Drive, link: DCLink, duty: float, speed: float) -> Period:
    """The PWM period at a steady duty and speed in rad/s, on a link that sags under the mean supply current."""
    motor, bridge = drive.motor, drive.bridge._on(link)
    emf = motor._geared_ke * speed
    resistance = motor._cold_resistance(drive._fuse_resistance)

    def period_at(voltage: float) -> Period:
        return bridge._phases(duty, False, voltage, emf, resistance, motor.inductance)

    def surplus(voltage: float) -> float:
        """What the source leaves after its own drop, less the link voltage that was assumed."""
        return link.voltage - link.resistance * averages(*period_at(voltage)).supply_mean - voltage

    if not link.resistance:
        return period_at(link.voltage)
    if surplus(0.0) <= 0:  # plugging has pulled the link down to 0 V, where the bridge's body diodes hold it
        return period_at(0.0)
    above_any_root = 2 * (link.voltage + abs(emf)) + 1
    voltage: Any = brentq(surplus, 0.0, above_any_root)
    return period_at(voltage)


def free_speed(drive: Drive, duty: ArrayLike) -> Any:
    """The speed at which the motor's own friction takes all of its torque.

    Parameters
    ----------
    drive : Drive
        The drive, which needs a link. Its fuse is cold, and its limiter does not act.
    duty : float or array_like
        The duty, from −1 to 1.

    Returns
    -------
    float or ndarray
        The output shaft's speed in rad/s, in the shape of `duty`. It is 0 where the motor does not start.

    Examples
    --------
    >>> from ptcdrive.blocks import DCLink, parts
    >>> drive = Drive(parts.motor("vex-393"), parts.bridge("vex-cortex"), parts.fuse("HR30-090"), DCLink(7.2))
    >>> round(free_speed(drive, 1.0), 1)
    11.4
    """
    duties = check.numbers("duty", duty, low=-1, high=1)
    link, motor = checked_link(drive), drive.motor
    above_any_root = 1.001 * link.voltage / motor._geared_ke  # the back-EMF is then above the source's voltage

    def net_torque(speed: float, duty: float) -> float:
        """In N·m, at the motor's own shaft."""
        current = averages(*steady_period(drive, link, duty, speed)).mean
        return motor.kt * current - motor.dry_friction - motor.viscous_friction * motor.gear_ratio * speed

    def speed_at(duty: float) -> float:
        if net_torque(0.0, abs(duty)) <= 0:
            return 0.0
        speed: Any = brentq(net_torque, 0.0, above_any_root, args=(abs(duty),))
        return np.copysign(speed, duty)

    return check.plain(np.vectorize(speed_at, otypes=[float])(duties))


def duty_curves(drive: Drive, lambdas: ArrayLike = (0.25, 2.0, 20.0)) -> DutyCurves:
    """The stall current and the free speed against the duty, at several PWM frequencies.

    Parameters
    ----------
    drive : Drive
        The drive, which needs a link. Its fuse is cold, and its limiter does not act.
    lambdas : array_like, optional
        Values of λ, the PWM period over L/R. The bridge's frequency is set to give each in turn.

    Returns
    -------
    DutyCurves
    """
    link = checked_link(drive)
    lambdas = check.numbers("lambdas", lambdas, above=0).ravel()
    duties = np.linspace(0, 1, 201)
    electrical_rate = drive.motor._cold_resistance(drive._fuse_resistance) / drive.motor.inductance  # R/L, 1/s
    stall_current, stall_rms, speeds = np.empty((3, len(lambdas), len(duties)))
    for row, value in enumerate(lambdas):
        variant = replace(drive, bridge=replace(drive.bridge, pwm_frequency=electrical_rate / value))
        stalls = [averages(*steady_period(variant, link, duty, 0.0)) for duty in duties.tolist()]
        stall_current[row] = [stall.mean for stall in stalls]
        stall_rms[row] = [stall.rms for stall in stalls]
        speeds[row] = free_speed(variant, duties)
    description = describe(drive, varied=["bridge.pwm_frequency"])
    return DutyCurves(duties, lambdas, stall_current, stall_rms, speeds, description)
