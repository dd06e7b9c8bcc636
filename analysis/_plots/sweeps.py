"""Plots of the results of many runs: a curve over one parameter, or a map over two."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patheffects import withStroke
from numpy.typing import NDArray

from ...blocks._framework import checks as check
from ...blocks._framework.checks import Array
from ...systems._parameters import parameter
from .._sweeps.results import Sweep
from .._tuning.result import Tuning
from .style import GREY, curve, finish, panels, returned
from .text import caption, entry, literal, titled

Mark = Tuning[Any] | Mapping[str, float]

_UNITS = {"torque": "N·m", "switch_rate": "1/s", "peak_temperature": "°C", "margin": "K", "trip_time": "s"}
_BLANK_WHERE_TRIPPED = ("torque", "switch_rate", "margin", "peak_temperature")  # a trip would swamp their colour scales
_CROSS: Any = {"color": "black", "markersize": 3.5, "markeredgewidth": 0.7, "label": "the fuse trips"}
_STAR: Any = {"markersize": 14, "markerfacecolor": "white", "markeredgecolor": "black", "zorder": 5, "clip_on": False}


def plot_sweep(
    sweep: Sweep,
    metrics: Sequence[str] = ("torque", "switch_rate"),
    *,
    ax: Any = None,
    label: str | None = None,
    mark: Mark | None = None,
) -> Any:
    """Draw a panel for each metric: a curve over one parameter, or a map over two. Runs that trip are crossed.

    Parameters
    ----------
    sweep : Sweep
        Of one or two numeric parameters.
    metrics : str or sequence of str
        The names of the metrics to draw.
    ax : Axes or sequence of Axes, optional
        One for each metric. By default they are those of a new figure.
    label : str, optional
        A name that tells this sweep from others in the figure.
    mark : Tuning or dict, optional
        A place to mark: a tuning, or a value for each swept path. A tuning's torque is that of its ``system`` at the
        middle of its ambient range, so sweep that for a map that agrees with it.

    Returns
    -------
    Axes or array of Axes
    """
    check.instance("sweep", sweep, Sweep)
    check.instance("mark", mark, Tuning, Mapping, optional=True)
    if len(sweep.axes) > 2 or any(values.dtype == object for values in sweep.axes.values()):
        raise ValueError(f"only a sweep of one or two numeric parameters can be drawn, got {', '.join(sweep.axes)}")
    metrics = [metrics] if isinstance(metrics, str) else metrics

    # The values of an axis may have been given in any order.
    orders = [np.argsort(values) for values in sweep.axes.values()]
    in_order = np.ix_(*orders)
    grid = [values[order].astype(float) for values, order in zip(sweep.axes.values(), orders, strict=True)]
    tripped = sweep["tripped"].filled(False)[in_order]
    tables = [np.ma.masked_invalid(sweep[metric].astype(float))[in_order] for metric in metrics]
    place = None if mark is None else _place_of(mark, sweep)
    parameter_titles = [titled(path.replace(".", " "), sweep.units.get(path, "")) for path in sweep.axes]

    axes = panels(ax, 1, len(metrics))
    for panel, metric, values in zip(axes, metrics, tables, strict=True):
        title = titled(metric, _UNITS.get(metric, ""))
        if len(grid) == 1:
            _draw_curve(panel, grid[0], values, tripped, label)
            if place:
                panel.axvline(place[0], color=GREY, linewidth=0.8, linestyle=":", label=_mark_label(mark, metric))
            finish(panel, parameter_titles[0], title)
        else:
            if metric in _BLANK_WHERE_TRIPPED:
                values = np.ma.masked_where(tripped, values)
            _draw_map(panel, grid, values, title if label is None else f"{title}, {label}")
            if tripped.any():
                x, y = np.meshgrid(*grid, indexing="ij")
                panel.plot(x[tripped], y[tripped], "x", **_CROSS)
            if place:
                panel.plot(*place, "*", label=_mark_label(mark, metric), **_STAR)
            finish(panel, parameter_titles[0], parameter_titles[1])
            panel.grid(False)
    caption(axes[0], sweep.description, label)
    return returned(axes)


def _draw_curve(
    panel: Axes, x: Array, values: np.ma.MaskedArray, tripped: NDArray[np.bool_], label: str | None
) -> None:
    curve(panel, x, values, marker=".", markevery=None, label=entry(label))
    if tripped.any():
        panel.plot(x[tripped], values[tripped], "x", **(_CROSS | {"markersize": 6}))


def _draw_map(panel: Axes, grid: list[Array], values: np.ma.MaskedArray, title: str) -> None:
    """Draw ``values[x, y]`` in colours that darken evenly in grey print, under labelled contours."""
    mesh = panel.pcolormesh(*grid, values.T, cmap="viridis")
    panel.figure.colorbar(mesh, ax=panel, label=literal(title))  # pyright: ignore[reportOptionalMemberAccess]
    # Contours would mislead on a small grid, and on a metric that goes in steps, such as a count.
    is_large = min(values.shape) > 3 and values.count() > 8
    is_smooth = len(np.unique(values.compressed())) > values.count() / 2
    if is_large and is_smooth:
        lines = panel.contour(*grid, values.T, levels=6, colors="white", linewidths=0.6, linestyles="-")
        for text in panel.clabel(lines, fmt="%g", fontsize="x-small", colors="black"):
            text.set_path_effects([withStroke(linewidth=2, foreground="white")])


def _place_of(mark: Mark, sweep: Sweep) -> list[float]:
    """The mark's value of each swept parameter."""
    try:
        values = [mark[path] if isinstance(mark, Mapping) else parameter(mark.system, path) for path in sweep.axes]
    except (KeyError, ValueError) as error:
        raise ValueError(f"mark must have a value for each of {', '.join(sweep.axes)}; it lacks {error}") from None
    return [check.number(f"mark's {path}", value) for path, value in zip(sweep.axes, values, strict=True)]


def _mark_label(mark: Mark | None, metric: str) -> str:
    if not isinstance(mark, Tuning):
        return "chosen"
    figures = {"torque": f"tuned, {mark.torque:.3g} N·m", "margin": f"tuned, {mark.margin:.2f} K"}
    return figures.get(metric, "tuned")
