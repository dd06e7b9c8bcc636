"""Draws a block diagram from a system's real wiring."""

from collections import defaultdict
from typing import Any, NamedTuple

import control
import numpy as np
from matplotlib.patches import FancyBboxPatch

from ...blocks import _checks as check
from ...systems import Drive, Robot
from .style import BLUE, GREY, VERMILION, figure, panels

_LANE, _PITCH, _ROW, _LETTER = 0.17, 0.11, 0.17, 0.075  # inches


class _Wire(NamedTuple):
    label: str
    source: int  # a block's number; −1 is the diagram's input
    targets: list[tuple[int, float]]  # block and gain


def _wires(system: Any) -> list[_Wire]:
    block_of = [k for k, block in enumerate(system.syslist) for _ in range(block.ninputs)]
    sources = [(-1, label) for label in system.input_labels]
    sources += [(k, label) for k, block in enumerate(system.syslist) for label in block.output_labels]
    columns = np.hstack([system.input_map, system.connect_map]).T
    wires = (
        _Wire(label, k, list(dict.fromkeys((block_of[row], column[row]) for row in np.flatnonzero(column))))
        for (k, label), column in zip(sources, columns, strict=True)
    )
    return [wire for wire in wires if wire.targets]


def plot_diagram(system: Drive | Robot | control.InterconnectedSystem, *, ax: Any = None) -> Any:
    """The blocks in a row, with each wire on a lane of its own: forward ones above, feedback below.

    Outputs that feed no block are left out. A gain other than 1 is written at its arrow.
    """
    check.instance("system", system, Drive, Robot, control.InterconnectedSystem)
    diagram: Any = system.system() if isinstance(system, Drive | Robot) else system
    # A wire that feeds both ways is drawn as two.
    sides: dict[int, list[_Wire]] = {1: [], -1: []}
    for wire in _wires(diagram):
        for side in sides:
            if targets := [target for target in wire.targets if (target[0] > wire.source) == (side == 1)]:
                sides[side].append(wire._replace(targets=targets))

    def ends(wire: _Wire) -> list[int]:
        return [wire.source, *(block for block, _ in wire.targets)]

    pins: dict[tuple[int, int], list[tuple[_Wire, int]]] = defaultdict(list)
    for side, wires in sides.items():
        wires.sort(key=lambda wire: np.ptp(ends(wire)))
        for wire in wires:
            for k, block in enumerate(ends(wire)):
                pins[block, side].append((wire, k))
    names = [block.name for block in diagram.syslist]
    widths = [
        max(_LETTER * len(name) + 0.25, *(_PITCH * (len(pins[k, s]) + 1) for s in sides))
        for k, name in enumerate(names)
    ]
    lefts = np.cumsum([0.2 + _LETTER * 0.8 * max(map(len, diagram.input_labels), default=0), *np.add(widths, 0.25)])

    def x_of(block: int, side: int, wire: _Wire, end: int) -> float:
        if block < 0:
            return 0.0
        # Wires that run to the left take the left-hand pins, which saves crossings.
        order = sorted(pins[block, side], key=lambda pin: np.mean(ends(pin[0])) > block)
        return lefts[block] + widths[block] * (order.index((wire, end)) + 1) / (len(order) + 1)

    routes, taken = [], {side: [] for side in sides}
    for side, wires in sides.items():
        for wire in wires:
            xs = [x_of(block, side, wire, k) for k, block in enumerate(ends(wire))]
            span = min(xs) - 0.1, max(*xs, min(xs) + 0.8 * _LETTER * len(wire.label)) + 0.1
            clashes = {lane for lane, low, high in taken[side] if low < span[1] and span[0] < high}
            lane = min(set(range(len(wires) + 1)) - clashes)
            taken[side].append((lane, *span))
            routes.append((wire, side, xs, side * (0.25 + _ROW + 1.25 * _LANE * lane + 0.1)))
    top, bottom = max(y for *_, y in [*routes, (0.4,)]) + 0.25, min(y for *_, y in [*routes, (-0.4,)]) - 0.15
    (panel,) = panels(ax or figure(lefts[-1] + 0.6, top - bottom).subplots(), 1)

    for left, width, name in zip(lefts, widths, names, strict=False):
        panel.add_patch(
            FancyBboxPatch((left, -0.22), width, 0.44, "round,pad=0.03", facecolor="#eef4f9", edgecolor=GREY)
        )
        panel.text(left + width / 2, 0, name, ha="center", va="center", fontsize=9)
    for wire, side, xs, y in routes:
        colour = BLUE if side == 1 else VERMILION
        panel.plot([min(xs), max(xs)], [y, y], color=colour, linewidth=0.9)
        panel.plot([xs[0]] * 2, [side * 0.25 if wire.source >= 0 else y, y], color=colour, linewidth=0.9)
        box = {"facecolor": "white", "edgecolor": "none", "pad": 0.3, "alpha": 0.85}
        panel.text(min(xs) + 0.04, y + 0.025, wire.label, va="bottom", fontsize=7, bbox=box, zorder=4)
        for x, (_, gain) in zip(xs[1:], wire.targets, strict=True):
            arrow = {
                "arrowstyle": "-|>",
                "color": colour,
                "linewidth": 0.9,
                "shrinkA": 0,
                "shrinkB": 0,
                "mutation_scale": 8,
            }
            panel.annotate("", (x, side * 0.25), (x, y), arrowprops=arrow)
            if min(xs) < x < max(xs):
                panel.plot(x, y, "o", color=colour, markersize=2.5)
            if gain != 1:
                panel.text(x + 0.04, side * 0.36, f"{gain:g}", va="center", fontsize=7)
    panel.set(xlim=(-0.05, lefts[-1] + 0.55), ylim=(bottom, top))
    panel.set_axis_off()
    return panel
