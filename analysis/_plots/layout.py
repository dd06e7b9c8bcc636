"""Lays out one sheet of a block diagram, as a row of boxes with the wires routed above and below it.

Gap k is the space to the left of box k, and the last gap follows the last box. A wire between neighbours runs straight
across their gap. Any other wire leaves its box at a pin, and runs along a horizontal lane: above the row if it goes
forward, and below if it feeds back. Lanes are assigned greedily, shortest wire first, as in channel routing. Wires turn
only above and below boxes, so a label that stands over a gap is never crossed.

Lengths are in inches, at the scale at which text has its nominal size, and the boxes are centred on y = 0. All of the
lengths are chosen by eye.
"""

import itertools
import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path

from .sheets import LEFT_EDGE, Box, Sheet, Wire

NAME_SIZE, LABEL_SIZE = 9.0, 7.5  # points, of the text in a box and on a wire
ABOVE, BELOW = 1, -1  # the sides of the row, as the sign of y

GAP = 0.26  # the least between two boxes
LANE_PITCH = 0.19
_PIN_PITCH = 0.11
_FIRST_LANE = 0.26  # its distance from the tallest box
_LANE_CLEARANCE = 0.04  # at each end of a wire, from the next on its lane
_TITLE_HEIGHT = 0.24
_SMALLEST_WIDTH, _SMALLEST_HEIGHT = 0.34, 0.44  # of a box


class Point(NamedTuple):
    x: float
    y: float


class Band(NamedTuple):
    """Neighbouring boxes of one kind, such as firmware, from position `first` to `last`."""

    name: str
    first: int
    last: int


class Route(NamedTuple):
    """A wire on a lane."""

    wire: Wire
    side: int
    ends: list[Point]  # in the order of the wire's positions; at the sheet's edge only x counts
    y: float  # of the lane
    label_gap: int


class _Pin(NamedTuple):
    """One end of a wire: 0 is its source, and 1 its first target."""

    wire: Wire
    end: int


def text_width(text: str, points: float) -> float:
    """In inches, with 4 % to spare for differences between renderers."""
    width, _, _ = text_to_path.get_text_width_height_descent(text, FontProperties(size=points), False)
    return 1.04 * width / 72


def box_text(box: Box) -> str:
    """A summing junction that has only python-control's automatic name shows Σ."""
    return "Σ" if box.is_sum and box.name.startswith("sys[") else box.name


class RowLayout:
    """The coordinates of a sheet.

    Attributes
    ----------
    widths, heights
        Of each box.
    gap_starts, gap_ends
        The x of each gap's two sides. Box k lies between ``gap_ends[k]`` and ``gap_starts[k + 1]``.
    straight
        The wires that run straight across each gap.
    routes
        All other wires.
    width, bottom, top
        The extent of the whole, which starts at x = 0.
    band_top
        The top of the bands' rectangles, under the title.
    """

    def __init__(self, sheet: Sheet, title: str) -> None:
        self.boxes = sheet.boxes
        self.title = title
        self.bands = self._find_bands()
        self.straight: defaultdict[int, list[Wire]] = defaultdict(list)
        self._on_lanes: list[tuple[Wire, int]] = []  # each with its side, the shortest first
        self._sort_wires(sheet.wires)
        self._pins = self._order_pins()

        self.widths = [self._box_width(position) for position in range(len(self.boxes))]
        self.heights = [self._box_height(position) for position in range(len(self.boxes))]
        gaps, label_gaps = self._size_gaps()
        self._widen_for_band_names(gaps)
        edges = np.cumsum([0.0, *itertools.chain(*zip(gaps, self.widths, strict=False)), gaps[-1]]).tolist()
        self.gap_starts, self.gap_ends = edges[::2], edges[1::2]
        self.width = max(edges[-1], text_width(title, NAME_SIZE + 2))

        self.routes = self._assign_lanes(label_gaps)
        half_height, lanes = max(self.heights) / 2, [route.y for route in self.routes]
        self.band_top = max([half_height - 0.04, *lanes]) + 0.14 + (_TITLE_HEIGHT if self.bands else 0.0)
        self.top = self.band_top + (_TITLE_HEIGHT if title else 0.0)
        self.bottom = min([-half_height, *lanes]) - 0.1

    def has_box(self, position: int) -> bool:
        """Whether a position is a box, and not an edge of the sheet."""
        return LEFT_EDGE < position < len(self.boxes)

    def _find_bands(self) -> list[Band]:
        bands = []
        for name, group in itertools.groupby(range(len(self.boxes)), lambda position: self.boxes[position].band):
            positions = list(group)
            if name:
                bands.append(Band(name, positions[0], positions[-1]))
        return bands

    def _sort_wires(self, wires: tuple[Wire, ...]) -> None:
        """Divide the wires into straight ones and those on lanes. One that feeds both ways is drawn as two."""
        for side in (ABOVE, BELOW):
            forward = side == ABOVE
            for whole in wires:
                targets = tuple(target for target in whole.targets if (target.position > whole.source) == forward)
                if not targets:
                    continue
                wire = whole._replace(targets=targets)
                neighbour, gap = (wire.source + 1, wire.source + 1) if forward else (wire.source - 1, wire.source)
                # A circle has room for only one straight wire on each side.
                at_circle = any(self.has_box(position) and self.boxes[position].is_sum for position in wire.positions)
                if wire.positions == [wire.source, neighbour] and not (at_circle and self.straight[gap]):
                    self.straight[gap].append(wire)
                else:
                    self._on_lanes.append((wire, side))
        self._on_lanes.sort(key=lambda wire_and_side: np.ptp(wire_and_side[0].positions))

    def _order_pins(self) -> defaultdict[tuple[int, int], list[_Pin]]:
        """The pins from left to right, by the position of their box and their side."""
        pins: defaultdict[tuple[int, int], list[_Pin]] = defaultdict(list)
        for wire, side in self._on_lanes:
            for end, position in enumerate(wire.positions):
                pins[position, side].append(_Pin(wire, end))
        for (position, side), own in pins.items():
            # Short wires take the outer pins, on the side to which they run. That saves crossings.
            to_left = [pin for pin in own if np.mean(pin.wire.positions) < position]
            to_right = [pin for pin in reversed(own) if pin not in to_left]
            pins[position, side] = to_left + to_right
        return pins

    def _box_width(self, position: int) -> float:
        """Enough for the box's name, and for its pins with their signs."""
        box = self.boxes[position]
        above, below = self._pins[position, ABOVE], self._pins[position, BELOW]
        signs = [wire.targets[end - 1].sign for wire, end in above + below if end > 0]
        pitch = _PIN_PITCH + max((text_width(sign, NAME_SIZE) for sign in signs if sign), default=0)
        pitches = max(len(above), len(below)) + (0.5 if box.is_sum else 1)
        return max(text_width(box_text(box), NAME_SIZE) + 0.16, pitch * pitches, _SMALLEST_WIDTH)

    def _box_height(self, position: int) -> float:
        if self.boxes[position].is_sum:
            return self.widths[position]
        wires_beside = max(len(self.straight[position]), len(self.straight[position + 1]))
        return max(LANE_PITCH * wires_beside + 0.1, _SMALLEST_HEIGHT)

    def _size_gaps(self) -> tuple[list[float], dict[Wire, int]]:
        """The width of each gap, and the gap over which the label of each wire on a lane stands."""
        gaps = [GAP] * (len(self.boxes) + 1)
        for gap, wires in self.straight.items():
            gaps[gap] = max([GAP, *(text_width(wire.label, LABEL_SIZE) + 0.2 for wire in wires)])
        label_gaps = {}
        for wire, _ in self._on_lanes:
            # The gap that needs the least widening, and of those the nearest to the source.
            needed = text_width(wire.label, LABEL_SIZE) + 0.1
            ranks = {gap: (-min(gaps[gap], needed), abs(gap - wire.source - 0.5)) for gap in self._gaps_for(wire)}
            label_gaps[wire] = best = min(ranks, key=ranks.__getitem__)
            gaps[best] = max(gaps[best], needed)
        return gaps, label_gaps

    def _gaps_for(self, wire: Wire) -> list[int]:
        """The gaps over which a wire's label may stand. An input or an output is named at the sheet's edge."""
        first, last = min(wire.positions), max(wire.positions)
        if first == LEFT_EDGE:
            return [0]
        if last == len(self.boxes):
            return [last]
        return list(range(first + 1, last + 1)) or [last + 1]  # a box that feeds itself spans no gap

    def _widen_for_band_names(self, gaps: list[float]) -> None:
        for name, first, last in self.bands:
            room = sum(self.widths[first : last + 1]) + sum(gaps[first + 1 : last + 1])
            if not self.boxes[last].is_sum:
                self.widths[last] += max(text_width(name, NAME_SIZE) - room, 0.0)

    def _pin_point(self, pin: _Pin, side: int) -> Point:
        """Where a wire meets the outline of its box, or the edge of the sheet."""
        position = pin.wire.positions[pin.end]
        if not self.has_box(position):
            return Point(0.0 if position == LEFT_EDGE else self.gap_ends[-1], 0.0)
        pins, width = self._pins[position, side], self.widths[position]
        from_centre = width * ((pins.index(pin) + 1) / (len(pins) + 1) - 0.5)
        is_circle = self.boxes[position].is_sum
        height = math.sqrt(width**2 / 4 - from_centre**2) if is_circle else self.heights[position] / 2
        return Point(self.gap_ends[position] + width / 2 + from_centre, side * height)

    def _assign_lanes(self, label_gaps: dict[Wire, int]) -> list[Route]:
        """Give each wire the innermost lane on which it overlaps no other."""
        first_lane = max(self.heights) / 2 + _FIRST_LANE
        occupied: defaultdict[tuple[int, int], list[tuple[float, float]]] = defaultdict(list)  # by side and lane
        routes = []
        for wire, side in self._on_lanes:
            ends = [self._pin_point(_Pin(wire, end), side) for end in range(len(wire.positions))]
            gap = label_gaps[wire]
            xs = [*(point.x for point in ends), self.gap_starts[gap], self.gap_ends[gap]]
            left, right = min(xs) - _LANE_CLEARANCE, max(xs) + _LANE_CLEARANCE
            lane = 0
            while any(start < right and left < end for start, end in occupied[side, lane]):
                lane += 1
            occupied[side, lane].append((left, right))
            routes.append(Route(wire, side, ends, side * (first_lane + LANE_PITCH * lane), gap))
        return routes
