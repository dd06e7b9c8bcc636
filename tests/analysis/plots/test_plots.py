from dataclasses import replace

import matplotlib.pyplot as plt
import pytest
from common import BARE, CYCLING, STALL, TURNING

from ptcdrive import analysis
from ptcdrive.systems import Robot, Scenario, simulate


def texts(ax):
    return {text.get_text() for text in ax.texts}


def test_a_run_shows_units_thresholds_and_limited_spans():
    settings, (_, given) = dict(plt.rcParams), plt.subplots(3)
    axes = analysis.plot_run(simulate(CYCLING, STALL), ax=given)
    assert list(axes) == list(given) and dict(plt.rcParams) == settings
    assert [ax.get_ylabel() for ax in axes] == ["fuse temperature (°C)", "current (A)", "duty"]
    assert texts(axes[0]) == {"trip", "engage", "release"} and all(ax.collections for ax in axes)


def test_a_robots_fuses_share_a_panel():
    axes = analysis.plot_run(simulate(Robot.cortex({1: BARE, 2: BARE}, BARE.link), STALL))
    assert {"port1", "port2", "bank1", "trips"} == {text.get_text() for text in axes[0].get_legend().texts}


def test_the_diagram_shows_the_real_wiring():
    drawn = texts(analysis.plot_diagram(CYCLING))
    assert {block.name for block in CYCLING.system().syslist} | {"estimated_temperature", "duty"} <= drawn
    assert "time_to_trip" not in drawn and "limiter" not in texts(analysis.plot_diagram(BARE))


def test_loops_and_sweeps():
    point = analysis.operating_point(TURNING, Scenario(1, 0.9), limiting=True, virtual=True)
    assert analysis.plot_loop(analysis.limiter_loop(point))[3].get_xlabel().startswith("Re s (1/s)")
    with pytest.raises(ValueError, match="no loop to draw"):
        analysis.plot_loop(analysis.limiter_loop(analysis.operating_point(CYCLING, STALL, limiting=True, virtual=True)))
    result = analysis.sweep(CYCLING, replace(STALL, duration=10), {"limiter.engage": [85, 95, 105]})
    assert analysis.plot_sweep(result, "margin").get_xlabel() == "limiter engage (°C)"
    assert analysis.plot_waveform(analysis.capacitor_ripple(0.7, 0.1, 1, 1)).get_ylabel() == "capacitor current (A)"
