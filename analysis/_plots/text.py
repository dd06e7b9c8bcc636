"""Text in figures: labels that stay as the user wrote them, and the caption that says what a figure shows."""

import re
from typing import NamedTuple, TypeVar

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.transforms import Bbox

from ...systems._describe import SEPARATOR

# matplotlib leaves a label that starts with "_" out of the legend. This goes before one, and `finish` removes it.
UNDERSCORE_ESCAPE = "\N{ZERO WIDTH SPACE}"

# Chosen by eye, for `_make_room`.
_GAP_ABOVE_CAPTION, _GAP_AT_RIGHT = 4, 12  # pixels
_SMALLEST_PLOT = 0.3  # of the figure's width and height


def literal(text: object) -> str:
    """Text that matplotlib will not take for mathematics."""
    return str(text).replace("$", r"\$")


def entry(text: object) -> str | None:
    """A legend's label that matplotlib will neither parse nor hide. None if there is no text."""
    if text is None or text == "":
        return None
    label = literal(text)
    return UNDERSCORE_ESCAPE + label if label.startswith("_") else label


def titled(name: str, unit: str = "") -> str:
    """A signal's name in words, with its unit, as in "fuse temperature (°C)"."""
    words = re.sub(r"(?<=[^_])_(?=[^_])", " ", name)
    words = re.sub(r"\brms\b", "RMS", words)
    return f"{words} ({unit})" if unit else words


def signed(value: float, unit: str = "") -> str:
    """A number with its sign, which is a true minus if it is negative."""
    return re.sub("^-", "−", f"{value:+.3g} {unit}".strip())


def root_figure(ax: Axes) -> Figure:
    """The whole figure, also for axes within a subfigure."""
    return ax.figure.figure  # pyright: ignore[reportOptionalMemberAccess]


class AxesRecord(Artist):
    """What earlier plots have put on an axes. It is kept as an invisible artist, so that ``ax.clear()`` removes it."""

    def __init__(self) -> None:
        super().__init__()
        self.set(visible=False, in_layout=False)


R = TypeVar("R", bound=AxesRecord)


def record_of(ax: Axes, kind: type[R]) -> R:
    """The axes' record of one kind, which is added if there is none yet."""
    for artist in ax.artists:
        if isinstance(artist, kind):
            return artist
    record = kind()
    ax.add_artist(record)
    return record


class _Subject(NamedTuple):
    """What one plot shows."""

    label: str
    phrases: tuple[str, ...]  # such as "vex-393 motor" and "7.2 V supply"


class _Subjects(AxesRecord):
    def __init__(self) -> None:
        super().__init__()
        self.subjects: list[_Subject] = []


def caption(ax: Axes, description: str, label: object = None) -> None:
    """Add a plot's description to the caption under its figure, unless the user has put text of their own there.

    The caption's first line has what all the figure's plots share, and a further line has what is each one's own.
    """
    if not description:
        return
    subject = _Subject("" if label is None else str(label), tuple(description.split(SEPARATOR)))
    record_of(ax, _Subjects).subjects.append(subject)
    figure = root_figure(ax)
    if figure.get_supxlabel() not in ("", vars(figure).get("_ptcdrive_caption")):
        return
    records = [artist for axes in figure.axes for artist in axes.artists if isinstance(artist, _Subjects)]
    text = literal(_caption_text([subject for record in records for subject in record.subjects]))
    vars(figure)["_ptcdrive_caption"] = text
    drawn = figure.supxlabel(text, x=0.01, ha="left", fontsize=7.5, color="#333333", wrap=True)
    if figure.get_layout_engine() is None and ax.figure is figure and ax.get_subplotspec():
        _make_room(figure, drawn)


def _caption_text(subjects: list[_Subject]) -> str:
    # A plot that has no label, and says only part of what another such plot says, is a view of the same thing.
    unlabelled = [set(subject.phrases) for subject in subjects if not subject.label]
    distinct = [
        subject
        for subject in dict.fromkeys(subjects)
        if subject.label or not any(set(subject.phrases) < other for other in unlabelled)
    ]
    common = [phrase for phrase in distinct[0].phrases if all(phrase in subject.phrases for subject in distinct)]
    lines = [SEPARATOR.join(common)] if common else []
    for number, subject in enumerate(distinct, 1):
        if own := [phrase for phrase in subject.phrases if phrase not in common]:
            name = subject.label or f"plot {number}"
            lines.append(f"{name}: {SEPARATOR.join(own)}")
    return "\n".join(lines)


def _make_room(figure: Figure, drawn_caption: Artist) -> None:
    """Widen the margins of a figure that does not lay itself out, if the caption or a threshold's name needs it."""
    boxes = [axes.get_tightbbox() for axes in figure.axes if axes.get_subplotspec() and axes.get_visible()]
    taken = Bbox.union([box for box in boxes if box is not None])
    below = max(drawn_caption.get_window_extent().y1 + _GAP_ABOVE_CAPTION - taken.y0, 0) / figure.bbox.height
    beside = max(taken.x1 + _GAP_AT_RIGHT - figure.bbox.x1, 0) / figure.bbox.width
    edges = figure.subplotpars
    height_left, width_left = edges.top - edges.bottom - below, edges.right - edges.left - beside
    if min(height_left, width_left) > _SMALLEST_PLOT:
        figure.subplots_adjust(bottom=edges.bottom + below, right=edges.right - beside)
