"""What a loop comes to if the scenario's last inputs hold for ever: a trip, a cycle, or rest.

The loop is simulated on from the end of the scenario, but only until it shows which of those it heads for. Newton's
method or an extrapolation then gives the steady state. After 20,000 samples, by when only thermal transients are left,
the firmware is run continuously, which lets the solver take long steps. An equilibrium that is reached in that way
is checked against the sampled linear model, and if that is not stable, the sampled loop is started again beside it.

See docs/theory/return_map.md, "Finding what the loop comes to".
"""

from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np

from ...blocks import roles
from ...blocks._framework import checks as check
from ...systems import Event, Scenario, SimulationError
from ...systems._simulation import Simulation, System
from .._runs.steady_state import run_to_steady_state
from .cycle import LimitCycle, limiter_cycle, oscillation
from .equilibrium import NoOperatingPoint
from .linear import MixedSampling, linear_model
from .operating import OperatingPoint, engaged_limiters, point_reached
from .return_map import CycleEnds
from .saved import noise_free
from .transient import Interval, horizon_of, run_in_intervals

_MOST_SAMPLES = 20_000  # a matter of speed
_FIRST_ENGAGEMENTS = 4  # that are seen before a cycle is first looked for; four times as many before each next try
_MOST_TRIES = 5
_MOST_EVENTS = 64  # in an interval; a matter of speed
_DISTURBANCE = 1e-3  # of 1 + |state|: the push off an unstable equilibrium, a hundred times the solver's tolerance


class LongRun(NamedTuple):
    """What a loop comes to. A field that does not apply to its `kind` is None."""

    kind: Literal["trips", "cycles", "rests", "irregular"]
    trip_time: float | None = None  # s from the start of the scenario; None too if it trips only once disturbed
    cycle: LimitCycle | None = None
    point: OperatingPoint | None = None  # the equilibrium, of any verdict, if one was found
    reason: str | None = None  # why it is irregular


def limit_cycle(system: System, scenario: Scenario, *, limiter: str | None = None) -> LimitCycle | None:
    """The cycle that the loop ends in if the scenario's last inputs hold for ever.

    That is the cycle of a hysteresis limiter, or any other sustained oscillation, such as that of an unstable foldback
    limiter or speed controller. Sensors have no noise and no rounding here.

    Parameters
    ----------
    system : Drive, Robot or python-control system
        It must have a fuse.
    scenario : Scenario
    limiter : str, optional
        If several limiters cycle, the block name of the one whose period you want.

    Returns
    -------
    LimitCycle or None
        None if the loop comes to rest, or if the named limiter does not cycle.

    Raises
    ------
    SimulationError
        If several limiters keep switching and together do not repeat.

    Examples
    --------
    >>> from ptcdrive.blocks import DCLink, TemperatureLimiter, parts
    >>> from ptcdrive.systems import Drive, scenarios
    >>> hardware = parts.motor("vex-393"), parts.bridge("vex-cortex"), parts.fuse("HR30-090"), DCLink(7.2)
    >>> cycle = limit_cycle(Drive(*hardware, TemperatureLimiter(90.0, 80.0, 0.5)), scenarios.stall())
    >>> print(f"{cycle.period:.3f} s, multiplier {cycle.multipliers[0]:.4f}")
    24.857 s, multiplier 0.7557
    """
    simulation = noise_free(system, scenario)
    if not simulation.having(roles.Fuse):
        raise ValueError("limit_cycle needs a diagram with a fuse, and this has none")
    if limiter is not None:
        check.choice("limiter", limiter, simulation.latches)
    outcome = long_run(simulation, limiter, past_trips=True)
    if outcome.kind == "irregular":
        raise SimulationError(outcome.reason)
    return outcome.cycle


def long_run(simulation: Simulation, limiter: str | None = None, past_trips: bool = False) -> LongRun:
    """Run a simulation through the rest of its scenario, and find what it then comes to.

    A cycle is measured at the engagements of `limiter`, or by default of the first limiter that is seen to cycle. If
    `past_trips`, a trip does not end the run.
    """
    trip_time = simulation.advance(simulation.scenario.duration).trip_time
    if trip_time is not None and not past_trips:
        return LongRun("trips", trip_time)
    simulation.hold_inputs()
    outcome = _follow(simulation, limiter, past_trips)
    if outcome.kind != "rests":
        return outcome

    try:
        point = point_reached(simulation, engaged_limiters(simulation))
    except NoOperatingPoint:
        return outcome
    if not point._rests:
        return outcome
    if not _may_repel(point):
        return LongRun("rests", point=point)
    # A stiff solver can sit on an unstable equilibrium, and continuous firmware may be stable where sampled is not.
    outcome = _follow(_disturbed(point), limiter, past_trips)
    return outcome._replace(point=point, trip_time=None)


def _may_repel(point: OperatingPoint) -> bool:
    try:
        return linear_model(point).verdict == "unstable"
    except MixedSampling:
        return True


def _disturbed(point: OperatingPoint) -> Simulation:
    """The real loop, a little off an equilibrium."""
    simulation = point._resumed.copy()
    simulation.frozen = ()
    simulation.allow_trips(True)
    for state in simulation.free_states:
        simulation[state] -= _DISTURBANCE * (1 + abs(simulation[state]))
    return simulation


def _intervals(simulation: Simulation, latches: list[str]) -> Iterator[Interval]:
    """Run on, first with samples and then without, until none of `latches` has switched for a whole horizon."""
    horizon = horizon_of(simulation)
    if simulation.sample_times:
        sampled_time = min(_MOST_SAMPLES * min(simulation.sample_times.values()), horizon)
        yield from run_in_intervals(simulation, sampled_time, _MOST_EVENTS)
        simulation.sampling = False
    has_switched = True
    while has_switched:
        has_switched = False
        try:
            for interval in run_in_intervals(simulation, horizon, _MOST_EVENTS):
                has_switched |= any(event.source in latches for event in interval.summary.events)
                yield interval
        except SimulationError:
            if simulation.sampling or not simulation.sample_times:
                raise
            _resume_sampling(simulation)  # without its samples this firmware chatters
            has_switched = True
    if not (simulation.sampling and simulation.sample_times):
        # A fuse that is just past its hold current creeps for far longer than the horizon, and then trips.
        yield from (Interval(summary) for summary in run_to_steady_state(simulation, _MOST_EVENTS))


def _resume_sampling(simulation: Simulation) -> None:
    """Take samples again from now on, and keep the time."""
    now = simulation.time
    simulation.shift_clock()
    simulation.sampling = True
    state = simulation.snapshot()
    simulation.restore(state._replace(clocks=dict.fromkeys(state.clocks, (0.0, now))))
    simulation.time = now


def _follow(simulation: Simulation, limiter: str | None, past_trips: bool) -> LongRun:
    """Watch the intervals of a run, and look for its steady cycle whenever it seems to have one."""
    latches = [limiter] if limiter else simulation.latches
    switches: dict[str, list[Event]] = {block: [] for block in simulation.latches}
    tries, reason = 0, "the loop keeps switching or oscillating, but has no steady cycle"
    heads_for_trip = False
    for interval in _intervals(simulation, latches):
        summary = interval.summary
        if summary.tripped:
            if not past_trips:
                return LongRun("trips", summary.trip_time)
            heads_for_trip = False
        latch_events = [event for event in summary.events if event.source in switches]
        for event in latch_events:
            switches[event.source].append(event)

        enough = 2 * _FIRST_ENGAGEMENTS * 4**tries
        cycling = next((block for block in latches if len(switches[block]) >= enough), None)
        oscillates = not latch_events and not limiter and (interval.may_oscillate or simulation.stopped)
        if heads_for_trip or not (cycling or oscillates):
            continue

        # Extrapolation cannot cross a trip, so the search keeps the fuses from tripping unless one already has.
        trial = simulation.copy()
        if not _has_tripped(simulation):
            trial.allow_trips(False)
        try:
            if cycling:
                shortest_phase = np.diff([event.time for event in switches[cycling][-3:]]).min()
                cycle = limiter_cycle(trial, cycling, float(shortest_phase))
            else:
                cycle = oscillation(trial, summary.duration)
        except CycleEnds:
            tries += bool(cycling)
        except SimulationError as error:
            tries, reason = tries + 1, str(error)
        else:
            heads_for_trip = not _has_tripped(simulation) and cycle.run.summary.margin < 0
            if not heads_for_trip:
                return LongRun("cycles", cycle=cycle)
        if tries == _MOST_TRIES:
            return LongRun("irregular", reason=reason)
    return LongRun("trips") if heads_for_trip else LongRun("rests")


def _has_tripped(simulation: Simulation) -> bool:
    return any(simulation[simulation.flag(block)] for block in simulation.having(roles.Fuse))
