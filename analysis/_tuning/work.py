"""What a tuned system delivers with nominal parts, beside the same system with no limiter and no trips."""

import math
from collections.abc import Sequence
from statistics import fmean
from typing import NamedTuple

import numpy as np

from ...blocks import roles
from ...blocks._framework.checks import Array
from ...systems import Drive, Robot
from ...systems._wiring import named
from .._runs.cases import Case, Effort
from .._runs.steady_state import slowest_time

# These are choices. They define when a load counts as standing still, for a warning.
_GRID_POINTS = 4001  # at which the speeds are compared
_AT_REST = 1e-3  # rad/s
_STANDING = 0.01  # the fraction of its speed without the limiter, below which a shaft stands
_WORTH_A_WARNING = 0.1  # the fraction of the time in which it moved without the limiter

_SETTLING = 10  # thermal time constants, after which a stall is within 0.005 % of its final rise


class Work(NamedTuple):
    """The fields of `Tuning` that have the same names."""

    torque: float
    torque_kept: float
    motion_kept: float | None
    standing: tuple[str, ...]


class _Motion(NamedTuple):
    torque: float  # N·m, the mean in the commanded direction
    speeds: dict[str, Array]  # rad/s over time, by shaft; 0 where it does not turn in the commanded direction


def compare_work(tuned: Drive | Robot, unlimited: Drive | Robot, cases: Sequence[Case]) -> Work:
    """Simulate each case with both systems. The fuses of `unlimited` heat on past their trip points."""
    torques, ideal_torques, standing = [], [], []
    travel = ideal_travel = 0.0  # sums of mean speeds
    for case in cases:
        actual, ideal = _motion(tuned, case, Effort.EXACT), _motion(unlimited, case, Effort.FULL)
        torques.append(actual.torque)
        ideal_torques.append(ideal.torque)
        for shaft, ideal_speed in ideal.speeds.items():
            speed = actual.speeds[shaft]
            should_move = ideal_speed > max(_AT_REST, _STANDING * ideal_speed.max())
            if not should_move.any():
                continue
            travel += float(speed.mean())
            ideal_travel += float(ideal_speed.mean())
            standing_fraction = np.mean(speed[should_move] < _STANDING * ideal_speed[should_move])
            if standing_fraction > _WORTH_A_WARNING:
                standing.append(
                    f"in {case.label}, the limiter leaves {shaft or 'the load'} standing for "
                    f"{math.floor(100 * standing_fraction)} % of the time in which it moved without one"
                )
    torque, ideal_torque = fmean(torques), fmean(ideal_torques)
    return Work(
        torque=torque,
        torque_kept=torque / ideal_torque if ideal_torque else 1.0,
        motion_kept=travel / ideal_travel if ideal_travel else None,
        standing=tuple(standing),
    )


def full_torque_time(tuned: Drive | Robot, stall: Case) -> float:
    """The seconds from cold until a limiter first engages or a fuse trips, in a stall. Infinite if neither does."""
    simulation = stall.start(tuned, Effort.EXACT)
    blocks = [*simulation.limiters, *simulation.having(roles.Fuse)]
    summary = simulation.advance(_SETTLING * slowest_time(simulation), stop_at=blocks)
    return next((event.time for event in summary.events if event.source in blocks), math.inf)


def _motion(system: Drive | Robot, case: Case, effort: Effort) -> _Motion:
    duration = case.scenario.duration
    run = case.start(system, effort).record(duration, np.linspace(0.0, duration, _GRID_POINTS))
    speeds: dict[str, Array] = {}
    for drive in system._topology().drives.values():
        forward = run[named(drive.shaft, "speed")] * np.sign(run[named(drive.name, "command")])
        speeds[drive.shaft] = np.maximum(forward, speeds.get(drive.shaft, 0.0))
    return _Motion(run.summary.torque, speeds)
