"""How far a clamp that a current sensor corrects can be led past its allowed current.

The correction is a ratio of two filtered squares, so it is never under their least ratio at any one point. A driver can
teach it that at one point, and then move to another.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...blocks._framework.declaration import NO_LIMIT
from ...blocks._physics.sensor_correction import FLOOR
from .current_tables import modelled, points_of
from .envelope import steady_curve
from .uncertain_plant import Circuit


class Drift(NamedTuple):
    """``seen² ≤ slope·allowed² + offset``, with the seen current counted as in the circuit's tables."""

    slope: float
    offset: float

    def passed(self, allowed: float) -> float:
        return allowed if allowed >= NO_LIMIT else (self.slope * allowed**2 + self.offset) ** 0.5


@lru_cache(maxsize=64)
def drift_of(circuit: Circuit, hold_current: float) -> Drift:
    """For a monitor whose fuse holds that current. It is tightest a little under it."""
    floor, allowed, counted = (FLOOR * hold_current) ** 2, [], []
    for supply in circuit.supplies:
        pieces = [supply, *circuit.edges(supply)]
        seen, heating = points_of(map(circuit.table, pieces))
        share = np.divide(seen, heating, out=np.zeros_like(seen), where=heating > 0)
        for parts in circuit.parts:
            seen, heating = points_of(circuit.table(piece, [parts]) for piece in pieces)
            models = (modelled(circuit.monitor, parts, piece.grid, circuit.seen_as) for piece in pieces)
            least, most = np.hstack([np.reshape(pair, (2, -1)) for pair in models])
            ratio = min(((seen**2 + floor) / (most**2 + floor)).min(), 1.0)
            allowed.append(np.maximum(ratio * (least**2 + floor) - floor, 0.0))
            counted.append((share * heating) ** 2)
    curve = steady_curve(np.concatenate(allowed), np.concatenate(counted), floor)
    line = curve.line_at(hold_current**2 / 2)
    return Drift(curve.slopes.item(line), max(curve.offsets.item(line), 0.0))
