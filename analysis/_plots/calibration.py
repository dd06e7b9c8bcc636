"""A calibration's measured signals against its model, with the residuals."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ...blocks._framework import checks as check
from ...blocks._framework.checks import Array
from ...systems._parameters import unit_of
from .._files.read_measurement import SCENARIO_INPUTS
from .._identification.calibration import Calibration, SignalComparison
from .._identification.measurement import Measurement
from .style import BLUE, GREY, VERMILION, figure, finish, panels
from .text import caption, literal, titled

_MAX_COLUMNS = 3
_MAX_PANELS = 30  # more could not be read in one figure
_PANEL_WIDTH, _PANEL_HEIGHT = 3.75, 3.4  # inches, of one signal with its residuals
_FEW_SAMPLES = 120  # up to this many get larger markers


def plot_calibration(calibration: Calibration[Any], names: Sequence[str] | None = None, *, ax: Any = None) -> Any:
    """Draw each measured signal with the fitted model's, and their difference below.

    A time log is drawn against time, and a steady table against its first input that varies.

    Parameters
    ----------
    calibration : Calibration
        From `calibrate`.
    names : list of str, optional
        The measurements to draw, by their names in the printed calibration. By default all are drawn.
    ax : array of Axes, optional
        Two rows, for the signals and for the residuals, with a column for each signal of each measurement. By default
        they are those of a new figure.

    Returns
    -------
    ndarray of Axes
        In that shape.
    """
    check.instance("calibration", calibration, Calibration)
    comparisons = calibration._comparisons()
    if names is not None:
        names = [names] if isinstance(names, str) else list(names)
        for name in names:
            check.choice("measurement", name, dict.fromkeys(one.label for one in comparisons))
        comparisons = [one for one in comparisons if one.label in names]
    count = len(comparisons)
    if not 1 <= count <= _MAX_PANELS:
        raise ValueError(f"a figure takes 1 to {_MAX_PANELS} signals, got {count}; choose measurements with names=")

    axes = _new_axes(count) if ax is None else np.reshape(np.array(panels(ax, 2, count)), (2, count))
    for comparison, (upper, lower) in zip(comparisons, axes.T, strict=True):
        _draw(comparison, calibration.units[comparison.signal], upper, lower)
    values = [f"{path} = {value:.4g} {calibration.units[path]}".strip() for path, value in calibration.values.items()]
    caption(axes[0, 0], "; ".join([", ".join(values), *calibration.remarks]))
    return axes


def _new_axes(count: int) -> Any:
    """A pair of axes for each signal, wrapped into rows."""
    columns = 2 if count == 4 else min(count, _MAX_COLUMNS)
    rows = math.ceil(count / columns)
    new_figure = figure(max(2, columns) * _PANEL_WIDTH, rows * _PANEL_HEIGHT + 0.6)
    grid = new_figure.add_gridspec(2 * rows, columns, height_ratios=[2.4, 1] * rows)
    pairs = []
    for index in range(count):
        row, column = divmod(index, columns)
        upper = new_figure.add_subplot(grid[2 * row, column])
        upper.tick_params(labelbottom=False)
        pairs.append((upper, new_figure.add_subplot(grid[2 * row + 1, column], sharex=upper)))
    return np.array(pairs).T


def _abscissa(measurement: Measurement) -> tuple[Array, str]:
    """The values and the label of the horizontal axis."""
    if not measurement.table_inputs:
        return measurement.time, "time (s)"
    for name, values in measurement.table_inputs.items():
        if np.ptp(values) > 0:
            return values, titled(name, unit_of(measurement.scenario, name) if name in SCENARIO_INPUTS else "")
    return np.arange(len(measurement.time), dtype=float), "row"


def _draw(comparison: SignalComparison, unit: str, upper: Axes, lower: Axes) -> None:
    x, x_label = _abscissa(comparison.measurement)
    order = np.argsort(x, kind="stable")
    x, measured, predicted = x[order], comparison.measured[order], comparison.predicted[order]
    dots: Any = {"marker": "o", "markersize": 3.5 if len(x) <= _FEW_SAMPLES else 1.5, "linestyle": ""}

    use, colour = ("held out", VERMILION) if comparison.is_held_out else ("fitted", BLUE)
    upper.plot(x, measured, color=GREY, label="measured", **dots)
    # The model of a table is known only at its rows, so those are marked.
    marker = "+" if comparison.measurement.table_inputs else ""
    model_label = f"model: {100 * comparison.relative_error:.1f} % RMS"
    upper.plot(x, predicted, color=colour, linewidth=1.2, marker=marker, label=model_label)
    upper.set_title(literal(f"{comparison.label} ({use})"), loc="left", fontsize="medium", pad=20)
    finish(upper, ylabel=titled(comparison.signal, unit))

    lower.axhline(0.0, color="black", linewidth=0.7)
    lower.plot(x, measured - predicted, color=colour, **dots)
    finish(lower, x_label, "measured\n− model")
