from dataclasses import replace

import pytest
from common import BARE, CYCLING, LATCHING, STALL, needs_numba
from random_drivers import margin_left

from ptcdrive.analysis import Tolerances, TuningError, tune, worst_case
from ptcdrive.blocks import CurrentLimiter, FoldbackLimiter, Monitor, Sensor, parts
from ptcdrive.systems import simulate

pytestmark = needs_numba

SPREAD = Tolerances(hold_current=(0.9, 1.2), time_constant=(0.7, 1.4), ambient=(15.0, 40.0))
BRIEF = replace(STALL, duration=30.0)


@pytest.mark.parametrize(
    ("changes", "gap"),
    [
        ({"limiter": CYCLING.limiter}, 2),
        ({"limiter": FoldbackLimiter(70.0, 90.0, 4.0)}, 2),
        ({"limiter": LATCHING.limiter}, 2),
        ({"limiter": CurrentLimiter(2.0)}, 6),
        ({"fuse": parts.fuse("MF-R090-typical")}, 2),
        ({"sensors": {"current": Sensor(gain=0.95)}}, 2),
        ({"monitor": Monitor(sample_time=0.02)}, 2),
    ],
    ids=["temperature", "foldback", "trip time", "current", "several lags", "current sensor", "sampled"],
)
@pytest.mark.slow
def test_no_driver_breaks_the_margin(changes, gap):
    """benchmarks/drivers.py tries every combination of these, with 1000 drivers each."""
    tuning = tune(replace(BARE, **changes), BRIEF, tolerances=SPREAD, any_driver=True)
    worst = worst_case(tuning.system, SPREAD)
    assert tuning.proved and worst.proved and "no driver can trip" in str(tuning)
    assert 5 <= worst.margin < 5.3
    assert worst.margin <= simulate(worst.system, worst.scenario).summary.margin < worst.margin + gap
    assert min(margin_left(seed, worst, 100.0) for seed in range(12)) >= 5
    assert bool(tuning.assumed) == (changes.get("limiter") is LATCHING.limiter)


def test_a_trip_time_monitor_must_assume_a_weaker_fuse():
    tuning = tune(LATCHING, BRIEF, any_driver=True)
    assert tuning.system.monitor.fuse.hold_current < 0.9 == tuning.system.fuse.hold_current
    assert "must assume hold_current" in str(tuning)


def test_an_ordinary_tuning_says_that_some_driver_can_trip_the_fuse():
    with pytest.warns(UserWarning, match="any_driver=True"):
        tuning = tune(LATCHING, BRIEF, tolerances=SPREAD)
    assert not tuning.proved and "some driver can still trip" in str(tuning)
    worst = worst_case(tuning.system, SPREAD)
    assert simulate(worst.system, worst.scenario).trip_time


def test_where_there_is_no_bound_it_warns():
    fuse = replace(BARE.fuse, temperature_coefficient=0.004)
    with pytest.warns(UserWarning, match="not proved.*resistance law"):
        assert not tune(replace(BARE, fuse=fuse), BRIEF, any_driver=True).proved


def test_samples_that_are_too_slow_are_named():
    with pytest.raises(TuningError, match="sample_time"):
        tune(replace(BARE, monitor=Monitor(sample_time=5.0)), BRIEF, any_driver=True)
