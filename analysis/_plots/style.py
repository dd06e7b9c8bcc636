"""The one look of every figure. It reads in grey print, and changes no global setting."""

from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.text import Annotation
from matplotlib.transforms import offset_copy
from scipy.optimize import isotonic_regression

from .text import GUARD, literal

# Okabe and Ito's colours, which stay apart under the common kinds of colour-blindness.
BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY = "#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9"
GREY = "#555555"
_COLOURS = (BLUE, VERMILION, GREEN, "#000000", PURPLE, ORANGE)
_DASHES = ("-", (0, (4, 1.5)), (0, (5, 1.2, 1, 1.2)), (0, (1, 1.2)), (0, (9, 2)), (0, (4, 1.2, 1, 1.2, 1, 1.2)))
_MARKERS = ("", "o", "s", "^")
_LEGEND_LETTERS = 16  # that fit in an inch


def figure(width: float, height: float) -> Any:
    from matplotlib import pyplot  # only now, since it picks a backend

    return pyplot.figure(figsize=(width, height), layout="constrained")


def panels(ax: Any, rows: int, columns: int = 1) -> list[Axes]:
    """The user's axes, or those of a new figure."""
    count = rows * columns
    if ax is None:
        size = (7.5, 4.5) if count == 1 else (max(7.5, 4.2 * columns), 1.6 + 1.9 * rows if columns == 1 else 3.9 * rows)
        ax = figure(*size).subplots(rows, columns, sharex=columns == 1)
    axes = list(np.ravel(ax))
    if len(axes) != count or not all(isinstance(one, Axes) for one in axes):
        raise ValueError(f"ax must be {count} matplotlib Axes, got {len(axes)} of {type(axes[0]).__name__}")
    return axes


def returned(axes: Sequence[Axes]) -> Any:
    return axes[0] if len(axes) == 1 else np.array(axes)


def look(number: int) -> dict[str, Any]:
    """A curve's colour, and the dashes and markers that tell it from the others without that."""
    looks = list(product(_MARKERS, zip(_COLOURS, _DASHES, strict=True)))
    marker, (colour, dashes) = looks[number % len(looks)]
    marks = {"marker": marker, "markersize": 4, "markevery": (0.013 * (number % 6), 0.12)} if marker else {}
    return {"color": colour, "linestyle": dashes, **marks}


def curve(ax: Axes, x: Any, y: Any, number: int | None = None, **options: Any) -> Any:
    """Draw a curve in the look of that `number`; by default in the first that the axes does not have yet."""
    if number is None:
        taken = {getattr(line, "_ptcdrive_look", None) for line in ax.lines}
        number = min(set(range(len(taken) + 1)) - taken)
    (line,) = ax.plot(x, y, **(look(number) | options))
    vars(line)["_ptcdrive_look"] = number
    return line


def finish(ax: Axes, xlabel: str = "", ylabel: str = "", raised: float = 0.0) -> None:
    """Label the axes, and put any legend above them, clear of the data and `raised` by some points."""
    ax.set(xlabel=literal(xlabel) or ax.get_xlabel(), ylabel=literal(ylabel) or ax.get_ylabel())
    ax.grid(True, color="#e4e4e4", linewidth=0.6)
    ax.set_axisbelow(True)
    ax.spines[["top", "right"]].set_visible(False)
    handles, labels = ax.get_legend_handles_labels()
    if entries := dict(sorted(zip(labels, handles, strict=True), key=lambda pair: pair[0] == "trips")):
        root: Any = ax.figure.figure  # pyright: ignore[reportOptionalMemberAccess]
        room = _LEGEND_LETTERS * ax.bbox.width / root.dpi
        legend = ax.legend(
            entries.values(),
            entries,
            ncols=next((n for n in range(len(entries), 1, -1) if _legend_width(list(entries), n) < room), 1),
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
            text.set_text(text.get_text().removeprefix(GUARD))


def _legend_width(labels: list[str], columns: int) -> int:
    return sum(max(column) + 6 for column in np.array_split([len(label) for label in labels], columns))


class _LevelName(Annotation):
    """A name at the right-hand end of a level, which moves up or down as far as it must to clear the others."""

    def update_positions(self, renderer: Any) -> None:
        if ax := self.axes:
            names = [text for text in ax.texts if isinstance(text, _LevelName) and ax.viewLim.containsy(text.xy[1])]
            if self in names:
                heights = ax.get_yaxis_transform().transform([name.xy for name in names])[:, 1]
                heights, order = np.sort(heights) / renderer.points_to_pixels(1), np.argsort(heights, kind="stable")
                gaps = 1.1 * float(self.get_fontsize()) * np.arange(len(names))
                shifts = isotonic_regression(heights - gaps).x + gaps - heights
                self.xyann = 3, shifts[order.tolist().index(names.index(self))]
        super().update_positions(renderer)


def threshold(ax: Axes, value: float, name: str, colour: str = GREY) -> list[Any]:
    """Draw a level, named at its right-hand end, and return its artists."""
    line = ax.axhline(value, color=colour, linewidth=0.7, linestyle="-" if name == "trip" else (0, (1, 2)))
    place: Any = {"xycoords": ("axes fraction", "data"), "xytext": (3, 0), "textcoords": "offset points"}
    text = _LevelName(literal(name), (1, value), va="center", color=colour, fontsize="x-small", clip_on=False, **place)
    text.set_annotation_clip(True)
    return [line, ax.add_artist(text)]
