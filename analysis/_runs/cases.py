"""A case is one scenario at one point within the tolerances. This module simulates it to find the thermal margins.

A search needs many such runs, and needs them to vary smoothly with the limiter's settings. So `Effort` offers two
approximations beside the exact run. Both let a fuse heat on past its trip point, which shows by how much an unsafe
setting fails. Both treat a fast monitor as continuous, and then reserve one sample period of heating.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import TypeVar

from ...blocks import roles
from ...blocks._framework.declaration import ROOM
from ...systems import Drive, Robot, Scenario, Summary
from ...systems._open_inputs import with_open_inputs
from ...systems._run import RATE_WINDOW
from ...systems._simulation import Simulation
from .box import AMBIENT, Point, describe_point, varied
from .steady_state import join_summaries, run_to_steady_state, slowest_time

M = TypeVar("M", bound=Drive | Robot)

_EXACT_TOLERANCE = 1e-7  # of the solver: a hundredth of its default
# The next three only affect the speed of a search, since its answer is verified by exact runs.
_QUICK_EVENTS = 24  # a quick run follows a limit cycle for this many events after the scenario
_FAST_SAMPLES = 150  # a monitor with more samples than this in the slowest time constant is treated as continuous
_MAX_COUNTED_RATE = 1e3  # engagements per second; it keeps a count of events finite where any rate is allowed


class Effort(IntEnum):
    """How closely a case is simulated."""

    QUICK = 0  # as FULL, but a limit cycle is followed for only a few periods after the scenario
    FULL = 1  # with fast samples treated as continuous, and with fuses that heat on past their trip points
    EXACT = 2  # as the system really is, at a tighter tolerance


@dataclass(frozen=True, eq=False)
class Case:
    """A scenario at one point within the tolerances.

    Attributes
    ----------
    scenario : Scenario
        With nominal inputs.
    label : str
        What messages call the scenario.
    values : Point
        The real parts and the ambient.
    open_loop : bool
        Whether the scenario is one that we generated, to stand for any operator. It then replaces the user's
        controllers, and the tolerances on the inputs of the user's scenarios do not apply.
    follows_samples : bool
        Whether its inputs are timed to the monitor's samples, so that the monitor must really be sampled.
    tolerance : float, optional
        The solver's tolerance in the approximate runs, in place of its default.
    """

    scenario: Scenario
    label: str
    values: Point
    open_loop: bool = False
    follows_samples: bool = False
    tolerance: float | None = None

    def __str__(self) -> str:
        return ", ".join([self.label, *describe_point(self.values)])

    def real(self, system: M) -> tuple[M, Scenario]:
        """The real system and scenario, from a nominal system whose monitors are frozen."""
        if not self.open_loop:
            return varied(system, self.scenario, self.values)
        point = {
            quantity: number
            for quantity, number in self.values.items()
            if quantity == AMBIENT or not quantity.of_scenario
        }
        system, scenario = varied(system, self.scenario, point)
        return with_open_inputs(system), scenario

    def start(self, system: Drive | Robot, effort: Effort) -> Simulation:
        """Its simulation, at time 0."""
        simulation = Simulation(*self.real(system))
        if effort == Effort.EXACT:
            simulation.tolerance = _EXACT_TOLERANCE
        else:
            simulation.tolerance = self.tolerance or simulation.tolerance
            simulation.allow_trips(False)
            simulation.sampling = self.follows_samples or _samples_matter(system, simulation)
        return simulation

    def run_scenario(self, system: Drive | Robot, effort: Effort) -> Summary:
        """Simulate the scenario for its own duration. An exact run is the very one that `simulate` would make."""
        simulation = Simulation(*self.real(system)) if effort == Effort.EXACT else self.start(system, effort)
        return simulation.advance(self.scenario.duration)

    def run_forever(self, system: Drive | Robot, effort: Effort, max_switch_rate: float) -> Summary:
        """Simulate the scenario, and then its last inputs until the fuses settle.

        A run that engages more than `max_switch_rate` times a second has already failed, and is not followed further.
        """
        if self.open_loop:  # an operator can always make a limiter switch, so the rate is no fault of the limiter
            max_switch_rate = math.inf
        simulation = self.start(system, effort)
        meets_every_phase = effort == Effort.EXACT or self.follows_samples
        pieces = []
        for piece in self._pieces(simulation, effort, max_switch_rate):
            pieces.append(piece if meets_every_phase else _reserve_one_sample(simulation, piece))
            if piece.switch_rate > max_switch_rate:
                break
        return join_summaries(pieces[0], pieces[1:])

    def was_cut_short(self, quick: Summary) -> bool:
        """Whether a quick run may have stopped where a full one would go on."""
        return sum(event.time >= self.scenario.duration for event in quick.events) >= _QUICK_EVENTS

    def _pieces(self, simulation: Simulation, effort: Effort, max_switch_rate: float) -> Iterator[Summary]:
        """The run in consecutive pieces, so that one which chatters can be given up early."""
        allowed_engagements = RATE_WINDOW * min(max_switch_rate, _MAX_COUNTED_RATE)
        limiters = max(len(simulation.limiters), 1)
        events = int(2 * limiters * (allowed_engagements + 2))  # an engagement and its release are two events
        while True:
            yield simulation.advance(self.scenario.duration, most_events=events)
            if not simulation.stopped:
                break
            events *= 4
        yield from run_to_steady_state(simulation, _QUICK_EVENTS if effort == Effort.QUICK else None)


def nominal_cases(scenarios: Iterable[Scenario], typical: Point) -> tuple[Case, ...]:
    """Each scenario at one point, labelled by its name or else by its number."""
    return tuple(
        Case(scenario, f"scenario {scenario.name!r}" if scenario.name else f"scenario {number}", typical)
        for number, scenario in enumerate(scenarios)
    )


def _samples_matter(system: Drive | Robot, simulation: Simulation) -> bool:
    """Whether a continuous monitor would be a poor stand-in for the sampled one."""
    if max(simulation.sample_times.values(), default=0.0) > slowest_time(simulation) / _FAST_SAMPLES:
        return True
    # A prediction from the applied current makes its limiter switch at every sample, and has no continuous limit.
    return any(drive.part.monitor.predict_from == "applied" for drive in system._topology().drives.values())


def _reserve_one_sample(simulation: Simulation, summary: Summary) -> Summary:
    """Take one sample period of heating, at the run's highest current, off each fuse's margin.

    On hardware an overload can begin at any time between two samples, but a simulation tries only one such time.
    """
    margins = dict(summary.margins)
    ambient = summary.maximum.get("ambient", ROOM)
    limiters = [simulation.blocks[block] for block in simulation.limiters]
    for block, fuse in simulation.having(roles.Fuse).items():
        if not (fuse.rise and fuse.current):
            continue
        owner = simulation.blocks[block].owner
        period = max((limiter.sample_time for limiter in limiters if limiter.owner == owner), default=0.0)
        current = summary.maximum[simulation.source(f"{block}.{fuse.current}")]
        margins[block] -= fuse.rise(current, period, summary.peaks[block], ambient)
    return replace(summary, margins=margins)
