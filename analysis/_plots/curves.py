"""Plots of static curves: duty curves, trip curves, the trade-off of margin for torque, and a capacitor's ripple."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, NullFormatter, ScalarFormatter

from ...blocks import PTCFuse
from ...blocks._framework import checks as check
from ...blocks._framework.declaration import ROOM
from ...systems._describe import SEPARATOR, describe
from .._circuit.capacitor import CapacitorSize
from .._circuit.characteristics import DutyCurves
from .._identification.fit_fuse import FuseFit
from .._tuning.tune import Tuning
from .style import GREY, GivenAxes, curve, finish, panels, returned
from .text import caption, entry

# The currents of a trip curve, chosen by eye.
_FIRST_EXCESS = 0.005  # over the hold current, at which the time is infinite; as a fraction of that
_LAST_CURRENT = 8  # hold currents
_PAST_THE_POINTS = 1.2  # for a fit, the last current over that of its last point


def plot_duty_curves(curves: DutyCurves, *, ax: GivenAxes = None) -> Any:
    """Plot the stall current and the free speed against duty, with one curve for each λ.

    Parameters
    ----------
    curves : DutyCurves
        The result of `duty_curves`.
    ax : sequence of two Axes, optional
        By default there is a new figure.

    Returns
    -------
    array of two Axes
    """
    check.instance("curves", curves, DutyCurves)
    current_panel, speed_panel = axes = panels(ax, 1, 2)
    for ratio, current, speed in zip(curves.lambdas, curves.stall_current, curves.free_speed, strict=True):
        curve(current_panel, curves.duty, current, label=f"λ = {ratio:.3g}")
        curve(speed_panel, curves.duty, speed, label=f"λ = {ratio:.3g}")
    finish(current_panel, "duty", "mean stall current (A)")
    finish(speed_panel, "duty", "free speed (rad/s)")
    caption(current_panel, curves.description)
    return returned(axes)


def plot_trip_curve(
    fuse: PTCFuse | FuseFit,
    *,
    ambient: float | None = None,
    ax: Axes | None = None,
    label: str | None = None,
    points: str = "given points",
) -> Axes:
    """Plot a fuse's time to trip from cold against current, on logarithmic axes.

    Parameters
    ----------
    fuse : PTCFuse or FuseFit
        A fit is drawn with the points that it was fitted to.
    ambient : float, optional
        In °C. The default is 25, or for a fit the ambient of its points.
    ax : Axes, optional
        By default there is a new figure.
    label : str, optional
        The curve's name in the legend.
    points : str
        The name of a fit's points in the legend, such as "datasheet".

    Returns
    -------
    Axes
    """
    check.instance("fuse", fuse, PTCFuse, FuseFit)
    fit, model = (fuse, fuse.fuse) if isinstance(fuse, FuseFit) else (None, fuse)
    if ambient is None:
        ambient = ROOM if fit is None else model.reference_temperature
    hold_current = model.hold_current_at(ambient)
    (panel,) = panels(ax, 1)
    if fit is None:  # it reaches as far as any curve that it is compared with
        last_current = max(_LAST_CURRENT * max(model.hold_current, hold_current), panel.dataLim.x1)
    else:
        last_current = _PAST_THE_POINTS * max(fit.currents.max(), hold_current)
        label = label or "fitted"
        if ambient != model.reference_temperature:
            points = f"{points}, at {model.reference_temperature:g} °C"
        panel.plot(fit.currents, fit.times, "o", color="black", markersize=4, label=entry(points), zorder=3)
    currents = hold_current + np.geomspace(_FIRST_EXCESS * model.hold_current, last_current - hold_current, 200)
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


def plot_tradeoff(tunings: Sequence[Tuning], *, ax: Axes | None = None, label: str | None = None) -> Axes:
    """Plot the torque that some tunings keep against their thermal margins.

    Parameters
    ----------
    tunings : sequence of Tuning
        The result of `tradeoff`.
    ax : Axes, optional
        By default there is a new figure.
    label : str, optional
        The curve's name in the legend.

    Returns
    -------
    Axes
    """
    tunings = list(tunings)
    if not tunings:
        raise ValueError("tunings must hold at least one Tuning, got none")
    for tuning in tunings:
        check.instance("each of tunings", tuning, Tuning)
    (panel,) = panels(ax, 1)
    margins, percent_kept = np.transpose(sorted((tuning.margin, 100 * tuning.torque_kept) for tuning in tunings))
    curve(panel, margins, percent_kept, marker="o", markevery=None, label=entry(label))
    finish(panel, "margin (K)", "torque kept (%)")
    caption(panel, describe(tunings[0].system, varied=_varied_settings(tunings)), label)
    return panel


def _varied_settings(tunings: Sequence[Tuning]) -> list[str]:
    """The paths of the limiters' fields that differ between the tunings, which a caption must not state."""
    first = tunings[0]
    parts = first.system._topology().fused
    return [
        f"{parts[owner].prefix}limiter.{name}"
        for owner, limiter in first.limiters.items()
        for name, value in vars(limiter).items()
        if any(getattr(other.limiters.get(owner), name, value) != value for other in tunings)
    ]


def plot_capacitor(size: CapacitorSize, *, ax: GivenAxes = None) -> Any:
    """Plot the ripple current and the ripple voltage of a link's capacitor against duty.

    Parameters
    ----------
    size : CapacitorSize
        The result of `size_capacitor`.
    ax : sequence of two Axes, optional
        By default there is a new figure.

    Returns
    -------
    array of two Axes
    """
    check.instance("size", size, CapacitorSize)
    current_panel, voltage_panel = axes = panels(ax, 1, 2)
    dotted: dict[str, Any] = {"color": GREY, "linewidth": 0.8, "linestyle": ":"}
    curve(current_panel, size.duty, size.rms, label=f"at most {size.ripple_rating:.3g} A")
    current_panel.axvline(size.worst_duty, label=f"worst duty, {size.worst_duty:.2f}", **dotted)
    finish(current_panel, "duty", "RMS ripple current (A)")
    curve(voltage_panel, size.duty, size.voltage, label=f"with {1e6 * size.capacitance:.0f} µF")
    voltage_panel.axhline(size.voltage.max(), label="allowed", **dotted)
    finish(voltage_panel, "duty", "ripple, peak to peak (V)")
    caption(current_panel, size.description)
    return returned(axes)
