"""The cases in which a tuned limiter must be safe, and how one is tried."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from enum import IntEnum

from ...blocks._thermal import warming
from ...systems import Drive, Robot, Scenario, Summary
from ...systems._run import RATE_WINDOW
from ...systems._simulation import Simulation
from .._runs.settling import aftermath, joined
from .._runs.tolerances import varied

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

    def __str__(self) -> str:
        values = (f"ambient {v:.4g} °C" if name == "ambient" else f"{name} ×{v:.3g}" for name, v in self.values.items())
        return ", ".join([self.label, *values])

    def start(self, system: Drive | Robot, effort: Effort) -> Simulation:
        simulation = Simulation(*varied(system, self.scenario, self.values))
        if effort == Effort.EXACT:
            simulation.tolerance = _TIGHT
            return simulation
        simulation.allow_trips(False)
        drives = system.drives.values() if isinstance(system, Robot) else [system]
        simulation.sampling = any(drive.monitor.predict_from == "applied" for drive in drives) or any(
            node.period > node.constants["thermal"].time_constant / 150
            for node in simulation.model.nodes
            if "thermal" in node.constants
        )
        return simulation

    def run(self, system: Drive | Robot, effort: Effort, max_switch_rate: float) -> Summary:
        """The scenario and its aftermath. A run that switches too often is not followed further."""
        simulation = self.start(system, effort)
        parts = []
        for part in self._parts(simulation, effort, max_switch_rate):
            parts.append(part if effort == Effort.EXACT else _a_sample_late(simulation, part))
            if part.switch_rate > max_switch_rate:
                break
        return joined(parts[0], parts[1:])

    def _parts(self, simulation: Simulation, effort: Effort, max_switch_rate: float) -> Iterator[Summary]:
        limiters = len(simulation.program.blocks_with("limiting"))
        events = int(2 * limiters * (RATE_WINDOW * min(max_switch_rate, 1e3) + 2))  # enough to show too high a rate
        while True:
            yield simulation.advance(self.scenario.duration, most_events=events)
            if not simulation.stopped:
                break
            events *= 4
        yield from aftermath(simulation, _QUICK_EVENTS if effort == Effort.QUICK else None)


def _a_sample_late(simulation: Simulation, summary: Summary) -> Summary:
    """With each margin less one sample's heating: a run meets one phase of the samples, and the field all."""
    program, margins = simulation.program, dict(summary.margins)
    periods = {node.name: node.period for node in simulation.model.nodes}
    for fuse, slots in program.blocks_with("onset").items():
        thermal = simulation.values[slots["thermal"]]
        current = summary.maximum[program.labels[slots["current_rms"]]]
        square = current**2 * simulation.values[slots["derating_factor"]]
        heating = warming(thermal, square, summary.peaks[fuse], summary.peaks[fuse])
        margins[fuse] -= heating * periods.get(fuse.removesuffix("fuse") + "limiter", 0.0)
    return replace(summary, margins=margins)
