from dataclasses import replace

import control
import numpy as np
import pytest
from common import BARE, CYCLING, needs_numba, table
from pytest import approx

from ptcdrive.analysis import linearize, link_ripple, operating_point, size_capacitor, tune
from ptcdrive.blocks import DCLink, DCMotor, HBridge, PTCFuse
from ptcdrive.systems import Bank, Drive, Robot, Scenario, simulate

SOFT = replace(BARE, link=DCLink(7.2, 0.96))
NO_FUSE = PTCFuse(1e3, 1e3)


def circuit(row):
    """The drive and the scenario of a row of a reference table."""
    motor = DCMotor(row["resistance"], row["inductance"], 1.0, 1.0, 1e3)
    bridge = HBridge(row["pwm_frequency"], row["series_resistance"], row["diode_drop"], str(row["mode"]))
    link = DCLink(row["v_supply"], row["link_resistance"], row["capacitance"], row["esr"])
    return Drive(motor, bridge, NO_FUSE, link), Scenario(0.2, row["duty"], speed=row["v_emf"])


@pytest.mark.parametrize("row", table("link_currents"))
def test_a_pulsed_link_matches_the_switched_circuit(row):
    run = simulate(*circuit(row), output_step=0.2)
    assert (run["current"][-1], run["current_rms"][-1]) == approx((row["i_mean"], row["i_rms"]), rel=0.02)


def test_with_no_capacitor_the_link_is_a_series_resistance():
    series = replace(BARE, bridge=replace(BARE.bridge, series_resistance=1.26))
    scenario = Scenario(0.4, [(0, 0.6), (0.2, -0.3)])
    soft, stiff = (simulate(drive, scenario, output_step=0.03) for drive in (SOFT, series))
    assert soft["current_rms"] == approx(stiff["current_rms"], abs=1e-3)


@pytest.mark.parametrize("mode", ["asynchronous", "synchronous", "antiphase", "fast-decay"])
def test_the_monitor_takes_the_link_as_stiff_which_is_the_safe_side(mode):
    rng = np.random.default_rng(0)
    duty, emf, bridge = rng.uniform(-1, 1, 300), rng.uniform(-9, 9, 300), replace(BARE.bridge, mode=mode)
    for link in (SOFT.link, DCLink(7.2, 0.24, 470e-6, 0.1)):
        real, assumed = (b.currents(duty, 7.2, emf, 1.5, 650e-6).rms for b in (replace(bridge, link=link), bridge))
        assert (real <= 1.01 * assumed + 1e-9).all() and (real < 0.99 * assumed).any()


def test_a_robots_bridge_meets_its_own_pulses_and_the_mean_of_the_others():
    robot = Robot({"bank": Bank({"a": SOFT, "b": SOFT})}, {"main": SOFT.link})
    run = simulate(robot, Scenario(0.1, {"a": 0.4, "b": -0.7}, locked=True))
    left = 7.2 - 0.96 * run["b_supply_current"][-1]
    alone = replace(BARE.bridge, series_resistance=1.26).currents(0.4, left, 0, 1.5, 650e-6)
    assert run["a_current_rms"][-1] == approx(alone.rms)


@pytest.mark.parametrize("row", table("link_ripple"))
def test_the_ripple_matches_the_switched_circuit(row):
    drive, scenario = circuit(row)
    run = simulate(drive, scenario, output_step=0.2)
    ripple = link_ripple(drive, run)
    assert (run["current"][-1], run["current_rms"][-1]) == approx(
        (row["i_mean"], row["i_rms"]), abs=0.02 * row["i_rms"]
    )
    expected = row["i_capacitor"], row["v_ripple"], row["v_peak"]
    assert (ripple.rms[-1], ripple.voltage[-1], ripple.peak[-1]) == approx(expected, rel=0.05)


def test_a_sized_capacitor_gives_that_ripple_in_a_run():
    size = size_capacitor(SOFT, 0.5, esr=0.05)
    drive = replace(SOFT, link=replace(SOFT.link, capacitance=size.capacitance, esr=0.05))
    duties = size.duty[size.voltage.argmax()], size.worst_duty
    first, second = (link_ripple(drive, simulate(drive, Scenario(0.1, duty, locked=True))) for duty in duties)
    assert (first.voltage[-1], second.rms[-1]) == approx((0.5, size.ripple_rating), rel=1e-4)
    assert size_capacitor(SOFT, 3.0).capacitance == 0  # the battery alone dips by 0.96 Ω × 2.6 A


# With no friction, and Kt = Ke, the rotor is a capacitor of J/Ke² = 0.02 F.
BRAKING = Drive(
    DCMotor(1.0, 1e-4, 0.1, 0.1, 2e-4), HBridge(1e6, mode="synchronous"), NO_FUSE, DCLink(12.0, 0, 2e-3, diode=True)
)
HALVED = Scenario(1.0, [(0, 1.0), (0.5, 0.5)])


def behind(**fields):
    return replace(BRAKING, link=replace(BRAKING.link, **fields))


@pytest.mark.parametrize(("resistance", "esr"), [(0, 0), (0.1, 0), (0, 0.05), (0.1, 0.05)])
def test_braking_behind_a_diode_balances_its_energy(resistance, esr):
    drive = behind(resistance=resistance, esr=esr)
    before = simulate(drive, Scenario(0.5, 1.0))
    run = simulate(drive, Scenario(0.2, 0.5), start=before, output_step=2e-5)
    heat = np.trapezoid(run["current_rms"] ** 2 + esr * run["supply_rms"] ** 2, run.time)
    volts, speed = run["link_voltage"][-1], run["speed"][-1]
    assert 1e-4 * (120**2 - speed**2) == approx(heat + 1e-3 * (volts**2 - 12**2), rel=1e-3)
    assert volts == approx((0.02 * 12 * 0.5 + 2e-3 * 12) / (0.02 * 0.25 + 2e-3), rel=1e-4)  # charge is shared


def test_a_diode_changes_nothing_while_the_source_gives():
    diode, plain = (simulate(behind(resistance=0.1, diode=d), HALVED, output_step=0.01) for d in (True, False))
    assert diode["link_voltage"][:50] == approx(plain["link_voltage"][:50], rel=1e-4)
    assert plain["link_voltage"][-1] == approx(12) and diode["link_voltage"][-1] > 20


def test_the_capacitor_for_a_rating():
    size = size_capacitor(BRAKING, peak_voltage=16, scenario=HALVED)
    assert size.capacitance == approx(0.01, rel=3e-3) and 15.99 < size.peak_voltage <= 16
    assert size_capacitor(BRAKING, 1e-4, peak_voltage=16, scenario=HALVED).peak_voltage < 15.5
    with pytest.raises(ValueError, match=r"no capacitor meets peak_voltage=12\.1"):
        size_capacitor(BRAKING, esr=0.2, peak_voltage=12.1, scenario=HALVED)


def test_what_the_static_map_leaves_out_is_warned_of():
    with pytest.warns(UserWarning, match="rings with the winding"):
        behind(capacitance=5e-5)
    with pytest.warns(UserWarning, match="J in the winding's inductance"):
        size_capacitor(BRAKING, peak_voltage=23.9, scenario=HALVED)


def test_one_motor_of_a_robot_uses_what_another_returns():
    robot = Robot({"bank": Bank({"a": BRAKING, "b": BRAKING})}, {"main": BRAKING.link})
    runs = (simulate(robot, replace(HALVED, command={"a": HALVED.command, "b": b}, locked={"b": True})) for b in (0, 1))
    assert [run.summary.maximum["main_link_voltage"] for run in runs] == approx([144 / 7, 12], rel=1e-4)


def test_linear_analysis_and_the_stock_solver_take_a_diode():
    loaded, drives = Scenario(1, 0.5, 0.1), [behind(resistance=0.1, diode=diode) for diode in (True, False)]
    diode, plain = (linearize(operating_point(drive, loaded)).matrices[0] for drive in drives)
    assert diode == approx(plain, rel=1e-4)
    options = {"solve_ivp_method": "LSODA", "solve_ivp_kwargs": {"rtol": 1e-6}}
    start = [120.0 * ("speed" in label) for label in drives[0].system().state_labels]
    stock = control.input_output_response(drives[0].system(), [0, 0.2], [0.5, 0, 0, 25], start, **options)
    assert stock.outputs["link_voltage"][-1] == approx(144 / 7, rel=1e-4)


@needs_numba
def test_tune_takes_a_diode():
    drive = replace(CYCLING, bridge=replace(BARE.bridge, mode="synchronous"), link=DCLink(7.2, 0.1, 2e-3, diode=True))
    scenario = Scenario(20, [(0, 1), (2, 0.5), (4, 1)], locked=[(5, True)])
    summary = simulate(tune(drive, scenario).system, replace(scenario, duration=600)).summary
    assert 5 <= summary.margin < 6.5 and summary.maximum["link_voltage"] > 9
