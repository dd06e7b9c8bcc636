"""Evaluates one equation at many points, compiled if that is in the cache or would pay."""

import math
import time
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from ...blocks._framework.checks import Array
from ...blocks._framework.declaration import signature
from . import compile
from .compiled_run import CompiledRun
from .evaluate import Model, Values, evaluate_at_points
from .program import Program
from .runner import worth_compiling

_NO_TIME = (0.0, 0.0)


def evaluate_on_arrays(equation: Callable[..., Any], **arguments: Any) -> Array:
    """An equation's results, in an array whose first axis is the result and whose others are the arguments' shape.

    The numerical arguments broadcast against one another. A NamedTuple of constants is the same at every point.
    """
    names, types, result_names, _ = signature(equation)
    if Sequence in types or set(arguments) != set(names):
        raise TypeError(f"{equation.__name__} needs the arguments {names}, of which none may be a Sequence")
    program = _program(equation, names, types, len(result_names))
    (stage,) = program.stages
    values: Values = [program.fixed.get(slot, 0.0) for slot in range(program.size)]
    varying = {}
    for name, kind, slot in zip(names, types, stage.arguments, strict=True):
        if kind is not float:
            values[slot] = arguments[name]
        elif np.ndim(arguments[name]) == 0:
            values[slot] = float(arguments[name])
        else:
            varying[slot] = arguments[name]

    shape = np.broadcast_shapes(*map(np.shape, varying.values()))
    points = np.empty((len(varying), math.prod(shape)))
    for row, argument in zip(points, varying.values(), strict=True):
        row.reshape(shape)[...] = argument
    results = np.empty((len(result_names), math.prod(shape)))
    if fast := compile.solver(now=worth_compiling()):
        run = CompiledRun(fast, program, values, _NO_TIME, sampling=False)
        run.call(fast.evaluate_at_points, np.array(list(varying), np.uint32), points, stage.results.start, results)
    else:
        began = time.thread_time()
        evaluate_at_points(Model(program, _NO_TIME), values, list(varying), points, stage.results.start, results)
        worth_compiling(time.thread_time() - began)
    return results.reshape(len(result_names), *shape)


@lru_cache(maxsize=64)
def _program(equation: Callable[..., Any], names: tuple[str, ...], types: tuple[Any, ...], results: int) -> Program:
    """A program of this equation alone, whose inputs are its arguments."""
    program = Program()
    for name, kind in zip(names, types, strict=True):
        program.inputs[name] = program.allocate(1 if kind is float else len(kind._fields))
    program.add_stage(equation, program.inputs.values(), results)
    return program
