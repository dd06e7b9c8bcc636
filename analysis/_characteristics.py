"""Static characteristics of a drive, with its fuse cold and its link at the no-load voltage."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq

from ..blocks import _checks as check
from ..blocks._checks import Array
from ..blocks._pwm import averages, phases
from ..systems import Drive


@dataclass(frozen=True, eq=False)
class DutyCurves:
    """Curves against duty, with a row for each λ."""

    duty: Array
    lambdas: Array  #: the PWM period over L/R
    stall_current: Array  #: mean, A
    stall_rms: Array  #: A
    free_speed: Array  #: rad/s


def cold_circuit(drive: Drive) -> tuple[float, float, float]:
    """The link's voltage, and the resistance and inductance that the bridge drives."""
    check.instance("drive", drive, Drive)
    if drive.link is None:
        raise ValueError("the drive needs a link, such as link=DCLink(voltage=7.2)")
    motor = drive.motor
    return (
        drive.link.voltage,
        motor.resistance + drive.fuse.resistance * (not motor.includes_fuse),
        motor.inductance,
    )


def free_speed(drive: Drive, duty: ArrayLike) -> Any:
    """The speed, in rad/s, at which the motor's own friction takes all its torque; 0 if it does not start."""
    voltage, resistance, inductance = cold_circuit(drive)
    motor, pwm = drive.motor, drive.bridge._pwm

    def speed(duty: float) -> float:
        def surplus(speed: float) -> float:
            current = averages(*phases(pwm, abs(duty), False, voltage, motor.ke * speed, resistance, inductance))[0]
            return motor.kt * current - motor.dry_friction - motor.viscous_friction * speed

        if surplus(0.0) <= 0:
            return 0.0
        root: Any = brentq(surplus, 0.0, 1.001 * voltage / motor.ke)
        return np.copysign(root, duty) / motor.gear_ratio

    return check.plain(np.vectorize(speed, otypes=[float])(check.numbers("duty", duty, low=-1, high=1)))


def duty_curves(drive: Drive, lambdas: ArrayLike = (0.25, 2.0, 20.0)) -> DutyCurves:
    """Stall current and free speed against duty, with the PWM frequency set to give each λ."""
    voltage, resistance, inductance = cold_circuit(drive)
    lambdas, duty = check.numbers("lambdas", lambdas, above=0).ravel(), np.linspace(0, 1, 201)
    bridges = [replace(drive.bridge, pwm_frequency=resistance / (inductance * one)) for one in lambdas]
    stalls = [bridge.currents(duty, voltage, 0.0, resistance, inductance) for bridge in bridges]
    speeds = [free_speed(replace(drive, bridge=bridge), duty) for bridge in bridges]
    return DutyCurves(
        duty, lambdas, np.array([s.mean for s in stalls]), np.array([s.rms for s in stalls]), np.array(speeds)
    )
