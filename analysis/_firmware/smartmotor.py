"""A drive's tuning as SmartMotorLib's constants."""

import warnings
from dataclasses import dataclass

import numpy as np

from ...blocks import TemperatureLimiter, roles
from ...blocks._framework import checks as check
from ...systems import Drive

_BACKWARDS = (
    "SmartMotorLib does not limit while the shaft turns against the command, however slowly, so a motor that its load "
    "pushes back can trip the fuse under any tuning. While it turns forwards, it draws more than the safe current"
)


@dataclass(frozen=True)
class SmartMotorConstants:
    """The figures to put into SmartMotorLib."""

    c1: float  #: K/A², its ``SMLIB_C1_393``, or ``SMLIB_C1_269`` for that motor
    c2: float  #: per ms, its ``SMLIB_C2_393``, or ``SMLIB_C2_269``
    #: °C, its ``SMLIB_TEMP_TRIP``, which all motors and banks share; None unless the limiter is a `TemperatureLimiter`
    engage: float | None
    hysteresis: float | None  #: K, its ``SMLIB_TEMP_HYST``; likewise
    safe_current: float  #: A, its ``SMLIB_I_SAFE393``, or ``SMLIB_I_SAFE269``
    ambient: float  #: °C, to set as its ``SMLIB_TEMP_AMBIENT``, which is 22.2 unless you do
    differences: tuple[str, ...]  #: what the drive assumes and SmartMotorLib lacks


def smartmotor_constants(drive: Drive) -> SmartMotorConstants:
    """The drive's tuning as SmartMotorLib's constants. Its limiter is off until ``SmartMotorPtcMonitorEnable()``.

    A fuse of several lags, or of rising resistance, becomes the one lag that never trips later from cold.
    It warns of what the drive assumes and the library lacks, and always that the library does not limit a motor
    that turns against its command.
    """
    check.instance("drive", drive, Drive)
    if (limiter := drive.limiter) is None:
        raise ValueError("the drive has no limiter to export; after tune, give tuning.system")
    monitor = drive._informed_monitor()
    _, bridge, fuse = monitor._parts
    # The constant-resistance fuse with the same hold current that never trips later: for such a fuse, itself.
    hold = fuse.hold_current_at(monitor.ambient)
    overloads = np.geomspace(1.001, 100, 200)
    lags = fuse.time_to_trip(hold * overloads, ambient=monitor.ambient) / -np.log1p(-(overloads**-2))
    on_temperature = isinstance(limiter, TemperatureLimiter)
    differences = []
    if monitor.measure != "mean":
        differences.append(
            'it heats on the mean current, which is less than the RMS: tune with Monitor(measure="mean")'
        )
    if bridge.model != "single-lambda":
        differences.append("it estimates by the single-lambda map: give the monitor a bridge with that model")
    if bridge.mode != "asynchronous":
        differences.append("it knows only the asynchronous bridge")
    if fuse.temperature_coefficient:
        differences.append("it takes the fuse's resistance as constant: give the monitor such a fuse")
    if len(fuse.lags) > 1:
        differences.append(
            f"it has one lag, so it gets the slowest that is never late, {lags.min():.4g} s with a hold current of "
            f"{hold:.4g} A: give the monitor such a fuse"
        )
    if monitor.sensor:
        differences.append("it has no current sensor")
    if not on_temperature:
        differences.append("it protects the fuse by temperature: tune a TemperatureLimiter")
    if monitor.sample_time is None:
        differences.append("it samples: give the monitor a sample_time")
    unlike = f"the tuning will not hold in SmartMotorLib: {'; '.join(differences)}. Also, " if differences else ""
    warnings.warn(unlike + _BACKWARDS, stacklevel=2)
    node = limiter._node()
    role = node.role(roles.Limiter)
    if role is None or role.current not in node.constants:
        raise ValueError(f"a {type(limiter).__name__} has no safe current to give SmartMotorLib")
    return SmartMotorConstants(
        (fuse.trip_temperature - monitor.ambient) / hold**2,
        1 / (1000 * float(lags.min())),
        limiter.engage if on_temperature else None,
        limiter.engage - limiter.release if on_temperature else None,
        node.constants[role.current],
        monitor.ambient,
        tuple(differences),
    )
