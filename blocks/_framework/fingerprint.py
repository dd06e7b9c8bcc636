"""The fingerprint of a function: its code and all that it reads, by value.

Compiled code holds a function as it was when it was compiled, with the helpers, constants and tables that it read then.
A user may edit any of those later, and the function object stays the same. So whatever is derived from a function is
stored under its fingerprint, which changes with any such edit. Comments, docstrings and line numbers do not count.
"""

import dis
import hashlib
import inspect
import operator
import sys
from collections.abc import Callable, Hashable, Iterator
from functools import lru_cache
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

_LIBRARIES = sys.stdlib_module_names | {"numpy", "scipy", "numba"}  # nobody edits these, so they are not searched
_UNDEFINED = object()


def is_editable(value: object) -> bool:
    """Whether a value is a plain function or a module, and no part of Python, numpy, scipy or numba."""
    if isinstance(value, FunctionType):
        module = value.__globals__.get("__name__") or ""
    elif isinstance(value, ModuleType):
        module = value.__name__
    else:
        return False
    return module.partition(".")[0] not in _LIBRARIES


@lru_cache(maxsize=4096)
def _disassemble(code: CodeType) -> list[dis.Instruction]:
    return list(dis.get_instructions(code))


@lru_cache(maxsize=4096)
def instructions(code: CodeType) -> Hashable:
    """What a code object does: its parameters, and each instruction with its operand.

    Two definitions that differ only in their comments, docstring or place in a file give equal results.
    """

    def operand(step: dis.Instruction) -> Hashable:
        if step.opcode not in dis.hasconst:
            return step.arg
        constant = code.co_consts[step.arg or 0]  # by value, since a docstring shifts the numbers of the constants
        if isinstance(constant, frozenset):  # whose order differs from one process to the next
            return repr(sorted(map(repr, constant)))
        return instructions(constant) if isinstance(constant, CodeType) else repr(constant)

    variadic = code.co_flags & (inspect.CO_VARARGS | inspect.CO_VARKEYWORDS)
    parameters = code.co_argcount, code.co_kwonlyargcount, variadic
    names = code.co_varnames, code.co_names, code.co_freevars, code.co_cellvars
    steps = tuple((step.opname, operand(step)) for step in _disassemble(code))
    return parameters, names, steps, code.co_exceptiontable


def _nested(code: CodeType) -> Iterator[CodeType]:
    """A code object, and those of the functions and comprehensions within it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


@lru_cache(maxsize=4096)
def global_names(code: CodeType) -> tuple[str, ...]:
    """The global and built-in names that a code object reads."""
    steps = (step for inner in _nested(code) for step in _disassemble(inner))
    return tuple(dict.fromkeys(step.argval for step in steps if step.opname == "LOAD_GLOBAL"))


class _Opaque:
    """An object that cannot be compared by value, and so equals only itself. Holding it keeps its address in use."""

    def __init__(self, value: Any) -> None:
        self.value = value

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Opaque) and self.value is other.value

    def __hash__(self) -> int:
        return id(self.value)

    def __repr__(self) -> str:
        return str(getattr(self.value, "__name__", type(self.value).__name__))


class Fingerprint:
    """Some values as they are now, with the code of each function among them and all that it reads.

    Two fingerprints are equal if the code and the values are. A function reads its default arguments, its globals, the
    variables of the functions that enclose it, and the attributes of modules. Numbers, strings, arrays, tuples, lists
    and dicts count by value. Any other object counts by identity, so a change inside one is not seen.

    Attributes
    ----------
    functions : list
        The plain functions that were reached, in the order in which they were found.
    names : set of str
        Every global name and attribute name that those functions mention.
    """

    def __init__(self, *roots: object) -> None:
        self.functions: list[FunctionType] = []
        self.names: set[str] = set()
        self._modules: list[ModuleType] = []
        self._codes: list[CodeType] = []
        # For each global or attribute that was read: where, under which name, and the object.
        self._namespaces: list[dict[str, Any]] = []
        self._bound_names: list[str] = []
        self._bound_values: list[object] = []

        parts = [self._describe(roots)]
        attributes_read: set[tuple[int, str]] = set()
        while True:  # describing a function or an attribute can find more functions and modules
            count = len(parts)
            parts += [self._describe_function(function) for function in self.functions[len(self._codes) :]]
            for number, module in enumerate(self._modules):
                for name in sorted(self.names & vars(module).keys()):
                    if (number, name) not in attributes_read:
                        attributes_read.add((number, name))
                        parts.append((number, name, self._read(vars(module), name)))
            if len(parts) == count:
                break
        self._key = tuple(parts)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Fingerprint) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    @property
    def digest(self) -> str:
        """Sixteen hexadecimal digits, the same in every process. An object of another kind counts by its name."""
        return hashlib.sha256(repr(self._key).encode()).hexdigest()[:16]

    def is_rebound(self) -> bool:
        """Whether a function has since got other code, or a global name another value.

        This is far quicker than a new fingerprint, but it does not see a change inside an array or a list.
        """
        values = map(dict.get, self._namespaces, self._bound_names)
        codes = map(operator.attrgetter("__code__"), self.functions)
        return not (all(map(operator.is_, values, self._bound_values)) and all(map(operator.is_, codes, self._codes)))

    def _read(self, namespace: dict[str, Any], name: str) -> Hashable:
        self._namespaces.append(namespace)
        self._bound_names.append(name)
        self._bound_values.append(namespace.get(name))
        return self._describe(namespace.get(name, _UNDEFINED))

    def _describe_function(self, function: Callable[..., Any]) -> Hashable:
        code = function.__code__
        self._codes.append(code)
        self.names.update(name for inner in _nested(code) for name in inner.co_names)
        defaults = self._describe((function.__defaults__, function.__kwdefaults__))
        enclosing = tuple(self._describe(_contents(cell)) for cell in function.__closure__ or ())
        globals_read = tuple(self._read(function.__globals__, name) for name in global_names(code))
        return instructions(code), defaults, enclosing, globals_read

    def _describe(self, value: Any, containers: tuple[int, ...] = ()) -> Hashable:
        """A value in a form that can be compared. `containers` has the ids of those that it lies within."""
        if is_editable(value):
            found: list[Any] = self.functions if isinstance(value, FunctionType) else self._modules
            if value not in found:
                found.append(value)
            return type(value).__name__, found.index(value)
        if value is None or isinstance(value, int | float | complex | str | bytes | np.number | np.bool_):
            return type(value).__name__, repr(value.item() if isinstance(value, np.generic) else value)
        if isinstance(value, np.ndarray | np.void):
            return str(value.dtype), value.shape, hashlib.sha256(value.tobytes()).digest()
        if isinstance(value, tuple | list | dict) and id(value) not in containers:
            items = value.items() if isinstance(value, dict) else value
            return self._describe(type(value)), *(self._describe(item, (*containers, id(value))) for item in items)
        if isinstance(value, type) and issubclass(value, tuple) and hasattr(value, "_fields"):
            named: Any = value
            return named.__module__, named.__qualname__, named._fields, repr(named._field_defaults)
        return _Opaque(value)


def _contents(cell: Any) -> object:
    try:
        return cell.cell_contents
    except ValueError:  # the enclosing function has not yet set the variable
        return _UNDEFINED
