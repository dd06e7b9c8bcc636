"""Cycles that hide heating from a sampled monitor: jam the shaft just after a sample, and bring it up to speed again.

Each cycle is a ramp of duty that holds the estimated current steady while the free shaft gains speed, followed by one
sample with a jam in it. Its heating is predicted from an `OperatingMap`. Nothing here is part of a proof, and the
constants set only how bad an input is found.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .operating_map import OperatingMap

STOPPING_TIME = 5e-4  # s for which a jam must last to stop the shaft: five times the shaft's STOP_TIME
_JAM_FRACTIONS = (0.0, 0.5, 1.0)  # of a sample
_MORE_JAM_FRACTIONS = (0.08, 0.16, 0.25, 0.37)  # against a clamp, where the length of the jam is all there is to choose
_RAMP_CURRENTS = np.geomspace(0.04, 1.0, 12)  # fractions of the stall current
_RAMP_STAIRS = 20  # from rest to the top speed; five times as many where a clamp makes the ramp


class Step(NamedTuple):
    """A stretch of a history."""

    seconds: float
    duty: float
    speed: float | None = 0.0  # rad/s at which a load holds the shaft: 0 is a jam, and None leaves it free
    load: float = 0.0  # rad/s², against a free shaft


class Cycle(NamedTuple):
    """Steps that can be repeated, with their mean heating in A²."""

    steps: tuple[Step, ...]
    seconds: float
    estimated: float
    heating: float


class _Stretch(NamedTuple):
    """Some steps, the speed after them, and the integrals of their heating in A²·s."""

    steps: tuple[Step, ...]
    speed: float
    estimated: float
    heating: float


def jam_cycles(table: OperatingMap, period: float, allowed: float | None = None) -> list[Cycle]:
    """Cycles with many lengths of jam, and ramps at many currents to many speeds.

    With an `allowed` current, a clamp is engaged: the command stays full, and the clamp makes the ramp.
    """
    if allowed is not None:
        fractions = (*_JAM_FRACTIONS, *_MORE_JAM_FRACTIONS)
        cycles = [cycle for fraction in fractions for cycle in _clamped_cycles(table, period, fraction, allowed)]
        return [cycle for cycle in cycles if cycle.estimated <= 1.001 * allowed**2]
    cycles, full = [], table.duties[-1]
    for fraction in _JAM_FRACTIONS:
        jam = _jam(table, period, full, fraction)
        cycles.append(_cycle(table, period, _Stretch((), jam.speed, 0.0, 0.0), jam))
        for current in table.estimated_current[-1, table.rest] * _RAMP_CURRENTS:
            ramps = _ramps(table, period, jam.speed, current, _RAMP_STAIRS)
            cycles += [_cycle(table, period, ramp, jam) for ramp in ramps]
    return cycles


def _clamped_cycles(table: OperatingMap, period: float, fraction: float, allowed: float) -> Iterator[Cycle]:
    """Those that jam where the clamp already allows most of the full duty."""
    full = table.duties[-1]
    start = _jam(table, period, full, fraction).speed
    for ramp in _ramps(table, period, start, allowed, 5 * _RAMP_STAIRS):
        duty, _ = _at_current(table, ramp.speed, allowed)
        if not duty > 0.7 * full:
            continue
        # A jam at a lower duty leaves less speed than this ramp starts from, so the ramp gets longer.
        jam, (_, acceleration) = _jam(table, period, duty, fraction), _at_current(table, start, allowed)
        longer = period * math.ceil((start - jam.speed) / (acceleration * period) - 0.1)
        added = longer * allowed**2
        steps = Step(longer, full, None), *ramp.steps
        yield _cycle(table, period, _Stretch(steps, ramp.speed, ramp.estimated + added, ramp.heating + added), jam)


def _cycle(table: OperatingMap, period: float, ramp: _Stretch, jam: _Stretch) -> Cycle:
    """A ramp and then a jam, of which the monitor sees only the current at the end of the ramp."""
    seconds = sum(step.seconds for step in ramp.steps) + period
    sampled = np.interp(ramp.speed, table.speeds, table.at_duty(table.estimated_current, jam.steps[0].duty))
    estimated = ramp.estimated + period * sampled**2
    return Cycle((*ramp.steps, *jam.steps), seconds, estimated / seconds, (ramp.heating + jam.heating) / seconds)


def _jam(table: OperatingMap, period: float, duty: float, fraction: float) -> _Stretch:
    """One sample, in which the shaft is jammed just after the start and then let go."""
    late = period / 2000
    locked = min(max(fraction * period, STOPPING_TIME), period - 2 * late)
    free = _run_free(table, period, duty, 0.0, period - late - locked)
    stalled = locked * table.at_duty(table.heating_current, duty)[table.rest] ** 2
    return _Stretch((Step(late, duty, None), Step(locked, duty), *free.steps), free.speed, 0.0, stalled + free.heating)


def _ramps(table: OperatingMap, period: float, speed: float, current: float, stairs: int) -> Iterator[_Stretch]:
    """Ever longer ramps from a speed, each stair at the duty whose estimate is a current, while the shaft gains any."""
    top_speed, ramp = table.speeds[-1], _Stretch((), speed, 0.0, 0.0)
    for _ in range(3 * stairs):
        duty, acceleration = _at_current(table, ramp.speed, current)
        if not acceleration > 1e-3 * top_speed:
            return
        samples = max(round(top_speed / stairs / acceleration / period), 1)
        stair = _run_free(table, period, duty, ramp.speed, samples * period)
        totals = ramp.estimated + stair.estimated, ramp.heating + stair.heating
        ramp = _Stretch(ramp.steps + stair.steps, stair.speed, *totals)
        yield ramp


def _at_current(table: OperatingMap, speed: float, current: float) -> tuple[float, float]:
    """The largest duty whose estimate is within a current at a speed, and the acceleration there. NaN if none is."""
    duty = table.largest_duty(
        table.at_speed(table.estimated_current, speed)[:, None], current, table.duties[:, None]
    ).item()
    return duty, float(np.interp(duty, table.duties, table.at_speed(table.acceleration, speed)))


def _run_free(table: OperatingMap, period: float, duty: float, speed: float, seconds: float) -> _Stretch:
    """A free shaft at one duty, by the midpoint method. The estimate is taken at the samples."""
    speeds = table.speeds
    acceleration, estimated, heating = (
        table.at_duty(array, duty) for array in (table.acceleration, table.estimated_current, table.heating_current)
    )
    rate = np.abs(np.diff(acceleration)).max() / (speeds[1] - speeds[0])  # 1/s, at which the speed settles
    count = min(4 + int(3 * seconds * rate), 200)
    step, path = seconds / count, [speed]
    for _ in range(count):
        middle = max(path[-1] + step / 2 * np.interp(path[-1], speeds, acceleration), 0.0)
        path.append(max(path[-1] + step * np.interp(middle, speeds, acceleration), 0.0))

    def integral(current: np.ndarray, times: np.ndarray) -> float:
        along_path = np.interp(np.interp(times, step * np.arange(count + 1), path), speeds, current)
        return seconds * float(along_path @ along_path) / len(times)

    at_samples, throughout = np.arange(0, seconds * (1 - 1e-9), period), seconds * (np.arange(16) + 0.5) / 16
    return _Stretch(
        (Step(seconds, duty, None),), path[-1], integral(estimated, at_samples), integral(heating, throughout)
    )
