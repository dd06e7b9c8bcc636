import math
import pickle
from dataclasses import replace

import control
import numpy as np
import pytest
from common import BARE, CYCLING, FAST, LATCHING, needs_numba
from pytest import approx

from ptcdrive.analysis import Tolerances, corners, linearize, operating_point, tune
from ptcdrive.systems import Bank, Robot, Scenario, simulate

LAG = control.tf(1, [1, 1], inputs="u", outputs="y")


def test_a_function_of_time():
    run = simulate(LAG, Scenario(6, inputs={"u": lambda t: math.sin(2 * t)}), output_step=0.01)
    t = run.time
    assert run["u"] == approx(np.sin(2 * t), abs=2e-4) and run.compiled == FAST
    assert run["y"] == approx((np.sin(2 * t) - 2 * np.cos(2 * t) + 2 * np.exp(-t)) / 5, abs=1e-4)


def test_a_functions_jumps_are_found():
    steps = Scenario(100, [(0, 1), (math.pi, -1), (90, 0), (90.002, -1)], locked=[(2, True)])
    given = Scenario(100, lambda t: 1 if t < math.pi else -(not 90 <= t < 90.002), locked=lambda t: t > 2)
    assert len(given.command) == 8 and given.locked.tolist() == [[0, 0], [2, 0], [2, 1], [100, 1]]
    ours, expected = (simulate(LATCHING, scenario).summary for scenario in (given, steps))
    assert ours.mean == approx(expected.mean, rel=1e-7)


def test_a_period_cannot_hide_between_the_samples():
    curve = Scenario(1, lambda t: math.sin(2000 * math.pi * t) * (t < 0.01)).command
    assert curve[:, 1].max() == approx(1, abs=2e-4)


def test_arrays_are_read_as_python_control_reads_them():
    t = np.linspace(0, 1, 6)
    command, load = np.array([0, 1, 0.2, -1, -1, 0.5]), 0.1 * t
    options = {"solve_ivp_method": "LSODA", "solve_ivp_kwargs": {"rtol": 1e-6}}
    stock = control.input_output_response(BARE.system(), t, [command, load, 0, 25], **options)
    run = simulate(BARE, Scenario(1, (t, command), (t[[0, -1]], load[[0, -1]])), output_step=0.2)
    assert run["speed"] == approx(stock.outputs["speed"], abs=2e-3) and run["load_torque"] == approx(load)


def test_pairs_of_lists_jumps_and_locks():
    scenario = Scenario(4, ([1, 2, 2, 3], [0.2, 1, -1, 0]), ((0, 0.1), (2, 0.2)), locked=([1, 2, 3], [1, 0, 1]))
    run = simulate(BARE, scenario, output_step=0.5)
    assert run["command"] == approx([0.2, 0.2, 0.2, 0.6, -1, -0.5, 0, 0, 0])
    assert run["locked"].tolist() == [1, 1, 1, 1, 0, 0, 1, 1, 1] and run["load_torque"][3:5] == approx([0.1, 0.2])


def test_a_function_outlives_a_change_of_duration_and_says_so_if_it_cannot():
    scenario = Scenario(1, lambda t: t / 10)
    assert simulate(BARE, replace(scenario, duration=5))["command"][-1] == approx(0.5)
    sent = pickle.loads(pickle.dumps(scenario))
    assert sent == scenario != Scenario(1, scenario.command.tolist())
    assert simulate(BARE, replace(sent, duration=0.5))["command"][-1] == approx(0.05)
    with pytest.raises(ValueError, match="give the function again"):
        replace(sent, duration=5)


def test_in_a_robot_and_as_a_measured_signal():
    robot = Robot({"bank": Bank({"a": BARE, "b": BARE})}, {"main": BARE.link})
    run = simulate(robot, Scenario(1, {"a": lambda t: t, "b": 0.5}, speed={"b": lambda t: t + (t > 0.5)}))
    assert (run.summary.mean["a_command"], run.summary.mean["b_speed"]) == approx((0.5, 1.0))


@needs_numba
def test_analysis_takes_a_curve_and_holds_its_last_value():
    scenario = Scenario(20, lambda t: min(t / 2, 0.9), locked=True, ambient=lambda t: 20 + t)
    point = operating_point(LATCHING, scenario)
    assert (point["command"], point["ambient"]) == approx((0.9, 40)) and linearize(point).verdict == "stable"
    hot = replace(scenario, ambient=40)
    summary = simulate(tune(CYCLING, hot).system, replace(hot, duration=2000)).summary
    assert 5 <= summary.margin < 6
    ranges, metrics = Tolerances(factors={"scenario.command": (0.5, 1)}), {"mean": lambda s: s.mean["command"]}
    assert corners(BARE, scenario, ranges, metrics=metrics)["mean"].data == approx([0.42975, 0.8595], rel=1e-4)


@pytest.mark.parametrize(
    ("message", "command"),
    [
        ("command must be from -1 to 1", lambda t: 2 * t),
        ("what command returns must be a finite", lambda t: math.nan),
        ("one number for each time", lambda t: (t, t)),
        ("too rough", lambda t: hash((t, 0.5)) % 2),
        ("of one length", (np.arange(3), np.zeros(4))),
        ("times in command must rise", ([0, 2, 1], [0, 0, 0])),
    ],
)
def test_bad_inputs(message, command, monkeypatch):
    monkeypatch.setattr("ptcdrive.systems._curve._MOST_POINTS", 10_000)
    with pytest.raises((ValueError, TypeError), match=message):
        Scenario(1, command)
