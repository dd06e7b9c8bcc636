"""A fuse of several lags, wherever a fuse can go, against closed forms."""

from dataclasses import replace

import control
import numpy as np
import pytest
from common import BARE, GAIN, STALL, needs_numba, times
from pytest import approx
from scipy.optimize import brentq

from ptcdrive.analysis import (
    Tolerances,
    corners,
    limit_cycle,
    limiter_loop,
    linearize,
    operating_point,
    stability_report,
    step_response,
    tune,
)
from ptcdrive.blocks import (
    CurrentLimiter,
    DCLink,
    FoldbackLimiter,
    Monitor,
    PTCFuse,
    TemperatureLimiter,
    TripTimeLimiter,
)
from ptcdrive.systems import Bank, Robot, Scenario, simulate

WEIGHTS, TAUS = np.array([0.3, 0.7]), np.array([4.0, 80.0])
FUSE = PTCFuse(0.9, 80.0, 0.14, lags=((0.3, 0.05), (0.7, 1.0)))
DRIVE = replace(BARE, fuse=FUSE)  # it stalls at 4 A
CYCLING = replace(DRIVE, limiter=TemperatureLimiter(90, 70, 0.5))
FOLDING = replace(DRIVE, limiter=FoldbackLimiter(start=70, end=90, max_current=3))
LIMITERS = [TripTimeLimiter(0.3, 2.0, 0.8), CYCLING.limiter, CurrentLimiter(0.8), FOLDING.limiter]


def rises(start, current, time):
    steady = WEIGHTS * GAIN * current**2
    return steady + (start - steady) * np.exp(-time / TAUS)


def time_to(temperature, current, start=0.0):
    return brentq(lambda time: 25 + rises(start, current, time).sum() - temperature, 1e-9, 1e4, xtol=1e-12)


@pytest.mark.parametrize(("current", "start", "ambient"), [(1.0, 25, 25), (4.0, 70, 40), (300.0, -10, -10)])
def test_two_lags_an_octave_apart_trip_at_the_root_of_a_quadratic(current, start, ambient):
    fuse, steady = replace(FUSE, lags=((0.3, 0.5), (0.7, 1.0))), ambient + GAIN * current**2
    decay = np.roots([0.3, 0.7, -(steady - 100) / (steady - start)]).max()
    assert fuse.time_to_trip(current, start, ambient) == approx(-80 * np.log(decay), rel=1e-8)
    scenario = Scenario(
        -81 * np.log(decay), ambient=ambient, initial_temperature=start, inputs={"current_rms": current}
    )
    assert simulate(fuse.block(), scenario).trip_time == approx(-80 * np.log(decay), rel=1e-4)


def test_the_time_constant_scales_every_lag_and_equal_lags_are_one():
    currents = [0.89, 0.91, 2.0, 50.0]
    assert replace(FUSE, time_constant=240).time_to_trip(currents) == approx(3 * FUSE.time_to_trip(currents))
    same = replace(FUSE, lags=((0.2, 1.0), (0.3, 1.0), (0.5, 1.0)))
    assert same.time_to_trip(currents) == approx(PTCFuse(0.9, 80.0).time_to_trip(currents))


def test_the_block_under_python_controls_own_solver():
    grid = np.linspace(0, 30, 7)
    response = control.input_output_response(FUSE.block(), grid, [1.0, 25.0], solve_ivp_kwargs={"rtol": 1e-8})
    assert response.outputs[0] == approx([25 + rises(0, 1.0, time).sum() for time in grid], rel=1e-5)


@pytest.mark.parametrize("start", [25, 60])
def test_the_monitor_follows_the_fuse_from_a_cold_or_warm_start(start):
    run = simulate(CYCLING, replace(STALL, duration=30, initial_temperature=start))
    warm = WEIGHTS * (start - 25)
    assert times(run, "engage")[0] == approx(time_to(90, 4.0, warm), rel=1e-4)
    assert run["time_to_trip"][0] == approx(time_to(100, 4.0, warm), rel=1e-4)
    assert run["estimated_temperature"] == approx(run["fuse_temperature"], abs=1e-3)


def test_a_sampled_monitor_is_exact_at_its_samples():
    drive = replace(DRIVE, limiter=TemperatureLimiter(99, 90, 0.5), monitor=Monitor(sample_time=5.0))
    run = simulate(drive, replace(STALL, duration=21, command=0.15))
    assert run["estimated_temperature"][-1] == approx(25 + rises(0, run["current_rms"][-1], 20).sum(), rel=1e-5)


def test_the_prediction_knows_that_one_lag_is_hot_and_the_other_cold():
    drive = replace(DRIVE, limiter=TemperatureLimiter(99, 90, 0.5))
    run = simulate(drive, Scenario(1.0, [(0, 1.0), (0.4, 0.4)], locked=True))
    current = run["current_rms"][-1]
    assert run["time_to_trip"][-1] == approx(time_to(100, current, rises(0, 4.0, 0.4)) - 0.6, rel=1e-3)


@pytest.mark.parametrize("limiter", LIMITERS, ids=lambda limiter: type(limiter).__name__)
def test_each_limiter_protects_it(limiter):
    run = simulate(replace(DRIVE, limiter=limiter), replace(STALL, duration=40))
    assert times(run, "engage") and run.trip_time is None
    if isinstance(limiter, TripTimeLimiter):
        assert times(run, "engage")[0] == approx(time_to(100, 4.0) - 0.3, rel=1e-4)


@needs_numba
@pytest.mark.parametrize("limiter", LIMITERS, ids=lambda limiter: type(limiter).__name__)
@pytest.mark.slow
def test_each_limiter_can_be_tuned(limiter):
    mild = [0.24] if isinstance(limiter, CurrentLimiter) else []  # which ignores whatever is under its threshold
    stalls = [replace(STALL, duration=10, command=command) for command in (1.0, *mild)]
    tuning = tune(replace(DRIVE, limiter=limiter), stalls, progress=False)
    summary = simulate(tuning.system, replace(STALL, duration=600)).summary
    assert summary.margin >= 5 and summary.mean["current_rms"] > 0.7 * FUSE.hold_current


def test_in_a_bank():
    drives = dict.fromkeys("ab", replace(BARE, link=None))
    bank, stall = Bank(drives, fuse=replace(FUSE, resistance=0)), replace(STALL, duration=3, initial_temperature=40)
    assert simulate(Robot({"bank": bank}, {"main": DCLink(7.2)}), stall).trip_time == approx(
        time_to(100, 8.0, 15 * WEIGHTS), rel=1e-3
    )
    run = simulate(Robot({"bank": replace(bank, limiter=CYCLING.limiter)}, {"main": DCLink(7.2)}), stall)
    assert run.trip_time is None and times(run, "engage")[0] == approx(time_to(90, 8.0, 15 * WEIGHTS), rel=1e-3)


def test_tolerances_scale_every_lag():
    result = corners(DRIVE, STALL, Tolerances(hold_current=(0.8, 1), time_constant=(0.5, 1)), progress=False)
    expected = np.outer([time_to(100, 4 / 0.8), time_to(100, 4.0)], [0.5, 1])
    assert result["trip_time"].filled() == approx(expected, rel=1e-3)


def test_operating_point_poles_and_step():
    point = operating_point(FUSE.block(), Scenario(1, inputs={"current_rms": 0.8}))
    system = linearize(point).system
    assert point["fuse_temperature"] == approx(25 + 0.64 * GAIN)
    assert np.sort(system.poles().real) == approx(-1 / TAUS)
    assert system["fuse_temperature", "current_rms"].dcgain() == approx(1.6 * GAIN)
    step = step_response(point, "ambient", "fuse_temperature", size=2.0)
    unit = np.sqrt(1 / GAIN)  # the current that warms it by 1 K
    assert step.rise_time == approx(time_to(25.9, unit) - time_to(25.1, unit), rel=5e-3)
    assert step.settling_time == approx(time_to(25.98, unit), rel=5e-3) and step.mismatch < 1e-3


def test_margins():
    point = operating_point(FOLDING, STALL)
    gain = 2 * GAIN * point["current_rms"] * 3 / 20
    expected = gain * (control.tf(0.3, [4, 1]) + control.tf(0.7, [80, 1]))
    assert limiter_loop(point).phase_margin == approx(control.margin(expected)[1], rel=1e-4)
    sampled = limiter_loop(operating_point(replace(FOLDING, monitor=Monitor(sample_time=0.5)), STALL))
    assert sampled.gain_margin == approx(1 / (gain * WEIGHTS @ np.tanh(0.25 / TAUS)), rel=1e-4)


def test_limit_cycle():
    state = WEIGHTS * 45
    for _ in range(400):
        free = time_to(90, 4.0, state)
        limited = time_to(70, 0.5, hot := rises(state, 4.0, free))
        state = rises(hot, 0.5, limited)
    cycle = limit_cycle(CYCLING, STALL)
    assert (cycle.free_time, cycle.limited_time) == approx((free, limited), rel=2e-3)
    # The real fuse converges on the estimate, lag by lag.
    assert all(abs(cycle.multipliers - decay).min() < 5e-3 for decay in np.exp(-cycle.period / TAUS))
    assert "cycles every" in stability_report(CYCLING, STALL).verdict
