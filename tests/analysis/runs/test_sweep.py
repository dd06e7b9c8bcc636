from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from common import BARE, CYCLING, GAIN, LATCHING, STALL, TAU
from pytest import approx
from scipy.stats import binomtest

from ptcdrive.analysis import Tolerances, corners, monte_carlo, sweep, threshold_map

SPREAD = Tolerances(hold_current=(0.9, 1.2), time_constant=(0.7, 1.4), ambient=(15, 40))


def test_axes_are_labelled_and_match_the_closed_form():
    parameters = {"link.voltage": [6.0, 7.2, 8.4], "scenario.ambient": [10, 40]}
    result = sweep(BARE, STALL, parameters, metrics={"amps": lambda summary: summary.maximum["current"]})
    heat = GAIN * (result["link.voltage"] / 1.8) ** 2
    assert list(result.axes) == list(parameters) and result["trip_time"].shape == (3, 2)
    assert result["trip_time"].data == approx(TAU * np.log(heat / (heat - 100 + result["scenario.ambient"])), rel=1e-4)
    assert result["amps"].data == approx(result["link.voltage"] / 1.8)


def test_a_failed_run_loses_no_other():
    with pytest.warns(UserWarning, match="1 runs failed"):
        result = sweep(CYCLING, STALL, {"limiter.engage": [85.0, 70.0, 95.0]})
    assert result["peak_temperature"].tolist() == [approx(85), None, approx(95)]
    assert result.failures[0].parameters == {"limiter.engage": 70} and "release < engage" in result.failures[0].error


def test_threshold_map():
    result = threshold_map(CYCLING, STALL, engage=[60, 90, 105], release=[50, 80])
    assert result["tripped"].tolist() == [[False, None], [False, False], [True, True]] and not result.failures


def test_forever_finds_a_trip_after_the_scenario():
    currents = {"limiter.safe_current": [0.89, 0.91]}
    assert sweep(LATCHING, STALL, currents)["tripped"].tolist() == [False, False]
    result = sweep(LATCHING, STALL, currents, forever=True)
    assert result["tripped"].tolist() == [False, True]
    assert result["peak_temperature"][0] == approx(25 + GAIN * 0.89**2, abs=0.005)


def test_the_monitor_keeps_its_nominal_parts():
    tolerances = Tolerances(hold_current=(0.95, 1.1), motor_resistance=(1.0, 1.2), ambient=(15, 30))
    worst = corners(LATCHING, STALL, tolerances, forever=True).worst
    assert (worst["hold_current"], worst["motor_resistance"], worst["ambient"]) == (0.95, 1.0, 30)
    assert worst["peak_temperature"] == approx(30 + GAIN * (0.8 / 0.95) ** 2, abs=0.005)
    thin = {"fuse.hold_current": [0.8]}
    assert not sweep(CYCLING, STALL, thin)["tripped"][0] and sweep(CYCLING.freeze_monitor(), STALL, thin)["tripped"][0]


def test_trip_probability():
    trials = monte_carlo(CYCLING, replace(STALL, duration=5), Tolerances(ambient=(15, 40)), draws=300)
    assert (trials["tripped"] == (trials["ambient"] > 35)).all()
    assert trials.interval() == approx(tuple(binomtest(trials.trips, 300).proportion_ci()))
    assert trials.interval(0.999)[0] < 0.2 < trials.interval(0.999)[1]


@pytest.mark.slow
def test_a_seed_gives_one_result_on_any_executor():
    from distributed import Client, LocalCluster

    def margins(executor, seed=3):
        return monte_carlo(CYCLING, STALL, SPREAD, draws=24, seed=seed, executor=executor)["margin"].tolist()

    expected = margins(None)
    for count in (1, 2):
        with ThreadPoolExecutor(count) as pool:
            assert margins(pool) == expected
    options = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster, Client(cluster) as client:
        assert margins(client.get_executor()) == expected
    assert margins(None, seed=4) != expected
