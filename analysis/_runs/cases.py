"""The cases in which a tuned limiter must be safe, and how one is tried."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from enum import IntEnum

from ...blocks import roles
from ...blocks._framework.declaration import ROOM
from ...systems import Drive, Robot, Scenario, Summary
from ...systems._parameters import parameter
from ...systems._run import RATE_WINDOW
from ...systems._simulation import Simulation
from .parameters import opened
from .steady_state import join_summaries, run_to_steady_state, slowest_time
from .tolerances import point_text, varied

_TIGHT = 1e-7
_QUICK_EVENTS = 24


class Effort(IntEnum):
    """How closely a case is simulated."""

    QUICK = 0  # as FULL, but a limiter that cycles is followed for only a few cycles after the scenario
    FULL = 1  # for ever; fast samples are taken as continuous, and the fuses heat on past their trip points
    EXACT = 2  # for ever, as it really is, at a tighter tolerance


@dataclass(frozen=True, eq=False)
class Case:
    """A scenario, at one point within the tolerances."""

    scenario: Scenario
    label: str
    values: Mapping[str, float]
    ours: bool = False  # then it takes the place of the user's controller, and of the tolerances on their scenarios
    timed: bool = False  # whether it works by the instants of the samples

    def __str__(self) -> str:
        return ", ".join([self.label, *point_text(self.values)])

    def real(self, system: Drive | Robot) -> tuple[Drive | Robot, Scenario]:
        """The system and the scenario at this point."""
        values = {k: v for k, v in self.values.items() if not (self.ours and k.startswith("scenario."))}
        system, scenario = varied(system, self.scenario, values)
        return opened(system) if self.ours else system, scenario

    def start(self, system: Drive | Robot, effort: Effort) -> Simulation:
        simulation = Simulation(*self.real(system))
        if effort == Effort.EXACT:
            simulation.tolerance = _TIGHT
            return simulation
        simulation.allow_trips(False)
        monitors = [parameter(system, path + "monitor") for path in system._paths("drive").values()]
        slow = max(simulation.sample_times.values(), default=0.0) > slowest_time(simulation) / 150
        simulation.sampling = slow or self.timed or any(monitor.predict_from == "applied" for monitor in monitors)
        return simulation

    def alone(self, system: Drive | Robot, effort: Effort) -> Summary:
        """The scenario, without its run to steady state."""
        return self.start(system, effort).advance(self.scenario.duration)

    def cut_short(self, quick: Summary) -> bool:
        """Whether a quick run may have stopped where a full one would go on."""
        return sum(event.time >= self.scenario.duration for event in quick.events) >= _QUICK_EVENTS

    def run(self, system: Drive | Robot, effort: Effort, max_switch_rate: float) -> Summary:
        """The scenario and its run to steady state. A run that switches too often is not followed further."""
        simulation = self.start(system, effort)
        parts, max_switch_rate = [], float("inf") if self.ours else max_switch_rate
        for part in self._parts(simulation, effort, max_switch_rate):
            parts.append(part if effort == Effort.EXACT or self.timed else _a_sample_late(simulation, part))
            if part.switch_rate > max_switch_rate:
                break
        return join_summaries(parts[0], parts[1:])

    def _parts(self, simulation: Simulation, effort: Effort, max_switch_rate: float) -> Iterator[Summary]:
        limiters = max(len(simulation.limiters), 1)
        events = int(2 * limiters * (RATE_WINDOW * min(max_switch_rate, 1e3) + 2))  # enough to show too high a rate
        while True:
            yield simulation.advance(self.scenario.duration, most_events=events)
            if not simulation.stopped:
                break
            events *= 4
        yield from run_to_steady_state(simulation, _QUICK_EVENTS if effort == Effort.QUICK else None)


def _a_sample_late(simulation: Simulation, summary: Summary) -> Summary:
    """With each margin less one sample's heating: a run meets one phase of the samples, and the field all."""
    margins, ambient = dict(summary.margins), summary.maximum.get("ambient", ROOM)
    for block, fuse in simulation.having(roles.Fuse).items():
        owner = simulation.blocks[block].owner
        periods = (simulation.blocks[b].sample_time for b in simulation.limiters if simulation.blocks[b].owner == owner)
        if fuse.rise and fuse.current:
            current = summary.maximum[simulation.source(f"{block}.{fuse.current}")]
            margins[block] -= fuse.rise(current, max(periods, default=0.0), summary.peaks[block], ambient)
    return replace(summary, margins=margins)
