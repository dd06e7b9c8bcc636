"""Shows when the limiters of one or more runs were engaged.

One limiter's spans are shaded behind the curves of every panel. Several shadings would hide one another, so then each
limiter gets a bar above the first panel instead.
"""

from collections.abc import Sequence
from typing import NamedTuple

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.transforms import Affine2D, Bbox, ScaledTranslation, TransformedBbox, blended_transform_factory

from ...systems import Run
from .style import GREY
from .text import literal, root_figure

BAR_PITCH = 10.0  # points, chosen by eye: the height of a bar and the gap under it
_BAR_GAP = 3.0  # points

Span = tuple[float, float]  # s, from an engagement to the next release


class Shading(NamedTuple):
    """One limiter's spans on one panel, as rectangles that are time wide and 1 high."""

    name: str
    colour: str
    rectangles: PolyCollection


def limited_spans(run: Run, limiter: str, engaged_at_end: bool) -> list[Span]:
    """When a limiter was engaged. It may be so from the start, with no event."""
    events = [event for event in run.events if event.source == limiter]
    engaged_at_start = events[0].kind == "release" if events else engaged_at_end
    times = [event.time for event in events]
    if engaged_at_start:
        times.insert(0, run.time[0])
    if len(times) % 2:
        times.append(run.time[-1])
    return list(zip(times[::2], times[1::2], strict=True))


def add_shading(panel: Axes, spans: Sequence[Span], name: str, colour: str) -> Shading:
    """Add a limiter's rectangles to a panel. `shade_behind` or `draw_bars` then puts them in their place."""
    rectangles = PolyCollection([[(start, 0), (start, 1), (end, 1), (end, 0)] for start, end in spans], linewidth=0)
    panel.add_collection(rectangles, autolim=False)
    return Shading(name, colour, rectangles)


def shade_behind(panel: Axes, shading: Shading, in_legend: bool) -> None:
    shading.rectangles.set(transform=panel.get_xaxis_transform(), facecolor=GREY, alpha=0.12, zorder=0.6)
    shading.rectangles.set_label("limited" if in_legend else None)


def draw_bars(panel: Axes, shadings: Sequence[Shading]) -> list[Artist]:
    """Stack the shadings as bars above a panel, with the first on top. Returns the names that it writes."""
    top_of_panel = ScaledTranslation(0, 1, panel.transAxes)  # pyright: ignore[reportArgumentType]
    points_above = Affine2D().scale(1 / 72) + root_figure(panel).dpi_scale_trans + top_of_panel
    across = blended_transform_factory(panel.transAxes, points_above)  # x in the panel's width, y in points above it
    names = []
    for row, (name, colour, rectangles) in enumerate(reversed(shadings)):
        bottom, top = BAR_PITCH * row + _BAR_GAP, BAR_PITCH * (row + 1)
        into_bar = Affine2D().scale(1, top - bottom).translate(0, bottom) + points_above
        transform = blended_transform_factory(panel.transData, into_bar)
        rectangles.set(transform=transform, facecolor=colour, alpha=1.0, label=None, in_layout=False)
        rectangles.set_clip_box(TransformedBbox(Bbox([[0, bottom], [1, top]]), across))
        names.append(
            panel.annotate(
                literal(f"limited: {name}" if name else "limited"),
                (1, (bottom + top) / 2),
                xycoords=across,
                xytext=(3, 0),
                textcoords="offset points",
                va="center",
                color=GREY,
                fontsize="x-small",
            )
        )
    return names
