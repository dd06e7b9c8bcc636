"""The one look of every figure. It changes no global setting."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

# Okabe and Ito's colours, which stay apart under the common kinds of colour-blindness.
BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY = "#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9"
COLOURS = (BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY)
GREY = "#555555"


def figure(width: float, height: float) -> Any:
    from matplotlib import pyplot  # only now, since it picks a backend

    return pyplot.figure(figsize=(width, height), layout="constrained")


def panels(ax: Any, rows: int, columns: int = 1) -> list[Axes]:
    """The user's axes, or those of a new figure."""
    count = rows * columns
    if ax is None:
        size = (7.5, 4.2) if count == 1 else (max(7.5, 3.7 * columns), 1 + 1.9 * rows if columns == 1 else 3.7 * rows)
        ax = figure(*size).subplots(rows, columns, sharex=columns == 1)
    axes = list(np.ravel(ax))
    if len(axes) != count or not all(isinstance(one, Axes) for one in axes):
        raise ValueError(f"ax must be {count} matplotlib Axes, got {len(axes)} of {type(axes[0]).__name__}")
    return axes


def returned(axes: Sequence[Axes]) -> Any:
    return axes[0] if len(axes) == 1 else np.array(axes)


def titled(name: str, unit: str = "") -> str:
    return name.replace("_", " ") + (f" ({unit})" if unit else "")


def finish(ax: Axes, xlabel: str = "", ylabel: str = "", columns: int = 4) -> None:
    """Label the axes, and put any legend above them, clear of the data."""
    ax.set(xlabel=xlabel or ax.get_xlabel(), ylabel=ylabel or ax.get_ylabel())
    ax.grid(True, color="#e4e4e4", linewidth=0.6)
    ax.set_axisbelow(True)
    ax.spines[["top", "right"]].set_visible(False)
    handles, labels = ax.get_legend_handles_labels()
    if entries := dict(zip(labels, handles, strict=True)):
        place = {"loc": "lower left", "bbox_to_anchor": (0, 1), "borderaxespad": 0.1, "columnspacing": 1.2}
        ax.legend(entries.values(), entries, ncols=columns, frameon=False, fontsize="small", **place)


def threshold(ax: Axes, value: float, name: str) -> None:
    """A level, named at its right-hand end; those that end a limit are named under their line."""
    if not any(text.get_text() == name and getattr(text, "xy", None) == (1, value) for text in ax.texts):
        ax.axhline(value, color=GREY, linewidth=0.8, linestyle="--" if name == "trip" else ":")
        below = name in ("release", "start")
        place = {"xycoords": ("axes fraction", "data"), "xytext": (3, 0), "textcoords": "offset points"}
        ax.annotate(
            name,
            (1, value),
            va="top" if below else "bottom" if name == "trip" else "center",
            color=GREY,
            fontsize="x-small",
            **place,
        )


def next_colour(ax: Axes) -> str:
    """The first of our colours that no line on the axes has yet."""
    used = [line.get_color() for line in ax.lines]
    return min(COLOURS, key=used.count)
