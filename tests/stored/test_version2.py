"""What the second release stored opens whole, and can be worked with. It is then stored under public names only."""

import gzip
import io
import pickle
from dataclasses import MISSING, fields
from pathlib import Path

import numpy as np
import pytest
import version2
from pytest import approx

from ptcdrive import analysis, blocks, systems
from ptcdrive.systems import Scenario, simulate

HERE = Path(__file__).parent


@pytest.fixture(scope="module")
def stored():
    with gzip.open(HERE / "version2.pickle.gz") as file:
        return pickle.load(file)


class PublicNamesOnly(pickle.Unpickler):
    def find_class(self, module, name):
        if module.startswith("ptcdrive"):
            package = {one.__name__: one for one in (analysis, blocks, blocks.roles, systems)}.get(module)
            assert package and name.partition(".")[0] in package.__all__ and "._" not in name, f"{module}.{name}"
        return super().find_class(module, name)


def stored_again(value):
    return PublicNamesOnly(io.BytesIO(pickle.dumps(value))).load()


def test_inputs_are_those_of_today(stored):
    sheet = analysis.Tolerances.from_datasheet(version2.SENSED.fuse)
    today = version2.SENSED, version2.ROBOT, version2.RAMPED, version2.SPREAD, sheet
    assert stored["inputs"] == today == stored_again(stored["inputs"])
    assert stored["inputs"][0].fuse.datasheet == version2.SENSED.fuse.datasheet


def test_blocks_compute_what_new_ones_do(stored):
    new = [element.block(f"block{k}") for k, element in enumerate(version2.ELEMENTS)]
    pairs = [
        *zip(stored["blocks"], new, strict=True),
        (stored["relabelled block"], version2.SENSED.fuse.block("a", current_rms="i_a")),
    ]
    for old, block in pairs:
        for one in (old, stored_again(old)):
            assert (one.name, one.input_labels, one.output_labels) == (
                block.name,
                block.input_labels,
                block.output_labels,
            )
            at = 0.0, np.full(block.nstates or 0, 0.1), np.full(block.ninputs, 0.7)
            assert np.array_equal(one.output(*at), block.output(*at))


def test_a_run_goes_on_from_where_it_was_stored(stored):
    whole = simulate(version2.SENSED, Scenario(8.0, 1.0, locked=True))
    for first in (stored["first half"], stored_again(stored["first half"])):
        second = simulate(version2.SENSED, Scenario(3.0, 1.0, locked=True), start=first)
        for signal in ("fuse_temperature", "estimated_temperature", "winding_temperature", "heat_ratio"):
            assert second[signal][-1] == approx(whole[signal][-1], rel=1e-3)


def test_a_runs_csv_is_read(stored):
    assert analysis.read_log(HERE / "version2.csv").duration == stored["first half"].summary.duration


def test_every_result_has_all_its_fields_and_prints(stored):
    for name, old in stored["results"].items():
        if name != "declaration":  # which holds the user's functions, as they are
            for result in (old, stored_again(old)):
                assert all(getattr(result, field.name, MISSING) is not MISSING for field in fields(result)), name
                assert str(result) and repr(result) and getattr(result, "_repr_html_", str)() is not None
    assert stored["results"]["declaration"] == version2.Drag(0.05).declare()


def test_results_are_drawn(stored):
    results = stored["results"]
    analysis.plot_run(stored["first half"])
    analysis.plot_report(results["report"])
    analysis.plot_loop(results["loop"])
    analysis.plot_step(results["step"])
    analysis.plot_tradeoff([results["tuning"]])
    analysis.plot_sweep(results["threshold map"])
    analysis.plot_trip_curve(results["fit"])
    analysis.plot_capacitor(results["capacitor"])
    analysis.plot_waveform(results["waveform"])
    assert analysis.plot_duty_curves(results["duty curves"]) is not None


def test_a_worst_case_and_a_tuning_still_run(stored):
    worst, tuning = stored["results"]["worst case"], stored["results"]["tuning"]
    assert worst.margin < simulate(worst.system, worst.scenario).summary.margin < 0
    assert simulate(tuning.system, version2.STALL).summary.torque == approx(tuning.torque, rel=1e-3)


def poles(point):
    return np.sort_complex(analysis.linearize(point).system.poles())


@pytest.mark.filterwarnings("ignore:the operating point is at a kink")
@pytest.mark.parametrize("name", version2.POINTS)
def test_an_operating_point_gives_the_linear_model_that_a_new_one_does(stored, name):
    new = analysis.operating_point(*version2.POINTS[name])
    for old in (stored["points"][name], stored_again(stored["points"][name])):
        assert poles(old) == approx(poles(new), rel=1e-4, abs=1e-6)


@pytest.mark.filterwarnings("ignore:the operating point is at a kink")
@pytest.mark.parametrize("name", version2.diagrams())
def test_so_does_that_of_a_diagram_that_was_wired_by_hand(stored, name):
    diagram, scenario, source, signal = version2.diagrams()[name]
    new = analysis.operating_point(diagram, scenario)
    expected = analysis.step_response(new, source, signal, size=-0.01, duration=1.0)
    for old in (stored["by hand"][name], stored_again(stored["by hand"][name]), stored_again(new)):
        assert dict(old.signals) == approx({label: new[label] for label in old.signals}, rel=1e-6, abs=1e-8)
        assert poles(old) == approx(poles(new), rel=1e-4, abs=1e-6)
        step = analysis.step_response(old, source, signal, size=-0.01, duration=1.0)
        assert (step.linear[-1], step.nonlinear[-1]) == approx((expected.linear[-1], expected.nonlinear[-1]), rel=1e-3)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_new_results_name_only_public_classes():
    for result in version2.results().values():
        assert type(stored_again(result)) is type(result)
