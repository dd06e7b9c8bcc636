"""Puts a program's stages in running order, and breaks the loops that are not real."""

from collections.abc import Mapping
from graphlib import CycleError, TopologicalSorter

from ...blocks._framework.declaration import equation
from .program import ONE, Program, Stage, State, reach
from .python_call import PythonCall

REMEDY = "break it with a lag, or with a delay of one sample"
_READING_TIME = 1e-5  # s


@equation("rate")
def approach(target: float, value: float, seconds: float) -> float:
    return (target - value) / seconds


def put_in_order(program: Program) -> None:
    ignored: set[tuple[int, int]] = set()
    while True:
        stages = program.stages
        writer = {slot: k for k, stage in enumerate(stages) for slot in stage.results}
        needs = {
            k: {writer[a] for a in stage.arguments if a in writer and (writer[a], k) not in ignored}
            for k, stage in enumerate(stages)
        }
        try:
            order = list(TopologicalSorter(needs).static_order())
            break
        except CycleError as error:
            edges = list(zip(error.args[1], error.args[1][1:], strict=False))
        # A Python block does not say which inputs reach its outputs, so its loop may not be real.
        if not (opaque := [(a, b) for a, b in edges if isinstance(stages[b].function, PythonCall)]):
            slots = {slot for k, _ in edges for slot in stages[k].results}
            through = ", ".join(label for label, slot in program.signals.items() if slot in slots)
            raise ValueError(f"the diagram has an algebraic loop through {through or 'its linear blocks'}; {REMEDY}")
        ignored.add(opaque[0])
        program.cyclic = True
    program.stages = [program.stages[k] for k in order]
    rank = {slot: k for k, stage in enumerate(program.stages) for slot in stage.results}
    program.flags.sort(key=lambda flag: rank[flag.margin])
    program.states = dict(sorted(program.states.items(), key=lambda item: item[1].next is not None))


def read_before(program: Program, slots: Mapping[int, str]) -> None:
    """Let these slots, which have names, reach sampled blocks as they were just before the sample, through a lag."""
    stages = program.stages
    writers = {slot: [k] for k, stage in enumerate(stages) for slot in stage.results if slot not in slots}
    sampled = [slot for stage in stages if stage.clock != ONE for slot in stage.results]
    readers = reach(sampled, writers, lambda k: stages[k].arguments)
    readings = {slot: program.allocate() for slot in slots if any(slot in stages[k].arguments for k in readers)}
    for k in readers:
        stages[k] = stages[k]._replace(arguments=tuple(readings.get(slot, slot) for slot in stages[k].arguments))
    for slot, reading in readings.items():
        rate = program.allocate()
        stages.append(Stage(approach, (slot, reading, program.constant(_READING_TIME)), range(rate, rate + 1)))
        program.add_state(f"{slots[slot]}_reading", State(reading, rate, instant=True))
