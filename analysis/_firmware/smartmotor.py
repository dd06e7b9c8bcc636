"""A drive's tuning as the constants of SmartMotorLib, James Pearman's firmware library for VEX motors.

The library models a fuse as one lag of constant resistance, which it steps in milliseconds::

    dT/dt = c2·(c1·I² − (T − T_ambient))        c1 = (T_trip − T_ambient)/I_hold²        c2 = 1/(1000·τ)

From cold, that lag trips at t = −τ·ln(1 − (I_hold/I)²). Solving this for τ at each point of the fuse's own trip curve,
and taking the smallest, gives the slowest lag that trips no later than the fuse at any of those points.
"""

import warnings
from dataclasses import dataclass

import numpy as np

from ...blocks import Monitor, PTCFuse, roles
from ...blocks._framework import checks as check
from ...systems import Drive

_OVERLOADS = np.geomspace(1.001, 100, 200)  # the points of the trip curve, in hold currents; a chosen grid

_ALWAYS_TRUE = (
    "SmartMotorLib does not limit while the shaft turns against the command, however slowly, so a motor that its load "
    "pushes back can trip the fuse under any tuning. While it turns forwards, it draws more than the safe current"
)


@dataclass(frozen=True)
class SmartMotorConstants:
    """The figures to put into SmartMotorLib. For a VEX 269, use the names that end in 269 in place of 393.

    Attributes
    ----------
    c1 : float
        ``SMLIB_C1_393``, the steady temperature rise in K/A².
    c2 : float
        ``SMLIB_C2_393``, the inverse of the time constant in ms.
    engage : float or None
        ``SMLIB_TEMP_TRIP`` in °C, which all motors and banks share. It is None unless the limiter switches on
        temperature, as a `TemperatureLimiter` does.
    hysteresis : float or None
        ``SMLIB_TEMP_HYST`` in K, or None likewise.
    safe_current : float
        ``SMLIB_I_SAFE393`` in A.
    ambient : float
        ``SMLIB_TEMP_AMBIENT`` in °C. The library's own value is 22.2.
    differences : tuple of str
        What the drive assumes and SmartMotorLib lacks.
    """

    c1: float
    c2: float
    engage: float | None
    hysteresis: float | None
    safe_current: float
    ambient: float
    differences: tuple[str, ...]


def smartmotor_constants(drive: Drive) -> SmartMotorConstants:
    """A drive's tuning as SmartMotorLib's constants.

    A fuse of several lags, or of rising resistance, becomes the one lag that never trips later from cold. The
    library's limiter is off until you call ``SmartMotorPtcMonitorEnable()``.

    Parameters
    ----------
    drive : Drive
        A drive with a limiter. After `tune`, give ``tuning.system``.

    Returns
    -------
    SmartMotorConstants

    Raises
    ------
    ValueError
        If the drive has no limiter, or its limiter has no safe current.

    Warns
    -----
    UserWarning
        Always, since the library does not limit a motor that turns against its command. The warning also lists what
        the drive assumes and the library lacks.
    """
    check.instance("drive", drive, Drive)
    if drive.limiter is None:
        raise ValueError("the drive has no limiter to export; after tune, give tuning.system")
    limiter = drive.limiter._node()
    role = limiter.role(roles.Limiter)
    if role is None or role.current not in limiter.constants:
        raise ValueError(f"a {type(drive.limiter).__name__} has no safe current to give SmartMotorLib")
    engage = hysteresis = None
    if _switches_on_temperature(role):
        engage, release = (getattr(drive.limiter, name) for name in role.thresholds)
        hysteresis = engage - release

    monitor = drive._informed_monitor()
    _, _, fuse = monitor._parts
    hold_current = fuse.hold_current_at(monitor.ambient)
    trip_times = fuse.time_to_trip(hold_current * _OVERLOADS, ambient=monitor.ambient)
    time_constant = float(np.min(trip_times / -np.log1p(-(_OVERLOADS**-2))))

    differences = _differences(monitor, fuse, hold_current, time_constant, on_temperature=engage is not None)
    unlike = f"the tuning will not hold in SmartMotorLib: {'; '.join(differences)}. Also, " if differences else ""
    warnings.warn(unlike + _ALWAYS_TRUE, stacklevel=2)
    return SmartMotorConstants(
        c1=(fuse.trip_temperature - monitor.ambient) / hold_current**2,
        c2=1 / (1000 * time_constant),
        engage=engage,
        hysteresis=hysteresis,
        safe_current=limiter.constants[role.current],
        ambient=monitor.ambient,
        differences=tuple(differences),
    )


def _switches_on_temperature(role: roles.Limiter) -> bool:
    """Whether a limiter promises a step in the allowed current at one estimated temperature, as the library's does."""
    if role.watches != "estimated_temperature" or role.allows is None:
        return False
    (start, _), (end, _) = role.allows
    return start == end


def _differences(
    monitor: Monitor, fuse: PTCFuse, hold_current: float, time_constant: float, on_temperature: bool
) -> list[str]:
    """What the drive assumes and the library lacks, each with the remedy if there is one."""
    _, bridge, _ = monitor._parts
    found = []
    if monitor.measure != "mean":
        found.append('it heats on the mean current, which is less than the RMS: tune with Monitor(measure="mean")')
    if bridge.model != "single-lambda":
        found.append("it estimates by the single-lambda map: give the monitor a bridge with that model")
    if bridge.mode != "asynchronous":
        found.append("it knows only the asynchronous bridge")
    if fuse.temperature_coefficient:
        found.append("it takes the fuse's resistance as constant: give the monitor such a fuse")
    if len(fuse.lags) > 1:
        found.append(
            f"it has one lag, so it gets the slowest that is never late, {time_constant:.4g} s with a hold current of "
            f"{hold_current:.4g} A: give the monitor such a fuse"
        )
    if monitor.sensor:
        found.append("it has no current sensor")
    if monitor.measures_ambient:
        found.append("it has no ambient sensor")
    if monitor.upper_bound:
        found.append("it does not bound the heating between its samples")
    if not on_temperature:
        found.append("it protects the fuse by temperature: tune a TemperatureLimiter")
    if monitor.sample_time is None:
        found.append("it samples: give the monitor a sample_time")
    return found
