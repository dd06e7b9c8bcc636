"""After any edit to an equation, a helper, a constant or a table, the compiled run, the plain run and the C agree.

The edits are made as in a notebook: each is a cell of its own, which runs in the one namespace.
"""

import random
from dataclasses import dataclass

import pytest
from common import BARE, FAST
from compiled import SAMPLE, Firmware, needs_gcc, sampled
from pytest import approx

from ptcdrive.analysis import firmware_header
from ptcdrive.blocks import Declaration, Element, Switch, roles
from ptcdrive.systems import Scenario, simulate


def never(limiting):
    return -1.0


@dataclass(frozen=True)
class Edited(Element):
    """A limiter that never acts. At each sample, its state takes the result of the edited equation."""

    equation: object
    allowed_current: float = 1e6

    def declare(self):
        return Declaration(
            [(self.equation, {"response": "next_level"})],
            inputs={"x": ""},
            outputs={"allowed_current": "A", "limiting": "", "level": ""},
            states={"level": ""},
            switch=Switch("limiting", never),
            roles=[roles.Limiter("allowed_current")],
        )


def cell(kind, rng):
    """The source of one kind of edit, with random numbers in it."""
    a, b = (round(rng.uniform(0.5, 2.0), 3) for _ in range(2))
    shape = rng.choice([f"{a} * x + {b}", f"math.sqrt(x + {a})", f"math.exp(-{a} * x)", f"max(x, {a}) / {b}"])
    equation = f"def response(x):\n    return GAIN * helper(x) + TABLE[0] * TABLE[2] + {shape}\n"
    return {
        "constant": f"GAIN = {a}\n",
        "helper's constant": f"OFFSET = {a}\n",
        "table": f"TABLE = np.array([{a}, 0.0, {b}])\n",
        "table in place": f"TABLE[{rng.choice([0, 2])}] = {a}\n",
        "helper": f"def helper(x):\n    return inner(x) + {shape}\n",
        "helper's helper": f"def inner(x):\n    return OFFSET + {shape}\n",
        "equation": equation,
        # IPython's autoreload keeps the function, and gives it the new code.
        "equation in place": f"old = response\n{equation}old.__code__ = response.__code__\nresponse = old\n",
    }[kind]


DEFINITIONS = ["constant", "helper's constant", "table", "helper", "helper's helper", "equation"]


@needs_gcc
@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
def test_every_form_of_an_equation_follows_random_edits(seed, tmp_path):
    rng, namespace, cells = random.Random(seed), {"__name__": "notebook"}, []

    def run_cell(source):
        cells.append(tmp_path / f"cell_{len(cells)}.py")
        cells[-1].write_text(source, encoding="utf-8")
        exec(compile(source, cells[-1], "exec"), namespace)

    run_cell("import math\nimport numpy as np\n")
    for kind in DEFINITIONS:
        run_cell(cell(kind, rng))
    x, before = 0.75, None
    scenario = Scenario(3 * SAMPLE, 0.0, inputs={"x": x})
    edits = [*DEFINITIONS, "table in place", "equation in place"]
    for kind in ["constant", *rng.sample(edits, len(edits))]:
        run_cell(cell(kind, rng))
        expected = namespace["response"](x)
        assert expected != before, kind
        drive, before = sampled(BARE, limiter=Edited(namespace["response"])), expected
        compiled, plain = (simulate(drive, scenario, compiled=choice) for choice in (True, False))
        firmware = Firmware(firmware_header(drive))
        firmware.step(x=x)
        assert compiled.compiled == FAST
        assert (compiled["level"][-1], plain["level"][-1]) == approx((expected, expected), rel=1e-12), kind
        assert firmware.state.level == approx(expected, rel=1e-5), kind
