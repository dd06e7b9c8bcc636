"""The compiled path. This is the only file that uses numba, which is an accelerator and never changes a result.

Three functions are compiled once for all diagrams, and kept in numba's cache on disk: `table.run_routine` with all the
package's equations, `solver.integrate`, and `evaluate_at_points`. Each is stored under the fingerprint of its code, so
one version never loads another's. A user's equation is compiled by itself, and is kept in memory under its fingerprint.

Whatever goes wrong here, the caller gets None and one warning, and runs the same code as Python. numba works in a
thread of its own, since Ctrl-C would be slow to stop it, and can get lost inside it.
"""

import contextlib
import hashlib
import importlib
import importlib.util
import math
import sys
import threading
import warnings
from collections.abc import Callable, Hashable, Iterator
from concurrent.futures import Future, wait
from functools import cache
from pathlib import Path
from types import CellType, FunctionType, ModuleType
from typing import Any, NamedTuple, TypeVar

import numpy as np
from tqdm import tqdm

from ...blocks._framework.declaration import EQUATIONS, signature
from ...blocks._framework.fingerprint import Fingerprint, global_names, is_editable
from . import table
from .buffers import Capacity, Plan, make_buffers
from .cancellation import raise_if_cancelled
from .evaluate import evaluate, evaluate_at_points
from .solver import integrate
from .table import CompiledModel, Precompiled

T = TypeVar("T")

_ROW_FUNCTION = "int64(CPointer(uint32), CPointer(float64), int64)"  # of a table, the values, and a row or a routine
# The package's code divides as numpy does, with no check. It allocates nothing, so it needs no reference counts.
_UNCHECKED = {"error_model": "numpy"}
_INNER = _UNCHECKED | {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
# A user's code raises where Python would: at a division by zero, and at an index that is out of range.
_CHECKED = {"error_model": "python", "boundscheck": True}
# The functions of `math` that raise in Python where numba's return an infinity or a NaN.
_RAISING_MATH = frozenset(("acos", "acosh", "asin", "atanh", "cosh", "exp", "expm1", "gamma", "lgamma")) | frozenset(
    ("log", "log10", "log1p", "log2", "pow", "sinh", "sqrt")
)

_WAIT = 0.05  # s between looks for a cancellation, while numba works
_tasks: dict[Hashable, Future[Any]] = {}
_warned: set[Hashable] = set()


class CallbackFailed(Exception):
    """Unwinds the compiled solver after its Python callback has failed. The callback keeps the real exception."""


class Solver(NamedTuple):
    """The compiled functions."""

    run_routine: Any  # a numba cfunc
    integrate: Callable[..., int]
    evaluate_at_points: Callable[..., None]
    equations: dict[Any, tuple[Precompiled, Fingerprint]]  # by function, as it was when it was compiled

    def precompiled(self, function: Any) -> Precompiled | None:
        """An equation's entry, unless it was not compiled with the solver or has been edited since."""
        if function not in self.equations:
            return None
        entry, fingerprint = self.equations[function]
        return None if fingerprint.is_rebound() else entry


def available() -> bool:
    """Whether numba is installed, is not turned off by ``NUMBA_DISABLE_JIT=1``, and has not failed."""
    return _is_installed() and "build" not in _warned and bool(_run_once("import", _is_enabled, "cannot be imported"))


def solver(now: bool = False) -> Solver | None:
    """The compiled functions, if they are in the cache or are wanted `now`, and numba can provide them."""
    if not available():
        return None
    loaded = _run_once("load", _load, "cannot load the solver")
    if loaded or not (now or ("build" in _tasks and _tasks["build"].done())):
        return loaded
    if "build" not in _tasks:
        announce("compiling the solver, once; this takes about half a minute")
    return _run_once("build", lambda: _build(may_compile=True), "cannot compile the solver")


def address(function: Any) -> int:
    """The address of the compiled form of a user's equation as it is now, or 0 if it has to run as Python."""
    if not isinstance(function, FunctionType):
        return 0
    _, types, results, warm_starts = signature(function)
    key = Fingerprint(function, types, len(results), warm_starts)
    consequence = f"the equation {function.__name__} runs as Python, since"
    compiled = _run_once(key, lambda: _compile_equation(function, key.names), "refuses it", consequence)
    return compiled.address if compiled else 0


def announce(message: str) -> None:
    """Print a line on the standard error, above any progress bar."""
    tqdm.write(f"ptcdrive: {message}", file=sys.stderr)


@cache
def _is_installed() -> bool:
    return importlib.util.find_spec("numba") is not None


def _numba(module: str = "") -> Any:
    return importlib.import_module(f"numba.{module}" if module else "numba")


def _is_enabled() -> bool:
    return not _numba().config.DISABLE_JIT


def _run_once(
    key: Hashable, work: Callable[[], T], failure: str, consequence: str = "simulation runs as slow Python, since"
) -> T | None:
    """The result of some work, which is done once for each key, in another thread. If it raises, warn once.

    If the wait is interrupted the work goes on, and a later call takes up its result.
    """
    task = _tasks.get(key)
    if task is None:
        new: Future[T] = Future()
        thread = threading.Thread(target=_fulfil, args=(new, work), name="ptcdrive compiler", daemon=True)
        task = _tasks.setdefault(key, new)
        if task is new:
            thread.start()
    while not task.done():
        raise_if_cancelled()
        wait([task], _WAIT)
    error = task.exception()
    if error is None:
        return task.result()
    if key not in _warned:
        _warned.add(key)
        reasons = (line for line in str(error).splitlines() if line and not line.startswith("Failed in"))
        warnings.warn(f"{consequence} numba {failure}: {next(reasons, repr(error))}", stacklevel=2)
    return None


def _fulfil(task: Future[T], work: Callable[[], T]) -> None:
    try:
        task.set_result(work())
    except BaseException as error:
        task.set_exception(error)


# The solver and the package's equations


def _run_routine(words: Any, values: Any, routine: int) -> int:
    return table.run_routine(words, values, routine)


def _run_solver(model: Any, values: Any, plan: Any, work: Any, log: Any) -> int:
    return integrate(model, values, plan, work, log)


def _run_points(model: Any, values: Any, argument_slots: Any, arguments: Any, first_result: int, results: Any) -> None:
    evaluate_at_points(model, values, argument_slots, arguments, first_result, results)


def _evaluate(model: Any, values: Any, routine: Any) -> None:
    """The compiled form of `evaluate`. Behind an address, the equations are not compiled again into each caller."""
    if table.call_address(model.run_routine, (model.words, values, np.int64(routine))) != table.SUCCESS:
        raise CallbackFailed


def _load() -> Solver | None:
    """The solver, if numba can load all of it without compiling."""
    with contextlib.suppress(Exception), _compiling_forbidden():
        return _build(may_compile=False)
    return None


@contextlib.contextmanager
def _compiling_forbidden() -> Iterator[None]:
    """Make numba raise as soon as it starts to compile in this thread. It has no way to ask what is in its cache."""
    event, thread = _numba("core.event"), threading.get_ident()

    class Refusal(event.Listener):
        def on_start(self, _: Any) -> None:
            if threading.get_ident() == thread:
                raise LookupError("not in the cache")

        def on_end(self, _: Any) -> None:
            pass

    with event.install_listener("numba:run_pass", Refusal()):
        yield


def _build(may_compile: bool) -> Solver:
    numba = _numba()
    equations = sorted(EQUATIONS, key=lambda function: (function.__module__, function.__name__))  # as in any process
    dispatcher = table.write_dispatcher(equations, {"carray": numba.carray})
    stages = Fingerprint(_run_routine, dispatcher)
    model, values = CompiledModel(0, np.zeros(0, np.uint32)), np.zeros(0)
    solver_arguments = model, values, *make_buffers(Plan(), 0.0, Capacity(), arrays=True)
    points_arguments = model, values, model.words, np.zeros((0, 0)), 0, np.zeros((0, 0))
    loop = Fingerprint(_run_solver, _evaluate, solver_arguments)
    points = Fingerprint(_run_points, _evaluate, points_arguments)
    if may_compile:
        _define_compiled_forms(dispatcher, [*stages.functions, *loop.functions, *points.functions])

    def as_c_function(function: Any, cached: bool) -> Any:
        return numba.cfunc(_ROW_FUNCTION, cache=cached, **_UNCHECKED)(function)

    def for_arguments(examples: tuple[Any, ...]) -> Callable[[Any, bool], Any]:
        types = tuple(map(numba.typeof, examples))
        return lambda function, cached: numba.njit(function, nogil=True, cache=cached, **_UNCHECKED).compile(types)

    entries = {}
    for number, function in enumerate(equations):
        fingerprint = Fingerprint(function)
        entries[function] = Precompiled(number, costly="math" in fingerprint.names), fingerprint
    return Solver(
        _through_cache(_run_routine, stages, as_c_function, may_compile),
        _through_cache(_run_solver, loop, for_arguments(solver_arguments), may_compile),
        _through_cache(_run_points, points, for_arguments(points_arguments), may_compile),
        entries,
    )


def _define_compiled_forms(dispatcher: Any, functions: list[FunctionType]) -> None:
    """Tell numba how to compile a call to each function: three have another body, and the rest have their own."""
    numba, extending, ir = _numba(), _numba("extending"), importlib.import_module("llvmlite.ir")

    @extending.intrinsic
    def call_pointer(_: Any, address_type: Any, argument_types: Any) -> Any:
        """Call a C function that returns an integer. An array is passed as the pointer to its data."""

        def generate(context: Any, builder: Any, _: Any, given: Any) -> Any:
            place, packed = given
            arguments = []
            for k, kind in enumerate(argument_types):
                value = builder.extract_value(packed, k)
                is_array = isinstance(kind, numba.types.Array)
                arguments.append(context.make_array(kind)(context, builder, value).data if is_array else value)
            function_type = ir.FunctionType(ir.IntType(64), [argument.type for argument in arguments])
            return builder.call(builder.inttoptr(place, function_type.as_pointer()), arguments)

        return numba.int64(numba.int64, argument_types), generate

    def call_address(address: Any, arguments: Any) -> Any:
        return call_pointer(int(address), arguments)  # pyright: ignore[reportCallIssue]

    replacements = {
        evaluate: (lambda model, values, routine: _evaluate, _INNER),
        table.call_address: (lambda address, arguments: call_address, _INNER),
        # numba asks for reference counting in order to make the view of a Sequence.
        table.call_precompiled: (lambda table, values, row: dispatcher, _INNER | {"_nrt": True}),
    }
    for function, (choose_body, options) in replacements.items():
        extending.overload(function, jit_options=options | {"forceinline": True}, strict=False)(choose_body)
    for function in set(functions) - replacements.keys():
        extending.register_jitable(**_INNER)(function)


# The cache on disk


def _through_cache(function: Any, fingerprint: Fingerprint, build: Callable[[Any, bool], T], may_compile: bool) -> T:
    """``build(function, cached)``, with numba's cache if there is a folder that can be written.

    numba would load a damaged file, and fail or crash. So a checksum is kept beside its files, and any that do not
    match it are replaced.
    """
    function.__qualname__ = f"{function.__name__}_{fingerprint.digest}"  # numba names its files after this
    try:
        folder = Path(_numba().njit(function, cache=True).stats.cache_path)
    except RuntimeError:  # no folder can be written
        return build(function, False)
    python = "py{}{}".format(*sys.version_info)
    checksum_file = folder / f"compile.{function.__qualname__}-checksum.{python}.sha256"

    def checksum() -> bytes:
        files = sorted(folder.glob(f"*.{function.__qualname__}-*.{python}*.nb?"))
        return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest().encode()

    def remove_all_versions() -> None:
        for file in folder.glob(f"*.{function.__name__}_*.{python}*"):
            file.unlink(missing_ok=True)

    try:
        intact = checksum_file.exists() and checksum_file.read_bytes() == checksum()
        if not may_compile:
            if not intact:
                raise LookupError("not in the cache")
            return build(function, True)
        if not intact:
            remove_all_versions()
        compiled = build(function, True)
        checksum_file.write_bytes(checksum())
        return compiled
    except OSError:  # the disk is full, or the files are another user's
        return build(function, False)


# A user's equation


def _compile_equation(function: FunctionType, names: set[str]) -> Any:
    """A numba cfunc that runs an equation for a row of a table. `names` are all that its code may mention."""
    numba = _numba()
    call = table.write_guarded_call(function, {"carray": numba.carray, "equation": _freeze(function, names, {})})
    return numba.cfunc(_ROW_FUNCTION, **_CHECKED)(call)


def _freeze(value: Any, names: set[str], copies: dict[Any, Any]) -> Any:
    """A copy of a value that no later edit reaches, and in which every function is one that numba compiles.

    `copies` has the functions and modules that were copied so far, since they can refer to one another.
    """
    if isinstance(value, np.ndarray):
        return value.copy()
    if isinstance(value, tuple):
        return tuple.__new__(type(value), [_freeze(item, names, copies) for item in value])
    if getattr(value, "__module__", None) == "math" and value.__name__ in _RAISING_MATH:
        return _raising(value)
    if not (is_editable(value) or value is math):
        return value
    if value in copies:
        return copies[value]
    if isinstance(value, ModuleType):
        module = copies[value] = ModuleType(value.__name__)
        for name in names & vars(value).keys():
            setattr(module, name, _freeze(vars(value)[name], names, copies))
        return module

    scope, cells = {"__name__": value.__module__}, tuple(CellType() for _ in value.__closure__ or ())
    copy = FunctionType(value.__code__, scope, value.__name__, _freeze(value.__defaults__, names, copies), cells)
    copy.__kwdefaults__ = value.__kwdefaults__
    copies[value] = _numba().njit(copy, **_CHECKED)
    for name in value.__globals__.keys() & global_names(value.__code__):
        scope[name] = _freeze(value.__globals__[name], names, copies)
    for cell, original in zip(cells, value.__closure__ or (), strict=True):
        cell.cell_contents = _freeze(original.cell_contents, names, copies)
    return copies[value]


@cache
def _raising(function: Callable[..., float]) -> Any:
    """A function of `math` that raises, when compiled too, in the place of a result that is not finite."""

    def checked(*arguments: float) -> float:
        result = function(*arguments)
        if not math.isfinite(result):
            raise ValueError
        return result

    return _numba().njit(checked)
