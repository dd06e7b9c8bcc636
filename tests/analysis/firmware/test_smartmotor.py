import math
import re
from dataclasses import replace

import numpy as np
import pytest
from common import BARE, CYCLING, GAIN, ROOT, TAU, needs_numba
from pytest import approx

from ptcdrive.analysis import smartmotor_constants
from ptcdrive.blocks import Monitor, TemperatureLimiter, parts

LIKE_IT = Monitor(bridge=replace(BARE.bridge, model="single-lambda"), measure="mean", sample_time=0.1)


def constants(drive, warning="^SmartMotorLib does not limit while the shaft turns against"):
    with pytest.warns(UserWarning, match=warning):
        return smartmotor_constants(drive)


def test_the_constants_of_a_rated_fuse():
    assert constants(CYCLING, "heats on the mean.*turns against").differences
    c = constants(replace(CYCLING, monitor=LIKE_IT))
    assert (c.c1, c.c2, c.engage, c.hysteresis, c.safe_current) == approx((92.59, 1 / 88750, 90, 10, 0.5), rel=1e-4)
    assert not c.differences


@pytest.mark.parametrize(
    ("part", "warning", "most"), [("MF-R090-fitted", "resistance as constant", 30), ("MF-R090-typical", "one lag", 140)]
)
def test_the_stand_in_for_another_fuse_is_never_late_and_no_earlier_than_it_must_be(part, warning, most):
    fuse = parts.fuse(part)
    c, currents = constants(replace(CYCLING, fuse=fuse), warning), np.geomspace(1.7, most, 60)
    predicted = -np.log1p(-75 / (c.c1 * currents**2)) / (1000 * c.c2)
    assert 0.98 < (predicted / fuse.time_to_trip(currents)).max() <= 1


def time_to_trip_under_the_library(c, rpm):
    """A 393 at full command and a steady speed, under a model of the library's loop."""
    emf, estimate, real, limiting, duty = BARE.motor.ke * rpm * math.pi / 30, c.ambient, 25.0, False, 1.0
    safe = int(127 * (emf + 1.8 * c.safe_current + 0.75) / 7.95) / 127 if rpm >= 0 else 1.0
    means, squares = (
        {x: getattr(bridge.currents(x, 7.2, emf, 1.5, 650e-6), measure) ** 2 for x in (safe, 1.0)}
        for bridge, measure in ((LIKE_IT.bridge, "mean"), (BARE.bridge, "rms"))
    )
    for k in range(1, 20_000):
        real += (25 + GAIN * squares[duty] - real) * -math.expm1(-0.1 / TAU)
        if real > 100:
            return 0.1 * k
        estimate += 100 * c.c2 * (c.c1 * means[duty] + c.ambient - estimate)
        limiting = estimate > c.engage - c.hysteresis * limiting
        duty = safe if limiting else 1.0
    return math.inf


@needs_numba
def test_the_manuals_tuning_holds_in_a_stall_and_no_more(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    code, names = re.findall(r"```python\n(.*?)```", (ROOT / "docs/firmware.md").read_text("utf-8"), re.S), {}
    exec(code[0] + code[-1], names)
    stalled, backwards, turning = (time_to_trip_under_the_library(names["constants"], rpm) for rpm in (0, -1, 30))
    assert stalled == math.inf and backwards == approx(4.6) and turning < 120
    untuned = constants(replace(BARE, monitor=LIKE_IT, limiter=TemperatureLimiter(80, 70, 0.75)))
    assert time_to_trip_under_the_library(untuned, 0) < 120


def test_the_catalogue_says_where_the_library_differs():
    assert "1.0 A" in parts.fuse("HR30-090").source and "269's" in parts.fuse("miniSMDC075F").source
