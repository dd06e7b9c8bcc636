"""The compiled header against `simulate`, with an ambient sensor and with a fast-decay bridge."""

import math

import pytest
from compiled import DRIVES, SAMPLE, firmware, needs_gcc
from pytest import approx

from ptcdrive.systems import Scenario, simulate

pytestmark = needs_gcc


@pytest.mark.parametrize(
    ("key", "speed"),
    [("ambient", 0), ("ambient, trip time", 0), ("fast decay", 0), ("fast decay", 2), ("fast decay", -6)],
)
def test_it_gives_the_estimate_and_the_duty_of_simulate(key, speed):
    scenario = Scenario(12.0, 1.0, speed=speed, ambient=[(0, 45.0), (6.01, -5.0)] if "ambient" in key else 25.0)
    run, c = simulate(DRIVES[key], scenario, output_step=SAMPLE), firmware(key)
    steps = [
        (c.step(speed=speed, ambient=ambient, dt=SAMPLE * bool(k)), c.state.temperature)
        for k, ambient in enumerate(run["ambient"])
    ]
    duties, temperatures = zip(*steps, strict=True)
    assert run["limiting"].any()
    assert duties == approx(run["duty"], abs=1e-3) and temperatures == approx(run["estimated_temperature"], abs=0.02)


@pytest.mark.parametrize("bad", [-273.0, -51.0, 101.0, math.nan, -math.inf])
def test_an_impossible_ambient_coasts_and_never_cools_the_estimate(bad):
    c = firmware("ambient")
    c.run(0.1, command=0, ambient=40)
    assert c.run(5, ambient=bad) == 0 and c.state.fault and c.state.coast and c.state.temperature > 45


@pytest.mark.parametrize(("before", "after", "expected"), [(10, 10, 10), (10, 45, 45), (45, 10, 45)])
def test_after_a_long_sleep_the_estimate_is_the_hotter_of_the_ambients_around_it(before, after, expected):
    c = firmware("ambient")
    c.run(3, ambient=before)
    c.call("sleep", 5000)
    c.call("sleep", 5000)
    c.run(0.04, command=0, ambient=after)
    assert c.state.temperature == approx(expected, abs=0.2) and not c.state.fault
