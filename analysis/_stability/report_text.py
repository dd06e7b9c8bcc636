"""A stability report in words and in tables: for printing, for a notebook and for its figure."""

import math
from typing import TYPE_CHECKING, NamedTuple

from ...blocks._framework.notebook import html_table
from ...systems._wiring import named
from .cycle import LimitCycle
from .linear import Pole
from .loop import LimiterLoop
from .operating import OperatingPoint
from .step import StepResponse
from .windup import describe_windup

if TYPE_CHECKING:
    from .report import StabilityReport

_MOST_POLES = 12  # that are printed for a mode


class Table(NamedTuple):
    """Rows of text, under a header."""

    rows: list[list[str]]
    header: list[str]
    caption: str


def but_winds_up(winding: tuple[str, ...]) -> str:
    """A clause to end a sentence with, or "" if nothing winds up."""
    return f", but {describe_windup(winding)}" if winding else ""


def as_text(report: "StabilityReport") -> str:
    """The whole report, a sentence to a line."""
    lines = [f"Verdict: {report.verdict}.", *(f"{note}." for note in report.notes)]
    if report.cycle:
        lines.append(f"Cycle: {describe_cycle(report.cycle)}.")
    for mode, point in report.points.items():
        if model := report.models.get(mode):
            poles = model.poles
            ending = "." if isinstance(point, OperatingPoint) and point._rests else ". Its poles meanwhile:"
            lines.append(f"{mode.capitalize()}: {_describe_mode(report, mode)}{ending}")
            lines += [f"  pole {_place(pole)}  {', '.join(pole.states)}" for pole in poles[:_MOST_POLES]]
            if len(poles) > _MOST_POLES:
                lines.append(f"  and {len(poles) - _MOST_POLES} faster")
            lines += [f"  kink: {kink}" for kink in model.kinks]
        elif isinstance(point, str):
            lines.append(f"{mode.capitalize()}: {_describe_mode(report, mode)}.")

    paths = _distinct_loops(report)
    for rank, (mode, signals, loop) in enumerate(paths):
        weakest = " (the weakest)" if rank == 0 and len(paths) > 1 else ""
        if report.cycle and len(report.cycle.multipliers) and loop.stable:
            # These say only that each phase is stable in itself. The multipliers decide whether the cycle is.
            lines.append(f"Within the {mode} phase, the loop at {signals} has a disk margin of {loop.disk_margin:.3g}.")
        else:
            lines.append(f"Margins while {mode}: {_describe_margins(loop)}; opened at {signals}{weakest}.")
    if not paths and report.models and not report.cycle:
        lines.append("There are no margins, since no feedback path is closed through the firmware.")
    lines += _error_lines(report)

    if report.steps:
        lines.append(f"{_steps_caption(report)}:")
    for step in report.steps:
        size, final, *figures, gap = _step_cells(step)
        said = [f"{name} {cell}" for name, cell in zip(("rise", "settling", "overshoot"), figures, strict=True) if cell]
        lines.append(f"Step of {size} in {step.input}: {step.output} {final}, {', '.join(said)}; nonlinear {gap}.")
    return "\n".join(lines)


def as_html(report: "StabilityReport") -> str:
    """The whole report, as tables."""
    overview = [["verdict", report.verdict]]
    if report.cycle:
        overview.append(["cycle", describe_cycle(report.cycle)])
    overview += [[mode, _describe_mode(report, mode)] for mode in report.points]
    overview += [[f"kink, {mode}", kink] for mode, model in report.models.items() for kink in model.kinks]
    overview += [["note", note] for note in (*_error_lines(report), *report.notes)]
    steps = Table(
        [[step.input, step.output, *_step_cells(step)] for step in report.steps],
        ["input", "output", "step", "final", "rise", "settling", "overshoot", "nonlinear"],
        _steps_caption(report),
    )
    tables = Table(overview, [], "Stability report"), margin_table(report), pole_table(report, _MOST_POLES), steps
    return "\n".join(html_table(*table) for table in tables if table.rows)


def margin_table(report: "StabilityReport") -> Table:
    """A row for each feedback path, the weakest first."""
    rows = []
    for mode, signals, loop in _distinct_loops(report):
        lower = _number("×{:.3g}", loop.lower_gain_margin) if loop.lower_gain_margin else "none"
        margins = _number("×{:.3g}", loop.gain_margin), lower, _number("{:.3g}°", loop.phase_margin)
        more = _number("{:.3g} s", loop.delay_margin), f"{loop.disk_margin:.2g}"
        rows.append([signals, mode if loop.stable else f"{mode}, unstable", *margins, *more])
    within = " within each phase of the cycle" if report.cycle and len(report.cycle.multipliers) else ""
    header = ["opened at", "mode", "gain", "lower gain", "phase", "delay", "disk"]
    return Table(rows, header, f"Margins{within}, weakest first")


def pole_table(report: "StabilityReport", most: int) -> Table:
    """A row for each of the slowest poles or pairs, `most` in all. Virtual points yield to a real one."""
    points = report.points.items()
    resting = [mode for mode, point in points if isinstance(point, OperatingPoint) and point._rests]
    models = {mode: model for mode, model in report.models.items() if mode in resting or not resting}
    rows, most = [], most // max(len(models), 1)
    for mode, model in models.items():
        poles = [pole for pole in model.poles if pole.rate.imag >= 0]
        for pole in poles[:most]:
            place = _place(pole).replace(" +", " ± ") if pole.value.imag else _place(pole)
            rows.append([mode, place, f"{-pole.rate.real / (abs(pole.rate) or 1):.2g}", ", ".join(pole.states[:2])])
        if len(poles) > most:
            rows.append([mode, f"and {len(poles) - most} faster", "", ""])
    return Table(rows, ["mode", "pole", "damping", "main states"], "Poles, slowest first")


def describe_cycle(cycle: LimitCycle) -> str:
    """A cycle's figures, in a phrase."""
    low, high = cycle.temperature_range
    times = f"{cycle.free_time:.4g} s free and {cycle.limited_time:.4g} s limited"
    largest = f", largest multiplier {abs(cycle.multipliers[0]):.4g}" if len(cycle.multipliers) else ""
    temperatures = "" if math.isnan(low) else f", {low:.1f} to {high:.1f} °C"
    return f"{times}{temperatures}, mean torque {cycle.torque:.3g} N·m{largest}"


def _describe_mode(report: "StabilityReport", mode: str) -> str:
    point = report.points[mode]
    if isinstance(point, str):
        return f"no operating point; {point}"
    if not point._rests:
        return f"no operating point; {point.virtual}"
    place = f"{point[named(report.drive, 'current')]:.3g} A"
    if (temperature := point.signals.get(named(report.drive, "fuse_temperature"))) is not None:
        place += f" and {temperature:.1f} °C"
    verdict = report.models[mode].verdict if mode in report.models else "an equilibrium"
    return f"{verdict} at {place}{but_winds_up(point.winding)}"


def _distinct_loops(report: "StabilityReport") -> list[tuple[str, str, LimiterLoop]]:
    """The mode, the signals and the loop of each path. One path that is opened at several signals comes once."""
    signals_of: dict[tuple[str, str], list[str]] = {}
    for signal, loop in report.loops.items():
        signals_of.setdefault((report._loop_modes[signal], _describe_margins(loop)), []).append(signal)
    return [(mode, ", ".join(signals), report.loops[signals[0]]) for (mode, _), signals in signals_of.items()]


def _number(form: str, value: float) -> str:
    return form.format(value) if math.isfinite(value) else "unbounded"


def _describe_margins(loop: LimiterLoop) -> str:
    if math.isinf(loop.lower_gain_margin):
        return "the loop is unstable at any gain"
    gain = _number("×{:.4g}", loop.gain_margin)
    if loop.lower_gain_margin:
        gain = f"×{loop.lower_gain_margin:.4g} to {gain}"
    phase, delay = _number("{:.3g}°", loop.phase_margin), _number("{:.3g} s", loop.delay_margin)
    if not loop.stable:
        return f"the loop is unstable; gain {gain}, phase {phase}"
    return f"gain {gain}, phase {phase}, delay {delay}, disk {loop.disk_margin:.3g}"


def _error_lines(report: "StabilityReport") -> list[str]:
    return [f"Stable with the monitor's {name} wrong by {margin}." for name, margin in report.errors.items()]


def _steps_caption(report: "StabilityReport") -> str:
    if report.cycle and report.cycle._saved:
        return "Steps about the cycle, with one value for each cycle"
    if any(isinstance(point, OperatingPoint) and point._rests for point in report.points.values()):
        return "Steps about the equilibrium"
    return "The steps are about a point that the loop only heads for, with nothing switching"


def _step_cells(step: StepResponse) -> list[str]:
    """The size, final value, rise time, settling time, overshoot and mismatch. A figure that is None gives ""."""
    figures = (step.rise_time, "s"), (step.settling_time, "s"), (step.overshoot, "%")
    gap = f"{100 * step.mismatch:.0f} % apart"
    if step.trip_time is not None:
        gap += f", and trips after {step.trip_time:.3g} s"
    return [
        f"{step.size:+.3g} {step.input_unit}".strip(),
        f"{step.final:+.3g} {step.output_unit}".strip(),
        *("" if value is None else f"{value:.3g} {unit}" for value, unit in figures),
        gap,
    ]


def _place(pole: Pole) -> str:
    if pole.value == 0 and pole.rate != 0:
        return "z = 0"
    imaginary = f" {pole.rate.imag:+.4g}j" if pole.rate.imag else ""
    return f"{pole.rate.real:.4g}{imaginary} 1/s"
