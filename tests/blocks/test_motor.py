from dataclasses import replace
from math import inf

import control
import numpy as np
import pytest
from common import BARE, CYCLING, LATCHING, needs_numba, times
from pytest import approx

from ptcdrive.analysis import limit_cycle, linearize, operating_point, operating_points, tune
from ptcdrive.blocks import DCLink, DCMotor, HBridge, PTCFuse, parts
from ptcdrive.systems import Bank, Drive, Robot, Scenario, simulate

WARMING = {"thermal_resistance": 8.0, "thermal_time_constant": 60.0}


def fitted(drive, **fields):
    return replace(drive, motor=replace(drive.motor, **fields))


def test_a_locked_cim_follows_the_makers_test():
    drive = Drive(parts.motor("cim-warming"), HBridge(15625), PTCFuse(1e3, 1e3), DCLink(12.0))
    run = simulate(drive, Scenario(30, 1.0, locked=True), output_step=1.0)
    assert run["current"][[1, 5, 10, 30]] == approx([138, 115, 100, 78], rel=0.005)
    assert run.units["winding_temperature"] == "°C"


@pytest.mark.parametrize(("includes_fuse", "copper"), [(True, 1.36), (False, 1.5)])
def test_a_cold_winding_draws_more_than_the_monitor_expects(includes_fuse, copper):
    drive = fitted(BARE, includes_fuse=includes_fuse, **WARMING)
    run = simulate(drive, Scenario(0.01, 1.0, locked=True, ambient=-20, initial_temperature=50))
    assert run["winding_temperature"][0] == -20
    assert run["current"][0] == approx(7.2 / (copper * (1 - 45 * 0.00393) + 0.14 + 0.3))
    assert run["estimated_current"][0] == approx(7.2 / (copper + 0.14 + 0.3))


def test_the_winding_warms_on_the_rms_current_also_at_a_measured_speed():
    run = simulate(fitted(BARE, **WARMING), Scenario(1500, 0.25, speed=1.0, ambient=40))
    rms, resistance, temperature = (run[name][-1] for name in ("current_rms", "resistance", "winding_temperature"))
    assert temperature == approx(40 + 8 * rms**2 * (resistance - 0.14), rel=1e-5) and rms > 1.2 * run["current"][-1]


def test_a_falling_load_meets_its_stop_when_it_should_and_does_not_bounce():
    block = DCMotor(1, 1e-3, 1, 1, inertia=2.0, stops=(-9.0, 0.0)).block()
    run = simulate(block, Scenario(20, load_torque=[(1, 4.0), (10, -1.0)], inputs={"current": 0.0}))
    assert [event.kind for event in run.events] == ["stop", "leave", "stop"]
    assert times(run) == approx([4, 10, 16], abs=1e-5)
    assert (run["position"].min(), run["position"].max()) == (-9, 0)
    assert not run["speed"][(run.time > 4.001) & (run.time < 10)].any()


def test_a_stop_that_is_only_grazed_is_met():
    block = DCMotor(1, 1e-3, 1, 1, inertia=1.0, stops=(-inf, 0.999)).block()  # unhindered, it would turn back at 1
    run = simulate(block, Scenario(100, load_torque=[(0, -1.0), (1, 1.0)], inputs={"current": 0.0}))
    assert times(run) == approx([2 - np.sqrt(0.002)] * 2, abs=1e-3)


def test_a_stop_is_a_lock_one_way():
    run = simulate(fitted(LATCHING, stops=(-1, 10)), Scenario(20, [(0, 1), (8, 0), (10, -1)]), output_step=0.5)
    hit = times(run, "stop")[0]
    guessed = simulate(LATCHING, Scenario(8, 1.0, locked=[(hit, True)]), output_step=0.5)
    assert run["fuse_temperature"][:17] == approx(guessed["fuse_temperature"], rel=1e-4)
    assert times(run, "leave") == approx([10]) and run["position"][[19, -1]] == approx([10, -1])


def test_position_is_the_integral_of_speed():
    drive, scenario = fitted(BARE, stops=(-inf, inf)), Scenario(3, [(0, 1), (2, -0.5)], locked=[(1, 1), (1.5, 0)])
    run = simulate(drive, scenario)
    assert run["position"][-1] == approx(3 * run.summary.mean["speed"], rel=1e-4) and not run.events
    assert "position" not in simulate(BARE, scenario)
    turning = linearize(operating_point(drive, Scenario(1, 0.8)))
    assert (turning.poles[0].value, turning.poles[0].states) == (0, ("motor_angle",))


def test_a_run_goes_on_from_a_stop_that_has_been_moved():
    first = simulate(fitted(BARE, stops=(0, 2)), Scenario(1, 1.0))
    assert not simulate(fitted(BARE, stops=(0, 2)), Scenario(1, 1.0), start=first).events
    second = simulate(fitted(BARE, stops=(0, 5)), Scenario(1, 1.0), start=first)
    assert second["position"][[0, -1]] == approx([2, 5]) and times(second, "stop")[0] > 1.25


def test_a_shared_shaft_has_the_stops_of_all_its_motors():
    drives = {"a": fitted(BARE, stops=(-1, 9), **WARMING), "b": fitted(BARE, stops=(-5, 3)), "c": BARE}
    robot = Robot({"bank": Bank(drives)}, {"main": BARE.link}, {"arm": list(drives)})
    summary = simulate(robot, Scenario(2, [(0, 1), (1, -1)])).summary
    assert (summary.minimum["arm_position"], summary.maximum["arm_position"]) == (-1, 3)
    assert summary.maximum["a_winding_temperature"] > 26


def test_linear_analysis_at_a_stop_is_that_of_a_lock():
    warm = fitted(LATCHING, **WARMING)
    stopped = linearize(operating_point(fitted(warm, stops=(0, 5)), Scenario(9, 0.9)))
    locked = linearize(operating_point(warm, Scenario(9, 0.9, locked=True)))
    assert stopped.states == locked.states and "motor_winding_rise" in stopped.states
    assert [pole.value for pole in stopped.poles] == approx([pole.value for pole in locked.poles], rel=1e-4)
    assert limit_cycle(fitted(CYCLING, stops=(0, 5)), Scenario(9, 1.0)).period == approx(24.857, rel=1e-4)


def test_a_shaft_that_cannot_turn_is_not_analysed_as_turning():
    drive = fitted(LATCHING, stops=(-5, 5))
    assert operating_points(drive, Scenario(9, 0.9))["limiting, turning"] == "the shaft ends at a stop"
    with pytest.warns(UserWarning, match="stiction"):
        assert linearize(operating_point(drive, Scenario(1, 0.02))).verdict == "stable"


def test_the_stock_solver_takes_stops_and_a_winding():
    drive, time = fitted(BARE, stops=(-1, 2), **WARMING), np.linspace(0, 1.2, 13)
    command = np.where(time < 0.55, 1.0, -1.0)
    options = {"solve_ivp_method": "LSODA", "solve_ivp_kwargs": {"rtol": 1e-5}}
    stock = control.input_output_response(drive.system(), time, [command, 0, 0, 25], **options).outputs
    assert stock["position"][[5, -1]] == approx([2, -1]) and not stock["speed"][[5, -1]].any()
    ours = simulate(drive, Scenario(0.5, 1.0))
    assert stock["winding_temperature"][5] == approx(ours["winding_temperature"][-1], abs=0.01)


@needs_numba
def test_tune_allows_for_a_cold_winding_at_a_stop():
    drive, scenario = fitted(CYCLING, stops=(0, 5), **WARMING), Scenario(20, 1.0, ambient=-20)
    tuning = tune(replace(drive, monitor=replace(drive.monitor, ambient=-20)), scenario)
    summary = simulate(tuning.system, replace(scenario, duration=2000)).summary
    assert 5 <= summary.margin < 6 and tuning.limiter.engage < 85
