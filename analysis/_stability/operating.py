"""Operating points: the equilibria of a loop in each mode of its limiters.

A *mode* says which limiters are engaged. Within one, the loop is smooth but for its kinks, so the search holds each
limiter's switch, keeps the fuses from tripping, and runs sampled blocks continuously, which moves no equilibrium. It
then checks whether the real loop could stay at the point that it found. If not, the point is *virtual*.
"""

import warnings
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ...blocks import roles
from ...blocks._framework import checks as check
from ...blocks._framework.declaration import ROOM
from ...blocks._framework.node import ZERO_CROSSING
from ...systems import Drive, Scenario, SimulationError
from ...systems._simulation import Simulation, System
from .equilibrium import NoOperatingPoint, come_to_rest, solve_equilibrium, start_near
from .jacobian import FiniteDifferences, rates_of
from .saved import Saved, from_old_pickle, noise_free, picklable, resume, save
from .windup import describe_windup, winding_states

# s from rest: the instants from which Newton's method looks for an equilibrium that the loop runs away from. A guess
# that spans the speed of common drives.
_EARLY_TIMES = (0.001, 0.01, 0.1, 1.0)
_BELOW_TRIP = 0.5  # K under the trip point at which the thermal pole is taken, clear of the kink there


@dataclass(frozen=True, eq=False)
class OperatingPoint:
    """An equilibrium of a loop, as `operating_point` returns it. ``point["speed"]`` is a signal's value there.

    Attributes
    ----------
    signals : mapping of str to float
        The value of each signal, by name.
    states : mapping of str to float
        The value of each state, by label. Temperatures count from 25 °C.
    limiting : tuple of str
        The block names of the limiters that are engaged.
    virtual : str or None
        None if the real loop can rest here. Otherwise why it cannot; it then only heads this way for a while.
    winding : tuple of str
        The states that grow without end and act on nothing, as the integral of a saturated PI controller does.
    """

    signals: Mapping[str, float] = field(repr=False)
    states: Mapping[str, float]
    limiting: tuple[str, ...]
    virtual: str | None
    _simulation: Saved | None = field(default=None, repr=False)  # None in an old pickle of a hand-wired diagram
    winding: tuple[str, ...] = ()
    _idle: tuple[str, ...] = field(default=(), repr=False)  # `winding`, and the angles of shafts that turn freely

    @property
    def _rests(self) -> bool:
        """Whether the real loop can stay here, but for what winds up."""
        return self.virtual in (None, describe_windup(self.winding))

    @cached_property
    def _resumed(self) -> Simulation:
        """The loop at this point, at time 0, held in its mode. Copy it before changing it."""
        saved = self._simulation
        if saved is None:
            raise ValueError("this point of a hand-wired diagram was stored without it; call operating_point again")
        if saved["state"] is None:
            return self._find_again(noise_free(saved["system"], saved["scenario"]))._resumed
        simulation = resume(saved)
        _hold_mode(simulation, self.limiting)
        return simulation

    def _find_again(self, start: Simulation) -> "OperatingPoint":
        """Today's point for one of format version 1, which was stored without its held values."""
        again = point_reached(start, self.limiting, {x: self.states[x] for x in self.states if x in start.states})
        if not np.allclose([again[name] for name in self.signals], list(self.signals.values()), rtol=1e-4, atol=1e-6):
            warnings.warn("the model has been corrected since this point was stored; using today's", stacklevel=5)
        return again

    def __getitem__(self, name: str) -> float:
        if name not in self.signals:
            raise KeyError(check.unknown("signal", name, self.signals))
        return self.signals[name]

    def _ipython_key_completions_(self) -> list[str]:
        return list(self.signals)

    def __getstate__(self) -> dict[str, Any]:
        state = {name: value for name, value in vars(self).items() if name not in ("_simulation", "_resumed")}
        return state | {"_saved": picklable(self._simulation)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Format versions 1 and 2 stored the engine's own object, under the field's name.
        saved = state.pop("_saved") if "_saved" in state else from_old_pickle(state["_simulation"])
        vars(self).update(state, _simulation=saved)


def operating_point(
    system: System,
    scenario: Scenario,
    *,
    limiting: bool | Collection[str] | None = None,
    virtual: bool = False,
    near: Mapping[str, float] | None = None,
) -> OperatingPoint:
    """The equilibrium of a loop under the scenario's last inputs, in one mode of its limiters.

    It is the one that the loop reaches from rest or, if the loop is unstable, the one that it fails to reach.

    Parameters
    ----------
    system : Drive, Robot or python-control system
    scenario : Scenario
    limiting : bool or collection of str, optional
        Whether the limiters are engaged, or the block names of those that are. By default it is the mode that the
        scenario ends in or, if that has no equilibrium, the other.
    virtual : bool
        Accept an equilibrium beyond a switching threshold or a trip point. A limiter that cycles has only such
        points, and their linear models describe the two phases of its cycle. Also accept a point at which a controller
        with no anti-windup winds up.
    near : mapping of str to float, optional
        Values of states to search from, to choose among several equilibria.

    Returns
    -------
    OperatingPoint

    Raises
    ------
    NoOperatingPoint
        If there is none. The message says why.

    Examples
    --------
    >>> from ptcdrive.blocks import parts
    >>> point = operating_point(parts.fuse("HR30-090").block(), Scenario(1.0, inputs={"current_rms": 0.8}))
    >>> round(point["fuse_temperature"], 2)
    84.26
    """
    simulation = noise_free(system, scenario)
    modes = _modes_to_try(simulation, limiting)
    reasons, virtual_points = [], []
    for engaged in modes:
        try:
            point = _find_from_rest(simulation, engaged, near or {}, exact_mode=limiting is not None)
        except NoOperatingPoint as error:
            reason = str(error)
        else:
            if point.virtual is None:
                return point
            virtual_points.append(point)
            reason = point.virtual
        mode = "limiting" if engaged else "released"
        reasons.append(f"{mode}, {reason}" if len(modes) > 1 else reason)
    if virtual and virtual_points:
        return max(virtual_points, key=lambda point: (point._rests, len(point.limiting)))
    raise NoOperatingPoint("; ".join(reasons))


def operating_points(drive: Drive, scenario: Scenario) -> dict[str, OperatingPoint | str]:
    """The operating point of a drive in each mode: released or limiting, with the shaft locked or turning.

    Parameters
    ----------
    drive : Drive
    scenario : Scenario
        Its ``locked`` is not used.

    Returns
    -------
    dict
        For each of "released, locked" to "limiting, turning", the `OperatingPoint`, or a phrase that says why there is
        none.
    """
    check.instance("drive", drive, Drive)
    points: dict[str, OperatingPoint | str] = {}
    for mode in ("released", "limiting") if drive.limiter else ("released",):
        for shaft in ("locked", "turning"):
            case = replace(scenario, locked=shaft == "locked")
            try:
                point = operating_point(drive, case, limiting=mode == "limiting")
            except NoOperatingPoint as error:
                points[f"{mode}, {shaft}"] = str(error)
                continue
            is_stopped = shaft == "turning" and _is_at_stop(point._resumed)
            points[f"{mode}, {shaft}"] = "the shaft ends at a stop" if is_stopped else point
    return points


def _is_at_stop(simulation: Simulation) -> bool:
    shafts = simulation.having(roles.Shaft).items()
    return any(simulation[f"{block}.{shaft.stopped}"] for block, shaft in shafts if shaft.stopped)


def engaged_limiters(simulation: Simulation) -> list[str]:
    """The present mode, as the block names of the limiters that are engaged."""
    return [block for block, is_engaged in simulation.limiters.items() if is_engaged]


def _modes_to_try(simulation: Simulation, limiting: bool | Collection[str] | None) -> list[list[str]]:
    """The modes that the argument `limiting` stands for, the preferred one first. Each lists its engaged limiters."""
    limiters = list(simulation.limiters)
    if limiting is None:
        latches = simulation.latches
        if not latches:
            return [[]]
        # With a latch, more than one mode may be able to rest, and the scenario decides.
        ending = simulation.copy()
        ending.advance(simulation.scenario.duration)
        last = [block for block in engaged_limiters(ending) if block in latches]
        return [last, *(mode for mode in ([], latches) if mode != last)]
    if isinstance(limiting, bool):
        if limiting and not limiters:
            raise ValueError("limiting=True needs a limiter, and the system has none")
        return [limiters if limiting else []]
    engaged = [limiting] if isinstance(limiting, str) else list(limiting)
    for name in engaged:
        check.choice("limiter", name, limiters)
    return [engaged]


def _hold_mode(simulation: Simulation, engaged: Collection[str]) -> None:
    """Hold the last inputs, the `engaged` limiters engaged, the others released, and the fuses untripped."""
    simulation.hold_inputs()
    simulation.allow_trips(False)
    simulation.frozen = [*simulation.limiters, *simulation.having(roles.Fuse)]
    for block in simulation.frozen:
        simulation[simulation.flag(block)] = float(block in engaged)


def _continuous_in_mode(start: Simulation, engaged: Collection[str]) -> Simulation:
    simulation = start.copy()
    simulation.sampling = False
    _hold_mode(simulation, engaged)
    return simulation


def point_reached(start: Simulation, engaged: Collection[str], near: Mapping[str, float] = {}) -> OperatingPoint:
    """The equilibrium, real or virtual, that a simulation heads for with the `engaged` latches set.

    A limiter that has no latch takes whichever mode it has there. Raises `NoOperatingPoint`.
    """
    simulation = _continuous_in_mode(start, engaged)
    idle = come_to_rest(simulation, near)
    return _point_at(simulation, idle, exact_mode=False)


def _find_from_rest(
    start: Simulation, engaged: Collection[str], near: Mapping[str, float], exact_mode: bool
) -> OperatingPoint:
    """As `point_reached`, but a real equilibrium that the loop runs away from is better than wind-up or none."""
    simulation = _continuous_in_mode(start, engaged)
    try:
        idle = come_to_rest(simulation, near)
    except NoOperatingPoint:
        if repelling := _repelling_point(start, engaged, near, exact_mode):
            return repelling
        raise
    if winding_states(simulation, idle) and (repelling := _repelling_point(start, engaged, near, exact_mode)):
        return repelling
    return _point_at(simulation, idle, exact_mode)


def _repelling_point(
    start: Simulation, engaged: Collection[str], near: Mapping[str, float], exact_mode: bool
) -> OperatingPoint | None:
    """A real equilibrium that Newton's method finds from early in the run, before anything has saturated."""
    run = _continuous_in_mode(start, engaged)
    for time in _EARLY_TIMES:
        with suppress(NoOperatingPoint, SimulationError):
            run.advance(time)
            trial = run.copy()
            start_near(trial, near)
            states = trial.free_states
            rates = FiniteDifferences(trial, rates_of(states))
            if rates.centre[~rates.jacobian(states).any(axis=1)].any():  # no state can stop this one, as in a stall
                continue
            solve_equilibrium(trial, states)
            point = _point_at(trial, (), exact_mode)
            if point.virtual is None:
                return point
    return None


def _point_at(simulation: Simulation, idle: tuple[str, ...], exact_mode: bool) -> OperatingPoint:
    """The result for a simulation that is at an equilibrium, but for its `idle` states.

    The switch of a limiter that has no latch only reports. Unless the `exact_mode` is asked for, it is put right.
    """
    simulation.refresh()
    for block, is_engaged in simulation.limiters.items():
        if not exact_mode and block not in simulation.latches and simulation[f"{block}.{ZERO_CROSSING}"] > 0:
            simulation[simulation.flag(block)] = float(not is_engaged)
            simulation.refresh()
    reasons = _switches_due(simulation)
    winding = winding_states(simulation, idle)
    if winding:
        reasons.append(describe_windup(winding))
    simulation.shift_clock()
    simulation.sampling = True
    point = OperatingPoint(
        signals={name: simulation[name] for name in simulation.units},
        states={name: simulation[name] for name in simulation.free_states},
        limiting=tuple(engaged_limiters(simulation)),
        virtual=reasons[0] if reasons else None,
        _simulation=save(simulation),
        winding=winding,
        _idle=idle,
    )
    vars(point)["_resumed"] = simulation  # saves building it again
    return point


def _switches_due(simulation: Simulation) -> list[str]:
    """A phrase for each switch that would flip here if it were free, the fuses first."""
    fuses = simulation.having(roles.Fuse)
    trips, others = [], []
    for block, node in simulation.blocks.items():
        if not (node.switch and simulation[f"{block}.{ZERO_CROSSING}"] > 0):
            continue
        if block in fuses:
            trips.append(_describe_trip(simulation, block, fuses[block]))
            continue
        event = node.switch.events[bool(simulation[simulation.flag(block)])]
        others.append(f"the equilibrium lies beyond where {block} {event}s")
        if not node.latches:  # with no latch to hold, the mode cannot even be virtual
            raise NoOperatingPoint(others[-1])
    return trips + others


def _describe_trip(simulation: Simulation, block: str, fuse: roles.Fuse) -> str:
    """Why a fuse passes its trip point: its thermal pole is unstable there, or it is a stable lag that ends beyond."""
    if thermal := simulation.having(roles.Thermal).get(block):
        hot = simulation.copy()
        for state, share in thermal.shares.items():
            hot[f"{block}_{state}"] = share * (fuse.trip - _BELOW_TRIP - ROOM)
        states = [f"{block}_{state}" for state in thermal.shares]
        jacobian = FiniteDifferences(hot, rates_of(states)).jacobian(states)
        if np.linalg.eigvals(jacobian).real.max() > 0:
            return f"thermal runaway: the heating of {block} grows faster than its cooling, and so it trips"
    return f"{block} heads for {simulation[f'{block}.{fuse.temperature}']:.0f} °C, and so trips"
