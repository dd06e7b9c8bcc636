"""The worst corner of a box with too many to try. A corner is a 0 or a 1 for each side: its low end, or its high."""

from collections.abc import Callable, Iterable
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import hadamard

Corner = tuple[int, ...]

MOST_WHOLE = 6  # sides of a box whose corners are all tried
_WORTH = 1e-3  # the least fall that a descent follows


def design(sides: int) -> list[Corner]:
    """Every corner or, of many sides, under four a side, among which any three sides take all their combinations."""
    if sides <= MOST_WHOLE:
        return list(product((0, 1), repeat=sides))
    half = (hadamard(1 << (sides - 1).bit_length())[:, :sides] > 0).astype(int)
    return [tuple(row) for row in np.vstack([half, 1 - half]).tolist()]


def search(sides: int, results: Callable[[list[Corner]], ArrayLike]) -> Corner:
    """A corner whose first result no change of one side lowers. `results` gives a row for each corner, NaN if none.

    On the way it tries the corners at which a linear fit puts the extremes of each result.
    """
    rows: dict[Corner, Any] = {}

    def visit(corners: Iterable[Corner]) -> Corner:
        if new := [corner for corner in dict.fromkeys(corners) if corner not in rows]:
            rows.update(zip(new, np.reshape(results(new), (len(new), -1)), strict=True))
        return min(rows, key=level)

    def level(corner: Corner) -> float:
        return np.nan_to_num(rows[corner][0], nan=np.inf)

    best = visit(design(sides))
    if sides <= MOST_WHOLE:
        return best
    table = np.ma.masked_invalid(list(rows.values()))
    slopes = (table - table.mean(axis=0)).filled(0.0).T @ (np.array(list(rows)) - 0.5)
    best = visit(tuple(row) for row in np.vstack([slopes < 0, slopes > 0]).astype(int).tolist())
    for _ in range(sides):
        start, flips = best, [(*best[:k], 1 - best[k], *best[k + 1 :]) for k in range(sides)]
        visit(flips)
        best = visit([tuple(flip[k] if level(flip) < level(start) else start[k] for k, flip in enumerate(flips))])
        if not level(best) < level(start) - _WORTH:
            break
    return best
