"""The header comes from the code that runs, whatever the user has edited and whatever names they have chosen."""

import ast
import functools
import importlib.util
import linecache
import math
import subprocess
from dataclasses import dataclass, replace

import numpy as np
import pytest
from common import BARE, CYCLING
from compiled import SAMPLE, STRICT, Firmware, needs_gcc, robot, sampled
from pytest import approx
from test_translation import Custom, never

from ptcdrive.analysis import firmware_header
from ptcdrive.blocks import Declaration, Element, Switch, roles
from ptcdrive.systems import Scenario, simulate

pytestmark = needs_gcc

MODULE = """
import math
import numpy as np

GAIN = 2.0
TABLE = np.array([1.0, 4.0, 9.0])

def helper(x):
    return 0.875 * math.exp(x)

def doubled(table):
    return (2 * table)[1]

def next_z(x, y):
    return GAIN * helper(x) + TABLE[2] * y + doubled(TABLE) - 0.125
"""


def header_with(function, name="ptc"):
    return firmware_header(sampled(BARE, limiter=Custom([(function, {function.__name__: "next_z"})], ["z"])), name)


def assert_c_agrees(function):
    c = Firmware(header_with(function))
    for x, y in [(0.5, -1.5), (-1.25, 0.75)]:
        c.step(x=x, y=y)
        assert c.state.z == approx(function(x, y), rel=1e-5)


@pytest.fixture
def imported(tmp_path):
    """A user's module, and its file."""
    path = tmp_path / "mine.py"
    path.write_text(MODULE)
    module = importlib.util.module_from_spec(importlib.util.spec_from_file_location("mine", path))
    module.__spec__.loader.exec_module(module)
    return module, path


@pytest.mark.parametrize(
    ("old", "new", "function"),
    [
        ("0.125", "0.375", "next_z"),
        ("0.875", "3.125", "helper"),
        ("exp(", "tanh(", "helper"),
        ("def ", "de ", "next_z"),
    ],
)
def test_an_equation_or_a_helper_that_was_edited_after_import_is_refused(imported, old, new, function):
    module, path = imported
    path.write_text(MODULE.replace(old, new))
    with pytest.raises(ValueError, match=rf"equation {function} .* source has changed"):
        header_with(module.next_z)


def test_constants_and_tables_are_those_in_memory_and_new_comments_do_no_harm(imported):
    module, path = imported
    path.write_text("# Moves every line.\n\n" + MODULE.replace("2.0", "7.0").replace("9.0", "5.0"))
    module.GAIN, module.TABLE[1] = 3.0, 6.0
    assert_c_agrees(module.next_z)


def test_a_notebooks_cells_are_followed(monkeypatch):
    namespace = {"__name__": "notebook"}
    for name, text in {"<cell 1>": MODULE, "<cell 2>": "def helper(x):\n    return x * x\n"}.items():
        monkeypatch.setitem(linecache.cache, name, (len(text), None, text.splitlines(keepends=True), name))
        for statement in ast.parse(text).body:  # one at a time, as IPython runs them
            exec(compile(ast.Module([statement], []), name, "exec"), namespace)
        assert_c_agrees(namespace["next_z"])


def test_a_decorator_is_not_skipped():
    def plain(x):
        return x + 1.0

    @functools.wraps(plain)
    def halved(value):
        return 0.5 * plain(value)

    def decorated(x, y):
        return halved(x) + y

    assert_c_agrees(decorated)


DRAG = np.linspace(0.02, 0.10, 6)


def by_a_signal(x, y):
    return DRAG[int(abs(x))]


def one_past_the_end(x, y):
    for k in range(len(DRAG)):
        y += DRAG[k + 1]
    return y


def before_the_start(x, y):
    for k in range(len(DRAG)):
        y += DRAG[k - 1]
    return y


def by_a_choice(x, y):
    return DRAG[6 if x > 0 else 0]


def by_a_constant(x, y):
    return x * DRAG[-7]


def by_a_changed_counter(x, y):
    for k in range(3):
        k += 5
        y += DRAG[k]
    return y


def _item(k):
    return DRAG[k]


def in_a_helper(x, y):
    return x * _item(6)


@pytest.mark.parametrize(
    "function",
    [by_a_signal, one_past_the_end, before_the_start, by_a_choice, by_a_constant, by_a_changed_counter, in_a_helper],
)
def test_an_index_that_may_be_out_of_bounds_is_refused(function):
    reasons = "may lie outside 0 to 5|counts a loop|raises IndexError"
    with pytest.raises(ValueError, match=rf"equation {function.__name__} cannot become C: .*({reasons})"):
        header_with(function)


def searched(x, y):
    """The manual's way to look a signal up in a table."""
    for k in range(len(DRAG) - 1):
        if abs(y) < k + 1:
            return x * DRAG[k]
    return x * DRAG[-1]


def test_a_table_can_be_searched_in_a_loop():
    assert_c_agrees(searched)


PI = 3.0


def colliding_names(x, y):
    fabsf, NAN, INFINITY, expf, M_PI, ptc_min, PTC_PI = x, y, 2 * x, 3 * y, x + y, x - y, x * y
    τ, tau = x + 1, y + 2
    pair, pair_0 = (x + 3, y + 4), x + 5
    total = abs(fabsf) + math.exp(expf) + min(ptc_min, NAN) + INFINITY * M_PI + PTC_PI * PI
    return total + τ / tau + pair[0] * pair[1] - pair_0


def test_variables_whose_names_collide_in_c_are_renamed():
    assert_c_agrees(colliding_names)


def weighted(a, b, c, d, e):
    return a + 2 * b + 4 * c + 8 * d + 16 * e


def test_signals_and_states_whose_names_collide_in_c_are_renamed():
    inputs, states = ["dt", "s", "NAN", "min", "lambda"], ["fabsf", "temperature", "PTC_H", "PTC_TRIP"]
    equations = [(weighted, dict(zip("abcde", inputs, strict=True), weighted=f"next_{state}")) for state in states]
    c = Firmware(firmware_header(sampled(BARE, limiter=Custom(equations, states, inputs))))
    c.step(**dict(zip(c.arguments[3:], [1, 2, 3, 4, 5], strict=True)))
    assert c.state.fabsf_ == c.state.temperature_2 == c.state.PTC_H == c.state.PTC_TRIP == weighted(1, 2, 3, 4, 5)
    assert c.state.temperature == 25


@pytest.mark.parametrize("names", [("τ", "tau"), ("é", "ue9")])
def test_drives_that_have_one_name_in_c_are_refused(names):
    with pytest.raises(ValueError, match="in C, which another name already is"):
        firmware_header(robot(dict.fromkeys(names, sampled(CYCLING)), None))


def test_a_header_may_have_the_name_of_one_of_its_drives(tmp_path):
    (tmp_path / "arm.c").write_text(firmware_header(robot({"arm": sampled(CYCLING)}, CYCLING.limiter), "arm"))
    subprocess.run(["gcc", "-std=c99", *STRICT, "-fsyntax-only", "arm.c"], cwd=tmp_path, check=True)


def d_rise(estimated_current, ambient, rise):
    return (estimated_current**2 + ambient - 25.0 - rise) / 30.0


def case_temperature(rise):
    return 25.0 + rise


@dataclass(frozen=True)
class CaseWatcher(Element):
    """A thermal model whose ambient is a reading."""

    allowed_current: float = 1e6

    def declare(self):
        return Declaration(
            [d_rise, case_temperature],
            inputs={"estimated_current": "A", "ambient": "°C"},
            outputs={"allowed_current": "A", "limiting": "", "case_temperature": "°C", "rise": "K"},
            states={"rise": "K"},
            switch=Switch("limiting", never),
            roles=[roles.Limiter("case_temperature"), roles.Thermal("case_temperature", {"rise": 1.0}, 30.0)],
        )


def test_a_thermal_model_starts_at_an_ambient_that_is_a_reading():
    drive = sampled(BARE, limiter=CaseWatcher())
    run, c = (
        simulate(drive, Scenario(1, 1.0, ambient=40.0, speed=0.0), output_step=SAMPLE),
        Firmware(firmware_header(drive)),
    )
    rises = [(c.step(ambient=40.0), c.state.rise)[1] for _ in run.time]
    assert rises[0] == 15 and rises == approx(run["rise"], abs=1e-3)
    c.call("init_hot")
    c.step(ambient=40.0)
    assert c.state.rise == 75


def test_a_robots_drive_that_has_no_fuse_gets_its_command():
    c = Firmware(firmware_header(robot({"arm": sampled(CYCLING), "fan": replace(sampled(BARE), fuse=None)}, None)))
    c.step_robot(lambda name: 7.2 if name == "main_link_voltage" else 0.5)
    assert c.state.fan_output == 0.5
