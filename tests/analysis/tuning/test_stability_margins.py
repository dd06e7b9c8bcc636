"""`tune` with gain and phase margins, and its warning of a limiter that oscillates."""

from dataclasses import replace

import control
import numpy as np
import pytest
from common import BARE, CYCLING, STALL, needs_numba
from pytest import approx

from ptcdrive.analysis import Tolerances, TuningError, limiter_loop, operating_point, tune
from ptcdrive.blocks import FoldbackLimiter, Monitor, parts
from ptcdrive.systems import Scenario, simulate

pytestmark = [needs_numba, pytest.mark.filterwarnings("ignore:this tuning is safe in the scenarios given")]

STEEP = replace(
    BARE,
    fuse=parts.fuse("MF-R090-typical"),
    limiter=FoldbackLimiter(70.0, 90.0, 12.0),
    monitor=Monitor(sample_time=0.5),
)
BRIEF = replace(STALL, duration=20.0)


def hardest_cut(summary):
    """An objective that favours a narrow band and no safe current, which make the loop's gain high."""
    return summary.torque - summary.minimum["allowed_current"]


def swing(system):
    """Of the allowed current in A, long after a stall began."""
    return np.ptp(simulate(system, replace(STALL, duration=1500.0), output_step=0.25)["allowed_current"][-40:])


@pytest.mark.slow
def test_it_warns_of_a_limiter_that_oscillates():
    with pytest.warns(UserWarning, match="oscillates.*gain_margin="):
        tuning = tune(STEEP, BRIEF, objective=hardest_cut)
    assert swing(tuning.system) > 0.1 and "oscillates" in str(tuning) and tuning.gain_margin is None


@pytest.mark.slow
def test_the_margins_hold_at_every_corner():
    spread = Tolerances(battery=(0.9, 1.15))
    tuning = tune(STEEP, BRIEF, tolerances=spread, objective=hardest_cut, gain_margin=2.0, phase_margin=45.0)
    for volts in (0.9 * 7.2, 1.15 * 7.2):
        real = replace(tuning.system.freeze_monitor(), link=replace(BARE.link, voltage=volts))
        loop = limiter_loop(operating_point(real, BRIEF), at="allowed_current")
        assert loop.gain_margin >= tuning.gain_margin >= 2 and loop.phase_margin >= tuning.phase_margin >= 45
    assert swing(tuning.system) < 1e-3 and not tuning.oscillation and "stability margins" in str(tuning)


@pytest.mark.slow
def test_a_limiter_with_a_latch_may_cycle():
    options = {"objective": lambda summary: summary.switch_rate, "max_switch_rate": 0.3}
    tuning = tune(CYCLING, BRIEF, gain_margin=2.0, **options)
    assert tuning.switch_rate == approx(0.3) and tuning.limiter == tune(CYCLING, BRIEF, **options).limiter


@pytest.mark.slow
def test_a_weak_loop_that_no_setting_can_mend_is_named():
    error = control.summing_junction(["reference", "-speed"], "error")
    pi = control.tf([0.05, 1.0], [1, 0], inputs="error", outputs="command")
    cruise = Scenario(2.0, load_torque=0.05, inputs={"reference": 6.0}, name="cruise")
    with pytest.raises(TuningError, match=r"stability margins: in scenario 'cruise'.*has a phase margin of"):
        tune(replace(CYCLING, blocks=[error, pi]), cruise, phase_margin=170)


@pytest.mark.parametrize(("option", "value"), [("gain_margin", 0.5), ("phase_margin", -1), ("phase_margin", 200)])
def test_an_impossible_margin_is_refused(option, value):
    with pytest.raises(ValueError, match=option):
        tune(CYCLING, BRIEF, **{option: value})
