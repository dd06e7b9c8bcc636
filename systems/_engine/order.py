"""Puts a program's stages in running order, and breaks the loops that are not real."""

from graphlib import CycleError, TopologicalSorter

from ...blocks._declaration import equation
from .program import ONE, Program, Stage, State
from .python_call import PythonCall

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
        opaque = [(a, b) for a, b in edges if isinstance(stages[b].function, PythonCall)]
        # Firmware reads a signal before it acts on it. Of its readings, take that at the end of the longest way round.
        entries = [k for k, (a, b) in enumerate(edges) if stages[a].clock == ONE != stages[b].clock]
        exits = [k for k, (a, b) in enumerate(edges) if stages[a].clock != ONE == stages[b].clock]
        if entries:
            _read_before(program, *edges[max(entries, key=lambda k: min((k - j) % len(edges) for j in exits))])
        elif opaque:
            ignored.add(opaque[0])
            program.cyclic = True
        else:
            slots = {slot for k, _ in edges for slot in stages[k].results}
            through = ", ".join(label for label, slot in program.signals.items() if slot in slots)
            raise ValueError(f"the diagram has an algebraic loop through {through or 'its linear blocks'}")
    program.stages = [program.stages[k] for k in order]
    rank = {slot: k for k, stage in enumerate(program.stages) for slot in stage.results}
    program.flags.sort(key=lambda flag: rank[flag.margin])
    program.states = dict(sorted(program.states.items(), key=lambda item: item[1].next is not None))


def _read_before(program: Program, source: int, reader: int) -> None:
    """Make a sampled block read a stage's results as they were just before the sample, through a lag."""
    clock = program.stages[reader].clock
    block = next(name for name, slot in program.clocks.items() if slot == clock)
    for slot in set(program.stages[source].results) & set(program.stages[reader].arguments):
        reading, rate = program.allocate(), program.allocate()
        for k, stage in enumerate(program.stages):
            if stage.clock == clock:
                program.stages[k] = stage._replace(
                    arguments=tuple(reading if a == slot else a for a in stage.arguments)
                )
        program.stages.append(Stage(approach, (slot, reading, program.constant(_READING_TIME)), range(rate, rate + 1)))
        program.add_state(f"{block}_reading", State(reading, rate, instant=True))
