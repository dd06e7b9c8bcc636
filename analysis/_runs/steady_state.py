"""What becomes of a loop if its inputs never change again."""

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import replace

from ...blocks import Sensor, roles
from ...systems import Summary
from ...systems._scenario import LONGEST
from ...systems._simulation import Simulation

_SETTLED = 0.002  # K between the peaks of two stretches, each of three time constants
_ROUNDING = 1e-8  # K
_EVEN_STRETCHES = 8


def slowest_time(simulation: Simulation) -> float:
    """The longest thermal time constant, in s."""
    return max((thermal.slowest for thermal in simulation.having(roles.Thermal).values()), default=100.0)


def run_to_steady_state(simulation: Simulation, most_events: int | None = None) -> Iterator[Summary]:
    """Run on in stretches, until the fuses' peaks no longer change, one trips, or a stretch has `most_events`."""
    stretch, last, last_change = 3 * slowest_time(simulation), None, 0.0
    sampled = simulation.sampling and simulation.sample_times
    shafts = [f"{block}.{shaft.speed}" for block, shaft in simulation.having(roles.Shaft).items()]
    noisy = sampled and any(isinstance(n.element, Sensor) and n.element.noise for n in simulation.blocks.values())
    share, fallen = 0.02 if noisy else 1e-4, set[str]()  # of a speed, within which it is steady
    for count in itertools.count(1):
        before = {speed: simulation[speed] for speed in shafts}
        summary = simulation.advance(simulation.time + stretch, most_events=most_events)
        yield summary
        if simulation.stopped or summary.margin < 0 or simulation.time > 100 * LONGEST:
            return
        if last is not None:
            change = max((abs(summary.peaks[fuse] - peak) for fuse, peak in last.peaks.items()), default=0.0)
            # A small change must also be dying out: an exponential law that is just past its hold
            # current creeps for as long as you like, and then trips. So does a heavy load that gains speed.
            dying = change < max(last_change / 2, _ROUNDING)
            steady = all(abs(simulation[speed] - was) <= 1e-4 + share * abs(was) for speed, was in before.items())
            if change < _SETTLED and (summary.events or (dying and steady)):
                return
            if noisy and steady and count > 2:  # its peaks never repeat, so it is enough that each has stopped rising
                fallen |= {fuse for fuse, peak in last.peaks.items() if summary.peaks[fuse] <= peak}
                if len(fallen) == len(last.peaks):
                    return
            last_change = change
        last = summary
        if count >= _EVEN_STRETCHES:
            if summary.events or (sampled and count >= _EVEN_STRETCHES + 4):
                return  # by now the peaks differ only by where the samples fall
            stretch *= 2


def join_summaries(first: Summary, later: Iterable[Summary]) -> Summary:
    """A scenario's summary, with the events and the extremes of what came after it."""
    parts = [first, *later]
    return replace(
        first,
        events=tuple(event for part in parts for event in part.events),
        peaks={fuse: max(part.peaks[fuse] for part in parts) for fuse in first.peaks},
        margins={fuse: min(part.margins[fuse] for part in parts) for fuse in first.margins},
        minimum={name: min(part.minimum[name] for part in parts) for name in first.minimum},
        maximum={name: max(part.maximum[name] for part in parts) for name in first.maximum},
    )
