"""Plots of the results of many runs."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patheffects import withStroke

from ...blocks._framework import checks as check
from ...systems._parameters import parameter
from .._sweeps.results import Sweep
from .._tuning.tune import Tuning
from .style import GREY, curve, finish, panels, returned
from .text import caption, entry, literal, titled

_UNITS = {"torque": "N·m", "switch_rate": "1/s", "peak_temperature": "°C", "margin": "K", "trip_time": "s"}
_OF_A_SOUND_FUSE = ("torque", "switch_rate", "margin", "peak_temperature")  # a trip would swamp their colour scales
_CROSS: Any = {"color": "black", "markersize": 3.5, "markeredgewidth": 0.7, "label": "the fuse trips"}
_STAR: Any = {"markersize": 14, "markerfacecolor": "white", "markeredgecolor": "black", "zorder": 5, "clip_on": False}


def plot_sweep(
    sweep: Sweep,
    metrics: Sequence[str] = ("torque", "switch_rate"),
    *,
    ax: Any = None,
    label: str | None = None,
    mark: Tuning | Mapping[str, float] | None = None,
) -> Any:
    """A panel for each metric: a curve over one parameter, or a map over two. Runs that trip are crossed.

    `label` tells this sweep from others in the figure. `mark` is a `Tuning`, or a value for each swept path,
    whose place is marked. A tuning's torque is that of its ``system`` at the middle of its ambient range: sweep
    that, for a map that agrees with it.
    """
    check.instance("sweep", sweep, Sweep)
    check.instance("mark", mark, Tuning, Mapping, optional=True)
    if len(sweep.axes) > 2 or any(values.dtype == object for values in sweep.axes.values()):
        raise ValueError(f"only a sweep of one or two numeric parameters can be drawn, got {', '.join(sweep.axes)}")
    metrics = [metrics] if isinstance(metrics, str) else metrics
    # The values of an axis may have been given in any order.
    orders = [np.argsort(values) for values in sweep.axes.values()]
    grid = [values[order].astype(float) for values, order in zip(sweep.axes.values(), orders, strict=True)]
    tripped = sweep["tripped"].filled(False)[np.ix_(*orders)]
    shown = [np.ma.masked_invalid(sweep[metric].astype(float))[np.ix_(*orders)] for metric in metrics]
    place = None if mark is None else _place(sweep, mark)
    names = [titled(path.replace(".", " "), sweep.units.get(path, "")) for path in sweep.axes]
    axes = panels(ax, 1, len(metrics))
    for panel, metric, values in zip(axes, metrics, shown, strict=True):
        name, marked = titled(metric, _UNITS.get(metric, "")), _mark_label(mark, metric)
        if len(grid) == 1:
            curve(panel, grid[0], values, marker=".", markevery=None, label=entry(label))
            if tripped.any():
                panel.plot(grid[0][tripped], values[tripped], "x", **(_CROSS | {"markersize": 6}))
            if place:
                panel.axvline(place[0], color=GREY, linewidth=0.8, linestyle=":", label=marked)
            finish(panel, names[0], name)
            continue
        values = np.ma.masked_where(tripped & (metric in _OF_A_SOUND_FUSE), values)
        _map(panel, grid, values, tripped, name if label is None else f"{name}, {label}")
        if place:
            panel.plot(*place, "*", label=marked, **_STAR)
        finish(panel, names[0], names[1])
        panel.grid(False)
    caption(axes[0], sweep.description, label)
    return returned(axes)


def _map(panel: Axes, grid: list[Any], values: Any, tripped: Any, name: str) -> None:
    """Colours that darken evenly in grey, under contours that give their values."""
    mesh = panel.pcolormesh(*grid, values.T, cmap="viridis")
    panel.figure.colorbar(mesh, ax=panel, label=literal(name))  # pyright: ignore[reportOptionalMemberAccess]
    if min(values.shape) > 3 and len(np.unique(values.compressed())) > values.count() / 2 > 4:  # else it goes in steps
        lines = panel.contour(*grid, values.T, levels=6, colors="white", linewidths=0.6, linestyles="-")
        for text in panel.clabel(lines, fmt="%g", fontsize="x-small", colors="black"):
            text.set_path_effects([withStroke(linewidth=2, foreground="white")])
    if tripped.any():
        panel.plot(*(axis[tripped] for axis in np.meshgrid(*grid, indexing="ij")), "x", **_CROSS)


def _place(sweep: Sweep, mark: Tuning | Mapping[str, float]) -> list[float]:
    try:
        values = [mark[path] if isinstance(mark, Mapping) else parameter(mark.system, path) for path in sweep.axes]
    except (KeyError, ValueError) as error:
        raise ValueError(f"mark must have a value for each of {', '.join(sweep.axes)}; it lacks {error}") from None
    return [check.number(f"mark's {path}", value) for path, value in zip(sweep.axes, values, strict=True)]


def _mark_label(mark: Tuning | Mapping[str, float] | None, metric: str) -> str:
    if not isinstance(mark, Tuning):
        return "chosen"
    figures = {"torque": f"tuned, {mark.torque:.3g} N·m", "margin": f"tuned, {mark.margin:.2f} K"}
    return figures.get(metric, "tuned")
