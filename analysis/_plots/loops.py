"""Plots of a loop's stability."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from scipy.optimize import linear_sum_assignment

from ...blocks._framework import checks as check
from ...systems._wiring import named
from .._stability.loop import LimiterLoop, frequencies, response
from .._stability.report import StabilityReport
from .runs import plot_run, plot_step
from .style import BLUE, GREY, VERMILION, figure, finish, panels, returned, threshold
from .text import caption, literal

# Each margin has one marker, in all three plots that show it.
_GAIN: Any = {"marker": "s", "color": VERMILION, "markersize": 5, "linestyle": "none", "zorder": 4}
_PHASE: Any = {"marker": "o", "color": "black", "markerfacecolor": "white", "linestyle": "none", "zorder": 4}
_GUIDE: Any = {"color": GREY, "linewidth": 0.7, "linestyle": (0, (1, 2))}
_LOCUS_STEP = 0.004  # the longest straight piece of a branch, as a share of the locus's size


def plot_loop(loop: LimiterLoop, *, ax: Any = None) -> Any:
    """Four panels: Bode gain, Nyquist near −1, Bode phase and root locus, with the crossovers and margins marked."""
    check.instance("loop", loop, LimiterLoop)
    if not loop.model.states:
        raise ValueError("nothing feeds back to the limiter's output here, so there is no loop to draw")
    axes = gain, nyquist, phase, locus = panels(ax, 2, 2)
    omega = np.union1d(frequencies(loop.model), [w for w in (loop.gain_crossover, loop.phase_crossover) if w])
    value = response(loop.model, omega)
    _bode(gain, phase, loop, omega, value)
    _nyquist(nyquist, loop, value)
    _root_locus(locus, loop)
    caption(gain, loop.description)
    return returned(axes)


def _bode(gain: Axes, phase: Axes, loop: LimiterLoop, omega: Any, value: Any) -> None:
    decibels = 20 * np.log10(np.maximum(np.abs(value), 1e-12))
    degrees = np.degrees(np.unwrap(np.angle(value)))
    degrees -= 360 * (degrees[0] > 90)
    # The phase may pass through any odd multiple of 180°.
    crossovers = [w for w in (loop.gain_crossover, loop.phase_crossover) if w is not None]
    critical = [360 * round((np.interp(w, omega, degrees) + 180) / 360) - 180 for w in crossovers] or [-180]
    for level in set(critical):
        threshold(phase, level, f"{level}°".replace("-", "−"))
    threshold(gain, 0, "0 dB")
    gain_margin = f"gain margin ×{loop.gain_margin:.3g}", loop.phase_crossover, "−180°"
    phase_margin = f"phase margin {loop.phase_margin:.3g}°".replace("-", "−"), loop.gain_crossover, "0 dB"
    for panel, series, level, look, (text, crossover, never) in (
        (gain, decibels, 0, _GAIN, gain_margin),
        (phase, degrees, critical[0], _PHASE, phase_margin),
    ):
        if crossover is None:
            kind = text.partition(" ")[0]
            said = f"{kind} margin unbounded" if loop.stable else f"unstable, and never at {never}"
            panel.semilogx(omega, series, color=BLUE, label=said)
            continue
        panel.semilogx(omega, series, color=BLUE)
        at = max(crossover, omega[0])  # a log axis has no zero, but the curve is level by its left-hand end
        height = np.interp(at, omega, series)
        panel.plot([at, at], [level, height], color=look["color"], linewidth=2.2, solid_capstyle="butt")
        panel.plot(at, height, label=f"{text}, at {crossover:.3g} rad/s", **look)
        other, crossing = (phase, degrees) if panel is gain else (gain, decibels)
        other.plot(at, np.interp(at, omega, crossing), **look)
        for one in (gain, phase):
            one.axvline(at, **_GUIDE)
    phase.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 1.5, 3, 4.5, 9, 10]))
    finish(gain, "frequency (rad/s)", "loop gain (dB)")
    finish(phase, "frequency (rad/s)", "loop phase (°)")


def _nyquist(ax: Axes, loop: LimiterLoop, value: Any) -> None:
    circle: Any = np.exp(2j * np.pi * np.linspace(0, 1, 200))
    ax.plot(circle.real, circle.imag, **_GUIDE)
    ax.plot(value.real, value.imag, color=BLUE, label="ω > 0")
    ax.plot(value.real, -value.imag, "--", color=BLUE, linewidth=0.8, label="ω < 0")
    ax.plot(-1, 0, "+", color="black", markersize=11, markeredgewidth=1.5, label="−1")
    left = -1.0
    for crossover, look in ((loop.phase_crossover, _GAIN), (loop.gain_crossover, _PHASE)):
        if crossover is not None:
            point = complex(response(loop.model, crossover))
            ax.plot(point.real, point.imag, **look)
            left = min(left, max(point.real, -4.0))
    if len(near := value[np.abs(value) < 1.2]) > 2:  # an arrow towards higher frequencies, a third of the way along
        along = np.cumsum(np.abs(np.diff(near)))
        tail, head = near[np.searchsorted(along, along[-1] / 3) :][:2]
        arrow = {"arrowstyle": "-|>", "color": BLUE, "shrinkA": 0, "shrinkB": 0}
        ax.annotate("", (head.real, head.imag), (tail.real, tail.imag), arrowprops=arrow)
    _view(ax, complex(left - 0.5, -1.0), 0.5 + 1j)
    finish(ax, "Re L", "Im L")


def _view(ax: Axes, *points: Any) -> None:
    """Show at least these points, at one scale both ways."""
    corners: Any = np.hstack(points)
    ax.ignore_existing_data_limits = True
    ax.update_datalim(np.column_stack([corners.real, corners.imag]))
    ax.set_aspect("equal", adjustable="datalim")
    ax.autoscale_view()


def _branches(loop: LimiterLoop, top: float) -> Any:
    """The closed-loop poles for gains from 0 to `top`, a column for each branch.

    Where two poles meet they move as the root of the gain, so its steps are halved until theirs are short.
    """
    a, b, c, d = loop.model.matrices

    def poles(gain: float) -> Any:
        return np.linalg.eigvals(a - gain / (1 + gain * d.item()) * b @ c).astype(complex)

    pending = [(gain, poles(gain)) for gain in np.linspace(top, 0, 50)]
    origin = 1.0 if loop.model.sample_time else 0.0
    floor = np.abs(np.array([row for _, row in pending]) - origin).max(axis=0).min()
    gain, rows = 0.0, [pending.pop()[1]]
    while pending:
        further, found = pending[-1]
        found = found[linear_sum_assignment(np.abs(rows[-1][:, None] - found) ** 2)[1]]
        short = np.abs(found - rows[-1]) <= _LOCUS_STEP * np.maximum(np.abs(found - origin), floor)
        if short.all() or further - gain < 1e-12 * top or len(rows) > 5000:
            gain = pending.pop()[0]
            rows.append(found)
        else:
            pending.append(((gain + further) / 2, poles((gain + further) / 2)))
    return np.array(rows)


def _root_locus(ax: Axes, loop: LimiterLoop) -> None:
    top = 1.3 * max(loop.gain_margin, 1) if np.isfinite(loop.gain_margin) else 10
    a, b, c, d = loop.model.matrices
    branches = _branches(loop, top)
    ax.plot(branches.real, branches.imag, color=BLUE, linewidth=1.2)
    closed = np.linalg.eigvals(a - b @ c / (1 + d.item()))
    ax.plot(branches[0].real, branches[0].imag, "x", color="black", label="open loop")
    ax.plot(np.real(closed), np.imag(closed), "D", color="black", markersize=4, label="closed")
    gains = f", for gains up to ×{top:.2g}"
    if loop.model.sample_time:
        circle: Any = np.exp(2j * np.pi * np.linspace(0, 1, 4000))
        ax.plot(circle.real, circle.imag, "--", color=GREY, linewidth=0.8, label="|z| = 1")
        _view(ax, branches.ravel(), 1.0)
        finish(ax, "Re z" + gains, "Im z")
        return
    ax.axvline(0, color=GREY, linewidth=0.8, linestyle="--")
    sizes = np.abs(branches).max(axis=0)
    if sizes.max() > 100 * sizes.min():  # the slowest branch stays whole within the linear part
        ax.set_xscale("symlog", linthresh=10 ** np.ceil(np.log10(max(sizes.min(), 1e-3))))
        ax.xaxis.get_major_locator().set_params(numticks=5)  # pyright: ignore[reportCallIssue]
    finish(ax, "Re s (1/s)" + gains, "Im s (1/s)")


def plot_report(report: StabilityReport, *, fig: Any = None) -> Any:
    """The report as one figure, which it returns: the run, each mode's loop if it has one, and the steps."""
    check.instance("report", report, StabilityReport)
    modes = {"released": report.released_loop, "limiting": report.loop}
    loops = {mode: loop for mode, loop in modes.items() if loop and loop.model.states}
    if len(loops) == 2 and _alike(*loops.values()):  # the limit is not reached
        del loops["limiting"]
    step_rows = -(-len(report.steps) // 3)
    step_columns = -(-len(report.steps) // max(step_rows, 1))
    signals = [named(report.drive, name) for name in ("fuse_temperature", "current", "speed")]
    signals = signals[: 2 + bool(signals[2] in report.run and report.run[signals[2]].any())]
    heights = [height for height in (0.6 + 1.6 * len(signals), *[6.2] * len(loops), 2.5 * step_rows) if height]
    fig = fig or figure(10, sum(heights) + 0.4)
    fig.suptitle(literal(f"{report.drive}: {report.verdict}" if report.drive else _capitalised(report.verdict)))
    parts = iter(np.ravel(fig.subfigures(len(heights), 1, height_ratios=heights)))
    plot_run(report.run, signals, ax=next(parts).subplots(len(signals), sharex=True))
    for (mode, loop), part in zip(loops.items(), parts, strict=False):
        part.suptitle(literal(f"The loop while {mode}, opened at {loop.model.inputs[0]}"), fontsize="medium")
        plot_loop(loop, ax=part.subplots(2, 2))
    for part in parts:
        for k, step in enumerate(report.steps):
            plot_step(step, ax=part.add_subplot(step_rows, step_columns, k + 1))
    return fig


def _alike(first: LimiterLoop, second: LimiterLoop) -> bool:
    omega = frequencies(first.model)[::100]
    return np.allclose(response(first.model, omega), response(second.model, omega), rtol=1e-4)


def _capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]
