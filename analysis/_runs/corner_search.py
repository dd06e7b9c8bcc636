"""The corners of a box: all of them or, where there are too many, a search for the worst.

A box with n sides has 2ⁿ corners. A corner is a tuple of n bits, in which 0 is a side's low end and 1 its high end.
For a large n the search treats the box as a two-level experiment:

1. It tries a screening design of fewer than 4n corners.
2. It fits a linear model to the results, and tries the corners at which that model has its extremes.
3. It descends from the worst corner so far, until no change of one side makes the result worse.

The corner that it finds is the worst one if each side always moves the result the same way. Otherwise it is only a
local minimum.
"""

from collections.abc import Callable, Iterable
from itertools import product

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import hadamard

from ...blocks._framework.checks import Array

Corner = tuple[int, ...]

# The most sides for which every corner is tried. It is a choice between time and certainty: 64 runs are still quick.
MAX_EXHAUSTIVE_SIDES = 6
# The descent ends at a step that gains less than this. For a margin in K, it is about the solver's error.
_MIN_DESCENT = 1e-3


def design(sides: int, max_exhaustive: int = MAX_EXHAUSTIVE_SIDES) -> list[Corner]:
    """Every corner of a box of up to `max_exhaustive` sides, and otherwise a screening design.

    The design is a Hadamard matrix followed by its mirror image (a fold-over, of resolution IV). In it, any three sides
    take all eight of their combinations.
    """
    if sides <= max_exhaustive:
        return list(product((0, 1), repeat=sides))
    order = 1 << (sides - 1).bit_length()  # the least power of 2 that is not under `sides`
    half = (hadamard(order)[:, :sides] > 0).astype(int)
    return _as_corners(np.vstack([half, 1 - half]))


def search(sides: int, evaluate: Callable[[list[Corner]], ArrayLike]) -> Corner:
    """Find a corner whose first result cannot be lowered by changing one side.

    `evaluate` gives a row of results for each of some corners, with NaN for a run that failed. It sees each corner at
    most once. Only the first result is minimized, but the search also visits the likely extremes of the others.
    """
    results: dict[Corner, Array] = {}

    def objective(corner: Corner) -> float:
        return float(np.nan_to_num(results[corner][0], nan=np.inf))

    def visit(corners: Iterable[Corner]) -> Corner:
        """Evaluate the corners that are new, and return the lowest of all so far."""
        new = [corner for corner in dict.fromkeys(corners) if corner not in results]
        if new:
            rows = np.reshape(evaluate(new), (len(new), -1))
            results.update(zip(new, rows, strict=True))
        return min(results, key=objective)

    best = visit(design(sides))
    if sides <= MAX_EXHAUSTIVE_SIDES:
        return best
    best = visit(_predicted_extremes(results))
    for _ in range(sides):
        start = best
        neighbours = [_flip(start, [side]) for side in range(sides)]
        visit(neighbours)
        downhill = [side for side, neighbour in enumerate(neighbours) if objective(neighbour) < objective(start)]
        best = visit([_flip(start, downhill)])
        if not objective(best) < objective(start) - _MIN_DESCENT:
            break
    return best


def _predicted_extremes(results: dict[Corner, Array]) -> list[Corner]:
    """The corners at which a linear fit puts the minimum of each result, and then those of the maxima."""
    table = np.ma.masked_invalid(list(results.values()))  # [corner, result]
    deviations = (table - table.mean(axis=0)).filled(0.0)
    levels = np.array(list(results)) - 0.5  # [corner, side]
    # The design's columns are orthogonal, so these are the least-squares slopes, up to a positive factor.
    main_effects = deviations.T @ levels  # [result, side]
    return _as_corners(np.vstack([main_effects < 0, main_effects > 0]))


def _flip(corner: Corner, sides: list[int]) -> Corner:
    return tuple(1 - end if side in sides else end for side, end in enumerate(corner))


def _as_corners(rows: ArrayLike) -> list[Corner]:
    return [tuple(row) for row in np.asarray(rows).astype(int).tolist()]
