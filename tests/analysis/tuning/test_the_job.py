from dataclasses import replace

import pytest
from common import BARE, CYCLING, STALL, needs_numba
from pytest import approx

from ptcdrive.analysis import Tolerances, TuningError, corners, tune
from ptcdrive.blocks import TemperatureLimiter, parts
from ptcdrive.systems import Bank, Robot, Scenario, simulate

pytestmark = needs_numba

# Friction that takes 1.3 A to move, which the fuse cannot hold for ever.
HEAVY = replace(CYCLING, motor=replace(BARE.motor, dry_friction=0.48))
HAUL = Scenario(120.0, 1.0, name="haul")
DAYS = Tolerances(ambient=(15.0, 40.0))


def travel(summary):
    return summary.mean["speed"] * summary.duration


def test_it_warns_of_a_load_left_standing_and_tells_the_motion_kept():
    with pytest.warns(UserWarning, match="leaves the load standing"):
        tuning = tune(HEAVY, HAUL, tolerances=DAYS)
    day = replace(HAUL, ambient=27.5)
    ideal = replace(HEAVY, limiter=None, fuse=replace(HEAVY.fuse, hold_current=10.0))
    kept = travel(simulate(tuning.system, day).summary) / travel(simulate(ideal, day).summary)
    assert tuning.motion_kept == approx(kept, rel=0.01) and tuning.motion_kept < tuning.torque_kept
    assert "motion" in str(tuning) and "warning: in scenario 'haul'" in str(tuning)


@pytest.mark.filterwarnings("ignore:.*standing")
@pytest.mark.parametrize("require", [lambda s: travel(s) - 400, {"haul": [lambda s: travel(s) > 400]}])
@pytest.mark.slow
def test_a_requirement_holds_at_every_corner(require):
    def least(tuning):
        return corners(tuning.system, HAUL, DAYS, metrics={"travel": travel})["travel"].min()

    tuning = tune(HEAVY, HAUL, tolerances=DAYS, require=require)
    assert least(tuning) >= 400 > least(tune(HEAVY, HAUL, tolerances=DAYS)) and tuning.margin >= 5


@pytest.mark.slow
def test_a_conflict_says_by_how_much_and_where():
    with pytest.raises(TuningError, match=r"misses the requirement by \d.*about [\d.]+ K short.*ambient 40 °C"):
        tune(HEAVY, HAUL, tolerances=DAYS, require=lambda summary: travel(summary) - 700)


@pytest.mark.parametrize(
    ("require", "error", "message"),
    [
        (30.0, TypeError, "functions of a Summary"),
        ({"lift": travel}, ValueError, "haul"),
        (lambda summary: float("nan"), ValueError, "the result of the requirement"),
    ],
)
def test_a_bad_requirement_is_named(require, error, message):
    with pytest.raises(error, match=message):
        tune(HEAVY, HAUL, require=require)


def test_a_banks_limiter_leans_on_its_drives():
    """Alone, it would have to keep to what its own fuse holds for ever."""
    fuse = parts.fuse("HR16-400")
    bank = Bank(dict.fromkeys("ab", replace(CYCLING, link=None)), fuse, TemperatureLimiter(90.0, 80.0, 2.5))
    turn = replace(STALL, duration=30.0)
    tuning = tune(Robot({"front": bank}, {"main": BARE.link}), turn)
    assert tuning.limiters["front"].safe_current > fuse.hold_current
    assert simulate(tuning.system, replace(turn, duration=3000)).summary.margin >= 5
