"""Drivers that try to trip a fuse: one that follows the linear programme, and others for a search."""

import math
from collections.abc import Iterator, Sequence
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from ...blocks._framework.checks import Array
from ...systems import Scenario
from ...systems._parameters import parameter
from .constraints import Limits
from .current_tables import Table
from .intersample import along
from .linear_program import Lags, hottest_history, steps

_REMEMBERED = 6.0  # time constants
_YOUNG = 12  # samples that a cycle may last, even at the end, where the plan changes quickly
_INSTANT = 1e-6  # s, in which a load changes the speed
_THROW = 5e-5  # s, in which a torque does
_STOPPING = 5e-4  # s, for which a jam must last to stop the shaft
_JAMS = (0.0, 0.5, 1.0, 0.08, 0.16, 0.25, 0.37)  # shares of a sample
_MOST_PULSES = 2000
_RIVALS = 8  # cycles that the tables cannot tell apart
_MOST_CYCLES = 30_000
_STAIRS = 20  # in the ramp of duty that brings a shaft up to speed


class Step(NamedTuple):
    """A stretch of a history."""

    seconds: float
    duty: float
    speed: float | None = 0.0  # at which a load holds the shaft: 0 is a jam, and None leaves it free
    load: float = 0.0  # rad/s², against a free shaft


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
            yield Plan(edges[burst[-1] + 1 :], seen[burst[-1] + 1 :], stall=4 * edges.item(burst[-1] + 1))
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


def _steady(table: Table, seen: float, edges: Sequence[Table]) -> tuple[float, float, float]:
    """The heat, duty and speed of the hottest steady point: a stall, unless a load can make one clearly hotter.

    With no `edges` of the table there are no loads.
    """
    best, count = (0.0, 0.0, 0.0), len(table.grid.speeds)
    for k in [count // 2, *range(count * bool(edges))]:
        duty = _duty_for(table, table.seen[0, :, k], seen**0.5)
        heat = np.interp(duty, table.grid.duties[1:], table.heating[0, 1:, k]) ** 2
        best = (heat, duty, table.grid.speeds[k]) if heat > 1.001 * best[0] else best
    for edge in edges:
        heats = (edge.heating[0, -1] * (edge.seen[0, -1] ** 2 <= seen)) ** 2
        if heats[k := int(np.argmax(heats))] > 1.001 * best[0]:
            best = heats[k], edge.grid.top_duty, edge.grid.edge[k]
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
    counted, real = (float(np.mean(along(a, speeds, at) ** 2)) for a, at in ((seen, sampled), (heating, smooth)))
    return path[-1], seconds * counted, seconds * real


def jam_cycles(table: Table, period: float, held: float | None = None) -> list[Cycle]:
    """Jam the shaft just after a sample, let it go, and bring it up to speed again, in many ways.

    With `held`, a limiter allows that current and makes the ramp of duty by itself.
    """
    speeds, duties, found = table.grid.speeds, table.grid.duties, []
    rest, late = len(speeds) // 2, period / 2000

    def column(array: Array, speed: float) -> Array:
        return along(array[0], speeds, np.full((len(duties), 1), speed))[:, 0]

    def jam(duty: float, share: float) -> tuple[float, float, float]:
        """Its length, and the speed and the integral of the heat after the sample."""
        locked = min(max(share * period, _STOPPING), period - 2 * late)
        speed, _, heat = _roll(table, duty, 0.0, period - late - locked, period)
        return locked, speed, heat + locked * _row(table, table.heating[0], duty)[rest] ** 2

    def close(ramp: list[Step], speed: float, duty: float, jammed: tuple[float, ...], seen: float, heat: float) -> None:
        (locked, _, hidden), total = jammed, sum(step.seconds for step in ramp) + period
        last = Step(late, duty, None), Step(locked, duty), Step(period - late - locked, duty, None)
        seen += period * np.interp(speed, speeds, _row(table, table.seen[0], duty)) ** 2
        found.append(Cycle((*ramp, *last), total, seen / total, (heat + hidden) / total))

    stairs = _STAIRS if held is None else 5 * _STAIRS
    for share in _JAMS[: 3 if held is None else None]:
        jammed = jam(duties[-1], share)
        close([], jammed[1], duties[-1], jammed, 0.0, 0.0)
        for current in table.seen[0, -1, rest] * np.geomspace(0.04, 1.0, 12) if held is None else [held]:
            ramp, speed, seen, heat, first = [], jammed[1], 0.0, 0.0, 0.0
            for _ in range(3 * stairs):
                duty = _duty_for(table, column(table.seen, speed), current)
                gaining = np.interp(duty, duties[1:], column(table.gaining[..., 0], speed)[1:])
                if not gaining > 1e-3 * speeds[-1]:
                    break
                first = first or gaining
                seconds = period * max(round(speeds[-1] / stairs / gaining / period), 1)
                end, more_seen, more_heat = _roll(table, duty, speed, seconds, period)
                ramp.append(Step(seconds, duty if held is None else duties[-1], None))
                speed, seen, heat = end, seen + more_seen, heat + more_heat
                if held is None:
                    close(ramp, speed, duties[-1], jammed, seen, heat)
                elif (limited := _duty_for(table, column(table.seen, speed), held)) > 0.7 * duties[-1]:
                    own = jam(limited, share)  # which leaves less speed than this ramp starts from
                    more = period * math.ceil((jammed[1] - own[1]) / (first * period) - 0.1)
                    longer = [Step(more, duties[-1], None), *ramp]
                    close(longer, speed, limited, own, seen + more * held**2, heat + more * held**2)
    return [cycle for cycle in found if held is None or cycle.seen <= 1.001 * held**2]


def holding(plan: Plan, table: Table, edges: Sequence[Table], period: float) -> list[list[Step]]:
    """Steps to repeat against a limiter that stays engaged: a stall, and the worst jams or else steady speeds."""
    (heat, duty, speed), full = _steady(table, plan.seen[0], edges), table.grid.top_duty
    found = [[Step(plan.edges[-1], full)]]
    cycles = jam_cycles(table, period, plan.seen[0] ** 0.5) if period else []
    for cycle in sorted((cycle for cycle in cycles if cycle.heat > heat), key=lambda cycle: -cycle.heat)[:_RIVALS]:
        *ramp, locked, freed = (step._replace(duty=full) for step in cycle.steps)
        found.append([Step(sum(step.seconds for step in ramp), full, None), locked, freed])
    if speed and len(found) == 1:
        found += [[Step(plan.edges[-1], full, other)] for other in table.grid.speeds[::2].tolist() if other]
        found.append([Step(plan.edges[-1], duty, speed)])
    return found


def nudged(cycle: list[Step], share: float, top_speed: float, period: float) -> list[list[Step]]:
    """With its steady speed, or the length of its jam, less and more by a share of the range."""
    if len(cycle) == 1:
        speeds = [speed + sign * 2 * share * top_speed for sign in (-1, 1)] if (speed := cycle[0].speed) else []
        return [[cycle[0]._replace(speed=speed)] for speed in speeds if abs(speed) <= top_speed]
    ramp, locked, freed = cycle
    return [
        [ramp, locked._replace(seconds=locked.seconds + more), freed._replace(seconds=freed.seconds - more)]
        for more in (-share * period, share * period)
        if -locked.seconds < more < freed.seconds
    ]


def repeated(cycle: list[Step], seconds: float) -> list[Step]:
    """The first ramp starts from rest, and so takes longer. The last jam fills its sample."""
    if len(cycle) == 1:
        return [cycle[0]._replace(seconds=seconds)]
    count = math.ceil(min(seconds / sum(step.seconds for step in cycle), _MOST_CYCLES))
    run_up = Step(2 * sum(step.seconds for step in cycle), cycle[0].duty, None)
    return [run_up, *(cycle * count)[:-1], cycle[-1]._replace(speed=0.0)]


def following(
    plan: Plan, table: Table, cycles: Sequence[Cycle], period: float, loads: Sequence[Table] = ()
) -> list[Step]:
    """Steps that spend the plan's heat where it does most harm: by jams and `cycles`, or by loads on the speed.

    For those, `loads` has the table's edges.
    """
    edges, spent = plan.edges, np.append(0.0, np.cumsum(plan.seen * np.diff(plan.edges)))
    seconds, seen, heat = np.reshape([cycle[1:] for cycle in cycles], (-1, 3)).T
    steady = cache(partial(_steady, table, edges=loads))
    backwards = [Step(plan.stall, table.grid.top_duty) if plan.stall else Step(edges[0], *steady(np.inf)[1:])]
    age, owed, last = edges[0], 0.0, edges[np.flatnonzero(plan.seen > 1e-9).max(initial=0) + 1]
    while age < last - 1e-9:
        k = int(np.searchsorted(edges, age + 1e-9)) - 1
        gain, *point = steady(plan.seen[k])
        before = np.interp(age, edges, spent)
        levels = np.minimum((np.interp(age + seconds, edges, spent) - before) / seconds, plan.seen[k])
        gains = heat * np.minimum(levels / seen, 1.0) * (seconds <= max(age, _YOUNG * period))
        if not (gains.size and gains[best := int(np.argmax(gains))] > 1.001 * gain):
            backwards.append(Step(edges[k + 1] - age, *point))
            age = edges[k + 1]
            continue
        backwards += reversed(cycles[best].steps)
        age += seconds[best]
        # Cycles that are seen as too much are paid for by a rest. That costs the shaft its speed, so it is rare.
        paid = np.interp(before + owed + seen[best] * seconds[best], spent + 1e-12 * edges, edges)
        pause = period * round((paid - age) / period)
        if pause > min(10 * seconds[best], age / 10):
            backwards.append(Step(pause, 0.0))
            age += pause
        owed = before + owed + seen[best] * seconds[best] - np.interp(age, edges, spent)
    return [step for step in reversed(backwards) if step.seconds]


def reversing(history: list[Step], table: Table) -> list[Step]:
    """With a load that throws the shaft into reverse for the last step, in which the monitor is blind."""
    *earlier, before, last = history
    if before.seconds < 4 * _STOPPING:
        return history
    thrown = Step(_THROW, before.duty, None, 0.995 * table.grid.top_speed / _THROW)
    before = before._replace(seconds=before.seconds - 2 * _STOPPING - _THROW)
    held = Step(last.seconds, table.grid.top_duty, None, table.gaining[0, -1, 0, 0])
    return [*earlier, before, Step(2 * _STOPPING, before.duty), thrown, held]


def pulses(seconds: float, width: float, speed: float, share: float) -> list[Step]:
    """Bursts of full duty, each of a `width` and at a `speed`, for a `share` of the time."""
    pause = width * max(round(1 / share - 1), 1)
    count = min(math.ceil(seconds / (width + pause)), _MOST_PULSES)
    return [Step(pause, 0.0, speed), Step(width, 1.0, speed)] * count


def at_random(seconds: float, top_speed: float, generator: np.random.Generator) -> list[Step]:
    """Stalls and reversals of any length, around a level that changes now and then."""
    pace, found = seconds * 10 ** generator.uniform(-3.3, -1.5), []
    while (seconds := seconds - (length := pace * generator.lognormal(0.0, 1.0))) > 0:
        speed = top_speed * generator.choice([0.0, 0.0, generator.uniform(-1, 1)])
        duty = generator.choice([0.0, 1.0, generator.uniform(0, 1) ** 2, generator.uniform(0, 0.4)])
        found.append(Step(length, duty, speed))
    return found or [Step(pace, 1.0)]


def scenario_of(history: Sequence[Step], system: Any, drives: Sequence[str], period: float, **fields: Any) -> Scenario:
    """The history on some drives of the real system. It ends on a held shaft, which no load can overdrive."""
    end = sum(step.seconds for step in history)
    history = [*history, Step(end / 50, history[-1].duty, history[-1].speed or 0.0)]
    times = np.append(0.0, np.cumsum([step.seconds for step in history]))
    if period:  # so that a step which is meant for a sample is not a rounding error late for it
        near = period * np.round(times / period)
        times = np.where(np.abs(times - near) < 1e-6 * period, near, times)
    _, duties, speeds, loads = np.array(history, dtype=float).T  # a free shaft's speed is NaN
    parts = {name: parameter(system, path) for name, path in system._paths("drive").items()}
    shafts, command = dict.fromkeys(system._feed(name)[0] for name in drives), np.column_stack([times[:-1], duties])
    if np.nan_to_num(speeds).any():
        ends = np.column_stack([times[:-1], times[1:] - _INSTANT])
        fields["speed"] = _by_name(dict.fromkeys(shafts, np.column_stack([ends.ravel(), speeds.repeat(2)])))
        if not period:  # or a continuous limiter would see the old duty at the new speed
            jumps = ends[:-1, 1][np.diff(speeds) != 0]
            command = np.vstack([command, np.column_stack([jumps, 0 * jumps])])
            command = command[np.argsort(command[:, 0])]
    else:
        fields["locked"] = _by_name(dict.fromkeys(shafts, _changes(np.column_stack([times[:-1], speeds == 0]))))
    if loads.any():
        slowing = _changes(np.column_stack([times[:-1], loads]))
        on = {shaft: [parts[name] for name in parts if system._feed(name)[0] == shaft] for shaft in shafts}
        torques = {shaft: slowing * [1, sum(one.motor._shaft.inertia for one in own)] for shaft, own in on.items()}
        fields["load_torque"] = _by_name(torques)
    gains = {name: parts[name].bridge.command_gain for name in drives}
    commands = {name: np.minimum(_changes(command) / [1.0, gain], [np.inf, 1.0]) for name, gain in gains.items()}
    return Scenario(times[-1], _by_name(commands), name="the worst driver", **fields)


def _changes(table: Array) -> Array:
    return table[np.append(True, np.diff(table[:, 1]) != 0)]


def _by_name(values: dict[str, Any]) -> Any:
    return values.get("", values)
