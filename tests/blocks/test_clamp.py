"""The clamp starts from its last answer. That must save work, and change nothing."""

import numpy as np
import pytest
from pytest import approx

from ptcdrive.blocks import HBridge
from ptcdrive.blocks._clamp import clamp
from ptcdrive.blocks._physics import current_estimate as _estimate
from ptcdrive.blocks._physics.current_estimate import MEAN, RMS, SUPPLY_MEAN, SUPPLY_RMS, Estimator
from ptcdrive.blocks._physics.pwm import MODES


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
