"""How a block is declared: plain functions of numbers, joined by the names of their arguments and results.

Each equation is written once. The python-control block, the compiled simulation and the exported C all come from it.
"""

import inspect
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from functools import lru_cache
from types import CodeType
from typing import Any, NamedTuple, TypeVar, get_origin, get_type_hints

from .frozen_dict import FrozenDict

F = TypeVar("F", bound=Callable[..., Any])
# From an equation's own names to the block's. A tuple of the block's names is passed as one sequence.
Names = Mapping[str, str | tuple[str, ...]]
# An equation as a declaration lists it: alone, or with other names for its arguments and results.
Equation = Callable[..., Any] | tuple[Callable[..., Any], Names]

ROOM = 25.0  # °C; thermal states count from here, so that the zero state is a drive at rest
NO_LIMIT = 1e6  # stands for infinity, since a signal must be finite

# The equations that ship with the package. Being known in advance, they are compiled together with the solver and
# cached on disk, whereas a user's are compiled when first run. That changes the start-up time and nothing else.
EQUATIONS: list[Callable[..., Any]] = []


def equation(*results: str, kink: str = "", exact_step: Callable[..., float] | None = None) -> Callable[[F], F]:
    """Name what an equation returns. Without this decorator it has one result, which has the function's name.

    Parameters
    ----------
    *results : str
        The name of each value that the function returns, in order.
    kink : str, optional
        What it means where the equation's slope jumps. Linear analysis reports this at such a point.
    exact_step : callable, optional
        For the rate of one state: a function of the same arguments and then ``dt``, which returns the state ``dt``
        seconds later if the other arguments are held. The exported C calls it in place of integrating the rate.

    Returns
    -------
    callable
        A decorator, which marks the function and returns it otherwise unchanged.

    Examples
    --------
    >>> @equation("power", "loss")
    ... def powers(voltage, current, resistance):
    ...     return voltage * current, resistance * current**2
    >>> powers(12.0, 2.0, 0.5)
    (24.0, 2.0)
    """
    if not results or not all(isinstance(name, str) for name in results):
        raise TypeError(f"equation takes the names of the results, as in @equation('d_heat'), got {results!r:.80}")
    if exact_step is not None and not (len(results) == 1 and results[0].startswith("d_")):
        raise TypeError(f"exact_step is for an equation whose only result is a rate, such as 'd_heat', got {results}")

    def mark(function: F) -> F:
        vars(function).update(results=results, kink=kink, exact_step=exact_step)
        if function.__module__.partition(".")[0] == __name__.partition(".")[0]:
            EQUATIONS.append(function)
        return function

    return mark


class Signature(NamedTuple):
    """The names that an equation reads and writes.

    An equation that iterates may end with arguments called ``last_<result>``. Each is given the previous value of that
    result as a warm start, which may save work but must not change the answer. These are not among `arguments`.
    """

    arguments: tuple[str, ...]
    types: tuple[Any, ...]  # of each argument: float, a NamedTuple of constants or, for the last only, Sequence
    results: tuple[str, ...]
    warm_starts: tuple[int, ...]  # for each ``last_<result>`` argument, the index of that result


def signature(function: Callable[..., Any]) -> Signature:
    """Read an equation's signature, as it is now: a notebook can replace a function's code in place."""
    if not inspect.isfunction(function):
        raise TypeError(f"an equation must be a plain function, got {function!r:.80}")
    return _read_signature(function, function.__code__, getattr(function, "results", (function.__name__,)))


@lru_cache(maxsize=4096)
def _read_signature(function: Callable[..., Any], code: CodeType, results: tuple[str, ...]) -> Signature:
    """`code` is only part of the cache's key."""
    names = list(inspect.signature(function).parameters)
    last_results = [f"last_{result}" for result in results]
    warm_starts: list[int] = []
    while names and names[-1] in last_results:
        warm_starts.insert(0, last_results.index(names.pop()))
    annotations = get_type_hints(function)
    types = tuple(_argument_type(annotations.get(name)) for name in names)
    if Sequence in types[:-1]:
        raise TypeError(f"only the last argument of {function.__name__} may be a Sequence")
    return Signature(tuple(names), types, results, tuple(warm_starts))


def _argument_type(annotation: Any) -> Any:
    if hasattr(annotation, "_fields"):  # a NamedTuple
        return annotation
    return Sequence if get_origin(annotation) is Sequence else float


@dataclass(frozen=True)
class Switch:
    """A flag, 0 or 1, that flips whenever its `margin` is positive. `simulate` locates each flip as an event.

    Parameters
    ----------
    flag : str
        The name by which equations read the flag. They should take it as set when it is over 0.5, because under
        python-control's own solvers it is a state that moves in 0.1 ms.
    margin : callable
        The zero-crossing function: an equation that should pass through zero at a flip, and not jump.
    events : (str, str)
        What the event is called that sets the flag, and the one that clears it.
    """

    flag: str
    margin: Callable[..., float]
    events: tuple[str, str] = ("engage", "release")


@dataclass(frozen=True)
class Declaration:
    """What a block is. The python-control block, the compiled one and the exported C all come from this.

    An argument of an equation is an input, a state, the switch's flag, another equation's result, a constant, or a
    field of the element. It may also be ``time`` (s), ``sample_time`` (s), or ``sample`` (the number of this sample,
    from 1). A result ``d_x`` is the rate of the state ``x``, and ``next_x`` is its value at the next sample.

    Parameters
    ----------
    equations : sequence
        Plain functions, in any order. A pair ``(function, {its name: the block's name})`` uses one under other names.
    inputs : dict of str
        The unit of each input, by name.
    outputs : dict of str
        The unit of each output, by name. An output is a result, a state, a constant or the switch's flag.
    states : dict of str
        The unit of each state, by name. Each starts at 0.
    constants : dict
        Numbers, lists of numbers, or NamedTuples of numbers, by name.
    switch : Switch, optional
        The block's latch, or the event that it reports.
    sample_time : float, optional
        Seconds between samples. At each sample all equations but the rates are evaluated, and their results are held
        until the next. By default the block is continuous.
    roles : sequence
        What the block is, from `ptcdrive.blocks.roles`.
    firmware : bool
        Whether it runs on the microcontroller.
    optional : collection of str
        Inputs that may be left unconnected, and are then 0.
    hidden : collection of str
        Outputs that a run does not keep.
    instant : collection of str
        States that only break an algebraic loop. `simulate` settles them at once after a jump.
    gradual : bool
        Whether its outputs are static in the model but cannot jump in reality, as a winding's current cannot. A sampled
        block then reads them as they were just before the sample.
    descriptions : dict of str
        The unit and meaning of constants and states, by name. They become comments in the exported C.
    """

    equations: Sequence[Equation]
    _: KW_ONLY
    inputs: Mapping[str, str] = field(default_factory=dict)
    outputs: Mapping[str, str] = field(default_factory=dict)
    states: Mapping[str, str] = field(default_factory=dict)
    constants: Mapping[str, Any] = field(default_factory=dict)
    switch: Switch | None = None
    sample_time: float | None = None
    roles: Sequence[Any] = ()
    firmware: bool = False
    optional: Collection[str] = ()
    hidden: Collection[str] = ()
    instant: Collection[str] = ()
    gradual: bool = False
    descriptions: Mapping[str, str] = FrozenDict()


def combine(*parts: Declaration, **options: Any) -> Declaration:
    """One declaration with the equations, signals, constants and roles of all `parts`, in that order.

    At most one part may have a switch. `options` are the remaining fields, such as ``sample_time``.
    """
    mappings = ("inputs", "outputs", "states", "constants", "descriptions")
    lists = ("equations", "roles", "optional", "hidden", "instant")
    merged: dict[str, Any] = {"switch": next((part.switch for part in parts if part.switch), None)}
    for name in mappings:
        merged[name] = {key: value for part in parts for key, value in getattr(part, name).items()}
    for name in lists:
        merged[name] = [item for part in parts for item in getattr(part, name)]
    return Declaration(**merged, **options)
