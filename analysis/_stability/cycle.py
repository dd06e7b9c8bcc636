"""The cycle of a hysteresis limiter, found by a return map on the real loop."""

from dataclasses import dataclass, field
from itertools import compress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...blocks import roles
from ...blocks._framework import checks as check
from ...blocks._framework.checks import Array
from ...systems import Run, Scenario, SimulationError
from ...systems._simulation import Simulation, System
from .._runs.steady_state import slowest_time
from .operating import but_angles

_TOLERANCE = 1e-8  # of the solver: the return map is differenced
_CLOSED = 1e-5  # how nearly a cycle must end where it began, over 1 + each state's size
_SAMPLED_CYCLES = 40


@dataclass(frozen=True, eq=False)
class LimitCycle:
    """A limiter's steady cycle. Under a sampled monitor the cycles vary by a sample, and these are means of 40."""

    period: float  #: s
    limited_time: float  #: s of each period with the limiter engaged
    free_time: float  #: s of each period with it released
    temperature_range: tuple[float, float]  #: °C, lowest and highest, of the fuse that gets hottest
    torque: float  #: mean torque in the commanded direction, N·m
    #: Floquet multipliers, the largest first, without the trivial one; the cycle attracts if all are under 1 in size
    multipliers: NDArray[Any]
    run: Run = field(repr=False)  #: one cycle, from an engagement
    #: states that grow from cycle to cycle and act on nothing, as a saturated PI's integral does.
    winding: tuple[str, ...] = ()

    @property
    def temperature_swing(self) -> float:
        """K, from lowest to highest."""
        return self.temperature_range[1] - self.temperature_range[0]


def limit_cycle(system: System, scenario: Scenario, *, limiter: str | None = None) -> LimitCycle | None:
    """The cycle that the loop ends in if the scenario's last inputs hold for ever.

    None if the limiter latches or never engages. If several limiters cycle, name the block of the one
    whose period you want; a `SimulationError` says if together they do not repeat.
    """
    simulation = Simulation(system, scenario)
    latches = simulation.latches
    if not simulation.having(roles.Fuse):
        raise ValueError("limit_cycle needs a diagram with a fuse, and this has none")
    if limiter is not None:
        check.choice("limiter", limiter, latches)
    horizon = 20 * slowest_time(simulation)
    simulation.advance(scenario.duration + horizon / 2)
    sections = [limiter] if limiter else latches
    events = simulation.advance(simulation.time + horizon, stop_at=sections).events
    if not simulation.stopped:
        return None
    limiter = next(event.source for event in events if event.kind == "engage" and event.source in sections)
    return _Section(simulation, limiter, horizon).cycle()


class _Section:
    """The loop at the instants when one limiter engages."""

    def __init__(self, simulation: Simulation, limiter: str, horizon: float) -> None:
        self.start, self.limiter, self.horizon = simulation, limiter, horizon
        simulation.tolerance = _TOLERANCE
        self.states = simulation.free_states

    def _state(self, simulation: Simulation) -> Array:
        return np.array([simulation[label] for label in self.states])

    def _next(self, state: Array) -> Simulation:
        """The loop at its next engagement, from this one with its states replaced."""
        simulation = self.start.copy()
        for label, value in zip(self.states, state.tolist(), strict=True):
            simulation[label] = value
        simulation.advance(simulation.time + self.horizon, stop_at=[self.limiter])
        if not simulation.stopped:
            raise _Latched
        return simulation

    def _monodromy(self) -> Array:
        state = self._state(self.start)
        # A sampled loop's map jumps where a switch moves to another sample, so it needs a small
        # step, on the side with no jump.
        steps = np.diag((1e-6 if self.start.sample_times else 3e-4) * (1 + np.abs(state)))
        ends = [[self._state(self._next(state + sign * step)) for step in steps] for sign in (1, -1)]
        if not self.start.sample_times:
            return np.subtract(ends[0], ends[1]).T / (2 * steps.diagonal())
        up, down = (np.array(ends) - self._state(self._next(state))).transpose(0, 2, 1) / steps.diagonal()
        return np.where(np.abs(up).sum(axis=0) < np.abs(down).sum(axis=0), up, -down)

    def _idle(self, monodromy: Array) -> Any:
        """Which states grow from one cycle to the next, and have no say in it."""
        state = self._state(self.start)
        size, growth = 1 + np.abs(state), np.abs(self._state(self._next(state))) - np.abs(state)
        say = np.abs(monodromy - np.eye(len(state))) * size / size[:, None]
        return (say.max(axis=0) < 1e-3) & (growth > _CLOSED * size)

    def _close(self, monodromy: Array) -> None:
        for _ in range(20):
            state = self._state(self.start)
            gap = self._state(self._next(state)) - state
            correction = np.linalg.lstsq(np.eye(len(state)) - monodromy, gap, rcond=1e-6)[0]
            self.start = self._next(state + correction)
            if (np.abs(correction) < _CLOSED * (1 + np.abs(state))).all():
                return
        raise SimulationError(
            f"{self.limiter} keeps switching, but the loop does not repeat from one engagement to the next"
        )

    def cycle(self) -> LimitCycle | None:
        sampled = bool(self.start.sample_times)
        try:
            monodromy = self._monodromy()
            repeats = ~self._idle(monodromy)
            winding = but_angles(self.start, list(compress(self.states, ~repeats)))
            self.states = list(compress(self.states, repeats))
            monodromy = monodromy[repeats][:, repeats]
            if not sampled:
                self._close(monodromy)
                monodromy = self._monodromy()
            multipliers = np.linalg.eigvals(monodromy)
            first, count = self.start, _SAMPLED_CYCLES if sampled else 1
            ends = []
            for _ in range(count):
                self.start = self._next(self._state(self.start))
                ends.append(self.start.time)
        except _Latched:
            return None
        # The map ends on its section, which turns the trivial multiplier of 1 into 0. A sampled loop has none.
        multipliers = multipliers[np.argsort(-np.abs(multipliers))][: None if sampled else -1]
        began = first.time
        summary = first.copy().advance(ends[-1])
        first.shift_clock()
        run = first.record(ends[0] - began, np.linspace(0, ends[0] - began, 501), every_step=True)
        period = (ends[-1] - began) / count
        # It starts and ends engaged, so each release is followed by the engagement that ends a free span.
        flips = [e.time for e in summary.events if e.source == self.limiter]
        limited = period - (sum(flips[1::2]) - sum(flips[::2]) + ends[-1] * (len(flips) % 2)) / count
        hottest = min(summary.margins, key=summary.margins.__getitem__)
        temperature = first.source(f"{hottest}.{first.having(roles.Fuse)[hottest].temperature}")
        swing = summary.minimum[temperature], summary.maximum[temperature]
        return LimitCycle(period, limited, period - limited, swing, summary.torque, multipliers, run, winding)


class _Latched(Exception):
    """The limiter did not engage again."""
