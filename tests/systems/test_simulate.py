import pickle
from dataclasses import replace

import numpy as np
import pytest
from common import BARE, CYCLING, GAIN, LATCHING, REAL_LINK, STALL, TAU, TURNING, times
from pytest import approx

from ptcdrive.blocks import CurrentLimiter, DCLink, FoldbackLimiter, HBridge, Monitor, SlewLimiter, parts
from ptcdrive.systems import Scenario, scenarios, simulate

every_way = pytest.mark.parametrize(("sign", "step"), [(1, None), (-1, None), (1, 7.0), (-1, 1000.0)])


@every_way
def test_trips_unprotected(sign, step):
    for fields, expected in (({}, 4.611), ({"ambient": 40}, 3.669), ({"initial_temperature": 70}, 1.873)):
        run = simulate(BARE, replace(STALL, command=sign, **fields), output_step=step)
        assert run.trip_time == approx(expected, rel=2e-3)


@every_way
def test_trip_time_limiter_latches(sign, step):
    run = simulate(LATCHING, replace(STALL, command=sign, duration=1500), output_step=step)
    assert [(event.kind, event.time) for event in run.events] == [("engage", approx(0.611, rel=2e-3))]
    assert run["fuse_temperature"][-1] == approx(84.26, abs=0.01)


@every_way
def test_temperature_limiter_cycles(sign, step):
    t = times(simulate(CYCLING, replace(STALL, command=sign), output_step=step))
    assert [t[0], t[2] - t[1], t[3] - t[2], t[4] - t[2]] == approx([3.982, 0.6244, 24.232, 24.857], rel=2e-3)


@every_way
def test_known_mistakes_trip_the_fuse(sign, step):
    applied = replace(LATCHING, monitor=Monitor(sample_time=0.02, predict_from="applied"))
    run = simulate(applied, replace(STALL, command=sign, duration=10), output_step=step)
    assert run.trip_time == approx(8.5, rel=0.05) and len(run.events) > 300
    mean = replace(LATCHING, limiter=replace(LATCHING.limiter, safe_current=0.9), monitor=Monitor(measure="mean"))
    assert simulate(mean, replace(STALL, command=sign), output_step=step).trip_time == approx(104, rel=0.05)


def test_a_late_stall_trips_stays_tripped_and_resets():
    run = simulate(BARE, Scenario(120, [(60, 1), (66, 0)], locked=True), output_step=20)
    assert [event.kind for event in run.events] == ["trip", "reset"]
    assert run.trip_time == approx(64.611, abs=0.005) and 66 < times(run)[1] < 80
    held = simulate(BARE, STALL)
    assert len(held.events) == 1 and held["current"][-1] < 0.05
    assert held["current"][-1] == approx(7.2 / (1.66 + held["fuse_resistance"][-1]))


@pytest.mark.parametrize("drive", [CYCLING, LATCHING, replace(CYCLING, monitor=Monitor(sample_time=0.05))])
def test_a_hot_start_engages_at_once(drive):
    run = simulate(drive, replace(STALL, duration=1, initial_temperature=95))
    assert (run.events[0].kind, run.events[0].time) == ("engage", 0) and run.summary.maximum["current"] < 0.8


def test_the_monitor_is_not_the_plant():
    run = simulate(CYCLING, replace(STALL, ambient=40))
    assert (run["fuse_temperature"][0], run["estimated_temperature"][0]) == (40, 25)
    assert run.trip_time == approx(3.669, rel=2e-3)
    assert simulate(CYCLING, scenarios.hot_restart()).trip_time == approx(1.873, rel=2e-3)


def test_friction_sticks():
    run = simulate(BARE, Scenario(1000, 0.05))
    assert (run["speed"] == 0).all() and run["current"][-1] > 0.01
    assert len(run.time) < 1100  # the grid, and few steps
    stopping = simulate(BARE, Scenario(100, [(0, 1), (1, 0)]))
    motor, speed = BARE.motor, stopping["speed"]
    stop = 1 + speed.max() * motor.inertia / motor.dry_friction
    assert stopping.time[(stopping.time > 1) & (speed < 1e-3)][0] == approx(stop, abs=1e-3)
    assert abs(speed[stopping.time > stop + 0.1]).max() < 1e-6


@pytest.mark.parametrize(("name", "rpm"), [("vex-393", 110), ("vex-393-turbo", 264)])
def test_datasheet_ends_and_a_lock_that_comes_and_goes(name, rpm):
    drive = replace(BARE, motor=parts.motor(name), bridge=HBridge(1150))
    run = simulate(drive, Scenario(3, 1, locked=[(1, True), (2, False)]), output_step=0.5)
    assert run["speed"][[1, 3, 4, 6]] * 30 / np.pi == approx([rpm, 0, 0, rpm], abs=1e-3)
    assert run["current"][[1, 3]] == approx([0.2, 4.8], abs=1e-4)
    assert run["torque"][3] - run["torque"][1] == approx(1.67 * 110 / rpm, rel=1e-4)


def test_a_fuse_outside_the_motor_adds_its_resistance():
    drive = replace(BARE, motor=replace(BARE.motor, includes_fuse=False))
    run = simulate(drive, replace(STALL, duration=0.1))
    assert run["current"] == approx(7.2 / 1.94) and run["estimated_current"] == approx(7.2 / 1.94)


@pytest.mark.parametrize("bridge", [BARE.bridge, HBridge(1150, idle="brake"), HBridge(15000, mode="synchronous")])
def test_a_limiter_coasts_rather_than_plug(bridge):
    drive = replace(CYCLING, bridge=bridge, motor=replace(BARE.motor, load_inertia=0.02))
    run = simulate(drive, Scenario(8, [(0, 1), (4, -1)], initial_temperature=95))
    assert run["coast"].max() == 1 and run["speed"][-1] < 0
    assert run.summary.maximum["current_rms"] == approx(0.5)


def test_current_limiter_and_slew():
    run = simulate(replace(BARE, limiter=CurrentLimiter(1.0)), Scenario(2, [(0, 1), (1, 0)], locked=True))
    assert times(run) == approx([0.1 * np.log(4 / 3), 1 + 0.1 * np.log(1 / 0.9)], rel=1e-3)
    ramp = simulate(replace(BARE, slew=SlewLimiter(2.0)), Scenario(2, [(0, 1), (1, -1)]), output_step=0.25)
    assert ramp["duty"] == approx([0, 0.5, 1, 1, 1, 0.5, 0, -0.5, -1], abs=1e-3)


def test_a_sampled_limiter_acts_only_at_samples():
    run = simulate(replace(CYCLING, monitor=Monitor(sample_time=0.3)), STALL)
    assert times(run)[0] == approx(4.2) and np.array(times(run)) / 0.3 == approx(np.round(np.array(times(run)) / 0.3))


def test_link_sags_and_takes_regeneration():
    run = simulate(REAL_LINK.block(), Scenario(1e-3, inputs={"supply_current": 10.0}), output_step=1e-4)
    assert run["link_voltage"] == approx(7.2 - 0.8 * (1 - 0.8 * np.exp(-run.time / 2e-4)), abs=0.03)
    drive = replace(BARE, link=DCLink(7.2, 0.2))
    stalled = simulate(drive, replace(STALL, duration=1))
    assert stalled.summary.maximum["current"] == approx(3.6) and stalled["link_voltage"] == approx(6.48)
    overrun = simulate(drive, Scenario(1, 1, load_torque=-0.3))
    assert overrun["link_voltage"][-1] == approx(7.2 + 0.2 * (0.3 / BARE.motor.kt - 0.2), rel=1e-5)


def test_a_threshold_that_is_only_grazed_is_found():
    slowing = Scenario(20, 1, speed=[(0, 0), (20, 11.9)])  # the temperature peaks smoothly
    big = replace(BARE, fuse=replace(BARE.fuse, hold_current=2.0))
    peak = simulate(big, slowing, output_step=1e-3, tolerance=1e-9)["fuse_temperature"].max()
    assert simulate(big, slowing, output_step=20).summary.peak_temperature == approx(peak, abs=1e-3)
    for offset, count in ((-0.005, 1), (0.005, 0)):
        drive = replace(big, limiter=replace(CYCLING.limiter, engage=peak + offset, release=25))
        assert len(simulate(drive, slowing, output_step=20).events) == count


def test_the_summary_does_not_depend_on_the_grid():
    summary = simulate(LATCHING, replace(STALL, command=-1), output_step=120).summary
    engage, steady = summary.events[0].time, 25 + GAIN * 0.64
    start = 25 + GAIN * 16 * -np.expm1(-engage / TAU)
    assert summary.peak_temperature == approx(steady + (start - steady) * np.exp((engage - 120) / TAU), rel=1e-5)
    assert summary.mean["limiting"] == approx(1 - engage / 120)
    assert summary.torque == approx(-BARE.motor.kt * summary.mean["current"])


def test_error_falls_with_the_tolerance():
    drive, scenario = replace(TURNING, link=REAL_LINK), Scenario(40, 1, 0.1)
    tight = times(simulate(drive, scenario, tolerance=1e-9))
    assert times(simulate(drive, scenario)) == approx(tight, rel=2e-5)
    assert times(simulate(drive, scenario, tolerance=1e-7)) == approx(tight, rel=5e-7)


def test_results_pickle():
    scenario = scenarios.pushing_match(20)
    run = simulate(CYCLING, scenario)
    drive, again, copy = pickle.loads(pickle.dumps((CYCLING, scenario, run)))
    assert (drive, again, copy.summary) == (CYCLING, scenario, run.summary)
    assert (np.diff(copy.time) > 0).all() and (copy.time[0], copy.time[-1]) == (0, 20)


def test_ready_scenarios():
    assert scenarios.reversals(2.5).command.tolist() == [[0, 1], [1, -1], [2, 1]]
    assert scenarios.pushing_match(15).locked.tolist() == [[0, 0], [6, 1], [10, 0]]
    run = simulate(BARE, scenarios.hold_arm(5, load_torque=0.3, command=0.25))
    assert abs(run["speed"][-1]) < 1e-6 and abs(run["torque"][-1] - 0.3) < BARE.motor.dry_friction


def test_a_limiter_slides_along_the_edge_of_coasting():
    # In antiphase the ripple alone is more than the fuse holds, so no duty is small enough.
    drive = replace(BARE, bridge=replace(BARE.bridge, mode="antiphase"), limiter=FoldbackLimiter(60, 90, 3))
    run = simulate(drive, Scenario(60, [(0, 1), (10, 0)], locked=True))
    assert len(run.time) < 2000 and 0 < run["coast"][-1] < 1
    assert run["fuse_temperature"][-1] == approx(25 + GAIN * run["current_rms"][-1] ** 2, rel=1e-3)


def test_dense_steps_in_a_long_run():
    steps = np.column_stack([np.arange(6000) / 1000, np.arange(6000) % 2 * 0.1])
    assert simulate(BARE, Scenario(1e5, steps, locked=True), output_step=1e4)["duty"][-1] == 0.1
