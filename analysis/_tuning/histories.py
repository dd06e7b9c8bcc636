"""Drivers that try to trip a fuse: one that follows the linear programme, and others for a search."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...blocks._checks import Array
from ...systems import Drive, Robot, Scenario
from ...systems._parameters import parameter
from .currents import Table
from .limits import Limits
from .programme import Lags, hottest_history, steps
from .unseen import along

_REMEMBERED = 6.0  # time constants
_YOUNG = 12  # samples that a cycle may last, even at the end, where the plan changes quickly
_INSTANT = 1e-6  # s, in which a load changes the speed
_STOPPING = 5e-4  # s, for which a jam must last to stop the shaft
_JAMS = (0.0, 0.5, 1.0)  # shares of a sample
_MOST_PULSES = 2000
_MOST_STEPS = 100_000
_STAIRS = 20  # in the ramp of duty that brings a shaft up to speed


class Step(NamedTuple):
    """A stretch of a history. A speed of None is a jam."""

    seconds: float
    duty: float
    speeds: tuple[float, float] | None = None  # at its start and its end


class Cycle(NamedTuple):
    """Steps that can be repeated, with their mean heat."""

    steps: tuple[Step, ...]
    seconds: float
    seen: float
    heat: float


class Plan(NamedTuple):
    """The heat that the monitor is to see between some ages. Before the first, it is blind."""

    edges: Array
    seen: Array
    held: bool = False  # whether the limiter is engaged throughout, and sets the duty
    stall: float = 0.0  # s of full command into a jam, in place of the blind time


def plans(limits: Limits, real: Lags, period: float) -> Iterator[Plan]:
    """The hottest history that keeps the limiter free, and the most that it allows for ever."""
    if limits.rules and not limits.by_current:
        edges = steps(real, limits.rules, limits.blind, 1.08)
        edges = edges[edges < _REMEMBERED * max(real.times)]
        edges = period * np.unique(np.round(edges / period)) if period else edges
        seen = hottest_history(real, limits.curve, limits.rules, edges)
        yield Plan(edges, seen)
        # No latch cuts a last burst short, so the limiter itself can shape it. That takes longer than was planned.
        if not limits.blind and (burst := np.flatnonzero(seen[:-1] > 3 * limits.rules[0].free)).size:
            yield Plan(edges[burst[-1] + 1 :], seen[burst[-1] + 1 :], stall=4 * edges[burst[-1] + 1])
    if held := limits.held or limits.by_current:
        end = _REMEMBERED * max(real.times)
        end = period * math.ceil(end / period) if period else end
        yield Plan(np.array([0.0, end]), np.array([held.most_seen]), True)


def _duty_for(table: Table, column: Array, seen: float) -> float:
    """The largest duty that is seen as no more than `seen`, in a column of seen currents."""
    under = np.flatnonzero(column[1:] <= seen)
    if not under.size:
        return math.nan
    rows = slice(under[-1] + 1, under[-1] + 3)
    return float(np.interp(seen, column[rows], table.grid.duties[rows]))


def _row(table: Table, array: Array, duty: float) -> Array:
    """An array's values over the speeds, at a duty."""
    at = min(float(np.interp(duty, table.grid.duties[1:], range(1, len(array)))), len(array) - 1 - 1e-9)
    return array[int(at)] + at % 1 * (array[int(at) + 1] - array[int(at)])


def _steady(table: Table, seen: float, columns: Sequence[int]) -> tuple[float, float, float]:
    """The heat, duty and speed of the hottest steady point. The first column wins unless another is clearly hotter."""
    best = 0.0, 0.0, 0.0
    for k in columns:
        duty = _duty_for(table, table.seen[0, :, k], seen**0.5)
        heat = np.interp(duty, table.grid.duties[1:], table.heating[0, 1:, k]) ** 2
        best = (heat, duty, table.grid.speeds[k]) if heat > 1.001 * best[0] else best
    return best


def _roll(table: Table, duty: float, speed: float, seconds: float, period: float) -> tuple[float, float, float]:
    """Running free: the speed at the end, and the integrals of the heat that is seen at samples and of the real one."""
    speeds, path = table.grid.speeds, [speed]
    gaining, seen, heating = (
        _row(table, array[0], duty) for array in (table.gaining[..., 0], table.seen, table.heating)
    )
    count = min(4 + int(3 * seconds * np.abs(np.diff(gaining)).max() / (speeds[1] - speeds[0])), 200)
    for _ in range(count):
        middle = max(path[-1] + seconds / count / 2 * np.interp(path[-1], speeds, gaining), 0.0)
        path.append(max(path[-1] + seconds / count * np.interp(middle, speeds, gaining), 0.0))
    sampled, smooth = (
        np.interp(at, np.linspace(0, seconds, count + 1), path)
        for at in (np.arange(0, seconds * (1 - 1e-9), period), seconds * (np.arange(16) + 0.5) / 16)
    )
    return path[-1], *(seconds * np.mean(along(a, speeds, at) ** 2) for a, at in ((seen, sampled), (heating, smooth)))


def jam_cycles(table: Table, period: float, held: float | None = None) -> list[Cycle]:
    """Jam the shaft just after a sample, let it go, and bring it up to speed again, in many ways.

    With `held`, a limiter allows that current and makes the ramp of duty by itself.
    """
    speeds, duties, found = table.grid.speeds, table.grid.duties, []
    rest, late = len(speeds) // 2, period / 200

    def column(array: Array, speed: float) -> Array:
        return along(array[0], speeds, np.full((len(duties), 1), speed))[:, 0]

    def jam(duty: float, share: float) -> tuple[float, float, float]:
        """Its length, and the speed and the integral of the heat after the sample."""
        locked = min(max(share * period, _STOPPING), period - 2 * late)
        speed, _, heat = _roll(table, duty, 0.0, period - late - locked, period)
        return locked, speed, heat + locked * _row(table, table.heating[0], duty)[rest] ** 2

    def close(ramp: list[Step], speed: float, duty: float, jammed: tuple[float, ...], seen: float, heat: float) -> None:
        (locked, after, hidden), total = jammed, sum(step.seconds for step in ramp) + period
        last = Step(late, duty, (speed, speed)), Step(locked, duty), Step(period - late - locked, duty, (0.0, after))
        seen += period * np.interp(speed, speeds, _row(table, table.seen[0], duty)) ** 2
        found.append(Cycle((*ramp, *last), total, seen / total, (heat + hidden) / total))

    stairs = _STAIRS if held is None else 5 * _STAIRS
    for share in _JAMS:
        jammed = jam(duties[-1], share)
        close([], jammed[1], duties[-1], jammed, 0.0, 0.0)
        for current in table.seen[0, -1, rest] * np.geomspace(0.04, 1.0, 12) if held is None else [held]:
            ramp, speed, seen, heat = [], jammed[1], 0.0, 0.0
            for _ in range(3 * stairs):
                duty = _duty_for(table, column(table.seen, speed), current)
                gaining = np.interp(duty, duties[1:], column(table.gaining[..., 0], speed)[1:])
                if not gaining > 1e-3 * speeds[-1]:
                    break
                seconds = period * max(round(speeds[-1] / stairs / gaining / period), 1)
                end, more_seen, more_heat = _roll(table, duty, speed, seconds, period)
                ramp.append(Step(seconds, duty if held is None else duties[-1], (speed, end)))
                speed, seen, heat = end, seen + more_seen, heat + more_heat
                if held is None or column(table.seen, speed)[-1] <= held:
                    close(ramp, speed, duties[-1], jammed, seen, heat)
    return [cycle for cycle in found if held is None or cycle.seen <= 1.001 * held**2]


def holding(plan: Plan, table: Table, period: float, loads: bool) -> list[Step]:
    """Full command against a limiter that stays engaged: at the worst steady speed, or with the worst jams."""
    seconds, rest = plan.edges[-1], len(table.grid.speeds) // 2
    heat, duty, speed = _steady(table, plan.seen[0], [rest, *range(len(table.grid.speeds))] if loads else [rest])
    cycle = max(jam_cycles(table, period, plan.seen[0] ** 0.5) if period else [], key=lambda c: c.heat, default=None)
    if not cycle or cycle.heat <= heat:
        return [Step(seconds, duty if speed else 1.0, (speed, speed) if speed else None)]
    *ramp, locked, freed = cycle.steps
    steps = cycle.steps if loads else (Step(sum(step.seconds for step in ramp), locked.duty, (0.0, 0.0)), locked, freed)
    repeated = [*steps] * math.ceil(min(seconds / cycle.seconds, _MOST_STEPS / len(steps)))
    return [*repeated[:-1], freed._replace(speeds=None)]  # the last jam need not bring the shaft up to speed


def following(plan: Plan, table: Table, cycles: Sequence[Cycle], period: float, loads: bool) -> list[Step]:
    """Steps that spend the plan's heat where it does most harm. Without `loads`, by commands and jams alone."""
    edges, rest = plan.edges, len(table.grid.speeds) // 2
    columns = [rest, *range(len(table.grid.speeds))] if loads else [rest]
    spent = np.append(0.0, np.cumsum(plan.seen * np.diff(edges)))
    seconds, seen, heat = np.reshape([cycle[1:] for cycle in cycles], (-1, 3)).T
    known: dict[float, tuple[float, float, float]] = {}

    def steady(level: float, length: float) -> tuple[float, Step]:
        if level not in known:
            known[level] = _steady(table, level, columns)
        gain, duty, speed = known[level]
        return gain, Step(length, duty, (speed, speed) if speed else None)

    backwards, age = [steady(np.inf, edges[0])[1]] * bool(edges[0]), edges[0]
    backwards = [Step(plan.stall, table.grid.top_duty)] if plan.stall else backwards
    last = edges[np.flatnonzero(plan.seen > 1e-9).max(initial=0) + 1]
    while age < last - 1e-9:
        k = int(np.searchsorted(edges, age + 1e-9)) - 1
        gain, step = steady(plan.seen[k], edges[k + 1] - age)
        # A cycle that is seen as too much is followed by a rest.
        levels = (np.interp(age + seconds, edges, spent) - np.interp(age, edges, spent)) / seconds
        levels = np.minimum(levels, plan.seen[k])
        gains = heat * np.minimum(levels / seen, 1.0) * (seconds <= max(age, _YOUNG * period))
        if gains.size and gains[best := int(np.argmax(gains))] > 1.001 * gain:
            paid = np.interp(np.interp(age, edges, spent) + seen[best] * seconds[best], spent + 1e-12 * edges, edges)
            pause = period * max(round((paid - age - seconds[best]) / period), 0)
            backwards += [*reversed(cycles[best].steps), *[Step(pause, 0.0)] * bool(pause)]
            age += seconds[best] + pause
        else:
            backwards.append(step)
            age += step.seconds
    return backwards[::-1]


def pulses(seconds: float, width: float, speed: float, share: float) -> list[Step]:
    """Bursts of full duty, each of a `width` and at a `speed`, for a `share` of the time."""
    speeds, pause = (speed, speed) if speed else None, width * max(round(1 / share - 1), 1)
    count = min(math.ceil(seconds / (width + pause)), _MOST_PULSES)
    return [Step(pause, 0.0, speeds), Step(width, 1.0, speeds)] * count


def at_random(seconds: float, top_speed: float, generator: np.random.Generator) -> list[Step]:
    """Stalls and reversals of any length, around a level that changes now and then."""
    pace, found = seconds * 10 ** generator.uniform(-3.3, -1.5), []
    while (seconds := seconds - (length := pace * generator.lognormal(0.0, 1.0))) > 0:
        speed = top_speed * generator.choice([0.0, 0.0, generator.uniform(-1, 1)])
        duty = generator.choice([0.0, 1.0, generator.uniform(0, 1) ** 2, generator.uniform(0, 0.4)])
        found.append(Step(length, duty, (speed, speed) if speed else None))
    return found or [Step(pace, 1.0)]


def scenario_of(
    history: Sequence[Step], system: Drive | Robot, drives: Sequence[str], loads: bool, period: float, **fields: Any
) -> Scenario:
    """The history on some drives. With `loads` the speeds are imposed; without, they are the motor's own."""
    times = np.append(0.0, np.cumsum([step.seconds for step in history]))
    if period:  # so that a step which is meant for a sample is not a rounding error late for it
        near = period * np.round(times / period)
        times = np.where(np.abs(times - near) < 1e-6 * period, near, times)
    duties = np.array([step.duty for step in history])
    shafts, command = dict.fromkeys(system._feed(name)[0] for name in drives), np.column_stack([times[:-1], duties])
    if loads:
        speeds = np.array([step.speeds or (0.0, 0.0) for step in history])
        ends = np.column_stack([times[:-1], times[1:] - _INSTANT])
        fields["speed"] = _by_name(dict.fromkeys(shafts, np.column_stack([ends.ravel(), speeds.ravel()])))
        if not period:  # or a continuous limiter would see the old duty at the new speed
            jumps = ends[:-1, 1][speeds[1:, 0] != speeds[:-1, 1]]
            command = np.vstack([command, np.column_stack([jumps, 0 * jumps])])
            command = command[np.argsort(command[:, 0])]
    else:
        locked = np.column_stack([times[:-1], [step.speeds is None for step in history]])
        fields["locked"] = _by_name(dict.fromkeys(shafts, _changes(locked)))
    gains = {name: parameter(system, system._paths("drive")[name]).bridge.command_gain for name in drives}
    commands = {name: np.minimum(_changes(command) / [1.0, gain], [np.inf, 1.0]) for name, gain in gains.items()}
    return Scenario(times[-1] * 1.02, _by_name(commands), name="the worst driver", **fields)


def _changes(table: Array) -> Array:
    return table[np.append(True, np.diff(table[:, 1]) != 0)]


def _by_name(values: dict[str, Any]) -> Any:
    return values.get("", values)
