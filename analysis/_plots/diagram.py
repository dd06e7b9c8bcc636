"""Draws a block diagram. `sheets.py` says what it shows, and `layout.py` where each thing goes.

Lengths are in inches, as in `layout.py`, and are chosen by eye.
"""

from collections.abc import Sequence
from typing import Any

import control
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.patches import Circle, FancyBboxPatch, Patch, Polygon, Rectangle
from matplotlib.text import Text
from matplotlib.transforms import Affine2D

from ...blocks._framework import checks as check
from ...systems import Drive, Robot
from ...systems._describe import describe
from .layout import ABOVE, GAP, LABEL_SIZE, LANE_PITCH, NAME_SIZE, Band, Point, Route, RowLayout, box_text
from .sheets import FIRMWARE, MIXED, PLANT, Wire, sheets
from .style import BLUE, GREY, VERMILION, figure, panels
from .text import caption, literal

_FORWARD, _FEEDBACK = BLUE, VERMILION  # the wires' colours
_BAND_STYLES = {FIRMWARE: ("#d9e8f5", "--"), MIXED: ("#f0f0f0", "-."), PLANT: ("#fdf8ee", "-")}  # fill and outline
_ARROW_LENGTH = 0.085
_ARROW_SLOPE = 0.35  # half the width of an arrow's head, over its length
_MARGIN = 0.05


def plot_diagram(system: Drive | Robot | control.InterconnectedSystem, *, ax: Axes | None = None) -> Axes:
    """Draw a system's block diagram from its real wiring.

    The firmware and then the plant stand in a row, with forward wires above and feedback below. A sign or a gain is
    written at its arrow. A continuous python-control block does not say whether it is firmware, so it stands outside
    both. Inputs come from the left and outputs leave to the right. Of a drive's many outputs, only the speed, the
    fuse's temperature and those of blocks that feed no other are drawn.

    A robot has a row for each drive, bank and link. Parts that are wired alike share a row, whose own signals are
    written without the part's name.

    Parameters
    ----------
    system : Drive, Robot or control.InterconnectedSystem
    ax : Axes, optional
        The drawing and its text are scaled to fit. By default there is a new figure of the drawing's natural size.

    Returns
    -------
    Axes
    """
    check.instance("system", system, Drive, Robot, control.InterconnectedSystem)
    diagram = system.system() if isinstance(system, Drive | Robot) else system
    rows = [RowLayout(sheet, title=", ".join(filter(None, owners))) for sheet, owners in sheets(diagram).items()]
    rows.sort(key=lambda row: -len(row.boxes))
    width = max(row.width for row in rows)
    origins, height = _pack(rows, width)

    if ax is None:
        ax = figure(max(width, 5) + 0.2, height + 0.6).subplots()
    (panel,) = panels(ax, 1)
    for row, origin in zip(rows, origins, strict=True):
        _RowDrawing(panel, row, origin).draw()
    panel.set(xlim=(-_MARGIN, width + _MARGIN), ylim=(-height - _MARGIN, _MARGIN), aspect="equal")
    panel.set_axis_off()
    caption(panel, describe(system))
    return panel


def _pack(rows: Sequence[RowLayout], width: float) -> tuple[list[Point], float]:
    """Place the rows downwards from y = 0, side by side where they fit. Returns their origins and the total height."""
    origins = []
    x = shelf_top = shelf_height = 0.0
    for row in rows:
        if x + row.width > width:
            shelf_top -= shelf_height + GAP
            x = shelf_height = 0.0
        origins.append(Point(x, shelf_top - row.top))
        x += row.width + 2 * GAP
        shelf_height = max(shelf_height, row.top - row.bottom)
    return origins, shelf_height - shelf_top


class _ScaledText(Text):
    """Text that grows and shrinks with the drawing, so that it fits in axes of any size."""

    nominal_size = LABEL_SIZE

    def draw(self, renderer: RendererBase) -> None:
        scale = self.get_transform().get_matrix()[0, 0] / renderer.points_to_pixels(72)  # real inches in a nominal one
        self.get_fontproperties().set_size(self.nominal_size * scale)
        super().draw(renderer)


class _RowDrawing:
    """Draws one row, in its own coordinates."""

    def __init__(self, ax: Axes, row: RowLayout, origin: Point) -> None:
        self.ax = ax
        self.row = row
        self.transform = Affine2D().translate(*origin) + ax.transData

    def draw(self) -> None:
        row = self.row
        if row.title:
            self._text(0, row.top, row.title, NAME_SIZE + 1, va="top", weight="bold")
        for band in row.bands:
            self._band(band)
        for position in range(len(row.boxes)):
            self._box(position)
        for gap, wires in row.straight.items():
            for k, wire in enumerate(wires):
                self._straight_wire(wire, gap, y=LANE_PITCH * ((len(wires) - 1) / 2 - k))
        for route in row.routes:
            self._routed_wire(route)

    def _band(self, band: Band) -> None:
        row = self.row
        left, right = row.gap_ends[band.first] - 0.04, row.gap_starts[band.last + 1] + 0.04
        fill, dashes = _BAND_STYLES[band.name]
        size = right - left, row.band_top - row.bottom
        self._patch(Rectangle((left, row.bottom), *size, fc=fill, ec="#999999", lw=0.6, ls=dashes, zorder=0))
        self._text(left + 0.04, row.band_top - 0.05, band.name, NAME_SIZE, va="top", color=GREY, style="italic")

    def _box(self, position: int) -> None:
        box, left = self.row.boxes[position], self.row.gap_ends[position]
        width, height = self.row.widths[position], self.row.heights[position]
        style: dict[str, Any] = {"facecolor": "white", "edgecolor": "black", "linewidth": 0.9, "zorder": 2.5}
        if box.is_sum:
            self._patch(Circle((left + width / 2, 0), width / 2, **style))
        else:
            corners = "round,pad=0,rounding_size=0.08" if box.band == FIRMWARE else "square,pad=0"
            self._patch(FancyBboxPatch((left, -height / 2), width, height, corners, **style))
        self._text(left + width / 2, 0, box_text(box), NAME_SIZE, ha="center", va="center")

    def _straight_wire(self, wire: Wire, gap: int, y: float) -> None:
        left, right = Point(self.row.gap_starts[gap], y), Point(self.row.gap_ends[gap], y)
        if wire.source < gap:
            self._arrow(left, right, _FORWARD)
            sign_x, alignment = right.x - 0.04, "right"
        else:
            self._arrow(right, left, _FEEDBACK)
            sign_x, alignment = left.x + 0.04, "left"
        self._label(wire, gap, y)
        if sign := wire.targets[0].sign:
            self._text(sign_x, y - 0.03, sign, NAME_SIZE, ha=alignment, va="top")

    def _routed_wire(self, route: Route) -> None:
        wire, y = route.wire, route.y
        colour = _FORWARD if route.side == ABOVE else _FEEDBACK
        left, right = min(end.x for end in route.ends), max(end.x for end in route.ends)
        leaves_sheet = max(wire.positions) == len(self.row.boxes)
        draw_lane = self._arrow if leaves_sheet else self._line
        draw_lane(Point(left, y), Point(right, y), colour)
        self._label(wire, route.label_gap, y)

        def branch(pin: Point, with_arrow: bool) -> None:
            draw = self._arrow if with_arrow else self._line
            draw(Point(pin.x, y), pin, colour)
            if left < pin.x < right:  # a dot tells a junction from a crossing
                self._patch(Circle((pin.x, y), 0.024, color=colour, linewidth=0, zorder=3))

        source_pin, *target_pins = route.ends
        if self.row.has_box(wire.source):
            branch(source_pin, with_arrow=False)
        for target, pin in zip(wire.targets, target_pins, strict=True):
            if self.row.has_box(target.position):
                branch(pin, with_arrow=True)
                if target.sign:
                    self._text(pin.x + 0.04, pin.y + route.side * 0.11, target.sign, NAME_SIZE, va="center")
            elif target.sign:
                self._text(pin.x - 0.1, y - 0.01, target.sign, LABEL_SIZE, ha="right", va="top")

    def _label(self, wire: Wire, gap: int, y: float) -> None:
        middle = (self.row.gap_starts[gap] + self.row.gap_ends[gap]) / 2
        self._text(middle, y + 0.045, wire.label, LABEL_SIZE, ha="center", va="baseline")

    def _text(self, x: float, y: float, text: str, size: float, **options: Any) -> None:
        artist = _ScaledText(x, y, literal(text), fontsize=size, transform=self.transform, **options)
        artist.nominal_size = size
        self.ax.add_artist(artist).set_in_layout(False)

    def _patch(self, patch: Patch) -> None:
        patch.set_transform(self.transform)
        self.ax.add_patch(patch)

    def _line(self, start: Point, end: Point, colour: str) -> None:
        self.ax.plot([start.x, end.x], [start.y, end.y], color=colour, lw=0.9, transform=self.transform)

    def _arrow(self, start: Point, tip: Point, colour: str) -> None:
        backwards = np.subtract(start, tip)
        backwards *= _ARROW_LENGTH / np.hypot(*backwards)
        sideways = _ARROW_SLOPE * np.array([-backwards[1], backwards[0]])
        base = np.add(tip, backwards)
        head = np.array([tip, base + sideways, base - sideways])
        self._patch(Polygon(head, color=colour, linewidth=0, zorder=3))
        self._line(start, Point(*base), colour)
