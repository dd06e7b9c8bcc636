import warnings
from dataclasses import replace

import numpy as np
import pytest
from common import BARE, CYCLING, REAL_LINK, REFERENCE, TURNING, table
from pytest import approx

from ptcdrive.analysis import TableError, read_log, read_trip_curve
from ptcdrive.analysis._files import decode
from ptcdrive.systems import scenarios, simulate

POINTS = [[1.7, 2.5, 6.0], [100.0, 12.5, 1.5]]
ROWS = "1.7,100\n2.5,12.5\n6,1.5\n"
CLEAN = "current,time\n" + ROWS
TITLED = "Fuse µ90 at 23 °C\n" + CLEAN

FORMS = {
    "semicolon": CLEAN.replace(",", ";"),
    "tab": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", "   "),
    "spaces in labels": "Current (A) Time to trip (s)\n" + ROWS.replace(",", " "),
    "comma and space": CLEAN.replace(",", ", "),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "decimal commas and spaces": CLEAN.replace(",", " ").replace(".", ","),
    "quoted decimal commas": 'current,time\n"1,7",100\n"2,5","12,5"\n6,"1,5"\n',
    **{name: TITLED.encode(name) for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252")},
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "titles, comments and blanks": "Bourns, 2021\nTemperature,23\n\n# note\ncurrent,time\n,\n"
    "1.7,100\n# 2,2\n2.5,12.5\n\n6,1.5",
    "commented header": "# time_ms,current_mA\n100000,1700\n12500,2500\n1500,6000\n",
    "trailing separators": CLEAN.replace("\n", ",,\n"),
    "upper case": CLEAN.upper(),
    "units": "Current [mA],TIME (MS)\n1700,100000\n2500,12500\n6000,1500\n",
    "a row of units": "current,time\nmA,s\n1700,100\n2500,12.5\n6000,1.5\n",
    "a comment under the header": "current (A),time (ms)\n# Sample A, batch S\n1.7,100000\n2.5,12500\n6,1500\n",
    "camel case": "CurrentMa,TimeMs\n1700,100000\n2500,12500\n6000,1500\n",
    "known by unit": "Zeit in s;Strom in A\n100;1,7\n12,5;2,5\n1,5;6\n",
    "swapped": "time,current\n100,1.7\n12.5,2.5\n1.5,6\n",
    "unsorted and repeated": "current,time\n6,1.5\n1.7,100\n2.5,12.5\n1.7,100\n",
    "no header": ROWS,
    "title and no header": "MF-R090\n" + ROWS,
    "WebPlotDigitizer": "Default Dataset,\nX,Y\n" + ROWS,
    "other columns": "part,current,time,note\na,1.7,100,\nb,2.5,12.5,ok\nc,6,1.5,\n",
}

REFUSED = {
    "line 3: 'n/a' is not a finite number": CLEAN.replace("12.5", "n/a"),
    "line 2: '#DIV/0!' is not": CLEAN.replace("1.7", "#DIV/0!"),
    "line 3: '#N/A' is not": CLEAN.replace("2.5,", "#N/A,"),
    "line 2: 'x' is not": CLEAN.replace("1.7", "x"),
    "line 1: 'x' is not": ROWS.replace("1.7", "x"),
    "line 2: 'nan' is not": CLEAN.replace("100", "nan"),
    "line 4: a value is missing": CLEAN.replace("6,1.5", "6,"),
    "line 5: expected 2 columns, got 1": CLEAN + "end\n",
    "line 2: expected 2 columns, got 3.*decimal commas": CLEAN.replace(".", ","),
    "line 2: '1,700' may be thousands": "current;time\n1,700;100\n2,500;12\n",
    "line 3: '2,5' has a ','": "current;time\n1.7;100\n2,5;12\n",
    "line 2: a time must be > 0": CLEAN.replace("100", "-1"),
    r"line 1: the unit of 'time \(h\)' is unknown": CLEAN.replace("time", "time (h)"),
    "line 1: cannot tell which column": "current,time,time\n1,2,3\n",
    "line 1: with no header the current must come first": "100,1.7\n1.5,6\n",
    "line 1: this line may give the unit": "all currents in mA\n" + ROWS,
    "line 1: cannot tell which column among 'current_kA'": "current_kA,time_h\n" + ROWS,
    "line 1: this line may give the unit of the time": "# times in minutes\n" + ROWS,
    "line 1: expected 2 columns": "1.7 A\n" + ROWS,
    "line 5: '#REF!' is not": CLEAN + "#REF!,#REF!\n",
    "no row with numbers": "current,time\n",
    "not a text file": b"PK\x03\x04\x00\x00" + bytes(range(256)),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_clean_result(form, saved):
    assert np.array(read_trip_curve(saved(FORMS[form]))) == approx(np.array(POINTS))


@pytest.mark.parametrize("message", REFUSED)
def test_a_doubtful_file_is_refused_with_file_line_and_cause(message, saved):
    with pytest.raises(TableError, match=f"data.csv.*{message}"):
        read_trip_curve(saved(REFUSED[message]))


def test_the_user_can_settle_a_doubt(saved):
    path = saved("100;1,700\n12;2,500\n")
    currents, times = read_trip_curve(path, columns={"current": 1, "time": 0}, units={"time": "ms"}, decimal=",")
    assert (currents.tolist(), times.tolist()) == ([1.7, 2.5], [0.1, 0.012])


def test_the_reference_curve():
    times = read_trip_curve(REFERENCE / "mf_r090_trip_times.csv")[1]
    assert times == approx(table("mf_r090_trip_times")["time_to_trip_s"])


def test_a_file_over_the_limit_is_refused_unread(tmp_path):
    with open(tmp_path / "big.csv", "wb") as file:
        file.truncate(decode.MAX_BYTES + 1)
    with pytest.raises(TableError, match="over the limit of 512 MiB"):
        read_trip_curve(tmp_path / "big.csv")


def test_random_forms_give_the_right_values_or_our_error(saved):
    rng, read = np.random.default_rng(5), 0
    for _ in range(300):
        currents = np.sort(rng.choice(np.arange(100, 9999), 5, replace=False)) / 1000
        columns = {"Current (A)": currents, "time_s": np.round(200 / currents**2.5, rng.integers(1, 5))}
        names = list(rng.permutation(list(columns)))
        delimiter, mark = rng.choice([",", ";", "\t", " ", " ; "]), rng.choice([".", ","])
        rows = [[str(columns[name][k]).replace(".", mark) for name in names] for k in rng.permutation(5)]
        lines = ["A title"] * rng.integers(2) + [delimiter.join(row) for row in [names] * rng.integers(2) + rows]
        try:
            result = read_trip_curve(
                saved(rng.choice(["\n", "\r\n"]).join(lines).encode(rng.choice(["utf-8", "utf-16"])))
            )
        except TableError:
            continue
        read += 1
        assert np.array(result) == approx(np.array(list(columns.values()))), lines
    assert read > 120


LOG = "Time (ms),Command (counts),Speed (rpm),Battery (mV)\n5000,127,0,7200\n5021,-127,30,7000\n5039,0,60,7100\n"
LONG = (
    'Timestamp,Name,Value\n5.0,"NT:/arm/cmd",1\n5.0,"mode","a, b"\n5.0,NT:/arm/rpm,0\n5.0,BatteryVoltage,7.2\n'
    "5.021,NT:/arm/cmd,-1\n5.021,NT:/arm/rpm,30\n5.021,BatteryVoltage,7.0\n"
    "5.039,NT:/arm/cmd,0\n5.039,NT:/arm/rpm,60\n5.039,BatteryVoltage,7.1\n"
)


@pytest.mark.slow
def test_damaged_files_raise_nothing_but_our_error(saved):
    rng = np.random.default_rng(6)
    sources = [form if isinstance(form, bytes) else form.encode() for form in [*FORMS.values(), *[LOG, LONG] * 12]]
    outcomes = set()
    for _ in range(1500):
        data = bytearray(sources[rng.integers(len(sources))])
        for at in rng.integers(len(data), size=rng.integers(1, 4)):
            data[at : at + rng.integers(3)] = bytes(
                rng.choice(list(b',;"\n\r\t .-e9#(\0\xff'), rng.integers(3)).tolist()
            )
        for reader in (read_trip_curve, read_log):
            with warnings.catch_warnings(action="ignore", category=UserWarning):
                try:
                    outcomes.add(type(reader(saved(bytes(data)))).__name__)
                except TableError:
                    outcomes.add("refused")
    assert outcomes == {"tuple", "Scenario", "refused"}


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (LOG, {}),
        (LONG, {}),
        (LONG + "5.0,NT:/leg/rpm,9\n5.0,NT:/arm/voltage,2\n", {}),
        ("time,command,speed,battery\nms,counts,rpm,mV\n" + LOG.partition("\n")[2], {}),
        (LOG + "5039,0,60,7100\n", {}),
        (
            "a,b,c,d\n" + LOG.partition("\n")[2],
            {
                "columns": {"time": "a", "command": "B", "speed": 2, "link_voltage": "d"},
                "units": {"time": "ms", "command": "counts", "speed": "rpm", "link_voltage": "mV"},
            },
        ),
    ],
)
def test_logs(text, options, saved):
    scenario = read_log(saved(text), ambient=30, **options)
    assert (scenario.duration, scenario.ambient) == approx((0.039, 30))
    assert scenario.command == approx(np.array([[0, 1], [0.021, -1], [0.039, 0]]))
    assert scenario.speed[:, 1] == approx([0, np.pi, 2 * np.pi]) and scenario.link_voltage[:, 1] == approx(
        [7.2, 7, 7.1]
    )
    assert simulate(BARE, scenario, output_step=0.0105)["speed"][1] == approx(np.pi / 2)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (LOG.replace(" (ms)", ""), "unit of the time is not given"),
        (LOG.replace(" (counts)", ""), "unit of the command is not given"),
        (LOG.replace(" (rpm)", ""), "unit of the speed is not given"),
        (LOG.replace("-127", "-200"), "line 3: a command must be within full scale"),
        (LOG + "5039,5,60,7100\n" * 4, "line 5: the time is that of line 4.* most rows repeat.*sample_time="),
        (LONG.replace("mode", "NT:/leg/cmd"), "cannot tell which column"),
    ],
)
def test_doubtful_logs(text, message, saved):
    with pytest.raises(TableError, match=message):
        read_log(saved(text))


def test_what_a_log_lacks_or_has_out_of_order_is_warned_of(saved):
    with pytest.warns(UserWarning, match="no column known as a speed"):
        read_log(saved("t (s),cmd\n0,1\n1,0\n"))
    with pytest.warns(UserWarning, match="line 3: time goes back"):
        assert read_log(saved("t (s),cmd\n1,0\n0,1\n"), locked=True).command.tolist() == [[0, 1], [1, 0]]


@pytest.mark.parametrize(
    ("drive", "scenario"),
    [
        (replace(BARE, link=REAL_LINK), scenarios.reversals(6, ambient=35)),
        (TURNING, scenarios.pushing_match(12)),
        (CYCLING, scenarios.hot_restart(1.5)),
    ],
)
def test_an_exported_run_replays(drive, scenario, tmp_path):
    run = simulate(drive, scenario)
    run.to_csv(tmp_path / "run.csv")
    assert (tmp_path / "run.csv").read_text().startswith("time (s),command,load_torque (N m),locked,ambient (degC)")
    replayed = simulate(drive, read_log(tmp_path / "run.csv"))
    assert replayed.summary.peak_temperature == approx(run.summary.peak_temperature, abs=0.1)


def test_entries_of_a_long_log(saved):
    with pytest.raises(TableError, match="cannot tell which column"):
        read_log(saved(LONG), columns={"command": "NT:/leg/cmd"})
    assert read_log(saved(LONG + "5.03,ambient,45\n")).ambient.tolist() == [[0, 45]]
    with pytest.warns(UserWarning, match="'ambient_F' is not read"):
        read_log(saved(LONG + "5.03,ambient_F,100\n"))


@pytest.mark.parametrize("spelling", ["BATTERYVOLTAGE", "BatteryVoltage."])
def test_two_spellings_of_an_entry_are_not_guessed_between(saved, spelling):
    with pytest.raises(TableError, match=spelling):
        read_log(saved(LONG.replace("BatteryVoltage", spelling, 1)))
