"""What the first release stored opens whole, and can be worked with."""

import gzip
import pickle
from dataclasses import fields
from pathlib import Path

import numpy as np
import pytest
import version1
from pytest import approx

from ptcdrive import analysis
from ptcdrive.systems import simulate

HERE = Path(__file__).parent


@pytest.fixture(scope="module")
def stored():
    with gzip.open(HERE / "version1.pickle.gz") as file:
        return pickle.load(file)


def test_drives_and_scenarios_are_those_of_today(stored):
    drive, latched, robot, loaded, stall, spread = stored["inputs"]
    assert (drive, latched, robot) == (version1.DRIVE, version1.LATCHED, version1.ROBOT)
    assert spread == analysis.Tolerances(ambient=(10, 40))
    assert simulate(latched, stall).summary.peaks == approx(stored["run"].summary.peaks, abs=1e-3)
    assert str(simulate(robot, loaded).summary) == str(simulate(version1.ROBOT, version1.LOADED).summary)


def test_every_result_has_all_its_fields_prints_and_pickles_again(stored):
    for result in [stored["run"], stored["report"], stored["by hand"], *stored["points"].values(), *stored["others"]]:
        again = pickle.loads(pickle.dumps(result))
        assert str(again).partition(" at 0x")[0] == str(result).partition(" at 0x")[0] and repr(result)
        assert all(hasattr(result, field.name) for field in fields(result))


def test_results_are_drawn(stored):
    report, (cycle, tuning, sweep, *_) = stored["report"], stored["others"]
    assert analysis.plot_run(stored["run"]) is not None and analysis.plot_run(cycle.run) is not None
    assert analysis.plot_report(report) is not None and analysis.plot_loop(report.loop) is not None
    assert analysis.plot_step(report.steps[0]) is not None and analysis.plot_tradeoff([tuning]) is not None
    assert analysis.plot_sweep(sweep, "margin") is not None


@pytest.mark.parametrize("name", ["drive", "speed given", "robot"])
def test_an_operating_point_gives_the_linear_model_that_a_new_one_does(stored, name):
    old, new = stored["points"][name], analysis.operating_point(*version1.POINTS[name])
    assert dict(old.signals) == approx({signal: new[signal] for signal in old.signals}, rel=1e-6, abs=1e-8)
    poles = [np.sort_complex(analysis.linearize(point).system.poles()) for point in (old, new)]
    assert poles[0] == approx(poles[1], rel=1e-4)


def test_a_point_that_a_correction_has_moved_says_so(stored):
    with pytest.warns(UserWarning, match="corrected since this point was stored"):
        step = analysis.step_response(stored["points"]["real link"], "ambient", "fuse_temperature", size=1.0)
    assert step.nonlinear[0] == approx(0, abs=1e-6)


def test_a_point_of_a_hand_wired_diagram_keeps_its_values(stored):
    assert stored["by hand"]["speed"] == approx(version1.by_hand()["speed"])
    with pytest.raises(ValueError, match="call operating_point again"):
        analysis.linearize(stored["by hand"])


def test_a_runs_csv_replays(stored):
    run = simulate(version1.LATCHED, analysis.read_log(HERE / "version1.csv"))
    assert run.summary.peaks == approx(stored["run"].summary.peaks, abs=1e-3)
