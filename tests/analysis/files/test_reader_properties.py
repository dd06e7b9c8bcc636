"""Seeded: any bytes give a result or a TableError, and any table in a supported form reads back."""

import csv
import io
import math
import random
import warnings
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

from ptcdrive.analysis import TableError, read_log, read_trip_curve
from ptcdrive.analysis._files import text as text_file

SAMPLES = [path.read_bytes() for path in sorted((Path(__file__).parent / "cases").iterdir())]
PIECES = [
    *(bytes([byte]) for byte in b',;|"\n\r\t .-+e09#%([]):/\\\0\xff'),
    *b"1e308 -1e308 1e-320 null nan 12:00:00 2026-02-30 X,Y time cmd current Value NT:/ \xef\xbb\xbf \xff\xfe".split(),
    "²٣−".encode(),
]
OPTIONS = [
    {},
    {"scale": {"time": 1e300}},
    {"scale": {"time": 1e-300}},
    {"decimal": ","},
    {"columns": {"time": 0, "current": 1}},
]
LOG_OPTIONS = [{}, {"recording": "all"}, {"recording": -1, "changes_only": True}, {"units": {"speed": "rpm"}}]


@pytest.fixture(autouse=True, params=[2**16, 16])
def chunk_size(request, monkeypatch):
    """Small chunks put a chunk's end in every place that a long file has one, and reach the fast path."""
    monkeypatch.setattr(text_file, "_CHUNK_CHARACTERS", request.param)


def any_bytes(rng):
    kind = rng.random()
    if kind < 0.05:
        return rng.randbytes(rng.randrange(200))
    if kind < 0.15:
        return b"".join(rng.choices(PIECES, k=rng.randrange(40)))
    data = bytearray(rng.choice(SAMPLES))
    for _ in range(rng.randrange(1, 4)):
        at, other = rng.randrange(len(data) + 1), rng.choice(SAMPLES)
        data[at : at + rng.choice([0, 0, 1, 2, 9, 200])] = rng.choice(
            [b"", *PIECES, other[rng.randrange(len(other)) :]]
        )
    return bytes(data)


def test_any_bytes_give_a_result_or_a_table_error(saved, seed=1, count=700):
    rng, outcomes = random.Random(seed), set()
    for _ in range(count):
        path, options = saved(any_bytes(rng)), rng.choice([{}, rng.choice(OPTIONS)])
        for read, more in ((read_trip_curve, {}), (read_log, rng.choice(LOG_OPTIONS))):
            with warnings.catch_warnings(action="error"):
                warnings.simplefilter("ignore", UserWarning)
                try:
                    result = read(path, **options, **more)
                except TableError:
                    result = None
            assert not isinstance(result, tuple) or (np.isfinite(result).all() and np.min(result) > 0)
            outcomes.add(type(result).__name__)
    assert outcomes == {"tuple", "Scenario", "NoneType"}


def written(rng, table):
    """By the standard library's writer, in a random dialect. A float is a number; anything else is text."""
    delimiter, ending = rng.choice(",;\t|"), rng.choice(["\n", "\r\n", "\r"])
    mark, text = rng.choice(".,"), io.StringIO()
    quoting = rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
    writer, trailing = csv.writer(text, delimiter=delimiter, quoting=quoting), [""] * (rng.random() < 0.2)
    text.write(rng.choice(["", "", "Test µ7, bench B\n", "# a comment\n\n"]))
    for k, row in enumerate(table):
        writer.writerow([repr(cell).replace(".", mark) if isinstance(cell, float) else cell for cell in row] + trailing)
        text.write(rng.choice([""] * 20 + ["\n", "# a comment\n"]) if k else "")
    data = text.getvalue().replace("\r\n", "\n").replace("\n", ending)
    return data.encode(rng.choice(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])), mark


NOTES = ["", "ok", "a, b; c", 'say "hi"', "two\nlines", "[1; 2; 3]", "café", "true"]


def test_any_curve_in_a_supported_form_reads_back(saved, seed=2, count=150):
    rng = random.Random(seed)
    for _ in range(count):
        currents = sorted(k / 100 for k in rng.sample(range(100, 5000), rng.randrange(2, 9)))
        times = [200 / current**2.5 for current in currents]
        current, ampere = rng.choice([("Current (A)", 1), ("I_fault", 1), ("current_mA", 1e3), ("Strom [mA]", 1e3)])
        time, second = rng.choice([("time", 1), ("Time to trip\n(ms)", 1e3), ("T_trip", 1), ("t in min", 1 / 60)])
        points = [[i * ampere, t * second, rng.choice(NOTES)] for i, t in zip(currents, times, strict=True)]
        order = rng.sample(range(3), 3) if rng.random() < 0.5 else rng.sample(range(2), 2)
        table = [[row[k] for k in order] for row in [[current, time, "note"], *rng.sample(points, len(points))]]
        data, mark = written(rng, table)
        assert np.array(read_trip_curve(saved(data), decimal=mark)) == approx(np.array([currents, times])), data


def test_any_log_in_a_supported_form_reads_back(saved, seed=3, count=150):
    rng = random.Random(seed)
    for _ in range(count):
        form = rng.choice(["dense", "sparse", "list", "one value a row"])
        ms = np.cumsum([0, *(rng.randrange(1, 40) for _ in range(rng.randrange(2, 12)))]).tolist()
        midnight = datetime(2026, rng.randrange(1, 13), 1) - timedelta(milliseconds=rng.randrange(200))
        time, stamp = rng.choice(
            [
                ("Timestamp", lambda t: 12.5 + t / 1e3),
                ("millis", lambda t: 90_000 + t),
                ("time [us]", lambda t: 1000 * t),
                ("Timestamp", lambda t, at=midnight: (at + timedelta(milliseconds=t)).isoformat()),
                ("Time", lambda t, at=midnight: f"{at + timedelta(milliseconds=t):%d.%m.%Y %H:%M:%S.%f}"),
                ("clock", lambda t, at=midnight: f"{at + timedelta(milliseconds=t):%H:%M:%S.%f}"),
            ]
        )
        folder = rng.choice(["", "/Arm/", "NT:/Arm/"])
        quantities = {
            "command": (*rng.choice([("Output", 1), ("duty (%)", 100), ("cmd_counts", 127)]), -1, 1),
            "speed": (*rng.choice([("VelocityRadPerSec", 1), ("rpm", 30 / math.pi)]), -20, 20),
            "link_voltage": (*rng.choice([("BatteryVoltage", 1), ("battery [mV]", 1e3)]), 9, 13),
        }
        truth = {
            name: {t: rng.uniform(low, high) for t in ms if form == "dense" or t in (0, ms[-1]) or rng.random() < 0.6}
            for name, (_, _, low, high) in quantities.items()
        }
        columns = {folder + label: {t: v * k for t, v in truth[q].items()} for q, (label, k, *_) in quantities.items()}
        columns["note"] = {t: rng.choice(NOTES) for t in ms}
        labels = rng.sample(list(columns), 4)
        values = [(t, label, columns[label][t]) for t in ms for label in labels if t in columns[label]]
        if form == "list":
            values = sorted(values, key=lambda value: value[1]) if rng.random() < 0.3 else values
            table = [[time, rng.choice(["Name", "Key"]), "Value"], *([stamp(t), *rest] for t, *rest in values)]
        elif form == "one value a row":
            table = [[time, *labels], *([stamp(t), *[""] * labels.index(label), v] for t, label, v in values)]
        else:
            empty = rng.choice(["", "null"])
            table = [[time, *labels], *([stamp(t), *(columns[label].get(t, empty) for label in labels)] for t in ms)]
        data, mark = written(rng, table)
        scenario = read_log(saved(data), decimal=mark, changes_only=False)
        for name, samples in truth.items():
            assert getattr(scenario, name) == approx(np.array([(t / 1e3, v) for t, v in samples.items()])), data
