"""Input trajectories that try to trip a fuse: histories of the duty and of what the load does to the shaft.

A `Plan` is the estimated heating against age that the linear program found to be worst. `follow_plan` turns it into
steps of duty and speed that make the most true heating for that estimate. Against a sampled monitor those are the
cycles of `jam_cycles`. `pulses` and `random_steps` serve a search where there is no plan, and `scenario_of` makes any
history into a `Scenario`. In each `Step` of a history the shaft is jammed, held at a speed, or free; a load on a free
shaft is given as the deceleration that it causes.

Nothing here is part of a proof, since every history is simulated. The constants set only how bad an input is found,
and how soon.
"""

import math
from collections.abc import Iterator, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from ...blocks._framework.checks import Array
from ...systems import Drive, Robot, Scenario
from .constraints import LimiterConstraints
from .foster import FosterNetwork
from .jam_cycles import STOPPING_TIME, Cycle, Step, jam_cycles
from .linear_program import Program, age_intervals, hottest_history
from .operating_map import OperatingMap

_PLAN_LENGTH = 6.0  # time constants
_PLAN_GROWTH = 1.08  # from each interval of age to the next older one
_YOUNG_CYCLE = 12  # samples that a cycle may last even at the end of a plan, where the plan changes quickly
_SPEED_JUMP = 1e-6  # s, in which a load changes the speed that it holds
_THROW_TIME = 5e-5  # s, in which a torque reverses the shaft
_MAX_PULSES = 2000
_MAX_CYCLES = 30_000
_BURST = 3.0  # times the limit on the estimate, above which a plan's heating is a burst
_BURST_STRETCH = 4.0  # how much longer a last burst is made, when the limiter is left to shape it
_RIVALS = 8  # cycles that the map cannot rank, and which are therefore all simulated


class Plan(NamedTuple):
    """The heating that the monitor is to estimate, in intervals of age. Younger than the first, it cannot react."""

    edges: Array  # s
    estimated: Array  # A², [interval]
    is_limited: bool = False  # whether the limiter is engaged throughout, and so sets the duty itself
    final_stall: float = 0.0  # s of full command into a jam, in place of the time before the first edge


class SteadyPoint(NamedTuple):
    """An operating point at which a load holds the shaft."""

    heating: float  # A²
    duty: float
    speed: float  # rad/s


def plans(limiter: LimiterConstraints, real: FosterNetwork, period: float) -> Iterator[Plan]:
    """The hottest history that keeps the limiter free, and the most that the limiter allows for ever."""
    length = _PLAN_LENGTH * max(real.time_constants)
    if limiter.constraints and not limiter.watches_current:
        program = Program(real, limiter.envelope, limiter.constraints, limiter.delay)
        edges = age_intervals(program, _PLAN_GROWTH)
        edges = edges[edges < length]
        if period:
            edges = period * np.unique(np.round(edges / period))
        estimated = hottest_history(program, edges)
        yield Plan(edges, estimated)

        # No latch cuts a last burst short, so the limiter itself can shape it. That takes longer than was planned.
        burst = np.flatnonzero(estimated[:-1] > _BURST * limiter.constraints[0].free_limit)
        if burst.size and not limiter.delay:
            after = burst[-1] + 1
            yield Plan(edges[after:], estimated[after:], final_stall=_BURST_STRETCH * edges.item(after))
    if limiter.safe_heating is not None:
        end = period * math.ceil(length / period) if period else length
        yield Plan(np.array([0.0, end]), np.array([limiter.safe_heating]), is_limited=True)


def hottest_steady_point(table: OperatingMap, estimated: float, any_speed: bool) -> SteadyPoint:
    """The hottest point within an estimated heating: a stall, unless `any_speed` and another is clearly hotter."""
    current = math.sqrt(estimated)
    duties = np.nan_to_num(table.largest_duty(table.estimated_current, current, table.duties[:, None]))
    heating = np.nan_to_num(table.largest_duty(table.estimated_current, current, table.heating_current)) ** 2
    best = int(np.argmax(heating))
    if not (any_speed and heating[best] > 1.001 * heating[table.rest]):
        best = table.rest
    return SteadyPoint(heating[best], duties[best], table.speeds[best])


def follow_plan(plan: Plan, table: OperatingMap, cycles: Sequence[Cycle], period: float, any_speed: bool) -> list[Step]:
    """Steps that spend a plan's estimated heating where it does the most harm: at steady points, or in `cycles`.

    They are chosen backwards in time, from the end of the history. The estimated heat of the steps so far is always
    the plan's budget up to their age, plus `overspent`.
    """
    edges = plan.edges
    budget = np.append(0.0, np.cumsum(plan.estimated * np.diff(edges)))  # A²·s, from the end back to each edge
    seconds, estimated, heating = np.reshape([cycle[1:] for cycle in cycles], (-1, 3)).T

    @cache
    def steady(estimated: float) -> SteadyPoint:
        return hottest_steady_point(table, estimated, any_speed)

    if plan.final_stall:
        backwards = [Step(plan.final_stall, table.duties[-1])]
    else:
        unseen = steady(float(table.estimated_current.max()) ** 2)
        backwards = [Step(edges[0], unseen.duty, unseen.speed)]

    age, overspent = edges[0], 0.0
    oldest = edges[np.flatnonzero(plan.estimated > 1e-9).max(initial=0) + 1]
    while age < oldest - 1e-9:
        interval = int(np.searchsorted(edges, age + 1e-9)) - 1
        point, spent = steady(plan.estimated[interval]), np.interp(age, edges, budget)
        affordable = np.minimum((np.interp(age + seconds, edges, budget) - spent) / seconds, plan.estimated[interval])
        fits = seconds <= max(age, _YOUNG_CYCLE * period)
        worth = np.where(fits, heating * np.minimum(affordable / estimated, 1.0), 0.0)
        if worth.max(initial=0.0) <= 1.001 * point.heating:
            backwards.append(Step(edges[interval + 1] - age, point.duty, point.speed))
            age = edges[interval + 1]
            continue

        cycle = cycles[int(np.argmax(worth))]
        backwards += reversed(cycle.steps)
        age += cycle.seconds
        spent += overspent + cycle.estimated * cycle.seconds
        # Cycles that overspend are paid for by a pause. That costs the shaft its speed, so it is rare.
        paid_by = np.interp(spent, budget + 1e-12 * edges, edges)
        pause = period * round((paid_by - age) / period)
        if pause > min(10 * cycle.seconds, age / 10):
            backwards.append(Step(pause, 0.0))
            age += pause
        overspent = spent - np.interp(age, edges, budget)
    return [step for step in reversed(backwards) if step.seconds]


def with_final_reversal(history: list[Step], table: OperatingMap) -> list[Step]:
    """A history with a load that throws the shaft into reverse for its last step, to which no limiter can react.

    That load drives the shaft. The bound covers it all the same, since it grants that step the most heating there is.
    """
    *earlier, before, last = history
    if before.seconds < 4 * STOPPING_TIME:
        return history
    jam = Step(2 * STOPPING_TIME, before.duty)
    throw = Step(_THROW_TIME, before.duty, None, load=0.995 * table.speeds[-1] / _THROW_TIME)
    plugging = Step(last.seconds, table.duties[-1], None, load=table.acceleration[-1, 0])
    return [*earlier, before._replace(seconds=before.seconds - jam.seconds - throw.seconds), jam, throw, plugging]


def cycles_against_clamp(plan: Plan, table: OperatingMap, period: float) -> list[list[Step]]:
    """Candidates to repeat against a limiter that stays engaged: a stall, and the worst jams or else steady speeds."""
    seconds, full = plan.edges[-1], table.duties[-1]
    point = hottest_steady_point(table, plan.estimated[0], any_speed=True)
    candidates = [[Step(seconds, full)]]
    cycles = jam_cycles(table, period, math.sqrt(plan.estimated[0])) if period else []
    hotter = sorted((cycle for cycle in cycles if cycle.heating > point.heating), key=lambda cycle: -cycle.heating)
    for cycle in hotter[:_RIVALS]:
        *ramp, jam, release = (step._replace(duty=full) for step in cycle.steps)
        candidates.append([Step(sum(step.seconds for step in ramp), full, None), jam, release])
    if point.speed and not hotter:
        speeds = table.speeds[-1] * np.linspace(-1, 1, 17)
        candidates += [[Step(seconds, full, speed)] for speed in speeds.tolist() if speed]
        candidates.append([Step(seconds, point.duty, point.speed)])
    return candidates


def neighbours(cycle: list[Step], fraction: float, top_speed: float, period: float) -> list[list[Step]]:
    """A candidate with its steady speed, or the length of its jam, less and more by a fraction of the range."""
    if len(cycle) == 1:
        (step,) = cycle
        speeds = [step.speed + sign * 2 * fraction * top_speed for sign in (-1, 1)] if step.speed else []
        return [[step._replace(speed=speed)] for speed in speeds if abs(speed) <= top_speed]
    ramp, jam, release = cycle
    return [
        [ramp, jam._replace(seconds=jam.seconds + longer), release._replace(seconds=release.seconds - longer)]
        for longer in (-fraction * period, fraction * period)
        if -jam.seconds < longer < release.seconds
    ]


def repeat(cycle: list[Step], seconds: float) -> list[Step]:
    """A cycle, repeated for some time. The first ramp starts from rest, and the last jam fills its sample."""
    if len(cycle) == 1:
        return [cycle[0]._replace(seconds=seconds)]
    length = sum(step.seconds for step in cycle)
    repeats = cycle * math.ceil(min(seconds / length, _MAX_CYCLES))
    return [Step(2 * length, cycle[0].duty, None), *repeats[:-1], cycle[-1]._replace(speed=0.0)]


def pulses(seconds: float, width: float, speed: float, fraction: float) -> list[Step]:
    """Bursts of full duty, each of a `width` in s and at a `speed`, for a `fraction` of the time."""
    pause = width * max(round(1 / fraction - 1), 1)
    count = min(math.ceil(seconds / (width + pause)), _MAX_PULSES)
    return [Step(pause, 0.0, speed), Step(width, 1.0, speed)] * count


def random_steps(seconds: float, top_speed: float, generator: np.random.Generator) -> list[Step]:
    """Stalls and held speeds of random lengths, at random duties."""
    typical_length = seconds * 10 ** generator.uniform(-3.3, -1.5)
    steps = []
    while True:
        length = typical_length * generator.lognormal(0.0, 1.0)
        seconds -= length
        if seconds <= 0:
            return steps or [Step(typical_length, 1.0)]
        speed = top_speed * generator.choice([0.0, 0.0, generator.uniform(-1, 1)])
        duty = generator.choice([0.0, 1.0, generator.uniform(0, 1) ** 2, generator.uniform(0, 0.4)])
        steps.append(Step(length, duty, speed))


def scenario_of(
    history: Sequence[Step], system: Drive | Robot, drives: Sequence[str], period: float, **fields: Any
) -> Scenario:
    """A history as the scenario for some drives of a real system. `fields` are further fields of the scenario."""
    # It ends on a held shaft, which no load can overdrive.
    last = history[-1]
    history = [*history, Step(sum(step.seconds for step in history) / 50, last.duty, last.speed or 0.0)]
    lengths, duties, speeds, loads = np.array(history, dtype=float).T  # a free shaft's speed is NaN
    times = np.append(0.0, np.cumsum(lengths))
    if period:  # so that a step which is meant for a sample is not a rounding error late for it
        nearest = period * np.round(times / period)
        times = np.where(np.abs(times - nearest) < 1e-6 * period, nearest, times)
    starts = times[:-1]

    topology = system._topology()
    shafts = {topology.shaft_of(name).name: topology.shaft_of(name) for name in drives}
    duty_steps = np.column_stack([starts, duties])
    if np.nan_to_num(speeds).any():
        ends = times[1:] - _SPEED_JUMP
        held_speeds = np.column_stack([np.column_stack([starts, ends]).ravel(), speeds.repeat(2)])
        fields["speed"] = _by_name(dict.fromkeys(shafts, held_speeds))
        if not period:  # no duty while the speed jumps, or a continuous limiter would see the old duty at the new speed
            jumps = ends[:-1][np.diff(speeds) != 0]
            duty_steps = np.vstack([duty_steps, np.column_stack([jumps, np.zeros_like(jumps)])])
            duty_steps = duty_steps[np.argsort(duty_steps[:, 0])]
    else:
        fields["locked"] = _by_name(dict.fromkeys(shafts, _changes(np.column_stack([starts, speeds == 0]))))
    if loads.any():
        decelerations = _changes(np.column_stack([starts, loads]))
        inertias = {
            name: sum(topology.drives[drive].part.motor._shaft.inertia for drive in shaft.drives)
            for name, shaft in shafts.items()
        }
        fields["load_torque"] = _by_name({name: decelerations * [1, inertia] for name, inertia in inertias.items()})

    gains = {name: topology.drives[name].part.bridge.command_gain for name in drives}
    commands = {name: np.minimum(_changes(duty_steps) / [1.0, gain], [np.inf, 1.0]) for name, gain in gains.items()}
    return Scenario(times[-1], _by_name(commands), name="the worst driver", **fields)


def _changes(steps: Array) -> Array:
    """Those of some rows of (time, value) at which the value changes."""
    return steps[np.append(True, np.diff(steps[:, 1]) != 0)]


def _by_name(inputs: dict[str, Array]) -> Array | dict[str, Array]:
    """An input for a robot, which takes it by name, or for a lone drive, whose name is empty."""
    return inputs.get("", inputs)
