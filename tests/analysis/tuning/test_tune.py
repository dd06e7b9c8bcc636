from dataclasses import replace

import numpy as np
import pytest
from common import BARE, CYCLING, GAIN, LATCHING, STALL, needs_numba
from pytest import approx

from ptcdrive.analysis import Tolerances, TuningError, monte_carlo, plot_tradeoff, sweep, tradeoff, tune
from ptcdrive.blocks import CurrentLimiter, FoldbackLimiter, Monitor, PTCFuse
from ptcdrive.systems import Scenario, scenarios, simulate

SPREAD = Tolerances(
    hold_current=(0.9, 1.2),
    time_constant=(0.7, 1.4),
    battery=(0.9, 1.15),
    motor_resistance=(0.9, 1.1),
    ambient=(15, 40),
)


def test_the_stall_optimum_is_the_closed_form():
    # Full current until the fuse is at 95 °C on a 40 °C day, then what holds it there.
    with pytest.warns(UserWarning, match="a stall at a command of 0.23 to"):  # a smaller current engages it later
        tuning = tune(LATCHING, [STALL], ambient=(15.0, 40.0), margin=5.0)
    assert simulate(tuning.system, Scenario(2000, tuning.unprotected[0], locked=True, ambient=40)).trip_time
    assert tuning.limiter.safe_current == approx(np.sqrt(55 / GAIN), rel=2e-3)
    assert tuning.limiter.engage == approx(BARE.fuse.time_to_trip(4.0, temperature=80), rel=0.01)
    assert 5 <= tuning.margin < 5.1 and "ambient 40" in tuning.binding
    assert tuning.system == replace(LATCHING, limiter=tuning.limiter)
    assert simulate(tuning.system, replace(STALL, duration=5000, ambient=40)).summary.margin >= 5
    assert tuning.torque_kept == approx(simulate(tuning.system, STALL).summary.torque / (4 * BARE.motor.kt), rel=1e-4)


GRIDS = [
    (CYCLING.limiter, {"engage": np.linspace(44, 56, 13), "release": [27, 35, 40, 43.5]}),
    (LATCHING.limiter, {"engage": np.linspace(3.2, 4.6, 15), "release": [4.7, 6, 20]}),
    (CurrentLimiter(2.0, 0.1, 0.5), {"engage": np.linspace(1, 3.9, 12), "release": [0.1, 0.3, 0.55]}),
    (FoldbackLimiter(70, 90, 4), {"end": np.linspace(48, 58, 11), "start": [25, 32, 40, 47]}),
]


@needs_numba
@pytest.mark.filterwarnings("ignore:this tuning is safe in the scenarios given")
@pytest.mark.parametrize(("limiter", "grid"), GRIDS)
@pytest.mark.slow
def test_it_matches_a_dense_grid_and_holds_in_fresh_draws(limiter, grid):
    drive = replace(BARE, limiter=limiter)
    tuning = tune(drive, STALL, tolerances=SPREAD)
    parameters = {f"limiter.{name}": values for name, values in grid.items()}
    parameters["limiter.safe_current"] = np.linspace(0.6, 0.7, 11)
    safe = True
    for lag in (0.7, 1.4):
        for volts in (0.9, 1.15):  # the other ranges each have a plain worst end
            worst = replace(
                drive.freeze_monitor(),
                fuse=replace(drive.fuse, hold_current=0.81, time_constant=88.75 * lag),
                motor=replace(drive.motor, resistance=1.35),
                link=replace(drive.link, voltage=7.2 * volts),
            )
            result = sweep(worst, replace(STALL, ambient=40), parameters, forever=True)
            safe &= (result["margin"] >= 5) & (result["switch_rate"] <= 1)
    assert safe.any() and not safe.all()
    assert tuning.torque >= 0.98 * sweep(drive, STALL, parameters)["torque"][safe].max()
    draws = 10_000 if limiter is CYCLING.limiter else 500
    trials = monte_carlo(tuning.system, STALL, SPREAD, draws=draws, seed=99, forever=True)
    assert trials.trips == 0 and trials["margin"].min() >= 5


@needs_numba
def test_several_scenarios_and_the_one_that_binds():
    cases = [scenarios.pushing_match(40), scenarios.hot_restart(40)]
    tuning = tune(CYCLING, cases, max_switch_rate=0.1)
    assert "hot restart" in tuning.binding and tuning.switch_rate <= 0.1
    assert all(simulate(tuning.system, replace(case, duration=2000)).summary.margin >= 5 for case in cases)


@needs_numba
@pytest.mark.parametrize("sample_time", [0.2, 1.0])
@pytest.mark.slow
def test_a_sampled_monitor_is_safe_in_any_phase(sample_time):
    tuning = tune(replace(CYCLING, monitor=Monitor(sample_time=sample_time)), STALL)
    starts = {"scenario.initial_temperature": np.linspace(25, 45, 41)}
    assert (
        5 <= sweep(tuning.system, STALL, starts, forever=True)["margin"].min() < 5 + 17 * sample_time
    )  # the stall heats at 17 K/s


@needs_numba
@pytest.mark.slow
def test_for_ever_includes_a_slow_runaway():
    fuse = PTCFuse(0.9, 20.0, temperature_coefficient=0.03, law="exponential")  # it turns over at 58 °C
    tuning = tune(replace(CYCLING, fuse=fuse), replace(STALL, duration=1000))
    assert simulate(tuning.system, replace(STALL, duration=1e6), output_step=1e5).summary.margin >= 5


@needs_numba
def test_an_objective_of_ones_own():
    tuning = tune(CYCLING, STALL, objective=lambda summary: -((summary.peak_temperature - 60) ** 2))
    assert simulate(tuning.system, STALL).summary.peak_temperature == approx(60, abs=0.5)


@needs_numba
def test_margin_costs_torque():
    tunings = tradeoff(BARE, STALL, [2, 20])
    assert [t.limiter.safe_current for t in tunings] == approx(np.sqrt(np.array([73, 55]) / GAIN), rel=2e-3)
    assert tunings[0].torque > tunings[1].torque
    assert plot_tradeoff(tunings).lines[0].get_xdata() == approx([2, 20], abs=0.1)


@pytest.mark.parametrize(
    ("drive", "scenario", "why"),
    [
        (CYCLING, scenarios.hot_restart(temperature=97), "'hot restart'.*starts at 97"),
        (CYCLING, Scenario(5, 1, speed=20.0), "through the bridge's diodes"),
        (replace(CYCLING, motor=replace(BARE.motor, load_inertia=20)), Scenario(5, 0, 0.4), "the load drives"),
        (LATCHING, Scenario(5, 0.225, locked=True, ambient=45), "never engages"),
    ],
)
def test_when_nothing_is_safe_it_says_why(drive, scenario, why):
    with pytest.raises(TuningError, match=why):
        tune(drive, scenario)
