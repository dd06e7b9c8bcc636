"""Plots of signals against time."""

from collections.abc import Sequence
from itertools import cycle, product
from typing import Any

import numpy as np

from ...blocks import _checks as check
from ...systems import Run
from .._circuit.capacitor import Waveform
from .._circuit.ripple import CapacitorRipple
from .._stability.step import StepResponse
from .style import BLUE, COLOURS, GREY, VERMILION, finish, next_colour, panels, returned, threshold, titled

_USUAL = ("fuse_temperature", "current", "duty")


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
    """
    check.instance("run", run, Run)
    if signals is None:
        owners = [name.removesuffix("fuse_temperature") for name in run.signals if name.endswith("fuse_temperature")]
        usual = ([owner + kind for owner in owners if owner + kind in run] for kind in _USUAL)
        signals = [group for group in usual if group] or list(run.signals)[-3:]
    groups = [
        [item] if isinstance(item, str) else list(item) for item in ([signals] if isinstance(signals, str) else signals)
    ]
    values = [[run[name] for name in group] for group in groups]
    axes = panels(ax, len(groups))
    # In a panel of several signals, each owner keeps its look throughout the figure.
    several = (name.removesuffix(_common_ending(group)) for group in groups if len(group) > 1 for name in group)
    looks = dict(zip(dict.fromkeys(several), cycle(product(("-", "--", ":", "-."), COLOURS)), strict=False))
    engaged = np.any([signal > 0.5 for name, signal in run.signals.items() if name.endswith("limiting")], axis=0)
    for panel, group, series in zip(axes, groups, values, strict=True):
        common = _common_ending(group)
        for name, signal in zip(group, series, strict=True):
            own = titled(name.removesuffix(common).rstrip("_"))
            text = " ".join(filter(None, (label, own))) if len(group) > 1 or panel is axes[0] else ""
            shared = len(group) > 1 and not label
            style, colour = looks[name.removesuffix(common)] if shared else ("-", next_colour(panel))
            panel.plot(run.time, signal, style, color=colour, linewidth=1.4, label=text or None)
            for what, level in _levels(run, name).items():
                threshold(panel, level, what)
            trips = [e.time for e in run.events if e.kind == "trip" and name == f"{e.source}_temperature"]
            if trips:
                panel.plot(trips, np.interp(trips, run.time, signal), "x", color="black", label="trips")
        if engaged.any():
            shade = {
                "color": GREY,
                "alpha": 0.08,
                "linewidth": 0,
                "step": "post",
                "transform": panel.get_xaxis_transform(),
            }
            panel.fill_between(run.time, engaged.astype(float), label="limited" if panel is axes[0] else None, **shade)
        if common == "time_to_trip":
            panel.set_yscale("log")
        panel.margins(x=0)
        finish(
            panel,
            "time (s)" if panel is axes[-1] else "",
            titled(common, run.units[group[0]]).strip(),
            columns=6,
        )
    return returned(axes)


def _common_ending(names: list[str]) -> str:
    words = zip(*(reversed(name.split("_")) for name in names), strict=False)
    shared = []
    for options in words:
        if len(set(options)) > 1:
            break
        shared.insert(0, options[0])
    return "_".join(shared)


def _levels(run: Run, name: str) -> dict[str, float]:
    """A signal's thresholds. A lone drive's real temperature also shows those of its estimate."""
    estimate = run.thresholds.get("estimated_temperature", {}) if name == "fuse_temperature" else {}
    return {**run.thresholds.get(name, {}), **estimate}


def plot_step(step: StepResponse, *, ax: Any = None) -> Any:
    """The linear step response, over the nonlinear one."""
    check.instance("step", step, StepResponse)
    (panel,) = panels(ax, 1)
    panel.plot(step.time, step.nonlinear, color=BLUE, linewidth=2.6, label="nonlinear")
    panel.plot(step.time, step.linear, "--", color=VERMILION, linewidth=1.4, label="linear")
    panel.ticklabel_format(axis="y", style="plain", useOffset=False)
    size = f"{step.size:+.3g} {step.input_unit}".strip()
    finish(panel, f"time (s) after {size} in {titled(step.input)}", "Δ " + titled(step.output, step.output_unit))
    return panel


def plot_waveform(waveform: Waveform | CapacitorRipple, *, ax: Any = None, label: str | None = None) -> Any:
    """Two PWM periods of the motor's current from `pwm_waveform`, or of the capacitor's from `capacitor_ripple`."""
    check.instance("waveform", waveform, Waveform, CapacitorRipple)
    (panel,) = panels(ax, 1)
    time = waveform.time / waveform.time[-1]
    panel.plot(np.append(time, time + 1), np.tile(waveform.current, 2), color=next_colour(panel), label=label)
    finish(
        panel,
        "time (PWM periods)",
        f"{'motor' if isinstance(waveform, Waveform) else 'capacitor'} current (A)",
    )
    return panel
