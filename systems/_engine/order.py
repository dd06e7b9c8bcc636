"""Sorts a program's stages so that each runs after those that it reads, and deals with loops among them."""

from collections.abc import Mapping
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise

from ...blocks._framework.declaration import equation
from .program import ONE, Program, State, upstream
from .python_call import PythonCall

REMEDY = "break it with a lag, or with a delay of one sample"
_READING_TIME = 1e-5  # s; chosen far below what an averaged model resolves, and the solver settles this lag at a jump


@equation("rate")
def approach(target: float, value: float, seconds: float) -> float:
    """The rate of a first-order lag, whose time constant is `seconds`."""
    return (target - value) / seconds


def put_in_order(program: Program) -> None:
    """Sort the stages topologically, the switches upstream first, and the sampled states last.

    Raises
    ------
    ValueError
        If the stages form an algebraic loop.
    """
    stages = program.stages
    writer = {slot: number for number, stage in enumerate(stages) for slot in stage.results}
    needs = {number: {writer[s] for s in stage.arguments if s in writer} for number, stage in enumerate(stages)}
    while True:
        try:
            order = list(TopologicalSorter(needs).static_order())
            break
        except CycleError as error:
            loop = error.args[1]
        # A Python block does not say which inputs reach its outputs, so a loop through one may not be real. Such a
        # loop is cut at the block's input, and the stages are then repeated until they settle.
        cuts = [
            (source, reader) for source, reader in pairwise(loop) if isinstance(stages[reader].function, PythonCall)
        ]
        if not cuts:
            slots = {slot for number in loop for slot in stages[number].results}
            through = ", ".join(label for label, slot in program.signals.items() if slot in slots)
            raise ValueError(f"the diagram has an algebraic loop through {through or 'its linear blocks'}; {REMEDY}")
        source, reader = cuts[0]
        needs[reader].remove(source)
        program.cyclic = True
    program.stages = [stages[number] for number in order]
    rank = {slot: number for number, stage in enumerate(program.stages) for slot in stage.results}
    program.flags.sort(key=lambda flag: rank[flag.zero_crossing])
    program.states = dict(sorted(program.states.items(), key=lambda item: item[1].next is not None))


def lag_sampled_readings(program: Program, gradual: Mapping[int, str]) -> None:
    """Make sampled blocks read some signals as they were just before the sample.

    `gradual` has the slots and names of signals that are static in the model but cannot really jump, such as a current
    in an inductor. A sampled block that both reads and drives one would otherwise form an algebraic loop. So it reads
    the signal through a very short lag.
    """
    stages = program.stages
    sampled = [slot for stage in stages if stage.clock != ONE for slot in stage.results]
    readers = upstream(sampled, dict(enumerate(stages)), stop_at=gradual)
    lagged = {slot: program.allocate() for slot in gradual if any(slot in stages[k].arguments for k in readers)}
    for k in readers:
        stages[k] = stages[k]._replace(arguments=tuple(lagged.get(slot, slot) for slot in stages[k].arguments))
    for slot, reading in lagged.items():
        (rate,) = program.add_stage(approach, (slot, reading, program.add_constant(_READING_TIME)))
        program.add_state(f"{gradual[slot]}_reading", State(reading, rate, instant=True))
