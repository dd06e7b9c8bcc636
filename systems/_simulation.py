"""A run in progress, which knows its blocks by their roles."""

import math
import warnings
from collections.abc import Collection
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import control

from ..blocks import roles
from ..blocks._framework import checks as check
from ..blocks._framework.declaration import ROOM
from . import _programs
from ._describe import describe, outline
from ._drive import Drive
from ._engine.process import TOLERANCE, Process, Snapshot, Stretch
from ._inputs import measured, sloping, tabulate
from ._machine import Machine
from ._robot import Robot
from ._run import Event, Run, Summary
from ._scenario import Scenario, owned
from ._wiring import Port

R = TypeVar("R")
System = Drive | Robot | control.InputOutputSystem

_STARTS = ("initial_temperature", "initial_estimate")
_MOST_FAULTY = 0.2  # the share of a run past which faults are more than glitches
_MOST_COPIED = 20_000_000  # values; a larger run's signals are views of its rows, so that it is in memory once


class Simulation(Process):
    """A system in a scenario, from rest or from a `start`."""

    def __init__(
        self, system: System, scenario: Scenario, tolerance: float = TOLERANCE, start: Snapshot | None = None
    ) -> None:
        check.instance("system", system, Drive, Robot, control.NonlinearIOSystem, control.TransferFunction)
        check.instance("scenario", scenario, Scenario)
        self.system, self.scenario, self._nodes = system, scenario, []
        if isinstance(system, Machine):
            scenario = system._addressed(scenario)
            given = measured(scenario, [*system._paths("shaft"), *system._paths("link")])
            netlist = system._netlist(given)
            self._nodes = netlist.nodes
            ports, ramped = netlist.ports, sloping(netlist.ports, scenario, given)
            program, blocks = _programs.of_netlist(netlist, ramped)
        else:
            ports = {label: Port(label) for label in system.input_labels}
            ramped = sloping(ports, scenario, measured(scenario, [""]))
            program, blocks = _programs.of_diagram(system, ramped)
        super().__init__(
            program, blocks, tabulate(ports, scenario, ramped, program.optional), start.time if start else 0.0
        )
        self.tolerance = tolerance
        self._start_warm()
        if start:
            self._resume(start)

    def having(self, kind: type[R]) -> dict[str, R]:
        """The role of each block that has one of this kind."""
        return {block: role for block, node in self.blocks.items() for role in node.roles if isinstance(role, kind)}

    @property
    def description(self) -> str:
        """Its parts, supply and scenario."""
        return describe(*self._subject)

    @property
    def _subject(self) -> tuple[Any, Scenario]:
        return self._nodes or self.system or list(self.blocks.values()), self.scenario

    @property
    def limiters(self) -> dict[str, bool]:
        """Whether each limiter is engaged, by its block's name."""
        return {block: bool(self[self.flag(block)]) for block in self.having(roles.Limiter)}

    @property
    def latches(self) -> list[str]:
        """The limiters that remember whether they are engaged."""
        return [block for block in self.having(roles.Limiter) if self.blocks[block].latches]

    @property
    def free_states(self) -> list[str]:
        """The states, but for those of shafts that a lock or a stop holds."""
        held = []
        for block, shaft in self.having(roles.Shaft).items():
            if any(self[f"{block}.{holder}"] > 0.5 for holder in (shaft.lock, shaft.stopped) if holder):
                held += [f"{block}_{shaft.speed}", f"{block}_{shaft.angle}"]
        return [label for label in self.states if label not in held]

    @property
    def smooth_inputs(self) -> list[str]:
        """The inputs that can move by a little, which a lock cannot."""
        locks = [self.source(f"{block}.{shaft.lock}") for block, shaft in self.having(roles.Shaft).items()]
        return [label for label in self.inputs if label not in locks]

    def allow_trips(self, allowed: bool) -> None:
        """If not, the fuses pass their trip points with no climb in resistance, which keeps the loop smooth."""
        for block, fuse in self.having(roles.Fuse).items():
            if fuse.onset:
                self[f"{block}.{fuse.onset}"] = self.blocks[block].constants[fuse.onset] if allowed else math.inf

    def advance(self, until: float, stop_at: Collection[str] = (), most_events: int | None = None) -> Summary:
        """Go on to `until`, or until a switch of a block in `stop_at` is set, or until `most_events`."""
        return self._summarize(self.solve(until, stop_at=stop_at, most_events=most_events))

    def record(self, until: float, grid: check.Array, every_step: bool = False) -> Run:
        """Go on to `until`, keeping the signals at the times in `grid`."""
        stretch = self.solve(until, grid, every_step)
        time, *columns = stretch.rows.T.copy() if stretch.rows.size < _MOST_COPIED else stretch.rows.T
        signals, summary = dict(zip(self.units, columns, strict=True)), self._summarize(stretch)
        ending = self.snapshot(ending=True)._asdict()
        about = partial(describe, *self._subject), outline(self)
        return Run(time, signals, dict(self.units), summary, self._thresholds(), self.ran_compiled, ending, *about)

    def _summarize(self, stretch: Stretch) -> Summary:
        duration, events, mean, minimum, maximum, _ = stretch
        for block, guard in self.having(roles.Guard).items():
            if (share := mean[self.source(f"{block}.{guard.fault}")]) > _MOST_FAULTY:
                warnings.warn(
                    f"{block} takes the readings as impossible, and so coasts, for {100 * share:.0f} % of the run; "
                    "if they are true, widen the Monitor's voltage_range or top_speed",
                    stacklevel=2,
                )
        fuses = self.having(roles.Fuse)
        peaks = {block: maximum[self.source(f"{block}.{fuse.temperature}")] for block, fuse in fuses.items()}
        margins = {block: fuse.trip - peaks[block] for block, fuse in fuses.items()}
        torque = sum(
            (mean[self.source(f"{b}.{meter.delivered}")] for b, meter in self.having(roles.Meter).items()), 0.0
        )
        return Summary(duration, tuple(Event(*e) for e in events), peaks, margins, torque, mean, minimum, maximum)

    def _thresholds(self) -> dict[str, dict[str, float]]:
        found: dict[str, dict[str, float]] = {}
        for block, fuse in self.having(roles.Fuse).items():
            found[self.source(f"{block}.{fuse.temperature}")] = {"trip": fuse.trip}
        for block, limiter in self.having(roles.Limiter).items():
            if (signal := self.source(f"{block}.{limiter.watches}")) in self.units:
                constants = self.blocks[block].constants
                found.setdefault(signal, {}).update({k: constants[k] for k in limiter.thresholds if k in constants})
        return found

    def _warm(self, block: str, thermal: roles.Thermal, temperature: float) -> None:
        for state, share in thermal.shares.items():
            self[f"{block}.{state}"] = share * (temperature - ROOM)

    def _start_warm(self) -> None:
        """Start all that holds heat at its initial temperature."""
        thermals, scenario = self.having(roles.Thermal), self.scenario
        owners = {block: self.blocks[block].owner or block.rpartition("_")[0] or block for block in thermals}
        for name in _STARTS:
            given, takers = getattr(scenario, name), [owners[b] for b, role in thermals.items() if name in role.given]
            if given is not None and not takers:
                raise ValueError(f"the scenario gives {name}, but the diagram has nothing that it applies to")
            for owner in given if isinstance(given, dict) else ():
                check.choice(f"name in {name}", owner, dict.fromkeys(takers))
        for block, thermal in thermals.items():
            starts = (owned(getattr(scenario, name), owners[block], None) for name in thermal.given)
            if (start := next((start for start in starts if start is not None), None)) is None:
                ambient = f"{block}.{thermal.ambient}"
                known = thermal.ambient in self.blocks[block].constants or self.source(ambient) in self.inputs
                start = self[ambient] if known else self.probe([ambient]).item()
            self._warm(block, thermal, start)

    def _resume(self, start: Snapshot) -> None:
        if any(getattr(self.scenario, name) is not None for name in _STARTS):
            raise ValueError("start= gives the temperatures, so the scenario must not give initial ones too")
        self.restore(start)
        heat = set()
        for block, thermal in self.having(roles.Thermal).items():
            heat |= {f"{block}_{state}" for state in thermal.shares}
            if (before := start.variables.get(name := f"{block}.{thermal.temperature}")) is not None:
                # With other lags than before, only the temperature carries over. A held one may be a sample old.
                own = [value for label, value in start.states.items() if label.startswith(f"{block}_")]
                if len(own) != len(self.blocks[block].states):
                    self._warm(block, thermal, before)
                    self[name] = before
        lost = [label for label in start.states if label not in self.states]
        if lost and (new := [x for x in self.states if x not in {*start.states, *heat, *self.instant_states}]):
            message = f"start= has no state {new[0]!r}, which begins at 0, and its {lost[0]!r} is not used"
            warnings.warn(f"{message}; states go by the names of their blocks", stacklevel=4)

    def __reduce_ex__(self, protocol: Any) -> Any:
        if not isinstance(self.system, Machine):
            return super().__reduce_ex__(protocol)
        return at_rest, (self.system, self.scenario, tuple(self.snapshot()), tuple(self.frozen))

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"system": None}  # a diagram does not pickle, but its program may


def at_rest(system: System, scenario: Scenario, snapshot: tuple[Any, ...], frozen: Collection[str]) -> Simulation:
    """An operating point's simulation, from its pickle. That holds names alone, so a later engine can read it."""
    simulation = Simulation(system, replace(scenario, initial_temperature=None, initial_estimate=None))
    simulation.hold_inputs()
    simulation.allow_trips(False)
    simulation.restore(Snapshot(*snapshot))
    simulation.frozen = frozen
    return simulation
