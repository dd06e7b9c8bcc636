"""Text in figures: users' own, which must stay as they wrote it, and the caption that says what a figure is of."""

import re
from typing import Any

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.transforms import Bbox

from ...systems._describe import SEPARATOR

GUARD = "\N{ZERO WIDTH SPACE}"  # before a leading _, which would hide a label from the legend


def literal(text: object) -> str:
    """Text that matplotlib will not take for mathematics."""
    return str(text).replace("$", r"\$")


def entry(text: object) -> str | None:
    """A legend's label that matplotlib will neither parse nor hide."""
    if text is None or text == "":
        return None
    return GUARD * str(text).startswith("_") + literal(text)


def titled(name: str, unit: str = "") -> str:
    """A signal's name in words, with its unit."""
    return re.sub(r"(?<=[^_])_(?=[^_])", " ", name) + (f" ({unit})" if unit else "")


def signed(value: float, unit: str = "") -> str:
    return f"{value:+.3g} {unit}".strip().replace("-", "−", value < 0)


class Memo(Artist):
    """What our plots have put on an axes. It draws nothing, and goes when the axes is cleared."""

    def __init__(self) -> None:
        super().__init__()
        self.set(visible=False, in_layout=False)
        self.subjects: list[tuple[str | None, str]] = []  # each plot's label and description
        self.levels: dict[tuple[str, float], list[tuple[str, str]]] = {}  # the label and colour of each owner
        self.spans: list[tuple[str, str, Any]] = []  # each limiter's name, colour and shading
        self.runs = 0
        self.redrawn: list[Artist] = []  # whatever a further run will replace


def memo(ax: Axes) -> Memo:
    found = next((artist for artist in ax.artists if isinstance(artist, Memo)), None)
    if found is None:
        ax.add_artist(found := Memo())
    return found


def caption(ax: Axes, description: str, label: object = None) -> None:
    """Say under the figure what all of its plots are of, and then how each differs. A user's own text there stays."""
    if not description:
        return
    memo(ax).subjects.append((None if label is None else str(label), description))
    figure: Any = ax.figure.figure  # pyright: ignore[reportOptionalMemberAccess]
    if figure.get_supxlabel() not in ("", vars(figure).get("_ptcdrive_caption")):
        return
    memos = (artist for axes in figure.axes for artist in axes.artists if isinstance(artist, Memo))
    subjects = [(name, text.split(SEPARATOR)) for name, text in dict.fromkeys(s for m in memos for s in m.subjects)]
    # A plot that has no label, and says only part of what another does, is a view of the same thing.
    subjects = [
        (n, own) for n, own in subjects if n or not any(set(own) < set(other) for k, other in subjects if not k)
    ]
    common = [phrase for phrase in subjects[0][1] if all(phrase in phrases for _, phrases in subjects)]
    lines = [SEPARATOR.join(common)]
    for number, (name, phrases) in enumerate(subjects, 1):
        if own := [phrase for phrase in phrases if phrase not in common]:
            lines.append(f"{name or f'plot {number}'}: {SEPARATOR.join(own)}")
    figure._ptcdrive_caption = text = literal("\n".join(filter(None, lines)))
    drawn = figure.supxlabel(text, x=0.01, ha="left", fontsize=7.5, color="#333333", wrap=True)
    if figure.get_layout_engine() is None and ax.figure is figure and ax.get_subplotspec():
        _make_room(figure, drawn)


def _make_room(figure: Any, drawn: Artist) -> None:
    """Widen the margins of a user's figure that does not lay itself out, if the caption or a level's name needs it."""
    taken = Bbox.union([axes.get_tightbbox() for axes in figure.axes if axes.get_subplotspec() and axes.get_visible()])
    below = max(drawn.get_window_extent().y1 + 4 - taken.y0, 0) / figure.bbox.height
    beside = max(taken.x1 + 12 - figure.bbox.x1, 0) / figure.bbox.width
    edges = figure.subplotpars
    if below + 0.3 < edges.top - edges.bottom and beside + 0.3 < edges.right - edges.left:
        figure.subplots_adjust(bottom=edges.bottom + below, right=edges.right - beside)
