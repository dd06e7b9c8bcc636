"""The step from sample to sample, against the stiff solver that it stands in for."""

from dataclasses import replace

import control
import numpy as np
import pytest
from common import CYCLING, GAIN, STALL, TAU, needs_numba, times
from pytest import approx
from test_fast_path import random_case

from ptcdrive.blocks import Monitor
from ptcdrive.systems import Scenario, simulate
from ptcdrive.systems._engine import solver


@pytest.mark.parametrize("seed", range(6))
def test_the_exponential_step_agrees_with_a_restart_at_each_sample(seed, monkeypatch):
    drive, scenario = random_case(seed, sample_time=0.01)
    scenario = replace(scenario, duration=4.0, locked=[(1, True), (3, False)])
    stepped = simulate(drive, scenario, output_step=0.0137)
    monkeypatch.setattr(solver, "_predict_exponential_step", lambda *_: solver.UNRESOLVED)
    restarted = simulate(drive, scenario, output_step=0.0137, compiled=False)
    assert times(stepped) == approx(times(restarted), rel=1e-5)
    for name in ("fuse_temperature", "estimated_temperature", "speed", "current", "link_voltage"):
        assert stepped[name] == approx(restarted[name], rel=2e-4, abs=2e-4), name
        assert stepped.summary.mean[name] == approx(restarted.summary.mean[name], rel=1e-4, abs=1e-5), name


@needs_numba
def test_a_long_sampled_run_is_thinned_and_keeps_its_closed_form():
    run = simulate(replace(CYCLING, monitor=Monitor(sample_time=0.001)), replace(STALL, duration=400.0))
    assert len(run.time) < 50_000
    engage, release = times(run, "engage")[-2], times(run, "release")[-1]
    cooling = (run.time > engage) & (run.time < release)
    rest, start = 25 + GAIN * 0.25, np.interp(engage, run.time, run["fuse_temperature"])
    expected = rest + (start - rest) * np.exp(-(run.time[cooling] - engage) / TAU)
    assert cooling.sum() > 100 and run["fuse_temperature"][cooling] == approx(expected, rel=1e-7)


def test_a_curved_path_between_samples_meets_the_exact_solution(monkeypatch):
    # A sampled square wave drives a lag, which moves by 5 % in each sample: far too much for a straight line.
    period, lag = 0.01, 0.2
    wave = control.ss(-1.0, 1.0, 2.0, 0.0, period, inputs="u", outputs="wave")
    plant = control.ss(-1 / lag, 1 / lag, 1.0, 0.0, inputs="wave", outputs="y")
    drive = replace(CYCLING, blocks=[wave, plant])
    paths, take = [], solver._take_exponential_step
    monkeypatch.setattr(solver, "_take_exponential_step", lambda *given: paths.append(given[-1]) or take(*given))
    run = simulate(drive, Scenario(1.0, 0.0, inputs={"u": 1.0}), output_step=period / 4, compiled=False)
    exact = [0.0]
    for target in run["wave"][:-1]:
        exact.append(target + (exact[-1] - target) * np.exp(-period / 4 / lag))
    assert paths.count(solver.CURVED) > 90
    assert run["y"] == approx(exact, abs=1e-6)
    assert run.summary.mean["y"] == approx(run.summary.mean["wave"] - lag * exact[-1], abs=1e-6)
