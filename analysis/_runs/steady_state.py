"""What becomes of a loop if its inputs never change again.

The simulation goes on in intervals of three thermal time constants, and compares each fuse's peak temperature with that
of the interval before. This is a test of convergence, not a proof. A first-order lag closes 95 % of its remaining gap
in each interval, so what is left after the last one is far less than the last change.
"""

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import replace

from ...blocks import roles
from ...systems import Summary
from ...systems._scenario import LONGEST
from ...systems._simulation import Simulation

# These are all choices.
_TIME_CONSTANTS = 3  # in an interval
_DEFAULT_TIME_CONSTANT = 100.0  # s, of a loop that has nothing which holds heat
_SETTLED = 0.002  # K between the peaks of two intervals; a tenth of the back-off that `tune` keeps
_ROUNDING = 1e-8  # K
_STEADY_SPEED = 1e-4  # the relative change of a steady speed over an interval, and also the absolute one in rad/s
_STEADY_NOISY_SPEED = 0.02  # the relative change where noise drives the loop
_EQUAL_INTERVALS = 8  # after this many, each interval is twice as long as the last
_MAX_SAMPLED_INTERVALS = 12  # a sampled loop costs time in proportion to the interval, so it cannot go on doubling


def slowest_time(simulation: Simulation) -> float:
    """The longest thermal time constant, in s."""
    thermals = simulation.having(roles.Thermal).values()
    return max((thermal.slowest for thermal in thermals), default=_DEFAULT_TIME_CONSTANT)


def run_to_steady_state(simulation: Simulation, most_events: int | None = None) -> Iterator[Summary]:
    """Simulate on, and yield the summary of each interval.

    It ends when the fuses' peaks no longer change, when a fuse passes its trip point, or when an interval has
    `most_events` events.
    """
    interval = _TIME_CONSTANTS * slowest_time(simulation)
    sampled = bool(simulation.sampling and simulation.sample_times)
    noisy = sampled and _has_noise(simulation)
    speed_tolerance = _STEADY_NOISY_SPEED if noisy else _STEADY_SPEED
    speeds = [f"{block}.{shaft.speed}" for block, shaft in simulation.having(roles.Shaft).items()]
    previous, previous_change = None, 0.0
    stopped_rising: set[str] = set()

    for count in itertools.count(1):
        speeds_before = {speed: simulation[speed] for speed in speeds}
        summary = simulation.advance(simulation.time + interval, most_events=most_events)
        yield summary
        if simulation.stopped or summary.margin < 0 or simulation.time > 100 * LONGEST:
            return

        if previous is not None:
            rises = {fuse: summary.peaks[fuse] - peak for fuse, peak in previous.peaks.items()}
            change = max(map(abs, rises.values()), default=0.0)
            # A small change must also be dying out: a fuse with an exponential law that is just past its hold current
            # creeps for any length of time, and then trips. So does one behind a heavy load that is gaining speed.
            converging = change < max(previous_change / 2, _ROUNDING)
            steady_speeds = all(
                abs(simulation[speed] - before) <= _STEADY_SPEED + speed_tolerance * abs(before)
                for speed, before in speeds_before.items()
            )
            cycling = bool(summary.events)
            if change < _SETTLED and (cycling or (converging and steady_speeds)):
                return
            if noisy and steady_speeds and count > 2:
                # Under noise the peaks never repeat, so it is enough that each has once failed to rise.
                stopped_rising |= {fuse for fuse, rise in rises.items() if rise <= 0}
                if len(stopped_rising) == len(rises):
                    return
            previous_change = change
        previous = summary

        if count >= _EQUAL_INTERVALS:
            if summary.events or (sampled and count >= _MAX_SAMPLED_INTERVALS):
                return  # by now the peaks differ only by where the samples fall
            interval *= 2


def _has_noise(simulation: Simulation) -> bool:
    """Whether any sensor's reading has random noise. Rounding does not count, since with it the peaks still repeat."""
    sensors = simulation.having(roles.Sensor).items()
    return any("noise" in sensor.errors and simulation.blocks[block].constants["noise"] for block, sensor in sensors)


def join_summaries(first: Summary, later: Iterable[Summary]) -> Summary:
    """A scenario's summary, with the events and the extremes of what came after it. Its means stay its own."""
    pieces = [first, *later]
    return replace(
        first,
        events=tuple(event for piece in pieces for event in piece.events),
        peaks={fuse: max(piece.peaks[fuse] for piece in pieces) for fuse in first.peaks},
        margins={fuse: min(piece.margins[fuse] for piece in pieces) for fuse in first.margins},
        minimum={name: min(piece.minimum[name] for piece in pieces) for name in first.minimum},
        maximum={name: max(piece.maximum[name] for piece in pieces) for name in first.maximum},
    )
