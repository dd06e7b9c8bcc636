"""`simulate(..., start=run)`."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from common import BARE, CYCLING, GAIN, REAL_LINK, STALL, TAU, TURNING, needs_numba, times
from pytest import approx
from test_own_blocks import PI, SpeedLoop

from ptcdrive.blocks import CurrentLimiter, Monitor, Sensor, SlewLimiter, TemperatureLimiter, parts
from ptcdrive.systems import Robot, Scenario, simulate

SAMPLED = replace(TURNING, link=REAL_LINK, monitor=Monitor(sample_time=0.03), slew=SlewLimiter(2.0))
SEVERAL = replace(BARE, fuse=parts.fuse("MF-R090-typical"), limiter=TemperatureLimiter(90, 60, 0.5))
NOISY = replace(SAMPLED, sensors={"current": Sensor(noise=0.05, delay=0.06), "speed": Sensor(noise=0.1)})
ROBOT = Robot.cortex(
    {1: replace(SAMPLED, link=None), 2: replace(BARE, link=None, limiter=CurrentLimiter(1.0))}, REAL_LINK
)
JAM, STEERED = Scenario(1.0, 1.0, locked=True), Scenario(1.0, locked=True, inputs={"reference": 6.0})


@pytest.mark.parametrize("cut", [4.317, pytest.param(6.0, marks=needs_numba)])  # between samples, and on one
@pytest.mark.parametrize(
    ("system", "scenario"),
    [
        (CYCLING, JAM),
        (SAMPLED, JAM),
        (SEVERAL, JAM),
        (NOISY, JAM),
        (ROBOT, JAM),
        (replace(SAMPLED, blocks=[PI]), STEERED),
        (replace(SAMPLED, blocks=[SpeedLoop(ki=0.02)]), STEERED),
    ],
    ids=["continuous", "sampled", "lags", "sensors", "robot", "python", "declared"],
)
def test_two_parts_equal_the_whole(system, scenario, cut):
    whole = simulate(system, replace(scenario, duration=cut + 6.0), output_step=0.001)
    first = simulate(system, replace(scenario, duration=cut))
    second = simulate(system, replace(scenario, duration=6.0), start=pickle.loads(pickle.dumps(first)), output_step=0.5)
    assert times(whole) and times(first) + times(second) == approx(times(whole), rel=1e-5)
    rows = np.round(second.time / 0.001).astype(int)
    for name in whole.signals:
        assert second[name] == approx(whole[name][rows], rel=2e-4, abs=1e-4), name


def test_a_changed_drive_keeps_its_heat_and_its_latch():
    first = simulate(CYCLING, replace(STALL, duration=5.0))
    changed = replace(CYCLING, limiter=TemperatureLimiter(90, 40, 0.2))
    second = simulate(changed, replace(STALL, duration=30.0), start=first)
    heads_for = 25 + GAIN * 0.2**2
    cooled = heads_for + (first["fuse_temperature"][-1] - heads_for) * np.exp(-(second.time - 5.0) / TAU)
    assert second["fuse_temperature"] == approx(cooled, rel=1e-5) and second["limiting"].all()


def test_a_fuse_with_other_lags_takes_the_temperature_over():
    first = simulate(CYCLING, replace(STALL, duration=3.0))
    second = simulate(SEVERAL, Scenario(1.0, 0.0), start=first)
    assert second["fuse_temperature"][0] == approx(first["fuse_temperature"][-1])


def test_a_start_and_an_initial_temperature_conflict():
    with pytest.raises(ValueError, match="must not give initial ones"):
        simulate(BARE, replace(JAM, initial_temperature=50.0), start=simulate(BARE, JAM))
