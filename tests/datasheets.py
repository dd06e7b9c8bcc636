"""Trials of a fitted fuse against its datasheet, for the tests and for benchmarks/fuses.py."""

import csv
from pathlib import Path

import numpy as np

from ptcdrive.analysis import tune
from ptcdrive.blocks import DCLink, DCMotor, HBridge
from ptcdrive.systems import Drive, Scenario, simulate

with (Path(__file__).parent / "reference" / "fuse_attainable.csv").open() as file:
    ATTAINABLE = {row["part"]: float(row["four_lags"]) for row in csv.DictReader(file)}


def locked_drive(fuse, stall_current, voltage=24.0):
    """A drive that draws `stall_current` through the cold fuse at full duty, with next to no ripple."""
    winding = voltage / stall_current - fuse.resistance
    motor = DCMotor.from_datasheet(
        voltage=voltage, free_rpm=100, free_current=0.01 * stall_current, stall_current=voltage / winding,
        stall_torque=1.0, inductance=1e-3 * winding, inertia=0.1,
    )  # fmt: skip
    return Drive(motor, HBridge(1e6, diode_drop=0.0), fuse, DCLink(voltage))


def engagement_shares(fuse, sheet=None):
    """When a limiter tuned for a stall at 6 times the rated hold current engages, over the sheet's time to trip.

    It is tried at each point of the curve that is under that current and under 100 s.
    """
    sheet, ambient = sheet or fuse.datasheet, fuse.reference_temperature
    stall = 6 * sheet.hold_current
    scenario = Scenario(100.0, command=1.0, locked=True, ambient=ambient)
    tuned = tune(locked_drive(fuse, stall), scenario, margin=5.0, progress=False).system
    shares = []
    for current, time in zip(sheet.currents, sheet.times, strict=True):
        if current < stall and time < 100:
            run = simulate(tuned, Scenario(1.5 * time, command=current / stall, locked=True, ambient=ambient))
            assert abs(run["current_rms"][0] / current - 1) < 1e-3
            shares.append(min((e.time for e in run.events if e.kind == "engage"), default=np.inf) / time)
    return np.array(shares)


def tripped_power(fuse, voltage):
    """The watts in a fuse long after a locked motor has tripped it."""
    drive = locked_drive(fuse, min(4 * fuse.hold_current, 0.95 * voltage / fuse.resistance), voltage)
    slowest = fuse.time_constant * max(factor for _, factor in fuse.lags)
    run = simulate(drive, Scenario(8 * slowest, command=1.0, locked=True, ambient=fuse.reference_temperature))
    assert run.trip_time is not None
    return run["current_rms"][-1] ** 2 * run["fuse_resistance"][-1]
