"""The clamp's warm start must save work and change nothing, and its boundary layer must not chatter."""

import numpy as np
import pytest
from common import BARE, needs_numba
from pytest import approx

from ptcdrive.blocks import DCLink, FoldbackLimiter, HBridge, parts
from ptcdrive.blocks._clamp import clamp
from ptcdrive.blocks._physics import current_estimate as _estimate
from ptcdrive.blocks._physics.current_estimate import MEAN, RMS, SUPPLY_MEAN, SUPPLY_RMS, Estimator
from ptcdrive.blocks._physics.pwm import MODES
from ptcdrive.systems import Drive, Scenario, simulate


@pytest.mark.parametrize("measure", [MEAN, RMS, SUPPLY_MEAN, SUPPLY_RMS])
@pytest.mark.parametrize("mode", MODES)
def test_the_answer_does_not_depend_on_the_guess(mode, measure):
    random, limited = np.random.default_rng(5), 0
    for asked, allowed, speed in random.uniform([-1, 0, -14], [1, 3, 14], (200, 3)).tolist():
        pwm = HBridge(random.choice([120, 1150, 15000]), 0.3, mode=mode)._pwm
        point = pwm, Estimator(0.6, 650e-6, measure), asked, 0.0, allowed, speed, 7.2, 1.5
        duty, coast, slope = clamp(*point, 0.0, 0.0)
        limited += slope > 0
        near = duty * (1 + 10 ** random.uniform(-14, -1)), slope * random.uniform(0.5, 2)
        for guess in (near, (random.uniform(), 10 ** random.uniform(-1, 2))):
            assert clamp(*point, *guess)[:2] == approx((duty, coast), abs=1e-12, rel=0)
    assert limited >= 5


@pytest.mark.parametrize("mode", MODES)
def test_a_steady_limit_costs_at_most_three_evaluations(mode, monkeypatch):
    calls, real = [], _estimate.block_averages
    monkeypatch.setattr(_estimate, "block_averages", lambda *point: calls.append(point) or real(*point))
    pwm, duty, slope = HBridge(5000, 0.3, mode=mode)._pwm, 0.0, 0.0
    for k in range(20):
        calls.clear()
        duty, _, slope = clamp(pwm, Estimator(0.6, 650e-6, RMS), 1.0, 0.0, 0.8, 2 + 1e-3 * k, 7.2, 1.5, duty, slope)
        assert 0 < duty < 1 and (k == 0 or len(calls) <= 3)


@needs_numba
@pytest.mark.parametrize("link", [DCLink(7.2, 0.1), DCLink(7.2, 0.1, 470e-6, 0.03), DCLink(7.2, 0.9)])
@pytest.mark.parametrize(
    ("mode", "frequency", "command"),
    [("antiphase", 1150, 0.0), ("antiphase", 1150, 0.2), ("antiphase", 120, 0.0), ("synchronous", 120, 0.5)],
)
def test_foldback_settles_when_the_ripple_alone_is_too_much(mode, frequency, command, link):
    bridge, limiter = HBridge(frequency, 0.3, mode=mode), FoldbackLimiter(41, 63, 3.0)
    run = simulate(Drive(BARE.motor, bridge, parts.fuse("HR30-090"), link, limiter), Scenario(120.0, command))
    assert len(run.events) in (1, 3) and len(run.time) < 8000  # chatter takes over 100,000 steps
    assert np.ptp(run["coast"][run.time > 100]) < 0.01 and run.summary.maximum["fuse_temperature"] < 63
