"""What becomes of a loop if its inputs never change again."""

import itertools
from collections.abc import Iterator

from ..blocks._thermal import relative_resistance
from ..systems import Summary
from ..systems._program import TIME
from ..systems._scenario import LONGEST
from ..systems._simulation import Simulation

_SETTLED = 0.002  # K between the peaks of two stretches, each of three time constants
_ROUNDING = 1e-8  # K
_EVEN_STRETCHES = 8


def slowest_time(simulation: Simulation) -> float:
    """The longest thermal time constant, in s. Near its hold current, a fuse's is τ·ρ(T_trip)."""
    thermals = [node.constants["thermal"] for node in simulation.model.nodes if "thermal" in node.constants]
    return max((t.time_constant * relative_resistance(t, t.trip) for t in thermals), default=100.0)


def aftermath(simulation: Simulation, most_events: int | None = None) -> Iterator[Summary]:
    """Run on, stretch by stretch, until the fuses' peaks no longer change or a stretch has `most_events`."""
    stretch, peaks, last_change = 3 * slowest_time(simulation), None, 0.0
    sampled = simulation.sampling and simulation.program.clocks
    for count in itertools.count(1):
        summary = simulation.advance(simulation.time + stretch, most_events=most_events)
        yield summary
        if simulation.stopped or simulation.time > 100 * LONGEST:
            return
        if peaks is not None:
            change = max((abs(summary.peaks[fuse] - peak) for fuse, peak in peaks.items()), default=0.0)
            # A small change must also be dying out: an exponential law that is just past its hold
            # current creeps for as long as you like, and then trips.
            if change < _SETTLED and (summary.events or change < max(last_change / 2, _ROUNDING)):
                return
            last_change = change
        peaks = summary.peaks
        if count >= _EVEN_STRETCHES:
            if summary.events or (sampled and count >= _EVEN_STRETCHES + 4):
                return  # by now the peaks differ only by where the samples fall
            stretch *= 2


def free_states(simulation: Simulation) -> dict[str, int]:
    """The slots of the states that can move by themselves: not time, an input, or a locked shaft."""
    program = simulation.program
    shafts = program.blocks_with("shaft_speed").values()
    locked = [slots["shaft_speed"] for slots in shafts if simulation.values[slots["locked"]] > 0.5]
    tied = {TIME, *program.inputs.values(), *locked}
    return {label: slot for label, slot in program.states.items() if slot not in tied}
