"""A program in the course of a run: its values, its time, and the ways to advance, inspect and resume it.

This is the engine's face to the rest of the package, which talks to it by the names of signals, states and blocks, and
never sees a slot.
"""

import math
import warnings
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from ...blocks._framework import checks as check
from ...blocks._framework.node import Node
from . import compile
from .buffers import CHATTER, DONE, EVENTS_FULL, NOT_FINITE, PAUSED, ROWS_FULL, STOPPED, STUCK, Capacity, Plan, Settings
from .evaluate import Model, Values, reader
from .order import REMEDY
from .program import ONE, ORIGIN, PERIOD, SLOPE, TAKEN, TIME, TIME_RATE, UNSETTLED, ZERO, Program
from .routines import continuous_states
from .runner import Job, Outcome

TOLERANCE = 1e-5  # the default error in a step, over 1 + |state|; docs/performance.md gives the accuracy that results

# Limits on memory and time, which are a matter of choice.
MOST_VALUES = 250_000_000  # recorded in a run: 2 GB
_MAX_EVENTS = 2_000_000
_MAX_SAMPLES = 5e8
_MAX_RECORDED_SAMPLES = 20_000  # of more, only about this many are recorded
_LONG_RUN = 120.0  # s; there is a warning before a run whose samples alone take longer
# s for each sample and stage: from the run at 1 ms in benchmarks/run.py, compiled and as Python
_COMPILED_SAMPLE_COST, _PYTHON_SAMPLE_COST = 3e-8, 3e-6

# The first sizes of the log, and their growth. A matter of speed: a run that fills its log starts again.
_SPARE_ROWS, _ROWS_GROWTH = 8000, 16
_FIRST_EVENTS, _EVENTS_GROWTH = 1024, 64

_NO_TIMES = np.empty(0)

_FAILURES = {
    PAUSED: "it takes too many steps",
    ROWS_FULL: "the run needs over 2 GB; shorten it, or give an output_step",
    EVENTS_FULL: f"it switched over {_MAX_EVENTS:,} times; shorten the run, or widen the hysteresis",
    CHATTER: "a switch flips endlessly at one instant; give it hysteresis, or its firmware a sample_time",
    STUCK: "the steps became too small to go on; a state diverges, or the loop chatters about a jump "
    "(if that is in firmware, give it a sample_time)",
    NOT_FINITE: "a signal or a rate is infinite or NaN",
}


class SimulationError(RuntimeError):
    """A run could not be finished. No part of it is returned."""


class Inputs(NamedTuple):
    """Piecewise linear inputs. After `duration` they keep their last values, and time stops for the blocks."""

    duration: float  # s
    breaks: check.Array  # s from the start; the times at which any input changes
    levels: Mapping[str, check.Array]  # each input's value at each break
    slopes: Mapping[str, check.Array]  # per second, from each break on, for those inputs that have one


class Stretch(NamedTuple):
    """The results of one call of `Process.solve`."""

    duration: float  # s
    events: list[tuple[float, str, str]]  # the time, the kind and the block of each
    mean: dict[str, float]  # over time, by signal
    minimum: dict[str, float]
    maximum: dict[str, float]
    rows: check.Array  # by recorded point: the time, and then each signal
    integrals: check.Array  # by grid point and signal: the integral from the stretch's start; empty unless asked for


class Snapshot(NamedTuple):
    """All that a run needs to go on. It goes by names, so that another diagram can take it up."""

    time: float  # s
    states: dict[str, float]
    variables: dict[str, float]  # switches' flags, and equations' results
    clocks: dict[float, tuple[float, float]]  # by period: the number of samples taken, and the time of the first


class Process:
    """A run in progress, which can be advanced in parts. ``process[name]`` is a value, to read or to set.

    A name is a signal's, a state's, a state's with ``'`` for its rate, or ``"block.variable"``.

    Attributes
    ----------
    blocks : mapping
        The declared blocks, by name.
    time : float
        The present, in s.
    tolerance, max_step : float
        The error allowed in a step, over 1 + the size of each state; and the longest step, in s.
    most_steps : float
        The steps after which a `solve` gives up, with a `SimulationError`.
    frozen : collection of str
        The blocks whose switches do not flip.
    sampling : bool
        If False, sampled blocks run continuously.
    compiled : bool or None
        True insists on the compiled solver, and False on Python.
    ran_compiled, stopped : bool
        Whether the last `solve` ran no stage as Python, and whether it ended early at an event.
    """

    def __init__(self, program: Program, blocks: Mapping[str, Node], inputs: Inputs, time: float = 0.0) -> None:
        self._program, self.blocks = program, blocks
        self.time, self._span = time, (time, time + inputs.duration)
        self.tolerance = TOLERANCE
        # Error control sees only the states, so it could step over a brief pulse in a function of time.
        self.max_step = inputs.duration / 1000 if program.timed else math.inf
        self.most_steps = math.inf
        self.frozen: Collection[str] = ()
        self.sampling = True
        self.compiled: bool | None = None
        self.ran_compiled = False
        self.stopped = False
        self._values = self._ending = self._values_at_rest()
        self._tabulate(inputs)
        self._apply_levels(0)

    def _values_at_rest(self) -> Values:
        """Zeros, but for the constants and the clocks."""
        program = self._program
        values: Values = [0.0] * program.size
        for slot, value in program.fixed.items():
            values[slot] = value
        for block, node in self.blocks.items():
            slots = program.slots[block]
            for name, value in node.constants.items():
                if not isinstance(value, list):
                    values[slots[name]] = value
                elif value:
                    values[slots[name][0] : slots[name][-1] + 1] = value
            if node.sample_time:
                values[program.clocks[block] + PERIOD] = node.sample_time
        for clock in program.clocks.values():
            values[clock + ORIGIN] = self.time
        return values

    def _tabulate(self, inputs: Inputs) -> None:
        """Make the table of levels, with a row for each break and a column for each slot that the inputs drive."""
        program, breaks = self._program, inputs.breaks
        columns = {program.inputs[label]: column for label, column in inputs.levels.items()}
        columns |= {program.inputs[label] + SLOPE: column for label, column in inputs.slopes.items()}
        if any(TIME in stage.arguments for stage in program.stages):
            # Time is then one more input, with a break at which it stops. An input with a slope has that break already.
            if breaks[-1] < inputs.duration:
                breaks = np.append(breaks, inputs.duration)
                columns = {slot: np.append(column, column[-1]) for slot, column in columns.items()}
            columns |= {TIME: self.time + breaks, TIME_RATE: (breaks < inputs.duration).astype(float)}
        self._breaks, self._driven = self.time + breaks, list(columns)
        self._levels = np.reshape(list(columns.values()), (len(columns), len(breaks))).T.copy()

    def _apply_levels(self, row: int) -> None:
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
        """The unit of every signal, inputs first."""
        return self._program.units

    @property
    def inputs(self) -> list[str]:
        """The names of the diagram's inputs."""
        return list(self._program.inputs)

    @property
    def states(self) -> list[str]:
        """The names of the blocks' states. Time and ramped inputs, which the solver also integrates, are left out."""
        tied = {TIME, *self._program.inputs.values()}
        return [label for label, state in self._program.states.items() if state.slot not in tied]

    @property
    def sampled_states(self) -> list[str]:
        """The states that step at samples. The rate of one is its step over its sample time."""
        return [label for label, state in self._program.states.items() if state.next is not None]

    @property
    def instant_states(self) -> list[str]:
        """The states that only break an algebraic loop."""
        return [label for label, state in self._program.states.items() if state.instant]

    @property
    def sample_times(self) -> dict[str, float]:
        """The sample time of each sampled block, in s."""
        return {block: self._values[clock + PERIOD] for block, clock in self._program.clocks.items()}

    @property
    def foreign_outputs(self) -> list[str]:
        """What python-control's own blocks compute as their outputs."""
        program = self._program
        results = {slot for stage in program.stages for slot in stage.results}
        slots = (slot for name, slot in program.variables.items() if ".output[" in name and slot in results)
        return [program.name_of[slot] for slot in dict.fromkeys(slots)]

    def computed(self, held: bool) -> list[str]:
        """The names of the results that are `held` between samples, or else of those computed continuously."""
        names, stages = self._program.name_of, self._program.stages
        return [names[slot] for s in stages if (s.clock != ONE) == held for slot in s.results if slot in names]

    @property
    def kinks(self) -> dict[str, str]:
        """For each result that is declared to have a non-smooth point, what happens there. Upstream comes first."""
        slots, found = self._program.slots, {}
        for block, node in self.blocks.items():
            for call in node.calls:
                if meaning := getattr(call.function, "kink", ""):
                    found[slots[block][call.results[0]]] = f"{block}: {meaning}"
        firsts = (stage.results.start for stage in self._program.stages)
        return {self._program.name_of[slot]: found[slot] for slot in firsts if slot in found}

    @cached_property
    def _interpreter(self) -> Model:
        return Model(self._program, self._span)

    def probe(self, names: Iterable[str], forced: Mapping[str, float] = {}) -> check.Array:
        """Some values as if every block sampled now, with `forced` in the place of others.

        A forced value that the diagram computes is cut there: it reads as what would have been computed.
        """
        slot_of = self._program.slot_of
        values = self._interpreter.probe(self._values, {slot_of[name]: value for name, value in forced.items()})
        return np.array([values[slot_of[name]] for name in names], dtype=float)

    def perturbation(self, names: Sequence[str], cut: Iterable[str]) -> Callable[[str, float], check.Array]:
        """A quick `probe` of `names` near the present values, which must have been refreshed.

        The function that it returns takes the name of a state, an input or one of `cut`, and a value to force there.
        The rest of `cut` are forced to their present values.
        """
        slot_of = self._program.slot_of
        wanted = [slot_of[name] for name in names]
        perturb = self._interpreter.perturbation(list(self._values), wanted, {slot_of[name] for name in cut})
        read = reader(wanted)
        return lambda name, value: np.array(read(perturb(slot_of[name], value)), dtype=float)

    def refresh(self) -> None:
        """Compute all values from the states, as if every block sampled now."""
        self._values = self._interpreter.probe(self._values, {})

    def hold_inputs(self) -> None:
        """Apply the last inputs from now on."""
        if len(self._breaks):
            self._apply_levels(-1)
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
        """A run at the same point, which goes on independently."""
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
        held = {flag.slot for flag in program.flags}
        held |= {slot for stage in program.stages if stage.clock != ONE for slot in stage.results}
        names = {slot: name for name, slot in program.variables.items() if name in snapshot.variables}
        known = {slot: snapshot.variables[names[slot]] for slot in held & names.keys()}
        self._values = self._interpreter.probe(values, known)  # which gives a new sampled block something to hold
        for slot, value in known.items():
            self._values[slot] = value

    def solve(
        self,
        until: float,
        grid: check.Array = _NO_TIMES,
        every_step: bool = False,
        stop_at: Collection[str] = (),
        most_events: int | None = None,
        integrals: bool = False,
    ) -> Stretch:
        """Advance the run.

        Parameters
        ----------
        until : float
            The time at which to end, in s.
        grid : array
            The rising times at which to record the signals, in s.
        every_step : bool
            Whether to record the solver's own steps too, and both sides of each jump.
        stop_at : collection of str
            End early when the switch of one of these blocks is set.
        most_events : int, optional
            End early at the instant at which there have been this many events.
        integrals : bool
            Whether to keep each signal's integral up to each time of the grid.

        Raises
        ------
        ValueError
            If the run has too many samples, or the diagram has an algebraic loop.
        SimulationError
            If the solver cannot finish.
        """
        program, duration = self._program, until - self.time
        width = 1 + len(program.signals)
        samples = sum(duration / period for period in set(self.sample_times.values())) if self.sampling else 0
        rows = len(grid)
        row_spacing = math.inf
        if every_step:
            rows += 2 * (len(self._breaks) + min(samples, _MAX_RECORDED_SAMPLES))
            row_spacing = duration / _MAX_RECORDED_SAMPLES if samples > _MAX_RECORDED_SAMPLES else 0.0
        if samples > _MAX_SAMPLES or rows * width > MOST_VALUES:
            raise ValueError(
                f"a duration of {duration:g} s takes {max(rows, samples):.3g} samples of {width} signals, "
                "which is too many; shorten it, or lengthen output_step or the sample_time"
            )
        may_stop_early = bool(stop_at or most_events)
        if not may_stop_early:
            self._warn_if_long(duration, samples)

        for clock in program.clocks.values():
            self._values[clock] = 0.0 if self.sampling else 1.0
        settings = Settings(
            float(until), float(self.tolerance), float(self.max_step), most_events or _MAX_EVENTS + 1, row_spacing
        )
        plan = self._plan(settings, grid, stop_at)
        rows = int(2 * rows + _SPARE_ROWS) if every_step else len(grid)
        events = _FIRST_EVENTS
        integral_values = len(grid) * len(program.signals) if integrals else 0
        while True:  # the solver cannot grow its log, so a run that fills it starts again with a larger one
            capacity = Capacity(program.size, min(rows * width, MOST_VALUES), events, integral_values)
            job = Job(
                program,
                self._values,
                self._span,
                self.sampling,
                plan,
                self.time,
                capacity,
                may_stop_early,
                self.most_steps,
            )
            outcome = job.run(self.compiled)
            if outcome.status == ROWS_FULL and rows * width < MOST_VALUES:
                rows = max(_ROWS_GROWTH * rows, int(outcome.log.progress.rows))
            elif outcome.status == EVENTS_FULL and events < _MAX_EVENTS:
                events = min(_EVENTS_GROWTH * events, _MAX_EVENTS)
            else:
                self._raise_if_failed(outcome)
                return self._accept(outcome)

    def _warn_if_long(self, duration: float, samples: float) -> None:
        """Warn before a run whose samples alone will take minutes."""
        stage_samples = samples * len(self._program.stages)
        seconds = stage_samples * _PYTHON_SAMPLE_COST
        if seconds > _LONG_RUN and self.compiled is not False and compile.available():
            seconds = stage_samples * _COMPILED_SAMPLE_COST
        if seconds > _LONG_RUN:
            warnings.warn(
                f"a duration of {duration:g} s takes {samples:.3g} samples, which need roughly {seconds / 60:,.0f} "
                "minutes or more; shorten it, or lengthen the sample_time",
                stacklevel=5,
            )

    def _plan(self, settings: Settings, grid: check.Array, stop_at: Collection[str]) -> Plan:
        program, flags = self._program, self._program.flags
        continuous = continuous_states(program, self.sampling)
        sampled = [state for state in program.states.values() if self.sampling and state.next is not None]
        flag_clocks = [flag.clock if self.sampling else ONE for flag in flags]
        return Plan(
            settings,
            breaks=self._breaks,
            levels=self._levels.ravel(),
            grid=grid,
            driven=self._driven,
            states=[state.slot for state in continuous],
            rates=[state.rate for state in continuous],
            spare_slots=range(program.spare, program.spare + len(continuous)),
            instant=[number for number, state in enumerate(continuous) if state.instant],
            clocks=list(program.clocks.values()) if self.sampling else [],
            sampled_states=[state.slot for state in sampled],
            next_values=[state.next for state in sampled if state.next is not None],
            state_clocks=[state.clock for state in sampled],
            flags=[flag.slot for flag in flags],
            flag_clocks=[
                ZERO if f.block in self.frozen else clock for f, clock in zip(flags, flag_clocks, strict=True)
            ],
            stops_run=[flag.block in stop_at for flag in flags],
            watched=[flag.zero_crossing for flag in flags] + list(program.signals.values()),
        )

    def _raise_if_failed(self, outcome: Outcome) -> None:
        """Raise unless the solver has finished. The error names the first result that is not finite, if any."""
        program, values, status = self._program, outcome.values, outcome.status
        if status in (DONE, STOPPED) and not values[UNSETTLED] and np.isfinite(outcome.log.integral).all():
            return
        results = (slot for stage in program.stages for slot in stage.results)
        broken = [program.name_of.get(slot, "a sum") for slot in results if not math.isfinite(values[slot])]
        if broken:
            cause = f"{broken[0]} is infinite or NaN"
        elif values[UNSETTLED]:
            raise ValueError(f"the diagram has an algebraic loop through one of its Python blocks; {REMEDY}")
        else:
            cause = _FAILURES.get(status, _FAILURES[NOT_FINITE])
        raise SimulationError(f"the simulation failed at t = {outcome.log.progress.time:.6g} s: {cause}")

    def _accept(self, outcome: Outcome) -> Stretch:
        """Move on to the end of a finished run, and name its results."""
        log, progress, flags, signals = outcome.log, outcome.log.progress, self._program.flags, self._program.signals
        duration = float(progress.time) - self.time
        self.time, self._values, self._ending = float(progress.time), outcome.values, outcome.ending
        self.stopped, self.ran_compiled = outcome.status == STOPPED, outcome.compiled

        events = []
        columns = (log.event_times, log.event_switches, log.event_flags)
        for time, number, is_set in zip(*(column[: progress.events].tolist() for column in columns), strict=True):
            setting, clearing = flags[number].events
            events.append((time, setting if is_set else clearing, flags[number].block))

        def by_signal(watched: Any) -> dict[str, float]:
            return dict(zip(signals, np.asarray(watched)[len(flags) :].tolist(), strict=True))

        mean = by_signal(np.divide(log.integral, duration) if duration else log.maximum)
        width = 1 + len(signals)
        rows = log.rows[: progress.rows * width].reshape(-1, width)
        integrals = log.grid_integrals[: progress.next_grid * len(signals)].reshape(-1, max(len(signals), 1))
        return Stretch(duration, events, mean, by_signal(log.minimum), by_signal(log.maximum), rows, integrals)
