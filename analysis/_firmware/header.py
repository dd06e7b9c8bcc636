"""A drive's monitor and limiter, for a microcontroller."""

import re
import textwrap
import warnings
from dataclasses import dataclass
from pathlib import Path
from string import Template

import numpy as np

from ...blocks import CurrentLimiter, Element, FoldbackLimiter, TemperatureLimiter, TripTimeLimiter
from ...blocks import _checks as check
from ...blocks._monitor import CHORDS
from ...blocks._pwm import LEAST_DUTY
from ...blocks._thermal import LEAST_RESISTANCE, knee
from ...systems import Drive

_KINDS = {
    TripTimeLimiter: ("trip-time", "s"),
    TemperatureLimiter: ("temperature", "deg C"),
    CurrentLimiter: ("current", "A"),
    FoldbackLimiter: ("foldback", "deg C"),
}


def _limiter_of(drive: Drive) -> Element:
    check.instance("drive", drive, Drive)
    if drive.limiter is None:
        raise ValueError("the drive has no limiter to export; after tune, give tuning.system")
    return drive.limiter


def firmware_header(drive: Drive, name: str = "ptc", *, comment: str = "") -> str:
    """The text of a C99 header that runs the drive's slew limit, monitor and limiter.

    It uses ``float`` alone and no heap; its opening comment says how to call it. `name` begins each of
    its identifiers, and `comment` goes into that comment as inert text. It warns if the drive's monitor
    is continuous, since firmware is not.
    """
    limiter = _limiter_of(drive)
    if not (isinstance(name, str) and re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,30}", name)):
        raise ValueError(f"name must be a letter, then up to 30 letters, digits or underscores, got {name!r}")
    check.instance("comment", comment, str)
    monitor = drive._informed_monitor()
    _, bridge, fuse = monitor._parts
    if monitor.sample_time is None:
        warnings.warn(
            "the drive's monitor is continuous, but firmware samples and so engages up to a sample late; "
            "tune with Monitor(sample_time=...) to keep the margin",
            stacklevel=2,
        )
    if type(limiter) not in _KINDS or len(fuse.lags) > 1 or drive.blocks:
        raise ValueError("the header covers only the package's own limiters, on a fuse of one lag")
    kind, unit = _KINDS[type(limiter)]
    features = {kind, bridge.mode, bridge.idle, bridge.model, fuse.law, monitor.measure, monitor.predict_from}
    if drive.slew:
        features.add("slew")

    notes = textwrap.wrap(re.sub(r"[^A-Za-z0-9 .,:;()+=%'-]", "_", comment), 96)
    if monitor.sample_time:
        notes.append(f"The thresholds assume a call every {monitor.sample_time:g} s.")
    prefix = name.upper()
    defines = (
        f"#define {prefix}_{key:<15} {_literal(key, value):<16} /* {text} */"
        for key, value, text in _constants(drive, unit)
    )
    return Template(_select(features)).substitute(
        name=name,
        NAME=prefix,
        measure=monitor.measure,
        notes="\n".join(f" * {line}" for line in notes) or " *",
        constants="\n".join(defines),
    )


def _select(features: set[str]) -> str:
    """The template's lines for these features. A line "? a !b" keeps those after it if a is one and b is not."""
    kept, keeping = [], True
    for line in Path(__file__).with_name("_firmware.h.in").read_text(encoding="ascii").splitlines(keepends=True):
        if line.startswith("?"):
            keeping = all((word.lstrip("!") in features) != word.startswith("!") for word in line.split()[1:])
        elif keeping:
            kept.append(line)
    return "".join(kept)


def _literal(key: str, value: float) -> str:
    if value and not 1e-30 < abs(value) < 1e30:
        raise ValueError(f"{key.lower()} must fit a C float, got {value:g}")
    text = f"{np.float32(value)!s}f"
    return f"({text})" if value < 0 else text


def _constants(drive: Drive, threshold_unit: str) -> list[tuple[str, float, str]]:
    monitor = drive._informed_monitor()
    bridge, known = monitor._parts[1], monitor._node().constants
    thermal, gauge = known["thermal"], known["gauge"]
    per_ohm = {"rectangular": 1e12, "triangular": 1e-12}.get(
        bridge.model, 1 / (bridge.pwm_frequency * gauge.inductance)
    )
    units = {"safe_current": "A", "max_current": "A", "filter_time": "s"}
    rows = [(key.upper(), v, units.get(key, threshold_unit)) for key, v in _limiter_of(drive)._node().constants.items()]
    if drive.slew:
        rows.append(("SLEW", drive.slew.rate, "command per s"))
    rows += [
        ("AMBIENT", monitor.ambient, "deg C, assumed"),
        ("TRIP", thermal.trip, "deg C"),
        ("TAU", thermal.time_constant * known["factor"], "s"),
        ("GAIN", thermal.gain, "K per A^2"),
        ("COEFFICIENT", thermal.coefficient, "of the fuse's resistance, per K"),
        ("REFERENCE", thermal.reference, "deg C"),
        ("LEAST_RHO", LEAST_RESISTANCE, "the floor of the resistance law"),
        ("FUSE_OHMS", known["cold"], "cold"),
        ("WINDING_OHMS", known["winding"], "without the fuse"),
        ("KE", gauge.ke, "V per rad/s of the output shaft"),
        ("SERIES_OHMS", bridge.series_resistance, "in the supply lead"),
        ("DIODE_VOLTS", bridge.diode_drop, "one diode's drop"),
        ("LAMBDA_PER_OHM", per_ohm, "PWM period over inductance"),
        ("COMMAND_GAIN", drive.bridge.command_gain, "duty per command"),
        ("LEAST_DUTY", LEAST_DUTY, "below this it coasts"),
    ]
    if isinstance(drive.limiter, TripTimeLimiter):
        rows.append(("KNEE", max(knee(thermal), check.ABSOLUTE_ZERO), "deg C, where the law meets its floor"))
        rows.append(("CHORDS", CHORDS if thermal.exponential else 1, "pieces of the time to trip"))
    return rows


@dataclass(frozen=True)
class SmartMotorConstants:
    """The figures to put into SmartMotorLib."""

    c1: float  #: K/A²
    c2: float  #: per ms
    engage: float | None  #: °C, its ``SMLIB_TEMP_TRIP``; None unless the limiter is a `TemperatureLimiter`
    hysteresis: float | None  #: K, its ``SMLIB_TEMP_HYST``; likewise
    safe_current: float  #: A
    ambient: float  #: °C, to set as its ``SMLIB_TEMP_AMBIENT``, which is 22.2 unless you do
    differences: tuple[str, ...]  #: what the drive assumes and SmartMotorLib lacks


def smartmotor_constants(drive: Drive) -> SmartMotorConstants:
    """The drive's tuning as SmartMotorLib's constants. It warns if the drive's monitor is one that it lacks."""
    limiter = _limiter_of(drive)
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
    if not on_temperature:
        differences.append("it protects the fuse by temperature: tune a TemperatureLimiter")
    if monitor.sample_time is None:
        differences.append("it samples: give the monitor a sample_time")
    if differences:
        warnings.warn(f"the tuning will not hold in SmartMotorLib: {'; '.join(differences)}", stacklevel=2)
    return SmartMotorConstants(
        (fuse.trip_temperature - monitor.ambient) / hold**2,
        1 / (1000 * float(lags.min())),
        limiter.engage if on_temperature else None,
        limiter.engage - limiter.release if on_temperature else None,
        limiter._node().constants["safe_current"],
        monitor.ambient,
        tuple(differences),
    )
