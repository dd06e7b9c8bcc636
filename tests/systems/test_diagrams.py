"""Our blocks under stock python-control, and users' blocks under `simulate`."""

from dataclasses import replace

import control
import numpy as np
import pytest
from common import BARE, CYCLING, FAST, LATCHING, REAL_LINK, STALL, TURNING, times
from pytest import approx

from ptcdrive.blocks import DCLink, FoldbackLimiter, Monitor, PTCFuse, SlewLimiter, TemperatureLimiter
from ptcdrive.systems import Scenario, SimulationError, simulate

STIFF = {"solve_ivp_method": "LSODA", "solve_ivp_kwargs": {"rtol": 1e-6, "atol": 1e-8}}


@pytest.mark.parametrize(
    ("drive", "inputs", "options"),
    [
        (BARE, [1, 0, 1, 25], STIFF),
        (LATCHING, [-1, 0, 1, 25], STIFF),
        (CYCLING, [1, 0, 1, 25], {"solve_ivp_kwargs": {"rtol": 1e-5}}),
        (replace(TURNING, link=REAL_LINK), [1, 0.1, 0, 25], STIFF),
    ],
)
def test_stock_solvers_agree(drive, inputs, options):
    run = simulate(drive, Scenario(40, *inputs))
    grid, system = np.linspace(0, 40, 2001), drive.system()
    assert system.input_labels == ["command", "load_torque", "locked", "ambient"]
    assert not any(isinstance(block, control.InterconnectedSystem) for block in system.syslist)
    outputs = control.input_output_response(system, grid, inputs, **options).outputs
    assert outputs["fuse_temperature"].max() == approx(run.summary.peak_temperature, rel=0.01)
    flag = outputs["limiting"] if drive.limiter else outputs["fuse_temperature"] > 100
    assert grid[np.flatnonzero(np.diff(flag))] + 0.01 == approx(times(run), rel=0.01)


def test_stock_operating_point_and_linearization():
    system, inputs = BARE.system(), [0.2, 0, 1, 25]
    state, _ = control.find_operating_point(system, np.zeros(system.nstates), inputs)
    rms = BARE.bridge.currents(0.2, 7.2, 0, 1.5, 650e-6).rms
    assert state[system.state_index["fuse_temperature_rise"]] == approx(75 * (rms / 0.9) ** 2)
    assert control.linearize(system, state, inputs).poles().real.max() == approx(-1 / 88.75, rel=1e-3)


def test_every_element_is_a_block_with_finite_outputs_at_zero():
    monitor = Monitor(BARE.motor, BARE.bridge, BARE.fuse)
    elements = [BARE.motor, BARE.bridge, BARE.fuse, REAL_LINK, DCLink(7.2), monitor, SlewLimiter(1)]
    for element in [*elements, CYCLING.limiter, LATCHING.limiter, FoldbackLimiter(70, 90, 4)]:
        block = element.block(name="x")
        assert isinstance(block, control.NonlinearIOSystem) and block.name == "x"
        assert np.isfinite(block.output(0, np.zeros(block.nstates), np.zeros(block.ninputs))).all()
        assert all(f"``{label}``" in type(element).__doc__ for label in block.input_labels + block.output_labels)


def test_two_blocks_of_one_kind_keep_their_parameters():
    fuses = {"a": PTCFuse(1.0, 10.0), "b": PTCFuse(2.0, 30.0)}
    pair = control.interconnect(
        [fuse.block(f"fuse_{name}", fuse_temperature=name) for name, fuse in fuses.items()],
        inputs=["current_rms", "ambient"],
        outputs=["a", "b"],
        check_unused=False,
    )
    expected = [25 + 75 * -np.expm1(-0.5), 25 + 75 / 4 * -np.expm1(-1 / 6)]
    run = simulate(pair, Scenario(5, inputs={"current_rms": 1.0}))
    assert [run["a"][-1], run["b"][-1]] == approx(expected, rel=1e-5)
    assert control.input_output_response(pair, [0, 2.5, 5], [1, 25]).outputs[:, -1] == approx(expected, rel=1e-3)


def speed_loop(controller, drive=BARE):
    error = control.summing_junction(["reference", "-speed"], "error")
    inputs = ["reference", "load_torque", "ambient"]
    return control.interconnect([error, controller, drive.system()], inputs=inputs, outputs="speed", check_unused=False)


def test_a_users_pi_loop_runs_as_a_linear_or_a_python_block():
    signals = {"inputs": "error", "outputs": "command"}
    linear = control.tf([0.1, 1], [1, 0], **signals)
    python = control.nlsys(
        lambda t, x, u, p: u, lambda t, x, u, p: p["kp"] * u + x, states=1, params={"kp": 0.1}, **signals
    )
    # Slowing down, the command slides along zero, where the bridge's current jumps.
    scenario = Scenario(12, load_torque=[(8, 0.1)], inputs={"reference": [(0, 8), (4, 4)]})
    a, b = (simulate(speed_loop(controller), scenario, output_step=0.1) for controller in (linear, python))
    assert (a.compiled, b.compiled) == (FAST, False)
    assert a["speed"][[39, 79, 120]] == approx([8, 4, 4], rel=0.01)
    assert a["speed"] == approx(b["speed"], abs=1e-3) and a["fuse_temperature"] == approx(b["fuse_temperature"])


def test_a_wrapped_drive_is_still_sampled():
    drive = replace(BARE, limiter=TemperatureLimiter(90, 80, 0.5), monitor=Monitor(sample_time=0.3))
    assert times(simulate(drive.system(), STALL)) == times(simulate(drive, STALL))


def test_a_python_block_may_close_a_loop_and_depend_on_time():
    lag = control.nlsys(lambda t, x, u, p: u + np.cos(t), states=1, inputs="u", outputs="y")
    loop = control.interconnect([lag, control.ss([], [], [], -1, inputs="y", outputs="u")], inplist=[], outputs="y")
    run = simulate(loop, Scenario(10))
    assert run["y"] == approx((np.sin(run.time) + np.cos(run.time) - np.exp(-run.time)) / 2, abs=1e-4)


@pytest.mark.parametrize("rate", [lambda x: x * x + 1, lambda x: 1.0 if x < 1 else np.nan])
def test_a_solver_failure_raises(rate):
    block = control.nlsys(lambda t, x, u, p: rate(float(x[0])), states=1, inputs=0, outputs=1)
    with pytest.raises(SimulationError, match="failed at t = "):
        simulate(block, Scenario(5))


def test_faulty_diagrams_are_refused():
    with pytest.raises(ValueError, match="'ambient' of block 'f' is not connected"):
        loose = control.interconnect([BARE.fuse.block("f")], inputs="current_rms", outlist=[], check_unused=False)
        simulate(loose, Scenario(1, inputs={"current_rms": 1}))
    with pytest.raises(ValueError, match="algebraic loop"):
        gain = control.ss([], [], [], -2, inputs="current", outputs="command")
        simulate(
            control.interconnect([gain, BARE.system()], inputs="ambient", outputs="speed", check_unused=False),
            Scenario(1),
        )
    with pytest.raises(ValueError, match="give its sample time"):
        simulate(control.tf(1, [1, 0.5], True), Scenario(1))
    with pytest.raises(ValueError, match="'reference' has no value"):
        simulate(speed_loop(control.tf(1, [1, 0], inputs="error", outputs="command")), Scenario(1))


def test_a_badly_scaled_transfer_function():
    system = control.tf([1e6], [1, 1414, 1e6], inputs="u", outputs="y")
    run = simulate(system, Scenario(0.02, inputs={"u": 1.0}), output_step=1e-4)
    assert run["y"] == approx(control.step_response(system, run.time).outputs, abs=1e-4)


def test_switches_follow_a_function_of_time():
    source = control.nlsys(None, lambda t, x, u, p: 60 + 35 * np.sin(t), inputs=0, outputs="estimated_temperature")
    loop = control.interconnect([source, CYCLING.limiter.block()], inplist=[], outputs="limiting", check_unused=False)
    assert times(simulate(loop, Scenario(200)), "engage") == approx(np.arcsin(30 / 35) + 2 * np.pi * np.arange(32))
