"""The verdicts of a sweep with ``stability=True``, and the boundary of its stable runs.

`grid` holds the rising values along each of one or two axes, and `edges` the edges of the cells about those values.
"""

from itertools import pairwise

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from numpy.typing import NDArray

from ...blocks._framework.checks import Array
from .style import BLUE

# Each verdict's colour, and the hatching that tells it from the others in grey print.
_LOOKS = {
    "stable": ("#CFE5F5", ""),
    "cycles": ("#BFE6D8", ".."),
    "marginal": ("#F9E3B0", "||"),
    "unstable": ("#EFA875", "//"),
    "no equilibrium": ("#D9B8CF", "\\\\"),
    "unknown": ("#DDDDDD", "--"),
    "failed": ("#FFFFFF", "xx"),
}
_BOUNDARY = "stability boundary"


def draw_verdicts(panel: Axes, edges: list[Array], grid: list[Array], verdicts: NDArray[np.object_]) -> Array:
    """Draw a row of dots or a region for each verdict that occurs. Return the number of each run's row."""
    present = [verdict for verdict in _LOOKS if (verdicts == verdict).any()]
    rows = np.vectorize(present.index, otypes=[float])(verdicts)
    if len(grid) == 1:
        panel.plot(grid[0], rows, "o", color=BLUE, markersize=4)
        panel.set_yticks(range(len(present)), present)
        panel.set_ylim(len(present) - 0.5, -0.5)
        return rows
    x, y = edges
    for verdict in present:
        cells = [
            [(x[i], y[j]), (x[i + 1], y[j]), (x[i + 1], y[j + 1]), (x[i], y[j + 1])]
            for i, j in np.argwhere(verdicts == verdict)
        ]
        colour, hatch = _LOOKS[verdict]
        look = {"facecolor": colour, "edgecolor": "#777777", "linewidth": 0, "hatch": hatch, "antialiased": False}
        panel.add_collection(PolyCollection(cells, label=verdict, **look))
    panel.set(xlim=(x[0], x[-1]), ylim=(y[0], y[-1]))
    return rows


def draw_boundary(panel: Axes, edges: list[Array], stable: NDArray[np.bool_]) -> None:
    """Draw the edges that lie between a stable run and a neighbour that is not."""
    if stable.ndim == 1:
        for edge, (left, right) in zip(edges[0][1:-1], pairwise(stable), strict=True):
            if left != right:
                panel.axvline(edge, color="black", linewidth=1.2, label=_BOUNDARY)
        return
    x, y = edges
    segments = [[(x[i + 1], y[j]), (x[i + 1], y[j + 1])] for i, j in np.argwhere(np.diff(stable, axis=0))]
    segments += [[(x[i], y[j + 1]), (x[i + 1], y[j + 1])] for i, j in np.argwhere(np.diff(stable, axis=1))]
    if segments:
        points = np.array([[*segment, (np.nan, np.nan)] for segment in segments]).reshape(-1, 2)  # NaN lifts the pen
        panel.plot(*points.T, color="black", linewidth=2, label=_BOUNDARY)
