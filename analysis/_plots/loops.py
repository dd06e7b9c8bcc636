"""Bode, Nyquist and root-locus plots of a loop transfer function, with its margins marked."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike, NDArray
from scipy.optimize import linear_sum_assignment

from ...blocks._framework import checks as check
from ...blocks._framework.checks import Array
from .._stability.frequency import FrequencyResponse
from .._stability.linear import NEUTRAL_RATE
from .._stability.loop import LimiterLoop
from .._stability.margins import closed_loop
from .style import BLUE, GREY, VERMILION, finish, panels, returned, threshold
from .text import caption

Complex = NDArray[np.complex128]

# Each margin has one marker, in all three plots that show it.
_GAIN_MARK: dict[str, Any] = {"marker": "s", "color": VERMILION, "markersize": 5, "linestyle": "none", "zorder": 4}
_PHASE_MARK: dict[str, Any] = _GAIN_MARK | {"marker": "o", "color": "black", "markerfacecolor": "white"}
GUIDE: dict[str, Any] = {"color": GREY, "linewidth": 0.7, "linestyle": (0, (1, 2))}
UNIT_CIRCLE: Complex = np.exp(2j * np.pi * np.linspace(0, 1, 4000))

# These only set how smooth the curves look.
_FREQUENCIES = 2000
_LOCUS_STEP = 0.004  # the longest straight piece of a branch, as a fraction of its distance from s = 0 or z = 1
_MOST_LOCUS_POINTS = 5000


def plot_loop(loop: LimiterLoop, *, ax: Any = None) -> Any:
    """Draw a loop's Bode gain, Nyquist curve near −1, Bode phase and root locus, with its margins marked.

    Parameters
    ----------
    loop : LimiterLoop
    ax : array of four Axes, optional
        By default, those of a new figure.

    Returns
    -------
    ndarray of Axes
        The four panels, in the order above.

    Raises
    ------
    ValueError
        If nothing feeds back to the signal at which the loop was opened.
    """
    check.instance("loop", loop, LimiterLoop)
    if not loop.model.states:
        raise ValueError("nothing feeds back to the limiter's output here, so there is no loop to draw")
    axes = gain, nyquist, phase, locus = panels(ax, 2, 2)
    response = FrequencyResponse(loop.model.matrices, loop.model.sample_time)
    omega = _frequencies(loop, response)
    values = response.at(omega)
    is_finite = np.isfinite(values)
    _bode(gain, phase, loop, omega[is_finite], values[is_finite])
    _nyquist(nyquist, loop, response, values[is_finite])
    _root_locus(locus, loop)
    caption(gain, loop.description)
    return returned(axes)


def _frequencies(loop: LimiterLoop, response: FrequencyResponse) -> Array:
    """Frequencies in rad/s that span the open and the closed loop's poles, and include each resonance and crossover."""
    rates = [*response.pole_rates, *(pole.rate for pole in closed_loop(loop.model).poles)]
    sizes = [abs(rate) for rate in rates if abs(rate) >= NEUTRAL_RATE] or [1.0]
    highest = min(response.nyquist, np.inf if loop.model.sample_time else 100 * max(sizes))
    lowest = min(*sizes, highest) / 100
    special = [loop.gain_crossover or 0.0, loop.phase_crossover or 0.0]
    special += [rate.imag for rate in rates if lowest < rate.imag < highest]
    return np.union1d(np.geomspace(lowest, highest, _FREQUENCIES), [omega for omega in special if omega])


def _bode(gain: Axes, phase: Axes, loop: LimiterLoop, omega: Array, values: Complex) -> None:
    decibels = 20 * np.log10(np.maximum(np.abs(values), 1e-12))
    degrees = np.degrees(np.unwrap(np.angle(values)))
    if degrees[0] > 90:  # positive feedback starts at −180°, not at 180°
        degrees -= 360

    # The phase may pass through any odd multiple of 180°. Those nearest to the crossovers are drawn.
    crossovers = [one for one in (loop.gain_crossover, loop.phase_crossover) if one is not None]
    critical = [360 * round((np.interp(one, omega, degrees) + 180) / 360) - 180 for one in crossovers] or [-180]
    for level in set(critical):
        threshold(phase, level, f"{level}°".replace("-", "−"))
    threshold(gain, 0, "0 dB")

    def mark(panel: Axes, level: float, crossover: float, label: str, look: dict[str, Any]) -> None:
        """Draw a margin as a bar from `level` to the curve, and mark its frequency in both panels."""
        at = max(crossover, omega[0])  # a log axis has no zero, but the curve is level by its left-hand end
        for one, series in ((gain, decibels), (phase, degrees)):
            height = np.interp(at, omega, series)
            if one is panel:
                one.plot([at, at], [level, height], color=look["color"], linewidth=2.2, solid_capstyle="butt")
            one.plot(at, height, label=f"{label}, at {crossover:.3g} rad/s" if one is panel else None, **look)
            one.axvline(at, **GUIDE)

    no_gain_margin = "gain margin unbounded" if loop.stable else "unstable"
    no_phase_margin = "phase margin unbounded" if loop.stable else "unstable, and never at 0 dB"
    gain.semilogx(omega, decibels, color=BLUE, label=no_gain_margin if loop.phase_crossover is None else None)
    phase.semilogx(omega, degrees, color=BLUE, label=no_phase_margin if loop.gain_crossover is None else None)
    if loop.phase_crossover is not None:
        mark(gain, 0, loop.phase_crossover, f"gain margin ×{loop.gain_margin:.3g}", _GAIN_MARK)
    if loop.gain_crossover is not None:
        label = f"phase margin {loop.phase_margin:.3g}°".replace("-", "−")
        mark(phase, critical[0], loop.gain_crossover, label, _PHASE_MARK)
    if 0 < loop.lower_gain_margin < np.inf:
        threshold(gain, -20 * np.log10(loop.lower_gain_margin), f"×{loop.lower_gain_margin:.3g}", VERMILION)

    phase.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 1.5, 3, 4.5, 9, 10]))
    finish(gain, "frequency (rad/s)", "loop gain (dB)")
    finish(phase, "frequency (rad/s)", "loop phase (°)")


def _nyquist(ax: Axes, loop: LimiterLoop, response: FrequencyResponse, values: Complex) -> None:
    ax.plot(UNIT_CIRCLE.real, UNIT_CIRCLE.imag, **GUIDE)
    ax.plot(values.real, values.imag, color=BLUE, label="ω > 0")
    ax.plot(values.real, -values.imag, "--", color=BLUE, linewidth=0.8, label="ω < 0")
    ax.plot(-1, 0, "+", color="black", markersize=11, markeredgewidth=1.5, label="−1")
    left = -1.0
    for crossover, look in ((loop.phase_crossover, _GAIN_MARK), (loop.gain_crossover, _PHASE_MARK)):
        if crossover is not None:
            point = response(crossover)
            ax.plot(point.real, point.imag, **look)
            left = min(left, max(point.real, -4.0))

    in_view = values[np.abs(values) < 1.2]
    if len(in_view) > 2:  # an arrow towards higher frequencies, a third of the way along
        along = np.cumsum(np.abs(np.diff(in_view)))
        tail, head = in_view[np.searchsorted(along, along[-1] / 3) :][:2]
        arrow = {"arrowstyle": "-|>", "color": BLUE, "shrinkA": 0, "shrinkB": 0}
        ax.annotate("", (head.real, head.imag), (tail.real, tail.imag), arrowprops=arrow)
    show_points(ax, [complex(left - 0.5, -1.0), 0.5 + 1j])
    finish(ax, "Re L", "Im L")


def show_points(ax: Axes, points: ArrayLike) -> None:
    """Set the view to include some points of the complex plane, at one scale both ways."""
    ax.ignore_existing_data_limits = True
    ax.update_datalim(np.column_stack([np.real(points), np.imag(points)]))
    ax.set_aspect("equal", adjustable="datalim")
    ax.autoscale_view()


def _closed_poles(loop: LimiterLoop, gain: float) -> Complex:
    return np.linalg.eigvals(closed_loop(loop.model, gain).matrices[0]).astype(complex)


def _branches(loop: LimiterLoop, max_gain: float) -> Complex:
    """The closed-loop poles for gains from 0 to `max_gain`. The axes are gain and branch.

    Where two poles meet, they move as the square root of the gain. A step of gain is therefore halved until no pole
    moves far in it.
    """
    pending = [(gain, _closed_poles(loop, gain)) for gain in np.linspace(max_gain, 0, 50)]  # a stack, the least on top
    origin = 1.0 if loop.model.sample_time else 0.0
    least_size = np.abs(np.array([poles for _, poles in pending]) - origin).max(axis=0).min()
    most_points = _MOST_LOCUS_POINTS / max(len(loop.model.states) / 10, 1.0) ** 2  # a long delay has many poles
    gain, rows = 0.0, [pending.pop()[1]]
    while pending:
        next_gain, poles = pending[-1]
        distances = np.abs(rows[-1][:, None] - poles)
        poles = poles[linear_sum_assignment(distances**2)[1]]  # each continues the nearest branch
        is_near = np.abs(poles - rows[-1]) <= _LOCUS_STEP * np.maximum(np.abs(poles - origin), least_size)
        if is_near.all() or next_gain - gain < 1e-12 * max_gain or len(rows) > most_points:
            gain = pending.pop()[0]
            rows.append(poles)
        else:
            halfway = (gain + next_gain) / 2
            pending.append((halfway, _closed_poles(loop, halfway)))
    return np.array(rows)


def _root_locus(ax: Axes, loop: LimiterLoop) -> None:
    max_gain = 1.3 * max(loop.gain_margin, 1) if np.isfinite(loop.gain_margin) else 10
    branches, closed = _branches(loop, max_gain), _closed_poles(loop, 1.0)
    ax.plot(branches.real, branches.imag, color=BLUE, linewidth=1.2)
    ax.plot(branches[0].real, branches[0].imag, "x", color="black", label="open loop")
    ax.plot(closed.real, closed.imag, "D", color="black", markersize=4, label="closed")
    gains = f", for gains up to ×{max_gain:.3g}"
    if loop.model.sample_time:
        ax.plot(UNIT_CIRCLE.real, UNIT_CIRCLE.imag, "--", color=GREY, linewidth=0.8, label="|z| = 1")
        show_points(ax, np.append(branches, 1.0))
        finish(ax, "Re z" + gains, "Im z")
        return
    ax.axvline(0, color=GREY, linewidth=0.8, linestyle="--")
    sizes = np.abs(branches).max(axis=0)
    if sizes.max() > 100 * sizes.min():  # the slowest branch stays whole within the linear part of the scale
        ax.set_xscale("symlog", linthresh=10 ** np.ceil(np.log10(max(sizes.min(), 1e-3))))
        ax.xaxis.get_major_locator().set_params(numticks=5)  # pyright: ignore[reportCallIssue]
    finish(ax, "Re s (1/s)" + gains, "Im s (1/s)")
