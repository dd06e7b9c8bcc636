"""Runs a loop on under constant inputs, and watches for an oscillation that does not die out.

A solver crosses hours of a settled loop in a few steps, but it must follow every period of one that oscillates. The
run is therefore made in intervals of growing length, so that a caller can stop early and use a better method.
"""

from collections.abc import Iterator
from typing import NamedTuple

from ...blocks import roles
from ...systems import Summary
from ...systems._simulation import Simulation
from .._runs.steady_state import slowest_time

# These decide only when a caller looks more closely, so they are a matter of speed.
FIRST_INTERVAL = 0.1  # s
_GROWTH, _QUIET_GROWTH = 3, 8  # from one interval to the next: if a signal has gone to and fro, and if none has
_SWING_OVER_DRIFT = 1.5  # a signal goes to and fro if its range is this many times its net change
_LEAST_PERSISTENCE = 0.5  # its range over that in the interval before

# The least range that counts as an oscillation, over 1 + |signal|: ten times the solver's default tolerance.
LEAST_SWING = 1e-4
_HORIZON = 20  # thermal time constants, after which a lag has e⁻²⁰, or 2·10⁻⁹, of its way left


class Interval(NamedTuple):
    """A part of a run."""

    summary: Summary
    swings: int = 0  # the intervals in a row, up to this one, in which a signal went to and fro and hardly died down

    @property
    def may_oscillate(self) -> bool:
        """Whether that has gone on for too long to be a transient."""
        return self.swings >= 3


def horizon_of(simulation: Simulation) -> float:
    """The time, in s, within which the loop is taken to come to rest or to its next switch, if it ever does."""
    return _HORIZON * slowest_time(simulation)


def watched_signals(simulation: Simulation) -> list[str]:
    """The signals in which an oscillation is looked for: each bridge's duty and current, or all if there is none."""
    bridges = simulation.having(roles.Bridge).items()
    wires = (simulation.source(f"{block}.{port}") for block, role in bridges for port in (role.duty, role.current))
    return [wire for wire in wires if wire in simulation.units] or list(simulation.units)


def run_in_intervals(
    simulation: Simulation, duration: float, most_events: int, first: float = FIRST_INTERVAL
) -> Iterator[Interval]:
    """Advance by `duration` seconds, and yield each interval. One ends early once it has `most_events`."""
    signals = watched_signals(simulation)
    end = simulation.time + duration
    length = max(first, 2 * max(simulation.sample_times.values(), default=0.0))
    last_swings = dict.fromkeys(signals, 0.0)
    streaks = dict.fromkeys(signals, 0)
    while simulation.time < end * (1 - 1e-12):
        before = {signal: simulation[signal] for signal in signals}
        summary = simulation.advance(min(simulation.time + length, end), most_events=most_events)
        for signal in signals:
            swing = summary.maximum[signal] - summary.minimum[signal]
            drift = abs(simulation[signal] - before[signal])
            least = max(_LEAST_PERSISTENCE * last_swings[signal], LEAST_SWING * (1 + abs(before[signal])))
            if swing <= least:
                streaks[signal] = 0
            elif swing > _SWING_OVER_DRIFT * drift or streaks[signal]:  # an interval may end at the far side by chance
                streaks[signal] += 1
            last_swings[signal] = swing
        interval = Interval(summary, max(streaks.values(), default=0))
        yield interval
        if not simulation.stopped:
            length *= _GROWTH if interval.swings else _QUIET_GROWTH
