"""A node: a block's declaration, checked, with its equations in running order and its place in a diagram.

A node is a plain tuple, which is far cheaper to make than a python-control system. Drives and robots are therefore
assembled from nodes, and a sweep builds the python-control diagram only once.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from functools import lru_cache
from graphlib import CycleError, TopologicalSorter
from typing import Any, NamedTuple, TypeVar

from . import checks as check
from .declaration import Declaration, Equation, Signature, Switch, signature

R = TypeVar("R")

BUILT_IN = ("time", "sample_time", "sample")  # arguments that any equation may take
ZERO_CROSSING = "switch_margin"  # the block's name for the result of its switch's zero-crossing function


class Call(NamedTuple):
    """An equation, with the block's names for what it reads and writes. A tuple of names is passed as a sequence."""

    function: Callable[..., Any]
    arguments: tuple[str | tuple[str, ...], ...]
    results: tuple[str, ...]

    @property
    def reads(self) -> list[str]:
        """Every name among its arguments."""
        return flatten_names(self.arguments)


def flatten_names(names: Iterable[Any]) -> list[Any]:
    """A flat list of some items, each of which may itself be a tuple or list of items."""
    return [one for name in names for one in (name if isinstance(name, tuple | list) else (name,))]


class Node(NamedTuple):
    """A block. Fields without a comment are those of its `Declaration`.

    A *port* is the block's own name for an input or an output. Its *label* is the signal's name in the diagram.
    """

    calls: tuple[Call, ...]  # each comes after those whose results it reads
    constants: Mapping[str, Any]  # only those that are read, with the element's fields that are
    inputs: Mapping[str, str]
    outputs: Mapping[str, str]
    states: Mapping[str, str] = {}
    switch: Switch | None = None
    sample_time: float = 0.0  # s; 0 is continuous
    roles: Sequence[Any] = ()
    firmware: bool = False
    optional: Collection[str] = ()
    hidden: Collection[str] = ()
    instant: Collection[str] = ()
    gradual: bool = False
    element: Any = None  # the element that declared it, if any
    system: Any = None  # a user's python-control system, which then stands in for `calls`
    owner: str = ""  # the drive, bank, link or shaft of a robot that it belongs to
    name: str = ""  # the block's name in the diagram
    labels: Mapping[str, Any] = {}  # by port, where the two differ; a tuple of labels for an input that is a sequence
    descriptions: Mapping[str, str] = {}

    def role(self, kind: type[R]) -> R | None:
        """Its role of this kind, if it has one."""
        return next((role for role in self.roles if isinstance(role, kind)), None)

    @property
    def latches(self) -> bool:
        """Whether the switch's flag acts on anything. If not, the switch only reports events."""
        if self.switch is None:
            return False
        read = [name for call in self.calls if call.results != (ZERO_CROSSING,) for name in call.reads]
        return self.switch.flag in read or self.switch.flag in self.outputs

    def fixing(self, **values: float) -> Node:
        """This block with constants in the place of some inputs."""
        inputs = {port: unit for port, unit in self.inputs.items() if port not in values}
        return self._replace(constants={**self.constants, **values}, inputs=inputs)

    def given(self, output: str) -> Node:
        """This block with one output turned into an input, and without whatever served only to compute that output.

        For example, a motor whose speed is given has no shaft.
        """
        outputs = {port: unit for port, unit in self.outputs.items() if port != output}
        calls = [call for call in self.calls if output not in call.results]
        writers = {name: call for call in calls for name in call.results}

        # Walk back from the remaining outputs, to all that they depend on.
        needed, pending = set(), [*outputs, ZERO_CROSSING]
        while pending:
            name = pending.pop()
            if name in needed:
                continue
            needed.add(name)
            if name in self.states:
                pending += [f"d_{name}", f"next_{name}"]
            if name in writers:
                pending += writers[name].reads

        inputs = {port: unit for port, unit in self.inputs.items() if port in needed}
        return self._replace(
            calls=tuple(call for call in calls if needed.intersection(call.results)),
            inputs=inputs | {output: self.outputs[output]},
            outputs=outputs,
            states={state: unit for state, unit in self.states.items() if state in needed},
            roles=[role for role in self.roles if needed.issuperset(role._names)],
        )

    def label(self, port: str) -> Any:
        """The name of the signal at a port, or a tuple of names for a sequence."""
        return self.labels.get(port, port)

    @property
    def input_labels(self) -> list[str]:
        return flatten_names(map(self.label, self.inputs))

    @property
    def output_labels(self) -> list[str]:
        return [self.label(port) for port in self.outputs]

    def bind(self, inputs: Sequence[Any]) -> dict[str, Any]:
        """Group items, one for each of `input_labels`, by port. A port that is a sequence gets a list."""
        items, by_port = iter(inputs), {}
        for port in self.inputs:
            label = self.label(port)
            by_port[port] = next(items) if isinstance(label, str) else [next(items) for _ in label]
        return by_port


def node_of(declaration: Declaration, element: Any = None) -> Node:
    """Check a declaration, and order its equations. A constant that it does not give is a field of the element."""
    title = type(element).__name__
    check.instance(f"what {title}.declare() returns", declaration, Declaration)
    inputs, outputs, states = declaration.inputs, declaration.outputs, declaration.states
    for name, units in (("inputs", inputs), ("outputs", outputs), ("states", states)):
        if not isinstance(units, Mapping):
            raise TypeError(f"{title}: {name} must be a dict of units by name, got {units!r:.80}")

    uses = [_use(one) for one in declaration.equations]
    flags = ()
    if switch := declaration.switch:
        uses.append(_Use(switch.margin, signature(switch.margin)._replace(results=(ZERO_CROSSING,)), ()))
        flags = (switch.flag,)
    calls, needs = _check_and_order(title, tuple(uses), tuple(inputs), tuple(outputs), tuple(states), flags)

    sample_time = declaration.sample_time
    node = Node(
        calls,
        {need.name: _constant(need, declaration, element, calls) for need in needs},
        inputs,
        outputs,
        states,
        switch,
        sample_time=0.0 if sample_time is None else check.number("sample_time", sample_time, low=1e-6),
        roles=declaration.roles,
        firmware=declaration.firmware,
        optional=declaration.optional,
        hidden=declaration.hidden,
        instant=declaration.instant,
        gradual=declaration.gradual,
        element=element,
        descriptions=declaration.descriptions,
    )
    for role in node.roles:
        role._check(node, title)
    return node


class _Use(NamedTuple):
    """An entry of `Declaration.equations`, in a form that can key a cache."""

    function: Callable[..., Any]
    signature: Signature
    renamed: tuple[tuple[str, Any], ...]  # (the function's name, the block's name)

    def call(self) -> Call:
        names = dict(self.renamed)
        arguments = tuple(names.get(name, name) for name in self.signature.arguments)
        return Call(self.function, arguments, tuple(names.get(name, name) for name in self.signature.results))


def _use(entry: Equation) -> _Use:
    function, names = entry if isinstance(entry, tuple) else (entry, {})
    return _Use(function, signature(function), tuple(names.items()))


class _Need(NamedTuple):
    """A name that is read but is no signal, state or result, and so must be a constant."""

    name: str
    type: Any  # as in `Signature.types`
    reader: str  # for an error message


def _constant(need: _Need, declaration: Declaration, element: Any, calls: Sequence[Call]) -> Any:
    """The checked value of a constant, from the declaration or else from the element."""
    name, title, given = need.name, type(element).__name__, declaration.constants
    value = given[name] if name in given else getattr(element, name, None)
    if value is None:
        results = flatten_names(call.results for call in calls)
        known = [*declaration.inputs, *declaration.states, *given, *results, *getattr(element, "__dict__", ())]
        raise ValueError(f"{title}: {need.reader} needs a value, but has an {check.unknown('name', name, known)}")
    if need.type is float:
        return check.number(f"{title}.{name}", float(value) if isinstance(value, bool) else value)
    if need.type is Sequence:
        return check.numbers(f"{title}.{name}", value).ravel().tolist()
    return value


@lru_cache(maxsize=1024)  # the result does not depend on any parameter's value, so one serves a whole sweep
def _check_and_order(
    title: str,
    uses: tuple[_Use, ...],
    inputs: tuple[str, ...],
    outputs: tuple[str, ...],
    states: tuple[str, ...],
    flags: tuple[str, ...],
) -> tuple[tuple[Call, ...], tuple[_Need, ...]]:
    """The calls in running order, and the constants that they and the outputs need."""
    calls = [use.call() for use in uses]
    results = flatten_names(call.results for call in calls)
    known = Counter([*inputs, *states, *flags, *results, *BUILT_IN])
    for name, count in known.items():
        if count > 1:
            raise ValueError(f"{title}: {name!r} is declared twice, among inputs, states, results and {BUILT_IN}")
    for state in states:
        if (f"d_{state}" in known) == (f"next_{state}" in known):
            raise ValueError(f"{title}: the state {state!r} needs one equation, for d_{state} or for next_{state}")
    for name in results:
        if name.startswith("d_") and name[2:] not in states:
            raise ValueError(f"{title}: {name} is the rate of an {check.unknown('state', name[2:], states)}")

    needs = {name: _Need(name, float, "its output") for name in outputs if name not in known}
    for use, call in zip(uses, calls, strict=True):
        for argument, annotated in zip(call.arguments, use.signature.types, strict=True):
            kind = float if isinstance(argument, tuple) else annotated  # each name in a tuple is one number
            for name in flatten_names([argument]):
                if name not in known:
                    needs[name] = _Need(name, kind, call.function.__name__)
    return _running_order(title, calls), tuple(needs.values())


def _running_order(title: str, calls: Sequence[Call]) -> tuple[Call, ...]:
    """Sort the calls topologically, so that each comes after those whose results it reads."""
    writers = {name: k for k, call in enumerate(calls) for name in call.results}
    earlier = {k: [writers[name] for name in call.reads if name in writers] for k, call in enumerate(calls)}
    try:
        return tuple(calls[k] for k in TopologicalSorter(earlier).static_order())
    except CycleError as error:
        loop = " -> ".join(calls[k].function.__name__ for k in error.args[1])
        raise ValueError(f"{title}: its equations read one another in a loop: {loop}") from None
