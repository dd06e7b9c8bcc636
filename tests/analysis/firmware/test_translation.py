"""Users' equations in C: each gives what it gives in Python, or an error with its name and line."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pytest
from common import BARE
from compiled import SAMPLE, Firmware, needs_gcc, sampled
from pytest import approx

from ptcdrive.analysis import firmware_header
from ptcdrive.blocks import Declaration, Element, Switch, equation, roles
from ptcdrive.systems import Scenario, simulate

TABLE = (1.0, 4.0, 9.0, 7.0)
SCALE = 2.5  # a module's constant


class Line(NamedTuple):
    slope: float
    level: float


def never(limiting):
    return -1.0


@dataclass(frozen=True)
class Custom(Element):
    equations: Any
    states: Any
    inputs: Any = ("x", "y")
    margin: Any = never
    allowed_current: float = 1e6

    def declare(self):
        return Declaration(
            self.equations,
            inputs=dict.fromkeys(self.inputs, ""),
            outputs={"allowed_current": "A", "limiting": "", **dict.fromkeys(self.states, "")},
            states=dict.fromkeys(self.states, ""),
            switch=Switch("limiting", self.margin),
            roles=[roles.Limiter("allowed_current")],
        )


def arithmetic(x, y):
    return -(x - -y) * (x + 2) / (3 - y) ** 2 - x / 2 / 4 - (x - (y - 1)) + 7 // 2 * SCALE - (-x) + x**3 + 1 / 2


def whole(x, y):
    return x // 0.7 + y % 0.6 + int(3 * x) + math.floor(y) + math.ceil(x) + (x > 0) / 2 + (x > 0) + (y > 0) - (x < y)


def library(x, y):
    powers = abs(x) ** 1.5 + 2**y + (x * x) ** 0.5 + math.hypot(x, y) + math.log1p(abs(x)) + math.expm1(y / 5)
    return powers + math.atan2(x, y) + np.tanh(x) + np.clip(x, -1, y) + np.sign(y) + max(x, y, 0.5) + math.pi


def logic(x, y):
    inside = -1 < x <= 1
    if (not inside and y > 0) or (x > 1.5) == (y < 0):
        return 1.0
    elif not (inside or y < -1):
        return 2 if x > 0 else 3.5 if y > -0.5 else 4
    return float(inside) + np.where(y > 1, 10, 20)


def swaps(x, y):
    a, b = x, y
    for _ in range(5):
        a, b = b, a + b
    x, y = y, x
    total = x
    x = 3.0
    return a - 2 * b + total * x + y


def loops(x, y):
    total, found = 0.0, False
    for k in range(len(TABLE) - 1, 0, -1):
        if TABLE[k] < 3 * x:
            continue
        total += k * (TABLE[k] - TABLE[k - 1])
        if total > 4 * y:
            found = True
            break
    for item in TABLE:
        total = 0.5 * total + item * y
    return total if found else sum([x, y, 1])


def known_only_at_first(x, y):
    scale, last = 1.0, 0.0
    if x > 0:
        scale = 2.0
    for k in range(3):
        y += last * scale
        last = k
    return y


def _on(line, x, offset=1.0):
    return line.slope * x + line.level + offset


def _sorted(a, b):
    return (a, b) if a < b else (b, a)


def helpers(x, y):
    x, y = _sorted(y, x)
    double, switch = Line(x, y), Line(2.0, 3.0)
    return _on(double, 2) + _on(switch, x, offset=y) + _on(Line(y, 1), x) + _sorted(x, 0.3)[1]


def greek(x, y):
    τ, Δ = x + 3, y
    return Δ / τ


EXPRESSIONS = [arithmetic, whole, library, logic, swaps, loops, known_only_at_first, helpers, greek]


@needs_gcc
def test_equations_give_what_they_give_in_python():
    equations = [(f, {f.__name__: f"next_of_{f.__name__}"}) for f in EXPRESSIONS]
    c = Firmware(firmware_header(sampled(BARE, limiter=Custom(equations, [f"of_{f.__name__}" for f in EXPRESSIONS]))))
    for x, y in np.random.default_rng(0).uniform(-2, 2, (300, 2)).astype(np.float32).tolist():
        c.step(x=x, y=y)
        for f in EXPRESSIONS:
            assert getattr(c.state, f"of_{f.__name__}") == approx(f(x, y), rel=1e-5, abs=2e-5), (f.__name__, x, y)


@equation("d_fast", "d_slow")
def two_filters(estimated_current, fast, slow):
    return (estimated_current - fast) / 0.3, (fast - slow) / 2.0


def next_dwell(limiting, dwell, sample_time):
    return dwell + sample_time if limiting > 0.5 else 0.0


@equation("d_charge", "allowed_current")
def held_rate(limiting, charge, ambient, speed):
    return speed - charge, 1.0 - ambient / 100 if limiting > 0.5 else 1e6


def timed(limiting, slow, dwell):
    return dwell - 1.51 if limiting > 0.5 else slow - 2.0


@needs_gcc
@pytest.mark.slow
def test_a_limiter_with_coupled_and_sampled_states_and_an_input_of_its_own():
    states, inputs = ["fast", "slow", "dwell", "charge"], ["estimated_current", "ambient", "speed"]
    drive = sampled(BARE, limiter=Custom([two_filters, next_dwell, held_rate], states, inputs, timed))
    run = simulate(drive, Scenario(6, 1.0, ambient=40.0, speed=1.0), output_step=SAMPLE)
    c, log = Firmware(firmware_header(drive)), []
    for _ in run.time:
        log.append((c.step(speed=1.0, ambient=40.0), c.state.slow, c.state.charge))
    duty, slow, charge = np.transpose(log)
    assert len(run.events) > 1 and np.mean(abs(duty - run["duty"]) < 1e-3) > 0.97
    assert slow == approx(run["slow"], abs=0.06) and charge == approx(run["charge"], abs=1e-4)
    assert c.step(ambient=math.nan) == 0 and c.state.fault and c.state.ambient == 40


def endless(x, y):
    while x > 1:
        x /= 2
    return x


def foreign(x, y):
    z = x + y
    return np.interp(z, TABLE, TABLE)


def recursive(x, y):
    return x if x < 1 else recursive(x / 2, y)


def outside(x, y):
    for k in range(5):
        x += TABLE[k]
    return x


def unfinished(x, y):
    if x > 0:
        return y


def raises(x, y):
    if x < 0:
        raise ValueError("negative")
    return x


def clocked(x, time):
    return x * time


def unset(x, y):
    if x > 0:
        z = y
    return z


@pytest.mark.parametrize(
    ("function", "line", "reason"),
    [
        (endless, 1, "while loop has no bound"),
        (foreign, 2, "C has no (np.)?interp"),
        (recursive, 1, "calls itself"),
        (outside, 2, "outside 0 to 3"),
        (unfinished, 1, "may end without a result"),
        (raises, 2, "no form for"),
        (clocked, 0, "time would outgrow a float"),
        (unset, 3, "z may have no value"),
    ],
)
def test_what_cannot_be_translated_is_named_with_its_line(function, line, reason):
    limiter = Custom([(function, {function.__name__: "next_z"})], ["z"])
    place = rf"line {function.__code__.co_firstlineno + line} of .*test_translation\.py"
    with pytest.raises(ValueError, match=rf"equation {function.__name__} cannot become C: .*{reason}.*{place}"):
        firmware_header(sampled(BARE, limiter=limiter))


def test_an_equation_with_no_source_is_refused():
    with pytest.raises(ValueError, match="source cannot be read"):
        firmware_header(sampled(BARE, limiter=Custom([(lambda x: x, {"<lambda>": "next_z"})], ["z"])))
