"""Measures a steady cycle: that of a hysteresis limiter, or an oscillation that has no latch.

A limiter's cycle under continuous firmware is a fixed point of its return map. Under sampled firmware no two cycles
need be alike, and the same goes for an oscillation, so their figures are averages over a simulation. That simulation
is first brought to thermal steady state by extrapolation, which spares most of the time that the fuse would take.

See docs/theory/return_map.md.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...blocks import roles
from ...systems import Run, SimulationError, Summary
from ...systems._simulation import Simulation
from .._runs.steady_state import slowest_time
from .equilibrium import assign, values_of
from .jacobian import FiniteDifferences, rates_of
from .linear import LinearModel
from .return_map import CycleEnds, ReturnMap, advance_to_engagement
from .saved import Saved, picklable
from .transient import LEAST_SWING, horizon_of, watched_signals
from .windup import winding_states

# When a sampled limiter's linear model is that of continuous firmware. Both are choices, which the manual states.
_FINE_SAMPLING = 10  # samples in the shorter phase, at least
_SAME_PERIOD = 0.05  # the relative gap between the two periods, at most

# How long the averages are. They trade the precision of the figures against speed.
_AVERAGED_CYCLES = 40
_AVERAGED_SAMPLES = 50_000  # fewer cycles are taken if they have this many samples
_WINDOW_CYCLES = 50  # a window, between two checks for thermal steady state, has this many cycles
_WINDOW_SAMPLES = 10_000  # or this many samples, if that is shorter
_MOST_WINDOWS = 60
_SETTLED = 0.03  # K that a thermal state may still have to go

_SUSTAINED = 0.99  # an oscillation is sustained if it keeps this much of its range over 40 periods; a choice
_RECORDED_POINTS = 4000


@dataclass(frozen=True, eq=False)
class LimitCycle:
    """A steady cycle, as `limit_cycle` returns it.

    Under a sampled monitor, or with no latch, the cycles may differ, and the figures are taken over up to 40 of them.

    Attributes
    ----------
    period : float
        In s.
    limited_time, free_time : float
        The seconds of each period for which the limiter is engaged, and released.
    temperature_range : tuple of float
        The lowest and the highest temperature, in °C, of the fuse that comes nearest its trip point. Both are NaN
        in the report of a drive that has no fuse.
    torque : float
        The mean torque in the commanded direction, in N·m.
    multipliers : ndarray
        The Floquet multipliers, the largest first, without the trivial one. Each is the factor by which one kind of
        deviation shrinks in a cycle, so the cycle attracts if all are under 1 in size. An oscillation that has no
        latch has no return map here, and the array is empty.
    run : Run
        One cycle, from an engagement if there is a latch.
    winding : tuple of str
        The states that grow from cycle to cycle and act on nothing, as the integral of a saturated PI controller does.
    """

    period: float
    limited_time: float
    free_time: float
    temperature_range: tuple[float, float]
    torque: float
    multipliers: NDArray[Any]
    run: Run = field(repr=False)
    winding: tuple[str, ...] = ()
    # The return map, and its linear model. Both are None if no latch makes the cycle.
    _saved: Saved | None = field(default=None, repr=False)
    _model: LinearModel | None = field(default=None, repr=False)

    @property
    def temperature_swing(self) -> float:
        """The difference between the highest and the lowest temperature, in K."""
        return self.temperature_range[1] - self.temperature_range[0]

    @property
    def _repels(self) -> bool:
        """Whether a multiplier is over 1 in size by more than the error of the differences, which is under 10⁻⁴."""
        return bool((np.abs(self.multipliers) > 1 + 1e-4).any())

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_saved": picklable(self._saved)}

    def _linear_model(self) -> LinearModel:
        if self._model is None:
            raise ValueError(
                "this cycle has no return map: either no limiter's latch makes it, or an earlier version stored it. "
                "For an oscillation, linearize the equilibrium from operating_point; otherwise call limit_cycle again"
            )
        return self._model


def limiter_cycle(simulation: Simulation, limiter: str, shortest_phase: float) -> LimitCycle:
    """The cycle of a limiter that has been seen to switch, at least `shortest_phase` seconds apart.

    Raises `CycleEnds` if it comes to stop switching, and `SimulationError` if continuous cycles do not repeat.
    """
    if not simulation.sample_times:
        orbit, idle = _periodic_orbit(simulation, limiter)
        return _measure_limiter(orbit.start, orbit, idle, count=1)

    sample_time = max(simulation.sample_times.values())
    orbit, idle = None, ()
    if shortest_phase >= _FINE_SAMPLING * sample_time:
        with suppress(CycleEnds, SimulationError):
            orbit, idle = _periodic_orbit(simulation, limiter)
    real = _with_samples(orbit.start if orbit else simulation, simulation.tolerance)
    continuous_period = orbit.outputs()["period"] if orbit else math.inf
    longest = min(3 * continuous_period, horizon_of(real))
    period = _settle_cycles(real, limiter, longest, continuous_period)

    samples = period / min(real.sample_times.values())
    count = min(math.ceil(_AVERAGED_SAMPLES / samples), _AVERAGED_CYCLES)
    if orbit:
        cycle = _measure_limiter(real, orbit, idle, count)
        if abs(cycle.period / continuous_period - 1) <= _SAME_PERIOD:
            return cycle
    sampled_map = ReturnMap(real, limiter)
    return _measure_limiter(real, sampled_map, sampled_map.drop_idle_states(), count)


def _periodic_orbit(simulation: Simulation, limiter: str) -> tuple[ReturnMap, tuple[str, ...]]:
    """The return map about its fixed point, with the firmware running continuously; and the idle states."""
    start = simulation.copy()
    start.sampling = False
    advance_to_engagement(start, limiter, horizon_of(start))
    orbit = ReturnMap(start, limiter)
    idle = orbit.drop_idle_states()
    orbit.find_fixed_point()
    return orbit, idle


def _with_samples(simulation: Simulation, tolerance: float) -> Simulation:
    """A copy at time 0 that takes its samples, whether or not the original did."""
    twin = simulation.copy()
    twin.shift_clock()
    twin.sampling, twin.tolerance = True, tolerance
    return twin


def _settle_cycles(simulation: Simulation, limiter: str, longest: float, period: float) -> float:
    """Bring a sampled loop to an engagement in thermal steady state, and return about how long its cycles are.

    `period` is a first estimate of that. It is infinite if there is none, and the loop may then be anywhere in a cycle.
    """
    if math.isinf(period):
        advance_to_engagement(simulation, limiter, longest)
        period = advance_to_engagement(simulation, limiter, longest).duration
    window = _window_length(simulation, period)

    def run_window() -> None:
        if window > period:
            simulation.advance(simulation.time + window - period)
        advance_to_engagement(simulation, limiter, longest)

    _settle_temperatures(simulation, run_window)
    return period


def _measure_limiter(start: Simulation, return_map: ReturnMap, idle: tuple[str, ...], count: int) -> LimitCycle:
    """The figures of `count` cycles from `start`, which is at an engagement."""
    simulation = start.copy()
    summaries = [return_map.run_cycle(simulation).summary for _ in range(count)]
    # Each cycle begins with the limiter engaged, and its first event of that limiter is the release.
    began, limited_time = start.time, 0.0
    for summary in summaries:
        limited_time += next(event.time for event in summary.events if event.source == return_map.limiter) - began
        began += summary.duration
    total = simulation.time - start.time
    multipliers, model = return_map.linearize(total / count)
    return LimitCycle(
        period=total / count,
        limited_time=limited_time / count,
        free_time=(total - limited_time) / count,
        temperature_range=_temperature_range(start, summaries),
        torque=sum(summary.torque * summary.duration for summary in summaries) / total,
        multipliers=multipliers,
        run=_record(start, summaries[0].duration),
        winding=winding_states(start, idle),
        _saved=return_map.saved(),
        _model=model,
    )


def oscillation(simulation: Simulation, duration: float) -> LimitCycle:
    """The sustained oscillation of a loop that has been seen to go to and fro for `duration` seconds.

    Raises `CycleEnds` if it dies out, or if a latch takes part in it.
    """
    simulation = _with_samples(simulation, simulation.tolerance)
    latched = [simulation.limiters[block] for block in simulation.latches]
    period = _observe(simulation, duration)[0]
    window = _window_length(simulation, period)

    def run_window() -> None:
        events = simulation.advance(simulation.time + window).events
        if any(event.source in simulation.latches for event in events):
            raise CycleEnds

    _settle_temperatures(simulation, run_window)
    period, earlier_swing = _observe(simulation, _AVERAGED_CYCLES * period)
    period, swing = _observe(simulation.copy(), _AVERAGED_CYCLES * period)
    if latched != [simulation.limiters[block] for block in simulation.latches]:
        raise CycleEnds
    if swing < _SUSTAINED * earlier_swing and _keeps_shrinking(simulation.copy(), period, earlier_swing):
        raise CycleEnds

    summary = simulation.copy().advance(simulation.time + _AVERAGED_CYCLES * period)
    limited_time = min(_engaged_time(simulation, summary) / _AVERAGED_CYCLES, period)  # rounding can exceed it
    temperatures = _temperature_range(simulation, [summary])
    run = _record(simulation, period)
    return LimitCycle(period, limited_time, period - limited_time, temperatures, summary.torque, np.empty(0), run)


def _keeps_shrinking(simulation: Simulation, period: float, swing: float) -> bool:
    """Whether the range of an oscillation falls in each of four more spans. An irregular one only varies."""
    for _ in range(4):
        earlier, swing = swing, _observe(simulation, _AVERAGED_CYCLES * period)[1]
        if swing >= _SUSTAINED * earlier:
            return False
    return True


def _observe(simulation: Simulation, duration: float) -> tuple[float, float]:
    """Advance by `duration` seconds, and return the mean period and the range of the signal that swings most.

    The period is the mean time between upward crossings of the middle of that range.
    """
    began = simulation.time
    run = simulation.record(began + duration, np.linspace(began, began + duration, _RECORDED_POINTS), every_step=True)
    signal = max((run[name] for name in watched_signals(simulation)), key=np.ptp)
    swing, middle = float(np.ptp(signal)), (signal.max() + signal.min()) / 2
    before = np.flatnonzero((signal[:-1] < middle) & (signal[1:] >= middle))
    if len(before) < 2 or swing < LEAST_SWING * (1 + abs(middle)):
        raise CycleEnds
    fraction = (middle - signal[before]) / (signal[before + 1] - signal[before])
    crossings = run.time[before] + fraction * np.diff(run.time)[before]
    return float(np.diff(crossings).mean()), swing


def _engaged_time(start: Simulation, summary: Summary) -> float:
    """The seconds for which any limiter is engaged, in a run from `start` that has this summary."""
    engaged, last, total = start.limiters, start.time, 0.0
    for event in summary.events:
        if event.source in engaged:
            total += (event.time - last) * any(engaged.values())
            engaged[event.source], last = event.kind == "engage", event.time
    return total + (start.time + summary.duration - last) * any(engaged.values())


def _window_length(simulation: Simulation, period: float) -> float:
    """The seconds between two checks for thermal steady state: as few as will show the drift."""
    slowest = slowest_time(simulation)
    sample_time = min(simulation.sample_times.values(), default=math.inf)
    affordable = min(_WINDOW_CYCLES * period, _WINDOW_SAMPLES * sample_time)
    return min(max(affordable, slowest / 20), 3 * slowest)


def _settle_temperatures(simulation: Simulation, run_window: Callable[[], None]) -> None:
    """Bring a cycling loop's thermal states to their steady values: equation (5).

    A lag that drifts by d in a window, and of which the fraction r is left after one, has d·r/(1 − r) still to go.
    Once two windows in a row agree with that, the state is moved there. A drift that changes sign is only the
    difference between one cycle and another.
    """
    thermals = simulation.having(roles.Thermal).items()
    states = [f"{block}_{state}" for block, thermal in thermals for state in thermal.shares]
    last_drift, has_turned = np.zeros(len(states)), np.zeros(len(states), dtype=bool)
    for _ in range(_MOST_WINDOWS):
        began, before = simulation.time, values_of(simulation, states)
        run_window()
        after = values_of(simulation, states)
        own_rates = FiniteDifferences(simulation, rates_of(states)).jacobian(states).diagonal()
        left = np.exp(np.minimum(own_rates, -1 / slowest_time(simulation)) * (simulation.time - began))
        drift = after - before
        to_go = drift * left / (1 - left)

        has_turned |= drift * last_drift < 0
        is_settled = has_turned | (np.abs(to_go) < _SETTLED)
        if is_settled.all():
            return
        is_lag = ~is_settled & (np.abs(drift - left * last_drift) < 0.3 * np.abs(drift))
        if is_lag.any():
            assign(simulation, states, after + np.where(is_lag, to_go, 0.0))
            drift[:], has_turned[:] = 0.0, False
        last_drift = drift
    raise SimulationError("the loop keeps cycling, but its temperatures do not settle")


def _temperature_range(simulation: Simulation, summaries: list[Summary]) -> tuple[float, float]:
    """The extremes of the fuse that comes nearest its trip point."""
    fuses = simulation.having(roles.Fuse)
    if not fuses:
        return math.nan, math.nan
    hottest = min(fuses, key=lambda block: min(summary.margins[block] for summary in summaries))
    signal = simulation.source(f"{hottest}.{fuses[hottest].temperature}")
    return min(one.minimum[signal] for one in summaries), max(one.maximum[signal] for one in summaries)


def _record(start: Simulation, duration: float) -> Run:
    """A run from `start`, with its time counted from there."""
    simulation = start.copy()
    simulation.shift_clock()
    return simulation.record(duration, np.linspace(0, duration, 501), every_step=True)
