"""Parameters of nested dataclasses and blocks, by dotted path."""

import copy
from collections.abc import Mapping
from dataclasses import fields, is_dataclass, replace
from typing import Any, TypeVar

import control

from ..blocks._framework import checks as check
from ..blocks._framework.element import Block
from ._machine import by_name

T = TypeVar("T")


def _members(owner: Any) -> dict[str, Any]:
    if isinstance(owner, Mapping):
        return dict(owner)
    if isinstance(owner, tuple) and not any(isinstance(item, tuple | float) for item in owner):
        return by_name(owner)
    if isinstance(owner, Block):
        return _members(owner.node.element)
    if isinstance(owner, control.NonlinearIOSystem):
        return dict(owner.params)
    return {f.name: getattr(owner, f.name) for f in fields(owner)} if is_dataclass(owner) else {}


def _rebuilt(owner: Any, new: dict[str, Any]) -> Any:
    if isinstance(owner, Mapping):
        return {**owner, **new}
    if isinstance(owner, tuple):
        return tuple((by_name(owner) | new).values())
    if isinstance(owner, Block):
        return replace(owner.node.element, **new).block(owner.node.name, **owner.node.labels)
    if isinstance(owner, control.NonlinearIOSystem):
        twin = copy.copy(owner)
        twin.params = owner.params | new
        return twin
    return replace(owner, **new)


def parameter(owner: Any, path: str) -> Any:
    """The value at a path, which may end in a dot; with a ``*``, the last of them. Raises if it leads nowhere."""
    if not path:
        return owner
    name, _, rest = path.partition(".")
    members = _members(owner)
    if name == "*" and members and isinstance(owner, Mapping):
        return [parameter(member, rest) for member in members.values()][-1]
    if not members and isinstance(owner, control.LTI):
        raise ValueError(f"a linear system has no parameter {name!r}; sweep the whole block, over a list of systems")
    check.choice("parameter", name, members)
    if rest and members[name] is None:
        hint = "; call freeze_monitor() first" if name in ("motor", "bridge", "fuse") else ""
        raise ValueError(f"there is no parameter {path!r}, since {name} is None{hint}")
    return parameter(members[name], rest)


def matching(owner: Any, path: str) -> list[str]:
    """The paths that one with a ``*`` stands for. Raises if it leads nowhere."""
    parameter(owner, path)
    head, star, rest = path.partition("*")
    return [one for key in parameter(owner, head) for one in matching(owner, head + key + rest)] if star else [path]


def with_parameters(owner: T, changes: Mapping[str, Any]) -> T:
    """A copy with new values at some paths. Each dataclass is checked once, with all of its changes."""
    if not changes:
        return owner
    members, inner, new = _members(owner), {}, {}
    for path, value in changes.items():
        name, _, rest = path.partition(".")
        for key in members if name == "*" else [name]:
            if rest:
                inner.setdefault(key, {})[rest] = value
            else:
                new[key] = value
    for key, nested in inner.items():
        new[key] = with_parameters(new.get(key, members[key]), nested)
    return _rebuilt(owner, new)
