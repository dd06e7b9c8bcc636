"""The fuses that are fitted to whole curves, and the spread that their datasheets give."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from common import needs_numba, table
from datasheets import ATTAINABLE, engagement_shares, locked_drive, tripped_power
from pytest import approx

from ptcdrive.analysis import Tolerances, corners, fit_fuse, tune
from ptcdrive.blocks import parts
from ptcdrive.systems import Scenario

FUSES = {part: parts.fuse(f"{part}-typical") for part in ATTAINABLE}
R090 = FUSES["MF-R090"]
RATINGS = {"hold_current": 0.9, "trip_current": 1.8, "test_current": 4.5, "max_time": 7.2}


def own_times(fuse, currents, hold=1.0, tau=1.0):
    fuse = replace(fuse, hold_current=hold * fuse.hold_current, time_constant=tau * fuse.time_constant)
    return fuse.time_to_trip(currents, ambient=fuse.reference_temperature)


def test_names():
    assert len(FUSES) == 43 and set(FUSES) | {"MF-R090-typical"} <= set(parts.names("fuse"))
    assert [part for part, fuse in FUSES.items() if parts.fuse(part) != fuse] == ["MF-R090"]
    rated = parts.fuse("MF-R090")
    assert (rated.hold_current, rated.time_constant, rated.datasheet) == (0.9, 90, R090.datasheet)
    assert (R090.resistance, R090.tripped_power, R090.reference_temperature) == (0.14, 1.0, 23)
    assert {name: getattr(R090.datasheet, name) for name in RATINGS} == RATINGS
    with pytest.raises(ValueError, match=r"Did you mean 'MF-R110'.*that fit is 'MF-R090-typical'"):
        parts.fuse("mfr110")


def test_every_part_follows_its_curve_and_is_never_late():
    for part, fuse in FUSES.items():
        errors = own_times(fuse, fuse.datasheet.currents) / fuse.datasheet.times - 1
        assert -0.01 < errors.max() <= 0 and -errors.min() < 2 * ATTAINABLE[part] + 0.03, part
        assert fuse.hold_current > fuse.datasheet.hold_current, part


def test_the_mf_r090_agrees_with_a_separate_reading_of_its_chart():
    points = table("mf_r090_trip_times")
    errors = own_times(R090, points["current_A"]) / points["time_to_trip_s"] - 1
    assert errors.min() > -0.16 and errors.max() < 0.1


def test_hold_currents_against_the_derating_tables():
    worst = []
    for fuse in FUSES.values():
        ambients, ratios = np.transpose(fuse.derating)
        assert fuse.hold_current_at(ambients) == approx(ratios * fuse.hold_current)
        worst.append(abs(replace(fuse, derating=()).hold_current_at(ambients) / fuse.hold_current / ratios - 1).max())
    assert np.median(worst) < 0.16


@pytest.mark.parametrize(("part", "voltage"), [("MF-R010", 60), ("MF-R090", 7.2), ("MF-R900", 24), ("2920L150", 6)])
def test_a_tripped_fuse_dissipates_the_sheets_power(part, voltage):
    assert tripped_power(FUSES[part], voltage) == approx(FUSES[part].tripped_power, rel=0.1)


@needs_numba
@pytest.mark.parametrize("part", ["MF-R090", "MF-R1100", "2920L330/24"])
def test_a_tuned_limiter_engages_before_the_sheets_time(part):
    shares = engagement_shares(FUSES[part])
    assert len(shares) >= 4 and shares.min() > 1 / 3 and shares.max() < 1


def test_the_spread_covers_the_ratings_and_the_curve():
    for part, fuse in {**FUSES, "rated": parts.fuse("MF-R090"), "one lag": parts.fuse("MF-R090-fitted")}.items():
        sheet, spread = fuse.datasheet, Tolerances.from_datasheet(fuse)
        weakest, strongest = np.multiply(spread.hold_current, fuse.hold_current)
        assert 0.75 * sheet.hold_current < weakest <= 0.9 * sheet.hold_current * (1 + 1e-9), part
        assert strongest >= sheet.trip_current * (1 - 1e-9), part
        currents = [sheet.test_current, *sheet.currents]
        times = np.array(
            [own_times(fuse, currents, *end) for end in product(spread.hold_current, spread.time_constant)]
        )
        assert (times.max(axis=0) >= np.multiply([sheet.max_time, *sheet.times], 1 - 1e-6)).all(), part
        assert (times.min(axis=0)[1:] < sheet.times).all(), part


def test_the_spread_of_a_fit_covers_its_own_error_in_the_weakest_part_too():
    currents, times = np.array(R090.datasheet.currents[:11]), np.array(R090.datasheet.times[:11])
    fit = fit_fuse(currents, times, 3, ambient=23)
    spread = Tolerances.from_datasheet(fit, **RATINGS, current_margin=0, ambient=(0, 40))
    assert spread.ambient == (0, 40) and spread.time_constant[0] < 1
    weak = currents * 0.9 / fit.fuse.hold_current  # the sheet's curve, moved to the rated hold current
    shares = own_times(fit.fuse, weak, spread.hold_current[0], spread.time_constant[0]) / times
    assert 0.9 < shares.max() <= 1 + 1e-6


def test_the_spread_of_a_fuse_with_no_curve_is_that_of_its_ratings():
    fuse = parts.fuse("HR30-090")
    spread = Tolerances.from_datasheet(fuse, **{**RATINGS, "max_time": 20.0})
    assert spread.hold_current == approx((0.9, 2.0))
    assert spread.time_constant == approx((1, 20 / (-88.75 * np.log(1 - 0.4**2))))


@pytest.mark.parametrize(
    ("fuse", "ratings", "cause"),
    [
        (parts.fuse("HR30-090"), {"hold_current": 0.9}, "give its ratings: trip_current=, test_current=, max_time="),
        (R090, {"hold_current": 900}, "trip_current must be .* > 900"),
        (R090, {"hold_current": 900, "trip_current": 1800, "test_current": 4500}, "in A and s"),
        (R090, {"max_time": 7200}, "in A and s"),
        (R090, {"trip_current": 1.0, "test_current": 1.2}, "would not trip"),
        ("MF-R090", {}, "fuse must be a PTCFuse or FuseFit"),
    ],
)
def test_ratings_that_are_missing_or_wrong(fuse, ratings, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        Tolerances.from_datasheet(fuse, **ratings)


@needs_numba
def test_a_tuning_across_the_spread_protects_a_part_that_only_just_meets_its_rating():
    drive, stall = locked_drive(R090, 5.4), Scenario(30.0, command=1.0, locked=True, ambient=23)
    tuned = tune(drive, stall, tolerances=Tolerances.from_datasheet(R090), progress=False).system
    just = Tolerances(hold_current=(0.9 / R090.hold_current,) * 2)
    assert corners(tuned, stall, just, forever=True, progress=False)["margin"].min() > 5
