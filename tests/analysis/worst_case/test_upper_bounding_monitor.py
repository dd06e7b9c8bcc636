"""The worst case under `Monitor(upper_bound=True)`: its constants, its assumptions, and what it wins."""

from dataclasses import replace

import numpy as np
import pytest
from common import BARE, GAIN, TAU, needs_numba
from scipy.optimize import brentq

from ptcdrive.analysis import Tolerances, worst_case
from ptcdrive.analysis._worst_case.bound import Bound
from ptcdrive.analysis._worst_case.uncertain_plant import Plant
from ptcdrive.analysis._worst_case.upper_bound import carried_heat
from ptcdrive.blocks import (
    CurrentLimiter,
    DCLink,
    FoldbackLimiter,
    Monitor,
    Sensor,
    TemperatureLimiter,
    TripTimeLimiter,
)
from ptcdrive.blocks._physics.intersample_bound import CREDIT, HeldDrive, bound_from_start
from ptcdrive.blocks._physics.pwm import MODES, block_averages

BOUNDING = Monitor(sample_time=0.02, upper_bound=True)
DRIVE = replace(BARE, limiter=FoldbackLimiter(50.0, 70.0, 4.0, 0.5), monitor=BOUNDING)


def bound(drive, tolerances=None, driving_load=0.0):
    frozen = drive.freeze_monitor()
    return Bound(frozen, tolerances or Tolerances(), driving_load).evaluate(frozen, "fuse")


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("idle", ["coast", "brake"])
def test_no_sample_carries_more_than_the_constants_say(mode, idle):
    generator = np.random.default_rng(2)
    for _ in range(10):
        bridge = replace(BARE.bridge, mode=mode, idle=idle, pwm_frequency=10 ** generator.uniform(1.8, 4.3))
        motor = replace(BARE.motor, inertia=10 ** generator.uniform(-3.0, -2.0))
        error = generator.choice([0.0, 0.3, 4.0])
        drive = replace(DRIVE, motor=motor, bridge=bridge, monitor=replace(BOUNDING, speed_error=error))
        monitor = drive.freeze_monitor().monitor
        limits = carried_heat(Plant(drive.freeze_monitor(), Tolerances()), "", monitor)
        most_carried = limits.max_carried - CREDIT * BARE.fuse.hold_current**2
        for duty in (0.0, 5e-5, 1.0, *generator.random(5)):
            held = HeldDrive(bridge._pwm, monitor._circuit()["estimator"], duty, 0.0, 7.2, 1.5)
            for reading in np.linspace(-1, 1, 21) * (7.2 / motor.ke + error):
                worst, _ = bound_from_start(held, monitor._sample_motion, reading)
                present = block_averages(bridge._pwm, duty, 0.0, 7.2, motor.ke * reading, 1.5, motor.inductance).rms
                assert worst**2 - present**2 <= most_carried * (1 + 1e-9)
                assert worst**2 + most_carried <= limits.max_estimated * (1 + 1e-9)


@needs_numba
@pytest.mark.parametrize(
    "limiter",
    [
        DRIVE.limiter,
        TemperatureLimiter(70, 60, 0.5),
        TripTimeLimiter(20, 40, 0.5),
        CurrentLimiter(0.01, safe_current=0.5, filter_time=60),
    ],
    ids=lambda limiter: type(limiter).__name__,
)
def test_each_limiter_is_proved_and_the_search_stays_within_the_bound(limiter):
    weaker = replace(BARE.fuse, hold_current=0.7, time_constant=20.0)
    drive = replace(
        DRIVE, fuse=replace(weaker, hold_current=0.9), limiter=limiter, monitor=replace(BOUNDING, fuse=weaker)
    )
    worst = worst_case(drive)
    assert worst.proved and 0 < worst.margin <= worst.reached


def test_the_bound_is_the_foldbacks_equilibrium_and_one_stalled_sample():
    equilibrium = brentq(lambda estimate: 25 + GAIN * np.interp(estimate, (50, 70), (4.0, 0.5)) ** 2 - estimate, 50, 70)
    one_stalled_sample = GAIN * 4.0**2 * 0.02 / TAU  # K
    assert one_stalled_sample < 100 - equilibrium - bound(DRIVE).margin < 2 * one_stalled_sample


@pytest.mark.parametrize(
    ("drive", "tolerances", "doubt"),
    [
        (replace(DRIVE, link=DCLink(7.2, 0.1)), None, "a stiff supply"),
        (replace(DRIVE, sensors={"link_voltage": Sensor(gain=0.98)}), None, "exact reading of the voltage"),
        (replace(DRIVE, sensors={"speed": Sensor(gain=1.05)}), None, "a speed_error of 0.602 rad/s"),
        (DRIVE, Tolerances(motor_resistance=(0.9, 1.1)), "least resistance"),
        (DRIVE, Tolerances(factors={"motor.inertia": (0.9, 1.1)}), "least inertia"),
        (DRIVE, Tolerances(factors={"motor.inductance": (0.9, 1.1)}), "inductance"),
        (DRIVE, Tolerances(factors={"motor.ke": (0.95, 1.0)}), "speed_error"),
    ],
)
def test_an_assumption_that_is_not_met_withholds_the_proof(drive, tolerances, doubt):
    (found,) = bound(drive, tolerances).doubts
    assert doubt in found


def test_a_load_that_drives_withholds_the_proof():
    assert bound(DRIVE, driving_load=0.1).doubts == ("an upper-bounding monitor needs loads that only resist",)


def test_a_monitor_that_assumes_the_worst_motor_is_proved_for_wrong_parts():
    assumed = replace(BARE.motor, resistance=0.9 * BARE.motor.resistance, inertia=0.7 * BARE.motor.inertia)
    drive = replace(
        DRIVE, monitor=replace(BOUNDING, motor=assumed, speed_error=0.6), sensors={"speed": Sensor(noise=0.02)}
    )
    spread = Tolerances(motor_resistance=(0.9, 1.1), factors={"motor.inertia": (0.8, 2.0), "motor.ke": (0.97, 1.03)})
    assert not bound(drive, spread).doubts
