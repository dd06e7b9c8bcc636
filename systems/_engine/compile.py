"""The fast path: the solver and the package's equations, compiled by numba once for all diagrams.

A program reaches the compiled code as a table of integers, so neither a new parameter nor a new wiring compiles
anything. A user's equation is compiled by itself, and it and a Python block are called through their addresses.
"""

import contextlib
import importlib
import importlib.util
import inspect
import sys
import threading
import types
import warnings
from collections.abc import Callable, Iterable, Sequence
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...blocks._framework.declaration import EQUATIONS, signature
from ...blocks._framework.fingerprint import Fingerprint
from .buffers import example_buffers
from .evaluate import evaluate
from .program import UNSETTLED, Program
from .solver import integrate

# A stage's row: equation, clock, first result, first remembered argument, argument count; then the arguments.
# The slot before the remembered arguments holds the address of an equation that is not one of the package's.
_HEADER = 5
_BY_ADDRESS = 2**31
_SIGNATURE = "void(CPointer(uint32), CPointer(float64), int64)"
_OPTIONS = {"error_model": "numpy"}
_WORTH_IT = 4.0  # s of plain Python, spent or foreseen, in one process
_LOCK = threading.RLock()

_loaded: list[Callable[..., int]] = []
_spent = [0.0]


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


def worth_it(spent: float, foreseen: float) -> bool:
    """Count some seconds of plain Python. Whether compiling would now pay."""
    _spent[0] += spent
    return available() and _spent[0] + min(foreseen, 4 * _spent[0]) > _WORTH_IT


def solver(now: bool = False) -> Callable[..., int] | None:
    """`integrate`, compiled, if it is cached or asked for `now`. Its code is the table from `encode`."""
    if not available():
        return None
    with _LOCK:
        if not _loaded and (found := _cached()):
            _loaded.append(found)
        if not _loaded and (now or worth_it(0.0, 0.0)):
            print("ptcdrive: compiling the solver, once; this takes about half a minute", file=sys.stderr, flush=True)
            try:
                _loaded.append(_build(cached=True))
            except Exception:  # no cache folder is writable, or the cache is damaged
                _loaded.append(_build(cached=False))
        return _loaded[0] if _loaded else None


@cache
def _kinds() -> dict[Any, int]:
    return {f: kind for kind, f in enumerate(sorted(EQUATIONS, key=lambda f: (f.__module__, f.__name__)))}


@lru_cache(maxsize=256)
def encode(program: Program, by_address: frozenset[int]) -> tuple[NDArray[np.uint32], list[int], int]:
    """The table; where each stage's remembered arguments start; and how many values it needs.

    The table has how often to repeat, where each routine starts, and then the rows.
    """
    rows, places, size = [], [], program.size
    for k, stage in enumerate(program.stages):
        kind, count = _BY_ADDRESS if k in by_address else _kinds()[stage.function], len(stage.arguments)
        rows.append([kind, stage.clock, stage.results.start, size + 1, count, *stage.arguments])
        places.append(size + 1)
        size += 1 + count
    bodies = [[word for k in routine for word in rows[k]] for routine in program.routines]
    starts = np.cumsum([len(bodies) + 2, *map(len, bodies)])
    repeats = len(rows) + 1 if program.cyclic else 0
    return np.concatenate([[repeats], starts, *bodies]).astype(np.uint32), places, size


@lru_cache(maxsize=256)
def foreign_stages(program: Program) -> frozenset[int]:
    """The numbers of the stages that are not among the compiled equations."""
    return frozenset(k for k, stage in enumerate(program.stages) if stage.function not in _kinds())


def address(function: Any) -> int | None:
    """That of a user's equation, compiled; or None if it cannot be."""
    if not inspect.isfunction(function):
        return None
    with _LOCK:
        # numba freezes the globals that a function reads, so a change in one must compile it again.
        compiled = _user_equation(function, tuple(_frozen(value) for f in _reached([function]) for value in _read(f)))
    return compiled.address if compiled else None


@cache  # which also keeps the code alive
def _user_equation(function: Callable[..., Any], frozen: object) -> Any:
    numba = importlib.import_module("numba")
    scopes = {f: dict(f.__globals__) for f in _reached([function])}
    jitted = {
        f: numba.njit(types.FunctionType(f.__code__, scope, f.__name__, f.__defaults__, f.__closure__), **_OPTIONS)
        for f, scope in scopes.items()
    }
    for scope in scopes.values():
        scope.update({name: jitted[f] for name, f in scope.items() if inspect.isfunction(f) and f in jitted})
    scope = {"view": numba.carray, "f": jitted[function], "nan": np.nan}
    results, arguments = _source(function, scope)
    # If the equation raises, which compiled code cannot pass on, the NaN stays and the solver reports it.
    body = f"arguments = ({''.join(f'{one}, ' for one in arguments)}); v[out] = nan; {results} = f(*arguments)"
    exec(f"def call(code, v, row):\n    {_ROW}\n    {body}", scope)
    try:
        return numba.cfunc(_SIGNATURE, **_OPTIONS)(scope["call"])
    except Exception as error:
        reason = next((line for line in str(error).splitlines() if line and not line.startswith("Failed in")), "")
        warnings.warn(
            f"the equation {function.__name__} runs as Python, since numba refuses it: {reason}", stacklevel=2
        )
        return None


def _read(function: Any) -> list[Any]:
    """The globals, attributes of modules, and variables of enclosing functions that a function may read."""
    codes, names = [function.__code__], []
    for code in codes:
        names += code.co_names
        codes += [constant for constant in code.co_consts if inspect.iscode(constant)]
    values = [function.__globals__[name] for name in names if name in function.__globals__]
    members = [vars(m)[name] for m in values if inspect.ismodule(m) for name in names if name in vars(m)]
    cells = [cell.cell_contents for cell in function.__closure__ or ()]
    return values + [member for member in members if not callable(member)] + cells


def _frozen(value: Any) -> object:
    return (
        value.tobytes() if isinstance(value, np.ndarray) else value if isinstance(value, int | float) else repr(value)
    )


def _reached(roots: Iterable[Any]) -> list[Any]:
    """Some functions, and the plain functions that they call."""
    found = list(roots)
    for function in found:
        found += {f: None for f in _read(function) if inspect.isfunction(f) and f not in found and f is not evaluate}
    return found


_ROW = "out, args, count = code[row + 2], code[row + 3], code[row + 4]"


def _source(function: Callable[..., Any], scope: dict[str, Any]) -> tuple[str, list[str]]:
    """The text of an equation's results and of its arguments, in a row. Its types go into `scope`."""
    _, kinds, results, hints = signature(function)
    arguments = []
    for k, kind in enumerate(kinds):
        if kind is float:
            arguments.append(f"v[args + {k}]")
        elif kind is Sequence:
            arguments.append(f"view(v, args + count)[args + {k} :]")
        else:
            scope[name := f"type{len(scope)}"] = kind
            members = (f"v[code[row + {_HEADER + k}] + {j}]" for j in range(len(kind._fields)))
            arguments.append(f"{name}({', '.join(members)})")
    return ", ".join(f"v[out + {j}]" for j in range(len(results))), arguments + [f"v[out + {j}]" for j in hints]


def _call(code: Any, v: Any, row: int) -> None:
    """Stands for a function that calls the equation of a row, which is written out from their signatures."""


@cache
def _register() -> None:
    numba, extending = importlib.import_module("numba"), importlib.import_module("numba.extending")
    ir = importlib.import_module("llvmlite.ir")

    @extending.intrinsic
    def call_at(_: Any, place: Any, code: Any, values: Any, number: Any) -> Any:
        def generate(context: Any, builder: Any, types: Any, arguments: Any) -> Any:
            place, *rest = arguments
            for k in (0, 1):
                if isinstance(kind := types.args[k + 1], numba.types.Array):
                    rest[k] = context.make_array(kind)(context, builder, rest[k]).data
            function = ir.FunctionType(ir.VoidType(), [one.type for one in rest])
            builder.call(builder.inttoptr(place, function.as_pointer()), rest)
            return context.get_dummy_value()

        return numba.void(numba.int64, code, values, numba.int64), generate

    # Nothing here allocates, so reference counting is turned off ...
    options = _OPTIONS | {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    for function in _reached([integrate, *_kinds()]):
        extending.register_jitable(**options)(function)
    scope: dict[str, Any] = {"view": numba.carray, "call_at": call_at}
    lines = ["def call(code, v, row):", f"    {_ROW}", "    kind = code[row]"]
    for function, kind in _kinds().items():
        scope[f"f{kind}"], (results, arguments) = function, _source(function, scope)
        lines += [f"    {'el' * bool(kind)}if kind == {kind}:", f"        {results} = f{kind}({', '.join(arguments)})"]
    exec("\n".join([*lines, "    else:", "        call_at(int(v[args - 1]), code, v, row)"]), scope)
    # ... except here, where numba asks for it to make a view.
    inline = options | {"_nrt": True, "forceinline": True}
    extending.overload(_call, jit_options=inline, strict=False)(lambda code, v, row: scope["call"])

    def through_address(code: Any, values: Any, routine: int) -> None:
        call_at(code[0], code[1], values, routine)

    extending.overload(evaluate, jit_options=options, strict=False)(lambda code, values, routine: through_address)


def _run_stages(code: Any, values: Any, routine: int) -> None:
    for _ in range(max(code[0], 1)):
        row: Any = np.int64(code[routine + 1])
        end, moved = np.int64(code[routine + 2]), False
        while row < end:
            args, count = code[row + 3], code[row + 4]
            if values[code[row + 1]] != 0.0:
                changed = count == 0
                for k in range(count):
                    value = values[code[row + _HEADER + k]]
                    changed |= value != values[args + k]
                    values[args + k] = value
                if changed:
                    _call(code, values, row)
                    moved |= count != 0
            row += _HEADER + count
        if not (moved and code[0]):
            return
    values[UNSETTLED] = 1.0


def _run_solver(code: Any, values: Any, plan: Any, work: Any, log: Any) -> int:
    return integrate(code, values, plan, work, log)


def _stamped(function: Any, roots: Iterable[Any]) -> Any:
    """A function under a name that changes with the code of all that it calls.

    numba names its cache files after it, so it never opens one that another version of the package wrote.
    """
    digest = Fingerprint(function, *roots).digest
    function.__qualname__ = f"{function.__name__}_{digest}"
    return function


def _build(cached: bool) -> Callable[..., int]:
    numba = importlib.import_module("numba")
    _register()
    # Behind an address, the equations are compiled once and not again into each of their callers.
    stages = numba.cfunc(_SIGNATURE, cache=cached, **_OPTIONS)(
        _stamped(_run_stages, [(f, signature(f)[1:]) for f in _kinds()])
    )
    run = numba.njit(_stamped(_run_solver, example_buffers()), nogil=True, cache=cached, **_OPTIONS)
    example = (stages.address, np.zeros(0, np.uint32)), np.zeros(0), *example_buffers()
    entry = run.compile(tuple(map(numba.typeof, example)))
    if cached:
        with contextlib.suppress(OSError):
            for file in Path(run.stats.cache_path).glob("compile._run_*.nb?"):
                if not any(function.__qualname__ in file.name for function in (_run_stages, _run_solver)):
                    file.unlink()
    return lambda table, *rest: entry((stages.address, table), *rest)


@cache
def _cached() -> Callable[..., int] | None:
    """The solver, if numba can load all of it without compiling."""
    event, thread = importlib.import_module("numba.core.event"), threading.get_ident()

    def refuse(*_: Any) -> None:
        if threading.get_ident() == thread:
            raise LookupError

    listener = type("Refusal", (event.Listener,), {"on_start": refuse, "on_end": lambda *_: None})()
    with event.install_listener("numba:run_pass", listener), contextlib.suppress(Exception):
        return _build(cached=True)
    return None
