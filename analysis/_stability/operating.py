"""Operating points: the equilibria of a loop in each mode of its limiter."""

import warnings
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ...blocks import roles
from ...blocks._framework import checks as check
from ...blocks._framework.node import ZERO_CROSSING
from ...systems import Drive, Scenario, SimulationError
from ...systems._simulation import Simulation, System
from ...systems._version1 import rebuilt
from .._runs.steady_state import slowest_time
from .jacobian import Neighbourhood

_MOST_EVENTS = 1000


class NoOperatingPoint(ValueError):
    """The loop has no equilibrium in the mode asked for. The message says why."""


@dataclass(frozen=True, eq=False)
class OperatingPoint:
    """An equilibrium. ``point["speed"]`` is a signal's value there."""

    signals: Mapping[str, float] = field(repr=False)  #: by name
    states: Mapping[str, float]  #: by label; temperatures count from 25 °C
    limiting: tuple[str, ...]  #: the limiters that are engaged
    #: None, or why the real loop cannot rest here; it then only heads this way for a while
    virtual: str | None
    _simulation: Simulation = field(repr=False)
    #: states that grow without end and act on nothing, as a saturated PI's integral does
    winding: tuple[str, ...] = ()
    _idle: tuple[str, ...] = field(default=(), repr=False)  # those, and the angles of shafts that turn freely

    @property
    def _rests(self) -> bool:
        """Whether the real loop can stay here, but for what winds up."""
        return self.virtual in (None, winds_up(self.winding))

    def __getitem__(self, name: str) -> float:
        if name not in self.signals:
            raise KeyError(check.unknown("signal", name, self.signals))
        return self.signals[name]

    def _ipython_key_completions_(self) -> list[str]:
        return list(self.signals)

    def __setstate__(self, state: dict[str, Any]) -> None:
        if hasattr(state.get("_simulation"), "model"):  # format version 1
            state["_stored"] = rebuilt(state.pop("_simulation"))
        vars(self).update(state)

    def __getattr__(self, name: str) -> Any:
        """The simulation of a point of format version 1, which is found again when it is first needed."""
        if name != "_simulation":
            raise AttributeError(f"an OperatingPoint has no attribute {name!r}")
        if not (stored := vars(self).get("_stored")):
            raise ValueError("this point of a hand-wired diagram was stored without it; call operating_point again")
        simulation = Simulation(*stored)
        again = _find(
            simulation, list(self.limiting), {x: self.states[x] for x in self.states if x in simulation.states}
        )
        if not np.allclose([again[name] for name in self.signals], list(self.signals.values()), rtol=1e-4, atol=1e-6):
            warnings.warn("the model has been corrected since this point was stored; using today's", stacklevel=3)
        return vars(self).setdefault("_simulation", again._simulation)


def but_angles(simulation: Simulation, states: Collection[str]) -> tuple[str, ...]:
    """Without shafts' angles, for which it is no fault to grow."""
    shafts = ((block, simulation.blocks[block].states) for block in simulation.having(roles.Shaft))
    angles = {f"{block}_{state}" for block, units in shafts for state, unit in units.items() if unit == "rad"}
    return tuple(state for state in states if state not in angles)


def winds_up(states: Collection[str]) -> str:
    return f"{' and '.join(states)} wind{'s' * (len(states) == 1)} up without end"


def operating_point(
    system: System,
    scenario: Scenario,
    *,
    limiting: bool | Collection[str] | None = None,
    virtual: bool = False,
    near: Mapping[str, float] | None = None,
) -> OperatingPoint:
    """The equilibrium that the loop reaches from rest under the scenario's last inputs, in one mode.

    Parameters
    ----------
    limiting
        Whether the limiters are engaged, or the block names of those that are. By default it is the mode
        that the scenario ends in or, if that has no equilibrium, the other.
    virtual
        Accept an equilibrium beyond a switching threshold or a trip point. A limiter that cycles has
        only such; their linear models describe each part of the cycle. Also accept one at which a
        controller with no anti-windup winds up.
    near
        Values of states to search from, to find an equilibrium that is unstable.

    Raises
    ------
    NoOperatingPoint
        If there is none.
    """
    simulation = Simulation(system, scenario)
    limiters = list(simulation.limiters)
    if limiting is None:
        modes = [[], limiters] if limiters else [[]]
        if simulation.latches:  # with a latch, more than one mode may be able to rest
            ending = simulation.copy()
            ending.advance(scenario.duration)
            last = [name for name, engaged in ending.limiters.items() if engaged]
            modes = [last, *(mode for mode in modes if mode != last)]
    elif isinstance(limiting, bool):
        if limiting and not limiters:
            raise ValueError("limiting=True needs a limiter, and the system has none")
        modes = [limiters if limiting else []]
    else:
        modes = [[limiting] if isinstance(limiting, str) else list(limiting)]
        for name in modes[0]:
            check.choice("limiter", name, limiters)
    reasons, virtuals = [], []
    for engaged in modes:
        try:
            point = _find(simulation.copy(), engaged, near or {})
            if point.virtual is None:
                return point
            virtuals.append(point)
            reason = point.virtual
        except NoOperatingPoint as error:
            reason = str(error)
        reasons.append(f"{'limiting' if engaged else 'released'}, {reason}" if len(modes) > 1 else reason)
    if virtual and virtuals:
        return max(virtuals, key=lambda point: (point._rests, len(point.limiting)))
    raise NoOperatingPoint("; ".join(reasons))


def operating_points(drive: Drive, scenario: Scenario) -> dict[str, OperatingPoint | str]:
    """The operating point of each mode, from "released, locked" to "limiting, turning", or why it has none."""
    check.instance("drive", drive, Drive)
    points: dict[str, OperatingPoint | str] = {}
    for mode in ("released", "limiting") if drive.limiter else ("released",):
        for shaft in ("locked", "turning"):
            case = replace(scenario, locked=shaft == "locked")
            try:
                point = operating_point(drive, case, limiting=mode == "limiting")
                stopped = shaft == "turning" and drive.motor.stops and point.signals.get("at_stop")
                points[f"{mode}, {shaft}"] = "the shaft ends at a stop" if stopped else point
            except NoOperatingPoint as error:
                points[f"{mode}, {shaft}"] = str(error)
    return points


def _find(simulation: Simulation, engaged: list[str], near: Mapping[str, float]) -> OperatingPoint:
    simulation.hold_inputs()
    simulation.allow_trips(False)
    fuses = simulation.having(roles.Fuse)
    simulation.frozen, simulation.sampling = [*simulation.limiters, *fuses], False
    for block in simulation.frozen:
        simulation[simulation.flag(block)] = float(block in engaged)
    horizon = 20 * slowest_time(simulation)
    try:
        simulation.advance(horizon / 2, most_events=_MOST_EVENTS)
        halfway = {state: simulation[state] for state in simulation.states}
        simulation.advance(horizon, most_events=_MOST_EVENTS)
    except SimulationError as error:
        raise NoOperatingPoint(f"the loop does not come to rest ({error})") from error
    if simulation.stopped:
        raise NoOperatingPoint("the loop does not come to rest: a block keeps switching")
    states = simulation.free_states
    for label, value in near.items():
        check.choice("state", label, states)
        simulation[label] = check.number(f"near[{label!r}]", value)
    idle = _idle(simulation, {state: halfway[state] for state in states if state not in near})
    _polish(simulation, [state for state in states if state not in idle], horizon)

    simulation.refresh()
    reasons = []
    for block, node in simulation.blocks.items():
        if not (node.switch and simulation[f"{block}.{ZERO_CROSSING}"] > 0):
            continue
        if block in fuses:
            heads = simulation[f"{block}.{fuses[block].temperature}"]
            reasons.insert(0, f"thermal runaway: {block} heads for {heads:.0f} °C, and so trips")
            continue
        event = node.switch.events[bool(simulation[simulation.flag(block)])]
        reasons.append(f"the equilibrium lies beyond where {block} {event}s")
        if not node.latches:  # with no latch to hold, the mode cannot even be virtual
            raise NoOperatingPoint(reasons[-1])
    if winding := but_angles(simulation, idle):
        reasons.append(winds_up(winding))
    simulation.shift_clock()
    simulation.sampling = True
    signals, at_rest = ({name: simulation[name] for name in names} for names in (simulation.units, states))
    return OperatingPoint(signals, at_rest, tuple(engaged), reasons[0] if reasons else None, simulation, winding, idle)


def _idle(simulation: Simulation, earlier: Mapping[str, float]) -> tuple[str, ...]:
    """The states that have grown since `earlier`, if no rate changes when they go on so."""
    ahead = {
        state: now + 10 * (now - then)
        for state, then in earlier.items()
        if abs(now := simulation[state]) - abs(then) > 1e-3 * (1 + abs(now))
    }
    rates = [state + "'" for state in earlier]
    idle = ahead and np.allclose(simulation.probe(rates, ahead), simulation.probe(rates), rtol=1e-4, atol=1e-9)
    return tuple(ahead) if idle else ()


def _polish(simulation: Simulation, states: list[str], horizon: float) -> None:
    """Newton's method, until no state would move by a part in 10⁹ however long it were left."""
    drift = np.zeros(len(states))
    for _ in range(30):
        here = Neighbourhood(simulation, [state + "'" for state in states])
        size = 1 + np.abs([simulation[state] for state in states])
        jacobian = here.jacobian(states) * size
        scale = np.maximum(np.abs(jacobian).max(axis=1, initial=0), size / horizon)
        drift = here.centre / scale
        if np.abs(drift).max(initial=0) < 1e-10:
            return
        step = np.linalg.lstsq(jacobian / scale[:, None], -drift, rcond=1e-9)[0]
        for state, change in zip(states, (size * np.clip(step, -1, 1)).tolist(), strict=True):
            simulation[state] += change
    raise NoOperatingPoint(f"no equilibrium was found: {states[np.abs(drift).argmax()]} keeps changing")
