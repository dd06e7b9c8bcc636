"""Rebuilds the system of an operating point of format version 2, and reads its state.

For a drive or a robot, that version stored the system itself. For a diagram that was wired by hand it stored only the
flat program, in which each equation reads and writes numbered slots. An equivalent diagram is built from that:

- a declared block comes from its element, or from the drive or robot that it was part of;
- a block that is written in Python was stored as it was;
- a linear block was broken up into weighted sums. Its states become integrators, or unit delays if it was discrete, and
  all the sums become entries of the new diagram's connection matrices.

Blocks, states and signals keep their names.
"""

import copy
import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import control
import numpy as np

from ...blocks import Element
from .._scenario import Scenario
from .machine import StoredBlock, assemble

# That version's layout of slots and of named tuples.
_ZERO_SLOT = 0
_PERIOD, _TAKEN, _ORIGIN = 1, 2, 3  # offsets from a clock's first slot
_NODE_CONSTANTS, _NODE_INPUTS, _NODE_ELEMENT, _NODE_NAME, _NODE_LABELS = 1, 2, 13, 16, 17


class _Stage(NamedTuple):
    function: Any
    arguments: tuple[int, ...]
    results: range
    clock: int


class _State(NamedTuple):
    slot: int
    rate: int
    next: int | None
    clock: int
    instant: bool
    scale: float  # the slot's value over the state's


class _Part(NamedTuple):
    """A block of the new diagram, and its connections to the old slots."""

    system: Any
    inputs: list[dict[int, float]]  # each as weights on slots that are some part's output, or the diagram's input
    outputs: list[int | None]  # None for an output that nothing reads


def rebuild(simulation: Any) -> tuple[Any, Scenario, tuple[Any, ...]] | None:
    """A stored simulation's system, scenario and snapshot. None if its diagram cannot be built again."""
    if "_program" not in vars(simulation):
        return simulation.fields[:3]
    try:
        program = _StoredProgram(simulation)
        return program.diagram(), simulation.scenario, program.snapshot()
    except KeyError:
        return None


def rebuild_block(node: Any) -> control.NonlinearIOSystem:
    """The block that ``element.block()`` made, from its stored node."""
    block = _stored_block(node)
    if not isinstance(block.element, Element):
        raise ValueError(f"block {block.name!r} was stored apart from its drive or robot; take it from system() again")
    return Element.block(block.element, block.name or None, **_own_labels(block))


def _own_labels(block: StoredBlock) -> dict[str, str]:
    declaration = block.element.declare()
    return {
        port: label for port, label in block.labels.items() if port in {**declaration.inputs, **declaration.outputs}
    }


def _members(stored: Any) -> tuple[Any, ...]:
    """Those of a named tuple, whether it has loaded as a stand-in or as a class that still exists."""
    return tuple(getattr(stored, "fields", stored))


def _stored_block(node: Any) -> StoredBlock:
    at = node.fields
    return StoredBlock(
        at[_NODE_NAME], tuple(at[_NODE_INPUTS]), at[_NODE_LABELS], at[_NODE_CONSTANTS], at[_NODE_ELEMENT]
    )


class _StoredProgram:
    """The flat program of a diagram that was wired by hand, with the values in its slots."""

    def __init__(self, simulation: Any) -> None:
        stored = vars(simulation)
        self.program, self.values, self.time = vars(stored["_program"]), stored["_values"], stored["time"]
        # A block's path is its name, after those of the diagrams that it is nested in, as in "drive.fuse".
        self.declared = {path: _stored_block(node) for path, node in stored["blocks"].items()}
        self.states = {label: _State(*_members(state)[:6]) for label, state in self.program["states"].items()}
        stages = [_Stage(*_members(stage)[:4]) for stage in self.program["stages"]]
        self.writers = {slot: stage for stage in stages for slot in stage.results}
        self.python_stages = {stage.function.name: stage for stage in stages if hasattr(stage.function, "system")}
        # Of each block that is not declared: the slots of its "next" (rates or next states) and of its "output".
        self.foreign: dict[str, dict[str, list[int]]] = defaultdict(lambda: {"next": [], "output": []})
        for name, slot in self.program["variables"].items():
            if match := re.fullmatch(r"(.*)\.(next|output)\[\d+\]", name):
                self.foreign[match[1]][match[2]].append(slot)

    def snapshot(self) -> tuple[Any, ...]:
        values = self.values
        states = {label: values[state.slot] / state.scale for label, state in self.states.items()}
        variables = {
            name: values[slot]
            for name, slot in self.program["variables"].items()
            if name.rpartition(".")[0] in self.declared and isinstance(values[slot], float)
        }
        clocks = {
            values[c + _PERIOD]: (values[c + _TAKEN], values[c + _ORIGIN]) for c in self.program["clocks"].values()
        }
        return self.time, states, variables, clocks

    def diagram(self) -> control.InterconnectedSystem:
        parts = self._parts()
        inputs = self.program["inputs"]
        outputs = [slot for part in parts.values() for slot in part.outputs]
        # The columns of the connection matrices: every part's outputs, and then the diagram's inputs.
        columns = {slot: k for k, slot in enumerate([*outputs, *inputs.values()])}
        width = len(outputs) + len(inputs)

        def matrix(rows: Iterable[dict[int, float]]) -> np.ndarray:
            rows = list(rows)
            result = np.zeros((len(rows), width))
            for k, weights in enumerate(rows):
                for slot, weight in self._expand(weights, columns).items():
                    result[k, columns[slot]] = weight
            return result

        # The outputs of declared blocks become signals by themselves, so only those of other blocks need naming.
        slots: dict[str, Any] = {
            label: slot
            for label, slot in self.program["signals"].items()
            if label not in inputs and "." not in label and (slot in columns or self._is_sum(slot))
        }
        wiring = matrix(row for part in parts.values() for row in part.inputs)
        exported = matrix({slot: 1.0} for slot in slots.values())
        signals = {label: row for label, row in zip(slots, exported, strict=True) if not row[len(outputs) :].any()}

        blocks = [part.system for part in parts.values()]
        for k, block in enumerate(blocks):
            block.name = f"block{k}"  # python-control needs names that are distinct and have no dots
        diagram = control.InterconnectedSystem(blocks, inputs=list(inputs), outputs=list(signals), params={})
        diagram.syslist_index = {path: k for k, path in enumerate(parts)}
        diagram.connect_map, diagram.input_map = wiring[:, : len(outputs)], wiring[:, len(outputs) :]
        diagram.output_map = np.zeros((len(signals), len(outputs) + len(wiring)))
        for k, row in enumerate(signals.values()):
            diagram.output_map[k, : len(outputs)] = row[: len(outputs)]
        return diagram

    def _is_sum(self, slot: int) -> bool:
        return slot in self.writers and getattr(self.writers[slot].function, "__name__", "") == "_weighted_sum"

    def _terms(self, slot: int) -> dict[int, float]:
        """The weights of the sum that is written to a slot, whose arguments are pairs of a weight and a term."""
        weights: dict[int, float] = defaultdict(float)
        arguments = self.writers[slot].arguments
        for weight, term in zip(arguments[::2], arguments[1::2], strict=True):
            weights[term] += self.values[weight]
        return weights

    def _expand(self, weights: dict[int, float], sources: dict[Any, int]) -> dict[int, float]:
        """A weighted sum of any slots, as one of `sources`."""
        expanded: dict[int, float] = defaultdict(float)
        # A sampled block read the bridge's currents through a short lag, which the engine will add again.
        lags = {state.slot: state for label, state in self.states.items() if label.endswith("_reading")}
        for slot, weight in weights.items():
            if slot in sources:
                inner = {slot: 1.0}
            elif slot == _ZERO_SLOT:
                inner = {}
            elif slot in lags:
                inner = self._expand({self.writers[lags[slot].rate].arguments[0]: 1.0}, sources)
            elif self._is_sum(slot):
                inner = self._expand(self._terms(slot), sources)
            else:
                raise KeyError(slot)
            for source, factor in inner.items():
                expanded[source] += weight * factor
        return expanded

    def _parts(self) -> dict[str, _Part]:
        """The blocks of the new diagram, by path."""
        foreign = {path: part for path in list(self.foreign) if (part := self._foreign_part(path))}
        sampled = {path: part for path, part in foreign.items() if path in self.program["clocks"]}
        parts: dict[str, _Part] = {}
        diagrams: dict[str, dict[str, StoredBlock]] = defaultdict(dict)
        for path, block in self.declared.items():
            diagrams[path.rpartition(".")[0]][path.rpartition(".")[2]] = block
        for diagram, blocks in diagrams.items():
            of_machine = {}
            if any(name.rpartition("_")[2] == "scale" and "command_gain" in b.constants for name, b in blocks.items()):
                # python-control cannot connect a discrete block to continuous ones, but a machine can wrap it.
                extras = {path: _renamed(part.system, f"sampled{k}") for k, (path, part) in enumerate(sampled.items())}
                machine = replace(assemble(blocks), blocks=list(extras.values()))
                of_machine = {block.name: block for block in machine.system().syslist}
                foreign |= {path: sampled[path]._replace(system=of_machine[one.name]) for path, one in extras.items()}
            for name, block in blocks.items():
                path = f"{diagram}.{name}" if diagram else name
                if name in of_machine:
                    parts[path] = self._declared_part(path, of_machine[name])
                elif block.element is not None:  # and otherwise it is a meter, which the engine will add again
                    parts[path] = self._declared_part(path, Element.block(block.element, None, **_own_labels(block)))
        return parts | foreign

    def _declared_part(self, path: str, block: Any) -> _Part:
        slots = self.program["slots"][path]
        if set(self.declared[path].inputs) - set(block.node.inputs):
            raise KeyError(path)
        inputs = [{int(slot): 1.0} for port in block.node.inputs for slot in np.ravel(slots[port])]
        return _Part(block, inputs, [slots.get(port) for port in block.node.outputs])

    def _foreign_part(self, path: str) -> _Part | None:
        """None for a continuous gain, of which only entries of the connection matrices remain."""
        clock, slots = self.program["clocks"].get(path), self.foreign[path]
        dt = 0 if clock is None else self.values[clock + _PERIOD]
        if stage := self.python_stages.get(path):
            system = copy.copy(stage.function.system)
            system.params, system.dt = system.params | stage.function.params, dt
            inputs = stage.arguments[1 + (system.nstates or 0) :]  # after the time and the states
            return _Part(system, [{slot: 1.0} for slot in inputs], [*slots["output"]])

        states = self._states_of(path)
        held = [] if clock is None else [slot for slot in slots["output"] if slot != _ZERO_SLOT]
        if not states and not held:
            return None
        # The inputs are the states' rates or next values, and then the outputs that are held between samples.
        scales, n, m = np.array([state.scale for state in states.values()]), len(states), len(held)
        b = np.hstack([np.diag(1 / scales), np.zeros((n, m))])
        c = np.vstack([np.diag(scales), np.zeros((m, n))])
        d = np.diag([0.0] * n + [1.0] * m)
        system = control.StateSpace(np.zeros((n, n)), b, c, d, dt, states=list(states), remove_useless_states=False)
        inputs = [self._terms(slot) if slot in held else {slot: 1.0} for slot in [*slots["next"], *held]]
        return _Part(system, inputs, [*(state.slot for state in states.values()), *held])

    def _states_of(self, path: str) -> dict[str, _State]:
        """A linear block's states, by its own labels and in its own order."""
        paths = [*self.declared, *self.foreign]
        own = {
            label.removeprefix(f"{path}_"): state
            for label, state in self.states.items()
            if label not in self.program["inputs"]
            and max((one for one in paths if label.startswith(f"{one}_")), key=len, default="") == path
        }
        return dict(sorted(own.items(), key=lambda item: item[1].slot))


def _renamed(system: Any, name: str) -> Any:
    """A copy whose name and signals can meet no other's."""
    system = copy.deepcopy(system)
    inputs, outputs = (
        [f"{name}_{side}{k}" for k in range(count)] for side, count in (("u", system.ninputs), ("y", system.noutputs))
    )
    system.update_names(name=name, inputs=inputs, outputs=outputs)
    return system
