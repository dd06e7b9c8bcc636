import pickle
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from dataclasses import dataclass, replace
from multiprocessing import get_context

import control
import numpy as np
import pytest
from common import BARE, CYCLING, GAIN, LATCHING, STALL, TAU, needs_numba
from pytest import approx

from ptcdrive.analysis import linearize, operating_point, step_response, sweep, tune
from ptcdrive.analysis._runs.steady_state import run_to_steady_state
from ptcdrive.blocks import (
    CurrentLimiter,
    DCLink,
    DCMotor,
    FoldbackLimiter,
    HBridge,
    Monitor,
    PTCFuse,
    Sensor,
    TemperatureLimiter,
    parts,
    roles,
)
from ptcdrive.systems import Bank, Drive, Robot, Scenario, simulate
from ptcdrive.systems._simulation import Simulation

RAMP = Scenario(1.0, speed=[(0, 0), (1, 10)])
HOLDING = replace(BARE, limiter=FoldbackLimiter(200, 300, max_current=0.8))  # allows 0.8 A from the start


def sensing(drive, sample_time=None, **sensors):
    return replace(drive, monitor=replace(drive.monitor, sample_time=sample_time), sensors=sensors)


def mistaken(drive, **factors):
    """The drive with a motor that its monitor does not expect."""
    motor = replace(drive.motor, **{name: factor * getattr(drive.motor, name) for name, factor in factors.items()})
    return replace(drive.freeze_monitor(), motor=motor)


def test_gain_offset_and_resolution():
    run = simulate(sensing(BARE, 0.1, speed=Sensor(1.1, 0.3, resolution=0.25)), RAMP, output_step=0.1)
    assert run["measured_speed"] == approx(np.round((1.1 * run["speed"] + 0.3) / 0.25) * 0.25)
    assert run.units["measured_speed"] == "rad/s"


@pytest.mark.parametrize("sample_time", [None, 0.002, 0.02, 0.025, 0.1])
def test_a_ramp_is_read_late_by_the_delay(sample_time):
    drive = sensing(BARE, sample_time, speed=Sensor(delay=0.06), link_voltage=Sensor(delay=0.06))
    run = simulate(drive, RAMP, output_step=0.1)
    assert run["measured_speed"][4:] == approx(10 * (run.time[4:] - 0.06), abs=1e-4)
    assert run["measured_link_voltage"] == approx(7.2)


@pytest.mark.parametrize("samples", [1, 3, 60, 1000])
def test_whole_samples_of_delay_are_exact(samples):
    drive = sensing(BARE, 0.01, speed=Sensor(delay=0.01 * samples))
    run = simulate(drive, Scenario(0.01 * (samples + 10), [(0, 1.0), (0.05, -1.0)]), output_step=0.01)
    assert run["measured_speed"][samples:] == approx(run["speed"][:-samples], abs=1e-9)
    assert not run["measured_speed"][:samples].any()


@pytest.mark.parametrize("delay", [0.003, 0.01, 0.017, 0.03, 0.055])
@pytest.mark.parametrize(("key", "signal", "tolerance"), [("speed", "speed", 0.003), ("current", "current", 0.03)])
def test_a_fraction_of_a_sample_reads_the_signal_between_two_samples(key, signal, tolerance, delay):
    drive = replace(BARE, bridge=HBridge(20000, 0.3, mode="synchronous"), monitor=Monitor(measure="mean"))
    scenario = Scenario(0.4, [(0, 0.6), (0.095, 1.0), (0.195, 0.3)])
    run = simulate(sensing(drive, 0.02, **{key: Sensor(delay=delay)}), scenario, output_step=0.001)
    samples = np.arange(60, 400, 20)
    true = run[signal][samples - round(1000 * delay)]
    assert run[f"measured_{key}"][samples + 1] == approx(true, abs=tolerance * abs(run[signal]).max())


def test_a_fraction_of_a_sample_is_exact_for_a_current_that_is_constant_between_samples():
    scenario = Scenario(0.6, [(0.05, 1.0), (0.25, 0.0)], locked=True)
    run = simulate(sensing(BARE, 0.1, current=Sensor(delay=0.17)), scenario, output_step=0.1)
    assert run["measured_current"] == approx([0, 0, 0, 4, 4, 0, 0], abs=2e-3)
    assert run["heat_ratio"] == approx(1, abs=1e-3)


def test_a_delay_of_too_many_samples_is_refused():
    with pytest.raises(ValueError, match=r"at most 1000 samples, got 1\.001 s"):
        Sensor(delay=1.001, sample_time=1e-3).block()


@pytest.mark.parametrize("delay", [1e-4, 0.085, 30.0])
def test_a_continuous_delay_has_the_true_frequency_response(delay):
    sensor = Sensor(delay=delay)
    block = sensor.block()
    (role,) = (role for role in sensor.declare().roles if isinstance(role, roles.Delay))
    linear = control.linearize(block, np.zeros(block.nstates), [0.0])
    omega = np.linspace(0, role.bandwidth, 200)
    error = abs(linear(1j * omega) - np.exp(-1j * omega * delay))
    assert error[omega * delay <= 11.8].max() < 1e-3 and 0.009 < error.max() < 0.01
    assert not linear.D.any() and (linear.poles().real < 0).all()


def test_a_continuous_delay_passes_a_step_on_time_and_rings_by_under_a_tenth():
    run = simulate(Sensor(delay=1.0).block(), Scenario(4.0, inputs={"value": 1.0}), output_step=0.002)
    reading = run["reading"]
    assert run.time[np.argmax(reading > 0.5)] == approx(1.0, abs=0.01)
    assert reading.min() > -0.1 and reading.max() < 1.1 and reading[-1] == approx(1.0, abs=1e-3)


@needs_numba
@pytest.mark.parametrize("sample_time", [None, 0.001])
@pytest.mark.parametrize("factor", [0.99, 1.01])
def test_a_delayed_speed_loop_turns_unstable_at_the_true_gain(sample_time, factor):
    # The plant from command to speed is 24/(0.1·s + 1).
    delay, omega = 0.06, np.linspace(1, 60, 60001)
    plant = 24 / (0.1j * omega + 1)
    if sample_time:
        pole = np.exp(-sample_time / 0.1)
        plant = 24 * (1 - pole) / (np.exp(1j * omega * sample_time) - pole)
    response = plant * np.exp(-1j * omega * delay)
    critical = 1 / abs(response[np.argmax(np.unwrap(np.angle(response)) < -np.pi)])

    error = control.summing_junction(["reference", "-measured_speed"], "error")
    gain = control.tf([factor * critical], [1], sample_time or 0, inputs="error", outputs="command")
    drive = Drive(
        DCMotor(resistance=2.0, inductance=1e-4, ke=0.5, kt=0.5, inertia=0.0125),
        HBridge(20000.0, mode="synchronous", model="rectangular"),
        PTCFuse(20.0, 50.0),
        DCLink(12.0),
        blocks=[error, gain],
        sensors={"speed": Sensor(delay=delay, sample_time=sample_time)},
    )
    run = simulate(drive, Scenario(6.0, inputs={"reference": 1.0}), output_step=0.002)
    early, late = (np.ptp(run["speed"][abs(run.time - middle) < 0.5]) for middle in (1.5, 5.5))
    assert late > 1.2 * early if factor > 1 else late < early / 1.2


@pytest.mark.parametrize(("first", "then"), [(0.02, 0.02), (None, None), (0.02, None)])
def test_a_run_that_goes_on_with_a_longer_delay_reads_no_gap(first, then):
    steady = simulate(sensing(BARE, first, speed=Sensor(delay=0.04)), Scenario(2.0, 0.5))
    run = simulate(sensing(BARE, then, speed=Sensor(delay=0.2)), Scenario(0.5, 0.5), start=steady, output_step=0.01)
    assert run["measured_speed"] == approx(steady["speed"][-1], rel=1e-3)


def test_noise_is_white_bounded_and_of_its_size():
    def noise(seed):
        block = Sensor(noise=0.5, seed=seed, sample_time=1.0).block()
        return simulate(block, Scenario(5000, inputs={"value": 0.0}), output_step=1.0)["reading"]

    first, second = noise(0), noise(1)
    assert (first.mean(), first.std()) == approx((0, 0.5), abs=0.02) and 2.8 < abs(first).max() / 0.5 < 3.47
    shifted = [np.roll(series, k) for series in (first, second) for k in range(-3, 4)]
    assert abs(np.corrcoef(shifted) - np.eye(14)).max() < 0.05


def test_the_same_seed_gives_the_same_noise():
    drive, scenario = sensing(BARE, speed=Sensor(noise=1.0, seed=2**70)), Scenario(1.0, locked=True)
    fine = simulate(drive, scenario, output_step=0.001)
    assert fine["measured_speed"].std() > 0.5
    for options in ({}, {"compiled": False}):
        coarse = simulate(pickle.loads(pickle.dumps(drive)), scenario, output_step=0.1, **options)
        assert np.array_equal(coarse["measured_speed"], fine["measured_speed"][::100])
    half = replace(scenario, duration=0.5)
    resumed = simulate(drive, half, start=simulate(drive, half), output_step=0.001)
    assert np.array_equal(resumed["measured_speed"], fine["measured_speed"][500:])
    metrics, means = {"mean": lambda summary: summary.mean["measured_speed"]}, []
    for pool in (ProcessPoolExecutor(1, get_context("fork")), ThreadPoolExecutor(2)):
        with pool:
            means.append(sweep(drive, scenario, {"sensors.speed.seed": [1, 2]}, metrics=metrics, executor=pool)["mean"])
    assert np.array_equal(*means) and means[0][0] != means[0][1]


def test_the_sensors_of_a_robot_differ():
    drive = sensing(BARE, speed=Sensor(noise=1.0), current=Sensor(noise=1.0))
    run = simulate(Robot({"bank": Bank({"a": drive, "b": drive})}, {"main": BARE.link}), Scenario(3), output_step=0.01)
    readings = [run[f"{name}_measured_{signal}"] for name in "ab" for signal in ("speed", "current")]
    assert abs(np.corrcoef(readings) - np.eye(4)).max() < 0.2


def test_firmware_reads_the_sensors():
    drive = sensing(BARE, speed=Sensor(gain=0), link_voltage=Sensor(offset=1.8))
    assert simulate(drive, Scenario(1, 1.0))["estimated_current"][-1] == approx(9.0 / 1.8)


@pytest.mark.parametrize(("measure", "signal"), [("rms", "current_rms"), ("mean", "current")])
def test_the_monitor_heats_on_what_it_measures(measure, signal):
    drive = mistaken(sensing(replace(BARE, monitor=Monitor(measure=measure)), current=Sensor(1.05)), resistance=1.3)
    run = simulate(drive, Scenario(10, -0.3, locked=True))
    current = 1.05 * abs(run[signal][-1])
    assert run["estimated_temperature"][-1] == approx(25 - GAIN * current**2 * np.expm1(-10 / TAU), rel=1e-5)
    assert run["demanded_current"][-1] == approx(current, rel=1e-4)


def test_a_sample_reads_the_current_before_it_acts():
    run = simulate(sensing(BARE, 0.1, current=Sensor()), Scenario(0.3, [(0.05, 1.0)], locked=True), output_step=0.1)
    assert run["current"] == approx([0, 4, 4, 4]) and run["measured_current"] == approx([0, 0, 4, 4])


@needs_numba
@pytest.mark.parametrize("mode", ["asynchronous", "synchronous"])
@pytest.mark.parametrize(("sample_time", "delay"), [(None, 0), (None, 0.02), (0.02, 0), (0.005, 0.012), (0.001, 0.02)])
@pytest.mark.parametrize(
    ("error", "speed"),
    [({"resistance": 0.5}, 0), ({"resistance": 2}, 0), ({"ke": 0.85}, 6), ({"ke": 1.2}, 6), ({"inductance": 3}, 2)],
)
def test_the_limiter_holds_the_measured_current_with_a_wrong_model(mode, sample_time, delay, error, speed):
    drive = replace(HOLDING, bridge=HBridge(5000, 0.3, mode=mode))
    drive = mistaken(sensing(drive, sample_time, current=Sensor(1.05, delay=delay)), **error)
    run = simulate(drive, Scenario(8, 1.0, speed=speed))
    assert run["current_rms"][run.time > 7] == approx(0.8 / 1.05, rel=2e-3)


@needs_numba
@pytest.mark.parametrize("sample_time", [None, 0.01])
def test_reversals_and_starts_from_rest_do_not_overshoot_a_right_model(sample_time):
    drive = sensing(HOLDING, sample_time, current=Sensor(delay=0.03))
    run = simulate(drive, Scenario(8, [(0, 1), (1, -1), (2, 0), (6, 1), (6.02, -1), (7, 1)], locked=True))
    assert run.summary.maximum["current_rms"] == approx(0.8, rel=1e-3)


@needs_numba
def test_no_model_at_all_leaves_too_much_current():
    # By its speed reading the motor draws nothing, whatever the duty.
    drive = sensing(HOLDING, speed=Sensor(0, offset=7.5 / BARE.motor.ke), current=Sensor())
    assert simulate(drive, Scenario(5, 1.0, locked=True))["current_rms"][-1] == approx(0.8, rel=0.01)


@needs_numba
def test_noise_and_offset_leave_the_limit_steady():
    sensor = Sensor(0.95, offset=0.05, resolution=0.02, delay=0.01, noise=0.08)
    run = simulate(mistaken(sensing(HOLDING, current=sensor), resistance=0.7), Scenario(40, [(20, 1)], locked=True))
    late = run["current_rms"][run.time > 22]
    assert late.mean() == approx(0.75 / 0.95, rel=0.015) and late.std() < 0.03


@needs_numba
def test_a_noisy_run_is_followed_only_until_it_stops_warming():
    stall, drives = replace(STALL, duration=10), [sensing(HOLDING, 0.05, current=Sensor(noise=n)) for n in (0.05, 0)]
    noisy, quiet = (list(run_to_steady_state(Simulation(drive, stall))) for drive in drives)
    assert len(noisy) < 8 and noisy[-1].margin == approx(quiet[-1].margin, abs=0.6)


def test_a_bank_uses_its_drives_sensors():
    drive = mistaken(sensing(replace(BARE, link=None), current=Sensor()), resistance=0.6)
    bank = Bank({"a": drive, "b": drive}, parts.fuse("HR16-400"), CurrentLimiter(4.0))
    blind = replace(bank, drives=dict.fromkeys("ab", replace(drive, sensors={})))
    runs = [simulate(Robot({"bank": b}, {"main": DCLink(7.2)}), Scenario(2, 1.0, locked=True)) for b in (bank, blind)]
    # The sensors read the motors' currents, so the shape of the supply's pulses is still the model's.
    assert 3.7 < runs[0]["bank_current_rms"][-1] < 4.0 < 5.0 < runs[1]["bank_current_rms"][-1]


@pytest.mark.parametrize("sample_time", [None, 0.02])
@pytest.mark.slow
def test_linear_analysis_and_the_stock_solver_take_sensors(sample_time):
    noise = 0.05 if sample_time else 0.0
    sensors = {"current": Sensor(1.05, delay=0.02, noise=noise), "speed": Sensor(delay=0.02, resolution=noise)}
    drive = mistaken(sensing(LATCHING, sample_time, **sensors), resistance=0.8)
    point = operating_point(drive, Scenario(3, 0.9, locked=True), limiting=True)
    assert point["current_rms"] == approx(0.8 / 1.05) and linearize(point).verdict == "stable"
    assert step_response(point, "ambient", "fuse_temperature", duration=5).mismatch < 1e-3
    options = {"solve_ivp_method": "LSODA", "solve_ivp_kwargs": {"rtol": 1e-5}}
    stock = control.input_output_response(drive.system(), [0, 3], [0.9, 0, 1, 25], **options)
    assert stock.outputs["current_rms"][-1] == approx(0.8 / 1.05, rel=5e-3)


@needs_numba
def test_tune_allows_for_a_sensor_that_reads_low():
    tuning = tune(sensing(CYCLING, current=Sensor(0.9)), replace(STALL, duration=20))
    assert isinstance(tuning.limiter, TemperatureLimiter) and tuning.limiter.engage < 25 + 70 * 0.81 + 0.01
    assert 5 <= simulate(tuning.system, replace(STALL, duration=2000)).summary.margin < 6


def test_a_drive_with_sensors_is_still_a_value():
    assert len({sensing(BARE, speed=Sensor()), sensing(BARE, speed=Sensor()), BARE}) == 2
    assert Drive(BARE.motor, BARE.bridge, BARE.fuse).sensors == {}


@pytest.mark.parametrize("signal", ["link_voltage", "current"])
def test_a_subclass_with_the_same_declaration_reads_the_same(signal):
    @dataclass(frozen=True)
    class Own(Sensor):
        def declare(self):
            return super().declare()

    ours, own = (
        simulate(sensing(BARE, 0.02, **{signal: kind(delay=0.06, noise=0.01)}), Scenario(0.2, 1.0), output_step=0.02)
        for kind in (Sensor, Own)
    )
    assert np.array_equal(own[f"measured_{signal}"], ours[f"measured_{signal}"]) and not own["fault"].any()
    assert own.units == ours.units


DERATED = replace(LATCHING, fuse=parts.fuse("MF-R090-typical"))


@pytest.mark.parametrize(("sample_time", "delay"), [(None, 0), (0.02, 0), (None, 0.5), (0.02, 0.51)])
@pytest.mark.parametrize("ambient", [-20.0, 47.0])
def test_a_monitor_that_reads_the_ambient_equals_one_that_assumes_the_reading(ambient, sample_time, delay):
    scenario = Scenario(4.0, 1.0, locked=True, ambient=ambient)
    reading = simulate(sensing(DERATED, sample_time, ambient=Sensor(offset=2, delay=delay)), scenario, output_step=0.1)
    assuming = replace(DERATED, monitor=Monitor(ambient=ambient + 2, sample_time=sample_time))
    assumed = simulate(assuming, scenario, output_step=0.1)
    assert reading["measured_ambient"] == approx(ambient + 2, abs=1e-3) and reading["limiting"][-1]
    for signal in ("estimated_temperature", "time_to_trip", "duty"):
        assert reading[signal] == approx(assumed[signal], rel=1e-3, abs=1e-3)


def test_the_estimate_follows_the_fuse_while_the_ambient_changes():
    scenario = Scenario(300.0, 0.2, locked=True, ambient=[(0, 0.0), (100, 55.0), (200, 20.0)])
    run = simulate(sensing(replace(DERATED, limiter=None), ambient=Sensor()), scenario)
    assert run["estimated_temperature"] == approx(run["fuse_temperature"], abs=0.01)


@pytest.mark.parametrize("offset", [-150.0, 60.0])
def test_an_impossible_ambient_coasts_and_counts_as_the_hottest(offset):
    monitor = Monitor(sample_time=0.02, ambient_range=(-20, 70))
    with pytest.warns(UserWarning, match="impossible"):
        run = simulate(replace(LATCHING, monitor=monitor, sensors={"ambient": Sensor(offset=offset)}), Scenario(1, 1.0))
    assert run["fault"].all() and not run["current_rms"].any() and run["estimated_temperature"] == approx(70)


def test_each_drive_of_a_robot_reads_the_ambient_through_its_own_sensor():
    drives = {name: sensing(CYCLING, 0.02, ambient=Sensor(offset=k)) for k, name in enumerate("ab")}
    robot = Robot({"bank": Bank(drives, parts.fuse("HR16-400"), CYCLING.limiter)}, {"main": BARE.link})
    run = simulate(robot, Scenario(0.1, ambient=40.0))
    assert [run[f"{name}_estimated_temperature"][-1] for name in ("a", "b", "bank")] == approx([40, 41, 25])
