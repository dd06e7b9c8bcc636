import pickle
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
import pytest
from common import BARE, CYCLING, needs_numba
from pytest import approx

from ptcdrive.analysis import Tolerances, corners, monte_carlo, sweep, tune
from ptcdrive.analysis._runs.corner_search import design, search
from ptcdrive.blocks import Declaration, Element, Sensor
from ptcdrive.systems import Bank, Robot, Scenario, simulate

SHORT = Scenario(1.0, 1.0, locked=True)
SENSING = replace(CYCLING, sensors={"current": Sensor()})


def load_torque(size):
    return size


@dataclass(frozen=True)
class Weight(Element):
    size: float

    def declare(self):
        return Declaration([load_torque], outputs={"load_torque": "N·m"})


def means(*signals):
    return {signal: lambda summary, signal=signal: summary.mean[signal] for signal in signals}


def test_factors_and_values_by_path():
    drive = replace(SENSING, blocks=[Weight(0.2)])
    ranges = Tolerances(
        factors={"blocks.weight.size": (0.5, 2), "scenario.command": (1, 1)},
        values={"sensors.current.offset": (-0.1, 0.3)},
    )
    result = corners(drive, SHORT, pickle.loads(pickle.dumps(ranges)), metrics=means("load_torque", "measured_current"))
    assert result["load_torque"].data == approx(0.2 * result["blocks.weight.size"])
    assert result["measured_current"].data == approx(4 + result["sensors.current.offset"])
    assert result["margin"].shape == (2, 1, 2) and len({ranges, replace(ranges)}) == 1


def test_the_monitor_keeps_its_nominal_part():
    ranges, scenario = Tolerances(factors={"motor.ke": (0.5, 1)}), Scenario(1.0, 1.0, speed=4.0)
    result = corners(BARE, scenario, ranges, metrics=means("current", "estimated_current"))
    assert result["current"].data == approx((7.2 - 4 * BARE.motor.ke * np.array([0.5, 1])) / 1.8)
    assert result["estimated_current"].data == approx(result["current"][1])


def test_a_factor_on_a_scenarios_steps():
    ranges = Tolerances(factors={"scenario.load_torque": (0, 3)})
    result = corners(BARE, Scenario(2, load_torque=[(1, 0.1)]), ranges, metrics=means("load_torque"))
    assert result["load_torque"].data == approx([0, 0.15])


def test_like_parts_move_together_at_corners_and_apart_in_draws():
    other = replace(BARE, motor=replace(BARE.motor, resistance=3.0))
    robot = Robot({"bank": Bank({"a": BARE, "b": other})}, {"main": BARE.link})
    ranges, metrics = Tolerances(factors={"banks.*.drives.*.motor.resistance": (1, 2)}), means("a_current", "b_current")
    result = corners(robot, SHORT, ranges, metrics=metrics)
    assert (result["a_current"][1], result["b_current"][1]) == approx((7.2 / 3.3, 7.2 / 6.3))
    draws = monte_carlo(robot, SHORT, ranges, draws=4, metrics=metrics)
    a, b = (draws[f"banks.bank.drives.{name}.motor.resistance"] for name in "ab")
    assert draws["b_current"].data == approx(7.2 / (3 * b + 0.3)) and (a != b).all()


@pytest.mark.parametrize("sides", [7, 8, 9, 20])
def test_the_first_corners_hold_every_combination_of_any_three_ranges(sides):
    rows = np.array(design(sides))
    assert len(rows) < 4 * sides
    assert all(len(np.unique(rows[:, three], axis=0)) == 8 for three in combinations(range(sides), 3))


@pytest.mark.parametrize("seed", range(5))
def test_the_search_finds_the_worst_of_a_billion_corners(seed):
    weights, tried = np.random.default_rng(seed).normal(size=30), []

    def margins(corners):
        tried.extend(corners)
        return -np.exp(np.array(corners) @ weights / 3)

    assert search(30, margins) == tuple(weights > 0) and len(tried) < 200


@needs_numba
def test_many_ranges_give_the_worst_corner_of_the_whole_grid():
    paths = ["motor.ke", "motor.kt", "motor.inductance", "motor.resistance", "fuse.hold_current", "fuse.time_constant"]
    paths += ["bridge.diode_drop", "bridge.series_resistance", "link.voltage"]
    scenario, metrics = Scenario(20, 0.8, 0.1, locked=[(5, True)]), {"fastest": lambda s: s.maximum["speed"]}
    found = corners(CYCLING, scenario, Tolerances(factors=dict.fromkeys(paths, (0.98, 1.02))), metrics=metrics)
    grid = {p: np.array([0.98, 1.02]) * getattr(getattr(CYCLING, p.split(".")[0]), p.split(".")[1]) for p in paths}
    whole = sweep(CYCLING.freeze_monitor(), scenario, grid, metrics=metrics)
    assert found["margin"].size < 80 and found.worst["margin"] == approx(whole.worst["margin"], abs=2e-3)
    assert found["fastest"].max() == approx(whole["fastest"].max(), rel=1e-3)


@needs_numba
def test_tune_covers_a_range_by_path():
    stall = replace(SHORT, duration=20)
    tuning = tune(SENSING, stall, tolerances=Tolerances(values={"sensors.current.gain": (0.9, 1.1)}))
    low = replace(tuning.system, sensors={"current": Sensor(0.9)})
    assert 5 <= simulate(low, replace(stall, duration=2000)).summary.margin < 6
    assert "sensors.current.gain" in tuning.binding
