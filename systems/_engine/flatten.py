"""Turns a python-control diagram into a `Program`, by reading its blocks and its connection matrices.

A declared block gives one stage for each of its equations. A linear block gives one weighted sum for each row of its
matrices, and so does a wire with a gain or a summing junction. Any other block gives two stages that call its update
and output functions in Python. Diagrams within diagrams are flattened in the same way.
"""

import warnings
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import Any

import control
import numpy as np

from ...blocks._framework.block import Block, ForeignBlock, params_owned, sample_time_of
from ...blocks._framework.checks import Array
from ...blocks._framework.declaration import equation
from ...blocks._framework.node import ZERO_CROSSING, Node, flatten_names
from .order import approach, lag_sampled_readings, put_in_order
from .program import CLOCK_SLOTS, ONE, PERIOD, SLOPE, TAKEN, TIME, TIME_RATE, ZERO, Flag, Program, State
from .python_call import PythonCall

# A function that adds blocks to a diagram. It gets the declared blocks by name, and a function that gives equal values
# for any two names "block.variable" on one wire. The input labels of the blocks that it returns are such names.
Extension = Callable[[Mapping[str, Node], Callable[[str], object]], Iterable[Node]]


@equation("sum")
def _weighted_sum(pairs: Sequence[float]) -> float:
    """Σ weight·value, from weights and values in turn."""
    result = 0.0
    for k in range(0, len(pairs), 2):
        result += pairs[k] * pairs[k + 1]
    return result


def flatten(
    system: Any, ramped: Collection[str] = (), extension: Extension | None = None
) -> tuple[Program, dict[str, Node]]:
    """The program for a diagram, and its declared blocks by name.

    The inputs in `ramped` have a slope. They become states, and so does time if an equation reads it, which leaves the
    solver an autonomous system.
    """
    builder = _Builder(params_owned(system))
    program = builder.program
    program.inputs = {label: program.allocate(1 + SLOPE) for label in system.input_labels}
    outputs = builder.add(system, system.name, list(program.inputs.values()), {}, top=True)
    program.signals = program.inputs | dict(zip(system.output_labels, outputs, strict=True))
    if extension:
        added = list(extension(builder.nodes, lambda name: builder.source(program.variables[name])))
        for node in added:
            builder.add_node(node, node.name, [program.variables[label] for label in node.input_labels])
    builder.follow_wires()
    builder.name_signals()
    for label in ramped:
        program.add_state(label, State(program.inputs[label], program.inputs[label] + SLOPE))
    if program.timed:
        program.add_state("time", State(TIME, TIME_RATE))
    gradual = [(name, port) for name, node in builder.nodes.items() if node.gradual for port in node.outputs]
    lag_sampled_readings(program, {program.slots[name][port]: f"{name}_{port}" for name, port in gradual})
    put_in_order(program)
    program.spare = program.allocate(len(program.states))
    return program, builder.nodes


def _state_scale(a: Array, c: Array) -> Array:
    """For a linear block's matrices A and C: powers of ten that make each state about as large as its effect.

    A transfer function's states can be tiny, and the solver would then not see their error. A state's effect on the
    outputs is taken as its largest entry in the observability matrix, with time in units of the fastest pole.
    """
    effect = np.ones(len(a))
    fastest = max(np.abs(np.linalg.eigvals(a)).max(initial=0), 1.0)
    for _ in range(len(a)):
        effect = np.maximum(effect, np.abs(c).max(axis=0, initial=0))
        c = c @ a / fastest
    return 10 ** np.floor(np.log10(effect))


def _warn_of_shared_params(diagram: Any) -> None:
    """Warn where python-control has merged two blocks' unequal ``params`` into one dict, in which the last wins."""
    for key, value in diagram.params.items():
        own = [block.params[key] for block in diagram.syslist if key in block.params]
        if own and own[-1] is value and not all(_alike(one, value) for one in own):
            message = f"blocks disagree on params[{key!r}]; as under python-control, all of them get {value!r:.40}"
            warnings.warn(message, stacklevel=2)


def _alike(a: Any, b: Any) -> bool:
    """Whether two values are equal, where they may be arrays or hold arrays."""
    if isinstance(a, Mapping) and isinstance(b, Mapping):
        return a.keys() == b.keys() and all(_alike(a[key], b[key]) for key in a)
    if isinstance(a, list | tuple) and isinstance(b, list | tuple):
        return len(a) == len(b) and all(map(_alike, a, b))
    return a is b or bool(np.array_equal(np.asarray(a), np.asarray(b)))


class _Builder:
    """Adds systems to a program. `owned_params` are the keys of ``params`` that some Python block has for itself."""

    def __init__(self, owned_params: set[str]) -> None:
        self.program = Program()
        self.nodes: dict[str, Node] = {}
        self.aliases: dict[int, int] = {}  # plain wires: a slot that is the same as another
        self.owned_params = owned_params

    def add(
        self, system: Any, name: str, inputs: list[int], params: dict[str, Any], period: float = 0.0, top: bool = False
    ) -> list[int]:
        """Add a system that reads the slots `inputs`, and return the slots of its outputs.

        `params` and the sample time `period` (s, 0 if continuous) are those of the diagram that it lies in.
        """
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
        clock = self._add_clock(name) if period else ONE
        if period:
            self.program.fixed[clock + PERIOD] = period
        states = [self.program.allocate() for _ in range(system.nstates or 0)]
        if isinstance(system, control.StateSpace):
            scale = _state_scale(np.asarray(system.A), np.asarray(system.C))
            update_rows = scale[:, None] * np.hstack([system.A / scale, system.B])
            output_rows = np.hstack([system.C / scale, system.D])
            updates = [self._add_sum(row, states + inputs, clock) for row in update_rows]
            outputs = [self._add_sum(row, states + inputs, clock) for row in output_rows]
            outputs = [self._add_copy(slot) if slot in states else slot for slot in outputs]
        else:
            scale = np.ones(len(states))
            updates = self._add_python_call(PythonCall(system, name, True, params), states + inputs, clock)
            outputs = self._add_python_call(PythonCall(system, name, False, params), states + inputs, clock)
        for label, slot, update, factor in zip(system.state_labels, states, updates, scale.tolist(), strict=True):
            self.program.add_state(f"{name}_{label}", self._state(slot, update, clock)._replace(scale=factor))
        for kind, slots in (("next", updates), ("output", outputs)):
            self.program.variables |= {f"{name}.{kind}[{k}]": slot for k, slot in enumerate(slots)}
        return outputs

    def _add_clock(self, name: str) -> int:
        self.program.clocks[name] = self.program.allocate(CLOCK_SLOTS)
        return self.program.clocks[name]

    def _add_python_call(self, call: PythonCall, states_and_inputs: list[int], clock: int) -> list[int]:
        if not call.size:
            return []
        time = TIME if call.timed else ZERO
        return list(self.program.add_stage(call, [time, *states_and_inputs], call.size, clock))

    def _state(self, slot: int, update: int, clock: int) -> State:
        """A state whose `update` is its rate or, with a clock, its next value."""
        if clock == ONE:
            return State(slot, update)
        (rate,) = self.program.add_stage(approach, (update, slot, clock + PERIOD))
        return State(slot, rate, update, clock)

    def _add_sum(self, weights: Iterable[float], slots: Sequence[int], clock: int = ONE) -> int:
        """The slot of a weighted sum of slots. A plain wire needs no stage."""
        terms = [(weight, slot) for weight, slot in zip(weights, slots, strict=True) if weight]
        if not terms:
            return ZERO
        first_weight, first_slot = terms[0]
        if len(terms) == 1 and first_weight == 1 and clock == ONE:
            return first_slot
        pairs = [slot for weight, source in terms for slot in (self.program.add_constant(weight), source)]
        (total,) = self.program.add_stage(_weighted_sum, pairs, clock=clock)
        return total

    def _add_copy(self, state: int) -> int:
        """A slot of its own for an output that is a state, so that a loop can be opened there and leave the state."""
        (copy,) = self.program.add_stage(_weighted_sum, [ONE, state])
        return copy

    def _add_diagram(
        self, system: Any, prefix: str, inputs: list[int], params: dict[str, Any], period: float
    ) -> list[int]:
        """Add an interconnection. Its blocks' input ports become aliases of the sums that are wired to them."""
        _warn_of_shared_params(system)
        ports = [self.program.allocate() for _ in range(len(system.connect_map))]
        weights = np.hstack([system.connect_map, system.input_map])
        names = {index: name for name, index in system.syslist_index.items()}
        outputs = []
        for index, (block, first) in enumerate(zip(system.syslist, system.input_offset, strict=True)):
            own = ports[first : first + block.ninputs]
            outputs += self.add(block, prefix + names[index], own, system.params | params, period)
        for port, row in zip(ports, weights, strict=True):
            self.aliases[port] = self._add_sum(row, outputs + inputs)
        return [self._add_sum(row, outputs + ports) for row in system.output_map]

    def add_node(self, node: Node, name: str, inputs: list[int]) -> list[int]:
        """Add a declared block that reads the slots `inputs`, and return the slots of its outputs."""
        program = self.program
        clock = self._add_clock(name) if node.sample_time else ONE
        slots: dict[str, Any] = {"time": TIME, "sample_time": ZERO, "sample": ZERO, **node.bind(inputs)}
        if node.sample_time:
            slots.update(sample_time=clock + PERIOD, sample=clock + TAKEN)
        for key, value in node.constants.items():
            first = program.allocate(np.size(value))
            slots[key] = list(range(first, program.size)) if isinstance(value, list) else first
        for key in [*node.states, *([node.switch.flag] if node.switch else [])]:
            slots[key] = program.allocate()
        for call in node.calls:
            # A sampled block holds all its results but its rates, which are integrated between the samples.
            held = not all(result.startswith("d_") for result in call.results)
            arguments = flatten_names(slots[key] for key in call.reads)
            written = program.add_stage(call.function, arguments, len(call.results), clock if held else ONE)
            slots.update(zip(call.results, written, strict=True))
        for key in node.states:
            if f"d_{key}" in slots:
                program.add_state(f"{name}_{key}", State(slots[key], slots[f"d_{key}"], instant=key in node.instant))
                if key in node.outputs and not node.roles:  # through a role, the state may be set by this name
                    slots[key] = self._add_copy(slots[key])
                continue
            program.add_state(f"{name}_{key}", self._state(slots[key], slots[f"next_{key}"], clock))
            if key in node.outputs:  # the state moves on at the sample, and the output must not
                slots[key] = self._add_sum([1.0], [slots[key]], clock)
        if node.switch:
            program.flags.append(Flag(name, slots[node.switch.flag], slots[ZERO_CROSSING], clock, node.switch.events))
        self.nodes[name], program.slots[name] = node, slots
        program.variables |= {f"{name}.{key}": slot for key, slot in slots.items() if isinstance(slot, int)}
        return [slots[port] for port in node.outputs]

    def source(self, slot: Any) -> Any:
        """The slot at the start of a wire, or a list of them for a list."""
        if isinstance(slot, list):
            return [self.source(one) for one in slot]
        for _ in range(len(self.aliases) + 1):
            if slot not in self.aliases:
                return slot
            slot = self.aliases[slot]
        raise ValueError("the diagram has an algebraic loop: a signal is wired to itself")

    def follow_wires(self) -> None:
        """Replace every alias by its source."""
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
