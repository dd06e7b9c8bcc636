"""`calibrate` on logs that are simulated from known parameters, or computed in closed form."""

import pickle
from dataclasses import dataclass, replace

import control
import matplotlib.pyplot as plt
import numpy as np
import pytest
from common import BARE, CYCLING, GAIN, STALL, TAU
from pytest import approx

from ptcdrive.analysis import FitError, Measurement, Tolerances, calibrate, corners, free_speed, plot_calibration
from ptcdrive.blocks import DCLink, DCMotor, Declaration, Element, HBridge
from ptcdrive.systems import Bank, Drive, Robot, Scenario, simulate, with_parameters

MOTOR = DCMotor(resistance=2.0, inductance=1e-3, ke=0.5, kt=0.5, inertia=0.01, dry_friction=0.08)
DRIVE = Drive(MOTOR, HBridge(pwm_frequency=1000.0), None, DCLink(voltage=12.0))
STEPS = Scenario(2.0, command=[(0, 0.4), (0.7, 1.0), (1.4, -0.6)])
TIME = np.linspace(0.01, 1.99, 100)
KT_IS_KE = {"motor.kt": "motor.ke"}


def logged(drive, *signals, scenario=STEPS, noise=0.0, seed=0, **options):
    """A simulated log. The noise is a fraction of each signal's range."""
    run, rng = simulate(drive, scenario, times=TIME, tolerance=1e-9), np.random.default_rng(seed)
    values = {name: run[name] + noise * np.ptp(run[name]) * rng.normal(size=len(TIME)) for name in signals}
    return Measurement(scenario, TIME, values, **options)


def wrong(drive, **factors):
    """The drive with factors on its motor's parameters, and the paths of those."""
    changes = {f"motor.{name}": factor * getattr(drive.motor, name) for name, factor in factors.items()}
    return with_parameters(drive, changes), list(changes)


@pytest.mark.parametrize("factor", [3, 1 / 3])
def test_the_true_values_are_found_from_a_guess_that_is_far_off(factor):
    guess, paths = wrong(
        DRIVE, resistance=factor, ke=1 / factor, inertia=factor, dry_friction=factor, inductance=factor
    )
    result = calibrate(guess, [logged(DRIVE, "speed", "current")], paths, tied=KT_IS_KE)
    assert result.converged and not (result.unidentifiable or result.at_bounds or result.remarks)
    assert list(result.values.values()) == approx([2.0, 0.5, 0.01, 0.08, 1e-3, 0.5], rel=1e-3)
    assert result.system == with_parameters(guess, result.values) and max(result.errors[0].values()) < 1e-4


def test_means_over_windows_against_a_closed_form():
    """A linear motor, with a time constant of 0.08 s, runs up to 24 rad/s. An encoder reports every 0.1 s."""
    linear = with_parameters(DRIVE, {"bridge.mode": "synchronous", "motor.dry_friction": 0.0})
    edges = np.linspace(0, 1, 11)
    position = 24 * (edges - 0.08 * (1 - np.exp(-edges / 0.08)))
    signals = {"speed": np.diff(position) / 0.1, "position": position[1:]}
    log = Measurement(Scenario(1.0, command=1.0), edges[1:], signals, window={"speed": 0.1})
    guess, paths = wrong(linear, ke=1.5, inertia=0.5)
    result = calibrate(guess, log, paths)
    assert result.values == approx({"motor.ke": 0.5, "motor.inertia": 0.01}, rel=1e-4)
    assert result.system.motor.stops is None


def test_a_short_window_reads_the_current_from_before_a_step():
    stall = Scenario(1.0, command=[(0, 1.0), (0.5, -1.0)], locked=True)
    log = Measurement(stall, [0.25, 0.5, 0.75], {"current": [4.0, 4.0, -4.0]}, window=1e-4)
    result = calibrate(DRIVE, log, ["motor.resistance"])
    assert result.values["motor.resistance"] == approx(3.0) and result.errors[0]["current"] < 1e-6


def speed_table(frequency):
    duties = np.linspace(0.2, 1, 5)
    parameters = {"bridge.pwm_frequency": frequency}
    speeds = free_speed(with_parameters(DRIVE, parameters), duties)
    return Measurement.steady({"command": duties}, {"speed": speeds}, parameters=parameters, name=f"{frequency} Hz")


def test_steady_tables_at_two_frequencies_predict_a_third():
    guess, paths = wrong(DRIVE, ke=1.5, inductance=0.4, dry_friction=2)
    result = calibrate(guess, [speed_table(200), speed_table(5000)], paths, held_out=[speed_table(1500)])
    assert list(result.values.values()) == approx([0.5, 1e-3, 0.08], rel=1e-3)
    assert result.held_out_errors[0]["speed"] < 1e-4 and result.system.bridge == DRIVE.bridge


def test_a_first_guess_whose_shaft_never_turns_is_left_behind():
    guess = with_parameters(DRIVE, {"motor.dry_friction": 3.5})  # over the stall torque, so no small step helps
    log = logged(with_parameters(DRIVE, {"motor.dry_friction": 1.0}), "speed")
    assert calibrate(guess, log, ["motor.dry_friction"]).values["motor.dry_friction"] == approx(1.0, rel=1e-3)


def test_a_table_whose_rows_do_not_settle_says_so():
    table = Measurement.steady({"command": [0.5, 1.0, 0.7]}, {"speed": [10.0, 20.0, 20.5]}, dwell=0.1)
    with pytest.warns(UserWarning, match="speed did not settle .* dwell of 0.1 s"):
        calibrate(DRIVE, table, ["motor.ke"])


def test_held_out_data_do_not_move_the_fit():
    log, other = logged(DRIVE, "speed", noise=0.01), logged(wrong(DRIVE, ke=1.2)[0], "speed")
    alone, beside = (calibrate(DRIVE, log, ["motor.ke"], held_out=held) for held in ((), other))
    assert (alone.values, alone.standard_errors) == (beside.values, beside.standard_errors)
    errors = simulate(beside.system, STEPS, times=TIME)["speed"] - other.signals["speed"]
    expected = np.sqrt(np.mean(errors**2)) / np.ptp(other.signals["speed"])
    assert beside.held_out_errors == ({"speed": approx(expected, rel=1e-3)},)


def test_a_weight_counts_as_that_many_copies():
    log, other = logged(DRIVE, "speed"), logged(wrong(DRIVE, ke=1.2)[0], "speed")
    weighted = calibrate(DRIVE, [replace(log, weight=2), other], ["motor.ke"])
    assert weighted.values == approx(calibrate(DRIVE, [log, log, other], ["motor.ke"]).values, rel=1e-4)
    assert 0.52 < weighted.values["motor.ke"] < 0.54


@pytest.mark.parametrize("noise", [0.0, 0.002, 0.02])
def test_speed_alone_cannot_identify_kt_inertia_and_friction(noise):
    guess, paths = wrong(DRIVE, kt=1.5, inertia=0.7, dry_friction=2, ke=1.2)
    with pytest.warns(UserWarning, match="cannot identify motor.kt, motor.inertia, motor.dry_friction;"):
        result = calibrate(guess, logged(DRIVE, "speed", noise=noise), paths)
    assert result.converged and result.unidentifiable == tuple(paths[:3])
    assert all(result.standard_errors[path] > result.values[path] for path in paths[:3])
    motor = result.system.motor
    assert (motor.ke, motor.inertia / motor.kt) == approx((0.5, 0.02), rel=1e-3 + 2 * noise)
    assert 0.1 < motor.kt < 2.5  # it has not drifted far
    with pytest.raises(ValueError, match=r"cannot identify motor\.kt"):
        result.tolerances()
    assert list(result.tolerances(paths=["motor.ke"]).values) == ["motor.ke"]


def test_a_parameter_with_no_effect_is_unidentifiable_and_stays_put():
    with pytest.warns(UserWarning, match="cannot identify motor.temperature_coefficient"):
        result = calibrate(DRIVE, logged(DRIVE, "speed", noise=0.01), ["motor.ke", "motor.temperature_coefficient"])
    assert result.values["motor.temperature_coefficient"] == approx(0.00393, rel=1e-2)


def test_first_guesses_of_zero():
    real = with_parameters(DRIVE, {"motor.viscous_friction": 2e-3, "link.resistance": 0.3, "link.capacitance": 1e-3})
    guess = with_parameters(real, {"motor.viscous_friction": 0.0, "link.resistance": 0.0})
    log = logged(real, "speed", "link_voltage", "supply_current")
    result = calibrate(guess, log, ["motor.viscous_friction", "link.resistance"])
    assert list(result.values.values()) == approx([2e-3, 0.3], rel=1e-3)


def test_a_fit_that_ends_on_a_bound_says_so():
    guess, paths = wrong(DRIVE, ke=1.3)
    with pytest.warns(UserWarning, match="ended on a bound of motor.ke"):
        result = calibrate(guess, logged(DRIVE, "speed"), paths, bounds={"motor.ke": (0.55, np.inf)})
    assert result.converged and result.at_bounds == ("motor.ke",) and result.values["motor.ke"] == approx(0.55)

    faster = logged(wrong(DRIVE, dry_friction=0.8)[0], "speed")  # which only a negative friction could meet
    with pytest.warns(UserWarning, match="ended on a bound of motor.viscous_friction"):
        assert calibrate(DRIVE, faster, ["motor.viscous_friction"]).values["motor.viscous_friction"] < 1e-7


def test_a_fit_that_does_not_converge_says_so():
    guess, paths = wrong(DRIVE, ke=1.5, inertia=3)
    with pytest.warns(UserWarning, match="did not converge: it reached max_steps=1"):
        result = calibrate(guess, logged(DRIVE, "speed"), paths, max_steps=1)
    assert not result.converged and "did not converge" in str(result) and "not converged" in repr(result)
    with pytest.raises(ValueError, match="did not converge"):
        result.tolerances()


def test_a_signal_of_the_wrong_sign_is_a_poor_fit():
    log = logged(DRIVE, "speed", "current")
    with pytest.warns(UserWarning) as caught:
        calibrate(DRIVE, replace(log, signals={**log.signals, "speed": -log.signals["speed"]}), ["motor.ke"])
    assert any("misses the speed of measurement 0" in str(warning.message) for warning in caught)


def load_torque(drag, bias, speed):
    return drag * speed * abs(speed) + bias


@dataclass(frozen=True)
class Fan(Element):
    drag: float
    bias: float

    def declare(self):
        return Declaration([load_torque], inputs={"speed": "rad/s"}, outputs={"load_torque": "N·m"})


def test_a_users_parameter_can_change_sign():
    log = logged(replace(DRIVE, blocks=[Fan(1e-3, -0.05)]), "speed")
    result = calibrate(replace(DRIVE, blocks=[Fan(3e-3, 0.1)]), log, ["blocks.fan.drag", "blocks.fan.bias"])
    assert list(result.values.values()) == approx([1e-3, -0.05], rel=1e-3)


def test_a_robots_like_motors_from_one_shafts_position():
    drive = replace(BARE, link=None)
    robot = Robot({"bank": Bank({"left": drive, "right": drive})}, {"main": BARE.link})
    time = np.linspace(0.1, 2, 20)
    position = simulate(with_parameters(BARE, {"motor.stops": (-np.inf, np.inf)}), STEPS, times=time)["position"]
    guess = with_parameters(robot, {"banks.bank.drives.*.motor.ke": 0.4})
    result = calibrate(guess, Measurement(STEPS, time, {"left_position": position}), ["banks.bank.drives.*.motor.ke"])
    assert result.system.banks["bank"].drives["right"].motor.ke == approx(BARE.motor.ke, rel=1e-3)


def test_a_python_control_system_and_a_tie_with_a_factor():
    def rate(t, x, u, p):
        return (p["gain"] * u - x) / p["tau"]

    lag = control.nlsys(rate, inputs="u", states=1, outputs="y", params={"gain": 1, "tau": 1})
    log = Measurement(Scenario(2.0, inputs={"u": 1.0}), TIME, {"y": 3 * (1 - np.exp(-TIME / 0.3))})
    result = calibrate(lag, log, ["gain"], tied={"tau": ("gain", 0.1)})
    assert result.values == approx({"gain": 3, "tau": 0.3}, rel=1e-4)
    assert result.standard_errors["tau"] == approx(0.1 * result.standard_errors["gain"])


def test_a_fuse_from_its_temperature_with_samples_missing():
    time = np.arange(1.0, 200.0, 5)
    temperature = np.where(time % 3 == 0, np.nan, 25 + GAIN * 0.8**2 * (1 - np.exp(-time / TAU)))
    log = Measurement(Scenario(200.0, inputs={"current_rms": 0.8}), time, {"fuse_temperature": temperature})
    guess = replace(BARE.fuse, hold_current=1.5, time_constant=40.0).block()
    result = calibrate(guess, log, ["hold_current", "time_constant"])
    assert list(result.values.values()) == approx([0.9, TAU], rel=1e-4)


@pytest.fixture(scope="module")
def result():
    guess, paths = wrong(CYCLING, resistance=1.3, dry_friction=0.7)
    log = logged(CYCLING, "speed", "current", noise=0.01, name="<steps>")
    table = Measurement.steady({"command": [0.5, 1]}, {"speed": free_speed(CYCLING, [0.5, 1])})
    return calibrate(guess, log, paths, held_out=table)


def test_tolerances_span_three_standard_errors_and_run(result):
    spread = result.tolerances(Tolerances(ambient=(15, 40)))
    for path, (low, high) in spread.values.items():
        assert low < result.values[path] < high
        assert high - low == approx(6 * result.standard_errors[path], rel=0.01)
    assert corners(result.system, replace(STALL, duration=1.0), spread)["margin"].size == 8


def test_a_result_prints_shows_in_a_notebook_and_pickles(result):
    assert f"{result.values['motor.resistance']:.4g}" in str(result) and "held out" in str(result)
    assert "&lt;steps&gt;" in result._repr_html_() and result._repr_html_().count("<table>") == 2
    copy = pickle.loads(pickle.dumps(result))
    assert (str(copy), copy.system, copy.tolerances()) == (str(result), result.system, result.tolerances())


def test_the_figure_has_each_signal_and_its_residuals(result):
    axes = plot_calibration(result)
    assert axes.shape == (2, 3) and [ax.get_xlabel() for ax in axes[1]] == ["time (s)", "time (s)", "command"]
    residuals = result.measurements[0].signals["current"] - result.predictions[0]["current"]
    assert axes[1, 1].lines[-1].get_ydata() == approx(residuals)
    own = plt.subplots(2, 2)[1]
    assert (plot_calibration(result, ["<steps>"], ax=own) == own).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"paths": ["motor.kee"]}, "Did you mean 'ke'"),
        ({"paths": "motor.ke"}, "paths must be a list"),
        ({"paths": ["bridge.mode"]}, "bridge.mode must be a number"),
        ({"paths": ["motor.thermal_resistance"]}, "give it a first guess"),
        ({"paths": ["motor.ke", "motor.kt"], "tied": KT_IS_KE}, "motor.kt is given twice"),
        ({"tied": {"motor.ke": "motor.kt"}}, "tied={follower: fitted}"),
        ({"tied": {"motor.kt": "motor.inertia"}}, "not among the paths"),
        ({"paths": {"motor.ke": (0.1, 1.0)}}, "paths must be a list"),
        ({"bounds": {"motor.ke": (1, 2)}}, "first guess of motor.ke, 0.5, is outside"),
        ({"bounds": {"motor.ke": (2, 0)}}, "low < high"),
        ({"bounds": {"motor.kt": (0, 2)}}, "unknown path in bounds"),
        ({"measurements": []}, "at least one Measurement"),
        ({"measurements": [STEPS]}, "must be a Measurement"),
        ({"held_out": Measurement(STEPS, [1], {"sped": [1]}, name="b")}, "(?s)Did you mean 'speed'.*simulating b"),
        ({"held_out": Measurement(STEPS, [1], {"speed": [1]}, {"bridge.pwm": 1})}, "pwm_frequency"),
        ({"held_out": Measurement(Scenario(1, speed=1), [1], {"speed": [1]})}, "both as a measured signal and as an"),
    ],
)
def test_a_mistake_is_named(options, message):
    arguments = {"measurements": Measurement(STEPS, [1, 2], {"speed": [20, -10]}), "paths": ["motor.ke"]}
    with pytest.raises((TypeError, ValueError), match=message):
        calibrate(DRIVE, **arguments | options)


def test_too_few_samples():
    with pytest.raises(FitError, match="2 parameters need more than 2 samples"):
        calibrate(DRIVE, Measurement(STEPS, [1, 2], {"speed": [20, -10]}), ["motor.ke", "motor.inertia"])
