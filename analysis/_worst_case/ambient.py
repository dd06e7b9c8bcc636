"""The least margin over a range of the ambient, when a monitor may measure that ambient.

A monitor that assumes its ambient has the same constraints on every day, and one linear program serves. A monitor that
measures it allows more heating on a colder day, so each ambient has its own constraints. The range is then cut into
narrow cells, each of which pairs its lowest reading with its worst real ambient. Only a few cells are solved. A solved
cell bounds any other whose constraints are at most ρ times looser, since the rise is concave in the limits and so at
most ρ times higher. See docs/theory/worst_case.md, "An ambient sensor".
"""

import math
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ...blocks import PTCFuse
from .constraints import LimiterConstraints
from .current_tables import Range
from .foster import FosterNetwork

# The bound is valid whatever these are. They set only how close it is, and how long it takes.
_CELL_WIDTH = 0.2  # K
_ACCURACY = 0.2  # K, by which an unsolved cell may be left under the worst solved one
_MAX_SOLVED = 10


class WorstAmbient(NamedTuple):
    """Where the margin is least."""

    margin: float  # K
    ambient: float  # °C
    constraints: list[LimiterConstraints]  # of each limiter, there
    network: FosterNetwork  # of the real fuse, with its worst time constants


def least_margin(
    limiters: Callable[[Range], list[LimiterConstraints]],
    is_measured: bool,
    fuses: Sequence[PTCFuse],
    ambients: Range,
    rough: bool,
) -> WorstAmbient:
    """The least margin of any of some real fuses, over a range of the ambient.

    `limiters` gives the constraints, for a range of the ambient, of each limiter whose current passes the fuse.
    A `rough` result is an estimate from the ends of the range.
    """
    low, high = ambients
    count = max(math.ceil((high - low) / _CELL_WIDTH), 1) if is_measured else 1
    cells = list(pairwise(np.linspace(low, high, count + 1).tolist()))
    if rough:
        cells = list(dict.fromkeys([cells[0], cells[-1]]))
    constraints = [limiters(cell) for cell in cells]  # [cell][limiter]

    time_constants = [fuse.time_constant for fuse in fuses]
    fastest = FosterNetwork.of(fuses[int(np.argmin(time_constants))])
    rises = np.full((len(cells), len(constraints[0])), math.inf)  # A², [cell, limiter]
    networks: dict[int, FosterNetwork] = {}  # of the solved cells

    def solve(cell: int) -> None:
        for limiter, solved in enumerate(constraints[cell]):
            rise, networks[cell] = solved.max_rise_over(fastest, max(time_constants) / min(time_constants), rough)
            factors = np.array([solved.factor_to_cover(others[limiter]) for others in constraints])
            covered = np.isfinite(factors)
            rises[covered, limiter] = np.minimum(rises[covered, limiter], factors[covered] * rise)

    def margin_in(cell: int) -> tuple[float, float]:
        # The square of a sum of n currents is at most n times the sum of their squares.
        heating = rises.shape[1] * rises[cell].sum()
        # The margin is linear in the ambient between the points of the fuse's derating.
        first, last = cells[cell]
        corners = [first, last, *(ambient for ambient, _ in fuses[0].derating if first < ambient < last)]
        return min(
            (fuse.trip_temperature - ambient - fuse._thermal_at(ambient).gain * heating, ambient)
            for ambient in corners
            for fuse in fuses
        )

    for cell in {0, len(cells) - 1}:
        solve(cell)
    while True:
        margins = [margin_in(cell) for cell in range(len(cells))]
        worst, worst_solved = (min(among, key=margins.__getitem__) for among in (range(len(cells)), networks))
        margin = float(margins[worst][0])
        if margin >= margins[worst_solved][0] - _ACCURACY or (len(networks) >= _MAX_SOLVED and margin > -math.inf):
            return WorstAmbient(margin, margins[worst_solved][1], constraints[worst_solved], networks[worst_solved])
        # Of cells that nothing covers yet, take the hottest: it covers the colder ones.
        solve(max(cell for cell in range(len(cells)) if margins[cell][0] == margins[worst][0]))
