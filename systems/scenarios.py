"""Ready scenarios. Each takes further `Scenario` fields as keywords, such as ``ambient=40``."""

from typing import Any as _Any

import numpy as _np

from ..blocks._framework import checks as _checks
from ._scenario import Scenario

__all__ = ["hold_arm", "hot_restart", "pushing_match", "reversals", "stall"]


def _alternate(duration: float, first: tuple[float, float], second: tuple[float, float]) -> _Any:
    """Steps that repeat two (length, value) phases."""
    duration, period = _checks.number("duration", duration, above=0), first[0] + second[0]
    if duration > 1e6 * period:
        raise ValueError(f"duration must be at most a million cycles of {period:g} s, got {duration:g}")
    starts = _np.arange(0.0, duration, period)
    steps = _np.stack(_np.broadcast_arrays(starts, first[1], starts + first[0], second[1]), axis=1).reshape(-1, 2)
    return steps[steps[:, 0] < duration]


def stall(duration: float = 120.0, **fields: _Any) -> Scenario:
    """Full command into a locked shaft."""
    return Scenario(duration, **{"command": 1.0, "locked": True, "name": "stall", **fields})


def pushing_match(duration: float = 120.0, *, free: float = 6.0, push: float = 4.0, **fields: _Any) -> Scenario:
    """Full command throughout: running free for `free` seconds, then stalled for `push`, and again."""
    free, held = _checks.number("free", free, above=0), _checks.number("push", push, above=0)
    locked = _alternate(duration, (free, 0.0), (held, 1.0))
    return Scenario(duration, **{"command": 1.0, "locked": locked, "name": "pushing match", **fields})


def reversals(duration: float = 120.0, *, interval: float = 1.0, **fields: _Any) -> Scenario:
    """Full command, reversed every `interval` seconds."""
    interval = _checks.number("interval", interval, above=0)
    command = _alternate(duration, (interval, 1.0), (interval, -1.0))
    return Scenario(duration, **{"command": command, "name": "reversals", **fields})


def hold_arm(duration: float = 120.0, *, load_torque: float, command: float, **fields: _Any) -> Scenario:
    """A steady command against a weight, in N·m, which drives the motor backwards if its torque is cut."""
    return Scenario(duration, command, load_torque, **{"name": "holding an arm", **fields})


def hot_restart(duration: float = 120.0, *, temperature: float = 70.0, **fields: _Any) -> Scenario:
    """A stall with the fuse at `temperature`, just after firmware has restarted with an estimate of 25 °C."""
    start = {"initial_temperature": temperature, "initial_estimate": 25.0, "name": "hot restart"}
    return stall(duration, **{**start, **fields})
