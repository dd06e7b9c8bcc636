"""A user's equation runs as it is written now, and fails compiled as it does in plain Python."""

import math
from dataclasses import dataclass
from types import ModuleType

import numpy as np
import pytest
from common import BARE, FAST, needs_numba
from pytest import approx

from ptcdrive.blocks import Declaration, Element, equation
from ptcdrive.blocks._framework.fingerprint import Fingerprint
from ptcdrive.systems import Scenario, simulate
from ptcdrive.systems._engine.arrays import evaluate_on_arrays
from ptcdrive.systems._engine.order import approach


@dataclass(frozen=True)
class Static(Element):
    function: object

    def declare(self):
        return Declaration([self.function], inputs={"command": ""}, outputs={"y": ""})


def output(function, compiled, command=1.0):
    run = simulate(Static(function).block(), Scenario(1.0, command=command), compiled=compiled)
    assert run.compiled == (compiled and FAST)
    return run["y"][-1]


def defined(source, **names):
    scope = {"__name__": "notebook", "math": math, "np": np, **names}
    exec(source, scope)
    return scope


def test_comments_docstrings_and_lines_are_no_part_of_a_fingerprint():
    plain = defined("def y(command):\n    return None if command else 2.0")["y"]
    reworded = defined('\n\ndef y(command):\n    """Twice."""\n    # why\n    return None if command else 2.0')["y"]
    changed = defined("def y(command):\n    return None if command else 2")["y"]
    assert Fingerprint(plain) == Fingerprint(reworded) != Fingerprint(changed)
    assert Fingerprint(plain).digest == Fingerprint(reworded).digest != Fingerprint(changed).digest


@pytest.mark.parametrize(
    "edit",
    [
        "y.__code__ = (lambda command: 2.0 * command).__code__",  # as IPython's autoreload does it
        "def helper(x): return 3.0 * x",
        "helper.__defaults__ = (5.0,)",
        "TABLE[1] = 7.0",
        "settings.GAIN = 4.0",
        "inner.__closure__[0].cell_contents = 6.0",
    ],
)
def test_an_edit_reaches_the_compiled_run(edit):
    settings = ModuleType("settings")
    settings.GAIN = 1.0
    scope = defined(
        "TABLE = np.ones(2)\n"
        "inner = (lambda gain: lambda x: gain * x)(1.0)\n"
        "def helper(x, gain=1.0): return gain * inner(x)\n"
        "def y(command): return settings.GAIN * TABLE[1] * helper(command)",
        settings=settings,
    )
    assert output(scope["y"], True) == 1.0
    exec(edit, scope)
    assert output(scope["y"], True) == scope["y"](1.0) != 1.0


def test_an_edit_to_a_helper_of_the_package_reaches_the_compiled_run(monkeypatch):
    from ptcdrive.blocks._physics import shaft

    # The shaft is released while it still loses its speed to the lock, at a rate that this constant sets.
    scenario = Scenario(0.2, command=1.0, locked=[(0.0, False), (0.1, True), (0.199, False)])
    before = simulate(BARE, scenario, compiled=True)["speed"][-1]
    monkeypatch.setattr(shaft, "STOP_TIME", 0.1)
    compiled, plain = (simulate(BARE, scenario, compiled=c)["speed"][-1] for c in (True, False))
    assert compiled == approx(plain, rel=1e-9) and compiled > 2 * before


@pytest.mark.parametrize(
    ("expression", "error"),
    [
        ("TABLE[int(10 * command)]", IndexError),
        ("TABLE[int(1e12 * command)]", IndexError),
        ("(1.0, 2.0)[int(10 * command)]", IndexError),
        ("min(1.0, 1.0 / (command - 1.0))", ZeroDivisionError),
        ("max(0.0, math.sqrt(-command))", ValueError),
        ("1.0 / (1.0 + math.exp(1000.0 * command))", OverflowError),
        ("(-command) ** 0.5", TypeError),  # in Python a complex number
        ("command if command < 0.5 else None", TypeError),
    ],
)
def test_a_mistake_raises_the_same_error_compiled_and_names_the_equation(expression, error):
    function = defined(f"TABLE = np.ones(4)\ndef y(command): return {expression}")["y"]
    messages = []
    for compiled in (False, True):
        with pytest.raises(error, match=r"in the equation y\(command=1\)") as caught:
            output(function, compiled)
        messages.append(str(caught.value))
    assert messages[0] == messages[1]


def test_a_variable_that_was_never_set_raises_compiled_too():
    function = defined("def y(command):\n    if command < 0.5:\n        level = 2.0\n    return level")["y"]
    assert output(function, True, command=0.0) == 2.0
    with pytest.raises(UnboundLocalError, match="in the equation y"):
        output(function, True)


def test_a_search_that_uses_its_index_after_the_loop_compiles():
    source = "def y(command):\n    for k in range(3):\n        if T[k] > command:\n            break\n    return T[k]"
    assert output(defined(source, T=np.array([0.5, 1.5, 2.5]))["y"], True) == 1.5


def test_a_wrong_number_of_results_is_named():
    @equation("y", "z")
    def three(command):
        return command, command, command

    with pytest.raises(ValueError, match="2 results are needed, got 3, in the equation three"):
        output(three, False)


def test_an_equation_on_arrays_broadcasts():
    target, value = np.arange(3.0)[:, None], np.arange(4.0)
    (rates,) = evaluate_on_arrays(approach, target=target, value=value, seconds=2.0)
    assert rates == approx((target - value) / 2)


@needs_numba
def test_an_unchanged_equation_is_compiled_once_however_often_it_is_defined():
    from numba.core.event import install_recorder

    source = "def y(command): return 1.2345 * command"
    output(defined(source)["y"], True)
    with install_recorder("numba:compile") as recorder:
        assert output(defined(source)["y"], True) == 1.2345
    assert not recorder.buffer
