"""The stability tools on drives with users' controllers, and the models that go to python-control."""

from dataclasses import replace

import control
import numpy as np
import pytest
from common import BARE, CYCLING, LATCHING, STALL, TURNING, needs_numba
from pytest import approx

from ptcdrive.analysis import (
    NoOperatingPoint,
    limit_cycle,
    limiter_loop,
    linearize,
    operating_point,
    plot_report,
    stability_report,
)
from ptcdrive.blocks import FoldbackLimiter, HBridge, Monitor
from ptcdrive.systems import Robot, Scenario

MOTOR = BARE.motor
LINEAR = replace(BARE, bridge=HBridge(50_000))
LAG = MOTOR.inertia * MOTOR.resistance / (MOTOR.kt * MOTOR.ke)
PLANT = control.tf(7.2 / MOTOR.ke, [LAG, 1])
CONTROLLERS = {"continuous": control.tf([0.02, 4], [1, 0]), "discrete": control.tf([0.06, -0.02], [1, -1], 0.01)}
CRUISE = Scenario(1, load_torque=0.05, inputs={"reference": 6.0})
JAM = replace(CRUISE, load_torque=0.0, locked=True)
each_controller = pytest.mark.parametrize("pi", CONTROLLERS.values(), ids=CONTROLLERS)
each_if_quick = pytest.mark.parametrize(
    "pi", [CONTROLLERS["continuous"], pytest.param(CONTROLLERS["discrete"], marks=needs_numba)], ids=CONTROLLERS
)


def governed(drive, pi):
    error = control.summing_junction(["reference", "-speed"], "error")
    return replace(drive, blocks=[error, control.tf(pi, inputs="error", outputs="command", name="pi")])


@each_controller
@pytest.mark.filterwarnings("ignore:::control")  # it evaluates the integrator at zero
def test_a_controllers_margins_are_those_of_the_textbook_loop(pi):
    plant = PLANT * (7.2 + LINEAR.bridge.diode_drop) / 7.2
    gain, phase, _, crossover = control.margin(pi * (control.c2d(plant, pi.dt) if pi.dt else plant))
    loop = limiter_loop(operating_point(governed(LINEAR, pi), CRUISE), at="command")
    assert loop.stable and (loop.phase_margin, loop.gain_crossover) == approx((phase, crossover), rel=1e-3)
    if pi.dt:  # python-control misses the crossing at the Nyquist frequency
        gain = -1 / (pi * control.c2d(plant, pi.dt))(-1).real
    assert loop.gain_margin == approx(gain, rel=1e-3)


@each_if_quick
def test_the_report_gives_and_draws_a_controllers_loop(pi):
    report = stability_report(governed(LINEAR, pi), CRUISE)
    assert report.verdict == "it settles, released" and "Margins while released: gain" in str(report)
    (step,) = (step for step in report.steps if (step.input, step.output) == ("reference", "speed"))
    assert step.final == approx(step.size)
    assert "loop gain (dB)" in [ax.get_ylabel() for ax in plot_report(report).axes]


@each_if_quick
def test_a_wound_up_controller_is_a_full_command(pi):
    cycle, plain = limit_cycle(governed(CYCLING, pi), JAM), limit_cycle(CYCLING, STALL)
    assert cycle.winding == ("pi_x[0]",) and not plain.winding
    assert (cycle.period, abs(cycle.multipliers[0])) == approx((plain.period, plain.multipliers[0]), rel=1e-3)

    drive = governed(LATCHING, pi)
    with pytest.raises(NoOperatingPoint, match=r"pi_x\[0\] winds up"):
        operating_point(drive, JAM)
    point = operating_point(drive, JAM, virtual=True)
    assert point["current"] == approx(operating_point(LATCHING, STALL)["current"])
    assert linearize(point).poles[0].states == point.winding
    assert stability_report(drive, JAM).verdict == "it settles, limiting, but pi_x[0] winds up without end"


def test_a_shaft_that_turns_freely_rests_though_its_angle_grows():
    drive, scenario = replace(LINEAR, motor=replace(MOTOR, stops=(-np.inf, np.inf))), Scenario(1, 0.7, 0.1)
    model = linearize(operating_point(drive, scenario))
    position, speed = (model.minimal("command", output).system(2j) for output in ("position", "speed"))
    assert position == approx(speed / 2j)
    assert stability_report(drive, scenario).verdict == "it settles, released"


def test_unlike_sample_times_are_named():
    drive = governed(replace(LINEAR, monitor=Monitor(sample_time=0.5)), CONTROLLERS["discrete"])
    with pytest.raises(ValueError, match=r"0\.01 s in pi and 0\.5 s in"):
        linearize(operating_point(drive, CRUISE))


def test_the_reports_steps_are_small_enough_for_the_linear_model():
    drive = replace(TURNING, limiter=FoldbackLimiter(70, 90, max_current=4))
    steps = stability_report(drive, Scenario(1, 0.9, 0.05)).steps
    loads = [step for step in steps if step.input == "load_torque"]
    assert min(step.size for step in loads) > 0.001 and max(step.mismatch for step in steps) <= 0.05


@pytest.mark.parametrize("monitor", [Monitor(), Monitor(sample_time=0.001)])
def test_step_info_is_right_on_the_minimal_model(monitor):
    model = linearize(operating_point(replace(LINEAR, monitor=monitor), Scenario(1, 0.7, 0.1)))
    pair = model.minimal("command", "speed")
    assert len(model.states) > 2 and pair.states == ("motor_shaft_speed",)
    assert control.step_info(pair.system)["RiseTime"] == approx(LAG * np.log(9), rel=0.05)
    assert not model.minimal("ambient", "speed").states


def test_the_minimal_model_merges_the_modes_of_like_motors():
    robot = Robot.cortex(dict.fromkeys([1, 2, 3], replace(LINEAR, link=None)), replace(BARE.link, resistance=0.1))
    model = linearize(operating_point(robot, Scenario(1, 0.7, 0.1)))
    pair, s = model.minimal("port1_command", "main_link_voltage"), 1j * np.geomspace(0.01, 1000, 6)
    assert len(pair.states) == 1
    assert pair.system(s) == approx(model.system["main_link_voltage", "port1_command"](s), rel=1e-5)
