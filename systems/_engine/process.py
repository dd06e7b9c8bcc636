"""A program in the course of a run. All outside the engine talk to it by the names of signals, states and blocks."""

import math
from collections.abc import Collection, Iterable, Mapping
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from ...blocks._framework import checks as check
from ...blocks._framework.node import Node
from . import solver
from .buffers import EVENTS, NOW, ROWS, Plan
from .evaluate import Interpreter, caller
from .order import REMEDY
from .program import ONE, ORIGIN, PACE, PERIOD, TAKEN, TIME, UNSETTLED, ZERO, Program
from .runner import Job, Outcome

TOLERANCE = 1e-5
MOST_VALUES = 250_000_000  # recorded in a run: 2 GB
_MOST_EVENTS = 2_000_000
_MOST_SAMPLES = 5e8
_MOST_RECORDED_SAMPLES = 20_000
_NO_TIMES = np.empty(0)

_FAILURES = {
    solver.ROWS_FULL: "the run needs over 2 GB; shorten it, or give an output_step",
    solver.EVENTS_FULL: f"it switched over {_MOST_EVENTS:,} times; shorten the run, or widen the hysteresis",
    solver.CHATTER: "a switch flips endlessly at one instant; give it hysteresis, or its firmware a sample_time",
    solver.STUCK: "the steps became too small to go on; a state diverges, or the loop chatters about a jump "
    "(if that is in firmware, give it a sample_time)",
    solver.NOT_FINITE: "a signal or a rate is infinite or NaN",
}


class SimulationError(RuntimeError):
    """A run could not be finished. No part of it is returned."""


class Inputs(NamedTuple):
    """Each input's level, and some inputs' slopes, from each of `breaks` on. Time stops at `duration`."""

    duration: float
    breaks: check.Array
    levels: Mapping[str, check.Array]
    slopes: Mapping[str, check.Array]


class Stretch(NamedTuple):
    """What the solver saw on its way."""

    duration: float
    events: list[tuple[float, str, str]]  # time, kind and block
    mean: dict[str, float]
    minimum: dict[str, float]
    maximum: dict[str, float]
    rows: check.Array  # the time and each signal


class Snapshot(NamedTuple):
    """All that a run needs to go on, by name, so that another diagram can take it up."""

    time: float
    states: dict[str, float]
    variables: dict[str, float]  # switches' flags, and equations' results
    clocks: dict[float, tuple[float, float]]  # by period: the samples taken, and the time of the first


class Process:
    """A run in progress, which can be advanced in parts. ``process[name]`` is a value, to read or to set.

    A name is a signal's, a state's, a state's with ``'`` for its rate, or ``"block.variable"``.
    """

    def __init__(self, program: Program, blocks: Mapping[str, Node], inputs: Inputs, time: float = 0.0) -> None:
        self._program, self.blocks = program, blocks
        self.time, self._span = time, (time, time + inputs.duration)
        self.tolerance = TOLERANCE
        self.max_step = inputs.duration / 1000 if program.timed else math.inf  # no state need follow what time does
        self.frozen: Collection[str] = ()  # blocks whose switches do not move
        self.sampling = True  # if not, sampled blocks run continuously
        self.compiled: bool | None = None  # whether to insist on the compiled solver, or on Python
        self.ran_compiled = False
        self.stopped = False  # whether the last advance ended early

        values: list[Any] = [0.0] * program.size
        for slot, value in program.fixed.items():
            values[slot] = value
        for block, node in blocks.items():
            slots = program.slots[block]
            for name, value in node.constants.items():
                if not isinstance(value, list):
                    values[slots[name]] = value
                elif value:
                    values[slots[name][0] : slots[name][-1] + 1] = value
            if node.sample_time:
                values[program.clocks[block] + PERIOD] = node.sample_time
        for clock in program.clocks.values():
            values[clock + ORIGIN] = time
        self._values = self._ending = values

        columns = {program.inputs[label]: column for label, column in inputs.levels.items()}
        columns |= {program.inputs[label] + 1: column for label, column in inputs.slopes.items()}
        breaks = inputs.breaks
        if any(TIME in stage.arguments for stage in program.stages):
            if breaks[-1] < inputs.duration:  # so no input has a slope
                breaks = np.append(breaks, inputs.duration)
                columns = {slot: np.append(column, column[-1]) for slot, column in columns.items()}
            columns |= {TIME: time + breaks, PACE: (breaks < inputs.duration).astype(float)}
        self._breaks, self._driven = time + breaks, list(columns)
        self._levels = np.reshape(list(columns.values()), (len(columns), len(breaks))).T.copy()
        self._drive(0)

    def _drive(self, row: int) -> None:
        for slot, level in zip(self._driven, self._levels[row].tolist(), strict=True):
            self._values[slot] = level

    def __getitem__(self, name: str) -> float:
        return self._values[self._program.slot_of[name]]

    def __setitem__(self, name: str, value: float) -> None:
        self._values[self._program.slot_of[name]] = value

    def source(self, name: str) -> str:
        """The one name that all names on a wire share. It is the signal's, if the wire has one."""
        return self._program.name_of[self._program.slot_of[name]]

    def flag(self, block: str) -> str:
        """The name of a block's switch."""
        switch = self.blocks[block].switch
        assert switch
        return f"{block}.{switch.flag}"

    @property
    def units(self) -> Mapping[str, str]:
        """Of every signal, inputs first."""
        return self._program.units

    @property
    def inputs(self) -> list[str]:
        return list(self._program.inputs)

    @property
    def states(self) -> list[str]:
        """Those that move by themselves: not time, or an input."""
        tied = {TIME, *self._program.inputs.values()}
        return [label for label, state in self._program.states.items() if state.slot not in tied]

    @property
    def sampled_states(self) -> list[str]:
        """Those that step at samples. The rate of one is its step over its sample time."""
        return [label for label, state in self._program.states.items() if state.next is not None]

    @property
    def instant_states(self) -> list[str]:
        """Those that only break an algebraic loop."""
        return [label for label, state in self._program.states.items() if state.instant]

    @property
    def sample_times(self) -> dict[str, float]:
        """Of each sampled block."""
        return {block: self._values[clock + PERIOD] for block, clock in self._program.clocks.items()}

    def computed(self, held: bool) -> list[str]:
        """The values that are held between samples, or those that are computed continuously."""
        names, stages = self._program.name_of, self._program.stages
        return [names[slot] for s in stages if (s.clock != ONE) == held for slot in s.results if slot in names]

    @property
    def kinks(self) -> dict[str, str]:
        """What a kink in each of some values means, upstream first."""
        slots, found = self._program.slots, {}
        for block, node in self.blocks.items():
            for call in node.calls:
                if meaning := getattr(call.function, "kink", ""):
                    found[slots[block][call.results[0]]] = f"{block}: {meaning}"
        firsts = (stage.results.start for stage in self._program.stages)
        return {self._program.name_of[slot]: found[slot] for slot in firsts if slot in found}

    @cached_property
    def _interpreter(self) -> Interpreter:
        return Interpreter(self._program, [caller(stage, self._span) for stage in self._program.stages])

    def probe(self, names: Iterable[str], forced: Mapping[str, float] = {}) -> check.Array:
        """Some values as if every block sampled now, with `forced` in the place of others.

        A forced value that the diagram computes is cut there: it reads as what would have been computed.
        """
        slot_of = self._program.slot_of
        values = self._interpreter.probe(self._values, {slot_of[name]: value for name, value in forced.items()})
        return np.array([values[slot_of[name]] for name in names], dtype=float)

    def refresh(self) -> None:
        """Compute all values from the states, as if every block sampled now."""
        self._values = self._interpreter.probe(self._values, {})

    def hold_inputs(self) -> None:
        """Apply the last inputs from now on."""
        if len(self._breaks):
            self._drive(-1)
            self._breaks = self._levels = _NO_TIMES

    def shift_clock(self) -> None:
        """Call this instant 0, with the inputs held. Samples keep their phase."""
        self.hold_inputs()
        for clock in self._program.clocks.values():
            if self.sampling:
                self._values[clock + ORIGIN] -= self.time
            else:
                self._values[clock + ORIGIN] = self._values[clock + TAKEN] = 0.0
        self.time = 0.0

    def copy(self) -> Self:
        twin = object.__new__(type(self))
        vars(twin).update(vars(self), _values=list(self._values))
        return twin

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_interpreter"}

    def snapshot(self, ending: bool = False) -> Snapshot:
        """The present or, with `ending`, the end of the last stretch before anything happened at that instant."""
        program, values = self._program, self._ending if ending else self._values
        kept = {flag.slot for flag in program.flags} | {slot for stage in program.stages for slot in stage.results}
        return Snapshot(
            self.time,
            {label: values[program.states[label].slot] / program.states[label].scale for label in self.states},
            {name: values[slot] for name, slot in program.variables.items() if slot in kept},
            {values[c + PERIOD]: (values[c + TAKEN], values[c + ORIGIN]) for c in program.clocks.values()},
        )

    def restore(self, snapshot: Snapshot) -> None:
        """Take up whatever a snapshot has by the names that this diagram has too."""
        program, values = self._program, self._values
        for label in snapshot.states.keys() & set(self.states):
            values[program.states[label].slot] = snapshot.states[label] * program.states[label].scale
        for clock in program.clocks.values():
            values[clock + TAKEN : clock + ORIGIN + 1] = snapshot.clocks.get(values[clock + PERIOD], (0.0, self.time))
        kept = {flag.slot for flag in program.flags}
        kept |= {slot for stage in program.stages if stage.clock != ONE for slot in stage.results}
        first_names = {slot: name for name, slot in program.variables.items() if name in snapshot.variables}
        known = {slot: snapshot.variables[first_names[slot]] for slot in kept & first_names.keys()}
        self._values = self._interpreter.probe(values, known)  # which gives a new block something to hold
        for slot, value in known.items():
            self._values[slot] = value

    def solve(
        self,
        until: float,
        grid: check.Array = _NO_TIMES,
        every_step: bool = False,
        stop_at: Collection[str] = (),
        most_events: int | None = None,
    ) -> Stretch:
        """Go on to `until`, or until a switch of a block in `stop_at` is set, or until `most_events`."""
        program, duration = self._program, until - self.time
        width = 1 + len(program.signals)
        samples = sum(duration / period for period in set(self.sample_times.values())) if self.sampling else 0
        thinned = samples > _MOST_RECORDED_SAMPLES
        rows = len(grid) + every_step * 2 * (len(self._breaks) + min(samples, _MOST_RECORDED_SAMPLES))
        if samples > _MOST_SAMPLES or rows * width > MOST_VALUES:
            raise ValueError(
                f"a duration of {duration:g} s takes {max(rows, samples):.3g} samples of {width} signals, "
                "which is too many; shorten it, or lengthen output_step or the sample_time"
            )
        for clock in program.clocks.values():
            self._values[clock] = float(not self.sampling)
        spacing = math.inf if not every_step else duration / _MOST_RECORDED_SAMPLES if thinned else 0.0
        plan = self._plan(until, grid, spacing, stop_at, most_events)
        rows, events = int(2 * rows + 8000) if every_step else len(grid), 1024
        while True:  # the solver cannot grow a buffer, so a run that fills one starts again
            job = Job(program, self._values, self._span, plan, self.time, min(rows * width, MOST_VALUES), events)
            outcome = job.run(self.compiled)
            if outcome.status == solver.ROWS_FULL and rows * width < MOST_VALUES:
                rows = max(16 * rows, int(outcome.log.cursor[ROWS]))
            elif outcome.status == solver.EVENTS_FULL and events < _MOST_EVENTS:
                events = min(64 * events, _MOST_EVENTS)
            else:
                return self._accept(outcome)

    def _plan(
        self, until: float, grid: check.Array, spacing: float, stop_at: Collection[str], most_events: int | None
    ) -> Plan:
        program, flags = self._program, self._program.flags
        stepping = [state for state in program.states.values() if self.sampling and state.next is not None]
        flowing = list(program.states.values())[: len(program.states) - len(stepping)]
        return Plan(
            float(until),
            self.tolerance,
            self.max_step,
            most_events or _MOST_EVENTS + 1,
            spacing,
            program.spare,
            breaks=self._breaks,
            levels=self._levels.ravel(),
            grid=grid,
            driven=self._driven,
            states=[state.slot for state in flowing],
            rates=[state.rate for state in flowing],
            instant=[k for k, state in enumerate(flowing) if state.instant],
            clocks=list(program.clocks.values()) if self.sampling else [],
            updates=[slot for state in stepping for slot in (state.slot, state.next, state.clock)],
            flags=[flag.slot for flag in flags],
            gates=[ZERO if flag.block in self.frozen else flag.clock if self.sampling else ONE for flag in flags],
            stops=[flag.block in stop_at for flag in flags],
            watched=[flag.margin for flag in flags] + list(program.signals.values()),
        )

    def _accept(self, outcome: Outcome) -> Stretch:
        (status, values, ending, log, compiled), program = outcome, self._program
        now, flags = float(log.cursor[NOW]), program.flags
        if status == solver.DONE and not np.isfinite(log.integral).all():
            status = solver.NOT_FINITE
        if status not in (solver.DONE, solver.STOPPED) or values[UNSETTLED]:
            results = (slot for stage in program.stages for slot in stage.results)
            broken = [program.name_of.get(slot, "a sum") for slot in results if not math.isfinite(values[slot])]
            if values[UNSETTLED] and not broken:
                raise ValueError(f"the diagram has an algebraic loop through one of its Python blocks; {REMEDY}")
            cause = f"{broken[0]} is infinite or NaN" if broken else _FAILURES.get(status, _FAILURES[solver.NOT_FINITE])
            raise SimulationError(f"the simulation failed at t = {now:.6g} s: {cause}")
        duration = now - self.time
        self.time, self._values, self._ending = now, values, ending
        self.stopped, self.ran_compiled = status == solver.STOPPED, compiled
        events = [
            (time, flags[int(k)].events[not state], flags[int(k)].block)
            for time, k, state in log.events[: 3 * int(log.cursor[EVENTS])].reshape(-1, 3).tolist()
        ]
        means = np.divide(log.integral, duration) if duration else log.maximum
        mean, minimum, maximum = (
            dict(zip(program.signals, np.asarray(part)[len(flags) :].tolist(), strict=True))
            for part in (means, log.minimum, log.maximum)
        )
        width = 1 + len(program.signals)
        return Stretch(
            duration, events, mean, minimum, maximum, log.rows[: int(log.cursor[ROWS]) * width].reshape(-1, width)
        )
