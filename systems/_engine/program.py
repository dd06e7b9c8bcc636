"""The flat form of a diagram: equations in running order, over one array of numbered slots."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

# Slots that every program has. PACE is the rate of TIME, which stops with the inputs.
ZERO, ONE, TIME, PACE, UNSETTLED = range(5)
# A clock's slots, after the first, which says whether it is due. Its next sample is at origin + period·taken.
PERIOD, TAKEN, ORIGIN = 1, 2, 3

# Routines: the stages to run for each purpose. FIRST_COLUMN + j gives the rates for a column of the
# Jacobian, when state j has been nudged and state j − 1 put back.
EVERYTHING, RATES, FIRST_COLUMN = 0, 1, 2


class Stage(NamedTuple):
    """One equation: it reads slots, and writes a run of slots."""

    function: Any  # an equation, or a `PythonCall`
    arguments: tuple[int, ...]
    results: range
    clock: int = ONE  # it runs only while this slot is not zero


class State(NamedTuple):
    slot: int
    rate: int  # of a sampled state, that which stands in for its steps when nothing is sampled
    next: int | None = None  # what a sampled state takes at each tick of `clock`
    clock: int = ONE
    instant: bool = False  # it only breaks an algebraic loop
    scale: float = 1.0  # the slot's value over the block's


class Flag(NamedTuple):
    """A block's switch."""

    block: str
    slot: int
    margin: int
    clock: int
    events: tuple[str, str]


@dataclass(eq=False)
class Program:
    """A diagram's structure. It holds no constant of a declared block, so it serves a whole sweep."""

    size: int = 5
    stages: list[Stage] = field(default_factory=list)
    spare: int = 0  # the first of a free slot for each state, for the solver
    cyclic: bool = False  # a Python block closes a loop, so the stages are repeated until they settle
    fixed: dict[int, float] = field(default_factory=lambda: {ONE: 1.0, PACE: 1.0})
    slots: dict[str, dict[str, Any]] = field(default_factory=dict)  # of each declared block, by its own names
    variables: dict[str, int] = field(default_factory=dict)  # every named slot, as "block.name"
    clocks: dict[str, int] = field(default_factory=dict)  # by block
    states: dict[str, State] = field(default_factory=dict)  # the sampled ones last
    inputs: dict[str, int] = field(default_factory=dict)  # the slot after each holds its slope
    optional: set[str] = field(default_factory=set)  # the inputs that a block takes as 0 if they are not given
    signals: dict[str, int] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)
    flags: list[Flag] = field(default_factory=list)

    def allocate(self, count: int = 1) -> int:
        self.size += count
        return self.size - count

    def constant(self, value: float) -> int:
        self.fixed[slot := self.allocate()] = float(value)
        return slot

    def add_state(self, label: str, state: State) -> None:
        while label in self.states:
            label += "_"
        self.states[label] = state
        self.variables[label + "'"] = state.rate

    @cached_property
    def slot_of(self) -> dict[str, int]:
        """By any name: of a signal, a state, a state's rate (``x'``), or a block's variable."""
        return self.variables | {label: state.slot for label, state in self.states.items()} | self.signals

    @cached_property
    def name_of(self) -> dict[int, str]:
        """One name for each slot that has any: a signal's, or else a state's, if it can."""
        states = {label: state.slot for label, state in self.states.items()}
        return {
            slot: name for names in (self.variables, states, self.signals) for name, slot in reversed(names.items())
        }

    @cached_property
    def timed(self) -> bool:
        """Whether something depends on time between samples."""
        return any(TIME in stage.arguments and stage.clock == ONE for stage in self.stages)

    @cached_property
    def routines(self) -> list[list[int]]:
        """The numbers of the stages in each routine."""
        writers = {slot: [k] for k, stage in enumerate(self.stages) for slot in stage.results}
        needed = reach([state.rate for state in self.states.values()], writers, lambda k: self.stages[k].arguments)
        readers = defaultdict(list)
        for k in needed:
            for slot in self.stages[k].arguments:
                readers[slot].append(k)
        columns = [reach([state.slot], readers, lambda k: self.stages[k].results) for state in self.states.values()]
        columns = [sorted({*moved, *restored}) for restored, moved in pairwise([[], *columns])]
        return [list(range(len(self.stages))), needed, *columns]


def reach(slots: Iterable[int], stages_at: dict[int, list[int]], onward: Callable[[int], Iterable[int]]) -> list[int]:
    """The numbers of the stages at some slots, and of those at the slots `onward` of each, and so on."""
    found, pending = set(), list(slots)
    while pending:
        for stage in stages_at.get(pending.pop(), ()):
            if stage not in found:
                found.add(stage)
                pending.extend(onward(stage))
    return sorted(found)
