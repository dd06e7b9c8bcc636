"""The flat form of a diagram: equations in running order, over one array of numbered slots."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

from ...blocks._node import EQUATIONS

ZERO, ONE, TIME = 0, 1, 2  # slots that every program has

# Routines: the stages to run for each purpose. FIRST_COLUMN + j gives the rates for a column of the
# Jacobian, when state j has been nudged and state j − 1 put back.
EVERYTHING, RATES, FIRST_COLUMN = 0, 1, 2


class Stage(NamedTuple):
    """One equation: it reads slots, and writes a run of slots."""

    function: Callable[..., Any]
    arguments: tuple[int, ...]
    results: range
    clock: int = ONE  # it runs only while this slot is not zero


class Flag(NamedTuple):
    """A block's switch."""

    block: str
    slot: int
    margin: int
    clock: int
    events: tuple[str, str]


@dataclass(eq=False)
class Program:
    """A diagram's structure. It holds no parameter of our blocks, so it serves a whole sweep."""

    size: int = 3
    stages: list[Stage] = field(default_factory=list)
    cyclic: bool = False  # a user's block closes a loop, so the stages are repeated until they settle
    fixed: dict[int, float] = field(default_factory=lambda: {ONE: 1.0})
    blocks: list[str] = field(default_factory=list)  # the names of our own blocks
    slots: list[dict[str, Any]] = field(default_factory=list)  # of each of those, by the name in its equations
    clocks: dict[int, int] = field(default_factory=dict)  # by block: due, period and samples taken, in three slots
    states: dict[str, int] = field(default_factory=dict)
    rates: list[int] = field(default_factory=list)
    instant: list[int] = field(default_factory=list)  # the numbers of the states that only break a loop
    inputs: dict[str, int] = field(default_factory=dict)  # the slot after each holds its slope
    signals: dict[str, int] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)
    flags: list[Flag] = field(default_factory=list)

    def allocate(self, count: int = 1) -> int:
        self.size += count
        return self.size - count

    def constant(self, value: float) -> int:
        self.fixed[slot := self.allocate()] = float(value)
        return slot

    def add_state(self, label: str, slot: int, rate: int) -> None:
        while label in self.states:
            label += "_"
        self.states[label] = slot
        self.rates.append(rate)

    def rates_of(self, states: Iterable[int]) -> list[int]:
        """The slots of the rates of the states in some slots."""
        rate_of = dict(zip(self.states.values(), self.rates, strict=True))
        return [rate_of[slot] for slot in states]

    @cached_property
    def smooth_inputs(self) -> list[str]:
        """The inputs that can move by a little, which a lock cannot."""
        locks = [slots["locked"] for slots in self.blocks_with("shaft_speed").values()]
        return [label for label, slot in self.inputs.items() if slot not in locks]

    @cached_property
    def compilable(self) -> bool:
        return all(stage.function in EQUATIONS for stage in self.stages)

    @cached_property
    def routines(self) -> list[list[int]]:
        """The numbers of the stages in each routine."""
        writers = {slot: [k] for k, stage in enumerate(self.stages) for slot in stage.results}
        needed = _reach(self.rates, writers, lambda k: self.stages[k].arguments)
        readers = defaultdict(list)
        for k in needed:
            for slot in self.stages[k].arguments:
                readers[slot].append(k)
        columns = [_reach([slot], readers, lambda k: self.stages[k].results) for slot in self.states.values()]
        columns = [sorted({*moved, *restored}) for restored, moved in pairwise([[], *columns])]
        return [list(range(len(self.stages))), needed, *columns]

    @cached_property
    def labels(self) -> dict[int, str]:
        """A signal's name for each slot that has one."""
        return {slot: label for label, slot in reversed(self.signals.items())}

    def blocks_with(self, name: str) -> dict[str, dict[str, Any]]:
        """The slots of each of our blocks whose equations use `name`."""
        return {block: slots for block, slots in zip(self.blocks, self.slots, strict=True) if name in slots}


def _reach(slots: Iterable[int], stages_at: dict[int, list[int]], onward: Callable[[int], Iterable[int]]) -> list[int]:
    found, pending = set(), list(slots)
    while pending:
        for stage in stages_at.get(pending.pop(), ()):
            if stage not in found:
                found.add(stage)
                pending.extend(onward(stage))
    return sorted(found)
