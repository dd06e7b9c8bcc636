"""A declaration that has been checked, put in running order, and given a place in a diagram."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from functools import lru_cache
from graphlib import CycleError, TopologicalSorter
from typing import Any, NamedTuple, TypeVar

from . import checks as check
from .declaration import Declaration, Switch, signature

R = TypeVar("R")

BUILT_IN = ("time", "sample_time", "sample")
ZERO_CROSSING = "switch_margin"


class Call(NamedTuple):
    """An equation, with the block's names for what it reads and writes. A tuple of names makes a sequence."""

    function: Callable[..., Any]
    arguments: tuple[str | tuple[str, ...], ...]
    results: tuple[str, ...]

    @property
    def reads(self) -> list[str]:
        return flatten_names(self.arguments)


def flatten_names(names: Any) -> list[Any]:
    """A flat list of some items and tuples or lists of items."""
    return [one for name in names for one in (name if isinstance(name, tuple | list) else (name,))]


class Node(NamedTuple):
    """A block. It is cheap to make, so that a sweep need not build python-control objects."""

    calls: tuple[Call, ...]  # each after those whose results it reads
    constants: Mapping[str, Any]
    inputs: Mapping[str, str]
    outputs: Mapping[str, str]
    states: Mapping[str, str] = {}
    switch: Switch | None = None
    sample_time: float = 0.0
    roles: Sequence[Any] = ()
    firmware: bool = False
    optional: Collection[str] = ()
    hidden: Collection[str] = ()
    instant: Collection[str] = ()
    gradual: bool = False
    element: Any = None  # that declared it
    system: Any = None  # a python-control system that stands in for `calls`
    owner: str = ""  # the drive, bank, link or shaft of a robot that it belongs to
    name: str = ""
    labels: Mapping[str, Any] = {}  # a port's label, where not its name; a tuple for a sequence

    def role(self, kind: type[R]) -> R | None:
        return next((role for role in self.roles if isinstance(role, kind)), None)

    @property
    def latches(self) -> bool:
        """Whether the switch's flag acts on anything, and does not only report."""
        readers = (name for call in self.calls if call.results != (ZERO_CROSSING,) for name in call.reads)
        return self.switch is not None and self.switch.flag in (*readers, *self.outputs)

    def fixing(self, **values: float) -> Node:
        """This block with constants in the place of some inputs."""
        inputs = {port: unit for port, unit in self.inputs.items() if port not in values}
        return self._replace(constants={**self.constants, **values}, inputs=inputs)

    def given(self, output: str) -> Node:
        """This block with one output turned into an input, and without what only served to compute it."""
        outputs = {port: unit for port, unit in self.outputs.items() if port != output}
        writers = {name: call for call in self.calls if output not in call.results for name in call.results}
        needed, pending = set(), [*outputs, ZERO_CROSSING]
        while pending:
            if (name := pending.pop()) not in needed:
                needed.add(name)
                pending += [f"d_{name}", f"next_{name}"] * (name in self.states)
                pending += writers[name].reads if name in writers else []
        return self._replace(
            calls=tuple(call for call in self.calls if output not in call.results and needed & set(call.results)),
            inputs={port: unit for port, unit in self.inputs.items() if port in needed}
            | {output: self.outputs[output]},
            outputs=outputs,
            states={state: unit for state, unit in self.states.items() if state in needed},
            roles=[role for role in self.roles if needed.issuperset(role._names)],
        )

    def label(self, port: str) -> Any:
        return self.labels.get(port, port)

    @property
    def input_labels(self) -> list[str]:
        return flatten_names(map(self.label, self.inputs))

    @property
    def output_labels(self) -> list[str]:
        return [self.label(port) for port in self.outputs]

    def bind(self, inputs: Sequence[Any]) -> dict[str, Any]:
        """Deal one item for each input label out to the ports, by name."""
        items = iter(inputs)
        return {
            port: next(items) if isinstance(label := self.label(port), str) else [next(items) for _ in label]
            for port in self.inputs
        }


def node_of(declaration: Declaration, element: Any = None) -> Node:
    """Check a declaration. What its equations read, and it does not give, is taken from the element's fields."""
    d, title = declaration, type(element).__name__
    check.instance(f"what {title}.declare() returns", d, Declaration)
    for name in ("inputs", "outputs", "states"):
        if not isinstance(getattr(d, name), Mapping):
            raise TypeError(f"{title}: {name} must be a dict of units by name, got {getattr(d, name)!r:.80}")
    uses = tuple((use[0], *use[1].items()) if isinstance(use, tuple) else (use,) for use in d.equations)
    calls, wanted = _ordered(title, uses, d.switch, tuple(d.inputs), tuple(d.outputs), tuple(d.states))
    constants = {}
    for name, (kind, reader) in wanted.items():
        value = d.constants[name] if name in d.constants else getattr(element, name, None)
        if value is None:
            known = [
                *d.inputs,
                *d.states,
                *d.constants,
                *flatten_names(c.results for c in calls),
                *getattr(element, "__dict__", ()),
            ]
            raise ValueError(f"{title}: {reader} needs a value, but has an {check.unknown('name', name, known)}")
        if kind is float:
            value = check.number(f"{title}.{name}", float(value) if isinstance(value, bool) else value)
        elif kind is Sequence:
            value = check.numbers(f"{title}.{name}", value).ravel().tolist()
        constants[name] = value
    sample_time = 0.0 if d.sample_time is None else check.number("sample_time", d.sample_time, low=1e-6)
    options = d.switch, sample_time, d.roles, d.firmware, d.optional, d.hidden, d.instant, d.gradual
    node = Node(calls, constants, d.inputs, d.outputs, d.states, *options, element)
    for role in d.roles:
        role._check(node, title)
    return node


@lru_cache(maxsize=1024)
def _ordered(
    title: str,
    uses: tuple[tuple[Any, ...], ...],
    switch: Switch | None,
    inputs: tuple[str, ...],
    outputs: tuple[str, ...],
    states: tuple[str, ...],
) -> tuple[tuple[Call, ...], dict[str, tuple[Any, str]]]:
    """The calls in running order; and for each constant that they need, its type and what reads it."""
    calls = []
    for function, *renamed in uses:
        own, names = signature(function), dict(renamed)
        calls.append(Call(function, *(tuple(names.get(n, n) for n in part) for part in (own.arguments, own.results))))
    if switch:
        calls.append(Call(switch.margin, signature(switch.margin).arguments, (ZERO_CROSSING,)))
    known = [
        *inputs,
        *states,
        *([switch.flag] if switch else []),
        *flatten_names(call.results for call in calls),
        *BUILT_IN,
    ]
    for name in known:
        if known.count(name) > 1:
            raise ValueError(f"{title}: {name!r} is declared twice, among inputs, states, results and {BUILT_IN}")
    for state in states:
        if (f"d_{state}" in known) == (f"next_{state}" in known):
            raise ValueError(f"{title}: the state {state!r} needs one equation, for d_{state} or for next_{state}")
    writers = {name: k for k, call in enumerate(calls) for name in call.results}
    for name in writers:
        if name.startswith("d_") and name[2:] not in states:
            raise ValueError(f"{title}: {name} is the rate of an {check.unknown('state', name[2:], states)}")
    wanted = {name: (float, "its output") for name in outputs if name not in known}
    for call in calls:
        for names, kind in zip(call.arguments, signature(call.function).types, strict=True):
            found = float if isinstance(names, tuple) else kind, call.function.__name__
            wanted |= {name: found for name in flatten_names([names]) if name not in known}
    needs = {k: [writers[name] for name in call.reads if name in writers] for k, call in enumerate(calls)}
    try:
        return tuple(calls[k] for k in TopologicalSorter(needs).static_order()), wanted
    except CycleError as error:
        loop = " -> ".join(calls[k].function.__name__ for k in error.args[1])
        raise ValueError(f"{title}: its equations read one another in a loop: {loop}") from None
