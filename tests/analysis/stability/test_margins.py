"""Margins and verdicts, against closed forms and the eigenvalues of textbook loops."""

from dataclasses import dataclass, replace

import control
import numpy as np
import pytest
from common import needs_numba
from pytest import approx
from random_loops import CRUISE, disagreements, linear_drive, random_loop, s, settles_in_simulation

from ptcdrive.analysis import LinearModel, limit_cycle, limiter_loop, operating_point, stability_report
from ptcdrive.analysis._stability.assessment import assess_stability
from ptcdrive.analysis._stability.margins import margins_of
from ptcdrive.blocks import Declaration, Element, Sensor, equation
from ptcdrive.systems import Scenario, simulate

PLANT = 24 / (0.1 * s + 1)


def loop_of(controller, **more):
    return limiter_loop(operating_point(linear_drive(controller, **more), CRUISE), at="command")


def margins(transfer_function):
    system = control.ss(transfer_function)
    matrices = system.A, system.B, system.C, system.D
    return margins_of(LinearModel(matrices, tuple(system.state_labels), ("u",), ("u",), system.dt or None, ()))


@pytest.mark.parametrize("gain", [1.3, 2.0, 5.0, 100.0])
def test_an_unstable_loop_has_an_equilibrium_and_no_positive_margin(gain):
    point = operating_point(linear_drive(gain / (s * (0.05 * s + 1))), CRUISE)
    loop = limiter_loop(point, at="command")
    assert point["speed"] == approx(5) and point.virtual is None
    assert not loop.stable and loop.gain_margin == approx(1.25 / gain)  # by Routh's criterion
    assert loop.phase_margin < 0 and loop.delay_margin == loop.disk_margin == 0


def test_a_loop_opens_at_the_output_of_a_users_element_that_is_its_state():
    @equation("d_command")
    def integrate(error, command):
        return 0.5 * error - 2.0 * command

    @dataclass(frozen=True)
    class Lag(Element):
        def declare(self):
            return Declaration([integrate], inputs={"error": ""}, outputs={"command": ""}, states={"command": ""})

    drive = linear_drive(0.5 / (s + 2))
    report = stability_report(replace(drive, blocks=[drive.blocks[0], Lag()]), CRUISE)
    assert report.loops["command"].phase_margin == approx(control.margin(0.5 / (s + 2) * PLANT)[1])


def test_a_loop_of_the_wrong_sign_is_unstable_at_any_gain_though_its_run_winds_up():
    loop = loop_of(-0.5 / s)
    assert not loop.stable and (loop.lower_gain_margin, loop.gain_margin) == (np.inf, 0) and loop.phase_margin < 0


@pytest.mark.parametrize("factor", [1.0, 0.2])
def test_a_conditionally_stable_loop_has_a_lower_gain_margin(factor):
    pid = (0.4 * s**2 + 4 * s + 20) / (s * (0.002 * s + 1))
    exact = pid * 24 / (s * (s + 1))
    gains = np.geomspace(0.3, 0.5, 1001)
    least = max(k for k in gains if np.roots(np.polyadd(exact.den[0][0], k * exact.num[0][0])).real.max() > 0)
    arm = linear_drive(factor * pid, "position", inertia=0.125, stops=(-np.inf, np.inf))
    loop = limiter_loop(operating_point(arm, Scenario(5.0, load_torque=0.05, inputs={"reference": 0.2})), at="command")
    assert loop.lower_gain_margin == approx(least / factor, rel=1e-3) and loop.stable == (factor == 1)


@pytest.mark.parametrize("damping", [1e-3, 1e-6])
def test_the_crossovers_at_a_sharp_resonance_are_found(damping):
    # Away from 50 rad/s this loop is tiny. At 50 rad/s it is −1.5.
    found = margins(-3 * damping * 50 * s / (s**2 + 2 * damping * 50 * s + 50**2))
    assert not found.stable and (found.gain_margin, found.phase_crossover) == approx((1 / 1.5, 50))
    assert found.phase_margin == approx(-np.degrees(np.arccos(1 / 1.5)), rel=1e-4)


@pytest.mark.parametrize("sample_time", [0, 0.01])
def test_the_disk_margin_is_that_of_a_dense_grid(sample_time):
    controller = (0.02 * s + 1.5) / s
    if sample_time:
        controller = control.c2d(controller, sample_time, "tustin")
    exact = controller * (control.c2d(PLANT, sample_time) if sample_time else PLANT)
    omega = np.geomspace(0.1, np.pi / 0.01, 20_000)
    response = exact(np.exp(1j * omega * sample_time) if sample_time else 1j * omega)
    assert loop_of(controller).disk_margin == approx(1 / np.abs(1 / (1 + response) - 0.5).max(), rel=1e-4)


def test_a_gain_over_one_at_the_nyquist_frequency_leaves_less_than_a_sample_of_delay():
    z = control.tf("z")
    loop = control.tf(-0.9 / (z + 0.5), dt=0.1)
    assert margins(loop).stable and margins(loop).delay_margin <= 0.1
    assert np.abs(control.feedback(loop * control.tf(1 / z, dt=0.1)).poles()).max() > 1


@pytest.mark.parametrize(("sample_time", "delay"), [(None, 0.085), (0.001, 0.06)])
def test_a_sensors_delay_gives_the_margin_of_a_true_delay(sample_time, delay):
    omega = np.linspace(0.1, 300, 300_001)
    plant = control.c2d(PLANT, sample_time)(np.exp(1j * omega * sample_time)) if sample_time else PLANT(1j * omega)
    exact = 0.15 * plant * np.exp(-1j * omega * delay)
    margin = 1 / abs(exact[np.argmax(np.unwrap(np.angle(exact)) < -np.pi)])
    sensors = {"speed": Sensor(delay=delay, sample_time=sample_time)}
    drive = linear_drive(control.tf([0.15], [1], sample_time or 0), "measured_speed", sensors=sensors)
    point = operating_point(drive, CRUISE)
    for at in ("command", "measured_speed"):
        loop = limiter_loop(point, at=at)
        assert not loop.stable and loop.gain_margin == approx(margin, rel=0.01)


def test_a_resonance_beyond_the_bandwidth_of_a_delays_model_withholds_the_verdict():
    resonance = 1 + 1.6e6 * s / (s**2 + 200 * s + 2000**2)
    drive = linear_drive(0.02 * resonance * 20 / (s + 20) * (s + 200) / 200, "measured_speed")
    drive = replace(drive, sensors={"speed": Sensor(delay=0.05)})
    with pytest.warns(UserWarning, match="delay of speed_sensor is accurate only up to 270 rad/s"):
        assert limiter_loop(operating_point(drive, CRUISE), at="command").stable
    found = assess_stability(drive, CRUISE, find_cycle=False)
    assert (found.stable, found.verdict) == (False, "unknown")


def test_a_sampled_loop_opens_at_a_continuous_signal_that_only_samples_read():
    drive = linear_drive(control.tf([0.06, -0.02], [1, -1], 0.01), "measured_speed", sensors={"speed": Sensor(1.1)})
    point = operating_point(drive, CRUISE)
    found = [limiter_loop(point, at=at).gain_margin for at in ("command", "measured_speed", "duty")]
    assert found == approx([loop_of(control.tf([0.06, -0.02], [1, -1], 0.01)).gain_margin / 1.1] * 3)
    with pytest.raises(ValueError, match="only at a sampled signal"):
        limiter_loop(point, at="current")


@needs_numba
def test_an_oscillating_loop_is_reported_with_its_margin_and_period():
    drive = linear_drive(2.0 / (s * (0.05 * s + 1)))
    report = stability_report(drive, CRUISE)
    assert "is unstable, with a gain margin of 0.625" in report.verdict and "it oscillates" in report.verdict
    assert "Margins while released: the loop is unstable" in str(report) and not report.steps

    run = simulate(drive, Scenario(40.0, load_torque=0.05, inputs={"reference": 5.0}), output_step=1e-3)
    speed = run["speed"][20_000:]
    crossings = np.flatnonzero((speed[:-1] < 5) & (speed[1:] >= 5))
    assert report.cycle.period == approx(1e-3 * np.diff(crossings).mean(), rel=1e-3)


@needs_numba
def test_an_oscillation_that_dies_out_slowly_is_no_cycle():
    assert limit_cycle(linear_drive(1.24 / (s * (0.05 * s + 1))), CRUISE) is None


@needs_numba
@pytest.mark.parametrize("seed", [*range(12), 40, 143])  # 40 runs far into saturation; 143 has huge states
def test_random_loops_turn_unstable_at_their_margins(seed):
    case = random_loop(seed)
    assert not disagreements(case, *case.analyse())


@needs_numba
@pytest.mark.parametrize("seed", [0, 1])
def test_a_simulation_turns_unstable_at_the_gain_margin(seed):
    case = random_loop(seed)
    margin = case.analyse()[0].gain_margin
    assert settles_in_simulation(case, 0.98 * margin) and not settles_in_simulation(case, 1.02 * margin)
