"""What an ambient sensor and the upper-bounding monitor win back, against a fuse's closed-form hold current."""

from dataclasses import replace

import pytest
from common import BARE, STALL, needs_numba

from ptcdrive.analysis import Tolerances, tune
from ptcdrive.blocks import FoldbackLimiter, Monitor, Sensor
from ptcdrive.systems import simulate

pytestmark = needs_numba

MEASURING = replace(BARE, limiter=FoldbackLimiter(70.0, 90.0, 4.0), sensors={"ambient": Sensor()})
SPREAD = Tolerances(hold_current=(0.6, 1.2), time_constant=(0.8, 1.4), ambient=(0.0, 60.0))
WEAKEST = replace(BARE.fuse, hold_current=0.6 * BARE.fuse.hold_current, time_constant=0.8 * BARE.fuse.time_constant)


def lasting_current(system, fuse, ambient):
    real = replace(system.freeze_monitor(), fuse=fuse)
    return simulate(real, replace(STALL, duration=600.0, ambient=ambient))["current_rms"][-1]


@pytest.mark.slow
def test_with_an_ambient_sensor_one_threshold_suits_every_day():
    tuning = tune(MEASURING, STALL, tolerances=SPREAD, margin=1.0, any_driver=True)
    assert tuning.proved and tuning.system.monitor.fuse == tuning.assumed[""] == WEAKEST
    assert tuning.system.fuse == BARE.fuse
    for ambient in (0.0, 30.0, 60.0):
        assert 0.95 < lasting_current(tuning.system, WEAKEST, ambient) / WEAKEST.hold_current_at(ambient) < 1


def test_a_fuse_that_the_user_gave_the_monitor_stays():
    own = replace(BARE.fuse, hold_current=0.7)
    tuning = tune(replace(MEASURING, monitor=Monitor(fuse=own)), STALL, tolerances=SPREAD)
    assert tuning.system.monitor.fuse == own and not tuning.assumed


@pytest.mark.slow
def test_the_upper_bounding_monitor_keeps_most_of_a_continuous_ones_current():
    drive, spread = replace(MEASURING, sensors={}), Tolerances(hold_current=(0.9, 1.2))
    monitors = Monitor(), Monitor(sample_time=0.02, upper_bound=True), Monitor(sample_time=0.02)
    tunings = [tune(replace(drive, monitor=one), STALL, tolerances=spread, any_driver=True) for one in monitors]
    continuous, bounding, default = (lasting_current(tuning.system, BARE.fuse, 25.0) for tuning in tunings)
    assert all(tuning.proved for tuning in tunings)
    assert bounding > 0.98 * continuous and default < 0.8 * continuous
