import pickle
from dataclasses import replace

import numpy as np
import pytest
from common import BARE, CYCLING, GAIN, LATCHING, STALL, TAU, needs_numba
from pytest import approx

from ptcdrive.analysis import Tolerances, plot_budget, tune
from ptcdrive.analysis._runs.cases import Case
from ptcdrive.analysis._tuning.budget import _upper_bound_advice
from ptcdrive.analysis._tuning.optimum import stall_optimum
from ptcdrive.analysis._tuning.request import Request
from ptcdrive.blocks import DCLink, HBridge, Monitor, Sensor, parts
from ptcdrive.systems import Scenario, simulate

pytestmark = [needs_numba, pytest.mark.filterwarnings("ignore:this tuning is safe in the scenarios given")]

BRIEF = replace(STALL, duration=30.0)
SPREAD = Tolerances(hold_current=(0.7, 1.2), ambient=(15.0, 40.0))


@pytest.fixture(scope="module")
def tuning():
    return tune(CYCLING, BRIEF, tolerances=SPREAD)


@pytest.fixture(scope="module")
def budget(tuning):
    return pickle.loads(pickle.dumps(tuning)).budget()


def test_the_optimum_of_one_lag_is_the_closed_form():
    """With no ripple, the Cauchy–Schwarz inequality makes the best current fall as exp(−t/τ)."""
    drive = replace(BARE, bridge=HBridge(1e6, series_resistance=0.3, mode="synchronous"))
    charge = np.sqrt(75 / GAIN * TAU**2 * np.expm1(30 / TAU))  # A·s
    assert stall_optimum(drive, [Case(BRIEF, "", {})]) == approx(BARE.motor.kt * charge / 30, rel=2e-3)


def test_the_optimum_of_three_lags_is_the_reference_value():
    drive = replace(BARE, fuse=parts.fuse("MF-R090-typical"))
    assert stall_optimum(drive, [Case(BRIEF, "", {})]) == approx(0.716, rel=2e-3)


@pytest.mark.slow
def test_the_steps_multiply_out_and_agree_with_separate_tunings(tuning, budget):
    assert list(budget.torques) == ["physical optimum", "this limiter, known part", "margin", "ambient", "hold_current"]
    assert budget.torques["physical optimum"] * np.prod(list(budget.factors.values())) == approx(tuning.torque)
    assert max(budget.factors.values()) < 1
    assert budget.torques["margin"] == approx(tune(CYCLING, BRIEF, ambient=27.5).torque, rel=0.02)
    one_day = tune(CYCLING, BRIEF, tolerances=replace(SPREAD, ambient=(27.5, 27.5)))
    assert 1 + budget.gains["ambient"] == approx(one_day.torque / tuning.torque, rel=0.02)


@pytest.mark.slow
def test_it_names_the_best_change_in_its_tables_and_its_figure(budget):
    assert budget.best_change == "hold_current" and "trips=" in str(budget) and "upper_bound" not in str(budget)
    assert all(name in str(budget) and name in budget._repr_html_() for name in budget.torques)
    left, lost = plot_budget(pickle.loads(pickle.dumps(budget))).containers
    assert left.datavalues == approx(list(budget.torques.values()))
    assert (left.datavalues + lost.datavalues)[1:] == approx(left.datavalues[:-1])


@pytest.mark.slow
def test_costly_sampling_points_to_the_upper_bounding_monitor():
    drive = replace(CYCLING, monitor=Monitor(sample_time=2.0))
    budget = tune(drive, replace(BRIEF, duration=10.0), margin=0).budget()
    assert budget.factors["sampling"] < 0.9 and "Monitor(upper_bound=True)" in str(budget)
    assert budget.torques_without["sampling"] == approx(tune(CYCLING, replace(BRIEF, duration=10.0), margin=0).torque)


def test_the_advice_says_where_the_upper_bounding_monitor_could_not_be_proved():
    drive = replace(CYCLING, monitor=Monitor(sample_time=0.02))
    request = Request(drive, [BRIEF], Tolerances(), margin=5.0, any_driver=True, driving_load=0.0, max_switch_rate=1.0)
    assert "try it" in _upper_bound_advice(request)
    assert "a stiff supply" in _upper_bound_advice(replace(request, system=replace(drive, link=DCLink(7.2, 0.1))))
    sensing = replace(drive, sensors={"current": Sensor()})
    assert "no current sensor" in _upper_bound_advice(replace(request, system=sensing))


def test_requirements_are_the_last_step_and_a_moving_load_has_no_optimum():
    haul = Scenario(30.0, 1.0, locked=[(5.0, True)])
    tuning = tune(LATCHING, haul, margin=0, require=lambda summary: 80 - summary.peak_temperature)
    budget = pickle.loads(pickle.dumps(tuning)).budget()
    assert budget.torques == {
        "this limiter, known part": tune(LATCHING, haul, margin=0).torque,
        "requirements": tuning.torque,
    }
    assert budget.best_change == "requirements" and "physical optimum is known only" in str(budget)


def test_a_tuning_without_torque_has_no_budget():
    with pytest.raises(ValueError, match="delivers torque"):
        tune(CYCLING, Scenario(1.0, 0.0)).budget()


def test_a_tuning_tells_how_long_full_torque_lasts(tuning):
    engages = simulate(tuning.system, replace(BRIEF, ambient=27.5)).events[0].time
    assert tuning.full_torque_time == approx(engages) and f"full torque for {engages:.3g} s" in str(tuning)
    assert "<table>" in tuning._repr_html_() and tuning.binding in tuning._repr_html_().replace("&#x27;", "'")


def test_the_torque_of_a_strong_part_is_not_that_of_a_tripped_nominal_one():
    tuning = tune(LATCHING, STALL, tolerances=Tolerances(hold_current=(1.4, 1.5)))
    real = replace(tuning.system.freeze_monitor(), fuse=replace(BARE.fuse, hold_current=1.45 * 0.9))
    assert tuning.torque == approx(simulate(real, STALL).summary.torque, rel=1e-4)
