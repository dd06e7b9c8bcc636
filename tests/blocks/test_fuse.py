from dataclasses import replace

import control
import numpy as np
import pytest
from common import GAIN, TAU, table
from pytest import approx
from scipy.integrate import quad

from ptcdrive.analysis import FitError, fit_fuse
from ptcdrive.blocks import PTCFuse, parts
from ptcdrive.systems import Scenario, simulate

LINEAR = PTCFuse(0.9, TAU, 0.14, temperature_coefficient=0.01)
K = 0.81 * 0.14 * 1.75 / 75  # its conductance
RUNAWAY = np.sqrt(K / (0.14 * 0.01))


def test_catalogue_constants():
    expected = {"HR30-090": 88.75, "HR16-075": 25, "HR16-400": 21.25, "miniSMDC075F": 11.38}
    assert {name: parts.fuse(name).time_constant for name in expected} == approx(expected, rel=1e-3)


def test_constant_resistance():
    fuse, steady = parts.fuse("HR30-090"), 40 + GAIN * 9
    assert fuse.time_to_trip(3.0, temperature=60, ambient=40) == approx(TAU * np.log((steady - 60) / (steady - 100)))
    assert fuse.time_to_trip([0.0, 0.89, 3.0], temperature=[25, 25, 100]).tolist() == [np.inf, np.inf, 0]


@pytest.mark.parametrize("current", [1.0, 3.0])
def test_linear_resistance_either_side_of_runaway(current):
    lag = TAU / (1 - current**2 * 0.14 * 0.01 / K)
    steady = (current**2 * 0.14 * 0.75 + K * 30) * lag / (TAU * K)
    assert (lag < 0) == (current > RUNAWAY)
    assert LINEAR.time_to_trip(current, 50, 30) == approx(lag * np.log((steady - 50) / (steady - 100)))
    assert control.linearize(LINEAR.block(), [20], [current, 25]).poles() == approx([-1 / lag], rel=1e-4)


def test_the_pole_crosses_zero_smoothly_at_the_runaway_current():
    near = RUNAWAY * (1 + np.array([-1e-6, -1e-12, 0, 1e-12, 1e-6]))
    assert LINEAR.time_to_trip(near) == approx(75 * TAU * K / (RUNAWAY**2 * 0.14), rel=1e-5)  # a steady ramp
    below, above = (control.linearize(LINEAR.block(), [20], [RUNAWAY * f, 25]).poles()[0] for f in (0.999, 1.001))
    assert below.real < 0 < above.real


def test_exponential_law():
    fuse = PTCFuse(0.9, TAU, temperature_coefficient=0.01, law="exponential")
    gain = GAIN / np.exp(0.75)
    expected = quad(lambda t: TAU / (gain * 4 * np.exp(0.01 * (t - 25)) - (t - 25)), 25, 100)[0]
    assert fuse.time_to_trip(2.0) == approx(expected)
    assert simulate(fuse.block(), Scenario(60, inputs={"current_rms": 2.0})).trip_time == approx(expected, rel=1e-4)


@pytest.mark.parametrize("law", ["linear", "exponential"])
@pytest.mark.parametrize("ambient", [-20, 25, 60])
def test_hold_current_divides_holding_from_tripping(law, ambient):
    fuse = PTCFuse(0.9, TAU, temperature_coefficient=0.03, law=law)
    held, tripped = fuse.time_to_trip(fuse.hold_current_at(ambient) * np.array([0.999, 1.001]), ambient=ambient)
    assert held == np.inf and tripped < np.inf
    assert fuse.hold_current_at(25) == approx(0.9)


def test_derating_within_three_per_cent():
    block = parts.fuse("MF-R090").block()
    for ambient, hold in table("mf_r090_derating").tolist():
        low, high = (
            simulate(block, Scenario(3000, ambient=ambient, inputs={"current_rms": f * hold})) for f in (0.97, 1.03)
        )
        assert low.trip_time is None and high.trip_time is not None


def test_ambient_alone_overstates_the_hot_hold_current():
    rows = table("mf_r090_derating")[-5:]
    ratio = replace(parts.fuse("MF-R090"), derating=()).hold_current_at(rows["ambient_C"]) / rows["hold_current_A"]
    assert ((ratio > 1.085) & (ratio < 1.15)).all()


CURVE = table("mf_r090_trip_times")
CURRENTS, TIMES = CURVE["current_A"], CURVE["time_to_trip_s"]


def test_the_rated_point_alone_is_early_at_low_current_and_late_at_high():
    errors = parts.fuse("MF-R090").time_to_trip(CURRENTS, ambient=23) / TIMES - 1
    assert errors[[0, -1]] == approx([-0.70, 0.37], abs=0.005)


def test_the_fit_beats_the_published_one():
    assert abs(CURVE["published_fit_s"] / TIMES - 1).max() == approx(0.173, abs=5e-4)
    fit = fit_fuse(CURRENTS, TIMES, law="linear", ambient=23)
    for fuse in (fit.fuse, parts.fuse("MF-R090-fitted")):
        errors = fuse.time_to_trip(CURRENTS, ambient=23) / TIMES - 1
        assert errors == approx(fit.errors, abs=2e-3)
        assert abs(errors).max() < 0.12 and abs(errors[(TIMES >= 4) & (TIMES <= 30)]).max() < 0.07
        assert 1 + 77 * fuse.temperature_coefficient <= 10 + 1e-9


@pytest.mark.parametrize("model", ["linear", "constant"])
def test_a_conservative_fit_is_never_late(model):
    fuse = fit_fuse(CURRENTS, TIMES, law=model, conservative=True).fuse
    assert 0.999 < (fuse.time_to_trip(CURRENTS) / TIMES).max() <= 1
    assert (fuse.temperature_coefficient == 0) == (model == "constant")


@pytest.mark.parametrize("seed", range(4))
def test_constants_are_recovered_from_noisy_points(seed):
    true, currents = PTCFuse(2.0, 30.0, temperature_coefficient=0.03), 2 + np.geomspace(0.03, 15, 60)
    times = true.time_to_trip(currents) * np.random.default_rng(seed).normal(1, 0.02, 60)
    fuse = fit_fuse(currents, times, law="linear").fuse
    assert fuse.hold_current == approx(2.0, rel=0.005)
    assert fuse.time_constant == approx(30, rel=0.1)
    assert fuse.temperature_coefficient == approx(0.03, rel=0.25)


@pytest.mark.parametrize(
    ("currents", "times", "cause"),
    [
        ([2, 3, 3], [20, 8, 8], "3 or more different currents, got 2"),
        ([2, 3, 4], [1, 2, 3], "must fall"),
        ([2, 3, 4, 5, 6], [20, 8, 40, 2.5, 1.7], "at 4 A"),
    ],
)
@pytest.mark.parametrize("law", ["linear", None])
def test_points_that_cannot_be_fitted(currents, times, cause, law):
    with pytest.raises(FitError, match=cause):
        fit_fuse(currents, times, law=law)


@pytest.mark.parametrize("law", ["linear", None])
def test_points_far_from_the_hold_current_do_not_tell_it(law):
    with pytest.warns(UserWarning, match="do not tell the hold current"):
        fit_fuse(CURRENTS[7:], TIMES[7:], law=law)
    assert fit_fuse(CURRENTS[7:], TIMES[7:], law=law, hold_current=0.9).fuse.hold_current == 0.9
