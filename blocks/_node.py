"""How a block is declared: plain functions of numbers, joined by the names of their arguments.

An argument of an equation is a constant of the block, an input, a state, or the result of another
equation. A result named ``d_x`` is the rate of the state ``x``. The python-control block
below and the flat form in ``systems`` are both derived from this one declaration.
"""

from __future__ import annotations

import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple, TypeVar, get_type_hints

import control
import numpy as np

from . import _checks as check

F = TypeVar("F", bound=Callable[..., Any])
Point = tuple[float, ...]

ROOM = 25.0  # °C; thermal states count from here, so that the zero state is a drive at rest
NO_LIMIT = 1e6  # stands for infinity in a signal, which python-control would call an algebraic loop
_LATCH_RATE = 1e4  # 1/s; a stock solver sees a latch switch 0.1 ms late


class Signature(NamedTuple):
    """The names that an equation reads and writes."""

    arguments: tuple[str, ...]
    types: tuple[Any, ...]  # float, a NamedTuple of constants or, last only, Sequence[float]
    results: tuple[str, ...]

    @property
    def variadic(self) -> bool:
        return self.types[-1] == Sequence[float]


COMPILABLE: list[Callable[..., Any]] = []
EQUATIONS: dict[Callable[..., Any], Signature] = {}


def compilable(function: F) -> F:
    """Mark a function that compiled code calls. It stays plain Python, and must not allocate."""
    COMPILABLE.append(function)
    return function


def equation(*results: str) -> Callable[[F], F]:
    """Mark a function as an equation of a block, and name what it returns."""

    def register(function: F) -> F:
        arguments = tuple(inspect.signature(function).parameters)
        hints = get_type_hints(function)
        EQUATIONS[function] = Signature(arguments, tuple(hints[name] for name in arguments), results)
        return compilable(function)

    return register


@equation("total")
def total(terms: Sequence[float]) -> float:
    result = 0.0
    for term in terms:
        result += term
    return result


class Switch(NamedTuple):
    """A flag that flips when the result ``margin`` of its equation is positive."""

    flag: str  # among the block's states if the dynamics depend on it; otherwise it only reports
    margin: Callable[..., float]
    events: tuple[str, str]  # what it is called to set the flag, and to clear it


class Node(NamedTuple):
    """A block's declaration: cheap to make, so that a sweep need not build python-control objects."""

    equations: tuple[Callable[..., Any], ...]  # each after those whose results it reads
    constants: Mapping[str, Any]
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    states: tuple[str, ...] = ()
    switch: Switch | None = None
    period: float = 0.0  # s; if positive, `simulate` samples and holds everything but the rates
    instant: tuple[str, ...] = ()  # states that only break an algebraic loop; `simulate` settles them at a jump
    name: str = ""
    labels: Mapping[str, Any] = {}  # a port's label, where not its name; a tuple for a sequence

    def fixing(self, **values: float) -> Node:
        """This block with more constants, which replace any inputs of their names."""
        inputs = tuple(port for port in self.inputs if port not in values)
        return self._replace(constants={**self.constants, **values}, inputs=inputs)

    @property
    def all_equations(self) -> tuple[Callable[..., Any], ...]:
        return self.equations + ((self.switch.margin,) if self.switch else ())

    def label(self, port: str) -> Any:
        return self.labels.get(port, port)

    @property
    def input_labels(self) -> list[str]:
        labels = map(self.label, self.inputs)
        return [one for label in labels for one in ((label,) if isinstance(label, str) else label)]

    def bind(self, inputs: Sequence[Any]) -> dict[str, Any]:
        """Deal one item for each input label out to the ports, by name."""
        items = iter(inputs)
        return {
            port: next(items) if isinstance(label := self.label(port), str) else [next(items) for _ in label]
            for port in self.inputs
        }


def _point(values: Any) -> Point:
    return tuple(np.asarray(values, dtype=float).tolist())


class Block(control.NonlinearIOSystem):
    """A node as python-control sees it. Constants are bound here: the shared ``params`` is unused."""

    def __init__(self, node: Node) -> None:
        self.node = node
        rates = {"d_" + state for state in node.states}
        latch = node.switch.flag if node.switch and node.switch.flag in node.states else None
        for_outputs = [f for f in node.equations if EQUATIONS[f].results[0] not in rates]
        for_rates = node.all_equations if latch else node.equations
        places = node.bind(range(len(node.input_labels))).items()

        def evaluate(equations: Sequence[Callable[..., Any]], x: Point, u: Point) -> dict[str, Any]:
            values = {**node.constants, **dict(zip(node.states, x, strict=True))}
            for port, at in places:
                values[port] = u[at] if isinstance(at, int) else [u[k] for k in at]
            for function in equations:
                arguments, _, results = EQUATIONS[function]
                result = function(*[values[name] for name in arguments])
                values.update(zip(results, result if len(results) > 1 else (result,), strict=True))
            return values

        def update(t: float, x: Any, u: Any, params: Any) -> list[float]:
            values = evaluate(for_rates, _point(x), _point(u))
            if latch:
                gap = ((values[latch] > 0.5) != (values["margin"] > 0)) - values[latch]
                # Quadratic, so that a latch at rest does not make the diagram stiff.
                values["d_" + latch] = _LATCH_RATE * gap * min(abs(gap), 1.0)
            return [values["d_" + state] for state in node.states]

        @lru_cache(maxsize=8)  # python-control settles a diagram by sweeps, which mostly repeat a call
        def outputs(x: Point, u: Point) -> tuple[float, ...]:
            values = evaluate(for_outputs, x, u)
            return tuple(values[port] for port in node.outputs)

        super().__init__(
            update if node.states else None,
            lambda t, x, u, params: outputs(_point(x), _point(u)),
            inputs=node.input_labels,
            outputs=[node.label(port) for port in node.outputs],
            states=list(node.states) or None,
            name=node.name or None,
            dt=0,
        )


class Element(ABC):
    """Parameters that make a block."""

    @abstractmethod
    def _node(self) -> Node: ...

    def block(self, name: str | None = None, **labels: str) -> control.NonlinearIOSystem:
        """The element as a python-control block, with the signals that its class lists.

        Keywords relabel signals, as in ``fuse.block("a", current_rms="i_a")``.
        """
        node = self._node()
        ports = {node.label(port): port for port in node.inputs + node.outputs}
        for label in labels:
            check.choice("signal", label, ports)
        by_port = {port: labels.get(label, label) for label, port in ports.items()}
        return Block(node._replace(name=name or "", labels=by_port))
