"""Logs and curves as people have them: the files in cases/, and others with faults of the same kinds."""

import io
import math
import zipfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from common import BARE, CYCLING, GAIN, TAU
from pytest import approx

from ptcdrive.analysis import TableError, read_log, read_trip_curve
from ptcdrive.analysis._files import reader
from ptcdrive.systems import scenarios, simulate

CASES = Path(__file__).parent / "cases"
NO_SPEED = {"columns": {"speed": None}}
RPM = math.pi / 30
TRIP_AT_4_A = -TAU * math.log(1 - 75 / (GAIN * 4**2))


def rows(*pairs):
    return approx(np.array(pairs, dtype=float))


def test_a_first_point_with_units_is_not_a_header():
    with pytest.raises(TableError, match=r"line 2: '1\.7 A' .* a unit belongs in the header"):
        read_trip_curve(CASES / "curve_unit_in_first_row.csv")


def test_a_current_in_percent_needs_a_scale():
    path = CASES / "curve_percent_of_rated.csv"
    with pytest.raises(TableError, match=r"line 1: .*scale="):
        read_trip_curve(path)
    assert np.array(read_trip_curve(path, scale={"current": 0.2})) == rows([27, 40, 80, 160], [900, 40, 6, 1.1])


def test_a_typed_header():
    assert np.array(read_trip_curve(CASES / "curve_typed_header.txt")) == rows([1.7, 2, 3], [100, 30, 9])


@pytest.mark.parametrize(
    ("columns", "currents"),
    [
        ({"current": "small"}, [1.7, 2, 3, 4]),
        ({"current": "large", "time": "Large"}, [5.2, 7, 12]),
        ({"current": "large X", "time": "large Y"}, [5.2, 7, 12]),
        ({"current": 2, "time": 3}, [5.2, 7, 12]),
    ],
)
def test_one_of_several_data_sets(columns, currents):
    path = CASES / "curve_ragged_datasets.csv"
    with pytest.raises(TableError, match="'small', 'large'"):
        read_trip_curve(path)
    assert read_trip_curve(path, columns=columns)[0].tolist() == currents


def test_data_sets_may_have_numbers_for_names_and_short_rows(saved):
    path = saved("20,,40,\nX,Y,X,Y\n30,9,60,8\n50,1\n")
    assert np.array(read_trip_curve(path, columns={"current": "20"})) == rows([30, 50], [9, 1])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("current,time\n~1.7 A,>2 min\n2,30\n3,9\n", "line 2: '~1.7 A'"),
        ("current,time\n1.7 (A),2 (min)\n2,30\n3,9\n", "line 2: '1.7 .A.'"),
        ("1.7A,2min\n2,30\n3,9\n", "line 1: '1.7A'"),
        ("current,time\n1.7 A,100 s\n2 A,30 s\n", "line 2: .*a unit belongs in the header"),
        ("current,time\nn/a,100\n2,30\n3,9\n", "line 2: 'n/a'"),
        ("Current as % of rating\n135,900\n200,40\n", "line 1: this line may give"),
        ("# multiples of the hold current\ncurrent,time\n2,90\n4,4\n", "line 1: this line may give"),
        ("# 200 % = 40 A\n135,900\n200,40\n", "line 1: this line may give"),
        ("current time\n1.7 A 2 min\n2 30\n3 9\n", "line 2: expected 2 columns"),
        ("# x In\n2,90\n4,4\n", "line 1: this line may give"),
        ("2,90\n4,4\n# times in min\n", "line 3: this line may give"),
        ("current (%),time\n135,900\n200,40\n", "line 1: the unit of 'current .%.' is unknown.*scale="),
        ("a,,b,\nX,Y,X,Y\n1,9,2,\n", "data sets 'a', 'b'"),
        ("Default Dataset,\nX,Y\n100,1.7\n1.5,6\n", "the other way round"),
        ('current,time,note\n2,30,"\n3,9,"\n4,4,\n', "line 2: a quote opens here"),
        ('current,time,note\n2,30,"cold\n3,9,x\n4,4,"hot"\n', "line 2: a quote opens here"),
    ],
)
def test_doubtful_curves(text, message, saved):
    with pytest.raises(TableError, match=message):
        read_trip_curve(saved(text))


@pytest.mark.parametrize("label", ["percent of rating", "% rated current", "% Ir", "I/Ih"])
def test_a_named_column_in_percent_is_still_doubted(label, saved):
    with pytest.raises(TableError, match="line 1: this line may give the unit of the current"):
        read_trip_curve(saved(f"{label},time\n135,900\n200,40\n"), columns={"current": 0})


def test_two_recordings_are_taken_apart():
    path = CASES / "log_clock_restart.csv"
    with pytest.raises(TableError, match=r"line 6: .*recording=0.*recording='all'"):
        read_log(path, **NO_SPEED)
    times = np.arange(8) / 10
    assert read_log(path, recording=0, **NO_SPEED).command == rows(*((t, 1) for t in times[:4]))
    assert read_log(path, recording=1, **NO_SPEED).command == rows(*((t, 0) for t in times[:4]))
    assert read_log(path, recording="all", **NO_SPEED).command == rows(*((t, t < 0.35) for t in times))
    with pytest.raises(TableError, match="recording must be from 0 to 1, got 2"):
        read_log(path, recording=2)


@pytest.mark.parametrize(
    "text",
    [
        "t (s),cmd\n0,1\n1,1\n2,1\nt (s),cmd\n0,0\n1,0\n2,0\n",
        "t (s),cmd\n50,1\n51,1\n52,1\n7,0\n8,0\n9,0\n",
        "time,cmd\n12:59:57,1\n12:59:58,1\n12:59:59,1\n1:00:00,0\n1:00:01,0\n1:00:02,0\n",
        "Timestamp,Key,Value\n0,/cmd,1\n1,/cmd,1\n2,/cmd,1\n0,/x,5\n0,/cmd,0\n1,/cmd,0\n2,/cmd,0\n",
    ],
)
def test_other_restarts(text, saved):
    with pytest.raises(TableError, match="2 recordings"):
        read_log(saved(text))
    assert read_log(saved(text), recording="all", **NO_SPEED).command == rows(*((t, t < 3) for t in range(6)))


def test_one_row_out_of_place_is_no_restart(saved):
    with pytest.warns(UserWarning, match="line 5: time goes back"):
        scenario = read_log(saved("t (s),cmd\n0,0\n1,.1\n3,.3\n2,.2\n4,.4\n"), **NO_SPEED)
    assert scenario.command == rows(*((t, t / 10) for t in range(5)))


def test_pwm_out_of_255():
    with pytest.raises(TableError, match="scale="):
        read_log(CASES / "log_pwm_255.csv")
    scenario = read_log(CASES / "log_pwm_255.csv", scale={"command": 1 / 255})
    assert scenario.command == rows((0, 0), (0.02, 128 / 255), (0.04, 1), (0.06, 1))
    assert scenario.speed[:, 1] == approx(RPM * np.array([0, 10, 35, 60]))


def test_volts_and_ticks():
    scenario = read_log(CASES / "log_volts_and_ticks.csv", scale={"speed": math.tau / 360})
    assert scenario.command[:, 1] == approx([0, 0.5, 1])
    assert scenario.speed[:, 1] == approx([0, math.tau, 2.5 * math.tau])


def test_held_volts_follow_the_battery(saved):
    text = "Timestamp,Key,Value\n0,/Arm/AppliedVolts,6\n0,/BatteryVoltage,12\n0.02,/BatteryVoltage,10\n"
    assert read_log(saved(text), **NO_SPEED).command == rows((0, 0.5), (0.02, 0.6))
    assert read_log(saved(text), link_voltage=8, **NO_SPEED).command == rows((0, 0.75))
    with pytest.raises(TableError, match="no battery voltage"):
        read_log(saved(text), columns={"link_voltage": None})
    with pytest.warns(UserWarning, match="line 2: a command of 6 V is over the battery's"):
        assert read_log(saved(text), link_voltage=4, **NO_SPEED).command == rows((0, 1))


def test_advantagescope_list():
    assert read_log(CASES / "log_key_value.csv", **NO_SPEED).command == rows((0, 0.5), (0.02, 0.8), (0.04, 0))


JAMS = {
    "DataLogTool list": (CASES / "log_changes_only.csv").read_text(),
    "DataLogTool table": 'Timestamp,"NT:/Arm/Output","NT:/Arm/Pose","NT:/Arm/Velocity","messages"\n0,1\n0,,,0\n'
    '0.2,,1;2;3;4\n0.5,,,,"say ""hi"",\n\n# 1,2"\n5,,,60\n5.02,,,90\n',
    "AdvantageScope list": 'Timestamp,Key,Value\n0,/Arm/Output,1\n0,/Arm/Velocity,0\n0.1,/Note,"a \\"b\\""\n'
    '0.2,/Note,"\\""\n0.3,/Leg/Speed,7\n0.4,/On,true\n5,/Arm/Velocity,60\n5.02,/Arm/Velocity,90',
    "renamed table": "time (s),NT:/Arm/Output,NT:/Arm/Velocity\n0,1,0\n5,1,60\n5.02,1,90",
    "renamed list": "time (s),key,value\n0,cmd,1\n0,rpm,0\n1,a,1;2;3;4\n2,a,1;2;3;4\n5,rpm,60\n5.02,rpm,90",
    "AdvantageScope table": "Timestamp,/Arm/Output,/Arm/Pose,/Arm/Time,/Arm/Velocity,/Timestamp\n"
    "0,1,null,null,0,0\n0.5,1,[1; 2],3,0,5e5\n5,1,[1; 2],3,60,5e6\n5.02,1,[1; 2],3,90,5.02e6",
}


@pytest.mark.parametrize("form", JAMS)
def test_a_jam_logged_by_its_changes_trips_the_fuse(form, saved):
    scenario = read_log(saved(JAMS[form]), units={"speed": "rpm"})
    assert np.interp([4.99, 5, 5.01], *scenario.speed.T) == approx([0, 60 * RPM, 75 * RPM])
    assert simulate(BARE, scenario).trip_time == approx(4.611, abs=1e-3)


@pytest.mark.parametrize("middle", ["1,1,\n5,,60\n5.02,,90", "\n5,1,60\n5.02,1,90"])
def test_a_long_gap_in_another_table_is_warned_of(middle, saved):
    path = saved(f"time (s),cmd,rpm\n0,1,0\n{middle}\n")
    with pytest.warns(UserWarning, match="line 4: the speed has had no sample for 5 s.*changes_only"):
        read_log(path)
    speeds = [np.interp(2.5, *read_log(path, changes_only=held).speed.T) for held in (True, False)]
    assert speeds == approx([0, 30 * RPM])


def test_an_instruments_settings_above_the_header_are_not_data(saved):
    path = saved("Timestamp,2026\nRange;50;100;200\ntime (s);cmd\n0;1\n1;0,5\n")
    assert read_log(path, **NO_SPEED).command == rows((0, 1), (1, 0.5))


def test_a_leap_in_time_is_warned_of(saved):
    with pytest.warns(UserWarning, match="line 4: the time leaps"):
        read_log(saved("millis,cmd\n0,1\n20,1\n4294967295,1\n"), locked=True)


def test_a_sparse_table():
    scenario = read_log(CASES / "log_sparse.csv", **NO_SPEED)
    assert scenario.command == rows((0, 0.5), (0.02, 0.8), (0.04, 0))
    assert scenario.link_voltage == rows((0.01, 12.3), (0.03, 12.1), (0.04, 12.2))


def test_tabs_that_only_align_are_not_empty_cells(saved):
    scenario = read_log(saved("time (s)\t\tcmd\trpm\n0.125\t1\t\t30\n1\t\t0.5\t60\n"))
    assert (scenario.command[:, 1], scenario.speed[:, 1]) == (approx([1, 0.5]), approx([30 * RPM, 60 * RPM]))


def test_dates_and_times():
    assert read_log(CASES / "log_date_times.csv", **NO_SPEED).command.tolist() == [[0, 1], [0.1, 1], [0.2, 0]]


@pytest.mark.parametrize(
    ("header", "start", "end", "seconds"),
    [
        ("time", "23:59:59.5", "00:00:01", 1.5),
        ("time", "11:59:59 AM", "12:00:01 PM", 2),
        ("time", "59:58.5", "59:59.0", 0.5),
        ("time (mm:ss)", "1:59", "2:01", 2),
        ("datetime", "2026-02-28T23:59:59Z", "2026-03-01T00:00:01Z", 2),
        ("timestamp", "2026-10-25T02:59:59+02:00", "2026-10-25T02:00:01+01:00", 2),
        ("timestamp", "01/02/2026 23:59:59", "02/02/2026 00:00:01", 2),
        ("timestamp", "01/02/2026 11:59:59 PM", "01/03/2026 12:00:01 AM", 2),
        ("Date/Time", "31.12.2025 23:59", "01.01.2026 00:01", 120),
        ("time", "31-Mar-2026 23:59:59", "01-Apr-2026 00:00:01", 2),
        ("date,time", "2026-03-14,10:00:00", "2026-03-16,10:00:01", 2 * 86400 + 1),
    ],
)
def test_clock_times(header, start, end, seconds, saved):
    assert read_log(saved(f"{header},cmd\n{start},1\n{end},0\n"), **NO_SPEED).duration == seconds


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,cmd\n12:30,1\n12:31,0\n", "line 2: the times have two parts"),
        ("time,cmd\n12:30:00,1\n12:31,0\n", "line 3: '12:31' is not a time"),
        ("time,cmd\n01/02/2026 10:00:00,1\n01/05/2026 10:00:00,0\n", "line 3: cannot tell the days"),
        ("time,cmd\n46095.500000,1\n46095.500001,0\n", "unit of the time is not given"),
        ("# time in minutes\ntime,cmd\n0,1\n0.1,0\n", "line 1: this line may give the unit of the time"),
        ("Timestamp,Name,Value\n1000,cmd,1\n1020,cmd,0\n", "unit of the time is not given"),
        ("Timestamp,Key,Value\n0,/Arm/AppliedVolts,1\n1,/Intake/Output,0\n", "'/Intake/Output', '/Arm/AppliedVolts'"),
        ("t (s),cmd,rpm\n0,1,5\n1,1\n2,1,5\n", "line 3: expected 3 columns"),
        ("t (s),cmd\n0,1\n,1\n2,1\n", "line 3: a value is missing"),
        ("t (s),current\n0,4000\n1,0\n", "unit of the current is not given"),
        ("t (s),i\n0,0\n1,1\n", "unit of the current is not given"),
    ],
)
def test_doubtful_logs(text, message, saved):
    with pytest.raises(TableError, match=message):
        read_log(saved(text))


@pytest.mark.parametrize("end", ["0.06,1", "0.0", "0.06,1,", "0.06,1,7", "0.06,1,7.", "0.06,1\n", "0.06,1\0\0\0\0"])
def test_a_last_row_that_is_cut_short_is_left_out(end, saved):
    whole = (CASES / "log_cut_last_row.csv").read_text().removesuffix("0.06,1")
    with pytest.warns(UserWarning, match="line 5: the last row is cut short"):
        scenario = read_log(saved(whole + end), **NO_SPEED)
    assert scenario.link_voltage == rows((0, 7.9), (0.02, 7.6), (0.04, 7.5)) and scenario.duration == 0.04


def test_a_current_drives_a_fuse_alone(saved):
    scenario = read_log(CASES / "log_current_only.csv")
    assert simulate(BARE.fuse.block(), scenario).trip_time == approx(TRIP_AT_4_A, abs=1e-3) == 4.611
    with pytest.raises(ValueError, match=r"drives a fuse alone: simulate\(drive\.fuse\.block"):
        simulate(BARE, scenario)
    both = saved("t (s),cmd,I (mA),rpm,ambient\n0,1,-4000,0,30\n6,0,0,0,30\n")
    assert not read_log(both).inputs
    alone = read_log(both, columns={"command": None})
    assert alone.inputs["current_rms"] == rows((0, 4), (6, 0))
    assert simulate(BARE.fuse.block(), alone).trip_time == approx(BARE.fuse.time_to_trip(4, ambient=30), rel=1e-3)


def test_an_impossible_value_is_refused():
    with pytest.raises(TableError, match=r"line 3: .*21474836\.47"):
        read_log(CASES / "log_error_value.csv")


@pytest.mark.parametrize(
    ("label", "usual", "odd"),
    [("rpm", 4000, 32767), ("rpm", 0, -999), ("rpm", 40, 5000), ("battery (mV)", 7200, 65535), ("ambient", 25, -127)],
)
def test_an_error_value_is_warned_of(label, usual, odd, saved):
    with pytest.warns(UserWarning, match=f"line 3: .* {odd} is far from the others"):
        read_log(saved(f"t (s),cmd,{label}\n0,1,{usual}\n1,1,{odd}\n2,1,{usual}\n"), locked=False)


def test_a_scale_is_the_whole_factor_and_is_never_ignored(saved):
    path = saved("t (s),cmd,rpm\n0,1,60\n1,1,60\n")
    assert read_log(path, scale={"speed": -RPM / 2}).speed[:, 1] == approx([-math.pi, -math.pi])
    for message, options in {
        "not both": {"scale": {"speed": 2}, "units": {"speed": "rpm"}},
        "must not be 0": {"scale": {"speed": 0}},
        "Did you mean 'speed'": {"scale": {"sped": 2}},
        "link_voltage is not read": {"scale": {"link_voltage": 2}},
        "name only one": {"columns": {"command": 1, "current": 2}},
    }.items():
        with pytest.raises(ValueError, match=message):
            read_log(path, **options)


def test_a_dict_of_arrays():
    columns = {"time": np.array([0, 20, 40], "m8[ms]"), "cmd": [1, None, 0], "rpm": np.array([np.nan, 30, 60])}
    scenario = read_log(columns)
    assert (scenario.command, scenario.speed) == (rows((0, 1), (0.04, 0)), rows((0.02, math.pi), (0.04, math.tau)))
    assert np.array(read_trip_curve({"time": [9, 30], "current_mA": (3000, 2000)})) == rows([2, 3], [30, 9])
    with pytest.raises(TableError, match="the dict, row 1: a command must be within"):
        read_log(columns | {"cmd": [0, 200, 0]}, units={"command": "counts"})
    with pytest.raises(TableError, match="of one length, but 'cmd' is not"):
        read_log(columns | {"cmd": [0, 1]})


@pytest.mark.parametrize("name", ["sparse", "date_times", "key_value", "current_only"])
def test_a_dataframe_reads_as_its_file_does(name):
    pandas = pytest.importorskip("pandas")
    path = CASES / f"log_{name}.csv"
    dates = {"parse_dates": True} if name == "date_times" else {}
    for frame in (pandas.read_csv(path), pandas.read_csv(path, index_col=0, **dates)):
        assert read_log(frame, **NO_SPEED) == read_log(path, **NO_SPEED)


def test_a_workbook_or_a_wpilog_is_told_how_to_export_whatever_its_name(saved):
    with zipfile.ZipFile(book := io.BytesIO(), "w") as archive:
        archive.writestr("xl/workbook.xml", "<workbook/>")
    with pytest.raises(TableError, match=r"workbook.*as CSV.*read_excel"):
        read_trip_curve(saved(book.getvalue()))
    with pytest.raises(TableError, match=r"WPILib data log.*DataLogTool.*AdvantageScope"):
        read_log(saved(b"WPILOG\x00\x01\x00\x00\x00\x00"))


def test_a_log_of_too_many_values_is_refused_before_its_end(saved, monkeypatch):
    monkeypatch.setattr(reader, "MAX_VALUES", 100_000)
    with pytest.raises(TableError, match="million values to read, over the limit"):
        read_log(saved("t (s),cmd\n" + "".join(f"{k},1\n" for k in range(60_000)) + "damaged,1\n"))


def test_a_run_replays_whatever_else_it_holds_and_whenever_it_starts(tmp_path):
    run = simulate(CYCLING, scenarios.hot_restart(1.5))
    own = {"=1+1": "", "position": "rad", "measured_speed": "rad/s", "winding_temperature": "°C", "speed_rpm": ""}
    own |= {"Time": "ms", "pi/output": "V", "command_pct": "", "name": "", "value": "", 'a, "b"': "", "7": ""}
    signals = {**run.signals, **dict.fromkeys(own, np.full(len(run.time), 5e4))}
    run.to_csv(tmp_path / "plain.csv")
    replace(run, signals=signals, units={**run.units, **own}).to_csv(tmp_path / "more.csv")
    marked = (tmp_path / "more.csv").read_text("utf-8").replace(",=1+1", ",'=1+1")
    (tmp_path / "more.csv").write_text(marked, "utf-8")
    assert read_log(tmp_path / "more.csv") == read_log(tmp_path / "plain.csv")
    later = run.time >= 0.5
    replace(run, time=run.time[later], signals={k: v[later] for k, v in run.signals.items()}).to_csv(
        tmp_path / "late.csv"
    )
    scenario = read_log(tmp_path / "late.csv")
    assert scenario.duration == approx(run.time[-1] - run.time[later][0])
    assert scenario.initial_temperature == run["fuse_temperature"][later][0]


def test_a_runs_dataframe_replays_as_its_csv_does(tmp_path):
    pytest.importorskip("pandas")
    run = simulate(CYCLING, scenarios.stall(5.0), start=simulate(CYCLING, scenarios.stall(1.0)))
    run.to_csv(tmp_path / "run.csv")
    assert read_log(run.to_pandas()) == read_log(tmp_path / "run.csv")
    assert simulate(CYCLING, read_log(run.to_pandas())).events[0].time == approx(run.events[0].time - 1, rel=1e-4)


@pytest.mark.parametrize(
    "text",
    [
        "# small\n1.7,100\n2,30\n3,9\n# large\n2.2,100\n3,30\n4,9\n",
        "part,current,time\na,1.7,100\na,2,30\na,3,9\n\nb,2.2,100\nb,4,9\n",
        "ambient,current,time\n25,4,4\n25,3,9\n25,2,30\n\n60,4,2\n60,3,4\n60,2,10\n",
    ],
)
def test_curves_one_under_another_are_warned_of(text, saved):
    with pytest.warns(UserWarning, match="line 6: a second curve"):
        read_trip_curve(saved(text))


@pytest.mark.parametrize(
    "text",
    [
        "time (s),command,Vin\n0,0.5,12\n0.02,1,11\n",
        "time (s),command,input_voltage\n0,0.5,12\n0.02,1,11\n",
        "Timestamp,Talon1/DutyCycle,Talon1/SupplyVoltage,Talon2/SupplyVoltage\n0,0.5,12,9\n0.02,1,11,9\n",
        "12:01:03.123 -> millis,duty,vbat\r\n12:01:03.123 -> 0,0.5,12\r\n12:01:03.156 -> 20,1,11\r\n",
        "Channels\t2\n***End_of_Header***\nTime\tDuty\tVbat\tComment\n0,00\t0,5\t12\n0,02\t1\t11\n",
    ],
)
def test_the_habits_of_other_loggers(text, saved):
    log = read_log(saved(text), **NO_SPEED)
    assert np.array(log.command) == rows((0, 0.5), (0.02, 1)) and np.array(log.link_voltage) == rows(
        (0, 12), (0.02, 11)
    )


def test_of_two_values_at_one_instant_in_a_wpilib_log_the_last_counts(saved):
    text = "Timestamp,Name,Value\n1.0,NT:/Arm/Output,0\n1.0,NT:/Arm/Output,0.5\n1.02,NT:/Arm/Output,1\n"
    with pytest.warns(UserWarning, match="line 3: .* the last value counts"):
        assert np.array(read_log(saved(text), **NO_SPEED).command) == rows((0, 0.5), (0.02, 1))


def test_a_direction_column_and_kelvin_are_not_passed_over(saved):
    with pytest.warns(UserWarning, match="'dir' is not read"):
        read_log(saved("time (s),pwm,dir\n0,0.5,1\n1,0.5,0\n"), **NO_SPEED)
    with pytest.raises(TableError, match="unit of the ambient"):
        read_log(saved("time (s),pwm,ambient\n0,0.5,298\n1,0.5,299\n"), **NO_SPEED)
