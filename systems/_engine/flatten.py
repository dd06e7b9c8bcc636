"""Derives the flat form from a python-control diagram: its blocks, and its connection matrices."""

import warnings
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import Any

import control
import numpy as np

from ...blocks._framework.declaration import equation
from ...blocks._framework.element import Block, ForeignBlock, params_owned, sample_time_of
from ...blocks._framework.node import ZERO_CROSSING, Node, flatten_names
from .order import approach, put_in_order, read_before
from .program import ONE, PACE, PERIOD, TAKEN, TIME, ZERO, Flag, Program, Stage, State
from .python_call import PythonCall

# From the declared blocks, and a function that gives equal values for names on one wire: more blocks,
# whose input labels are such names.
Extension = Callable[[Mapping[str, Node], Callable[[str], object]], Iterable[Node]]


@equation("sum")
def _weighted_sum(pairs: Sequence[float]) -> float:
    result = 0.0
    for k in range(0, len(pairs), 2):
        result += pairs[k] * pairs[k + 1]
    return result


def flatten(
    system: Any, ramped: Collection[str] = (), extension: Extension | None = None
) -> tuple[Program, dict[str, Node]]:
    """The program for a diagram, and its declared blocks by name. `ramped` inputs are states."""
    builder = _Builder(params_owned(system))
    program = builder.program
    program.inputs = {label: program.allocate(2) for label in system.input_labels}
    outputs = builder.add(system, system.name, list(program.inputs.values()), {}, top=True)
    program.signals = program.inputs | dict(zip(system.output_labels, outputs, strict=True))
    for node in (
        list(extension(builder.nodes, lambda name: builder.source(program.variables[name]))) if extension else ()
    ):
        builder.add_node(node, node.name, [program.variables[label] for label in node.input_labels])
    builder.follow_wires()
    builder.name_signals()
    for label in ramped:
        program.add_state(label, State(program.inputs[label], program.inputs[label] + 1))
    if program.timed:
        program.add_state("time", State(TIME, PACE))
    gradual = [(name, port) for name, node in builder.nodes.items() if node.gradual for port in node.outputs]
    read_before(program, {program.slots[name][port]: f"{name}_{port}" for name, port in gradual})
    put_in_order(program)
    program.spare = program.allocate(len(program.states))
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


def _warn_of_shared_params(diagram: Any) -> None:
    for key, value in diagram.params.items():
        own = [block.params[key] for block in diagram.syslist if key in block.params]
        if own and own[-1] is value and not all(_alike(one, value) for one in own):
            message = f"blocks disagree on params[{key!r}]; as under python-control, all of them get {value!r:.40}"
            warnings.warn(message, stacklevel=2)


def _alike(a: Any, b: Any) -> bool:
    if isinstance(a, Mapping) and isinstance(b, Mapping):
        return a.keys() == b.keys() and all(_alike(a[key], b[key]) for key in a)
    if isinstance(a, list | tuple) and isinstance(b, list | tuple):
        return len(a) == len(b) and all(map(_alike, a, b))
    return a is b or bool(np.array_equal(np.asarray(a), np.asarray(b)))


class _Builder:
    def __init__(self, owned_params: set[str]) -> None:
        self.program = Program()
        self.nodes: dict[str, Node] = {}
        self.aliases: dict[int, int] = {}  # plain wires: a slot that is the same as another
        self.owned_params = owned_params

    def add(
        self, system: Any, name: str, inputs: list[int], params: dict[str, Any], period: float = 0.0, top: bool = False
    ) -> list[int]:
        """Add a system that reads the slots `inputs`, and return the slots of its outputs."""
        if isinstance(system, Block):
            system.refuse(params.keys() - self.owned_params)
            return self.add_node(system.node, name, inputs)
        if isinstance(system, ForeignBlock):
            system = system.node.system
        if isinstance(system, control.TransferFunction):
            system = control.ss(system)
        period = period if system.dt is None else sample_time_of(system, name)
        if isinstance(system, control.InterconnectedSystem) and not isinstance(system, control.StateSpace):
            return self._add_diagram(system, "" if top else name + ".", inputs, params, period)
        clock = self._clock(name) if period else ONE
        if period:
            self.program.fixed[clock + PERIOD] = period
        states = [self.program.allocate() for _ in range(system.nstates or 0)]
        if isinstance(system, control.StateSpace):
            scale = _state_scale(system.A, system.C)
            rows = scale[:, None] * np.hstack([system.A / scale, system.B]), np.hstack([system.C / scale, system.D])
            updates, outputs = ([self._combine(row, states + inputs, clock) for row in part] for part in rows)
        else:
            scale, calls = np.ones(len(states)), (PythonCall(system, name, kind, params) for kind in (True, False))
            updates, outputs = (
                self._stage(call, [TIME if call.timed else ZERO, *states, *inputs], call.size, clock)
                if call.size
                else []
                for call in calls
            )
        for label, slot, update, factor in zip(system.state_labels, states, updates, scale.tolist(), strict=True):
            self.program.add_state(f"{name}_{label}", self._state(slot, update, clock)._replace(scale=factor))
        for kind, slots in (("next", updates), ("output", outputs)):
            self.program.variables |= {f"{name}.{kind}[{k}]": slot for k, slot in enumerate(slots)}
        return list(outputs)

    def _clock(self, name: str) -> int:
        self.program.clocks[name] = self.program.allocate(4)
        return self.program.clocks[name]

    def _stage(self, function: Any, arguments: Sequence[int], count: int, clock: int = ONE) -> range:
        first = self.program.allocate(count)
        self.program.stages.append(Stage(function, tuple(arguments), range(first, first + count), clock))
        return range(first, first + count)

    def _state(self, slot: int, update: int, clock: int) -> State:
        """A state whose `update` is its rate or, with a clock, its next value."""
        if clock == ONE:
            return State(slot, update)
        return State(slot, self._stage(approach, (update, slot, clock + PERIOD), 1)[0], update, clock)

    def _combine(self, weights: Any, slots: Sequence[int], clock: int = ONE) -> int:
        terms = [(weights[k], slots[k]) for k in np.flatnonzero(weights).tolist()]
        if not terms:
            return ZERO
        if len(terms) == 1 and terms[0][0] == 1 and clock == ONE:
            return terms[0][1]
        pairs = [slot for weight, source in terms for slot in (self.program.constant(weight), source)]
        return self._stage(_weighted_sum, pairs, 1, clock)[0]

    def _add_diagram(
        self, system: Any, prefix: str, inputs: list[int], params: dict[str, Any], period: float
    ) -> list[int]:
        _warn_of_shared_params(system)
        ports = [self.program.allocate() for _ in range(len(system.connect_map))]
        weights = np.hstack([system.connect_map, system.input_map])
        names = {index: name for name, index in system.syslist_index.items()}
        outputs = []
        for index, (block, first) in enumerate(zip(system.syslist, system.input_offset, strict=True)):
            own = ports[first : first + block.ninputs]
            outputs += self.add(block, prefix + names[index], own, system.params | params, period)
        for port, row in zip(ports, weights, strict=True):
            self.aliases[port] = self._combine(row, outputs + inputs)
        return [self._combine(row, outputs + ports) for row in system.output_map]

    def add_node(self, node: Node, name: str, inputs: list[int]) -> list[int]:
        program = self.program
        clock = self._clock(name) if node.sample_time else ONE
        slots: dict[str, Any] = {"time": TIME, "sample_time": ZERO, "sample": ZERO, **node.bind(inputs)}
        if node.sample_time:
            slots.update(sample_time=clock + PERIOD, sample=clock + TAKEN)
        for key, value in node.constants.items():
            first = program.allocate(np.size(value))
            slots[key] = list(range(first, program.size)) if isinstance(value, list) else first
        for key in [*node.states, *([node.switch.flag] if node.switch else [])]:
            slots[key] = program.allocate()
        for call in node.calls:
            held = not all(result.startswith("d_") for result in call.results)
            arguments = flatten_names(slots[key] for key in call.reads)
            written = self._stage(call.function, arguments, len(call.results), clock if held else ONE)
            slots.update(zip(call.results, written, strict=True))
        for key in node.states:
            if f"d_{key}" in slots:
                program.add_state(f"{name}_{key}", State(slots[key], slots[f"d_{key}"], instant=key in node.instant))
                continue
            program.add_state(f"{name}_{key}", self._state(slots[key], slots[f"next_{key}"], clock))
            if key in node.outputs:  # the state moves on at the sample, and the output must not
                slots[key] = self._combine([1.0], [slots[key]], clock)
        if node.switch:
            program.flags.append(Flag(name, slots[node.switch.flag], slots[ZERO_CROSSING], clock, node.switch.events))
        self.nodes[name], program.slots[name] = node, slots
        program.variables |= {f"{name}.{key}": slot for key, slot in slots.items() if isinstance(slot, int)}
        return [slots[port] for port in node.outputs]

    def source(self, slot: Any) -> Any:
        if isinstance(slot, list):
            return [self.source(one) for one in slot]
        for _ in range(len(self.aliases) + 1):
            if slot not in self.aliases:
                return slot
            slot = self.aliases[slot]
        raise ValueError("the diagram has an algebraic loop: a signal is wired to itself")

    def follow_wires(self) -> None:
        program, source = self.program, self.source
        program.stages = [s._replace(arguments=tuple(map(source, s.arguments))) for s in program.stages]
        program.states = {label: state._replace(rate=source(state.rate)) for label, state in program.states.items()}
        for names in (program.signals, program.variables, *program.slots.values()):
            names.update({name: source(slot) for name, slot in names.items()})

    def name_signals(self) -> None:
        """Check that inputs are connected, and give a name and a unit to each output of a declared block."""
        program = self.program
        exported, units = set(program.signals.values()), {}
        counts = Counter(label for node in self.nodes.values() for label in node.output_labels)
        for name, node in self.nodes.items():
            slots = program.slots[name]
            for port, unit in node.inputs.items():
                if slots[port] == ZERO and port not in node.optional:
                    raise ValueError(
                        f"input {node.label(port)!r} of block {name!r} is not connected; check its spelling"
                    )
                if port in node.optional:
                    program.optional |= {label for label, slot in program.inputs.items() if slot == slots[port]}
                units |= {slot: unit for slot in flatten_names([slots[port]]) if slot not in units}
            for port, unit in node.outputs.items():
                units[slots[port]], label = unit, node.label(port)
                if slots[port] not in exported and port not in node.hidden:
                    unique = counts[label] == 1 and label not in program.signals
                    program.signals[label if unique else f"{name}.{label}"] = slots[port]
        program.units = {label: units.get(slot, "") for label, slot in program.signals.items()}
