"""Static characteristics of a drive, with its fuse cold."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq

from ...blocks._framework import checks as check
from ...blocks._framework.checks import Array
from ...blocks._physics.pwm import Phase, averages
from ...systems import Drive
from ...systems._describe import describe


@dataclass(frozen=True, eq=False)
class DutyCurves:
    """Curves against duty, with a row for each λ."""

    duty: Array
    lambdas: Array  #: the PWM period over L/R
    stall_current: Array  #: mean, A
    stall_rms: Array  #: A
    free_speed: Array  #: rad/s
    description: str = field(default="", repr=False)  #: its parts and supply, for a caption


def steady_period(drive: Drive, duty: float, speed: float) -> tuple[Phase, Phase]:
    """The PWM period at a steady duty and speed, with the link sagged by the mean supply current."""
    check.instance("drive", drive, Drive)
    if (link := drive.link) is None:
        raise ValueError("the drive needs a link, such as link=DCLink(voltage=7.2)")
    motor, bridge = drive.motor, drive.bridge._on(link)
    emf = motor.gear_ratio * motor.ke * speed

    def at(voltage: float) -> tuple[Phase, Phase]:
        return bridge._phases(duty, False, voltage, emf, _cold_resistance(drive), motor.inductance)

    def surplus(voltage: float) -> float:
        return link.voltage - link.resistance * averages(*at(voltage))[2] - voltage

    if not link.resistance or surplus(0.0) <= 0:
        return at(max(surplus(0.0), 0.0))
    voltage: Any = brentq(surplus, 0.0, 2 * (link.voltage + abs(emf)) + 1)
    return at(voltage)


def _cold_resistance(drive: Drive) -> float:
    return drive.motor.resistance + drive.fuse.resistance * (not drive.motor.includes_fuse)


def free_speed(drive: Drive, duty: ArrayLike) -> Any:
    """The speed, in rad/s, at which the motor's own friction takes all its torque; 0 if it does not start."""

    def speed(duty: float) -> float:
        def surplus(speed: float) -> float:
            current = averages(*steady_period(drive, abs(duty), speed))[0]
            motor = drive.motor
            return motor.kt * current - motor.dry_friction - motor.viscous_friction * motor.gear_ratio * speed

        if surplus(0.0) <= 0 or drive.link is None:
            return 0.0
        root: Any = brentq(surplus, 0.0, 1.001 * drive.link.voltage / (drive.motor.gear_ratio * drive.motor.ke))
        return np.copysign(root, duty)

    return check.plain(np.vectorize(speed, otypes=[float])(check.numbers("duty", duty, low=-1, high=1)))


def duty_curves(drive: Drive, lambdas: ArrayLike = (0.25, 2.0, 20.0)) -> DutyCurves:
    """Stall current and free speed against duty, with the PWM frequency set to give each λ."""
    check.instance("drive", drive, Drive)
    lambdas, duty = check.numbers("lambdas", lambdas, above=0).ravel(), np.linspace(0, 1, 201)
    rate = _cold_resistance(drive) / drive.motor.inductance
    drives = [replace(drive, bridge=replace(drive.bridge, pwm_frequency=rate / one)) for one in lambdas]
    stalls = np.array([[averages(*steady_period(one, d, 0.0)) for d in duty.tolist()] for one in drives])
    speeds, about = (
        np.array([free_speed(one, duty) for one in drives]),
        describe(drive, varied=["bridge.pwm_frequency"]),
    )
    return DutyCurves(duty, lambdas, stalls[..., 0], stalls[..., 1], speeds, about)
