"""How far an input can lead a clamp past its allowed current, when a current sensor corrects the clamp's model.

The clamp holds ``ratio·(model² + ε) − ε`` to the square of the allowed current, where the ratio compares the filtered
squares of the reading and of the model, each plus a floor ε. A ratio of two filtered signals is never under their least
ratio at any one operating point. An input can teach the monitor that least ratio at one point, and then move to the
point at which the model hides the most current. See docs/theory/worst_case.md, "A current sensor".
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...blocks._framework.declaration import NO_LIMIT
from ...blocks._physics.sensor_correction import FLOOR
from .envelope import Envelope
from .static_envelope import compare, stairs
from .uncertain_plant import UncertainDrive


class _Corner(NamedTuple):
    least_ratio: float
    real_against_model: Envelope


def passed_current(drive: UncertainDrive, assumed_hold_current: float, allowed: float) -> float:
    """The most current, in A and as the monitor counts it, that can flow while a current is allowed."""
    if allowed >= NO_LIMIT:
        return allowed
    floor = (FLOOR * assumed_hold_current) ** 2
    real = max(envelope.at((allowed**2 + floor) / ratio - floor) for ratio, envelope in _corners(drive, floor))
    return float(drive.least_reading(np.sqrt(real)))


@lru_cache(maxsize=64)
def _corners(drive: UncertainDrive, floor: float) -> list[_Corner]:
    corners = []
    for circuit in drive.real.circuits:
        real = drive.real._replace(circuits=(circuit,))
        model_against_real = compare(drive.estimate, real, drive.range, drive.typical_current)
        squares = stairs(model_against_real.max_estimated)
        readings = drive.least_reading(np.sqrt(squares[:-1]))
        ratios = (readings**2 + floor) / (model_against_real.at(squares[1:]) + floor)
        least_ratio = min(ratios.min(), 1.0)  # it starts at 1
        corners.append(_Corner(least_ratio, compare(real, drive.estimate, drive.range, drive.typical_current)))
    return corners
