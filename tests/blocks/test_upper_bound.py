"""The upper-bounding monitor never counts less heat than there was, and costs nothing in a stall."""

from dataclasses import replace

import numpy as np
import pytest
from common import BARE, CYCLING, needs_numba
from pytest import approx

from ptcdrive.analysis import linearize, operating_point
from ptcdrive.blocks import CurrentLimiter, FoldbackLimiter, Monitor, Sensor, TemperatureLimiter, TripTimeLimiter
from ptcdrive.blocks._physics.intersample_bound import HeldDrive, bound_from_end, bound_from_start, sample_motion
from ptcdrive.blocks._physics.pwm import MODES, block_averages
from ptcdrive.systems import Scenario, simulate

SAMPLE = 0.02
BOUNDING = Monitor(sample_time=SAMPLE, upper_bound=True)
FOLDBACK = FoldbackLimiter(26.0, 30.0, 4.0, 0.3)


@pytest.mark.parametrize("x", [0.05, 0.6, 3.0])
def test_the_recovery_factor_is_its_closed_form(x):
    closed_form = np.expm1(2 * x) / (2 * x) - 2 * np.expm1(x) / x + 1
    assert sample_motion(x, 1.0, 1.0, 1.0, 1.0, 0.0).recovery_factor ** 2 == approx(closed_form)


@pytest.mark.parametrize("mode", MODES)
def test_no_jam_or_load_within_a_sample_beats_the_bound(mode):
    """The shaft is integrated in 100 steps, with a random resisting load and perhaps a jam."""
    generator, closest = np.random.default_rng(1), 0.0
    for _ in range(100):
        bridge = replace(BARE.bridge, mode=mode, pwm_frequency=10 ** generator.uniform(2, 4.3))
        motor = replace(BARE.motor, inertia=10 ** generator.uniform(-2.8, -1.5))
        error = generator.choice([0.0, 0.3])
        monitor = replace(BOUNDING, motor=motor, bridge=bridge, fuse=BARE.fuse, speed_error=error)
        duty, first = generator.choice([0.0, 1.0, *generator.random(3)]), generator.uniform(-6, 11.9)
        jam_at, jam_to = generator.choice([0, generator.integers(100), 100]), generator.choice([0, generator.random()])
        load, speed, squares = generator.choice([0.0, generator.random()]), first, []
        for k in range(100):
            speed *= jam_to if k == jam_at else 1.0
            step = SAMPLE / 100 / motor.inertia
            before = block_averages(bridge._pwm, duty, 0.0, 7.2, motor.ke * speed, 1.5, motor.inductance)
            speed += step * motor.kt * before.mean / 2  # the midpoint rule
            middle = block_averages(bridge._pwm, duty, 0.0, 7.2, motor.ke * speed, 1.5, motor.inductance)
            speed += step * motor.kt * (middle.mean - before.mean / 2)
            speed = np.sign(speed) * max(abs(speed) - step * load, 0.0)
            squares.append(middle.rms**2)
        held = HeldDrive(bridge._pwm, monitor._circuit()["estimator"], duty, 0.0, 7.2, 1.5)
        readings = np.array([first, speed]) + error * generator.choice([-1, 1], 2)
        motion = monitor._sample_motion
        bound = bound_from_end(held, motion, *bound_from_start(held, motion, readings[0]), readings[1])
        assert np.mean(squares) <= bound**2 * (1 + 1e-4) + 1e-12
        closest = max(closest, np.mean(squares) / max(bound**2, 1e-9))
    assert closest > 0.99


def jam_after_samples(every, duration):
    starts = np.arange(every, duration, every) + SAMPLE / 100
    edges = np.column_stack([starts, starts + SAMPLE / 2]).ravel()
    locked = np.column_stack([edges, 1 - np.arange(len(edges)) % 2])
    return Scenario(duration, [(0.0, 1.0), (duration / 2, -0.7)], locked=locked)


def uncounted_heat(run):
    """The most by which the real heat has ever been ahead of the estimated heat, in A²·s."""
    difference = run["current_rms"] ** 2 - run["estimated_current"] ** 2
    return (np.cumsum(difference) * run.time[1]).max()


@needs_numba
@pytest.mark.parametrize(
    "limiter",
    [None, FOLDBACK, TemperatureLimiter(27, 26, 0.6), TripTimeLimiter(20, 40, 0.6), CurrentLimiter(0.7)],
    ids=lambda limiter: type(limiter).__name__,
)
def test_the_estimate_is_never_more_than_one_stalled_sample_behind(limiter):
    drive, jams = replace(BARE, limiter=limiter, monitor=BOUNDING), jam_after_samples(0.2, 3.0)
    run, one_stalled_sample = simulate(drive, jams, output_step=5e-4), SAMPLE * 4.0**2
    assert uncounted_heat(run) < one_stalled_sample
    if limiter:
        assert (run["estimated_current"] <= run["allowed_current"] * (1 + 1e-12)).all()
    else:  # the default monitor falls ever further behind
        default = simulate(replace(drive, monitor=Monitor(sample_time=SAMPLE)), jams, output_step=5e-4)
        assert uncounted_heat(default) > 3 * one_stalled_sample


def test_a_stall_gets_the_torque_that_the_default_monitor_gives():
    drive, stall = replace(BARE, limiter=FOLDBACK), Scenario(10.0, 1.0, locked=True)
    bounding, default = (replace(drive, monitor=monitor) for monitor in (BOUNDING, Monitor(sample_time=SAMPLE)))
    assert simulate(bounding, stall).summary.torque == approx(simulate(default, stall).summary.torque, rel=2e-3)


@pytest.mark.parametrize("locked", [True, False])
def test_the_limited_loop_is_smooth_and_stable(locked):
    motor = replace(BARE.motor, viscous_friction=0.05)
    drive = replace(BARE, motor=motor, limiter=FoldbackLimiter(40.0, 70.0, 4.0), monitor=BOUNDING)
    scenario = Scenario(60.0, 1.0, locked=locked)
    point = operating_point(drive, scenario)
    assert point.limiting and linearize(point).verdict == "stable"  # a kink would warn
    assert simulate(drive, scenario)["estimated_current"][-1] == approx(point["estimated_current"], rel=1e-3)


def test_the_speed_error_is_the_sensors_unless_it_is_given():
    sensed = replace(CYCLING, monitor=BOUNDING, sensors={"speed": Sensor(offset=-0.1, resolution=0.2)})
    assert sensed.freeze_monitor().monitor.speed_error == approx(0.2)
    assert replace(sensed, monitor=replace(BOUNDING, speed_error=0.5)).freeze_monitor().monitor.speed_error == 0.5


def test_what_the_argument_does_not_cover_is_refused():
    with pytest.raises(ValueError, match="needs a sample_time"):
        replace(CYCLING, monitor=Monitor(upper_bound=True))
    with pytest.raises(ValueError, match="no current sensor"):
        replace(CYCLING, monitor=BOUNDING, sensors={"current": Sensor()})
    with pytest.raises(ValueError, match='measure="rms"'):
        replace(BOUNDING, measure="mean")
