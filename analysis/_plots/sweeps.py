"""Plots of the results of many runs: a curve over one parameter, or a map over two."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patheffects import withStroke

from ...blocks._framework import checks as check
from ...blocks._framework.checks import Array
from ...systems._parameters import parameter
from .._sweeps.results import Sweep
from .._tuning.result import Tuning
from .stability_map import draw_boundary, draw_verdicts
from .style import GREY, curve, finish, panels, returned
from .text import caption, entry, literal, titled

Mark = Tuning[Any] | Mapping[str, float]

_UNITS = {
    "torque": "N·m",
    "switch_rate": "1/s",
    "peak_temperature": "°C",
    "margin": "K",
    "trip_time": "s",
    "phase_margin": "°",
    "delay_margin": "s",
    "period": "s",
}
_VERDICTS = ("stable", "verdict")  # either name draws the verdicts
_BLANK_WHERE_TRIPPED = ("torque", "switch_rate", "margin", "peak_temperature")  # a trip would swamp their colour scales
_RATIO_LEVELS = (0.2, 0.5, 2, 5, 10, 20, 50, 100)  # the boundary stands for the contour at 1
_CROSS: Any = {"color": "black", "markersize": 3.5, "markeredgewidth": 0.7, "label": "the fuse trips"}
_STAR: Any = {"markersize": 14, "markerfacecolor": "white", "markeredgecolor": "black", "zorder": 5, "clip_on": False}


def plot_sweep(
    sweep: Sweep,
    metrics: Sequence[str] | None = None,
    *,
    ax: Any = None,
    label: str | None = None,
    mark: Mark | None = None,
) -> Any:
    """Draw a panel for each metric: a curve over one parameter, or a map over two. Runs that trip are crossed.

    For a sweep with ``stability=True``, the metric ``"stable"`` gives the stability map, and every panel shows the
    boundary of the stable runs. That is drawn halfway between neighbours; `stability_limit` finds it exactly.

    Parameters
    ----------
    sweep : Sweep
        Of one or two numeric parameters.
    metrics : str or sequence of str, optional
        The names of the metrics to draw. By default they are the torque and the switching rate or, for a sweep with
        ``stability=True``, the stability map and the gain margin.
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
    has_stability = "verdict" in sweep.metrics and sweep["verdict"].dtype == object  # and not a user's own metric
    if metrics is None:
        metrics = ("stable", "gain_margin") if has_stability else ("torque", "switch_rate")
    metrics = [metrics] if isinstance(metrics, str) else metrics

    # The values of an axis may have been given in any order.
    orders = [np.argsort(values) for values in sweep.axes.values()]
    in_order = np.ix_(*orders)
    grid = [values[order].astype(float) for values, order in zip(sweep.axes.values(), orders, strict=True)]
    tripped = sweep["tripped"].filled(False)[in_order]
    edges = [_cell_edges(values) for values in grid]
    tables = [sweep[metric][in_order] for metric in metrics]
    if "reason" in metrics and has_stability:
        raise ValueError("the metric 'reason' is text, which cannot be drawn; 'stable' draws the verdicts")
    place = None if mark is None else _place_of(mark, sweep)
    parameter_titles = [titled(path.replace(".", " "), sweep.units.get(path, "")) for path in sweep.axes]

    axes = panels(ax, 1, len(metrics))
    for panel, metric, values in zip(axes, metrics, tables, strict=True):
        title = titled(metric, _UNITS.get(metric, ""))
        for values_along, set_scale in zip(grid, (panel.set_xscale, panel.set_yscale), strict=False):
            if _is_geometric(values_along):
                set_scale("log")

        is_ratio = has_stability and metric == "gain_margin"
        if has_stability and metric in _VERDICTS:
            heights = draw_verdicts(panel, edges, grid, sweep["verdict"][in_order].filled("failed"))
            title = "verdict"
        elif len(grid) == 1:
            heights = np.ma.masked_invalid(values.astype(float))
            curve(panel, grid[0], heights, marker=".", markevery=None, label=entry(label))
            if is_ratio and heights.count() and heights.max() > 10 * heights.min() > 0:
                panel.set_yscale("log")
        else:
            heights = np.ma.masked_invalid(values.astype(float))
            if metric in _BLANK_WHERE_TRIPPED:
                heights = np.ma.masked_where(tripped, heights)
            _draw_map(panel, edges, grid, heights, title if label is None else f"{title}, {label}", is_ratio)
        if has_stability:
            draw_boundary(panel, edges, sweep["stable"][in_order].filled(False))

        if len(grid) == 1:
            if tripped.any():
                panel.plot(grid[0][tripped], heights[tripped], "x", **(_CROSS | {"markersize": 6}))
            if place:
                panel.axvline(place[0], color=GREY, linewidth=0.8, linestyle=":", label=_mark_label(mark, metric))
            finish(panel, parameter_titles[0], title)
        else:
            if tripped.any():
                x, y = np.meshgrid(*grid, indexing="ij")
                panel.plot(x[tripped], y[tripped], "x", **_CROSS)
            if place:
                panel.plot(*place, "*", label=_mark_label(mark, metric), **_STAR)
            finish(panel, parameter_titles[0], parameter_titles[1])
            panel.grid(False)
    caption(axes[0], sweep.description, label)
    return returned(axes)


def _is_geometric(values: Array) -> bool:
    """Whether some rising values have a constant ratio and span a decade, so that they suit a logarithmic axis."""
    if len(values) < 3 or values[0] <= 0 or values[-1] < 10 * values[0]:
        return False
    return bool(np.allclose(values[1:] / values[:-1], values[1] / values[0]))


def _cell_edges(values: Array) -> Array:
    """The edges of cells about some rising values: halfway between neighbours, on the scale of their axis."""
    if _is_geometric(values):
        return np.exp(_midpoints(np.log(values)))
    if len(values) == 1:
        return values + np.array([-0.05, 0.05]) * (abs(values[0]) or 1.0)
    return _midpoints(values)


def _midpoints(values: Array) -> Array:
    extended = np.concatenate([[2 * values[0] - values[1]], values, [2 * values[-1] - values[-2]]])
    return (extended[:-1] + extended[1:]) / 2


def _draw_map(
    panel: Axes, edges: list[Array], grid: list[Array], values: np.ma.MaskedArray, title: str, is_ratio: bool
) -> None:
    """Draw ``values[x, y]`` in colours that darken evenly in grey print, under labelled contours."""
    logarithmic = is_ratio and values.count() and values.min() > 0
    mesh = panel.pcolormesh(*edges, values.T, cmap="viridis", norm="log" if logarithmic else None)
    panel.figure.colorbar(mesh, ax=panel, label=literal(title))  # pyright: ignore[reportOptionalMemberAccess]
    # Contours would mislead on a small grid, and on a metric that goes in steps, such as a count.
    is_large = min(values.shape) > 3 and values.count() > 8
    is_smooth = len(np.unique(values.compressed())) > values.count() / 2
    if is_large and is_smooth:
        levels = _RATIO_LEVELS if logarithmic else 6
        lines = panel.contour(*grid, values.T, levels=levels, colors="white", linewidths=0.6, linestyles="-")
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
