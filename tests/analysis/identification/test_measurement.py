"""Measurements from arrays, from steady tables and from files."""

import math
from dataclasses import replace

import numpy as np
import pytest
from common import BARE
from pytest import approx

from ptcdrive.analysis import Measurement, TableError, calibrate
from ptcdrive.systems import Scenario, simulate

RPM = math.pi / 30
LOG = """time_ms,pwm,rpm,angle_deg,current_mA,voltage_V
500,0.5,30,90,800,7.2
520,1,,95,2000,7.0
540,1,60,100,1500,7.1
"""


@pytest.fixture
def saved(tmp_path):
    def save(text):
        (tmp_path / "bench.csv").write_text(text, encoding="utf-8")
        return tmp_path / "bench.csv"

    return save


def test_a_logs_inputs_become_the_scenario_and_the_rest_are_compared(saved):
    log = Measurement.from_file(saved(LOG), ambient=30)
    assert (log.name, list(log.signals)) == ("bench.csv", ["speed", "position", "current"])
    assert log.time == approx([0, 0.02, 0.04]) and log.signals["current"] == approx([0.8, 2, 1.5])
    assert log.signals["speed"] == approx([30 * RPM, np.nan, 60 * RPM], nan_ok=True)
    assert log.signals["position"] == approx(np.radians([0, 5, 10]))
    scenario = log.scenario
    assert (scenario.speed, scenario.initial_speed, scenario.ambient) == (None, approx(30 * RPM), 30)
    assert (scenario.command[:, 1], scenario.link_voltage[:, 1]) == (approx([0.5, 1, 1]), approx([7.2, 7, 7.1]))


def test_the_user_chooses_what_is_compared(saved):
    log = Measurement.from_file(saved(LOG), ["supply_current", "link_voltage"], columns={"supply_current": "current"})
    assert list(log.signals) == ["supply_current", "link_voltage"]
    assert log.scenario.link_voltage is None and log.scenario.speed[:, 1] == approx([30 * RPM, 60 * RPM])
    assert Measurement.from_file(saved(LOG), ["position"]).scenario.speed is None
    assert "current" not in Measurement.from_file(saved(LOG), columns={"supply_current": "current"}).signals


def test_a_locked_shafts_motion_is_not_compared(saved):
    log = Measurement.from_file(saved(LOG), locked=True)
    assert list(log.signals) == ["current"] and (log.scenario.speed, log.scenario.initial_speed) == (None, None)


def test_a_window_that_begins_before_the_log_is_left_out(saved):
    log = Measurement.from_file(saved(LOG), window={"current": 0.02})
    assert log.signals["current"] == approx([np.nan, 2, 1.5], nan_ok=True) and log.signals["position"][0] == 0


def test_signals_and_inputs_of_a_users_diagram(saved):
    path = saved("t (s),setpoint,Belt (mV)\n0,5,100\n1,6,200\n")
    log = Measurement.from_file(path, ["belt"], columns={"reference": "setpoint"})
    assert log.signals["belt"] == approx([0.1, 0.2]) and log.scenario.inputs["reference"].tolist() == [[0, 5], [1, 6]]


def test_a_log_with_no_command(saved):
    path = saved("t (s),rpm\n0,0\n1,60\n")
    with pytest.warns(UserWarning, match="no column known as a command"):
        Measurement.from_file(path)
    assert Measurement.from_file(path, command=0.5).scenario.command == 0.5


def test_a_current_that_is_not_recognized_is_warned_of(saved):
    with pytest.warns(UserWarning, match="'left current' is not read"):
        Measurement.from_file(saved("t (s),cmd,rpm,left current\n0,1,0,3\n1,1,60,1\n"))


def test_a_log_of_a_fuse_alone(saved):
    log = Measurement.from_file(saved("t (s),current (A),fuse_temp_C\n0,-2,30\n1,2,34\n"))
    assert list(log.signals) == ["fuse_temperature"] and log.scenario.initial_temperature == 30
    assert simulate(BARE.fuse.block(), log.scenario, times=[1])["fuse_temperature"] == approx([34.1], abs=0.05)


def test_a_steady_table_from_a_file(saved):
    path = saved("duty (%);load_torque_mNm;Battery (V);speed_rad_s\n50;0;7,2;8,5\n100;;7,0;11\n100;400;6,5;7,5\n")
    table = Measurement.from_file(path, steady=True, sample_time=2)
    assert table.signals["speed"] == approx([8.5, 11, 7.5]) and table.time == approx([2, 4, 6])
    run = simulate(BARE, table.scenario, times=table.time, window=table.window["speed"])
    for name, values in {"command": [0.5, 1, 1], "load_torque": [0, 0, 0.4], "link_voltage": [7.2, 7, 6.5]}.items():
        assert table.table_inputs[name] == approx(values) and run[name] == approx(values)


def test_an_exported_run_calibrates_to_the_drive_that_made_it(tmp_path):
    scenario = Scenario(1.0, command=[(0, 0.6), (0.5, -1.0)], load_torque=0.2, locked=[(0.8, True)], initial_speed=3)
    simulate(BARE, scenario, output_step=0.02).to_csv(tmp_path / "run.csv")
    log = Measurement.from_file(tmp_path / "run.csv")
    assert {"speed", "current", "current_rms", "supply_current", "fuse_temperature"} <= set(log.signals)
    guess = replace(BARE, motor=replace(BARE.motor, ke=0.4))
    assert calibrate(guess, log, ["motor.ke"]).values["motor.ke"] == approx(BARE.motor.ke, rel=1e-4)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("t (s),cmd\n0,1\n1,1\n", {}, "no column known as a measured signal"),
        ("t (s),a,b\n0,1,1\n1,1,1\n", {}, "no column with a known name"),
        ("t (s),cmd,position\n0,1,0\n1,1,900\n", {}, "unit of the position is not given"),
        (LOG, {"signals": ["torque"]}, "cannot tell which column .* is the torque"),
        (LOG, {"scale": {"torque": 2}}, "the torque is not read"),
        ("t (s),cmd,belt (N)\n0,1,0\n1,1,9\n", {"signals": ["belt"]}, "scale={'belt': its factor"),
    ],
)
def test_a_doubtful_file_is_refused(text, options, message, saved):
    with pytest.raises(TableError, match=message):
        Measurement.from_file(saved(text), **options)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"time": [100, 200]}, "within the scenario's 1 s, got 200; is it in ms"),
        ({"time": [0.5, 0.5]}, "time must rise"),
        ({"signals": {}}, "at least one signal"),
        ({"signals": {"speed": [1]}}, "must have 2 values"),
        ({"signals": {"speed": [1, np.inf]}}, "infinite"),
        ({"signals": {"speed": [np.nan, np.nan]}}, "has no sample"),
        ({"signals": {"speed": ["a", "b"]}}, "array of numbers"),
        ({"window": -1}, "window must be"),
        ({"window": {"sped": 1}}, "Did you mean 'speed'"),
        ({"weight": 0}, "weight must be"),
    ],
)
def test_bad_arrays_are_refused(arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        Measurement(**{"scenario": Scenario(1.0), "time": [0.5, 1], "signals": {"speed": [1, 2]}} | arguments)


def test_a_tables_columns_must_be_of_one_length():
    with pytest.raises(ValueError, match="command must have one value, or one for each of the 3 rows"):
        Measurement.steady({"command": [0.5, 1]}, {"speed": [1, 2, 3]})
