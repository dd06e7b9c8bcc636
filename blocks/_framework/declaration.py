"""How a block is declared: plain functions of numbers, joined by the names of their arguments."""

import inspect
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from functools import lru_cache
from typing import Any, NamedTuple, TypeVar, get_origin, get_type_hints

F = TypeVar("F", bound=Callable[..., Any])
Names = Mapping[str, str | tuple[str, ...]]

ROOM = 25.0  # °C; thermal states count from here, so that the zero state is a drive at rest
NO_LIMIT = 1e6  # stands for infinity, since a signal must be finite

EQUATIONS: list[Callable[..., Any]] = []  # those of this package, which are compiled together


def equation(*results: str, kink: str = "") -> Callable[[F], F]:
    """Name what an equation returns. Without this, it has one result, which has the function's name.

    `kink` is what linear analysis says where the equation's slope jumps.
    """
    if not results or not all(isinstance(name, str) for name in results):
        raise TypeError(f"equation takes the names of the results, as in @equation('d_heat'), got {results!r:.80}")

    def mark(function: F) -> F:
        vars(function).update(results=results, kink=kink)
        if function.__module__.partition(".")[0] == __name__.partition(".")[0]:
            EQUATIONS.append(function)
        return function

    return mark


class Signature(NamedTuple):
    """The names that an equation reads and writes."""

    arguments: tuple[str, ...]
    types: tuple[Any, ...]  # float, a NamedTuple of constants or, last only, Sequence
    results: tuple[str, ...]
    hints: tuple[int, ...]  # the results whose last values follow the arguments


@lru_cache(maxsize=4096)
def signature(function: Callable[..., Any]) -> Signature:
    if not inspect.isfunction(function):
        raise TypeError(f"an equation must be a plain function, got {function!r:.80}")
    results = getattr(function, "results", (function.__name__,))
    names, annotations = list(inspect.signature(function).parameters), get_type_hints(function)
    hints: list[int] = []
    while names and names[-1].startswith("last_") and names[-1][5:] in results:
        hints.insert(0, results.index(names.pop()[5:]))
    kinds = (annotations.get(name) for name in names)
    types = tuple(k if hasattr(k, "_fields") else Sequence if get_origin(k) is Sequence else float for k in kinds)
    if Sequence in types[:-1]:
        raise TypeError(f"only the last argument of {function.__name__} may be a Sequence")
    return Signature(tuple(names), types, results, tuple(hints))


@dataclass(frozen=True)
class Switch:
    """A flag, 0 or 1, that flips whenever its `margin` is positive. `simulate` locates each flip as an event.

    Equations read the flag by its name, and should take it as set when it is over 0.5: under python-control's own
    solvers it is a state that moves in 0.1 ms.
    """

    flag: str
    margin: Callable[..., float]  #: an equation; it should pass through zero, and not jump
    events: tuple[str, str] = ("engage", "release")  #: what it is called to set the flag, and to clear it


@dataclass(frozen=True)
class Declaration:
    """What a block is. The python-control block, the compiled one and the exported C all come from this.

    An argument of an equation is an input, a state, the switch's flag, another equation's result, a constant, or a
    field of the element. It may also be ``time`` (s), ``sample_time`` (s), or ``sample`` (the number of this sample,
    from 1). A result ``d_x`` is the rate of the state ``x``, and ``next_x`` is its value at the next sample.
    """

    #: functions, in any order; a pair ``(function, {its name: the block's name})`` uses one under other names
    equations: Sequence[Callable[..., Any] | tuple[Callable[..., Any], Names]]
    _: KW_ONLY
    inputs: Mapping[str, str] = field(default_factory=dict)  #: the unit of each, by name
    outputs: Mapping[str, str] = field(default_factory=dict)  #: likewise; results, states, constants or the flag
    states: Mapping[str, str] = field(default_factory=dict)  #: likewise; each starts at 0
    constants: Mapping[str, Any] = field(default_factory=dict)  #: numbers, lists of them, or NamedTuples of them
    switch: Switch | None = None
    #: s; at each sample all but the rates are evaluated, and they are held until the next. None is continuous.
    sample_time: float | None = None
    roles: Sequence[Any] = ()  #: what it is, from `ptcdrive.blocks.roles`
    firmware: bool = False  #: whether it runs on the microcontroller
    optional: Collection[str] = ()  #: inputs that may be left unconnected, and are then 0
    hidden: Collection[str] = ()  #: outputs that a run does not keep
    instant: Collection[str] = ()  #: states that only break an algebraic loop; `simulate` settles them at a jump
    #: whether its outputs, though static here, really cannot jump; a sampled block reads them from just before a sample
    gradual: bool = False
