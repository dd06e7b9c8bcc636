import io
from dataclasses import replace
from xml.etree import ElementTree

import control
import matplotlib.pyplot as plt
import numpy as np
import pytest
from common import BARE, CYCLING, REAL_LINK, STALL, TURNING, times
from pytest import approx

from ptcdrive import analysis
from ptcdrive.blocks import FoldbackLimiter, Monitor, Sensor, TemperatureLimiter, parts
from ptcdrive.systems import Robot, Scenario, simulate


def texts(ax):
    return {text.get_text() for text in ax.texts}


def test_a_run_shows_units_thresholds_and_limited_spans():
    settings, (_, given) = dict(plt.rcParams), plt.subplots(3)
    axes = analysis.plot_run(simulate(CYCLING, STALL), ax=given)
    assert list(axes) == list(given) and dict(plt.rcParams) == settings
    assert [ax.get_ylabel() for ax in axes] == ["fuse temperature (°C)", "current (A)", "duty"]
    assert texts(axes[0]) == {"trip"} and all(ax.collections for ax in axes)


def test_a_threshold_on_the_estimate_is_drawn_only_against_the_estimate():
    real, estimate = "fuse_temperature", "estimated_temperature"
    axes = analysis.plot_run(simulate(CYCLING, STALL), [real, estimate, [real, estimate]])
    assert [texts(ax) for ax in axes] == [
        {"trip"},
        {"engage", "release"},
        {"trip: fuse", "engage: estimated", "release: estimated"},
    ]


def test_a_trip_point_is_the_only_solid_threshold_in_a_shared_panel():
    signals = [["fuse_temperature", "estimated_temperature"], "current_rms"]
    temperatures, current = analysis.plot_run(simulate(CYCLING, STALL), signals)
    levels = [line for line in temperatures.lines if len(line.get_ydata()) == 2]
    assert len(levels) == 3 and [line.get_ydata()[0] for line in levels if line.get_linestyle() == "-"] == [100.0]
    assert current.get_ylabel() == "current RMS (A)"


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


def rendered(figure):
    """The pieces of text in the saved figure."""
    with plt.rc_context({"svg.fonttype": "none"}):
        figure.savefig(file := io.StringIO(), format="svg")
    return [item.text for item in ElementTree.fromstring(file.getvalue()).findall(".//{*}text")]


def labelled(ax, start):
    (line,) = (line for line in ax.lines if line.get_label().startswith(start))
    return line


@pytest.mark.parametrize("text", ["_spare", r"$5 or $\frac{", "$x^$"])
def test_users_text_is_drawn_as_it_was_written(text):
    gain = control.ss([], [], [], 2.0, inputs="current", outputs=text, name=text)
    drive, (_, axes) = replace(CYCLING, blocks=[gain]), plt.subplots(5)
    run = simulate(drive, replace(STALL, duration=5, name=text))
    for ax, plot, subject in zip(
        axes,
        (analysis.plot_trip_curve, analysis.plot_waveform, lambda run, **given: analysis.plot_run(run, text, **given)),
        (BARE.fuse, analysis.pwm_waveform(BARE, 0.3), run),
        strict=False,
    ):
        plot(subject, ax=ax, label=text)
    analysis.plot_sweep(analysis.sweep(BARE, run_for(1), {"link.voltage": [6, 7]}), "torque", ax=axes[3], label=text)
    analysis.plot_diagram(drive, ax=axes[4])
    assert rendered(axes[0].figure).count(text) == 4 + 1 + 2  # legends, the run's axis, and the block and its output


def run_for(seconds):
    return replace(STALL, duration=seconds)


def test_each_of_several_runs_has_its_own_dashes_spans_and_thresholds():
    ax, runs = None, {}
    for name, engage in (("early", 70), ("late", 90)):
        runs[name] = simulate(replace(BARE, limiter=TemperatureLimiter(engage, engage - 10, 0.5)), run_for(30))
        ax = analysis.plot_run(runs[name], "estimated_temperature", ax=ax, label=name)
    assert labelled(ax, "early").get_linestyle() != labelled(ax, "late").get_linestyle()
    assert {"engage: early", "release: late", "limited: early", "limited: late"} <= texts(ax)
    for bar, run in zip(ax.collections, runs.values(), strict=True):
        assert [path.vertices[0, 0] for path in bar.get_paths()] == times(run, "engage")
    upper, lower = (bar.get_transform().transform([(0, 0), (0, 1)])[:, 1] for bar in ax.collections)
    assert ax.bbox.y1 < lower[0] < lower[1] < upper[0]


FIGURES = {
    "run": lambda drive: analysis.plot_run(simulate(drive, run_for(1))),
    "diagram": analysis.plot_diagram,
    "waveform": lambda drive: analysis.plot_waveform(analysis.pwm_waveform(drive, 0.3)),
    "capacitor": lambda drive: analysis.plot_capacitor(analysis.size_capacitor(drive, voltage_ripple=0.5)),
    "duty": lambda drive: analysis.plot_duty_curves(analysis.duty_curves(drive, [1.0])),
    "sweep": lambda drive: analysis.plot_sweep(analysis.sweep(drive, run_for(1), {"limiter.engage": [85, 95]})),
}


@pytest.mark.parametrize("name", FIGURES)
def test_a_figure_states_its_parts_and_supply(name):
    drawn = FIGURES[name](replace(CYCLING, fuse=parts.fuse("MF-R110"), link=REAL_LINK))
    caption = np.ravel(drawn)[0].figure.get_supxlabel()
    assert all(part in caption for part in ("vex-393 motor", "vex-cortex bridge", "typical MF-R110", "7.2 V supply"))


def test_a_loops_margins_are_marked_and_its_locus_has_no_kink():
    drive = replace(TURNING, limiter=FoldbackLimiter(70, 90, max_current=4), monitor=Monitor(sample_time=0.1))
    drive = replace(drive, motor=replace(drive.motor, viscous_friction=0.06, load_inertia=0.02))
    loop = analysis.limiter_loop(analysis.operating_point(drive, Scenario(1, 0.9, 0.05)))
    gain, nyquist, phase, locus = analysis.plot_loop(loop)
    expected = [loop.phase_crossover, -20 * np.log10(loop.gain_margin), loop.gain_crossover, loop.phase_margin - 180]
    assert [*labelled(gain, "gain").get_xydata()[0], *labelled(phase, "phase").get_xydata()[0]] == approx(expected)
    assert nyquist.viewLim.contains(-1, 0) and nyquist.viewLim.height < 4
    branches = np.array([line.get_xydata() @ [1, 1j] for line in locus.lines[: len(loop.model.states)]])
    assert np.ptp(branches.imag) > 0.1 and np.abs(np.diff(branches)).max() < 0.005


def test_a_map_marks_a_chosen_point():
    result = analysis.threshold_map(CYCLING, run_for(1), engage=[85, 95], release=[70, 80])
    ax = analysis.plot_sweep(result, "torque", mark={"limiter.engage": 88, "limiter.release": 72})
    assert labelled(ax, "chosen").get_xydata().tolist() == [[88, 72]]
    with pytest.raises(ValueError, match=r"lacks 'limiter\.release'"):
        analysis.plot_sweep(result, mark={"limiter.engage": 88})


def test_the_diagram_signs_a_sum_and_sets_firmware_apart_from_plant():
    error = control.summing_junction(["reference", "-measured_speed"], "command")
    ax = analysis.plot_diagram(replace(CYCLING, blocks=[error], sensors={"speed": Sensor(gain=1.1)}))
    x = {text.get_text(): text.get_position()[0] for text in ax.texts}
    assert {"+", "−"} <= x.keys()
    assert x["firmware"] < x["monitor"] < x["clamp"] < x["plant"] < x["bridge"] < x["fuse"] < x["speed_sensor"]


def test_results_print_on_a_windows_pipe():
    point = analysis.operating_point(BARE, Scenario(1, 0.7, 0.1))
    results = [
        CYCLING,
        point,
        analysis.step_response(point, "command", "fuse_resistance", duration=1),
        analysis.sweep(BARE, run_for(1), {"motor.resistance": [1.5, 2]}),
        analysis.duty_curves(BARE, [1.0]),
        analysis.size_capacitor(BARE, voltage_ripple=0.5, esr=0.01),
        analysis.stability_report(CYCLING, STALL),
        simulate(BARE, run_for(1)),
    ]
    assert all(f"{result} {result!r}".encode("cp1252") for result in results)


def test_room_is_made_for_the_caption_in_a_users_plain_figure():
    figure, ax = plt.subplots()
    for drive, label in ((CYCLING, "with a limiter"), (BARE, "with none")):
        analysis.plot_run(simulate(drive, run_for(5)), "fuse_temperature", ax=ax, label=label)
    (caption,), taken = figure.texts, ax.get_tightbbox()
    assert caption.get_window_extent().y1 < taken.y0 and taken.x1 < figure.bbox.x1
