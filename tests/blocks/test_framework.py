"""The mechanisms that all elements, and the analyses, share."""

import math
from dataclasses import fields

import pytest

from ptcdrive import blocks
from ptcdrive.blocks._framework.bracketing import Bracket, find_bracket, narrow_bracket
from ptcdrive.blocks._framework.units import field_unit


@pytest.mark.parametrize("smooth", [False, True])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_narrowed_bracket_holds_the_boundary_with_each_end_on_its_own_side(smooth, sign):
    def excess(x):
        return x * x - 2

    bracket = find_bracket(excess, 0.0, [sign * x for x in (0.5, 1.0, 4.0, 8.0)])
    assert bracket == (sign * 1.0, sign * 4.0)
    passing, failing = narrow_bracket(excess, bracket, xtol=1e-6, smooth=smooth)
    assert excess(passing) <= 0 < excess(failing)
    assert passing == pytest.approx(sign * math.sqrt(2), abs=1e-6)


def test_a_bracket_is_found_from_a_failing_start_and_none_without_a_change():
    assert find_bracket(lambda x: x > 1, 8.0, [4.0, 2.0, 0.5], passes=False) == (0.5, 2.0)
    assert find_bracket(lambda x: x > 1, 0.0, [0.5, 1.0]) is None
    assert narrow_bracket(lambda x: x > 1, Bracket(0.0, 3.0), xtol=0.0) == (1.0, math.nextafter(1.0, 2.0))


def test_every_numeric_field_has_a_unit_unless_it_is_a_ratio_or_in_the_unit_of_a_signal():
    without = {"command_gain", "gear_ratio", "gain", "offset", "resolution", "noise"}
    kinds = [kind for kind in vars(blocks).values() if isinstance(kind, type) and issubclass(kind, blocks.Element)]
    for kind in {*kinds, blocks.BankMonitor, blocks.FuseDatasheet} - {blocks.Element}:
        for field in fields(kind):
            if field.type in (float, float | None):
                assert bool(field_unit(kind, field.name)) != (field.name in without), (kind, field.name)
    assert field_unit(blocks.parts.motor("cim"), "ke") == "V·s/rad"
