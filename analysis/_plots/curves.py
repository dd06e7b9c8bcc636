"""Plots of static curves, and of the results of many runs."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.ticker import LogLocator, NullFormatter, ScalarFormatter

from ...blocks import PTCFuse
from ...blocks import _checks as check
from ...blocks._declaration import ROOM
from .._circuit.capacitor import CapacitorSize
from .._circuit.characteristics import DutyCurves
from .._data.fit import FuseFit
from .._runs.sweep import Sweep
from .._tuning.tune import Tuning
from .style import BLUE, GREY, VERMILION, finish, next_colour, panels, returned, titled

_UNITS = {"torque": "N·m", "switch_rate": "1/s", "peak_temperature": "°C", "margin": "K", "trip_time": "s"}


def plot_duty_curves(curves: DutyCurves, *, ax: Any = None) -> Any:
    """Two panels: stall current, and free speed, against duty."""
    check.instance("curves", curves, DutyCurves)
    axes = panels(ax, 1, 2)
    shown = (curves.stall_current, "mean stall current (A)"), (curves.free_speed, "free speed (rad/s)")
    for panel, (rows, ylabel) in zip(axes, shown, strict=True):
        for value, row in zip(curves.lambdas, rows, strict=True):
            panel.plot(curves.duty, row, color=next_colour(panel), label=f"λ = {value:.3g}")
        finish(panel, "duty", ylabel)
    return returned(axes)


def plot_trip_curve(
    fuse: PTCFuse | FuseFit, *, ambient: float | None = None, ax: Any = None, label: str | None = None
) -> Any:
    """Time to trip against current; for a fit, with its points. `ambient` is by default 25 °C, or the fit's."""
    check.instance("fuse", fuse, PTCFuse, FuseFit)
    (panel,) = panels(ax, 1)
    if isinstance(fuse, FuseFit):
        panel.plot(fuse.currents, fuse.times, "o", color="black", markersize=4, label="measured", zorder=3)
        model, top, usual, label = (
            fuse.fuse,
            1.2 * fuse.currents.max(),
            fuse.fuse.reference_temperature,
            label or "fitted",
        )
    else:
        model, top, usual = fuse, 8 * fuse.hold_current, ROOM
    ambient = usual if ambient is None else ambient
    hold = model.hold_current_at(ambient)
    currents = hold + np.geomspace(0.005 * model.hold_current, top - hold, 200)
    panel.loglog(currents, model.time_to_trip(currents, ambient=ambient), color=next_colour(panel), label=label)
    panel.xaxis.set(
        major_locator=LogLocator(subs=(1, 2, 3, 5)),
        major_formatter=ScalarFormatter(),
        minor_formatter=NullFormatter(),
    )
    finish(panel, "RMS current (A)", "time to trip (s)")
    return panel


def plot_sweep(sweep: Sweep, metrics: Sequence[str] = ("torque", "switch_rate"), *, ax: Any = None) -> Any:
    """A panel for each metric: a curve over one parameter, or a map over two. Runs that trip are crossed."""
    check.instance("sweep", sweep, Sweep)
    if len(sweep.axes) > 2 or any(values.dtype == object for values in sweep.axes.values()):
        raise ValueError(f"only a sweep of one or two numeric parameters can be drawn, got {', '.join(sweep.axes)}")
    metrics = [metrics] if isinstance(metrics, str) else metrics
    axes, tripped = panels(ax, 1, len(metrics)), sweep["tripped"].filled(False)
    (name, x), *others = sweep.axes.items()
    for panel, metric in zip(axes, metrics, strict=True):
        values, label = (
            np.ma.masked_invalid(sweep[metric].astype(float)),
            titled(metric, _UNITS.get(metric, "")),
        )
        if others:
            ((other, y),) = others
            shown = np.ma.masked_where(tripped, values) if metric in ("torque", "switch_rate") else values
            panel.pcolormesh(x, y, np.ma.masked_where(~tripped, tripped).T, cmap=ListedColormap(["#e4e4e4"]))
            panel.figure.colorbar(panel.pcolormesh(x, y, shown.T, cmap="viridis"), ax=panel, label=label)
            marks = [grid[tripped] for grid in np.meshgrid(x, y, indexing="ij")]
            label = _parameter_label(sweep, other)
        else:
            panel.plot(x, values, ".-", color=BLUE)
            marks = [x[tripped], values[tripped]]
        if tripped.any():
            panel.plot(*marks, "x", color=VERMILION, markersize=3.5, markeredgewidth=0.8, label="the fuse trips")
        finish(panel, _parameter_label(sweep, name), label)
    return returned(axes)


def _parameter_label(sweep: Sweep, path: str) -> str:
    return titled(path.replace(".", " "), sweep.units.get(path, ""))


def plot_tradeoff(tunings: Sequence[Tuning], *, ax: Any = None, label: str | None = None) -> Any:
    """The torque kept against the margin, from `tradeoff`."""
    (panel,) = panels(ax, 1)
    points = sorted((tuning.margin, 100 * tuning.torque_kept) for tuning in tunings)
    panel.plot(*np.transpose(points), "o-", color=next_colour(panel), label=label)
    finish(panel, "margin (K)", "torque kept (%)")
    return panel


def plot_capacitor(size: CapacitorSize, *, ax: Any = None) -> Any:
    """Two panels: ripple current, and ripple voltage, against duty."""
    check.instance("size", size, CapacitorSize)
    axes = current, voltage = panels(ax, 1, 2)
    current.plot(size.duty, size.rms, color=BLUE)
    current.axvline(
        size.worst_duty, color=GREY, linewidth=0.8, linestyle=":", label=f"worst duty, {size.worst_duty:.2f}"
    )
    finish(current, "duty", "RMS ripple current (A)")
    voltage.plot(size.duty, size.voltage, color=BLUE, label=f"with {1e6 * size.capacitance:.0f} µF")
    voltage.axhline(size.voltage.max(), color=GREY, linewidth=0.8, linestyle=":", label="allowed")
    finish(voltage, "duty", "ripple, peak to peak (V)")
    return returned(axes)
