"""Derives the flat form from a python-control diagram: its blocks, and its connection matrices."""

import warnings
from collections import Counter
from collections.abc import Callable, Collection, Sequence
from graphlib import CycleError, TopologicalSorter
from typing import Any

import control
import numpy as np

from ...blocks._node import EQUATIONS, Block, Node, equation
from ...blocks._units import UNITS
from .._wiring import UNEXPORTED
from .program import ONE, TIME, ZERO, Flag, Program, Stage

# Inputs of our blocks for which 0 is the natural meaning of "not connected".
OPTIONAL = ("coast", "locked", "load_torque", "added_resistance")


@equation("sum")
def _weighted_sum(pairs: Sequence[float]) -> float:
    result = 0.0
    for k in range(0, len(pairs), 2):
        result += pairs[k] * pairs[k + 1]
    return result


def flatten(system: Any, ramped: Collection[str] = ()) -> tuple[Program, list[Node]]:
    """The program for a diagram, and the declarations of our blocks in it. `ramped` inputs are states."""
    builder = _Builder()
    program = builder.program
    program.inputs = {label: program.allocate(2) for label in system.input_labels}
    outputs = builder.add(system, system.name, list(program.inputs.values()), {}, top=True)
    program.signals = program.inputs | dict(zip(system.output_labels, outputs, strict=True))
    builder.finish()
    for label in ramped:
        program.add_state(label, program.inputs[label], program.inputs[label] + 1)
    if not program.compilable:  # a user's block may depend on time
        program.add_state("time", TIME, ONE)
    return program, builder.nodes


def _state_scale(a: Any, c: Any) -> Any:
    """Powers of ten that make each state at least about as large as its effect on the outputs.

    A transfer function's states can be tiny, and the solver would then not see their error.
    """
    effect = np.ones(len(a))
    fastest = max(np.abs(np.linalg.eigvals(a)).max(initial=0), 1.0)
    for _ in range(len(a)):
        effect, c = np.maximum(effect, np.abs(c).max(axis=0, initial=0)), c @ a / fastest
    return 10 ** np.floor(np.log10(effect))


class _Builder:
    def __init__(self) -> None:
        self.program = Program()
        self.nodes: list[Node] = []
        self.aliases: dict[int, int] = {}  # plain wires: a slot that is the same as another

    def add(self, system: Any, name: str, inputs: list[int], params: dict[str, Any], top: bool = False) -> list[int]:
        """Add a system that reads the slots `inputs`, and return the slots of its outputs."""
        if isinstance(system, control.TransferFunction):
            system = control.ss(system)
        if system.isdtime(strict=True):
            raise ValueError(f"block {name!r} has dt={system.dt}; only continuous-time blocks can be simulated")
        if isinstance(system, Block):
            return self._add_node(system.node, name, inputs)
        if isinstance(system, control.StateSpace):
            return self._add_linear(system, name, inputs)
        if isinstance(system, control.InterconnectedSystem):
            return self._add_diagram(system, "" if top else name + ".", inputs, params)
        return self._add_python(system, name, inputs, system.params | params)

    def _stage(self, function: Callable[..., Any], arguments: Sequence[int], count: int, clock: int = ONE) -> range:
        first = self.program.allocate(count)
        self.program.stages.append(Stage(function, tuple(arguments), range(first, first + count), clock))
        return range(first, first + count)

    def _combine(self, weights: Any, slots: Sequence[int]) -> int:
        terms = [(weights[k], slots[k]) for k in np.flatnonzero(weights).tolist()]
        if not terms:
            return ZERO
        if len(terms) == 1 and terms[0][0] == 1:
            return terms[0][1]
        pairs = [slot for weight, source in terms for slot in (self.program.constant(weight), source)]
        return self._stage(_weighted_sum, pairs, 1)[0]

    def _add_diagram(self, system: Any, prefix: str, inputs: list[int], params: dict[str, Any]) -> list[int]:
        # python-control pools its blocks' params, and the last wins. Only those given to the diagram pass down.
        pooled = {key: value for block in system.syslist for key, value in block.params.items()}
        params = {k: v for k, v in system.params.items() if k not in pooled or v is not pooled[k]} | params
        for key in pooled.keys() - params.keys():
            if any(not np.array_equal(block.params.get(key, pooled[key]), pooled[key]) for block in system.syslist):
                message = f"blocks disagree on params[{key!r}]: each keeps its own, unlike under python-control"
                warnings.warn(message, stacklevel=2)
        ports = [self.program.allocate() for _ in range(len(system.connect_map))]
        weights = np.hstack([system.connect_map, system.input_map])
        names = {index: name for name, index in system.syslist_index.items()}
        outputs = []
        for index, (block, first) in enumerate(zip(system.syslist, system.input_offset, strict=True)):
            outputs += self.add(block, prefix + names[index], ports[first : first + block.ninputs], params)
        for port, row in zip(ports, weights, strict=True):
            self.aliases[port] = self._combine(row, outputs + inputs)
        return [self._combine(row, outputs + ports) for row in system.output_map]

    def _add_linear(self, system: Any, name: str, inputs: list[int]) -> list[int]:
        states, scale = [self.program.allocate() for _ in range(system.nstates)], _state_scale(system.A, system.C)
        rates = scale[:, None] * np.hstack([system.A / scale, system.B])
        for label, slot, row in zip(system.state_labels, states, rates, strict=True):
            self.program.add_state(f"{name}_{label}", slot, self._combine(row, states + inputs))
        return [self._combine(row, states + inputs) for row in np.hstack([system.C / scale, system.D])]

    def _add_python(self, system: Any, name: str, inputs: list[int], params: dict[str, Any]) -> list[int]:
        count = system.nstates or 0
        states = [self.program.allocate() for _ in range(count)]

        def stage(method: Callable[..., Any], size: int) -> range:
            def call(time: float, *values: float) -> Any:
                result = np.ravel(method(time, np.array(values[:count]), np.array(values[count:]), params))
                if len(result) != size:
                    raise ValueError(f"block {name!r} must return {size} values, got {len(result)}")
                return result.astype(float).tolist() if size > 1 else float(result[0])

            return self._stage(call, [TIME, *states, *inputs], size) if size else range(0)

        for label, slot, rate in zip(system.state_labels, states, stage(system.dynamics, count), strict=True):
            self.program.add_state(f"{name}_{label}", slot, rate)
        return list(stage(system.output, system.noutputs))

    def _add_node(self, node: Node, name: str, inputs: list[int]) -> list[int]:
        program = self.program
        slots = node.bind(inputs)
        for key, value in node.constants.items():
            first = program.allocate(np.size(value))
            slots[key] = list(range(first, program.size)) if isinstance(value, list) else first
        for key in dict.fromkeys(node.states + (node.switch[:1] if node.switch else ())):
            slots[key] = program.allocate()
        clock = ONE
        if node.period:
            clock = program.clocks[len(self.nodes)] = program.allocate(3)
        for function in node.all_equations:
            names, _, results = EQUATIONS[function]
            arguments = [int(slot) for key in names for slot in np.ravel(slots[key])]
            is_rate = results[0].startswith("d_")
            written = self._stage(function, arguments, len(results), ONE if is_rate else clock)
            slots.update(zip(results, written, strict=True))
        for state in node.states:
            if state in node.instant:
                program.instant.append(len(program.states))
            if "d_" + state in slots:  # a latch has no rate here: the solver flips it
                program.add_state(f"{name}_{state}", slots[state], slots["d_" + state])
        if node.switch:
            program.flags.append(Flag(name, slots[node.switch.flag], slots["margin"], clock, node.switch.events))
        self.nodes.append(node)
        program.blocks.append(name)
        program.slots.append(slots)
        return [slots[port] for port in node.outputs]

    def _source(self, slot: Any) -> Any:
        if isinstance(slot, list):
            return [self._source(one) for one in slot]
        for _ in range(len(self.aliases) + 1):
            if slot not in self.aliases:
                return slot
            slot = self.aliases[slot]
        raise ValueError("the diagram has an algebraic loop: a signal is wired to itself")

    def finish(self) -> None:
        """Follow the wires, check them, name the signals and order the stages."""
        program, source = self.program, self._source
        program.stages = [s._replace(arguments=tuple(map(source, s.arguments))) for s in program.stages]
        program.rates = source(program.rates)
        program.signals = {label: source(slot) for label, slot in program.signals.items()}
        program.slots = [{key: source(slot) for key, slot in slots.items()} for slots in program.slots]

        exported = set(program.signals.values())
        counts = Counter(node.label(port) for node in self.nodes for port in node.outputs)
        units = {}
        for node, name, slots in zip(self.nodes, program.blocks, program.slots, strict=True):
            for port in node.inputs:
                if slots[port] == ZERO and port not in OPTIONAL:
                    raise ValueError(
                        f"input {node.label(port)!r} of block {name!r} is not connected; check its spelling"
                    )
                if port in UNITS:
                    units[slots[port]] = UNITS[port]
            for port in node.outputs:
                units[slots[port]], label = UNITS[port], node.label(port)
                if slots[port] not in exported and port not in UNEXPORTED:
                    unique = counts[label] == 1 and label not in program.signals
                    program.signals[label if unique else f"{name}.{label}"] = slots[port]
        program.units = {label: units.get(slot, "") for label, slot in program.signals.items()}
        self._sort()

    def _sort(self) -> None:
        program = self.program
        writer = {slot: k for k, stage in enumerate(program.stages) for slot in stage.results}
        needs = {k: {writer[a] for a in stage.arguments if a in writer} for k, stage in enumerate(program.stages)}
        while True:
            try:
                order = list(TopologicalSorter(needs).static_order())
                break
            except CycleError as error:
                cycle = error.args[1]
            # A Python block does not say which inputs reach its outputs, so its loop may not be real.
            opaque = [k for k in range(1, len(cycle)) if program.stages[cycle[k]].function not in EQUATIONS]
            if not opaque:
                slots = {slot for k in cycle for slot in program.stages[k].results}
                through = ", ".join(label for label, slot in program.signals.items() if slot in slots)
                raise ValueError(f"the diagram has an algebraic loop through {through or 'its linear blocks'}")
            needs[cycle[opaque[0]]].remove(cycle[opaque[0] - 1])
            program.cyclic = True
        program.stages = [program.stages[k] for k in order]
        rank = {slot: k for k, stage in enumerate(program.stages) for slot in stage.results}
        program.flags.sort(key=lambda flag: rank[flag.margin])
