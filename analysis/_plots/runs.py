"""Plots of signals against time."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.transforms import Affine2D, Bbox, ScaledTranslation, TransformedBbox, blended_transform_factory

from ...blocks._framework import checks as check
from ...systems import Run
from .._circuit.capacitor import Waveform
from .._circuit.ripple import CapacitorRipple
from .._stability.step import StepResponse
from .style import BLUE, GREY, curve, finish, panels, returned, threshold
from .text import caption, entry, literal, memo, signed, titled

_LANE = 10.0  # points: the height of a limiter's bar and the gap under it


def plot_run(
    run: Run,
    signals: Sequence[str | Sequence[str]] | None = None,
    *,
    ax: Any = None,
    label: str | None = None,
) -> Any:
    """Signals against time, with thresholds marked, trips crossed and limited spans shaded.

    Each item of `signals` is a panel: a name, or a list of names of one unit. By default they are the
    fuses' temperatures, the currents and the duties. To compare runs, give each a `label` and the same `ax`.
    With several runs or limiters, each limiter's spans are a bar above the first panel.
    """
    check.instance("run", run, Run)
    outline = _outline(run)
    if signals is None:
        usual = list(outline["fuses"].values()), outline["currents"], outline["duties"]
        signals = [group for group in usual if group] or list(run.signals)[-3:]
    groups = [
        [item] if isinstance(item, str) else list(item) for item in ([signals] if isinstance(signals, str) else signals)
    ]
    if not groups or not all(groups):
        raise ValueError(f"signals must name at least one signal for each panel, got {signals!r}")
    values = [[run[name] for name in group] for group in groups]
    axes = panels(ax, len(groups))
    # In panels of several signals, each owner keeps its look throughout the figure.
    owners = list(dict.fromkeys(own for group in groups if len(group) > 1 for own in _parted(group)[0]))
    spans, colour = _limited_spans(run, outline["limiters"]), BLUE
    for panel, group, series in zip(axes, groups, values, strict=True):
        (own_names, common), kept = _parted(group), memo(panel)
        for name, own, signal in zip(group, own_names, series, strict=True):
            text = _joined(label, titled(own))
            number = owners.index(own) if len(group) > 1 and not kept.runs else None
            shown = entry(text) if len(group) > 1 or panel is axes[0] else None
            colour = curve(panel, run.time, signal, number, linewidth=1.4, label=shown).get_color()
            levels = {**run.thresholds.get(name, {}), **run.thresholds.get(outline["estimates"].get(name), {})}
            for level in levels.items():
                kept.levels.setdefault(level, []).append((text, colour))
            trips = [e.time for e in run.events if e.kind == "trip" and outline["fuses"].get(e.source) == name]
            if trips:
                panel.plot(trips, np.interp(trips, run.time, signal), "x", color="black", label="trips", zorder=3)
        for limiter, times in spans.items():
            name = titled(limiter.removesuffix("_limiter")) if len(outline["limiters"]) > 1 else ""
            shading = PolyCollection([[(a, 0), (a, 1), (b, 1), (b, 0)] for a, b in times], linewidth=0)
            kept.spans.append((_joined(label, name), colour if len(group) == 1 else GREY, shading))
            panel.add_collection(shading, autolim=False)
        kept.runs += 1
        while kept.redrawn:
            kept.redrawn.pop().remove()
        _draw_levels(panel)
        raised = _draw_spans(panel, panel is axes[0], alone=kept.runs == 1 and len(outline["limiters"]) == 1)
        if common == "time_to_trip":
            panel.set_yscale("log")
        panel.margins(x=0)
        units = ", ".join(filter(None, dict.fromkeys(run.units[name] for name in group)))
        name = common or ", ".join(group) * (len(group) < 3)
        finish(panel, "time (s)" if panel is axes[-1] else "", titled(name, units).strip(), raised)
    caption(axes[0], run.description, label)
    return returned(axes)


def _joined(label: object, name: str) -> str:
    return name if label is None else f"{label} {name}".strip()


def _outline(run: Run) -> Any:
    """What the roles of the run's blocks say. One stored by version 0.1 has only our own blocks' names to go by."""
    if run._outline is not None:
        return run._outline
    owners = [name.removesuffix("fuse_temperature") for name in run.signals if name.endswith("fuse_temperature")]
    return {
        "fuses": {f"{owner}fuse": f"{owner}fuse_temperature" for owner in owners},
        "currents": [f"{owner}current" for owner in owners if f"{owner}current" in run],
        "duties": [f"{owner}duty" for owner in owners if f"{owner}duty" in run],
        "estimates": {f"{owner}fuse_temperature": f"{owner}estimated_temperature" for owner in owners},
        "limiters": {event.source: False for event in run.events if event.kind in ("engage", "release")},
    }


def _parted(names: list[str]) -> tuple[list[str], str]:
    """What each name has of its own, and the words that all end in."""
    words, count = [name.split("_") for name in names], 0
    while all(count < len(own) and own[-1 - count] == words[0][-1 - count] for own in words):
        count += 1
    return ["_".join(own[: len(own) - count]) for own in words], "_".join(words[0][len(words[0]) - count :])


def _limited_spans(run: Run, ends_engaged: dict[str, bool]) -> dict[str, Any]:
    """When each limiter that acts at all begins and ends to. It may be engaged from the start, with no event."""
    spans = {}
    for limiter, engaged in ends_engaged.items():
        flips = [event for event in run.events if event.source == limiter]
        times = [run.time[0]] * (flips[0].kind == "release" if flips else engaged) + [event.time for event in flips]
        if times:
            spans[limiter] = np.reshape(times + [run.time[-1]] * (len(times) % 2), (-1, 2))
    return spans


def _draw_levels(panel: Axes) -> None:
    """A level that not all curves share says whose it is, and has its colour."""
    kept = memo(panel)
    curves = sum(hasattr(line, "_ptcdrive_look") for line in panel.lines)
    for (name, value), owners in kept.levels.items():
        names = list(dict.fromkeys(text for text, _ in owners if text))
        whose = ", ".join(names) if len(names) < 3 else f"{names[0]} and {len(names) - 1} more"
        shared = len(owners) >= curves
        colour = GREY if shared or len(owners) > 1 else owners[0][1]
        kept.redrawn += threshold(panel, value, name if shared or not whose else f"{name}: {whose}", colour)


def _draw_spans(panel: Axes, first: bool, alone: bool) -> float:
    """Shade behind a lone limiter's curves, or give each a bar above the first panel. Returns the points they take."""
    kept = memo(panel)
    root: Any = panel.figure.figure  # pyright: ignore[reportOptionalMemberAccess]
    axes: Any = panel.transAxes
    above = Affine2D().scale(1 / 72) + root.dpi_scale_trans + ScaledTranslation(0, 1, axes)
    across = blended_transform_factory(panel.transAxes, above)
    for lane, (name, colour, shading) in enumerate(reversed(kept.spans)):
        if alone:
            shading.set(transform=panel.get_xaxis_transform(), facecolor=GREY, alpha=0.12, zorder=0.6)
            shading.set_label("limited" if first else None)
        elif first:
            low, high = _LANE * lane + 3, _LANE * (lane + 1)
            bar = blended_transform_factory(panel.transData, Affine2D().scale(1, high - low).translate(0, low) + above)
            shading.set(transform=bar, facecolor=colour, alpha=1.0, label=None, in_layout=False)
            shading.set_clip_box(TransformedBbox(Bbox([[0, low], [1, high]]), across))
            place: Any = {"xycoords": across, "xytext": (3, 0), "textcoords": "offset points", "va": "center"}
            text = literal(f"limited: {name}" if name else "limited")
            kept.redrawn.append(panel.annotate(text, (1, (low + high) / 2), color=GREY, fontsize="x-small", **place))
        else:
            shading.set_visible(False)
    return _LANE * len(kept.spans) * (first and not alone)


def plot_step(step: StepResponse, *, ax: Any = None) -> Any:
    """The linear step response, over the nonlinear one."""
    check.instance("step", step, StepResponse)
    (panel,) = panels(ax, 1)
    panel.plot(step.time, step.nonlinear, color=BLUE, linewidth=3, alpha=0.55, label="nonlinear")
    panel.plot(step.time, step.linear, "--", color="black", linewidth=1.2, label="linear")
    if step.trip_time is not None:
        height = np.interp(step.trip_time, step.time, step.nonlinear)
        panel.plot(step.trip_time, height, "x", color="black", label="trips")
    panel.ticklabel_format(axis="y", style="plain", useOffset=False)
    size, unit = signed(step.size, step.input_unit), step.output_unit
    finish(panel, f"time (s) after {size} in {titled(step.input)}", "Δ " + titled(step.output, unit))
    caption(panel, step.description)
    return panel


def plot_waveform(waveform: Waveform | CapacitorRipple, *, ax: Any = None, label: str | None = None) -> Any:
    """Two PWM periods of the motor's current from `pwm_waveform`, or of the capacitor's from `capacitor_ripple`."""
    check.instance("waveform", waveform, Waveform, CapacitorRipple)
    (panel,) = panels(ax, 1)
    time = waveform.time / waveform.time[-1]
    curve(panel, np.append(time, time + 1), np.tile(waveform.current, 2), label=entry(label))
    finish(panel, "time (PWM periods)", f"{'motor' if isinstance(waveform, Waveform) else 'capacitor'} current (A)")
    caption(panel, waveform.description, label)
    return panel
