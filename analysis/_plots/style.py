"""The one look of every figure. It reads in grey print, and changes no global setting.

All sizes here are chosen by eye.
"""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.text import Annotation
from matplotlib.transforms import offset_copy
from numpy.typing import ArrayLike, NDArray
from scipy.optimize import isotonic_regression

from .text import UNDERSCORE_ESCAPE, literal, root_figure

GivenAxes: TypeAlias = Axes | Sequence[Axes] | NDArray[Any] | None  # the argument `ax` of a plot with several panels

# Okabe and Ito's colours, which stay apart under the common kinds of colour-blindness.
BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY = "#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9"
GREY = "#555555"

# The colour and the dashes of successive curves. Once these are used up, they repeat with the next marker.
_LINES = (
    (BLUE, "-"),
    (VERMILION, (0, (4, 1.5))),
    (GREEN, (0, (5, 1.2, 1, 1.2))),
    ("#000000", (0, (1, 1.2))),
    (PURPLE, (0, (9, 2))),
    (ORANGE, (0, (4, 1.2, 1, 1.2, 1, 1.2))),
)
_MARKERS = ("", "o", "s", "^")
_MARKER_SPACING, _MARKER_STAGGER = 0.12, 0.013  # of the axes' diagonal

_LEGEND_LETTERS_PER_INCH = 16
_LEGEND_HANDLE_LETTERS = 6  # the width of an entry's sample line and its gaps
TRIPS = "trips"  # the label of the crosses at a fuse's trips, which comes last in a legend


def figure(width: float, height: float) -> Figure:
    """A new figure that lays itself out. The size is in inches."""
    from matplotlib import pyplot  # only now, since importing it picks a backend

    return pyplot.figure(figsize=(width, height), layout="constrained")


def panels(ax: GivenAxes, rows: int, columns: int = 1) -> list[Axes]:
    """The user's axes, or those of a new figure, row by row."""
    count = rows * columns
    if ax is None:
        ax = figure(*_figure_size(rows, columns)).subplots(rows, columns, sharex=columns == 1)
    axes = list(np.ravel(np.asarray(ax, dtype=object)))
    if len(axes) != count or not all(isinstance(one, Axes) for one in axes):
        found = f"{len(axes)} of {type(axes[0]).__name__}" if axes else "none"
        raise ValueError(f"ax must be {count} matplotlib Axes, got {found}")
    return axes


def _figure_size(rows: int, columns: int) -> tuple[float, float]:
    if columns > 1:
        return max(7.5, 4.2 * columns), 3.9 * rows
    return (7.5, 4.5) if rows == 1 else (7.5, 1.6 + 1.9 * rows)


def returned(axes: Sequence[Axes]) -> Any:
    """What a plot function returns: one Axes, or an array of several, as ``pyplot.subplots`` does."""
    return axes[0] if len(axes) == 1 else np.array(axes)


def line_style(number: int) -> dict[str, Any]:
    """The colour of a figure's n-th curve, and the dashes and markers that tell it from the others in grey print."""
    cycle, place = divmod(number, len(_LINES))
    colour, dashes = _LINES[place]
    style: dict[str, Any] = {"color": colour, "linestyle": dashes}
    if marker := _MARKERS[cycle % len(_MARKERS)]:
        style |= {"marker": marker, "markersize": 4, "markevery": (_MARKER_STAGGER * place, _MARKER_SPACING)}
    return style


def curve(ax: Axes, x: ArrayLike, y: ArrayLike, number: int | None = None, **options: Any) -> Line2D:
    """Draw a curve in the `line_style` of that `number`; by default in the first that the axes does not have yet."""
    if number is None:
        taken = curve_numbers(ax)
        number = next(k for k in range(len(taken) + 1) if k not in taken)
    (line,) = ax.plot(x, y, **(line_style(number) | options))
    vars(line)["_ptcdrive_style"] = number
    return line


def curve_numbers(ax: Axes) -> list[int]:
    """The style's number of each line that `curve` has drawn on an axes."""
    return [vars(line)["_ptcdrive_style"] for line in ax.lines if "_ptcdrive_style" in vars(line)]


def finish(ax: Axes, xlabel: str = "", ylabel: str = "", raised: float = 0.0) -> None:
    """Label the axes, and put any legend above them, clear of the data and `raised` by some points."""
    ax.set(xlabel=literal(xlabel) or ax.get_xlabel(), ylabel=literal(ylabel) or ax.get_ylabel())
    ax.grid(True, color="#e4e4e4", linewidth=0.6)
    ax.set_axisbelow(True)
    ax.spines[["top", "right"]].set_visible(False)

    handles, labels = ax.get_legend_handles_labels()
    by_label = dict(zip(labels, handles, strict=True))  # a label that repeats is listed once
    labels = sorted(by_label, key=lambda label: label == TRIPS)
    if not labels:
        return
    root = root_figure(ax)
    legend = ax.legend(
        [by_label[label] for label in labels],
        labels,
        ncols=_legend_columns(labels, inches=ax.bbox.width / root.dpi),
        loc="lower left",
        bbox_to_anchor=(0, 1),
        bbox_transform=offset_copy(ax.transAxes, root, y=raised, units="points"),
        borderaxespad=0.1,
        columnspacing=1.2,
        handlelength=2.6,
        handletextpad=0.5,
        frameon=False,
        fontsize="small",
    )
    for text in legend.texts:
        text.set_text(text.get_text().removeprefix(UNDERSCORE_ESCAPE))


def _legend_columns(labels: list[str], inches: float) -> int:
    """The most columns that fit in a width."""
    lengths = [len(label) + _LEGEND_HANDLE_LETTERS for label in labels]
    for columns in range(len(labels), 1, -1):
        letters = sum(max(column) for column in np.array_split(lengths, columns))
        if letters < _LEGEND_LETTERS_PER_INCH * inches:
            return columns
    return 1


class _ThresholdName(Annotation):
    """The name at the right-hand end of a threshold. It moves up or down to clear the others, at any zoom.

    With the names sorted by their thresholds' heights h_k, it finds the heights y_k nearest to those, in least
    squares, for which y_(k+1) − y_k is at least one line of text. In y_k − k·line, that is an isotonic regression.
    """

    def update_positions(self, renderer: RendererBase) -> None:
        if ax := self.axes:
            names = [text for text in ax.texts if isinstance(text, _ThresholdName) and ax.viewLim.containsy(text.xy[1])]
            names.sort(key=lambda name: ax.get_yaxis_transform().transform(name.xy)[1])
            if self in names:
                pixels = ax.get_yaxis_transform().transform([name.xy for name in names])[:, 1]
                heights = pixels / renderer.points_to_pixels(1)
                stacked = 1.1 * float(self.get_fontsize()) * np.arange(len(names))
                shifts = isotonic_regression(heights - stacked).x + stacked - heights
                self.xyann = 3, shifts[names.index(self)]
        super().update_positions(renderer)


def threshold(ax: Axes, value: float, name: str, colour: str = GREY) -> list[Any]:
    """Draw a horizontal line, named at its right-hand end, and return its artists. Only a trip point is solid."""
    is_trip_point = name.partition(":")[0] == "trip"  # after a colon, a name says whose threshold it is
    line = ax.axhline(value, color=colour, linewidth=0.7, linestyle="-" if is_trip_point else (0, (1, 2)))
    text = _ThresholdName(
        literal(name),
        (1, value),
        xycoords=("axes fraction", "data"),
        xytext=(3, 0),
        textcoords="offset points",
        annotation_clip=True,
        va="center",
        color=colour,
        fontsize="x-small",
        clip_on=False,
    )
    return [line, ax.add_artist(text)]
