import pickle
from dataclasses import replace

import control
import numpy as np
import pytest
from common import BARE, CYCLING, GAIN, LATCHING, REAL_LINK, STALL, TAU, TURNING, times
from pytest import approx
from random_loops import CRUISE, linear_drive, s
from scipy.integrate import solve_ivp

from ptcdrive.analysis import (
    NoOperatingPoint,
    error_margin,
    limit_cycle,
    limiter_loop,
    linearize,
    operating_point,
    operating_points,
    stability_report,
    step_response,
)
from ptcdrive.blocks import DCLink, FoldbackLimiter, HBridge, Monitor, PTCFuse, TemperatureLimiter, parts
from ptcdrive.systems import Drive, Scenario, simulate

MOTOR = BARE.motor
FOLDING = replace(BARE, limiter=FoldbackLimiter(start=70, end=90, max_current=3))


def pole_of(model, state):
    (pole,) = (pole.rate for pole in model.poles if pole.states[0] == state)
    return pole


def test_thermal_pole_and_gain():
    system = linearize(operating_point(BARE.fuse.block(), Scenario(1, inputs={"current_rms": 0.8}))).system
    assert system.poles() == approx([-1 / 88.75], rel=5e-3)
    assert system["fuse_temperature", "current_rms"].dcgain() == approx(148.1, rel=5e-3)
    point = operating_point(LATCHING, STALL)
    assert point.limiting == ("limiter",) and point["fuse_temperature"] == approx(84.26, abs=0.01)
    assert pole_of(linearize(point), "fuse_temperature_rise") == approx(-1 / 88.75, rel=5e-3)


def test_linear_resistance_moves_the_pole_and_then_runs_away():
    block = PTCFuse(0.9, TAU, temperature_coefficient=0.01).block("fuse")
    point = operating_point(block, Scenario(1, inputs={"current_rms": 0.8}))
    assert pole_of(linearize(point), "fuse_temperature_rise") == approx(-(1 - 0.64 * 0.01 * GAIN / 1.75) / TAU)
    with pytest.raises(NoOperatingPoint, match="thermal runaway"):
        operating_point(block, Scenario(1, inputs={"current_rms": 1.5}))


def test_modes_with_no_operating_point_say_why():
    points = operating_points(CYCLING, STALL)
    assert points["released, locked"] == f"fuse heads for {25 + GAIN * 16:.0f} °C, and so trips"  # not a runaway
    assert "beyond where limiter releases" in points["limiting, locked"]
    assert points["released, turning"]["speed"] == approx((7.2 - 0.2 * 1.8) / MOTOR.ke)
    assert operating_point(CYCLING, STALL, limiting=True, virtual=True)["fuse_temperature"] == approx(25 + GAIN / 4)


def test_mechanical_pole():
    point = operating_point(replace(BARE, bridge=HBridge(50_000)), Scenario(1, 0.7, 0.1))
    expected = -MOTOR.kt * MOTOR.ke / (MOTOR.inertia * MOTOR.resistance)
    assert pole_of(linearize(point), "motor_shaft_speed") == approx(expected, rel=1e-6)

    point = operating_point(BARE, Scenario(1, 0.4))
    currents = BARE.bridge.currents(0.4, 7.2, point["emf"] + np.array([-1e-4, 1e-4]), 1.5, MOTOR.inductance)
    slope = np.diff(currents.mean)[0] / 2e-4
    assert currents.conduction.max() < 1 and abs(slope) < 0.3 / 1.5
    assert pole_of(linearize(point), "motor_shaft_speed") == approx(slope * MOTOR.kt * MOTOR.ke / MOTOR.inertia)


def test_kinks_are_warned_of():
    with pytest.warns(UserWarning, match="saturates"):
        full = linearize(operating_point(BARE, Scenario(1, 1.0)))
    assert full.system["duty", "command"].dcgain() == approx(1)  # the side that can be reached
    with pytest.warns(UserWarning, match="stiction"):
        linearize(operating_point(BARE, Scenario(1, 0.05)))
    duty = np.linspace(0.2, 0.3, 2001)
    edge = duty[np.argmax(BARE.bridge.currents(duty, 7.2, 0, 1.5, MOTOR.inductance).minimum > 0)]
    with pytest.warns(UserWarning, match="conduction"):
        linearize(operating_point(BARE, Scenario(1, edge, locked=True), virtual=True))


DRAGGING = replace(TURNING, link=REAL_LINK, limiter=LATCHING.limiter)
MODES = {
    "released, locked": (LATCHING, Scenario(1, 0.15, locked=True)),
    "released, turning": (replace(LATCHING, link=REAL_LINK), Scenario(1, 0.6, 0.05)),
    "sagging": (replace(LATCHING, link=DCLink(7.2, 0.24)), Scenario(1, 0.15, locked=True)),
    "sagging, sampled": (
        replace(LATCHING, link=DCLink(7.2, 0.24), monitor=Monitor(sample_time=0.5)),
        Scenario(1, 0.15, locked=True),
    ),
    "limiting, locked": (LATCHING, STALL),
    "limiting, turning": (DRAGGING, Scenario(1, 0.9, 0.05)),
    "sampled": (replace(TURNING, limiter=FOLDING.limiter, monitor=Monitor(sample_time=0.5)), Scenario(1, 0.9, 0.05)),
}


@pytest.mark.parametrize("mode", MODES)
def test_small_steps_agree_with_the_nonlinear_loop(mode):
    point = operating_point(*MODES[mode])
    assert bool(point.limiting) != mode.startswith(("released", "sagging"))
    steps = [
        step_response(point, input, output, size=-2e-4)
        for input in ("command", "load_torque")
        for output in ("current", "speed", "fuse_temperature", "link_voltage")
    ] + [step_response(point, "ambient", "fuse_temperature")]
    assert max(step.mismatch for step in steps) < 0.02
    assert any(step.final for step in steps)


def test_step_figures_are_those_of_a_lag_and_large_steps_part_from_it():
    point = operating_point(*MODES["released, locked"])
    step = step_response(point, "ambient", "fuse_temperature", size=-2.0)
    assert (step.final, step.rise_time, step.settling_time) == approx((-2, TAU * np.log(9), TAU * np.log(50)), rel=2e-3)
    assert step.overshoot == 0
    assert step_response(point, "command", "fuse_temperature", size=0.06).mismatch > 0.1


def test_the_rise_time_is_resolved_beside_a_slow_thermal_mode():
    motor = parts.motor("cim-warming")

    def rates(time, state, load):
        speed, temperature = state
        resistance = motor.resistance * (1 + motor.temperature_coefficient * (temperature - 25))
        current = (0.6 * 12 - motor.ke * speed) / resistance
        heating = motor.thermal_resistance * current**2 * resistance
        acceleration = (motor.kt * current - motor.dry_friction - load) / motor.inertia
        return acceleration, (heating - temperature + 25) / motor.thermal_time_constant

    fine = {"method": "LSODA", "rtol": 1e-12, "atol": 1e-12}
    rest = solve_ivp(rates, (0, 5000), [200, 25], args=(0.2,), **fine).y[:, -1]
    time = np.append(np.linspace(0, 1, 100_001), 5000)
    change = solve_ivp(rates, (0, 5000), rest, args=(0.2001,), t_eval=time, **fine).y[0] - rest[0]
    first, last = (time[np.argmax(change / change[-1] >= level)] for level in (0.1, 0.9))
    drive = Drive(motor, HBridge(1e6, mode="synchronous", idle="brake"), PTCFuse(60.0, 50.0), DCLink(12.0))
    step = step_response(operating_point(drive, Scenario(5.0, 0.6, load_torque=0.2)), "load_torque", "speed")
    assert step.rise_time == approx(last - first, rel=2e-3)


def test_the_figures_of_a_lightly_damped_loop_are_those_of_a_fine_grid():
    point = operating_point(linear_drive(20 / s), CRUISE)
    expected = control.step_info(control.feedback(20 / s * 24 / (0.1 * s + 1)), np.linspace(0, 2, 20_001))
    step = step_response(point, "reference", "speed", size=1e-3)
    assert (step.settling_time, step.overshoot) == approx((expected["SettlingTime"], expected["Overshoot"]), rel=1e-3)
    assert step.rise_time == approx(expected["RiseTime"], abs=1e-4)


def test_a_point_pickles_without_its_simulation_even_if_wired_by_hand():
    gain = control.ss([], [], [], 0.2, inputs="reference", outputs="command")
    signals = {"inputs": ["reference", "ambient"], "outputs": "speed", "check_unused": False}
    diagram = control.interconnect([gain, LATCHING.system()], **signals)
    for system, scenario in ((diagram, Scenario(5.0, inputs={"reference": 3.0})), MODES["sampled"]):
        point = operating_point(system, scenario)
        stored = pickle.dumps(point)
        assert b"_simulation" not in stored and b"_engine" not in stored
        for again, first in zip(linearize(pickle.loads(stored)).matrices, linearize(point).matrices, strict=True):
            assert again == approx(first, rel=1e-5, abs=1e-7)


def test_the_hold_is_exact():
    point = operating_point(replace(FOLDING, monitor=Monitor(sample_time=2.0)), STALL)
    gain, decay = 2 * GAIN * point["current_rms"] * 3 / 20, np.exp(-2 / TAU)
    for at in ("duty", "allowed_current"):
        loop = limiter_loop(point, at=at)
        assert loop.gain_margin == approx((1 + decay) / (1 - decay) / gain, rel=1e-5)
        assert loop.phase_crossover == approx(np.pi / 2) and loop.system.dt == 2
        assert loop.phase_margin == approx(control.margin(loop.system)[1], rel=1e-3)


def test_continuous_foldback_margins():
    point = operating_point(FOLDING, STALL)
    loop, gain = limiter_loop(point), 2 * GAIN * point["current_rms"] * 3 / 20
    crossover = np.sqrt(gain**2 - 1) / TAU
    lead = np.pi - np.arctan(crossover * TAU)
    assert (loop.gain_margin, loop.phase_margin, loop.delay_margin) == approx(
        (np.inf, np.degrees(lead), lead / crossover)
    )


@pytest.mark.parametrize(("share", "settles"), [(0.8, True), (1.25, False)])
def test_the_gain_margin_predicts_the_nonlinear_loop(share, settles):
    drive = replace(FOLDING, monitor=Monitor(sample_time=1.0))
    point = operating_point(drive, STALL)
    factor, rest = share * limiter_loop(point, at="allowed_current").gain_margin, point["estimated_temperature"]
    steeper = replace(drive, limiter=FoldbackLimiter(rest + (70 - rest) / factor, rest + (90 - rest) / factor, 3))
    run = simulate(steeper, replace(STALL, initial_temperature=rest + 0.01))
    swing = np.ptp(run["current_rms"][run.time > 100])
    assert swing < 1e-4 if settles else swing > 0.3
    assert limiter_loop(operating_point(steeper, STALL)).stable == settles


def test_the_ke_margin_predicts_the_nonlinear_loop():
    drive = replace(
        BARE,
        motor=replace(MOTOR, viscous_friction=0.05),
        bridge=HBridge(50_000),
        limiter=TemperatureLimiter(30, -100, 0.3),
        monitor=Monitor(measure="mean"),
    )
    scenario = Scenario(30, 1.0, initial_temperature=40)
    margin = error_margin(drive, scenario)
    # J·dω/dt = Kt·(safe + ΔKe·ω/R) − friction − b·ω, until the speed is that of full duty.
    top = (7.2 / 1.5 - 0.2) / (MOTOR.ke / 1.5 + 0.05 / MOTOR.kt)
    assert margin.high == approx((0.05 / MOTOR.kt - 0.1 / top) * 1.5 / MOTOR.ke, rel=0.01)
    for share, held in ((0.8, True), (1.25, False)):
        wrong = replace(drive.monitor, motor=replace(drive.motor, ke=MOTOR.ke * (1 + share * margin.high)))
        run = simulate(replace(drive, monitor=wrong), scenario)
        assert run["duty"][-1] < 0.6 if held else run["duty"][-1] == 1


def test_the_stall_cycle():
    cycle = limit_cycle(CYCLING, STALL)
    assert (cycle.period, cycle.free_time, cycle.limited_time) == approx((24.857, 0.6244, 24.232), rel=5e-3)
    assert cycle.multipliers == approx([0.7557], rel=5e-3)
    assert cycle.temperature_range == approx((80, 90)) and cycle.run.time[-1] == approx(cycle.period)
    assert cycle.temperature_swing == approx(10, abs=1e-3)
    limited = operating_point(CYCLING, STALL, limiting=True, virtual=True)["torque"]
    assert cycle.torque == approx((0.6244 * 4 * MOTOR.kt + 24.232 * limited) / 24.857, rel=1e-3)


def test_there_is_no_cycle_if_the_limiter_latches_or_never_engages():
    assert limit_cycle(LATCHING, STALL) is None
    assert limit_cycle(CYCLING, Scenario(1, 1.0)) is None
    assert limit_cycle(BARE, STALL) is None


@pytest.mark.parametrize("monitor", [Monitor(), Monitor(sample_time=0.5)])
def test_a_turning_cycle_matches_a_long_simulation(monitor):
    drive, scenario = replace(TURNING, monitor=monitor), Scenario(900, 1.0, 0.05)
    engagements = times(simulate(drive, scenario, output_step=100), "engage")
    cycle = limit_cycle(drive, scenario)
    assert cycle.period == approx(np.diff(engagements)[10:].mean(), rel=5e-3)
    assert abs(cycle.multipliers[0]) == approx(np.exp(-cycle.period / TAU), rel=0.02)


@pytest.mark.parametrize(
    ("drive", "verdict"),
    [(BARE, "a fuse trips, at 4.611 s"), (LATCHING, "it settles, limiting"), (CYCLING, "cycles every 24.86 s")],
)
def test_the_report(drive, verdict):
    report = pickle.loads(pickle.dumps(stability_report(drive, STALL)))
    assert verdict in str(report) and "pole -0.01127" in str(report)


def test_the_verdict_is_that_of_the_real_run():
    assert stability_report(BARE, replace(STALL, duration=2)).verdict == "a fuse trips, at 4.611 s"
    # Both modes can rest, and the stall leaves it in the limiting one.
    drive = replace(BARE, limiter=TemperatureLimiter(90, 50, 0.6))
    scenario = Scenario(20, 1, 0.1, locked=[(0, True), (10, False)])
    assert operating_point(drive, scenario).limiting
    assert not operating_point(drive, replace(scenario, locked=False)).limiting
    assert stability_report(drive, scenario).verdict == "it settles, limiting"
