from dataclasses import replace

import numpy as np
import pytest
from common import BARE, CYCLING, LATCHING
from pytest import approx

from ptcdrive.blocks import DCLink, Monitor, Sensor, SlewLimiter, parts
from ptcdrive.systems import Bank, Robot, Scenario, simulate


def glitch(usual, bad, start=2.0, end=2.1):
    return [(0, usual), (start - 2e-3, usual), (start - 1e-3, bad), (end - 2e-3, bad), (end - 1e-3, usual)]


@pytest.mark.parametrize("sample_time", [None, 0.02])
@pytest.mark.parametrize(
    "log", [{"speed": glitch(0, -57)}, {"link_voltage": glitch(7.2, 0)}, {"link_voltage": glitch(7.2, 400)}]
)
def test_a_bad_reading_in_a_log_coasts_and_heats_nothing(sample_time, log):
    drive = replace(LATCHING, monitor=Monitor(sample_time=sample_time))
    good, bad = (simulate(drive, Scenario(3, 1.0, **{"speed": 0, **x}), output_step=0.02) for x in ({}, log))
    during = (bad.time > 1.99) & (bad.time < 2.09)
    assert not good["fault"].any() and np.array_equal(bad["fault"], during)
    assert (bad["coast"][during] == 1).all() and (bad["duty"][during] == 0).all() and bad["limiting"][during].all()
    assert bad["duty"][~during] == approx(good["duty"][~during])
    assert 0 < good["estimated_temperature"][-1] - bad["estimated_temperature"][-1] < 0.1


def test_good_readings_pass_unchanged():
    exact = simulate(CYCLING, Scenario(8, 1.0, locked=True))
    logged = simulate(CYCLING, Scenario(8, 1.0, speed=0, link_voltage=7.2))
    assert logged.events[0].time == approx(exact.events[0].time) and "fault" not in exact.signals


def test_the_monitor_says_what_is_possible():
    fast = Scenario(0.1, 1.0, speed=20.0, link_voltage=14.0)
    assert not simulate(replace(BARE, monitor=Monitor(voltage_range=(6, 15))), fast)["fault"].any()
    for monitor in (Monitor(voltage_range=(6, 13)), Monitor(top_speed=19)):
        with pytest.warns(UserWarning, match="for 100 % of the run"):
            assert simulate(replace(BARE, monitor=monitor), fast)["fault"].all()
    with pytest.raises(ValueError, match="voltage_range must be a least"):
        Monitor(voltage_range=(9, 6))


@pytest.mark.parametrize("given", [{"link_voltage": 12.0}, {"link_voltage": [(0, 1.5), (1, 2.0)]}, {"speed": 25.0}])
def test_a_study_of_another_supply_or_speed_is_no_fault(given):
    run = simulate(BARE, Scenario(0.01, 1.0, **{"speed": 0.0, **given}))
    assert run["current"] == approx((run["link_voltage"] - run["emf"]) / 1.8, rel=1e-4)


def test_continuous_firmware_does_not_chatter_on_its_own_sag():
    run = simulate(replace(BARE, link=DCLink(7.2, 5.0)), Scenario(1.0, 1.0, speed=0.0))
    assert run["current"][-1] == approx(7.2 / 6.8)


def test_the_ramp_starts_again_after_a_fault():
    drive = replace(CYCLING, monitor=Monitor(sample_time=0.02), slew=SlewLimiter(2))
    run = simulate(drive, Scenario(2.3, 0.5, speed=glitch(5, 90)), output_step=0.1)
    assert run["duty"][-5:] == approx([0.5, 0, 0, 0.2, 0.4], abs=1e-3)


def test_a_right_model_and_a_sampled_sensor_agree_at_every_step():
    drive = replace(BARE, monitor=Monitor(sample_time=0.02), sensors={"current": Sensor()})
    assert simulate(drive, Scenario(1, [(0.1, 1), (0.5, 0.2)], locked=True))["heat_ratio"] == approx(1, abs=1e-4)


def test_the_model_stands_in_for_an_impossible_current():
    drive = replace(BARE, monitor=Monitor(sample_time=0.02), sensors={"current": Sensor(gain=1000)})
    with pytest.warns(UserWarning, match="impossible"):
        run = simulate(drive, Scenario(2, 1.0, locked=True))
    assert run.summary.mean["fault"] == approx(0.5)
    assert run["estimated_temperature"][-1] == approx(run["fuse_temperature"][-1], abs=0.05)


def test_a_fault_stops_one_motor_of_a_bank():
    bank = Bank({"a": BARE, "b": BARE}, parts.fuse("HR16-400"), CYCLING.limiter)
    scenario = Scenario(1.0, 1.0, speed={"a": [(0.9, 0.0), (0.91, 19.0)], "b": 0.0})
    run = simulate(Robot({"bank": bank}, {"main": BARE.link}), scenario)
    assert (run["a_coast"][-1], run["a_duty"][-1], run["b_duty"][-1]) == (1, 0, 1)
    assert run["bank_estimated_current"][-1] == approx(4.0)
