"""Plots of a loop's stability."""

from typing import Any

import control
import numpy as np
from matplotlib.axes import Axes

from ...blocks import _checks as check
from ...systems._wiring import named
from .._stability.loop import LimiterLoop, frequencies, response
from .._stability.report import StabilityReport
from .runs import plot_run, plot_step
from .style import BLUE, GREY, VERMILION, figure, finish, panels, returned, threshold


def plot_loop(loop: LimiterLoop, *, ax: Any = None) -> Any:
    """Four panels: Bode gain, Nyquist, Bode phase and root locus."""
    check.instance("loop", loop, LimiterLoop)
    if not loop.model.states:
        raise ValueError("nothing feeds back to the limiter's output here, so there is no loop to draw")
    axes = gain, nyquist, phase, locus = panels(ax, 2, 2)
    omega = frequencies(loop.model)
    value = response(loop.model, omega)
    gain.semilogx(omega, 20 * np.log10(np.abs(value)), color=BLUE, label=_margin("gain", "×{:.3g}", loop.gain_margin))
    threshold(gain, 0, "0 dB")
    finish(gain, "frequency (rad/s)", "loop gain (dB)")
    degrees = np.degrees(np.unwrap(np.angle(value)))
    degrees -= 360 * (degrees[0] > 90)
    phase.semilogx(omega, degrees, color=BLUE, label=_margin("phase", "{:.3g}°", loop.phase_margin))
    threshold(phase, -180, "−180°")
    finish(phase, "frequency (rad/s)", "loop phase (°)")

    nyquist.plot(value.real, value.imag, color=BLUE, label="Nyquist")
    nyquist.plot(value.real, -value.imag, ":", color=BLUE)
    nyquist.plot(-1, 0, "+", color=VERMILION, markersize=10, label="−1")
    finish(nyquist, "Re L", "Im L")
    _root_locus(locus, loop)
    return returned(axes)


def _margin(kind: str, form: str, value: float) -> str:
    return f"{kind} margin {form.format(value) if np.isfinite(value) else 'unbounded'}"


def _root_locus(ax: Axes, loop: LimiterLoop) -> None:
    top = 1.3 * max(loop.gain_margin, 1) if np.isfinite(loop.gain_margin) else 10
    a, b, c, _ = loop.model.matrices
    locus: Any = control.root_locus_map(loop.system, np.linspace(0, top, 300))
    ax.plot(locus.loci.real, locus.loci.imag, color=BLUE)
    for matrix, marker, label in ((a, "x", "open"), (a - b @ c, "s", "closed")):
        poles = np.linalg.eigvals(matrix)
        ax.plot(np.real(poles), np.imag(poles), marker, color=VERMILION, markersize=5, label=f"{label}-loop poles")
    if loop.model.sample_time:
        circle: Any = np.exp(2j * np.pi * np.linspace(0, 1, 2000))
        ax.update_datalim([(1, 0)])
        ax.set(xlim=ax.get_xlim(), ylim=ax.get_ylim())  # the locus sets the view, not the unit circle
        ax.plot(circle.real, circle.imag, "--", color=GREY, linewidth=0.8, label="|z| = 1")
        finish(ax, "Re z", "Im z")
    else:
        ax.axvline(0, color=GREY, linewidth=0.8, linestyle="--")
        sizes = np.abs(np.linalg.eigvals(a))
        if sizes.max() > 100 * sizes.min():
            ax.set_xscale("symlog", linthresh=10 ** np.ceil(np.log10(max(sizes.min(), 1e-3))))
            ax.xaxis.get_major_locator().set_params(numticks=5)  # pyright: ignore[reportCallIssue]
        finish(ax, "Re s (1/s)", "Im s (1/s)")


def plot_report(report: StabilityReport, *, fig: Any = None) -> Any:
    """The report as one figure, which it returns: the run, the loop if there is one, and the step responses."""
    check.instance("report", report, StabilityReport)
    loop = report.loop if report.loop and report.loop.model.states else None
    step_rows = -(-len(report.steps) // 3)
    step_columns = -(-len(report.steps) // max(step_rows, 1))
    heights = [height for height in (3.8, 5.2 * bool(loop), 2.5 * step_rows) if height]
    fig = fig or figure(10, sum(heights))
    fig.suptitle(report.verdict[0].upper() + report.verdict[1:])
    parts = iter(np.ravel(fig.subfigures(len(heights), 1, height_ratios=heights)))
    signals = [named(report.drive, name) for name in ("fuse_temperature", "current")]
    plot_run(report.run, signals, ax=next(parts).subplots(2, sharex=True))
    if loop:
        plot_loop(loop, ax=next(parts).subplots(2, 2))
    for part in parts:
        for k, step in enumerate(report.steps):
            plot_step(step, ax=part.add_subplot(step_rows, step_columns, k + 1))
    return fig
