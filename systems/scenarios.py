"""Ready-made scenarios. Each takes further `Scenario` fields as keywords, such as ``ambient=40``."""

from typing import Any as _Any

import numpy as _np

from ..blocks._framework import checks as _checks
from ._scenario import Scenario

__all__ = ["hold_arm", "hot_restart", "pushing_match", "reversals", "stall"]


def _square_wave(duration: float, lengths: tuple[float, float], levels: tuple[float, float]) -> _checks.Array:
    """Rows of (time, value) steps that hold each of two levels for its length, by turns."""
    duration = _checks.number("duration", duration, above=0)
    period = lengths[0] + lengths[1]
    if duration > 1e6 * period:
        raise ValueError(f"duration must be at most a million cycles of {period:g} s, got {duration:g}")
    cycle_starts = _np.arange(0.0, duration, period)
    times = _np.column_stack([cycle_starts, cycle_starts + lengths[0]]).ravel()
    steps = _np.column_stack([times, _np.tile(levels, len(cycle_starts))])
    return steps[times < duration]


def stall(duration: float = 120.0, **fields: _Any) -> Scenario:
    """Full command into a locked shaft.

    Parameters
    ----------
    duration : float, optional
        The length of the run, in s.
    **fields
        Further fields of the scenario.

    Returns
    -------
    Scenario

    Examples
    --------
    >>> stall(ambient=40.0).ambient
    40.0
    """
    return Scenario(duration, **{"command": 1.0, "locked": True, "name": "stall", **fields})


def pushing_match(duration: float = 120.0, *, free: float = 6.0, push: float = 4.0, **fields: _Any) -> Scenario:
    """Full command throughout, with the shaft free and locked by turns.

    Parameters
    ----------
    duration : float, optional
        The length of the run, in s.
    free, push : float, optional
        For how long in each cycle the shaft is first free and then locked, in s.
    **fields
        Further fields of the scenario.

    Returns
    -------
    Scenario
    """
    lengths = _checks.number("free", free, above=0), _checks.number("push", push, above=0)
    locked = _square_wave(duration, lengths, levels=(0.0, 1.0))
    return Scenario(duration, **{"command": 1.0, "locked": locked, "name": "pushing match", **fields})


def reversals(duration: float = 120.0, *, interval: float = 1.0, **fields: _Any) -> Scenario:
    """Full command, forward and in reverse by turns.

    Parameters
    ----------
    duration : float, optional
        The length of the run, in s.
    interval : float, optional
        The time between two reversals, in s.
    **fields
        Further fields of the scenario.

    Returns
    -------
    Scenario
    """
    interval = _checks.number("interval", interval, above=0)
    command = _square_wave(duration, (interval, interval), levels=(1.0, -1.0))
    return Scenario(duration, **{"command": command, "name": "reversals", **fields})


def hold_arm(duration: float = 120.0, *, load_torque: float, command: float, **fields: _Any) -> Scenario:
    """A steady command against a weight, which drives the motor backwards if its torque is cut.

    Parameters
    ----------
    duration : float, optional
        The length of the run, in s.
    load_torque : float
        The weight's torque at the output shaft, in N·m.
    command : float
        The command, from −1 to 1.
    **fields
        Further fields of the scenario.

    Returns
    -------
    Scenario
    """
    return Scenario(duration, command, load_torque, **{"name": "holding an arm", **fields})


def hot_restart(duration: float = 120.0, *, temperature: float = 70.0, **fields: _Any) -> Scenario:
    """A stall just after firmware has restarted, so that the fuse is hot while its estimate is 25 °C.

    Parameters
    ----------
    duration : float, optional
        The length of the run, in s.
    temperature : float, optional
        The fuse's first temperature, in °C.
    **fields
        Further fields of the scenario.

    Returns
    -------
    Scenario
    """
    start = {"initial_temperature": temperature, "initial_estimate": 25.0, "name": "hot restart"}
    return stall(duration, **{**start, **fields})
