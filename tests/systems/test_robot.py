from dataclasses import replace

import control
import numpy as np
import pytest
from common import BARE, CYCLING, REAL_LINK, STALL, TURNING, needs_numba, times
from pytest import approx

from ptcdrive.analysis import Tolerances, limit_cycle, linearize, monte_carlo, operating_point, sweep, tune
from ptcdrive.blocks import BankMonitor, CurrentLimiter, DCLink, HBridge, TemperatureLimiter, parts
from ptcdrive.systems import Bank, Robot, Scenario, scenarios, simulate

BANK_FUSE, IDEAL = parts.fuse("HR16-400"), DCLink(7.2)
PLAIN = replace(BARE, link=None)


def one_bank(drives, link=IDEAL, shafts=None, **fields):
    return Robot({"bank": Bank(drives, **fields)}, {"main": link}, shafts or {})


def test_the_bank_fuse_goes_first():
    run = simulate(Robot.cortex(dict.fromkeys(range(1, 5), BARE), IDEAL), STALL)
    assert [(event.kind, event.source) for event in run.events] == [("trip", "bank1_fuse")]
    assert run.trip_time == approx(BANK_FUSE.time_to_trip(7.2 / (1.8 / 4 + 0.018)), rel=1e-4)


@needs_numba
@pytest.mark.slow
def test_with_tuned_limiters_nothing_trips_in_a_match():
    robot = Robot.cortex(dict.fromkeys(range(1, 5), CYCLING), IDEAL, limiter=TemperatureLimiter(110, 80, 3.5))
    match = scenarios.pushing_match(120)
    assert simulate(robot, match).trip_time is not None
    tuning = tune(robot, STALL)
    assert set(tuning.limiters) == {"port1", "port2", "port3", "port4", "bank1"}
    summary = simulate(tuning.system, match).summary
    assert simulate(tuning.system, STALL).summary.margin >= 5
    assert {event.kind for event in summary.events} == {"engage", "release"}


def test_opposed_motors_add_up():
    scenario, drives = Scenario(0.1, {"a": 0.5, "b": -0.5}, locked=True), {"a": PLAIN, "b": PLAIN}
    one = BARE.bridge.currents(0.5, 7.2, 0, 1.5, 650e-6)
    for heating, each in (("pulses", one.supply_rms), ("mean", one.supply)):
        run = simulate(one_bank(drives, fuse=replace(BANK_FUSE, resistance=0), heating=heating), scenario)
        assert run["bank_supply_current"] == approx(2 * one.supply) and run["bank_current_rms"] == approx(2 * each)
    for measure, each in (("pulses", one.supply_rms), ("mean", one.supply), ("motor", one.mean)):
        robot = one_bank(drives, fuse=BANK_FUSE, limiter=CYCLING.limiter, monitor=BankMonitor(measure=measure))
        assert simulate(robot, scenario)["bank_estimated_current"] == approx(2 * each)


def test_voltage_sags_but_never_reverses_and_regeneration_raises_it():
    robot = Robot.cortex(dict.fromkeys(range(1, 11), PLAIN), parts.battery("vex-nimh-2000"))
    run = simulate(robot, replace(STALL, duration=6))
    assert run["main_link_voltage"][0] == approx(7.2 * 0.189 / (0.189 + 0.24), rel=1e-5)
    assert run.trip_time and all(low > 0 for name, low in run.summary.minimum.items() if name.endswith("voltage"))
    pair = one_bank({"a": PLAIN, "b": PLAIN}, DCLink(7.2, 0.24), fuse=BANK_FUSE)
    assert simulate(pair, Scenario(1, 1, load_torque=-0.3))["main_link_voltage"][-1] > 7.45


def test_energy_balances():
    motor = replace(BARE.motor, kt=BARE.motor.ke, viscous_friction=0.02)
    drive = replace(PLAIN, motor=motor, bridge=HBridge(2000, 0.1, mode="synchronous"))
    robot = one_bank({"a": drive, "b": drive}, DCLink(7.2, 0.2, 1e-3), fuse=BANK_FUSE, heating="mean")
    commands = {"a": [(0, 0.9), (0.3, 0.2)], "b": [(0, -0.6), (0.2, 0.7)]}
    run = simulate(robot, Scenario(0.5, commands, load_torque={"a": 0.2}), output_step=2e-5)
    source = (7.2 - run["main_link_voltage"]) / 0.2
    lost = 0.2 * source**2 + run["bank_fuse_resistance"] * run["bank_current_rms"] ** 2
    stored = 0.5e-3 * (run["main_link_voltage"][-1] ** 2 - 7.2**2)
    for name in "ab":
        speed = run[f"{name}_speed"]
        lost += run[f"{name}_resistance"] * run[f"{name}_current_rms"] ** 2 + 0.1 * run[f"{name}_supply_rms"] ** 2
        lost += motor.dry_friction * abs(speed) + 0.02 * speed**2 + run[f"{name}_load_torque"] * speed
        stored += 0.5 * motor.inertia * speed[-1] ** 2
    assert source.min() < 0
    assert np.trapezoid(lost, run.time) + stored == approx(np.trapezoid(7.2 * source, run.time), rel=5e-3)


def test_one_motor_with_no_bank_fuse_is_a_drive():
    drive, scenario = replace(TURNING, link=REAL_LINK), Scenario(40, 1, 0.1)
    alone, robot = (simulate(s, scenario, output_step=1) for s in (drive, one_bank({"m": drive}, REAL_LINK)))
    assert times(robot) == approx(times(alone)) and len(alone.events) == 3
    for name in ("current", "speed", "fuse_temperature"):
        assert robot[f"m_{name}"] == approx(alone[name], abs=1e-6)


def test_the_bank_shares_its_current_and_the_tighter_limit_wins():
    drives = {"idle": PLAIN, "own": replace(PLAIN, limiter=CurrentLimiter(0.4)), "a": PLAIN, "b": PLAIN}
    fields = {"limiter": TemperatureLimiter(30, 0, 3.0), "monitor": BankMonitor(measure="motor")}
    robot = one_bank(drives, fuse=replace(BANK_FUSE, resistance=0), **fields)
    run = simulate(robot, Scenario(2, {"own": 1, "a": 1, "b": -1}, locked=True))
    share = (3 - run["own_current"][-1]) / 2
    assert run["own_current_rms"][-1] == approx(0.4) and run["idle_current"][-1] == 0
    assert (run["a_current"][-1], run["b_current"][-1]) == approx((share, -share))


def test_motors_on_one_shaft():
    robot = one_bank({"a": PLAIN, "b": PLAIN}, shafts={"arm": ["a", "b"]})
    both = simulate(robot, Scenario(0.2, {"arm": 0.8}, {"arm": 0.4}), output_step=0.02)
    assert both["arm_speed"] == approx(simulate(BARE, Scenario(0.2, 0.8, 0.2), output_step=0.02)["speed"], abs=1e-3)


def test_the_expander_has_its_own_battery():
    ports = dict.fromkeys((1, 2, 6), PLAIN)
    robot = Robot.cortex(ports, DCLink(7.2, 0.1), expander_ports=[2], expander_battery=DCLink(9.0, 0.1))
    run = simulate(robot, Scenario(0.1, {"port2": 1}, locked=True))
    assert list(robot.banks) == ["bank1", "expander", "bank2"]
    assert (run["main_link_voltage"][-1], run["port2_current"][-1]) == approx((7.2, 9 / 1.918))


def test_the_same_tools_take_a_robot():
    limiter = TemperatureLimiter(90, 80, 2.0)
    robot = one_bank({"a": PLAIN, "b": PLAIN}, fuse=replace(BANK_FUSE, resistance=0), limiter=limiter)
    stall, steady = replace(STALL, duration=5), 25 + 75 / 9 * np.array([64, 4])
    period = 21.25 * np.log((steady[0] - 80) / (steady[0] - 90) * (90 - steady[1]) / (80 - steady[1]))
    strong = {name: replace(PLAIN, fuse=replace(PLAIN.fuse, hold_current=3, time_constant=10)) for name in "ab"}
    robot = replace(robot, banks={"bank": replace(robot.banks["bank"], drives=strong)})
    assert limit_cycle(robot, stall).period == approx(period, rel=1e-4)
    poles = linearize(operating_point(robot, stall, limiting=True, virtual=True)).poles
    assert poles[0].rate == approx(-1 / 21.25)
    assert sweep(robot, stall, {"banks.*.limiter.engage": [85, 95]})["peak_temperature"].tolist() == approx([85, 95])
    trials = monte_carlo(robot, stall, Tolerances(hold_current=(0.9, 1.1)), draws=4)
    assert set(trials.parameters) == {"a_hold_current", "b_hold_current", "bank_hold_current"}
    options = {"solve_ivp_method": "LSODA", "solve_ivp_kwargs": {"rtol": 1e-6}}
    stock = control.input_output_response(robot.system(), [0, 5], [1, 1, 0, 1, 0, 1, 25], **options)
    assert stock.outputs["bank_fuse_temperature"][-1] == approx(
        simulate(robot, stall)["bank_fuse_temperature"][-1], rel=1e-3
    )


def test_a_bank_does_not_make_a_synchronous_bridge_brake_past_its_own_limit():
    bridge = replace(BARE.bridge, mode="synchronous", pwm_frequency=15e3)
    drive = replace(BARE, link=None, bridge=bridge, limiter=CurrentLimiter(0.5, filter_time=0.01))
    bank = Bank({"a": drive}, parts.fuse("HR16-400"), TemperatureLimiter(60, 30, 0.05))
    scenario = Scenario(1.0, 1.0, speed=6.0, initial_temperature=70.0)
    run = simulate(Robot({"bank": bank}, {"main": BARE.link}), scenario)
    assert run["bank_current_rms"][-1] <= 0.05 and run["a_current_rms"][-1] <= 0.5
