"""A saved state stays valid when the Python is reworded, and no longer when the calculation changes."""

import re
from dataclasses import replace

from common import BARE, CYCLING
from compiled import robot, sampled
from test_translation import Custom

from ptcdrive.analysis import firmware_header

GAIN = 0.5  # one remark
_SHARE = 0.5  # another


def _scaled(value):
    return GAIN * value


def original(x, y):
    """One wording."""
    difference = x - y  # of a comment
    return _scaled(difference)


def _part_of(amount):
    """A helper with another name."""
    return _SHARE * amount


def reworded(x, y):
    # Other words, in another place.
    gap = x - y

    return _part_of(gap)


def reversed_difference(x, y):
    difference = y - x
    return _scaled(difference)


def fingerprint(machine, name="ptc", **options):
    return re.search(r"hash = (0x\w+)UL", firmware_header(machine, name, **options))[1]


def drive_with(function):
    return sampled(BARE, limiter=Custom([(function, {function.__name__: "next_z"})], ["z"]))


def test_comments_and_private_names_do_not_count_but_operations_do():
    first = fingerprint(drive_with(original))
    assert fingerprint(drive_with(reworded), comment="Port 6") == first
    assert fingerprint(drive_with(reversed_difference)) != first


def test_constants_timing_and_the_header_name_count():
    drive = sampled(CYCLING)
    others = [
        replace(drive, limiter=replace(drive.limiter, engage=drive.limiter.engage + 0.01)),
        replace(drive, fuse=replace(drive.fuse, time_constant=50.0)),
        sampled(CYCLING, {"sample_time": 0.01}),
    ]
    assert len({*map(fingerprint, [drive, *others]), fingerprint(drive, "arm")}) == 5


def test_equal_drives_that_swap_places_do_not_take_each_others_heat():
    drive = sampled(CYCLING)
    one, other = (robot(dict.fromkeys(names, drive), None) for names in (["left", "right"], ["right", "left"]))
    assert fingerprint(one) != fingerprint(other)
