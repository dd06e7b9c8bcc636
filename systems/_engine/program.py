"""The flat form of a diagram: a list of equations in running order, over one array of values.

Every signal, state, constant and intermediate result has a place in that array, which is called its slot. A wire is
just a slot that one equation writes and another reads.
"""

from collections.abc import Callable, Container, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

from .python_call import PythonCall

# The slots that every program has.
ZERO = 0  # holds 0
ONE = 1  # holds 1
TIME = 2  # s, as the blocks see it; it stops at the end of the scenario, so that a run can go on to a steady state
TIME_RATE = 3  # the rate of TIME: 1, or 0 once it has stopped
UNSETTLED = 4  # set if a loop through a Python block has not converged
_COMMON_SLOTS = 5

# A sampled block has a clock of four slots. The first is nonzero while the block takes a sample, and these are the
# offsets of the others. The next sample is at origin + period·taken, so that rounding errors do not add up.
PERIOD, TAKEN, ORIGIN = 1, 2, 3
CLOCK_SLOTS = 4

SLOPE = 1  # the offset from an input's slot to that of its slope


class Stage(NamedTuple):
    """One equation of a program."""

    function: Callable[..., Any] | PythonCall
    arguments: tuple[int, ...]  # the slots that it reads
    results: range  # the slots that it writes
    clock: int = ONE  # it runs only while this slot is nonzero, and otherwise its results are held


class State(NamedTuple):
    """The slots of a continuous or sampled state."""

    slot: int
    rate: int  # of a sampled state: its step over its sample time, which is used if sampling is turned off
    next: int | None = None  # what a sampled state becomes at each tick of `clock`
    clock: int = ONE
    instant: bool = False  # whether it is only a very short lag that breaks an algebraic loop
    scale: float = 1.0  # the slot's value over the block's own value of the state


class Flag(NamedTuple):
    """A block's switch: a value of 0 or 1, which flips whenever its zero-crossing function is positive."""

    block: str
    slot: int
    zero_crossing: int  # the slot of that function's value
    clock: int
    events: tuple[str, str]  # the names of setting it and of clearing it


@dataclass(eq=False)
class Program:
    """A diagram's structure. It holds no constant of a declared block, so one program serves a whole sweep."""

    size: int = _COMMON_SLOTS  # the number of slots
    stages: list[Stage] = field(default_factory=list)
    spare: int = 0  # the first of the free slots, one for each state, that the solver may use
    cyclic: bool = False  # whether a Python block closes a loop, so that the stages are repeated until they settle
    fixed: dict[int, float] = field(default_factory=lambda: {ONE: 1.0, TIME_RATE: 1.0})  # initial values, by slot
    slots: dict[str, dict[str, Any]] = field(default_factory=dict)  # by declared block and then by its own names
    variables: dict[str, int] = field(default_factory=dict)  # every named slot, as "block.name"
    clocks: dict[str, int] = field(default_factory=dict)  # the first slot of each, by block
    states: dict[str, State] = field(default_factory=dict)  # by label; the sampled ones come last
    inputs: dict[str, int] = field(default_factory=dict)
    optional: set[str] = field(default_factory=set)  # the inputs that a block takes as 0 if they are not given
    signals: dict[str, int] = field(default_factory=dict)  # what a run records, inputs first
    units: dict[str, str] = field(default_factory=dict)  # of each signal
    flags: list[Flag] = field(default_factory=list)  # upstream first

    def allocate(self, count: int = 1) -> int:
        """Add `count` slots, and return the first."""
        self.size += count
        return self.size - count

    def add_constant(self, value: float) -> int:
        """Add a slot that holds a value, and return it."""
        slot = self.allocate()
        self.fixed[slot] = float(value)
        return slot

    def add_stage(
        self, function: Callable[..., Any] | PythonCall, arguments: Iterable[int], count: int = 1, clock: int = ONE
    ) -> range:
        """Add an equation that has `count` results, and return their slots."""
        first = self.allocate(count)
        results = range(first, first + count)
        self.stages.append(Stage(function, tuple(arguments), results, clock))
        return results

    def add_state(self, label: str, state: State) -> None:
        """Add a state under its label, with underscores appended if that is taken."""
        while label in self.states:
            label += "_"
        self.states[label] = state
        self.variables[label + "'"] = state.rate

    @cached_property
    def slot_of(self) -> dict[str, int]:
        """The slot for any name: of a signal, a state, a state's rate (``x'``), or a block's variable."""
        return self.variables | {label: state.slot for label, state in self.states.items()} | self.signals

    @cached_property
    def name_of(self) -> dict[int, str]:
        """One name for each slot that has any. A signal's is preferred, and then a state's."""
        states = {label: state.slot for label, state in self.states.items()}
        return {
            slot: name for names in (self.variables, states, self.signals) for name, slot in reversed(names.items())
        }

    @cached_property
    def timed(self) -> bool:
        """Whether an equation depends on time between samples."""
        return any(TIME in stage.arguments and stage.clock == ONE for stage in self.stages)


def upstream(slots: Iterable[int], stages: Mapping[int, Stage], stop_at: Container[int] = ()) -> list[int]:
    """The sorted numbers of those among some numbered stages on which the slots depend, not through `stop_at`."""
    writers = {slot: [number] for number, stage in stages.items() for slot in stage.results if slot not in stop_at}
    return _search(slots, writers, lambda number: stages[number].arguments)


def downstream(slots: Iterable[int], stages: Mapping[int, Stage]) -> list[int]:
    """The sorted numbers of those among some numbered stages that depend on the slots."""
    readers: dict[int, list[int]] = {}
    for number, stage in stages.items():
        for slot in stage.arguments:
            readers.setdefault(slot, []).append(number)
    return _search(slots, readers, lambda number: stages[number].results)


def _search(slots: Iterable[int], stages_at: dict[int, list[int]], onward: Callable[[int], Iterable[int]]) -> list[int]:
    """A graph search from some slots to the stages at them, from each stage to its `onward` slots, and so on."""
    found, pending = set(), list(slots)
    while pending:
        for number in stages_at.get(pending.pop(), ()):
            if number not in found:
                found.add(number)
                pending.extend(onward(number))
    return sorted(found)
