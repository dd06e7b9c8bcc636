"""Fits of several lags. benchmarks/fuses.py runs the checks against datasheets over every part."""

import pickle
from contextlib import nullcontext

import numpy as np
import pytest
from common import table
from datasheets import ATTAINABLE
from pytest import approx

from ptcdrive.analysis import FitError, fit_fuse
from ptcdrive.blocks import PTCFuse, parts

SHEET = parts.fuse("MF-R090-typical").datasheet
CURRENTS, TIMES = np.array(SHEET.currents), np.array(SHEET.times)
SHORT = [1.5, 2, 3, 5], [66, 14.4, 4.9, 1.26]


def tripping_currents(times, hold, weights, taus):
    return hold / np.sqrt((1 - np.exp(-np.divide.outer(times, taus))) @ weights)


def lags_of(fuse):
    return np.array(fuse.lags) * [1, fuse.time_constant]


@pytest.mark.parametrize("conservative", [False, True])
@pytest.mark.parametrize(
    ("part", "flat"),
    [("MF-R017", None), ("2920L150", None), ("MF-R1100", "31.67 to 40.69 A"), ("2920L075", "9.982 to 20.21 A")],
)
@pytest.mark.apart
def test_a_whole_curve_is_fitted_about_as_well_as_four_lags_can(part, flat, conservative):
    sheet = parts.fuse(part).datasheet
    with pytest.warns(UserWarning, match=f"no heating can follow the points from {flat}") if flat else nullcontext():
        fit = fit_fuse(sheet.currents, sheet.times, conservative=conservative)
    assert fit.errors == approx(fit.fuse.time_to_trip(sheet.currents) / sheet.times - 1)
    if conservative:
        assert -0.01 < fit.errors.max() <= 0 and fit.max_error < 2 * ATTAINABLE[part] + 0.03
    else:
        assert fit.errors.max() < ATTAINABLE[part] and fit.max_error < ATTAINABLE[part] + 0.05
    assert bool(fit.unfollowable) == bool(flat) == (str(flat) in str(fit))


@pytest.mark.parametrize(
    ("weights", "taus"), [([1.0], [300.0]), ([0.3, 0.7], [2.0, 900.0]), ([0.01, 0.39, 0.6], [0.02, 8.0, 2000.0])]
)
def test_exact_points_in_any_order_give_back_their_lags_and_no_more(weights, taus):
    times = np.random.default_rng(0).permutation(np.geomspace(1e-3, 5 * taus[-1], 15))
    fuse = fit_fuse(tripping_currents(times, 0.2, weights, taus), times).fuse
    assert fuse.hold_current == approx(0.2, rel=1e-3)
    assert lags_of(fuse) == approx(np.column_stack([weights, taus]), rel=0.02)


@pytest.mark.parametrize("seed", range(3))
def test_reading_errors_on_a_vertical_top_do_not_spoil_the_rest(seed):
    times, rng = np.geomspace(0.01, 1500, 40), np.random.default_rng(seed)
    true = tripping_currents(times, 3.0, [0.01, 0.55, 0.44], [0.06, 14, 150])
    read = true * rng.normal(1, 0.01, 40), times * rng.normal(1, 0.03, 40)
    fit = fit_fuse(*read, conservative=seed == 0)
    assert fit.fuse.hold_current == approx(3.0, rel=0.05) and fit.max_current_error < 0.09
    assert fit.fuse.time_to_trip(true[times < 10]) == approx(times[times < 10], rel=0.2)
    assert seed or fit.errors.max() <= 0


def test_a_ragged_top_that_is_still_in_order_does_not_spoil_the_rest():
    fit = fit_fuse([2, 2.02, 2.021, 2.06, 2.065, 2.5, 4, 8, 20], [1e4, 3e3, 1e3, 300, 80, 20, 4, 0.7, 0.08])
    assert abs(fit.errors[5:]).max() < 0.15 and fit.max_current_error < 0.06


def test_the_error_in_current_is_that_of_the_closed_form():
    fit = fit_fuse(CURRENTS[2:10], TIMES[2:10], lags=2)
    expected = tripping_currents(fit.times, fit.fuse.hold_current, *lags_of(fit.fuse).T) / fit.currents - 1
    assert len(fit.fuse.lags) == 2 and fit.current_errors == approx(expected, abs=1e-6)
    assert fit.max_current_error == approx(abs(expected).max(), abs=1e-6)
    assert str(pickle.loads(pickle.dumps(fit))) == str(fit)


def test_few_points_tell_few_lags_and_a_poor_fit_is_never_silent():
    assert len(fit_fuse(*SHORT).fuse.lags) <= 2
    with pytest.warns(UserWarning, match="off by .* add more"):
        assert len(fit_fuse(CURRENTS[1::6], TIMES[1::6]).fuse.lags) == 1
    with pytest.warns(UserWarning, match="off by .* leave out lags="):
        fit_fuse(CURRENTS, TIMES, 1)
    with pytest.raises(FitError, match=r"over max_error=0\.2"):
        fit_fuse(CURRENTS, TIMES, 2, max_error=0.2)
    with pytest.raises(FitError, match="leave out law="):
        fit_fuse(CURRENTS, TIMES, law="linear")


def test_repeated_currents_and_a_given_hold_current():
    currents, times = [3.5, 3.5, 3.5, 5, 5, 8, 15], [48, 80, 123, 14, 19, 4.5, 1.1]
    with pytest.warns(UserWarning, match="the fit is off by"):
        fit = fit_fuse(currents, times, hold_current=3.0, conservative=True)
    assert fit.fuse.hold_current == 3.0 and -0.01 < fit.errors.max() <= 0


@pytest.mark.parametrize("law", [None, "linear"])
def test_a_derating_table_is_met_exactly_in_any_unit_and_order(law):
    rows = table("mf_r090_derating")
    ambients, holds = rows["ambient_C"], rows["hold_current_A"]
    for given in rows.tolist()[::-1], dict(zip(ambients, 100 * holds, strict=True)):
        fit = fit_fuse(*SHORT, law=law, derating=given, ambient=30, tripped_power=1.0)
        assert fit.fuse.hold_current_at(30) == approx(fit.fuse.hold_current) and fit.max_error < 0.2
        assert fit.fuse.hold_current_at(ambients) / fit.fuse.hold_current_at(23) == approx(holds / 0.9)
    assert fit.fuse.tripped_power == 1.0


def test_with_no_table_a_fit_does_not_overstate_the_cold_hold_current():
    fuse = fit_fuse(CURRENTS, TIMES, ambient=23).fuse
    assert 1.1 < fuse.hold_current_at(0) / fuse.hold_current < 1.07 / 0.9


def scaled(values, where, factor):
    values = np.array(values)
    values[where] *= factor
    return values


@pytest.mark.parametrize(
    ("currents", "times", "cause"),
    [
        (CURRENTS, TIMES[::-1], "must fall .* these rise"),
        (CURRENTS, scaled(TIMES, 7, 10), f"these rise from .* at {CURRENTS[7]:g} A"),
        (CURRENTS, scaled(TIMES, 7, 0.1), f"these rise from .* at {CURRENTS[7]:g} A"),
        (TIMES, CURRENTS, "that the currents come first"),
        (1000 * CURRENTS, TIMES, "are the currents in mA"),
        (scaled(CURRENTS, slice(4), 1000), TIMES, "from 1497 up in mA"),
        (scaled(CURRENTS, 5, 1000), TIMES, "up in mA"),
        (scaled(CURRENTS, -1, 1000), TIMES, "fall only .* up in mA"),
        (CURRENTS, 1000 * TIMES, "are the times in ms"),
        (CURRENTS, scaled(TIMES, TIMES < 1, 1000), "up in ms"),
    ],
)
def test_points_that_no_fuse_could_give(currents, times, cause):
    with pytest.raises(FitError, match=cause):
        fit_fuse(currents, times)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"lags": 5}, "lags must be .* <= 4"),
        ({"lags": 2.0}, "lags must be a int"),
        ({"lags": 3}, "3 lags needs points at 6 or more"),
        ({"lags": 2, "law": "linear"}, "is for one lag"),
        ({"derating": [1.0, 0.8]}, "pairs"),
        ({"derating": {0: 0.8, 40: 1.0}}, "must not rise"),
        ({"derating": {40: 1.0, 60: 0.8}}, "span the curve's ambient of 25"),
        ({"derating": {20: 1.0, 125: 0.3}}, "give a trip_temperature above"),
        ({"tripped_power": 0}, "tripped_power must be"),
    ],
)
def test_bad_options(options, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        fit_fuse(*SHORT, **options)


def test_a_given_hold_current_vouches_for_a_large_part():
    true, currents = PTCFuse(150.0, 40.0), np.array([180, 250, 500])
    assert fit_fuse(currents, true.time_to_trip(currents), hold_current=150).fuse.time_constant == approx(40, rel=1e-3)
