"""Plots of signals against time: a run, a step response and a PWM waveform."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from ...blocks._framework import checks as check
from ...systems import Run
from .._circuit.capacitor import Waveform
from .._circuit.ripple import CapacitorRipple
from .._stability.step import StepResponse
from .limited_spans import BAR_PITCH, Shading, add_shading, draw_bars, limited_spans, shade_behind
from .style import BLUE, GREY, TRIPS, GivenAxes, curve, curve_numbers, finish, panels, returned, threshold
from .text import AxesRecord, caption, entry, record_of, signed, titled


def plot_run(
    run: Run,
    signals: Sequence[str | Sequence[str]] | None = None,
    *,
    ax: GivenAxes = None,
    label: str | None = None,
) -> Any:
    """Plot a run's signals against time, with their thresholds, the trips and the spans of limiting.

    A threshold is drawn with the signal that it applies to. A limiter acts on its monitor's estimate, so to see its
    thresholds, plot that estimate: ``"estimated_temperature"`` for a `TemperatureLimiter`.

    Parameters
    ----------
    run : Run
        The result of `simulate`.
    signals : sequence, optional
        One item for each panel: a signal's name, or a list of names. The default panels are the fuses' temperatures,
        the currents and the duties.
    ax : Axes or sequence of Axes, optional
        One for each panel. By default there is a new figure.
    label : str, optional
        The run's name. To compare runs, give each a label and the same `ax`. With several runs or limiters, each
        limiter's spans are a bar above the first panel.

    Returns
    -------
    Axes or array of Axes
        One for each panel.

    Raises
    ------
    KeyError
        If the run has no such signal.
    """
    check.instance("run", run, Run)
    outline = _outline(run)
    groups = _panel_signals(run, outline, signals)
    axes = panels(ax, len(groups))
    # Where panels have several signals, as for the drives of a robot, each drive keeps one style in all of them.
    prefixes = [prefix for names in groups if len(names) > 1 for prefix in _split_names(names).prefixes]
    style_numbers = {prefix: number for number, prefix in enumerate(dict.fromkeys(prefixes))}
    for panel, names in zip(axes, groups, strict=True):
        drawing = _Panel(panel, run, outline, label, is_first=panel is axes[0])
        colours = drawing.add_signals(names, style_numbers)
        drawing.add_limited_spans(colours[0] if len(names) == 1 else GREY)
        legend_height = drawing.redraw_annotations()

        shared_words = _split_names(names).suffix
        if shared_words == "time_to_trip":  # it spans many decades
            panel.set_yscale("log")
        panel.margins(x=0)
        quantity = shared_words or (", ".join(names) if len(names) < 3 else "")
        units = ", ".join(dict.fromkeys(run.units[name] for name in names if run.units[name]))
        finish(panel, "time (s)" if panel is axes[-1] else "", titled(quantity, units).strip(), legend_height)
    caption(axes[0], run.description, label)
    return returned(axes)


class _Outline(NamedTuple):
    """What the roles of a run's blocks say about its signals."""

    fuses: Mapping[str, str]  # the temperature signal of each fuse, by its block's name
    currents: Sequence[str]
    duties: Sequence[str]
    limiters: Mapping[str, bool]  # whether each is engaged at the end, by its block's name


def _outline(run: Run) -> _Outline:
    if run._outline is not None:
        return _Outline(*(run._outline[key] for key in _Outline._fields))
    # A run that version 0.1 stored has no roles, but then it can have only our own blocks, whose names are known.
    prefixes = [name.removesuffix("fuse_temperature") for name in run.signals if name.endswith("fuse_temperature")]
    return _Outline(
        fuses={f"{prefix}fuse": f"{prefix}fuse_temperature" for prefix in prefixes},
        currents=[f"{prefix}current" for prefix in prefixes if f"{prefix}current" in run],
        duties=[f"{prefix}duty" for prefix in prefixes if f"{prefix}duty" in run],
        limiters={event.source: False for event in run.events if event.kind in ("engage", "release")},
    )


def _panel_signals(run: Run, outline: _Outline, signals: Sequence[str | Sequence[str]] | None) -> list[list[str]]:
    """The names of the signals in each panel, checked before anything is drawn."""
    if signals is None:
        usual = [list(outline.fuses.values()), outline.currents, outline.duties]
        signals = [names for names in usual if names] or list(run.signals)[-3:]
    items = [signals] if isinstance(signals, str) else signals
    groups = [[item] if isinstance(item, str) else list(item) for item in items]
    if not groups or not all(groups):
        raise ValueError(f"signals must name at least one signal for each panel, got {signals!r}")
    for names in groups:
        for name in names:
            if name not in run:
                raise KeyError(check.unknown("signal", name, run.signals))
    return groups


class _SplitNames(NamedTuple):
    """Names such as "left_current" and "right_current", as ["left", "right"] and "current"."""

    prefixes: list[str]
    suffix: str


def _split_names(names: Sequence[str]) -> _SplitNames:
    """Split off the words in which all the names end."""
    words = [name.split("_") for name in names]
    suffix: list[str] = []
    while all(words) and len({own[-1] for own in words}) == 1:
        suffix.insert(0, words[0][-1])
        words = [own[:-1] for own in words]
    return _SplitNames(["_".join(own) for own in words], "_".join(suffix))


class _Curve(NamedTuple):
    name: str
    colour: Any


class _RunsSoFar(AxesRecord):
    """What the runs on one panel have added. Each further run changes how all of it is best shown."""

    def __init__(self) -> None:
        super().__init__()
        self.count = 0
        self.thresholds: dict[tuple[str, float], list[_Curve]] = {}  # the curves that have each (name, value)
        self.shadings: list[Shading] = []
        self.annotations: list[Artist] = []  # those that the next run will replace


class _Panel:
    """Adds one run to one panel."""

    def __init__(self, ax: Axes, run: Run, outline: _Outline, label: str | None, is_first: bool) -> None:
        self.ax = ax
        self.run = run
        self.outline = outline
        self.label = label
        self.is_first = is_first
        self.runs = record_of(ax, _RunsSoFar)
        self.runs.count += 1

    def _with_label(self, name: str) -> str:
        return name if self.label is None else f"{self.label} {name}".strip()

    def add_signals(self, names: Sequence[str], style_numbers: Mapping[str, int]) -> list[Any]:
        """Draw each signal with its trips, and note its thresholds. Returns the curves' colours."""
        run, several = self.run, len(names) > 1
        colours = []
        for name, prefix in zip(names, _split_names(names).prefixes, strict=True):
            text = self._with_label(titled(prefix))
            number = style_numbers[prefix] if several and self.runs.count == 1 else None
            in_legend = entry(text) if several or self.is_first else None
            colours.append(curve(self.ax, run.time, run[name], number, linewidth=1.4, label=in_legend).get_color())
            for name_and_value in run.thresholds.get(name, {}).items():
                self.runs.thresholds.setdefault(name_and_value, []).append(_Curve(text, colours[-1]))
            trips = [e.time for e in run.events if e.kind == "trip" and self.outline.fuses.get(e.source) == name]
            if trips:
                self.ax.plot(trips, np.interp(trips, run.time, run[name]), "x", color="black", label=TRIPS, zorder=3)
        return colours

    def add_limited_spans(self, colour: Any) -> None:
        limiters = self.outline.limiters
        for limiter, engaged_at_end in limiters.items():
            if spans := limited_spans(self.run, limiter, engaged_at_end):
                name = titled(limiter.removesuffix("_limiter")) if len(limiters) > 1 else ""
                self.runs.shadings.append(add_shading(self.ax, spans, self._with_label(name), colour))

    def redraw_annotations(self) -> float:
        """Show the thresholds and the spans of all runs so far. Returns the points that they take above the panel."""
        runs = self.runs
        while runs.annotations:
            runs.annotations.pop().remove()
        for (name, value), curves in runs.thresholds.items():
            runs.annotations += self._draw_threshold(name, value, curves)

        if runs.count == 1 and len(self.outline.limiters) == 1:
            for shading in runs.shadings:
                shade_behind(self.ax, shading, in_legend=self.is_first)
        elif self.is_first:
            runs.annotations += draw_bars(self.ax, runs.shadings)
            return BAR_PITCH * len(runs.shadings)
        else:
            for shading in runs.shadings:
                shading.rectangles.set_visible(False)
        return 0.0

    def _draw_threshold(self, name: str, value: float, curves: Sequence[_Curve]) -> list[Artist]:
        """A threshold that not all curves share says whose it is. If it is one curve's alone, it has that colour."""
        if len(curves) >= len(curve_numbers(self.ax)):
            return threshold(self.ax, value, name)
        owners = list(dict.fromkeys(one.name for one in curves if one.name))
        if len(owners) > 2:
            name = f"{name}: {owners[0]} and {len(owners) - 1} more"
        elif owners:
            name = f"{name}: {', '.join(owners)}"
        return threshold(self.ax, value, name, curves[0].colour if len(curves) == 1 else GREY)


def plot_step(step: StepResponse, *, ax: Axes | None = None) -> Axes:
    """Plot the linear model's step response over that of the full, nonlinear model.

    Parameters
    ----------
    step : StepResponse
        The result of `step_response`.
    ax : Axes, optional
        By default there is a new figure.

    Returns
    -------
    Axes
    """
    check.instance("step", step, StepResponse)
    (panel,) = panels(ax, 1)
    panel.axhline(0, color=GREY, linewidth=0.5)  # keeps zero in view, so that a small gap does not look large
    panel.plot(step.time, step.nonlinear, color=BLUE, linewidth=3, alpha=0.55, label="nonlinear")
    panel.plot(step.time, step.linear, "--", color="black", linewidth=1.2, label="linear")
    if step.trip_time is not None:
        height = np.interp(step.trip_time, step.time, step.nonlinear)
        panel.plot(step.trip_time, height, "x", color="black", label=TRIPS)
    panel.ticklabel_format(axis="y", style="plain", useOffset=False)
    xlabel = f"time (s) after a step of\n{signed(step.size, step.input_unit)} in {titled(step.input)}"
    finish(panel, xlabel, f"Δ {titled(step.output, step.output_unit)}")
    caption(panel, step.description)
    return panel


def plot_waveform(waveform: Waveform | CapacitorRipple, *, ax: Axes | None = None, label: str | None = None) -> Axes:
    """Plot two PWM periods of a current.

    Parameters
    ----------
    waveform : Waveform or CapacitorRipple
        The motor's current from `pwm_waveform`, or the capacitor's from `capacitor_ripple`.
    ax : Axes, optional
        By default there is a new figure.
    label : str, optional
        The curve's name in the legend.

    Returns
    -------
    Axes
    """
    check.instance("waveform", waveform, Waveform, CapacitorRipple)
    (panel,) = panels(ax, 1)
    periods = waveform.time / waveform.time[-1]
    curve(panel, np.append(periods, periods + 1), np.tile(waveform.current, 2), label=entry(label))
    part = "motor" if isinstance(waveform, Waveform) else "capacitor"
    finish(panel, "time (PWM periods)", f"{part} current (A)")
    caption(panel, waveform.description, label)
    return panel
