"""The base class of elements: frozen dataclasses of parameters, each of which declares one block."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property, lru_cache, partial
from typing import Any, TypeVar

import control

from .. import roles
from . import checks as check
from .block import Block, foreign_node
from .declaration import Declaration
from .node import Node, node_of

F = TypeVar("F", bound=Callable[..., Declaration])


def depends_only_on_fields(declare: F) -> F:
    """Mark a `declare` method whose result follows from the element's fields alone, so that it can be cached.

    This is only a matter of speed. The mark is on the method, so a subclass that overrides the method does not have it.
    """
    vars(declare)["cacheable"] = True
    return declare


class Element(ABC):
    """Parameters that make a block. Subclass it as a frozen dataclass, and write `declare`.

    A field states its unit as ``field(metadata={"unit": "s"})``, for figures, tables and the exported C.

    Examples
    --------
    >>> from dataclasses import dataclass
    >>> from ptcdrive.blocks import Declaration
    >>> def d_filtered(time_constant, speed, filtered):
    ...     return (speed - filtered) / time_constant
    >>> @dataclass(frozen=True)
    ... class Filter(Element):
    ...     time_constant: float
    ...     def declare(self):
    ...         filtered = {"filtered": "rad/s"}
    ...         return Declaration([d_filtered], inputs={"speed": "rad/s"}, outputs=filtered, states=filtered)
    >>> Filter(0.5).block().dynamics(0.0, [0.0], [3.0])
    array([6.])
    """

    @abstractmethod
    def declare(self) -> Declaration:
        """Say what the block is.

        Returns
        -------
        Declaration
            The block's equations, signals and roles.
        """

    def block(self, name: str | None = None, **labels: str) -> control.NonlinearIOSystem:
        """Make the element a python-control system, with the signals that its class lists.

        Parameters
        ----------
        name : str, optional
            The system's name.
        **labels : str
            Other names for signals, as in ``fuse.block("a", current_rms="i_a")``.

        Returns
        -------
        control.NonlinearIOSystem
            A continuous system, to which the element's parameters are bound.
        """
        node = node_of(self.declare(), self)
        for label in labels:
            check.choice("signal", label, [*node.inputs, *node.outputs])
        return _ElementBlock(node._replace(name=name or "", labels=labels))

    def _node(self) -> Node:
        """The block, as a drive takes it."""
        node = self._declared_node()
        if type(self).block is Element.block:
            return node

        # A subclass has its own `block`, and what that returns is what must run.
        own = foreign_node(self.block())
        if own.system is None:
            return own
        # Only a limiter can be watched from outside, by its ports. A drive can do without the next three roles.
        kept = [role for role in node.roles if not isinstance(role, roles.Guarded | roles.Delay | roles.Sensor)]
        if not all(isinstance(role, roles.Limiter) for role in kept):
            raise TypeError(
                f"{type(self).__name__}.block() returns a system that does not say what it is, so a drive could not "
                "watch it; override declare() instead"
            )
        return own._replace(roles=kept, firmware=node.firmware, element=self)

    def _declared_node(self) -> Node:
        if getattr(self.declare, "cacheable", False):
            try:
                # Equal elements can still differ in a field that takes no part in comparisons, such as `source`.
                return _cached_node(self)._replace(element=self)
            except TypeError:  # a subclass has a field that cannot be hashed; any other cause is raised again below
                pass
        return node_of(self.declare(), self)

    def __getstate__(self) -> dict[str, Any]:
        return self._without_cached(vars(self))

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(self._without_cached(state))  # pickles of earlier releases do hold cached values

    @classmethod
    def _without_cached(cls, attributes: dict[str, Any]) -> dict[str, Any]:
        """A cached value is private and may change its form, so it is never stored."""
        return {k: value for k, value in attributes.items() if not isinstance(getattr(cls, k, None), cached_property)}


@lru_cache(maxsize=256)
def _cached_node(element: Element) -> Node:
    return node_of(element.declare(), element)


class _ElementBlock(Block):
    """What `Element.block` returns. It pickles as that call, and so holds only its element, name and labels."""

    def __reduce__(self) -> tuple[Any, ...]:
        return partial(Element.block, **self.node.labels), (self.node.element, self.node.name)
