"""Calls the update or output function of a python-control block that is written in Python."""

import dis
import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import control
import numpy as np

Span = tuple[float, float]  # s; the first and the last time of a scenario

# To catch a block with hidden memory, these calls are made twice: the first few, and then one in so many. That number
# is prime, so that it does not keep falling on the same stage of a step. Both are a matter of speed.
_FIRST_CHECKED_CALLS = 3
_CHECK_INTERVAL = 61


@dataclass(frozen=True, eq=False)
class PythonCall:
    """A block's update or output function. Its stage reads the time, the block's states, and its inputs."""

    system: Any  # a control.NonlinearIOSystem
    name: str  # the block's
    updates: bool  # whether this is the update function
    params: dict[str, Any]  # those that a diagram gives, which override the block's own

    @property
    def size(self) -> int:
        """The number of results."""
        return self.system.nstates if self.updates else self.system.noutputs

    @property
    def _function(self) -> Callable[..., Any]:
        """The function, of (t, x, u, params)."""
        kind, base = type(self.system), control.NonlinearIOSystem
        if any(getattr(kind, name) is not getattr(base, name) for name in ("dynamics", "output", "_rhs", "_out")):
            return self.system.dynamics if self.updates else self.system.output
        # Unless a subclass overrides those methods they are avoided: they store params on a block that threads share.
        if self.updates:
            return self.system.updfcn
        return self.system.outfcn or (lambda t, x, u, params: x[: self.size])

    @property
    def timed(self) -> bool:
        """Whether it may depend on time. It does not if its code never mentions its first argument, or ``locals``."""
        function = self._function
        if not inspect.isfunction(function) or not function.__code__.co_argcount:
            return True
        time = function.__code__.co_varnames[0]
        for instruction in dis.get_instructions(function.__code__):
            operands = instruction.argval if isinstance(instruction.argval, tuple) else (instruction.argval,)
            if any(isinstance(operand, str) and operand in (time, "locals") for operand in operands):
                return True
        return False

    def bind(self, span: Span) -> Callable[[Sequence[float]], list[float]]:
        """A function of the stage's arguments, which never asks the block about a time outside `span`."""
        function, params, size = self._function, self.system.params | self.params, self.size
        earliest, latest = span
        first_input = 1 + (self.system.nstates or 0)
        calls = 0

        def call(arguments: Sequence[float]) -> list[float]:
            values = np.array(arguments)
            time = min(max(arguments[0], earliest), latest)
            result = function(time, values[1:first_input], values[first_input:], params)
            return np.asarray(result, dtype=float).ravel().tolist()

        def checked_call(arguments: Sequence[float]) -> list[float]:
            nonlocal calls
            result = call(arguments)
            calls += 1
            if len(result) != size:
                raise ValueError(f"block {self.name!r} must return {size} values, got {len(result)}")
            check_memory = calls <= _FIRST_CHECKED_CALLS or calls % _CHECK_INTERVAL == 0
            if check_memory and not np.array_equal(result, call(arguments), equal_nan=True):
                raise ValueError(
                    f"block {self.name!r} returns different values for the same time, states and inputs. A solver "
                    "calls it many times at each step: keep its memory in states, and draw noise beforehand as an input"
                )
            return result

        return checked_call
