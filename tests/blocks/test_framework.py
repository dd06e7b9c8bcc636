"""The mechanisms that all elements, and the analyses, share."""

import math
import pickle
import warnings
from dataclasses import dataclass, field, fields, replace

import pytest
from common import BARE

from ptcdrive import blocks
from ptcdrive.blocks._framework.bracketing import Bracket, find_bracket, narrow_bracket
from ptcdrive.blocks._framework.units import field_unit
from ptcdrive.systems import Scenario, simulate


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
        for one in fields(kind):
            if one.type in (float, float | None):
                assert bool(field_unit(kind, one.name)) != (one.name in without), (kind, one.name)
    assert field_unit(blocks.parts.motor("cim"), "ke") == "V·s/rad"


def test_a_pickled_block_holds_only_its_element_name_and_labels():
    bridge = blocks.parts.bridge("vex-cortex")
    stored = pickle.dumps(bridge.block("left", current="left_current"))
    assert b"_physics" not in stored and b"Node" not in stored and b"_pwm" not in stored
    again = pickle.loads(stored)
    assert (again.name, again.output_labels[0], again.node.element) == ("left", "left_current", bridge)
    assert again.output(0, [], [1, 0, 7.2, 0, 1.5, 1e-3])[0] == pytest.approx(4.0)


def test_a_subclass_that_declares_for_itself_is_asked_each_time():
    rate = {"now": 1.0}

    @dataclass(frozen=True)
    class Adjustable(blocks.SlewLimiter):
        def declare(self):
            declaration = super().declare()
            return replace(declaration, constants={**declaration.constants, "rate": rate["now"]})

    drive = replace(BARE, slew=Adjustable(5.0))
    for rate["now"] in (1.0, 2.0):
        assert simulate(drive, Scenario(0.1, 1.0))["duty"][-1] == pytest.approx(0.1 * rate["now"])


def test_a_subclass_may_have_a_field_that_cannot_be_hashed():
    @dataclass(frozen=True)
    class Annotated(blocks.DCLink):
        notes: list = field(default_factory=list)

    assert simulate(replace(BARE, link=Annotated(6.0)), Scenario(0.1))["link_voltage"] == pytest.approx(6.0)


def test_an_equation_whose_code_is_replaced_in_place_is_read_again():
    def y(u):
        return u

    def edited(u, gain):
        return gain * u

    @dataclass(frozen=True)
    class Gain(blocks.Element):
        gain: float = 3.0

        def declare(self):
            return blocks.Declaration([y], inputs={"u": ""}, outputs={"y": ""})

    assert Gain().block().output(0, [], [2.0]) == [2.0]
    y.__code__ = edited.__code__
    assert Gain().block().output(0, [], [2.0]) == [6.0]


@pytest.mark.parametrize(
    ("message", "make"),
    [
        ("engage is in °C, and 363 °C .* kelvin", lambda: blocks.TemperatureLimiter(363.0, 353.0, 0.5)),
        ("start is in °C.* kelvin", lambda: blocks.FoldbackLimiter(333.0, 363.0, 3.0)),
        ("trip_temperature is in °C.* kelvin", lambda: blocks.PTCFuse(1.0, 50.0, trip_temperature=373.0)),
        ("Monitor.ambient is in °C.* kelvin", lambda: blocks.Monitor(ambient=298.0)),
        ("BankMonitor.ambient is in °C.* kelvin", lambda: blocks.BankMonitor(ambient=298.0)),
        ("Scenario.ambient is in °C.* kelvin", lambda: Scenario(1.0, ambient=298.15)),
        ("Scenario.ambient is in °C.* kelvin", lambda: Scenario(1.0, ambient=[(0.0, 253.0), (0.5, 263.0)])),
        ("initial_temperature is in °C.* kelvin", lambda: Scenario(1.0, initial_temperature=343)),
        ("voltage is in V, and 7200 V .* millivolts", lambda: blocks.DCLink(7200)),
        ("diode_drop is in V.* millivolts", lambda: blocks.HBridge(1000, diode_drop=750)),
        ("500 A, but .* 4.8 A.* milliamperes", lambda: replace(BARE, limiter=blocks.TemperatureLimiter(90, 80, 500))),
        ("milliamperes", lambda: replace(BARE, link=None, limiter=blocks.CurrentLimiter(900))),
    ],
)
def test_a_value_in_the_wrong_unit_is_warned_of(message, make):
    with pytest.warns(UserWarning, match=message):
        make()


def test_extreme_values_in_the_right_unit_pass_in_silence():
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        blocks.DCLink(800), blocks.Monitor(ambient=125), Scenario(1.0, ambient=125, initial_temperature=150)
        replace(BARE, limiter=blocks.FoldbackLimiter(200, 300, max_current=1e3, safe_current=10))
    assert not said
