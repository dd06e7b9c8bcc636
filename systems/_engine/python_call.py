"""Calls a function of a python-control block that is written in Python."""

import dis
import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import control
import numpy as np

Span = tuple[float, float]


@dataclass(frozen=True, eq=False)
class PythonCall:
    """A block's update or output function. Its stage reads the time, the block's states, and its inputs."""

    system: Any
    name: str
    updates: bool
    params: dict[str, Any]  # those that a diagram gives, over the block's own

    @property
    def size(self) -> int:
        return self.system.nstates if self.updates else self.system.noutputs

    @property
    def _function(self) -> Callable[..., Any]:
        kind, base = type(self.system), control.NonlinearIOSystem
        if any(getattr(kind, name) is not getattr(base, name) for name in ("dynamics", "output", "_rhs", "_out")):
            return self.system.dynamics if self.updates else self.system.output
        # Those methods keep the params on the block, which threads would share.
        return self.system.updfcn if self.updates else self.system.outfcn or (lambda t, x, u, params: x[: self.size])

    @property
    def timed(self) -> bool:
        """Whether it may depend on time: not if its code never mentions its first argument."""
        function = self._function
        if not inspect.isfunction(function) or not (code := function.__code__).co_argcount:
            return True
        used = (
            step.argval if isinstance(step.argval, tuple) else (step.argval,) for step in dis.get_instructions(code)
        )
        return any(name in (code.co_varnames[0], "locals") for names in used for name in names if isinstance(name, str))

    def bind(self, span: Span) -> Callable[[Sequence[float]], list[float]]:
        """A function of the stage's arguments, which never asks the block about a time outside `span`."""
        function, params, size = self._function, self.system.params | self.params, self.size
        (first, last), split, calls = span, 1 + (self.system.nstates or 0), 0

        def once(arguments: Sequence[float]) -> list[float]:
            values = np.array(arguments)
            result = function(min(max(arguments[0], first), last), values[1:split], values[split:], params)
            return np.asarray(result, dtype=float).ravel().tolist()

        def call(arguments: Sequence[float]) -> list[float]:
            nonlocal calls
            result, calls = once(arguments), calls + 1
            if len(result) != size:
                raise ValueError(f"block {self.name!r} must return {size} values, got {len(result)}")
            if (calls < 4 or calls % 61 == 0) and not np.array_equal(result, once(arguments), equal_nan=True):
                raise ValueError(
                    f"block {self.name!r} returns different values for the same time, states and inputs. A solver "
                    "calls it many times at each step: keep its memory in states, and draw noise beforehand as an input"
                )
            return result

        return call
