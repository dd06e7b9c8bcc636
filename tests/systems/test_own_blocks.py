"""Users' blocks in drives and robots: declared ones, and python-control's."""

import math
import pickle
from dataclasses import dataclass, replace

import control
import numpy as np
import pytest
from common import BARE, CYCLING, FAST, ROOT, STALL, TURNING, needs_numba, times
from pytest import approx
from scipy.interpolate import interp1d

from ptcdrive.analysis import Tolerances, corners, limit_cycle, linearize, monte_carlo, operating_point, sweep, tune
from ptcdrive.blocks import Declaration, Element, HBridge, Switch, TemperatureLimiter, equation, roles
from ptcdrive.systems import Bank, Robot, Scenario, simulate


def declared_in(example):
    """What an example defines before it builds its drive."""
    scope = {"__name__": __name__}
    exec((ROOT / "examples" / example).read_text(encoding="utf-8").partition("\ndrive = ")[0], scope)
    return scope


I2tLimiter = declared_in("14_own_limiter.py")["I2tLimiter"]
PI = declared_in("13_discrete_pi.py")["pi"]
COUNTING = replace(BARE, limiter=I2tLimiter(engage=40.0, release=35.0, safe_current=0.3))
FREE = replace(BARE, motor=replace(BARE.motor, viscous_friction=0.03))
CRUISE = Scenario(1.0, inputs={"reference": 6.0})


@equation("command", "next_integral")
def _pi(integral, reference, speed, kp, ki, sample_time):
    error = reference - speed
    return min(max(kp * error + integral, -1.0), 1.0), min(max(integral + ki * sample_time * error, -1.0), 1.0)


@dataclass(frozen=True)
class SpeedLoop(Element):
    kp: float = 0.05
    ki: float = 1.0

    def declare(self):
        signals = {"inputs": {"reference": "rad/s", "speed": "rad/s"}, "outputs": {"command": ""}}
        return Declaration([_pi], states={"integral": ""}, sample_time=0.01, **signals)


@pytest.mark.parametrize("controller", [PI, SpeedLoop()], ids=["python", "declared"])
def test_a_discrete_pi_follows_its_difference_equation(controller):
    scenario = Scenario(3.0, locked=[(1.005, True), (2.005, False)], inputs={"reference": 6.0})
    run = simulate(replace(FREE, blocks=[controller]), scenario, output_step=0.005)
    integral, expected = 0.0, []
    for speed in run["speed"][::2]:
        expected.append(np.clip(0.05 * (6 - speed) + integral, -1, 1))
        integral = np.clip(integral + 0.01 * (6 - speed), -1, 1)
    assert run["command"][::2] == approx(expected, abs=1e-9) and max(expected) == 1
    assert run["command"][1::2] == approx(expected[:-1], abs=1e-9)  # held between samples
    assert run.compiled == (FAST and controller is not PI)


def test_a_discrete_transfer_function_steps_as_python_control_has_it():
    system = control.tf([0.3, 0.1], [1, -0.9, 0.2], 0.1, inputs="u", outputs="y")
    run = simulate(system, Scenario(3.0, inputs={"u": 1.0}), output_step=0.1)
    assert run["y"] == approx(control.step_response(system, run.time).outputs, abs=1e-12)


@pytest.mark.parametrize(("controller", "path"), [(PI, "blocks.pi.ki"), (SpeedLoop(), "blocks.speed_loop.ki")])
def test_a_blocks_parameters_are_sweep_paths(controller, path):
    tops = sweep(
        replace(FREE, blocks=[controller]), CRUISE, {path: [1, 8]}, metrics={"top": lambda s: s.maximum["speed"]}
    )
    alone = [simulate(replace(FREE, blocks=[SpeedLoop(ki=ki)]), CRUISE).summary.maximum["speed"] for ki in (1, 8)]
    assert tops["top"].tolist() == approx(alone, rel=1e-6) and alone[1] > alone[0] + 1
    assert PI.params["ki"] == 1


def test_the_tools_for_many_runs_take_a_drive_with_blocks():
    drive, spread = replace(CYCLING, blocks=[SpeedLoop()]), Tolerances(hold_current=(0.9, 1.1))
    jam = Scenario(3.0, locked=True, inputs={"reference": 6.0})
    hottest = simulate(replace(drive.freeze_monitor(), fuse=replace(drive.fuse, hold_current=0.81)), jam).summary.margin
    assert corners(drive, jam, spread)["margin"].min() == approx(hottest)
    assert monte_carlo(drive, jam, spread, draws=3)["margin"].min() > hottest


def test_the_poles_of_a_pi_loop_are_those_of_its_closed_form():
    error = control.summing_junction(["reference", "-speed"], "error")
    pi = control.tf([0.05, 1], [1, 0], inputs="error", outputs="command")
    drive = replace(FREE, bridge=replace(FREE.bridge, mode="synchronous", series_resistance=0.0), blocks=[error, pi])
    m = drive.motor
    plant = control.tf(7.2 * m.kt / m.resistance, [m.inertia, m.viscous_friction + m.kt * m.ke / m.resistance])
    poles = linearize(operating_point(drive, CRUISE, virtual=True)).system.poles()
    for pole in control.feedback(plant * control.tf([0.05, 1], [1, 0])).poles():
        assert np.abs(poles - pole).min() < 1e-4 * abs(pole)


def test_a_robot_takes_blocks_of_its_own_and_of_its_drives():
    follower = control.ss([], [], [], 0.05, inputs="left_speed", outputs="right_command")
    drives = {"left": replace(FREE, blocks=[SpeedLoop()]), "right": FREE}
    robot = Robot({"bank": Bank(drives)}, {"main": FREE.link}, blocks=[follower])
    run = simulate(robot, Scenario(2.0, inputs={"left_reference": 6.0}))
    assert (run["left_speed"][-1], run["right_command"][-1]) == approx((6.0, 0.3), rel=1e-3)


def test_a_block_may_take_the_load_over():
    fan = control.nlsys(None, lambda t, x, u, p: 0.01 * u**2, inputs="speed", outputs="load_torque")
    run = simulate(replace(BARE, blocks=[fan]), Scenario(2.0, 1.0))
    assert run["torque"][-1] == approx(0.01 * run["speed"][-1] ** 2 + BARE.motor.dry_friction, rel=1e-5)
    with pytest.raises(ValueError, match="load_torque"):
        simulate(replace(BARE, blocks=[fan]), Scenario(2.0, 1.0, load_torque=0.2))


def test_a_declared_limiters_events_match_their_closed_form():
    run = simulate(COUNTING, Scenario(60.0, 1.0, locked=True))
    rising, falling = 4.0**2 - 0.7**2, 0.7**2 - 0.3**2
    engagements = 40 / rising + (5 / rising + 5 / falling) * np.arange(5)
    assert times(run, "engage") == approx(engagements, rel=1e-6)
    assert times(run, "release") == approx(engagements[:4] + 5 / falling, rel=1e-6)
    assert run.compiled == FAST and run.thresholds["count"] == {"engage": 40, "release": 35}
    assert limit_cycle(COUNTING, STALL).period == approx(5 / rising + 5 / falling, rel=1e-5)


@needs_numba
def test_a_declared_limiter_is_tuned():
    stall = replace(STALL, duration=20.0)
    tuning = tune(COUNTING, stall, margin=10.0, progress=False)
    assert isinstance(tuning.system.limiter, I2tLimiter)
    assert simulate(tuning.system, replace(stall, duration=1000.0)).summary.margin == approx(10.0, abs=0.3)


def test_a_declared_limiter_wired_by_hand_reports_its_events_and_the_torque():
    blocks = [block for block in COUNTING.system().syslist if block.name != "meter"]
    loop = control.interconnect(blocks, inputs=["command", "locked", "ambient"], outputs="speed", check_unused=False)
    by_hand, built = (simulate(system, replace(STALL, duration=60.0)) for system in (loop, COUNTING))
    assert times(by_hand) == approx(times(built)) and len(times(by_hand, "engage")) == 5
    assert by_hand.summary.torque == approx(built.summary.torque) and built.summary.torque > 0.1


def test_a_subclass_is_simulated_by_its_own_block():
    class Stricter(TemperatureLimiter):
        def block(self, name=None, **labels):
            return TemperatureLimiter(self.engage - 30, self.release - 30, self.safe_current).block(name, **labels)

    run = simulate(replace(BARE, limiter=Stricter(90, 80, 0.5)), STALL)
    assert run.summary.peak_temperature == approx(60)


def test_a_drive_with_a_declared_block_pickles():
    drive = replace(TURNING, blocks=[SpeedLoop(ki=2.0)])
    assert pickle.loads(pickle.dumps(drive)) == drive


def test_an_equation_that_numba_refuses_runs_as_python():
    table = interp1d([0, 1], [0, 2])

    def y(u):
        return float(table(u))

    class Lookup(Element):
        def declare(self):
            return Declaration([y], inputs={"u": ""}, outputs={"y": ""})

    with pytest.warns(UserWarning, match="runs as Python") if FAST else pytest.MonkeyPatch.context():
        assert simulate(Lookup().block(), Scenario(1.0, inputs={"u": 0.25}))["y"] == approx(0.5)


def d_x(x, gain):
    return gain * x


@pytest.mark.parametrize(
    ("declaration", "message"),
    [
        (Declaration([d_x], states={"x": ""}), "d_x needs a value.*'gain'"),
        (Declaration([], states={"x": ""}), "the state 'x' needs one equation"),
        (Declaration([d_x], states={"x": ""}, inputs={"x": ""}), "'x' is declared twice"),
        (Declaration([d_x], inputs={"x": "", "gain": ""}), "d_x is the rate of an unknown state"),
        (Declaration([d_x], states={"x": ""}, constants={"gain": math.nan}), "gain"),
        (Declaration([d_x], states=["x"]), "states must be a dict of units"),
        (Declaration([d_x], states={"x": ""}, constants={"gain": 1}, roles=[roles.Limiter("x")]), "allowed_current"),
        (Declaration([abs], switch=Switch("on", d_x)), "must be a plain function"),
    ],
)
def test_a_faulty_declaration_is_refused(declaration, message):
    class Faulty(Element):
        def declare(self):
            return declaration

    with pytest.raises((ValueError, TypeError), match=message):
        Faulty().block()


def in_python(system):
    """A linear system as a block that does not say which inputs reach its outputs."""
    s = control.ss(system)
    labels = {"inputs": s.input_labels, "outputs": s.output_labels, "states": s.nstates, "dt": s.dt}
    return control.nlsys(lambda t, x, u, p: s.A @ x + s.B @ u, lambda t, x, u, p: s.C @ x + s.D @ u, **labels)


each_form = pytest.mark.parametrize("form", [control.ss, in_python])


@each_form
def test_a_loop_of_discrete_blocks_gains_no_delay(form):
    lag = control.tf(0.4, [1, -0.5], 0.1, inputs="error", outputs="y")
    blocks = [form(lag), control.summing_junction(["r", "-y"], "error")]
    run = simulate(replace(BARE, blocks=blocks), Scenario(2.0, inputs={"r": 1.0}), output_step=0.1)
    assert run["y"] == approx(control.step_response(control.feedback(lag), run.time).outputs, abs=1e-12)


@each_form
def test_a_discrete_loop_with_no_delay_is_refused(form):
    gain = control.tf([2, 0.1], [1, -0.5], 0.1, inputs="error", outputs="y")
    blocks = [form(gain), control.summing_junction(["r", "-y"], "error")]
    with pytest.raises(ValueError, match=r"algebraic loop.*delay of one sample"):
        simulate(replace(BARE, blocks=blocks), Scenario(2.0, inputs={"r": 1.0}))


@each_form
def test_back_calculation_reads_the_duty_of_its_own_sample(form):
    pi = control.ss(0.5, [[0.02, 0.5]], 1, [[0.1, 0]], 0.02, inputs=["r", "duty"], outputs="command")
    run = simulate(replace(BARE, blocks=[form(pi)]), Scenario(1.0, inputs={"r": 3.0}), output_step=0.02)
    integral = run["command"] - 0.3
    assert integral[1:] == approx((0.5 * integral + 0.06 + 0.5 * run["duty"])[:-1]) and run["duty"][-1] == 1


@each_form
@pytest.mark.parametrize("denominator", [[1, -1], [1, -1, 0]], ids=["at once", "a sample later"])
def test_a_current_loop_reads_the_old_current_and_the_new_reference(form, denominator):
    outer = control.tf([1, 0], [1, -0.5], 0.01, inputs="r", outputs="wanted")
    inner = control.tf([0.05, 0], denominator, 0.01, inputs="error", outputs="command")
    blocks = [outer, control.summing_junction(["wanted", "-current"], "error"), form(inner)]
    drive = replace(BARE, bridge=HBridge(50_000, mode="synchronous"), blocks=blocks)
    run = simulate(drive, Scenario(0.3, locked=True, inputs={"r": 1.0}), output_step=0.01)
    amperes = 7.2 / BARE.motor.resistance
    loop = outer * control.feedback(inner, control.tf(amperes, [1, 0], 0.01))
    assert run["command"] == approx(control.step_response(loop, run.time).outputs, rel=2e-3)
