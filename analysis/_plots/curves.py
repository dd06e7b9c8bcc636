"""Plots of static curves."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.ticker import LogLocator, NullFormatter, ScalarFormatter

from ...blocks import PTCFuse
from ...blocks._framework import checks as check
from ...blocks._framework.declaration import ROOM
from ...systems._describe import SEPARATOR, describe
from .._circuit.capacitor import CapacitorSize
from .._circuit.characteristics import DutyCurves
from .._identification.fit_fuse import FuseFit
from .._runs.parameters import fuse_paths
from .._tuning.tune import Tuning
from .style import GREY, curve, finish, panels, returned
from .text import caption, entry


def plot_duty_curves(curves: DutyCurves, *, ax: Any = None) -> Any:
    """Two panels: stall current, and free speed, against duty."""
    check.instance("curves", curves, DutyCurves)
    axes = panels(ax, 1, 2)
    shown = (curves.stall_current, "mean stall current (A)"), (curves.free_speed, "free speed (rad/s)")
    for panel, (rows, ylabel) in zip(axes, shown, strict=True):
        for value, row in zip(curves.lambdas, rows, strict=True):
            curve(panel, curves.duty, row, label=f"λ = {value:.3g}")
        finish(panel, "duty", ylabel)
    caption(axes[0], curves.description)
    return returned(axes)


def plot_trip_curve(
    fuse: PTCFuse | FuseFit,
    *,
    ambient: float | None = None,
    ax: Any = None,
    label: str | None = None,
    points: str = "given points",
) -> Any:
    """Time to trip against current. `ambient` is by default 25 °C, or the fit's.

    A fit is drawn with its points. Only you know where they come from, so name them: ``points="datasheet"``.
    """
    check.instance("fuse", fuse, PTCFuse, FuseFit)
    model = fuse.fuse if isinstance(fuse, FuseFit) else fuse
    if ambient is None:
        ambient = model.reference_temperature if isinstance(fuse, FuseFit) else ROOM
    hold = model.hold_current_at(ambient)
    (panel,) = panels(ax, 1)
    top = max(8 * model.hold_current, 8 * hold, panel.dataLim.x1)  # as far as any curve that it is compared with
    if isinstance(fuse, FuseFit):
        if ambient != model.reference_temperature:
            points = f"{points}, at {model.reference_temperature:g} °C"
        panel.plot(fuse.currents, fuse.times, "o", color="black", markersize=4, label=entry(points), zorder=3)
        top, label = 1.2 * max(fuse.currents.max(), hold), label or "fitted"
    currents = hold + np.geomspace(0.005 * model.hold_current, top - hold, 200)
    curve(panel, currents, model.time_to_trip(currents, ambient=ambient), label=entry(label))
    panel.set(xscale="log", yscale="log")
    panel.xaxis.set(
        major_locator=LogLocator(subs=(1, 2, 3, 5)),
        major_formatter=ScalarFormatter(),
        minor_formatter=NullFormatter(),
    )
    finish(panel, "RMS current (A)", "time to trip (s)")
    caption(panel, f"{describe(model)}{SEPARATOR}{ambient:g} °C ambient", label)
    return panel


def plot_tradeoff(tunings: Sequence[Tuning], *, ax: Any = None, label: str | None = None) -> Any:
    """The torque kept against the margin, from `tradeoff`."""
    if not (tunings := list(tunings)):
        raise ValueError("tunings must hold at least one Tuning, got none")
    for tuning in tunings:
        check.instance("each of tunings", tuning, Tuning)
    (panel,) = panels(ax, 1)
    margins, kept = np.transpose(sorted((tuning.margin, 100 * tuning.torque_kept) for tuning in tunings))
    curve(panel, margins, kept, marker="o", markevery=None, label=entry(label))
    finish(panel, "margin (K)", "torque kept (%)")
    system = tunings[0].system
    varied = [
        f"{fuse_paths(system)[owner]}limiter.{name}"
        for owner, limiter in tunings[0].limiters.items()
        for name, value in vars(limiter).items()
        if any(getattr(other.limiters.get(owner), name, value) != value for other in tunings)
    ]
    caption(panel, describe(system, varied=varied), label)
    return panel


def plot_capacitor(size: CapacitorSize, *, ax: Any = None) -> Any:
    """Two panels: ripple current, and ripple voltage, against duty."""
    check.instance("size", size, CapacitorSize)
    axes = current, voltage = panels(ax, 1, 2)
    mark: Any = {"color": GREY, "linewidth": 0.8, "linestyle": ":"}
    curve(current, size.duty, size.rms, label=f"at most {size.ripple_rating:.3g} A")
    current.axvline(size.worst_duty, label=f"worst duty, {size.worst_duty:.2f}", **mark)
    finish(current, "duty", "RMS ripple current (A)")
    curve(voltage, size.duty, size.voltage, label=f"with {1e6 * size.capacitance:.0f} µF")
    voltage.axhline(size.voltage.max(), label="allowed", **mark)
    finish(voltage, "duty", "ripple, peak to peak (V)")
    caption(current, size.description)
    return returned(axes)
