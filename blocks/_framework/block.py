"""Nodes as python-control systems, which python-control's own solvers and tools can use.

python-control cannot mix continuous and discrete systems in one diagram, and its solvers locate no events. So every
block here is continuous, with two approximations that `simulate` does not make:

- A sampled state moves towards its next value at the rate (next − present)/sample_time.
- A switch's flag is a state, which moves between 0 and 1 in about 0.1 ms.
"""

import inspect
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import fields, is_dataclass
from functools import cached_property, lru_cache
from typing import Any

import control
import numpy as np
from numpy.typing import ArrayLike

from .declaration import signature
from .node import ZERO_CROSSING, Call, Node, flatten_names

Vector = tuple[float, ...]  # of states or inputs; a tuple, so that it can key a cache

_LATCH_RATE = 1e4  # 1/s; chosen to be fast beside any shaft or fuse, so that a latch switches only 0.1 ms late


def block_of(node: Node) -> control.NonlinearIOSystem:
    """A node as a continuous python-control system."""
    return Block(node) if node.system is None else ForeignBlock(node)


def foreign_node(system: control.InputOutputSystem) -> Node:
    """Any python-control system as a node. A discrete one is taken to be firmware."""
    if isinstance(system, Block):
        return system.node
    inputs = dict.fromkeys(system.input_labels, "")
    outputs = dict.fromkeys(system.output_labels, "")
    return Node((), {}, inputs, outputs, system=system, firmware=system.isdtime(strict=True))


def sample_time_of(system: control.InputOutputSystem, name: str) -> float:
    """The sample time in seconds of the python-control system called `name`, or 0 if it is continuous."""
    if system.dt is True:
        raise ValueError(f"block {name!r} has dt=True; give its sample time in seconds")
    return float(system.dt or 0.0)


def _vector(values: ArrayLike) -> Vector:
    return tuple(np.asarray(values, dtype=float).tolist())


def _latch_rate(flag: float, zero_crossing: float) -> float:
    """The rate of a flag, which heads for its other value while its zero-crossing function is positive."""
    is_set = flag > 0.5
    if zero_crossing > 0:
        is_set = not is_set
    gap = float(is_set) - flag
    return _LATCH_RATE * gap * min(abs(gap), 1.0)  # quadratic, so that a latch at rest does not make the diagram stiff


class Block(control.NonlinearIOSystem):
    """A declared block. Its constants are bound to it, since python-control shares ``params`` among all blocks."""

    def __init__(self, node: Node) -> None:
        self.node = node
        latches = [node.switch.flag] if node.switch and node.latches else []
        states = [*latches, *node.states]
        results = flatten_names(call.results for call in node.calls)
        for state in states:
            if f"next_{state}" in results and not node.sample_time:
                raise ValueError(f"{type(node.element).__name__} has next_{state}, so it needs a sample_time")

        for_outputs = [c for c in node.calls if not all(name.startswith(("d_", ZERO_CROSSING)) for name in c.results)]
        for_rates = [call for call in node.calls if latches or call.results != (ZERO_CROSSING,)]
        reads_time = any("time" in call.reads for call in node.calls)
        input_indices = node.bind(range(len(node.input_labels)))

        def evaluate(calls: Sequence[Call], t: float, x: Vector, u: Vector) -> dict[str, Any]:
            """All of the block's values, by name, after running some of its equations."""
            values = {**node.constants, **dict(zip(states, x, strict=True))}
            values.update(time=t, sample_time=node.sample_time, sample=0.0)
            for port, index in input_indices.items():
                values[port] = u[index] if isinstance(index, int) else [u[k] for k in index]
            for function, arguments, names in calls:
                given = [values[name] if isinstance(name, str) else [values[n] for n in name] for name in arguments]
                cold_starts = [0.0] * len(signature(function).warm_starts)
                result = function(*given, *cold_starts)
                values.update(zip(names, result if len(names) > 1 else (result,), strict=True))
            return values

        def rate(state: str, values: Mapping[str, float]) -> float:
            if state in latches:
                return _latch_rate(values[state], values[ZERO_CROSSING])
            if f"d_{state}" in values:
                return values[f"d_{state}"]
            return (values[f"next_{state}"] - values[state]) / node.sample_time

        def update(t: float, x: ArrayLike, u: ArrayLike, params: object) -> list[float]:
            values = evaluate(for_rates, t, _vector(x), _vector(u))
            return [rate(state, values) for state in states]

        @lru_cache(maxsize=8)  # python-control settles a diagram's signals by sweeps, which mostly repeat a call
        def outputs(t: float, x: Vector, u: Vector) -> Vector:
            values = evaluate(for_outputs, t, x, u)
            return tuple(values[port] for port in node.outputs)

        super().__init__(
            update if states else None,
            lambda t, x, u, params: outputs(t if reads_time else 0.0, _vector(x), _vector(u)),
            inputs=node.input_labels,
            outputs=node.output_labels,
            states=states or None,
            name=node.name or None,
            dt=0,
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return Block, (self.node,)

    def _update_params(self, params: Mapping[str, Any] | None) -> None:
        """Called by python-control with a run's ``params``. One meant for this block must not be ignored."""
        if params and self._field_names.intersection(params):
            self.refuse(params.keys() - _params_of_calling_diagrams())

    @cached_property
    def _field_names(self) -> set[str]:
        element = self.node.element
        return {field.name for field in fields(element)} if is_dataclass(element) else set()

    def refuse(self, keys: Iterable[str]) -> None:
        """Raise if one of these keys of ``params`` is the name of a field of the element."""
        if clashes := self._field_names.intersection(keys):
            key = min(clashes)
            raise ValueError(
                f"params[{key!r}] does not reach block {self.name!r}, whose parameters are bound to it; "
                f"use dataclasses.replace(element, {key}=...).block()"
            )


def params_owned(system: control.InputOutputSystem) -> set[str]:
    """The keys of ``params`` that the blocks within a system have for themselves."""
    if isinstance(system, control.InterconnectedSystem):
        return {key for block in system.syslist for key in params_owned(block)}
    return set(getattr(system, "params", ()))


def _params_of_calling_diagrams() -> set[str]:
    """`params_owned` of each python-control diagram that is on the call stack.

    A diagram hands every block one dict with the ``params`` of all, and does not tell a block which diagram it is in.
    The dict is the same whether "resistance" belongs to a neighbouring block or was meant for our motor, so only the
    caller can tell the two apart. This runs only when a key is a field's name, and decides only whether to raise.
    """
    owned: set[str] = set()
    frame = inspect.currentframe()
    while frame:
        caller = frame.f_locals.get("self")
        if isinstance(caller, control.InterconnectedSystem):
            owned |= params_owned(caller)
        frame = frame.f_back
    return owned


class ForeignBlock(control.NonlinearIOSystem):
    """A user's python-control system, made continuous, with the labels of its place in a diagram."""

    def __init__(self, node: Node) -> None:
        self.node = node
        system: Any = control.ss(node.system) if isinstance(node.system, control.TransferFunction) else node.system
        sample_time = sample_time_of(system, node.name)

        def call(method: Any, t: float, x: Any, u: Any, params: Any) -> Any:
            return method(t, x, u) if isinstance(system, control.StateSpace) else method(t, x, u, params)

        def update(t: float, x: Any, u: Any, params: Any) -> Any:
            result = call(system.dynamics, t, x, u, params)
            return (result - x) / sample_time if sample_time else result

        super().__init__(
            update if system.nstates else None,
            lambda t, x, u, params: call(system.output, t, x, u, params),
            inputs=node.input_labels,
            outputs=node.output_labels,
            states=system.state_labels or None,
            params=system.params,
            name=node.name,
            dt=0,
        )
