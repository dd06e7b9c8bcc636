"""Elements, and their blocks as python-control sees them."""

import inspect
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import is_dataclass
from functools import cached_property, lru_cache
from typing import Any

import control
import numpy as np

from ..roles import Limiter
from . import checks as check
from .declaration import Declaration, signature
from .node import ZERO_CROSSING, Call, Node, flatten_names, node_of

Point = tuple[float, ...]

_LATCH_RATE = 1e4  # 1/s; a stock solver sees a latch switch 0.1 ms late


class Element(ABC):
    """Parameters that make a block. Subclass it as a frozen dataclass, and write `declare`."""

    @abstractmethod
    def declare(self) -> Declaration:
        """The block's equations, signals and roles."""

    def block(self, name: str | None = None, **labels: str) -> control.NonlinearIOSystem:
        """The element as a python-control block, with the signals that its class lists.

        Keywords relabel signals, as in ``fuse.block("a", current_rms="i_a")``.
        """
        node = node_of(self.declare(), self)
        for label in labels:
            check.choice("signal", label, [*node.inputs, *node.outputs])
        return block_of(node._replace(name=name or "", labels=labels))

    def _node(self) -> Node:
        """The block, as a drive takes it."""
        # Ours depend on their fields alone. What a user's class declares may change from one run to the next.
        if all(_is_ours(part) for part in (self, *vars(self).values()) if isinstance(part, Element)):
            return _recalled(self, getattr(self, "source", ""))
        node = node_of(self.declare(), self)
        if type(self).block is Element.block:
            return node
        own = foreign_node(self.block())
        if own.system is None:
            return own
        if any(not isinstance(role, Limiter) for role in node.roles):
            raise TypeError(
                f"{type(self).__name__}.block() returns a system that does not say what it is, so a drive could not "
                "watch it; override declare() instead"
            )
        return own._replace(roles=node.roles, firmware=node.firmware, element=self)

    def __setstate__(self, state: dict[str, Any]) -> None:
        # What was cached when it was pickled may since have changed its form.
        cached = {name for name in state if isinstance(getattr(type(self), name, None), cached_property)}
        vars(self).update({name: value for name, value in state.items() if name not in cached})


def _is_ours(element: Element) -> bool:
    return type(element).__module__.partition(".")[0] == __name__.partition(".")[0]


@lru_cache(maxsize=256)
def _recalled(element: Element, source: str) -> Node:
    return node_of(element.declare(), element)


def foreign_node(system: Any) -> Node:
    """Any python-control system as a node."""
    if isinstance(system, Block):
        return system.node
    inputs, outputs = (dict.fromkeys(labels, "") for labels in (system.input_labels, system.output_labels))
    return Node((), {}, inputs, outputs, system=system, firmware=system.isdtime(strict=True))


def block_of(node: Node) -> control.NonlinearIOSystem:
    """A node as a continuous python-control block. A sampled state closes on its next value in a sample time."""
    return Block(node) if node.system is None else ForeignBlock(node)


def sample_time_of(system: Any, name: str) -> float:
    """A python-control system's, or 0 if it is continuous."""
    if system.dt is True:
        raise ValueError(f"block {name!r} has dt=True; give its sample time in seconds")
    return float(system.dt or 0.0)


def _point(values: Any) -> Point:
    return tuple(np.asarray(values, dtype=float).tolist())


class Block(control.NonlinearIOSystem):
    """A declared block. Its constants are bound here, since python-control's ``params`` is shared by all blocks."""

    def __init__(self, node: Node) -> None:
        self.node = node
        latch = [node.switch.flag] if node.switch and node.latches else []
        states, results = [*latch, *node.states], flatten_names(call.results for call in node.calls)
        if not node.sample_time and (sampled := [state for state in states if f"next_{state}" in results]):
            raise ValueError(f"{type(node.element).__name__} has next_{sampled[0]}, so it needs a sample_time")
        for_outputs = [c for c in node.calls if not all(name.startswith(("d_", ZERO_CROSSING)) for name in c.results)]
        for_rates = [call for call in node.calls if latch or call.results != (ZERO_CROSSING,)]
        timed = any("time" in call.reads for call in node.calls)
        places = node.bind(range(len(node.input_labels))).items()

        def evaluate(calls: Sequence[Call], t: float, x: Point, u: Point) -> dict[str, Any]:
            values = {**node.constants, **dict(zip(states, x, strict=True))}
            values.update(time=t, sample_time=node.sample_time, sample=0.0)
            for port, at in places:
                values[port] = u[at] if isinstance(at, int) else [u[k] for k in at]
            for function, arguments, names in calls:
                given = [values[name] if isinstance(name, str) else [values[n] for n in name] for name in arguments]
                result = function(*given, *[0.0] * len(signature(function).hints))
                values.update(zip(names, result if len(names) > 1 else (result,), strict=True))
            return values

        def update(t: float, x: Any, u: Any, params: Any) -> list[float]:
            values = evaluate(for_rates, t, _point(x), _point(u))
            for flag in latch:
                gap = ((values[flag] > 0.5) != (values[ZERO_CROSSING] > 0)) - values[flag]
                # Quadratic, so that a latch at rest does not make the diagram stiff.
                values[f"d_{flag}"] = _LATCH_RATE * gap * min(abs(gap), 1.0)
            return [
                values[f"d_{x}"] if f"d_{x}" in values else (values[f"next_{x}"] - values[x]) / node.sample_time
                for x in states
            ]

        @lru_cache(maxsize=8)  # python-control settles a diagram by sweeps, which mostly repeat a call
        def outputs(t: float, x: Point, u: Point) -> tuple[float, ...]:
            values = evaluate(for_outputs, t, x, u)
            return tuple(values[port] for port in node.outputs)

        super().__init__(
            update if states else None,
            lambda t, x, u, params: outputs(t if timed else 0.0, _point(x), _point(u)),
            inputs=node.input_labels,
            outputs=node.output_labels,
            states=states or None,
            name=node.name or None,
            dt=0,
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return Block, (self.node,)

    def _update_params(self, params: Mapping[str, Any] | None) -> None:
        if params and self._fields & params.keys():
            # A diagram hands each block the params of all. Only the diagrams that call us know whose a key is.
            frame, others = inspect.currentframe(), set()
            while frame := frame.f_back if frame else None:
                if isinstance(caller := frame.f_locals.get("self"), control.InterconnectedSystem):
                    others |= params_owned(caller)
            self.refuse(params.keys() - others)

    @cached_property
    def _fields(self) -> set[str]:
        return set(vars(self.node.element)) if is_dataclass(self.node.element) else set()

    def refuse(self, params: Any) -> None:
        """Raise if one of these keys of ``params`` is meant for a field of the element."""
        for key in sorted(self._fields.intersection(params)):
            raise ValueError(
                f"params[{key!r}] does not reach block {self.name!r}, whose parameters are bound to it; "
                f"use dataclasses.replace(element, {key}=...).block()"
            )


def params_owned(system: Any) -> set[str]:
    """The keys of ``params`` that the blocks within a system have for themselves."""
    if isinstance(system, control.InterconnectedSystem):
        return {key for block in system.syslist for key in params_owned(block)}
    return set(getattr(system, "params", ()))


class ForeignBlock(control.NonlinearIOSystem):
    """A user's python-control system, under the labels of its place, and continuous."""

    def __init__(self, node: Node) -> None:
        self.node = node
        system: Any = control.ss(node.system) if isinstance(node.system, control.TransferFunction) else node.system
        period = sample_time_of(system, node.name)

        def call(method: Any, t: float, x: Any, u: Any, params: Any) -> Any:
            return method(t, x, u) if isinstance(system, control.StateSpace) else method(t, x, u, params)

        def update(t: float, x: Any, u: Any, params: Any) -> Any:
            result = call(system.dynamics, t, x, u, params)
            return (result - x) / period if period else result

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
