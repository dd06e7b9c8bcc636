"""The fast path: the solver and every equation, compiled by numba once for all diagrams.

A program reaches the compiled code as a table of integers, so neither a new parameter nor a new
wiring compiles anything.
"""

import hashlib
import importlib
import importlib.util
import inspect
import threading
import warnings
from collections.abc import Callable, Sequence
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...blocks._node import COMPILABLE, EQUATIONS
from .evaluate import evaluate
from .program import Program
from .solver import integrate

_HEADER = 5  # a stage's row: equation, clock, first result, first remembered argument, argument count
_LOCK = threading.Lock()


@cache
def available() -> bool:
    """Whether numba is installed, and not turned off by ``NUMBA_DISABLE_JIT=1``."""
    if importlib.util.find_spec("numba") is None:
        return False
    try:
        return not importlib.import_module("numba").config.DISABLE_JIT
    except ImportError as error:
        warnings.warn(f"numba cannot be imported, so simulation will be slow: {error}", stacklevel=2)
        return False


def _equations() -> list[Callable[..., Any]]:
    return sorted(EQUATIONS, key=lambda function: (function.__module__, function.__name__))


@lru_cache(maxsize=256)
def encode(program: Program) -> tuple[NDArray[np.uint32], int]:
    """The table (where each routine starts, then its rows), and how many values it needs."""
    kinds = {function: kind for kind, function in enumerate(_equations())}
    rows, size = [], program.size
    for stage in program.stages:
        count = len(stage.arguments)
        rows.append([kinds[stage.function], stage.clock, stage.results.start, size, count, *stage.arguments])
        size += count
    bodies = [[word for k in routine for word in rows[k]] for routine in program.routines]
    starts = np.cumsum([len(bodies) + 1, *map(len, bodies)])
    return np.concatenate([starts, *bodies]).astype(np.uint32), size


def _call(code: Any, row: int, v: Any) -> None:
    """Stands for the function that `_dispatcher` writes."""


def _dispatcher(view: Callable[..., Any]) -> Callable[..., None]:
    """A function that calls the equation of a row, written out from the equations' signatures."""
    scope: dict[str, Any] = {"view": view}
    lines = [
        "def call(code, row, v):",
        "    kind, out, args, count = code[row], code[row + 2], code[row + 3], code[row + 4]",
    ]
    for kind, function in enumerate(_equations()):
        scope[f"f{kind}"] = function
        arguments = []
        for k, hint in enumerate(EQUATIONS[function].types):
            if hint is float:
                arguments.append(f"v[args + {k}]")
            elif hint == Sequence[float]:
                arguments.append(f"view(v, args + count)[args + {k} :]")
            else:
                scope[hint.__name__] = hint
                members = (f"v[code[row + {_HEADER + k}] + {j}]" for j in range(len(hint._fields)))
                arguments.append(f"{hint.__name__}({', '.join(members)})")
        results = ", ".join(f"v[out + {j}]" for j in range(len(EQUATIONS[function].results)))
        lines += [
            f"    {'el' * bool(kind)}if kind == {kind}:",
            f"        {results} = f{kind}({', '.join(arguments)})",
        ]
    exec("\n".join(lines), scope)
    return scope["call"]


def _through_pointer(code: Any, values: Any, routine: int) -> None:
    function, table = code
    function(table.ctypes, values.ctypes, routine)


def solver() -> Callable[..., int]:
    """`integrate`, compiled. Its code is the table from `encode`."""
    with _LOCK:
        return _solver()


@cache
def _solver() -> Callable[..., int]:
    numba, extending = importlib.import_module("numba"), importlib.import_module("numba.extending")
    # Nothing here allocates, so reference counting is turned off.
    options = {"_nrt": False, "error_model": "numpy", "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    for function in COMPILABLE:
        extending.register_jitable(**options)(function)
    dispatch = _dispatcher(numba.carray)
    # ... except here, where numba asks for it to make a view.
    extending.overload(_call, jit_options=options | {"_nrt": True, "forceinline": True}, strict=False)(
        lambda code, row, v: dispatch
    )
    extending.overload(evaluate, jit_options=options, strict=False)(lambda code, values, routine: _through_pointer)

    # numba watches only this file, but it keys its cache on closure variables too.
    files = sorted({inspect.getfile(item) for item in (*COMPILABLE, Program)})
    fingerprint = hashlib.sha256(b"".join(Path(file).read_bytes() for file in files)).digest()
    key = 1 + int.from_bytes(fingerprint[:7])

    def run_stages(code: Any, values: Any, routine: int) -> None:
        row: Any = np.int64(code[routine])
        end = np.int64(code[routine + 1])
        while key and row < end:
            args, count = code[row + 3], code[row + 4]
            if values[code[row + 1]] != 0.0:
                changed = False
                for k in range(count):
                    value = values[code[row + _HEADER + k]]
                    changed |= value != values[args + k]
                    values[args + k] = value
                if changed:
                    _call(code, row, values)
            row += _HEADER + count

    def run_solver(code: Any, values: Any, plan: Any, work: Any, log: Any) -> int:
        return integrate(code, values, plan, work, log) if key else 0

    def build(cached: bool) -> tuple[Any, Any]:
        # Behind a pointer, the equations are compiled once and not again into each of their callers.
        signature = "void(CPointer(uint32), CPointer(float64), int64)"
        stages = numba.cfunc(signature, cache=cached, error_model="numpy")(run_stages)
        return stages, numba.njit(run_solver, nogil=True, cache=cached)

    try:
        stages, run = build(cached=True)
    except RuntimeError:  # neither the install nor the user's cache folder is writable
        stages, run = build(cached=False)
    return lambda table, *rest: run((stages.ctypes, table), *rest)
