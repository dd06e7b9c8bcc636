"""`Tolerances.from_datasheet` with the trip times of one's own part."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from ptcdrive.analysis import Tolerances
from ptcdrive.blocks import PTCFuse, parts

FUSE = parts.fuse("MF-R090-typical")
SHEET = Tolerances.from_datasheet(FUSE)


def part(hold, lag):
    return replace(FUSE, hold_current=hold * FUSE.hold_current, time_constant=lag * FUSE.time_constant)


def trips_of(real, ambient=25.0):
    return [(current, real.time_to_trip(current, ambient=ambient)) for current in (4.0, 1.25 * real.hold_current)]


def inside(value, ends):
    return ends[0] <= value <= ends[1]


@pytest.mark.parametrize("seed", range(4))
def test_the_real_part_stays_inside_with_readings_at_the_ends_of_their_errors(seed):
    random = np.random.default_rng(seed)
    hold, lag = random.uniform(*SHEET.hold_current), random.uniform(*SHEET.time_constant)
    ambient = random.uniform(10, 35)
    measured = [
        (current / (1 + random.choice([-0.02, 0.02])), time / (1 + random.choice([-0.1, 0.1])))
        for current, time in trips_of(part(hold, lag), ambient)
    ]
    narrowed = Tolerances.from_datasheet(FUSE, trips=measured, trip_ambient=ambient, ambient=(15, 40))
    assert inside(hold, narrowed.hold_current) and inside(lag, narrowed.time_constant) and narrowed.ambient == (15, 40)
    assert all(inside(end, SHEET.hold_current) for end in narrowed.hold_current)
    assert all(inside(end, SHEET.time_constant) for end in narrowed.time_constant)
    assert np.ptp(np.log(narrowed.hold_current)) < 0.5 * np.ptp(np.log(SHEET.hold_current))


def test_exact_trips_give_the_part_of_the_closed_form_less_the_margin_in_current():
    trips = [(current, -1.2 * 30.0 * np.log(1 - (0.8 * 1.5 / current) ** 2)) for current in (1.3, 6.0)]
    ratings = {"hold_current": 1.0, "trip_current": 2.0, "test_current": 5.0, "max_time": 9.0}
    narrowed = Tolerances.from_datasheet(PTCFuse(1.5, 30.0), **ratings, trips=trips, time_error=0, current_error=0)
    assert narrowed.hold_current == approx((0.9 * 0.8, 0.8), rel=0.01)
    assert narrowed.time_constant == approx((1.2, 1.2), rel=0.02)


def test_several_parts_widen_the_range_to_cover_them_all():
    weak, strong = trips_of(part(0.7, 1.1)), trips_of(part(1.15, 1.5))
    each = [Tolerances.from_datasheet(FUSE, trips=trips) for trips in (weak, strong)]
    both = Tolerances.from_datasheet(FUSE, trips=[weak, strong])
    assert both.hold_current == (each[0].hold_current[0], each[1].hold_current[1])
    with pytest.raises(ValueError, match=r"no part within the datasheet.*a list for each part"):
        Tolerances.from_datasheet(FUSE, trips=weak + strong)


@pytest.mark.parametrize(
    ("trips", "error", "message"),
    [
        ([(4.0, 3400.0)], ValueError, r"3400 s at 4 A, where parts take 0\.716 to 9\.28 s"),
        ([(0.5, 10.0)], ValueError, "where no part trips"),
        ([[(4.0, 3.4)], [(4.0, 0.01)]], ValueError, "the trips of part 1"),
        ([(4.0, -1.0)], ValueError, "each current and time in trips"),
        ([(4.0, np.nan)], ValueError, "each current and time in trips"),
        ([], ValueError, "pairs"),
        ([(4.0, 3.4, 25.0)], ValueError, "pairs"),
        ((4.0, 3.4), TypeError, "pairs"),
    ],
)
def test_trips_that_cannot_be_are_refused(trips, error, message):
    with pytest.raises(error, match=message):
        Tolerances.from_datasheet(FUSE, trips=trips)
