"""A run in progress.

The engine's `Process` integrates a diagram, and knows nothing of what its blocks stand for. `Simulation` adds what
follows from their roles: the initial temperatures and speeds, the fuses' margins, the thresholds and the torque.
`simulate` and all the analysis are built on it.
"""

import math
import warnings
from collections.abc import Collection, Mapping
from functools import partial
from itertools import pairwise
from typing import Any, TypeVar

import control
import numpy as np

from ..blocks import roles
from ..blocks._framework import checks as check
from ..blocks._framework.checks import Array
from ..blocks._framework.declaration import ROOM
from ..blocks._framework.node import Node
from ._describe import describe
from ._drive import Drive
from ._engine.process import TOLERANCE, Process, Snapshot, Stretch
from ._inputs import measured_values, ramped_inputs, tabulate
from ._machine import Machine
from ._programs import program_of_diagram, program_of_netlist
from ._robot import Robot
from ._run import Event, Run, Summary
from ._scenario import INITIAL_VALUES, Scenario, value_for
from ._wiring import Port

R = TypeVar("R")
System = Drive | Robot | control.InputOutputSystem

# Faults for more than this fraction of a run are taken as wrong bounds, not glitches. A guess, for a warning only.
_MAX_FAULT_FRACTION = 0.2
# A run with more values than this keeps its signals as views of the solver's rows, so that it is in memory only once.
_MAX_VALUES_COPIED = 20_000_000
# A window shorter than this fraction of its time is an instant. Rounding would spoil the difference of two integrals.
_MIN_WINDOW = 1e-9


class Simulation(Process):
    """A system in a scenario, from its initial conditions or from the `start` at which another run ended."""

    def __init__(
        self, system: System, scenario: Scenario, tolerance: float = TOLERANCE, start: Snapshot | None = None
    ) -> None:
        check.instance("system", system, Drive, Robot, control.NonlinearIOSystem, control.TransferFunction)
        check.instance("scenario", scenario, Scenario)
        self.system, self.scenario = system, scenario
        self._machine_nodes: list[Node] = []
        if isinstance(system, Machine):
            scenario = system._with_commands_by_drive(scenario)
            topology = system._topology()
            measured = measured_values(scenario, [*topology.shafts, *topology.links])
            netlist = system._netlist(measured)
            self._machine_nodes, ports = netlist.nodes, netlist.ports
            ramped = ramped_inputs(ports, scenario, measured)
            program, blocks = program_of_netlist(netlist, ramped)
        else:
            ports = {label: Port(label) for label in system.input_labels}
            ramped = ramped_inputs(ports, scenario, measured_values(scenario, [""]))
            program, blocks = program_of_diagram(system, ramped)
        inputs = tabulate(ports, scenario, ramped, program.optional)
        super().__init__(program, blocks, inputs, start.time if start else 0.0)
        self.tolerance = tolerance
        self._set_initial_delays()
        self._set_initial_temperatures()
        self._set_initial_speeds()
        if start:
            self._resume(start)

    # What the blocks are

    def having(self, kind: type[R]) -> dict[str, R]:
        """The role of each block that has one of this kind, by the block's name."""
        return {block: role for block, node in self.blocks.items() for role in node.roles if isinstance(role, kind)}

    @property
    def description(self) -> str:
        """Its parts, supply and scenario, for a caption."""
        return describe(self._subject, self.scenario)

    @property
    def _subject(self) -> list[Node] | System:
        """What `describe` is given. A machine's nodes show which parts a measurement has replaced."""
        return self._machine_nodes or self.system or list(self.blocks.values())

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
        """All states but those of the shafts that a lock or an end stop holds."""
        held = []
        for block, shaft in self.having(roles.Shaft).items():
            if any(self[f"{block}.{flag}"] > 0.5 for flag in (shaft.lock, shaft.stopped) if flag):
                held += [f"{block}_{shaft.speed}", f"{block}_{shaft.angle}"]
        return [label for label in self.states if label not in held]

    @property
    def smooth_inputs(self) -> list[str]:
        """The inputs that can be perturbed by a small amount, which a lock cannot."""
        locks = [self.source(f"{block}.{shaft.lock}") for block, shaft in self.having(roles.Shaft).items()]
        return [label for label in self.inputs if label not in locks]

    def allow_trips(self, allowed: bool) -> None:
        """If not `allowed`, the fuses pass their trip points with no rise in resistance. That keeps the loop smooth."""
        for block, fuse in self.having(roles.Fuse).items():
            if fuse.onset:
                self[f"{block}.{fuse.onset}"] = self.blocks[block].constants[fuse.onset] if allowed else math.inf

    # Running

    def advance(self, until: float, stop_at: Collection[str] = (), most_events: int | None = None) -> Summary:
        """Go on to the time `until`, or until a switch of a block in `stop_at` is set, or until `most_events`."""
        return self._summarize(self.solve(until, stop_at=stop_at, most_events=most_events))

    def record(self, until: float, grid: Array, every_step: bool = False) -> Run:
        """Go on to `until`, and record the signals at the times in `grid` and, if asked, at the solver's steps."""
        stretch = self.solve(until, grid, every_step)
        return self._run(stretch, stretch.rows)

    def record_means(self, until: float, starts: Array, ends: Array) -> Run:
        """Go on to `until`, and record at each of `ends` the mean of every signal since the matching one of `starts`.

        A mean is the difference of the signal's running integral at the two times, over the window's length. The solver
        integrates across its own steps, so the mean holds however the signal jumps within the window.
        """
        grid, positions = np.unique(np.concatenate([starts, ends]), return_inverse=True)
        first, last = np.split(positions, 2)  # the indices in `grid` of each window's start and end
        stretch = self.solve(until, grid, integrals=True)
        integrals = stretch.integrals  # axes: point of the grid, signal
        rows = stretch.rows[last]  # axes: window, then the time and each signal
        lengths = ends - starts
        wide = lengths > _MIN_WINDOW * ends
        rows[wide, 1:] = (integrals[last[wide]] - integrals[first[wide]]) / lengths[wide, None]
        return self._run(stretch, rows)

    # Results

    def _run(self, stretch: Stretch, rows: Array) -> Run:
        """The result of the stretch that was just solved. Each of `rows` holds a time, and then every signal."""
        time, *columns = rows.T.copy() if rows.size < _MAX_VALUES_COPIED else rows.T
        return Run(
            time,
            signals=dict(zip(self.units, columns, strict=True)),
            units=dict(self.units),
            summary=self._summarize(stretch),
            thresholds=self._thresholds(),
            compiled=self.ran_compiled,
            _ending=self.snapshot(ending=True)._asdict(),
            _about=partial(describe, self._subject, self.scenario),
            _outline=self._outline(),
        )

    def _summarize(self, stretch: Stretch) -> Summary:
        self._warn_of_faults(stretch.mean)
        peaks, margins, torque = {}, {}, 0.0
        for block, fuse in self.having(roles.Fuse).items():
            peaks[block] = stretch.maximum[self.source(f"{block}.{fuse.temperature}")]
            margins[block] = fuse.trip - peaks[block]
        for block, meter in self.having(roles.Meter).items():
            torque += stretch.mean[self.source(f"{block}.{meter.delivered}")]
        events = tuple(Event(*event) for event in stretch.events)
        return Summary(stretch.duration, events, peaks, margins, torque, stretch.mean, stretch.minimum, stretch.maximum)

    def _warn_of_faults(self, means: Mapping[str, float]) -> None:
        for block, guard in self.having(roles.Guard).items():
            fraction = means[self.source(f"{block}.{guard.fault}")]
            if fraction > _MAX_FAULT_FRACTION:
                warnings.warn(
                    f"{block} takes the readings as impossible, and so coasts, for {100 * fraction:.0f} % of the run; "
                    "if they are true, widen the Monitor's voltage_range or top_speed",
                    stacklevel=3,
                )

    def _signals_of(self, kind: type, port: str) -> dict[str, str]:
        """For each block with a role of this kind, the recorded signal that the role's field `port` names."""
        signals = {block: self.source(f"{block}.{getattr(role, port)}") for block, role in self.having(kind).items()}
        return {block: signal for block, signal in signals.items() if signal in self.units}

    def _thresholds(self) -> dict[str, dict[str, float]]:
        """The trip points and the limiters' thresholds, by the signal that they apply to and then by name."""
        thresholds: dict[str, dict[str, float]] = {}
        for block, fuse in self.having(roles.Fuse).items():
            thresholds[self.source(f"{block}.{fuse.temperature}")] = {"trip": fuse.trip}
        limiters = self.having(roles.Limiter)
        for block, signal in self._signals_of(roles.Limiter, "watches").items():
            constants = self.blocks[block].constants
            own = {name: constants[name] for name in limiters[block].thresholds if name in constants}
            thresholds.setdefault(signal, {}).update(own)
        return thresholds

    def _outline(self) -> dict[str, Any]:
        """Which signals a plot of the run should show, in plain values that can be stored with it."""
        temperatures = self._signals_of(roles.Fuse, "temperature")
        real = {label for node in self.blocks.values() if not node.firmware for label in node.output_labels}
        real.update(self.inputs)
        # A fuse's estimate is a temperature that firmware computes, and that a limiter of the same owner watches.
        estimates = {}
        for limiter, watched in self._signals_of(roles.Limiter, "watches").items():
            if self.units[watched] == "°C" and watched not in real:
                for fuse, temperature in temperatures.items():
                    if self.blocks[fuse].owner == self.blocks[limiter].owner:
                        estimates[temperature] = watched
        return {
            "fuses": temperatures,
            "currents": list(self._signals_of(roles.Bridge, "current").values()),
            "duties": list(self._signals_of(roles.Bridge, "duty").values()),
            "estimates": estimates,
            "limiters": self.limiters,  # whether each is engaged at the end
        }

    # Initial conditions

    def _owner(self, block: str) -> str:
        """The name by which a scenario addresses a block: "left" for "left_fuse", also in a hand-wired diagram."""
        return self.blocks[block].owner or block.rpartition("_")[0] or block

    def _check_applies(self, name: str, blocks: Collection[str]) -> None:
        """Raise if the scenario gives the initial value `name` for anything but these blocks."""
        given = getattr(self.scenario, name)
        if given is not None and not blocks:
            raise ValueError(f"the scenario gives {name}, but the diagram has nothing that it applies to")
        for owner in given if isinstance(given, dict) else ():
            check.choice(f"name in {name}", owner, dict.fromkeys(map(self._owner, blocks)))

    def _set_initial_speeds(self) -> None:
        if self.scenario.initial_speed is None:
            return
        shafts = self.having(roles.Shaft)
        self._check_applies("initial_speed", shafts)
        for block, shaft in shafts.items():
            self[f"{block}_{shaft.speed}"] = value_for(self._owner(block), self.scenario.initial_speed, 0.0)

    def _set_initial_delays(self) -> None:
        for block, delay in self.having(roles.Delay).items():
            if delay.starts_at:
                first_value = self.probe([f"{block}.{delay.starts_at}"]).item()
                for state in delay.states:
                    self[f"{block}_{state}"] = first_value

    def _set_initial_temperatures(self) -> None:
        thermals = self.having(roles.Thermal)
        for name in ("initial_temperature", "initial_estimate"):
            self._check_applies(name, [block for block, thermal in thermals.items() if name in thermal.given])
        for block, thermal in thermals.items():
            self._set_temperature(block, thermal, self._initial_temperature(block, thermal))

    def _initial_temperature(self, block: str, thermal: roles.Thermal) -> float:
        """The first temperature that the scenario gives for a block, or else the block's own ambient."""
        for name in thermal.given:
            if (given := value_for(self._owner(block), getattr(self.scenario, name), None)) is not None:
                return given
        ambient = f"{block}.{thermal.ambient}"
        if thermal.ambient in self.blocks[block].constants or self.source(ambient) in self.inputs:
            return self[ambient]
        return self.probe([ambient]).item()  # another block computes it

    def _set_temperature(self, block: str, thermal: roles.Thermal, temperature: float) -> None:
        """Put a block's thermal states in the steady state at a temperature in °C."""
        for state, fraction in thermal.shares.items():
            self[f"{block}.{state}"] = fraction * (temperature - ROOM)

    def _with_delays_filled(self, start: Snapshot) -> Snapshot:
        """Where a delay is now longer, the oldest value that was stored stands for the earlier ones too."""
        states = dict(start.states)
        for block, delay in self.having(roles.Delay).items():
            for newer, older in pairwise(f"{block}_{state}" for state in delay.states):
                if newer in states:
                    states.setdefault(older, states[newer])
        return start._replace(states=states)

    def _resume(self, start: Snapshot) -> None:
        """Take up the states at which another run ended. They are matched by name, since the system may differ."""
        if self.scenario.initial_speed is not None:
            raise ValueError("start= gives the speeds, so the scenario must not give an initial_speed too")
        if any(getattr(self.scenario, name) is not None for name in INITIAL_VALUES):
            raise ValueError("start= gives the temperatures, so the scenario must not give initial ones too")
        start = self._with_delays_filled(start)
        self.restore(start)
        thermal_states = set()
        for block, thermal in self.having(roles.Thermal).items():
            thermal_states |= {f"{block}_{state}" for state in thermal.shares}
            temperature = f"{block}.{thermal.temperature}"
            stored_states = {label for label in start.states if label.startswith(f"{block}_")}
            same_lags = {f"{block}_{state}" for state in thermal.shares} <= stored_states <= set(self.states)
            # If the block now has another number of lags, only its temperature can carry over. That of a sampled block
            # may be one sample old, which is why the states are preferred.
            if temperature in start.variables and not same_lags:
                self._set_temperature(block, thermal, start.variables[temperature])
                self[temperature] = start.variables[temperature]
        # A state that is lost while another is new suggests that a block was renamed.
        lost = [label for label in start.states if label not in self.states]
        accounted_for = {*start.states, *thermal_states, *self.instant_states}
        new = [label for label in self.states if label not in accounted_for]
        if lost and new:
            warnings.warn(
                f"start= has no state {new[0]!r}, which begins at 0, and its {lost[0]!r} is not used; "
                "states go by the names of their blocks",
                stacklevel=4,
            )

    def __reduce_ex__(self, protocol: Any) -> Any:
        raise TypeError("a Simulation is the engine's own object, so it is never stored; store its snapshot")
