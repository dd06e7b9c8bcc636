"""Logs with repeated time stamps, settings above the header, no time column, or a servo pulse as the command."""

import math

import numpy as np
import pytest
from pytest import approx

from ptcdrive.analysis import TableError, read_log

NO_SPEED = {"columns": {"speed": None}}


def rows(*pairs):
    return approx(np.array(pairs, dtype=float))


def test_of_two_values_at_one_time_the_last_counts(saved):
    path = saved("Time (s),Current (A)\n0,0.20\n0,0.21\n0.025,0.9\n0.05,1.6\n0.05,1.7\n")
    with pytest.warns(UserWarning, match="line 3: the time is that of line 2.* last value counts, here and at 1 more"):
        assert read_log(path).inputs["current_rms"] == rows((0, 0.21), (0.025, 0.9), (0.05, 1.7))


def test_a_clock_that_is_too_coarse_is_replaced_by_a_sample_time(saved):
    path = saved("time (s),current\n" + "".join(f"{k // 4},{k}\n" for k in range(8)))
    with pytest.raises(TableError, match=r"most rows repeat a time.*sample_time="):
        read_log(path)
    with pytest.warns(UserWarning, match=r"'time \(s\)' is not read"):
        read_log(path, sample_time=0.25)
    scenario = read_log(path, sample_time=0.25, columns={"time": None})
    assert scenario.inputs["current_rms"] == rows(*((k / 4, k) for k in range(8)))


@pytest.mark.parametrize(
    "top",
    [
        'MIN=0\t-2\t1\nMAX=10\t2\t1\nDEF="Zeit" t / s\t"Strom" I / A\tU\n',
        "MIN=0\t-2\t1\nMAX=10\t2\t1\n",
        "Range\t50\t100\nGain\t1\t2\ntime\tcurrent\tU\n",
        "Range\t50\t100\nGain\t1\t2\nZeit\tStrom\tU\n",
        "Range\t50\t100\nZeit\tStrom\tU\ns\tA\tV\n",
        "rate\tgain\tzero\n100\t2\t0\ntime\tcurrent\tU\n",
    ],
)
@pytest.mark.parametrize("delimiter", "\t,;")
def test_settings_as_wide_as_the_data_are_passed_over(top, delimiter, saved):
    if top.endswith("1\n"):  # with no header, only a row with a single number is surely a setting
        top = top.replace("\t1\n", "\tV\n")
    path = saved((top + "0\t0.25\t7\n0.1\t1.5\t7\n").replace("\t", delimiter))
    assert read_log(path, columns={"time": 0, "current": 1}).inputs["current_rms"] == rows((0, 0.25), (0.1, 1.5))


def test_rows_of_data_above_a_header_are_not_taken_for_settings(saved):
    with pytest.raises(TableError, match="line 3: 'time' is not a finite number"):
        read_log(saved("0,1\n0.1,2\ntime,current\n0.2,3\n0.3,4\n"), columns={"time": 0, "current": 1})


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("LEFT CMD,LEFT CURR\n0,0.1\n0.5,1.2\n1,2.4\n", {"columns": {"command": 0}}),
        ("0,0.1\n0.5,1.2\n1,2.4\n", {"columns": {"command": 0}}),
        ("current;duty (%)\n0,1;0\n# a note\n1,2;50\n2,4;100\n", {}),
        ("Bench B\nduty\n0\n0.5\n1", {}),
        ("duty,note\n0,ok\n0.5,ok\n1,ok\n", {}),
        ("duty,\n0,\n0.5,\n1,\n", {}),
        ("# duty (%)\n0\n50\n100\n", {}),
        ("0\n0.5\n1\n", {"columns": {"command": 0}}),
        ("duty\n0,0\n0,5\n1,0\n", {"decimal": ","}),
    ],
)
def test_a_log_with_no_time_column_takes_a_sample_time(text, options, saved):
    scenario = read_log(saved(text), sample_time=0.05, locked=True, **options)
    assert (scenario.duration, scenario.command) == (approx(0.1), rows((0, 0), (0.05, 0.5), (0.1, 1)))


def test_a_blank_line_in_a_single_column_is_warned_of(saved):
    with pytest.warns(UserWarning, match="line 3: a blank line is not counted"):
        assert read_log(saved("duty\n1\n\n0\n"), sample_time=1, **NO_SPEED).duration == 1
    assert read_log(saved("duty\n1\nnull\n0\n\n"), sample_time=1, **NO_SPEED).command == rows((0, 1), (2, 0))


def test_an_empty_cell_does_not_shift_the_later_rows_in_time(saved):
    path = saved("cmd,other\n" + "1,1\n" * 20_000 + ",1\n0,1\n")  # longer than one chunk
    assert read_log(path, sample_time=0.5, **NO_SPEED).command[-2:] == rows((9999.5, 1), (10_000.5, 0))


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("cmd,current\n0,1\n1,2\n", {}, "is the time; .* or sample_time="),
        ("duty\n0,0\n0,5\n", {"sample_time": 1, "columns": {"command": 0}}, "line 2: expected 1 columns.*decimal"),
        ("Timestamp,Key,Value\n0,/cmd,1\n1,/cmd,0\n", {"sample_time": 1}, "not evenly spaced"),
        ("t,cmd\n0,1\n1,0\n", {"sample_time": 0}, "sample_time must be"),
        ("t,cmd\n0,1\n1,0\n", {"sample_time": 1, "units": {"time": "s"}}, "no column, unit or scale for the time"),
        ("t (s),cmd\n0,1\n1,0\n", {"offset": {"time": 1}}, "takes no offset"),
        ("t (s),cmd\n0,1\n1,0\n", {"offset": {"speed": 1}}, "the speed is not read"),
        ("t (s),pwm (µs)\n0,1000\n1,2000\n", {}, "Servo pulses.*offset="),
        ("t (s),pwm\n0,1000\n1,2000\n", {"scale": {"command": 1e-3}}, "line 3: .*scale= and offset="),
    ],
)
def test_a_doubtful_sample_time_or_offset_is_refused(text, options, message, saved):
    with pytest.raises(ValueError, match=message):
        read_log(saved(text), **options)


def test_an_offset_is_added_after_the_scale(saved):
    path = saved("Time (s),ESC signal (µs),ambient (K)\n0,1000,300\n1,1500,300\n2,2000,310\n")
    options = {"scale": {"command": 0.002, "ambient": 1}, "offset": {"command": -3, "ambient": -273.15}}
    scenario = read_log(path, columns={"command": 1}, locked=True, **options)
    assert scenario.command == rows((0, -1), (1, 0), (2, 1))
    assert scenario.ambient[:, 1] == approx([26.85, 26.85, 36.85])


@pytest.mark.parametrize(
    ("label", "factor"),
    [
        *((label, 1) for label in ("speed_rad_s", "Speed rad s", "velocity_rad_sec", "speed_radps", "speed [rad_s]")),
        *((label, 1) for label in ("speed_rad_per_s", "speedRadS", "speed-rad-s")),
        ("speed_deg_s", math.pi / 180),
        ("speed_rev_min", math.pi / 30),
        ("speed_rev_per_min", math.pi / 30),
    ],
)
def test_a_unit_may_be_a_suffix(label, factor, saved):
    assert read_log(saved(f"time_s,duty_pct,{label}\n0,100,1\n1,100,2\n")).speed == rows((0, factor), (1, 2 * factor))


def test_a_speed_in_an_encoders_counts_asks_for_a_scale(saved):
    with pytest.raises(TableError, match=r"unit of 'speed_counts_s' is unknown.*scale="):
        read_log(saved("time_s,duty,speed_counts_s\n0,1,1\n1,1,2\n"))


@pytest.mark.parametrize("quantity", ["command", "current"])
def test_a_first_value_that_is_taken_as_zero_is_warned_of(quantity, saved):
    with pytest.warns(UserWarning, match=f"line 3: the {quantity} has no value .* zero for the first 2 s"):
        read_log(saved(f"time (s),{quantity},other\n0,,5\n2,1,5\n3,1,5\n"), **NO_SPEED)
