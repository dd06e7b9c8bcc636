"""``stability=True``, and the stability map."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from common import BARE, CYCLING, STALL, needs_numba
from pytest import approx

from ptcdrive.analysis import Tolerances, corners, linearize, monte_carlo, operating_point, plot_sweep, sweep
from ptcdrive.blocks import FoldbackLimiter, Monitor, parts
from ptcdrive.systems import simulate

pytestmark = needs_numba

FOLDING = replace(
    BARE, fuse=parts.fuse("MF-R090-typical"), limiter=FoldbackLimiter(70.0, 90.0, 4.0), monitor=Monitor(sample_time=0.5)
)
BRIEF = replace(STALL, duration=10.0)


@pytest.fixture(scope="module")
def grid():
    parameters = {"monitor.sample_time": [2.5, 0.5, 1.5], "limiter.start": [60.0, 70.0, 80.0]}
    return sweep(FOLDING, BRIEF, parameters, stability=True)


@pytest.mark.slow
def test_the_verdicts_are_those_of_the_poles(grid):
    for index in np.ndindex(3, 3):
        limiter = replace(FOLDING.limiter, start=grid["limiter.start"][index])
        drive = replace(FOLDING, limiter=limiter, monitor=Monitor(sample_time=grid["monitor.sample_time"][index]))
        radius = abs(linearize(operating_point(drive, BRIEF)).system.poles()).max()
        assert grid["stable"][index] == (radius < 1) == (grid["gain_margin"][index] > 1)
    assert set(grid["verdict"].ravel()) == {"stable", "unstable"}
    assert grid["period"].mask[grid["stable"].data].all() and ((grid["reason"] == "") == grid["stable"]).all()


def test_an_unstable_point_oscillates_with_the_period_that_it_gives():
    result = sweep(FOLDING, BRIEF, {"limiter.start": [84.0]}, stability=True)
    drive = replace(FOLDING, limiter=replace(FOLDING.limiter, start=84.0))
    run = simulate(drive, replace(STALL, duration=2000.0), output_step=0.25)
    allowed, shift = run["allowed_current"][-100::2], round(result["period"][0] / 0.5)  # once in each sample
    assert result["verdict"][0] == "unstable" and np.ptp(allowed) > 0.1
    assert allowed[shift:] == approx(allowed[:-shift], abs=0.01)


@pytest.mark.slow
def test_the_map_draws_the_boundary_between_stable_and_unstable_cells(grid):
    verdicts, margins = plot_sweep(pickle.loads(pickle.dumps(grid)))
    assert {cells.get_label(): len(cells.get_paths()) for cells in verdicts.collections} == {
        "stable": grid["stable"].sum(),
        "unstable": (~grid["stable"]).sum(),
    }
    for panel in (verdicts, margins):
        (line,) = [line for line in panel.lines if line.get_label() == "stability boundary"]
        # At 70 °C, stability is lost at 1.98 s, which lies between the runs at 1.5 and 2.5 s.
        assert [[2.0, 65.0], [2.0, 75.0]] in line.get_xydata().reshape(-1, 3, 2)[:, :2].tolist()


def test_a_cycle_has_its_period_and_a_trip_says_why_it_has_no_equilibrium():
    with pytest.warns(UserWarning, match="1 runs failed"):
        result = sweep(CYCLING, BRIEF, {"limiter.engage": [70.0, 90.0]}, stability=True)
    assert result["verdict"].tolist() == [None, "cycles"] and result["period"][1] == approx(24.857, abs=1e-3)
    assert not result["stable"].data.any() and result.worst["gain_margin"] is None
    assert result.to_pandas()["stable"].isna().tolist() == [True, False]
    assert [text.get_text() for text in plot_sweep(result, "stable").get_yticklabels()] == ["cycles", "failed"]
    bare = sweep(BARE, BRIEF, {"scenario.command": [0.1, 1.0]}, stability=True)
    assert bare["verdict"].tolist() == ["stable", "no equilibrium"] and bare["stable"].tolist() == [True, False]
    assert "trip" in bare["reason"][1]


@pytest.mark.slow
def test_corners_and_draws_assess_the_real_parts():
    spread = Tolerances(values={"monitor.sample_time": (1.0, 3.0)})
    assert corners(FOLDING, BRIEF, spread, stability=True)["stable"].tolist() == [True, False]
    draws = monte_carlo(FOLDING, BRIEF, spread, draws=6, stability=True)
    assert (draws["stable"] == (draws["monitor.sample_time"] < 1.98)).all()


def test_a_metric_of_the_same_name_is_refused():
    with pytest.raises(ValueError, match="'period'"):
        sweep(BARE, BRIEF, {"scenario.ambient": [20]}, metrics={"period": lambda summary: 1.0}, stability=True)
