from dataclasses import dataclass, fields, replace

import numpy as np
import pytest
from common import BARE, CYCLING, GAIN, LATCHING, STALL, needs_numba
from pytest import approx
from random_drivers import margin_left

from ptcdrive.analysis import Tolerances, worst_case
from ptcdrive.analysis._worst_case.bound import Bound
from ptcdrive.blocks import (
    BankMonitor,
    DCLink,
    DCMotor,
    Element,
    FoldbackLimiter,
    HBridge,
    Monitor,
    PTCFuse,
    Sensor,
    TemperatureLimiter,
    parts,
)
from ptcdrive.systems import Bank, Drive, Robot, Scenario, simulate

pytestmark = needs_numba

COOL = replace(BARE, limiter=TemperatureLimiter(45.0, 40.0, 0.3))
THREE_LAGS = PTCFuse(1.4963, 178.3, lags=((0.0052, 0.0578 / 178.3), (0.5654, 14.05 / 178.3), (0.4294, 1.0)))


def replayed(worst):
    return simulate(worst.system, worst.scenario, output_step=worst.scenario.duration).summary


@pytest.mark.parametrize(
    ("time_constant", "hold_current", "ratio"), [(0.7, 1.0, 1.350), (0.7, 0.9, 1.667), (1.4, 1.0, 1.011)]
)
def test_the_real_rise_over_the_allowed_one(time_constant, hold_current, ratio):
    """The ratios are from a separate linear programme on 400 steps, for at most 4 A (a reversal, here)."""
    drive = replace(BARE, link=DCLink(3.6), fuse=THREE_LAGS, limiter=TemperatureLimiter(100.0, 95.0, 0.2))
    spread = Tolerances(time_constant=(time_constant,) * 2, hold_current=(hold_current,) * 2)
    worst = worst_case(drive, spread)
    assert 1 - worst.reached / 75 == approx(ratio, abs=0.001)
    assert ratio - 0.001 <= 1 - worst.margin / 75 <= ratio + 0.01


def test_with_exact_parts_the_margin_is_the_thresholds():
    worst = worst_case(CYCLING)
    assert worst.proved and worst.driving_load is None and not worst.doubts
    assert 9.7 < worst.margin <= 10 and worst.reached == approx(10, abs=0.05)
    assert str(worst).startswith("no driver can trip a fuse")


def test_a_safe_current_is_held_for_ever():
    worst = worst_case(replace(BARE, limiter=TemperatureLimiter(45.0, 40.0, 0.8)), Tolerances(ambient=(0, 35)))
    assert worst.margin == approx(65 - GAIN * 0.64, abs=0.3) and worst.margin <= 65 - GAIN * 0.64
    assert replayed(worst).margin == approx(worst.margin, abs=0.5)


def test_one_lag_that_is_quicker_is_worst_in_a_stall_from_cold():
    worst = worst_case(CYCLING, Tolerances(time_constant=(0.9, 1.0)))
    seconds = -88.75 * np.log(1 - 65 / (16 * GAIN))
    assert worst.reached <= 75 - 16 * GAIN * -np.expm1(-seconds / (0.9 * 88.75)) + 0.1
    assert worst.margin <= replayed(worst).margin == approx(worst.reached, abs=0.01)


def test_a_driver_trips_a_trip_time_limiter_that_is_safe_in_a_stall():
    weak = Tolerances(hold_current=(0.95, 1.0))
    worst = worst_case(LATCHING, weak)
    assert simulate(worst.system, replace(STALL, duration=2000)).summary.margin > 5
    assert worst.margin < 0 and replayed(worst).tripped and "can trip" in str(worst)


def test_jams_between_samples_heat_more_than_a_stall():
    worst = worst_case(replace(COOL, monitor=Monitor(sample_time=0.02)))
    stall = simulate(worst.system, replace(STALL, duration=600)).summary.margin
    assert worst.proved and worst.driving_load == 0 and "only resist" in str(worst)
    assert worst.margin <= replayed(worst).margin < stall - 10


@pytest.mark.parametrize(
    "changes",
    [
        {"bridge": HBridge(20e3, 0.3, mode="synchronous")},
        {"link": DCLink(7.2, 0.08, 2e-3, 0.02)},
        {"sensors": {"speed": Sensor(gain=1.02), "link_voltage": Sensor(gain=0.97)}},
    ],
    ids=["synchronous", "link", "sensors"],
)
def test_the_bound_counts_the_plant_and_the_sensors(changes):
    worst = worst_case(replace(COOL, **changes), Tolerances(motor_resistance=(0.9, 1.1), battery=(0.9, 1.1)))
    assert worst.proved and worst.margin <= replayed(worst).margin < worst.margin + 2.5 < 55
    assert min(margin_left(seed, worst, 60.0) for seed in range(8)) >= worst.margin


@pytest.mark.slow
def test_the_bound_counts_what_passes_before_a_current_sensor_corrects_the_clamp():
    """The limiter is always engaged. Each rest lets the correction fade, and the next burst draws too much."""
    drive = replace(BARE, limiter=TemperatureLimiter(20.0, 10.0, 0.7), sensors={"current": Sensor()})
    worst = worst_case(drive, Tolerances(motor_resistance=(0.7, 1.0)))
    run = simulate(worst.system, Scenario(2.0, [(0.0, 1.0), (0.5, 0.0), (1.5, 1.0)], locked=True))
    burst = run["current_rms"][run.time > 1].max()
    assert burst > 1.1 * 0.7 and run["current_rms"][-1] == approx(0.7, rel=0.01)
    assert worst.proved and worst.margin == approx(75 - GAIN * (0.7 / 0.7) ** 2, abs=0.5)  # uncorrected, in plugging


@pytest.mark.parametrize("sample_time", [None, 1e-3])
@pytest.mark.slow
def test_a_stiff_motor_hides_the_most_at_full_duty_near_its_free_speed(sample_time):
    """A reading that is 1 % low hides 0.12 V over the winding, in a band of speeds that is narrower than a column."""
    motor, fuse, limiter = parts.motor("cim"), parts.fuse("HR16-400"), TemperatureLimiter(20.0, 10.0, 0.5)
    sensors, monitor = {"link_voltage": Sensor(gain=0.99)}, Monitor(sample_time=sample_time)
    drive = Drive(motor, HBridge(20e3), fuse, DCLink(12.0), limiter, monitor, sensors=sensors).freeze_monitor()
    current = 0.5 + 0.12 / (motor.resistance + fuse.resistance)
    margin = 75 * (1 - (current / fuse.hold_current) ** 2)
    verdict = Bound(drive, Tolerances(), 0.0).evaluate(drive, "fuse")
    assert not verdict.doubts and 0 < verdict.margin <= margin
    if not sample_time:
        worst = worst_case(drive)
        assert margin - 0.2 < worst.margin < worst.reached < margin + 1


def test_a_bridge_that_coasts_by_turns_hides_no_heat_from_a_mean_monitor():
    """Every duty up to the command brakes too hard, so the limiter can only coast. Ripple alone goes unseen."""
    bridge, limiter = HBridge(20e3, 0.3, mode="synchronous"), FoldbackLimiter(40.0, 70.0, 4.0)
    drive = replace(BARE, bridge=bridge, limiter=limiter, monitor=Monitor(measure="mean"))
    run = simulate(drive, Scenario(1000.0, 0.3, speed=7.0 / (drive.motor.gear_ratio * drive.motor.ke)))
    unseen = (run["current_rms"][0] / run["current"][0]) ** 2
    assert 0.1 < run["coast"][-1] < 1
    assert run["fuse_temperature"][-1] - 25 == approx(unseen * (run["estimated_temperature"][-1] - 25), rel=1e-3)
    worst = worst_case(drive)
    assert worst.proved and 20 < worst.margin <= run.summary.margin
    sensed = worst_case(replace(drive, sensors={"current": Sensor()}))
    assert "coasts by turns" in sensed.doubts[0] and replayed(sensed).tripped


@dataclass(frozen=True)
class OwnLimiter(TemperatureLimiter):
    def declare(self):
        declared = super().declare()
        return replace(declared, roles=[replace(role, allows=None) for role in declared.roles])


@pytest.mark.parametrize(
    ("changes", "why"),
    [
        ({"fuse": replace(BARE.fuse, temperature_coefficient=0.004)}, "resistance law"),
        ({"limiter": OwnLimiter(45.0, 40.0, 0.3)}, "no bound is known"),
    ],
)
def test_with_no_bound_it_searches_and_says_so(changes, why):
    worst = worst_case(replace(COOL, **changes), Tolerances(time_constant=(0.7, 1.0)))
    assert not worst.proved and why in str(worst)
    assert worst.margin == approx(replayed(worst).margin, abs=0.01)
    assert worst.margin <= simulate(worst.system, STALL).summary.margin + 0.01


def test_a_banks_fuse_is_heated_by_all_its_motors_at_once():
    drive = replace(COOL, link=None)
    bank = Bank(dict.fromkeys("abc", drive), parts.fuse("HR16-400"), TemperatureLimiter(85.0, 75.0, 2.0), BankMonitor())
    worst = worst_case(Robot({"front": bank}, {"main": BARE.link}), Tolerances(hold_current=(0.95, 1.0)))
    assert worst.proved and set(worst.margins) == {"a_fuse", "b_fuse", "c_fuse", "front_fuse"}
    bank = replace(bank, drives=dict.fromkeys("abc", replace(drive, limiter=None, fuse=PTCFuse(9.0, 100.0))))
    worst = worst_case(Robot({"front": bank}, {"main": BARE.link}), Tolerances(time_constant=(0.98, 1.0)))
    run = simulate(worst.system, worst.scenario)
    assert "front_fuse" in worst.binding and worst.proved and 0 < worst.margin <= run.summary.margin
    assert run.summary.margin <= simulate(worst.system, STALL).summary.margin + 0.01
    assert all(run[f"{name}_current"].max() > 1 for name in "abc")


def test_bad_arguments_are_named():
    with pytest.raises(TypeError, match="tolerances"):
        worst_case(COOL, Scenario(1.0))
    with pytest.raises(ValueError, match="driving_load"):
        worst_case(COOL, driving_load=-1)


def test_the_worst_speed_between_the_nodes_of_a_table_is_covered():
    """A slow synchronous bridge with less inductance than assumed hides the most at a creeping speed."""
    bridge, limiter = HBridge(120.0, mode="synchronous"), TemperatureLimiter(20.0, 10.0, 0.3)
    drive = Drive(BARE.motor, bridge, parts.fuse("MF-R030"), BARE.link, limiter).freeze_monitor()
    worst = worst_case(drive, Tolerances(factors={"motor.inductance": (0.7, 1.3)}))
    real = replace(drive, motor=replace(drive.motor, inductance=0.7 * drive.motor.inductance))
    held = [Scenario(1500.0, 1.0, speed=speed) for speed in np.linspace(0.0, 0.8, 9)]
    least = min(simulate(real, scenario, output_step=1500.0).summary.margin for scenario in held)
    assert worst.proved and 0 < least - 3 < worst.margin <= least


@pytest.mark.parametrize(
    ("path", "ends"),
    [
        ("scenario.initial_estimate", (-20.0, 25.0)),
        ("scenario.initial_temperature", (25.0, 90.0)),
        ("scenario.link_voltage", (6.0, 12.0)),
        ("scenario.speed", (0.0, 30.0)),
        ("scenario.load_torque", (-3.0, 0.0)),
        ("limiter.engage", (45.0, 60.0)),
    ],
)
def test_a_tolerance_that_the_bound_does_not_cover_withholds_the_proof(path, ends):
    drive = COOL.freeze_monitor()
    (doubt,) = Bound(drive, Tolerances(values={path: ends}), 0.0).evaluate(drive, "fuse").doubts
    assert path in doubt or "firmware" in doubt


def test_a_tolerance_on_the_commands_is_covered_and_a_misspelt_one_is_refused():
    assert worst_case(COOL, Tolerances(values={"scenario.command": (0.2, 1.0)})).proved
    with pytest.raises(ValueError, match="comand"):
        worst_case(COOL, Tolerances(factors={"scenario.comand": (0.9, 1.0)}))


@dataclass(frozen=True)
class SameMotor(DCMotor):
    pass


@dataclass(frozen=True)
class StrongerMotor(DCMotor):
    def declare(self):
        declared = super().declare()
        return replace(declared, constants={**declared.constants, "ke": 0.5 * self.ke})


@pytest.mark.parametrize(("kind", "proved"), [(SameMotor, True), (StrongerMotor, False)])
def test_a_subclass_is_proved_if_it_has_the_same_equations(kind, proved):
    drive = replace(COOL, motor=kind(**{field.name: getattr(COOL.motor, field.name) for field in fields(DCMotor)}))
    drive = drive.freeze_monitor()
    assert (not Bound(drive, Tolerances(), 0.0).evaluate(drive, "fuse").doubts) == proved


@dataclass(frozen=True)
class OwnFuse(Element):
    def declare(self):
        return BARE.fuse.declare()


def test_a_fuse_of_your_own_is_searched_and_no_fuse_is_refused():
    worst = worst_case(replace(COOL, fuse=OwnFuse(), monitor=Monitor(fuse=BARE.fuse)))
    assert not worst.proved and worst.margin == approx(55, abs=0.1)
    with pytest.raises(ValueError, match="no fuse"):
        worst_case(replace(BARE, fuse=None))


def test_fast_decay_is_proved():
    drive = replace(COOL, bridge=HBridge(2e3, 0.3, mode="fast-decay"), link=DCLink(7.2, 0.08, 2e-3, 0.02))
    worst = worst_case(drive, Tolerances(factors={"motor.inductance": (0.8, 1.2)}))
    assert worst.proved and worst.margin <= replayed(worst).margin < worst.margin + 2.5


def test_an_ambient_sensor_costs_only_its_error():
    sensed = replace(CYCLING, sensors={"ambient": Sensor()})
    worst = worst_case(sensed, Tolerances(ambient=(0.0, 50.0), values={"sensors.ambient.offset": (-2.0, 1.0)}))
    assert worst.proved and 7.5 < worst.margin <= 8 and worst.reached == approx(8, abs=0.1)


def test_the_worst_ambient_for_a_sensor_can_be_inside_the_range():
    """The derating is steep from 10 to 20 °C, so a reading that is 3 K low overrates the fuse the most there."""
    fuse = replace(BARE.fuse, derating=((10.0, 1.4), (20.0, 1.0), (50.0, 0.8)))
    drive = replace(CYCLING, fuse=fuse, sensors={"ambient": Sensor(offset=-3.0)}, limiter=COOL.limiter)
    worst = worst_case(drive, Tolerances(ambient=(0.0, 40.0)))
    stalls = [simulate(drive, replace(STALL, ambient=ambient)).summary.margin for ambient in range(0, 41)]
    assert min(stalls) < min(stalls[0], stalls[-1]) - 2
    assert worst.proved and min(stalls) - 1.5 < worst.margin <= min(stalls)


def test_a_piece_of_the_ambient_range_without_a_bound_withholds_the_proof():
    """The bank's limiter protects the motor's fuse only on cooler days, and the motor's own promises nothing."""
    motor = replace(BARE.motor, thermal_resistance=1.0, thermal_time_constant=100.0)
    bridge = HBridge(20e3, mode="fast-decay")  # whose supply carries the whole of the motor's current
    drive = replace(BARE, motor=motor, bridge=bridge, link=None, limiter=OwnLimiter(45.0, 40.0, 0.3))
    bank = Bank({"a": drive}, PTCFuse(9.0, 100.0), TemperatureLimiter(20.0, 10.0, 0.6), BankMonitor())
    robot = Robot({"front": bank}, {"main": BARE.link}).freeze_monitor()

    def result(hottest):
        return Bound(robot, Tolerances(ambient=(25.0, hottest)), 0.0).evaluate(robot, "a_fuse")

    assert not result(65.0).doubts and result(76.0).doubts


def test_a_foldback_that_allows_more_than_the_motor_draws_is_bounded():
    drive = replace(BARE, link=DCLink(0.9), limiter=FoldbackLimiter(200.0, 400.0, 4.0, 3.0)).freeze_monitor()
    result = Bound(drive, Tolerances(), 0.0).evaluate(drive, "fuse")
    assert result.margin == approx(75 - GAIN * (2 * 0.9 / 1.8) ** 2, abs=0.3)  # reversed at top speed for ever


def test_a_tolerance_that_makes_the_firmware_sampled_withholds_the_proof():
    drive = replace(COOL, sensors={"ambient": Sensor()}).freeze_monitor()
    noisy = Tolerances(values={"sensors.ambient.noise": (0.0, 0.2)})
    assert "sample times" in Bound(drive, noisy, 0.0).evaluate(drive, "fuse").doubts[0]


@pytest.mark.slow
@pytest.mark.parametrize("mode", ["synchronous", "antiphase"])
def test_the_sampled_bound_covers_a_clamp_that_coasts_for_part_of_the_time(mode):
    """At most speeds the ripple alone exceeds the safe current. The limiter is always engaged."""
    bridge, limiter = (
        HBridge(4e3, 0.3, mode=mode),
        TemperatureLimiter(20.0, 10.0, 0.18 if mode == "synchronous" else 0.36),
    )
    drive = replace(BARE, bridge=bridge, limiter=limiter, monitor=Monitor(sample_time=0.02))
    worst = worst_case(drive)
    ramp = simulate(drive, Scenario(2.0, 1.0, speed=[(0.0, 0.0), (2.0, 11.0)]))
    assert ((ramp["coast"] > 0.01) & (ramp["coast"] < 0.99)).any()
    assert worst.proved and min(margin_left(seed, worst, 200.0) for seed in range(24)) >= worst.margin
