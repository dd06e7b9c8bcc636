"""Stability over parameters: the weakest of several loops, the quick assessment, and the limit of a parameter."""

from dataclasses import replace

import control
import numpy as np
import pytest
from common import BARE, CYCLING, LATCHING, STALL, needs_numba
from pytest import approx
from random_loops import CRUISE, linear_drive, s

from ptcdrive.analysis import limiter_loop, operating_point, stability_limit, stability_report
from ptcdrive.analysis._stability.assessment import assess_stability
from ptcdrive.blocks import FoldbackLimiter, Monitor, Sensor, parts
from ptcdrive.systems import Scenario

FOLDING = replace(
    BARE,
    motor=replace(BARE.motor, viscous_friction=0.06, load_inertia=0.02),
    fuse=parts.fuse("MF-R090-typical"),
    limiter=FoldbackLimiter(70.0, 90.0, max_current=4.0),
    monitor=Monitor(sample_time=0.5),
)
RUNNING = Scenario(120.0, command=1.0, load_torque=0.2)


def test_the_report_opens_every_path_and_puts_the_weakest_first():
    drive = replace(FOLDING, sensors={"speed": Sensor()})
    report = stability_report(drive, RUNNING)
    assert set(report.loops) == {"duty", "allowed_current", "measured_speed"}
    thermal = limiter_loop(operating_point(drive, RUNNING), at="allowed_current")
    assert report.loops["allowed_current"].delay_margin == approx(thermal.delay_margin)
    disks = [loop.disk_margin for loop in report.loops.values()]
    assert disks == sorted(disks) and "(the weakest)" in str(report)
    found = assess_stability(drive, RUNNING)
    assert found.stable and found.delay_margin == approx(min(loop.delay_margin for loop in report.loops.values()))


def test_the_report_opens_a_users_controller():
    assert "command" in stability_report(linear_drive(0.5 / s), CRUISE).loops


@needs_numba
def test_the_limits_of_the_sample_time_and_of_the_foldback_band():
    assert stability_limit(FOLDING, STALL, "monitor.sample_time", (0.02, 5.0)) == approx(1.98, abs=0.005)
    quick = replace(FOLDING, monitor=Monitor(sample_time=0.02))
    assert stability_limit(quick, STALL, "limiter.start", (89.9, 70.0)) == approx(89.43, abs=0.005)


@needs_numba
def test_the_limit_of_a_sensors_gain_is_rouths():
    drive = linear_drive(0.5 / (s * (0.05 * s + 1)), "measured_speed", sensors={"speed": Sensor()})
    assert stability_limit(drive, CRUISE, "sensors.speed.gain", (1, 10)) == approx(1.25 / 0.5, rel=1e-4)


@needs_numba
def test_a_cycle_is_lost_where_the_fuse_trips():
    assert stability_limit(CYCLING, STALL, "scenario.ambient", (25, 60)) == approx(35, abs=0.01)


@pytest.mark.parametrize(
    ("drive", "path", "bounds", "message"),
    [
        (FOLDING, "monitor.sample_time", (0.02, 0.1), "stable at all 13 values"),
        (BARE, "scenario.ambient", (20, 30), "stable at neither bound.*trips"),
        (FOLDING, "monitor.sample_time", (1, 1), "two different values"),
        (FOLDING, "monitor.sampletime", (1, 2), "Did you mean 'sample_time'"),
    ],
)
def test_a_range_with_no_limit_is_an_error(drive, path, bounds, message):
    with pytest.raises(ValueError, match=message):
        stability_limit(drive, STALL, path, bounds)


def test_only_a_real_equilibrium_is_assessed_as_stable():
    assert assess_stability(LATCHING, STALL)[:4] == (True, "stable", "", np.inf)
    tripping, cycling = assess_stability(BARE, STALL), assess_stability(CYCLING, STALL)
    assert not tripping.stable and "trips" in tripping.reason and tripping.gain_margin is None
    assert (cycling.stable, cycling.verdict, cycling.period) == (False, "cycles", approx(24.857, abs=1e-3))
    jammed = assess_stability(linear_drive(0.5 / s), replace(CRUISE, locked=True))
    assert not jammed.stable and "winds up" in jammed.reason


def test_several_sample_times_leave_the_verdict_open():
    drive = linear_drive(control.tf([0.06, -0.02], [1, -1], 0.01), monitor=Monitor(sample_time=0.025))
    found = assess_stability(drive, CRUISE, find_cycle=False)
    assert (found.stable, found.verdict) == (False, "unknown") and "one sample_time" in found.reason
