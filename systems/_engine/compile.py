"""The compiled path. This is the only file that uses numba, which is only an accelerator.

Three functions are compiled once for all diagrams, and kept in numba's cache on disk: `table.run_routine` with all the
package's equations, `solver.integrate`, and `evaluate_at_points`. Each is stored under the fingerprint of its code, so
one version never loads another's. A user's equation is compiled by itself, and is kept in memory under its fingerprint.

Compiled and plain runs agree to rounding. docs/theory/solver.md lists the few mistakes in a user's equation that only a
plain run reports. Compiled code gets a program as `words`, an array of integers with a *row* for each equation to run,
which the module `table` lays out.

Whatever goes wrong here, the caller gets None and one warning, and runs the same code as Python. numba works in a
thread of its own, since Ctrl-C would be slow to stop it, and can get lost inside it.
"""

import contextlib
import hashlib
import importlib
import importlib.util
import inspect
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
from . import exponential_euler, recording, switches, table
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
    equations: dict[Any, Precompiled]  # by function
    fingerprints: dict[Any, Fingerprint]  # of each of those, as it was when it was compiled
    fingerprint: Fingerprint  # of them all, which is quicker to check

    def precompiled(self, functions: list[Any]) -> tuple[Precompiled | None, ...]:
        """Each function's entry, or None if it was not compiled with the solver or has been edited since."""
        equations = self.equations
        if self.fingerprint.is_rebound():
            equations = {f: entry for f, entry in equations.items() if not self.fingerprints[f].is_rebound()}
        return tuple(map(equations.get, functions))


def available() -> bool:
    """Whether numba is installed, is not turned off by ``NUMBA_DISABLE_JIT=1``, and has not failed."""
    return _is_installed() and "build" not in _warned and bool(_run_once("import", _is_enabled, "cannot be imported"))


def solver(now: bool = False) -> Solver | None:
    """The compiled functions, if they are in the cache or are wanted `now`, and numba can provide them."""
    if not available():
        return None
    if loaded := _run_once("load", _load, "cannot load the solver"):
        return loaded
    built_already = "build" in _tasks and _tasks["build"].done()
    if not (now or built_already):
        return None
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
        # What runs at every sample is inlined, since a call copies the description of every buffer that it passes.
        at_every_sample = {integrate.__module__, exponential_euler.__name__, recording.__name__, switches.__name__}
        inlined = [function for function in loop.functions if function.__module__ in at_every_sample]
        _define_compiled_forms(dispatcher, [*stages.functions, *loop.functions, *points.functions], inlined)

    def as_c_function(function: Any, cached: bool) -> Any:
        return numba.cfunc(_ROW_FUNCTION, cache=cached, **_UNCHECKED)(function)

    def for_arguments(examples: tuple[Any, ...]) -> Callable[[Any, bool], Any]:
        types = tuple(map(numba.typeof, examples))
        return lambda function, cached: numba.njit(function, nogil=True, cache=cached, **_UNCHECKED).compile(types)

    fingerprints = {function: Fingerprint(function) for function in equations}
    # Skipping an equation whose arguments have not changed pays only if it calls such functions as exp.
    entries = {f: Precompiled(number, costly="math" in fingerprints[f].names) for number, f in enumerate(equations)}
    return Solver(
        _through_cache(_run_routine, stages, as_c_function, may_compile),
        _through_cache(_run_solver, loop, for_arguments(solver_arguments), may_compile),
        _through_cache(_run_points, points, for_arguments(points_arguments), may_compile),
        entries,
        fingerprints,
        stages,
    )


def _define_compiled_forms(dispatcher: Any, functions: list[FunctionType], inlined: list[FunctionType]) -> None:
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

    # numba calls each of these lambdas with the types of a call's arguments, and compiles the body that it returns.
    replacements = {
        evaluate: (lambda model, values, routine: _evaluate, _INNER),
        table.call_address: (lambda address, arguments: call_address, _INNER),
        # numba asks for reference counting in order to make the view of a Sequence.
        table.call_precompiled: (lambda words, values, row: dispatcher, _INNER | {"_nrt": True}),
    }
    for function, (choose_body, options) in replacements.items():
        extending.overload(function, jit_options=options | {"forceinline": True}, strict=False)(choose_body)
    for function in set(functions) - replacements.keys():
        extending.register_jitable(**_INNER, forceinline=function in inlined)(function)


# The cache on disk


def _through_cache(function: Any, fingerprint: Fingerprint, build: Callable[[Any, bool], T], may_compile: bool) -> T:
    """``build(function, cached)``, with numba's cache if there is a folder that can be written.

    numba would load a damaged file, and fail or crash. So a checksum is kept beside its files, and any that do not
    match it are replaced.
    """
    digest = Fingerprint(fingerprint.digest, _define_compiled_forms).digest  # how it is compiled counts too
    function.__qualname__ = f"{function.__name__}_{digest}"  # numba names its files after this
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

    def build(unset_is_nan: bool) -> Any:
        equation = _Freezer(names, unset_is_nan).freeze(function)
        call = table.write_guarded_call(function, {"carray": numba.carray, "equation": equation})
        return numba.cfunc(_ROW_FUNCTION, **_CHECKED)(call)

    try:
        return build(unset_is_nan=True)
    except Exception:  # a variable that might be unset is no number, or is an index, as that of a loop is after it
        return build(unset_is_nan=False)


class _Freezer:
    """Copies what an equation reads, so that no later edit reaches the copy, and each function in it compiles.

    Compiled code reads a local variable that has not been set as 0, where Python raises. With `unset_is_nan` it reads
    NaN, which makes the equation run again as Python.
    """

    def __init__(self, names: set[str], unset_is_nan: bool) -> None:
        self._names, self._unset_is_nan = names, unset_is_nan
        self._copies: dict[Any, Any] = {}  # of functions and modules, which can refer to one another

    def freeze(self, value: Any) -> Any:
        if isinstance(value, np.ndarray):
            return value.copy()
        if isinstance(value, tuple):
            return tuple.__new__(type(value), map(self.freeze, value))
        if getattr(value, "__module__", None) == "math" and value.__name__ in _RAISING_MATH:
            return _raising(value)
        if not (is_editable(value) or value is math):
            return value
        if value not in self._copies:
            if isinstance(value, ModuleType):
                self._copy_module(value)
            else:
                self._copy_function(value)
        return self._copies[value]

    def _copy_module(self, module: ModuleType) -> None:
        copy = self._copies[module] = ModuleType(module.__name__)
        for name in self._names & vars(module).keys():
            setattr(copy, name, self.freeze(vars(module)[name]))

    def _copy_function(self, function: FunctionType) -> None:
        code, defaults, closure = (
            function.__code__,
            self.freeze(function.__defaults__ or ()),
            function.__closure__ or (),
        )
        if self._unset_is_nan and len(inspect.signature(function).parameters) == code.co_argcount:
            # The local variables follow the parameters, so they can be made parameters too, with NaN as the default.
            defaults += (math.nan,) * (code.co_nlocals - code.co_argcount)
            code = code.replace(co_argcount=code.co_nlocals)
        scope, cells = {"__name__": function.__module__}, tuple(CellType() for _ in closure)
        copy = FunctionType(code, scope, function.__name__, defaults, cells)
        copy.__kwdefaults__ = function.__kwdefaults__
        self._copies[function] = _numba().njit(copy, **_CHECKED)
        for name in function.__globals__.keys() & global_names(code):
            scope[name] = self.freeze(function.__globals__[name])
        for cell, original in zip(cells, closure, strict=True):
            cell.cell_contents = self.freeze(original.cell_contents)


@cache
def _raising(function: Callable[..., float]) -> Any:
    """A function of `math` that raises, when compiled too, in the place of a result that is not finite."""

    def checked(*arguments: float) -> float:
        result = function(*arguments)
        if not math.isfinite(result):
            raise ValueError
        return result

    return _numba().njit(checked)
