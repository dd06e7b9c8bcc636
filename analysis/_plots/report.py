"""A stability report on one A4 page."""

import textwrap
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import SubFigure
from matplotlib.text import Text

from ...blocks._framework import checks as check
from ...systems import Run
from ...systems._wiring import named
from .._stability.cycle import LimitCycle
from .._stability.loop import LimiterLoop
from .._stability.report import StabilityReport
from .._stability.report_text import Table, describe_cycle, margin_table, pole_table
from .._stability.step import StepResponse
from .loops import GUIDE, UNIT_CIRCLE, plot_loop, show_points
from .runs import plot_run, plot_step
from .style import BLUE, GREY, figure, finish
from .text import literal, titled

_A4 = (8.27, 11.69)  # inches
_FRAME = 0.8  # inches of the height that the title and the caption take
_LINE = 0.16  # inches for a row of a table
_FONT_SIZE = 8  # points, at most, for all but the title
_MOST_TABLE_ROWS = 4  # of the margins, and of the poles, but for a row that counts the rest


class _Section(NamedTuple):
    """A strip of the page."""

    height: float  # inches
    title: str
    draw: Callable[[SubFigure], object]


def plot_report(report: StabilityReport, *, fig: Any = None) -> Any:
    """Draw a stability report on at most one A4 page.

    The page has the verdict, tables of the margins and poles, the scenario's run, and a step response for each main
    input. For a limiter that cycles it has the phase portrait and the Floquet multipliers, and otherwise the Bode,
    Nyquist and root-locus plots of the weakest loop.

    Parameters
    ----------
    report : StabilityReport
    fig : Figure, optional
        An empty figure with a constrained layout. By default it is a new one.

    Returns
    -------
    Figure
    """
    check.instance("report", report, StabilityReport)
    sections = _sections(report)
    heights = [section.height for section in sections]
    fig = fig or figure(_A4[0], min(sum(heights) + _FRAME, _A4[1]))
    for section, part in zip(sections, np.ravel(fig.subfigures(len(sections), height_ratios=heights)), strict=True):
        section.draw(part)
        for text in part.findobj(Text):
            text.set_fontsize(min(text.get_fontsize(), _FONT_SIZE))
        for ax in part.axes:
            ax.tick_params(labelsize=_FONT_SIZE - 1)
        if section.title:
            part.suptitle(literal(section.title), x=0.01, ha="left", fontsize=_FONT_SIZE + 1, fontweight="bold")
    verdict = f"{report.drive}: {report.verdict}" if report.drive else report.verdict[:1].upper() + report.verdict[1:]
    fig.suptitle(literal(textwrap.fill(verdict, 85)))
    return fig


def _sections(report: StabilityReport) -> list[_Section]:
    sections = []
    margins = margin_table(report)
    margins = margins._replace(rows=margins.rows[:_MOST_TABLE_ROWS])
    for table in filter(lambda table: table.rows, (margins, pole_table(report, _MOST_TABLE_ROWS))):
        height = _LINE * (len(table.rows) + 1) + 0.3
        sections.append(_Section(height, table.caption, lambda part, table=table: _table(part.subplots(), table)))
    sections.append(_Section(1.8, "The scenario", lambda part: _run(part, report.run, report.drive)))

    cycle, steps = report.cycle, report.steps
    if cycle and len(cycle.multipliers):
        title = f"The cycle: {describe_cycle(cycle)}"
        sections.append(_Section(3.0, title, lambda part: _cycle(part, cycle, report.drive)))
        steps = sorted(_each_input_first(steps)[:6], key=steps.index)
    else:
        if report.loops:
            signal, loop = next(iter(report.loops.items()))
            title = f"The weakest loop, opened at {signal} while {report._loop_modes[signal]}"
            sections.append(_Section(5.0, title, lambda part: _loop(part, loop)))
        steps = _each_input_first(steps)[:3]
    if steps:
        rows = -(-len(steps) // 3)
        sections.append(_Section(1.7 * rows + 0.2, "Step responses", lambda part: _steps(part, steps, rows)))
    return sections


def _each_input_first(steps: list[StepResponse]) -> list[StepResponse]:
    """A step for each input, with outputs that differ where they can; and then the other steps."""
    chosen: list[StepResponse] = []
    for input in dict.fromkeys(step.input for step in steps):
        own = [step for step in steps if step.input == input]
        shown = [step.output for step in chosen]
        chosen.append(next((step for step in own if step.output not in shown), own[0]))
    return chosen + [step for step in steps if step not in chosen]


def _table(ax: Axes, table: Table) -> None:
    """Plain text in columns, under a ruled header."""
    rows = [[textwrap.shorten(cell, 60, placeholder=" …") for cell in row] for row in (table.header, *table.rows)]
    widths = np.array([max(map(len, column)) + 3 for column in zip(*rows, strict=True)])
    lefts = (np.cumsum(widths) - widths) / max(widths.sum(), 110)
    for line, row in enumerate(rows):
        for left, cell in zip(lefts, row, strict=True):
            text = literal(cell).replace("-", "−")
            ax.text(left, line + 0.5, text, va="center", color=GREY if line == 0 else "black", in_layout=False)
    ax.axhline(1, color=GREY, linewidth=0.6)
    ax.set(xlim=(-0.005, 1), ylim=(len(rows), 0))
    ax.set_axis_off()


def _run(part: SubFigure, run: Run, drive: str) -> None:
    names = [named(drive, signal) for signal in ("fuse_temperature", "current", "speed")]
    signals = [name for name in names if name in run and (run[name].any() or name == names[1])]
    axes = np.ravel(part.subplots(1, len(signals)))
    plot_run(run, signals, ax=axes)
    for ax in axes:
        ax.set_xlabel("time (s)")


def _loop(part: SubFigure, loop: LimiterLoop) -> None:
    plot_loop(loop, ax=part.subplots(2, 2))


def _cycle(part: SubFigure, cycle: LimitCycle, drive: str) -> None:
    """The phase portrait of one cycle, and its multipliers within the unit circle."""
    portrait, plane = part.subplots(1, 2, width_ratios=(3, 2))
    run = cycle.run
    across = named(drive, "fuse_temperature")
    if across not in run:  # the drive's only fuse is its bank's
        across = next(name for name, levels in run.thresholds.items() if "trip" in levels)
    upward = named(drive, "speed")
    if upward not in run or not np.ptp(run[upward]):
        upward = named(drive, "current")
    portrait.plot(run[across], run[upward], color=BLUE)
    portrait.plot(run[across][-1], run[upward][-1], "o", color="black", markersize=4, label="the limiter engages")
    halfway = int(np.searchsorted(run.time, cycle.limited_time / 2))
    head, tail = ((run[across][k], run[upward][k]) for k in (halfway, max(halfway - 5, 0)))
    portrait.annotate("", head, tail, arrowprops={"arrowstyle": "-|>", "color": BLUE, "shrinkA": 0, "shrinkB": 0})
    finish(portrait, titled(across, run.units[across]), titled(upward, run.units[upward]))

    plane.plot(UNIT_CIRCLE.real, UNIT_CIRCLE.imag, **GUIDE, label="|z| = 1")
    plane.plot(np.real(cycle.multipliers), np.imag(cycle.multipliers), "x", color="black", label="multipliers")
    show_points(plane, [-1 - 1j, 1 + 1j, *cycle.multipliers])
    finish(plane, "Re z", "Im z")


def _steps(part: SubFigure, steps: list[StepResponse], rows: int) -> None:
    columns = -(-len(steps) // rows)
    for number, step in enumerate(steps, 1):
        plot_step(step, ax=part.add_subplot(rows, columns, number))
