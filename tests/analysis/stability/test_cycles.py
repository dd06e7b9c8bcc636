"""The linear model of a hysteresis limiter's cycle, and oscillations that have no latch."""

import math
import pickle
from dataclasses import replace

import control
import numpy as np
import pytest
from common import CYCLING, GAIN, REAL_LINK, STALL, TAU, TURNING, needs_numba, times
from pytest import approx

from ptcdrive.analysis import limit_cycle, linearize, stability_report, step_response
from ptcdrive.blocks import CurrentLimiter, DCLink, DCMotor, FoldbackLimiter, HBridge, Monitor, PTCFuse
from ptcdrive.systems import Drive, Scenario, SimulationError, simulate


@pytest.fixture(scope="module")
def stalled():
    return limit_cycle(CYCLING, STALL)


def period_in_a_stall(current):
    """Of the 90 / 80 °C limiter, in closed form."""
    free, limited = 25 + GAIN * current**2, 25 + GAIN * 0.5**2
    return TAU * math.log((free - 80) / (free - 90) * (90 - limited) / (80 - limited))


def test_the_reference_cycles_model(stalled):
    model = linearize(pickle.loads(pickle.dumps(stalled)))
    assert isinstance(model, control.StateSpace) and model.dt == approx(24.857, abs=5e-4)
    assert model.poles() == approx([0.7557], abs=5e-5)
    assert model["fuse_temperature", "ambient"].dcgain() == approx(1, rel=1e-3)
    assert model["period", "ambient"].dcgain() == approx(0, abs=1e-4)
    slope = (period_in_a_stall(7.201 / 1.8) - period_in_a_stall(7.199 / 1.8)) / 0.002
    assert model["period", "battery_voltage"].dcgain() == approx(slope, rel=1e-3)


def test_the_real_fuse_closes_on_a_step_of_ambient_by_the_multiplier(stalled):
    step = step_response(stalled, "ambient", "peak_temperature", size=2.0)
    expected = 2 * (1 - math.exp(-24.857 / TAU) ** np.arange(1, len(step.time) + 1))
    assert step.linear == approx(expected, rel=1e-3) and step.nonlinear == approx(expected, rel=1e-3)
    assert step.settling_time == approx(13 * stalled.period) and step.output_unit == "°C"
    assert step_response(stalled, "ambient", "period").mismatch == 0


@needs_numba
@pytest.mark.parametrize("turning", [False, True], ids=["stalled", "turning"])
@pytest.mark.parametrize(
    ("input", "size"), [("command", -0.01), ("load_torque", 0.005), ("ambient", 1.0), ("battery_voltage", -0.05)]
)
def test_small_steps_about_a_cycle_agree_with_the_simulation(turning, input, size):
    drive, scenario = (replace(TURNING, link=REAL_LINK), Scenario(60, 1.0, 0.05)) if turning else (CYCLING, STALL)
    cycle = limit_cycle(drive, scenario)
    steps = [step_response(cycle, input, output, size=size) for output in ("torque", "period", "peak_temperature")]
    assert max(step.mismatch for step in steps) < 0.05
    assert any(step.final for step in steps) == (turning or input != "load_torque")


def test_a_step_ends_at_the_cycle_of_the_changed_drive(stalled):
    step = step_response(stalled, "link.voltage", "torque", size=-0.05)
    weaker = limit_cycle(replace(CYCLING, link=DCLink(7.15)), STALL)
    assert step.final == approx(weaker.torque - stalled.torque, rel=0.02)


@needs_numba
def test_a_step_that_ends_the_cycle_is_an_error(stalled):
    with pytest.raises(SimulationError, match="stops cycling"):
        step_response(stalled, "command", "torque", size=-0.9)


@needs_numba
def test_a_finely_sampled_monitor_has_the_model_of_a_continuous_one(stalled):
    drive = replace(CYCLING, monitor=Monitor(sample_time=0.02))
    cycle, engagements = limit_cycle(drive, STALL), times(simulate(drive, replace(STALL, duration=1500)), "engage")
    assert cycle.period == approx(np.diff(engagements)[10:].mean(), rel=2e-3) and cycle.period > stalled.period
    model = linearize(cycle)
    assert model.dt == cycle.period and model.poles() == approx(stalled.multipliers, rel=1e-4)


@needs_numba
def test_a_coarsely_sampled_cycle_keeps_its_switches_on_their_samples():
    cycle = limit_cycle(replace(CYCLING, monitor=Monitor(sample_time=0.5)), STALL)
    step = step_response(cycle, "ambient", "fuse_temperature")
    assert len(cycle.multipliers) == 2 and step.final == approx(1, rel=1e-3) and step.mismatch < 0.05


@needs_numba
@pytest.mark.parametrize("sample_time", [None, 0.005])
def test_a_fast_cycle_is_extrapolated_to_the_temperature_that_a_long_run_reaches(sample_time):
    drive = replace(CYCLING, limiter=CurrentLimiter(0.5, 0.4, 0.3, 0.5), monitor=Monitor(sample_time=sample_time))
    run = simulate(drive, replace(STALL, duration=900))
    late = run["fuse_temperature"][run.time > 880]
    cycle = limit_cycle(drive, replace(STALL, duration=1))
    assert cycle.period < 1 and cycle.temperature_range == approx((late.min(), late.max()), abs=0.2)


@needs_numba
def test_a_fast_cycle_that_heats_the_fuse_past_its_trip_point_is_a_trip():
    drive = replace(CYCLING, limiter=CurrentLimiter(0.8, 0.7, 0.3, 0.5))
    trip_time = simulate(drive, replace(STALL, duration=600)).trip_time
    assert stability_report(drive, replace(STALL, duration=1)).verdict == f"a fuse trips, at {trip_time:.4g} s"


@needs_numba
def test_a_foldback_that_never_settles_has_a_cycle():
    motor = DCMotor(resistance=2.0, inductance=2e-3, ke=0.5, kt=0.5, inertia=0.0125)
    bridge = HBridge(1e5, mode="synchronous", idle="brake", diode_drop=0.0)
    limiter = FoldbackLimiter(80.0, 81.0, max_current=5.0)
    drive = Drive(motor, bridge, PTCFuse(1.0, 20.0), DCLink(12.0), limiter, Monitor(sample_time=0.1))
    cycle = limit_cycle(drive, Scenario(100.0, 1.0, locked=True))

    heat, decay, history = 25.0, math.exp(-0.1 / 20), []
    for _ in range(5000):
        current = 5 * min(max(81 - heat, 0), 1)
        heat = 25 + (heat - 25) * decay + (1 - decay) * 75 * current**2
        history.append((heat, 0.5 * current))
    heats, torques = np.transpose(history[2000:])
    assert cycle.temperature_range == approx((heats.min(), heats.max()), abs=0.05)
    assert cycle.torque == approx(torques.mean(), rel=0.03) and 0.2 <= cycle.period < 0.5
    with pytest.raises(ValueError, match="no return map"):
        linearize(cycle)


def test_the_report_of_a_cycling_limiter_is_about_its_cycle():
    report = stability_report(CYCLING, STALL)
    assert "unbounded" not in str(report) and "Steps about the cycle" in str(report)
    assert {("command", "torque"), ("ambient", "peak_temperature")} <= {(x.input, x.output) for x in report.steps}
    assert max(step.mismatch for step in report.steps) <= 0.05
    assert "<table>" in report._repr_html_() and "0.7557" in report._repr_html_()
