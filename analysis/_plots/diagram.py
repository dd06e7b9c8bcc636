"""Draws a block diagram. Lengths are in inches, at the size at which the text has its nominal points."""

from collections import defaultdict
from itertools import groupby
from typing import Any

import control
import numpy as np
from matplotlib.axes import Axes
from matplotlib.font_manager import FontProperties
from matplotlib.patches import Circle, FancyBboxPatch, Polygon, Rectangle
from matplotlib.text import Text
from matplotlib.textpath import text_to_path
from matplotlib.transforms import Affine2D

from ...blocks._framework import checks as check
from ...systems import Drive, Robot
from ...systems._describe import describe
from .sheets import Box, Sheet, Wire, sheets
from .style import BLUE, GREY, VERMILION, figure, panels
from .text import caption, literal

_NAME, _LABEL = 9.0, 7.5  # points
_LANE, _PITCH, _GAP, _TITLE = 0.19, 0.11, 0.26, 0.24
_BANDS = {"firmware": ("#d9e8f5", "--"), "firmware and plant": ("#f0f0f0", "-."), "plant": ("#fdf8ee", "-")}


def plot_diagram(system: Drive | Robot | control.InterconnectedSystem, *, ax: Any = None) -> Any:
    """The real wiring: firmware and then plant in a row, with forward wires above and feedback below.

    Inputs come from the left, and outputs leave to the right: of a drive's many, the speed, the fuse's temperature
    and those of blocks that feed no other. A sign or gain is written at its arrow. A continuous python-control
    block does not say whether it is firmware, so it stands outside both. A robot has a row for each of its parts,
    or one for those that are wired alike, whose own signals go without the part's name.
    """
    check.instance("system", system, Drive, Robot, control.InterconnectedSystem)
    diagram: Any = system.system() if isinstance(system, Drive | Robot) else system
    rows = [_Row(sheet, ", ".join(filter(None, owners))) for sheet, owners in sheets(diagram).items()]
    rows.sort(key=lambda row: -len(row.boxes))
    width, x, y, depth, places = max(row.width for row in rows), 0.0, 0.0, 0.0, []
    for row in rows:  # small ones go side by side
        if x + row.width > width:
            x, y, depth = 0.0, y - depth - _GAP, 0.0
        places.append((x, y - row.top))
        x, depth = x + row.width + 2 * _GAP, max(depth, row.top - row.bottom)
    (panel,) = panels(figure(max(width, 5) + 0.2, depth - y + 0.6).subplots() if ax is None else ax, 1)
    for row, place in zip(rows, places, strict=True):
        row.draw(_Pen(panel, *place))
    panel.set(xlim=(-0.05, width + 0.05), ylim=(y - depth - 0.05, 0.05), aspect="equal")
    panel.set_axis_off()
    caption(panel, describe(system))
    return panel


def _width(text: str, points: float) -> float:
    return 1.04 * text_to_path.get_text_width_height_descent(text, FontProperties(size=points), False)[0] / 72


class _Lettering(Text):
    """Text that grows and shrinks with the drawing, so that it fits in axes of any size."""

    points = _LABEL

    def draw(self, renderer: Any) -> None:
        inch = self.get_transform().get_matrix()[0, 0] / renderer.points_to_pixels(72)
        self.get_fontproperties().set_size(self.points * inch)
        super().draw(renderer)


class _Pen:
    """Draws about a row's own origin."""

    def __init__(self, ax: Axes, x: float, y: float) -> None:
        self.ax, self.transform = ax, Affine2D().translate(x, y) + ax.transData

    def text(self, x: float, y: float, text: str, points: float = _LABEL, **options: Any) -> None:
        lettering = _Lettering(x, y, literal(text), fontsize=points, transform=self.transform, **options)
        lettering.points = points
        self.ax.add_artist(lettering).set_in_layout(False)

    def shape(self, patch: Any) -> None:
        patch.set_transform(self.transform)
        self.ax.add_patch(patch)

    def line(self, colour: str, start: complex, end: complex, arrow: bool = False) -> None:
        if arrow:
            head = end + 0.085 * (start - end) / abs(start - end) * np.array([0, 1 + 0.35j, 1 - 0.35j])
            self.shape(Polygon(np.column_stack([head.real, head.imag]), color=colour, linewidth=0, zorder=3))
            end = head[1:].mean()
        self.ax.plot([start.real, end.real], [start.imag, end.imag], color=colour, lw=0.9, transform=self.transform)


def _ends(wire: Wire) -> list[int]:
    return [wire.source, *(place for place, _ in wire.targets)]


class _Row:
    """A sheet, laid out. Wires turn only above and below boxes, so a label in a gap between two is never crossed.

    Gap k is to the left of box k. A wire between neighbours goes straight, and any other on a lane of its own.
    """

    def __init__(self, sheet: Sheet, title: str) -> None:
        self.boxes, self.title, count = sheet.boxes, title, len(sheet.boxes)
        self.straight: dict[int, list[Wire]] = defaultdict(list)  # by gap
        self.routed: list[tuple[Wire, int]] = []  # each with its side: 1 is above
        for side in (1, -1):  # a wire that feeds both ways is drawn as two
            for wire in sheet.wires:
                if targets := tuple(end for end in wire.targets if (end[0] > wire.source) == (side == 1)):
                    part = wire._replace(targets=targets)
                    gap = self.straight[wire.source + (side == 1)]
                    at_sum = any(0 <= end < count and self.boxes[end].sums for end in _ends(part))
                    if _ends(part) == [wire.source, wire.source + side] and not (at_sum and gap):
                        gap.append(part)
                    else:
                        self.routed.append((part, side))
        self.routed.sort(key=lambda routed: np.ptp(_ends(routed[0])))
        self.pins: dict[tuple[int, int], list[tuple[Wire, int]]] = defaultdict(list)  # by box and side
        for wire, side in self.routed:
            for end, place in enumerate(_ends(wire)):
                self.pins[place, side].append((wire, end))
        for (place, _), pins in self.pins.items():
            # Short wires take the outer pins, on the side that they run to, which saves crossings.
            left = [pin for pin in pins if np.mean(_ends(pin[0])) < place]
            pins[:] = left + [pin for pin in reversed(pins) if pin not in left]
        self._space()
        self._assign_lanes()

    def _name(self, box: Box) -> str:
        return "Σ" if box.sums and box.name.startswith("sys[") else box.name

    def _space(self) -> None:
        self.widths, self.heights = [], []
        for k, box in enumerate(self.boxes):
            pins = [pin for side in (1, -1) for pin in self.pins[k, side]]
            signs = [wire.targets[end - 1][1] for wire, end in pins if end]
            pitch = _PITCH + max((_width(sign, _NAME) for sign in signs if sign), default=0)
            most = max(len(self.pins[k, side]) for side in (1, -1))
            self.widths.append(max(_width(self._name(box), _NAME) + 0.16, pitch * (most + 1 - 0.5 * box.sums), 0.34))
            beside = max(len(self.straight[k]), len(self.straight[k + 1]))
            self.heights.append(self.widths[-1] if box.sums else max(_LANE * beside + 0.1, 0.44))
        gaps = [_GAP] * (len(self.boxes) + 1)
        for gap, wires in self.straight.items():
            gaps[gap] = max([gaps[gap], *(_width(wire.label, _LABEL) + 0.2 for wire in wires)])
        self.label_gaps = {}
        for wire, _ in self.routed:
            low, high, needed = min(_ends(wire)), max(_ends(wire)), _width(wire.label, _LABEL) + 0.1
            spanned = [0] if low < 0 else [high] if high == len(self.boxes) else range(low + 1, high + 1) or [high + 1]
            nearest = sorted(spanned, key=lambda gap: abs(gap - wire.source - 0.5))
            gap = self.label_gaps[wire] = max(nearest, key=lambda gap: min(gaps[gap], needed))
            gaps[gap] = max(gaps[gap], needed)
        for band, first, last in self._bands():  # with room for its name
            spare = sum(self.widths[first : last + 1]) + sum(gaps[first + 1 : last + 1]) - _width(band, _NAME)
            self.widths[last] -= min(spare, 0) * (not self.boxes[last].sums)
        edges = np.cumsum([length for pair in zip(gaps, [*self.widths, 0], strict=True) for length in pair])
        self.lefts, self.rights = edges[::2], np.append(edges[1::2], 0.0)  # the sheet's edges are places n and −1
        self.width = max(edges[-1], _width(self.title, _NAME + 2))

    def _bands(self) -> list[tuple[str, int, int]]:
        groups = ((band, list(own)) for band, own in groupby(range(len(self.boxes)), lambda k: self.boxes[k].band))
        return [(band, own[0], own[-1]) for band, own in groups if band]

    def _pin(self, wire: Wire, side: int, end: int) -> complex:
        """Where one end of a routed wire meets its box, or its x at the sheet's edge."""
        place = _ends(wire)[end]
        if not 0 <= place < len(self.boxes):
            return complex(self.lefts[-1] * (place > 0))
        pins, width = self.pins[place, side], self.widths[place]
        offset = width * ((pins.index((wire, end)) + 1) / (len(pins) + 1) - 0.5)
        height = np.sqrt(width**2 / 4 - offset**2) if self.boxes[place].sums else self.heights[place] / 2
        return complex(self.lefts[place] + width / 2 + offset, side * height)

    def _assign_lanes(self) -> None:
        self.lanes: list[tuple[Wire, int, list[complex], float]] = []
        taken: list[tuple[int, int, float, float]] = []
        clear = max(self.heights) / 2 + 0.26
        for wire, side in self.routed:
            pins, gap = [self._pin(wire, side, end) for end in range(len(_ends(wire)))], self.label_gaps[wire]
            xs = [*(pin.real for pin in pins), self.rights[gap - 1], self.lefts[gap]]
            low, high = min(xs) - 0.04, max(xs) + 0.04
            clashes = {lane for own, lane, left, right in taken if own == side and left < high and low < right}
            lane = min(set(range(len(clashes) + 1)) - clashes)
            taken.append((side, lane, low, high))
            self.lanes.append((wire, side, pins, side * (clear + _LANE * lane)))
        heights = [y for *_, y in self.lanes]
        self.ceiling = max([clear - 0.3, *heights]) + 0.14 + _TITLE * bool(self._bands())
        self.top, self.bottom = self.ceiling + _TITLE * bool(self.title), min([0.26 - clear, *heights]) - 0.1

    def draw(self, pen: _Pen) -> None:
        if self.title:
            pen.text(0, self.top, self.title, _NAME + 1, va="top", weight="bold")
        for band, first, last in self._bands():
            (fill, dashes), left = _BANDS[band], self.lefts[first] - 0.04
            size = self.rights[last] + 0.04 - left, self.ceiling - self.bottom
            pen.shape(Rectangle((left, self.bottom), *size, fc=fill, ec="#999999", lw=0.6, ls=dashes, zorder=0))
            pen.text(left + 0.04, self.ceiling - 0.05, band, _NAME, va="top", color=GREY, style="italic")
        for box, left, width, height in zip(self.boxes, self.lefts, self.widths, self.heights, strict=False):
            look: Any = {"facecolor": "white", "edgecolor": "black", "linewidth": 0.9, "zorder": 2.5}
            corners = "round,pad=0,rounding_size=0.08" if box.band == "firmware" else "square,pad=0"
            if box.sums:
                pen.shape(Circle((left + width / 2, 0), width / 2, **look))
            else:
                pen.shape(FancyBboxPatch((left, -height / 2), width, height, corners, **look))
            pen.text(left + width / 2, 0, self._name(box), _NAME, ha="center", va="center")
        for gap, wires in self.straight.items():
            for k, wire in enumerate(wires):
                self._draw_straight(pen, wire, gap, _LANE * ((len(wires) - 1) / 2 - k))
        for lane in self.lanes:
            self._draw_routed(pen, *lane)

    def _draw_label(self, pen: _Pen, wire: Wire, gap: int, y: float) -> None:
        pen.text((self.rights[gap - 1] + self.lefts[gap]) / 2, y + 0.045, wire.label, ha="center", va="baseline")

    def _draw_straight(self, pen: _Pen, wire: Wire, gap: int, y: float) -> None:
        way = 1 if wire.source < gap else -1
        start, end = [complex(self.rights[gap - 1], y), complex(self.lefts[gap], y)][::way]
        pen.line(BLUE if way == 1 else VERMILION, start, end, arrow=True)
        self._draw_label(pen, wire, gap, y)
        if sign := wire.targets[0][1]:
            pen.text(end.real - way * 0.04, y - 0.03, sign, _NAME, ha="right" if way == 1 else "left", va="top")

    def _draw_routed(self, pen: _Pen, wire: Wire, side: int, pins: list[complex], y: float) -> None:
        colour, xs = BLUE if side == 1 else VERMILION, [pin.real for pin in pins]
        leaves = max(_ends(wire)) == len(self.boxes)
        pen.line(colour, complex(min(xs), y), complex(max(xs), y), arrow=leaves)
        self._draw_label(pen, wire, self.label_gaps[wire], y)
        for pin, (place, sign) in zip(pins, [(wire.source, None), *wire.targets], strict=True):
            if not 0 <= place < len(self.boxes):
                if sign:
                    pen.text(pin.real - 0.1, y - 0.01, sign, ha="right", va="top")
                continue
            pen.line(colour, complex(pin.real, y), pin, arrow=sign is not None)
            if min(xs) < pin.real < max(xs):
                pen.shape(Circle((pin.real, y), 0.024, color=colour, linewidth=0, zorder=3))
            if sign:
                pen.text(pin.real + 0.04, pin.imag + side * 0.11, sign, _NAME, va="center")
