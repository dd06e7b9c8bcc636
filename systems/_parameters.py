"""Reads and changes the parameters of a drive, a robot or a scenario by their paths.

A path is a chain of names with dots between them, such as ``banks.front.drives.left.motor.resistance``. Each step goes
to a field of a dataclass, a key of a dict, one of a user's ``blocks`` by its name, or an entry of a python-control
system's ``params``. In a dict, ``*`` stands for every key.

A monitor that was given no motor, bridge, fuse or sensor assumes the real one. A path into such a part, such as
``monitor.fuse.hold_current``, therefore reads the real part. A change there gives the monitor a changed copy of the
real part, and leaves the real part as it is.
"""

import copy
from collections.abc import Iterable, Mapping
from dataclasses import fields, is_dataclass, replace
from typing import Any, TypeVar

import control

from ..blocks import Element, roles
from ..blocks._framework import checks as check
from ..blocks._framework.block import Block
from ..blocks._framework.node import Node
from ..blocks._framework.units import field_unit
from ._machine import UserBlock, by_name
from ._scenario import Scenario

T = TypeVar("T")


def with_parameters(owner: T, changes: Mapping[str, Any]) -> T:
    """Copy a drive, a robot, a scenario or an element, with new values at some paths.

    Parameters
    ----------
    owner : Drive, Robot, Scenario or Element
        What to copy. It is not changed.
    changes : dict
        The new values by path, such as ``{"motor.resistance": 1.7}``. In a robot, ``*`` stands for every name, as in
        ``"banks.*.drives.*.limiter.engage"``. A block of your own is under ``"blocks.NAME"``. A path such as
        ``"monitor.fuse.hold_current"`` changes what the firmware assumes, and not the real part.

    Returns
    -------
    Drive, Robot, Scenario or Element
        The copy. Each part is checked once, with all its new values, so two thresholds can move together.

    Raises
    ------
    ValueError
        If a path leads nowhere, or a part refuses a value.

    Examples
    --------
    >>> from ptcdrive.blocks import DCLink, parts
    >>> from ptcdrive.systems import Drive
    >>> drive = Drive(parts.motor("vex-393"), parts.bridge("vex-cortex"), parts.fuse("HR30-090"), DCLink(7.2))
    >>> changed = with_parameters(drive, {"link.voltage": 6.5, "monitor.fuse.hold_current": 0.8})
    >>> changed.link.voltage, changed.monitor.fuse.hold_current, changed.fuse.hold_current
    (6.5, 0.8, 0.9)
    """
    check.instance("changes", changes, Mapping)
    if not changes:
        return owner
    members = _members(owner)
    new: dict[str, Any] = {}  # the members that are replaced
    nested: dict[str, dict[str, Any]] = {}  # the changes within each member
    for path, value in changes.items():
        check.instance("a path", path, str)
        step, _, rest = path.partition(".")
        for name in _names_at(owner, members, step):
            if rest:
                nested.setdefault(name, {})[rest] = value
            else:
                new[name] = value
    # The monitor comes last, since a part that it copies from the real one must have the real one's changes too.
    for name in sorted(nested, key=lambda name: name == "monitor"):
        new[name] = with_parameters(_enter(members | new, name, nested[name]), nested[name])
    return _with_members(owner, new)


def parameter(owner: Any, path: str) -> Any:
    """The value at a path, which may end in a dot. With a ``*`` it is the last of the values.

    Raises ValueError if the path leads nowhere.
    """
    if not path:
        return owner
    step, _, rest = path.partition(".")
    members = _members(owner)
    values = [
        parameter(_enter(members, name, [rest]), rest) if rest else members[name]
        for name in _names_at(owner, members, step)
    ]
    return values[-1]


def matching(owner: Any, path: str) -> list[str]:
    """The paths that one with a ``*`` stands for. Raises ValueError if it leads nowhere."""
    parameter(owner, path)
    head, star, tail = path.partition("*")
    if not star:
        return [path]
    return [match for name in parameter(owner, head) for match in matching(owner, head + name + tail)]


def unit_of(owner: Any, path: str) -> str:
    """The unit of the parameter at a path, or "". A path that starts with ``scenario.`` is a `Scenario`'s."""
    *steps, name = path.split(".")
    if steps[:1] == ["scenario"]:
        return field_unit(Scenario, path.split(".")[1])
    part = parameter(owner, path.removesuffix(name))
    if isinstance(part, Block):
        part = part.node.element
    unit = field_unit(part, name)
    if not unit and isinstance(part, Element) and ("limiter" in steps or "blocks" in steps):
        return limiter_units(part._node()).get(name, "")
    return unit


def limiter_units(node: Node) -> dict[str, str]:
    """The units that a limiter's role implies for its thresholds and its current, by field. Empty for other blocks."""
    role = node.role(roles.Limiter)
    if role is None:
        return {}
    watched_unit = {**node.inputs, **node.outputs}.get(role.watches, "")
    return dict.fromkeys(role.thresholds, watched_unit) | {role.current: "A"}


def _members(owner: Any) -> dict[str, Any]:
    """What one step of a path can reach from `owner`, by name."""
    if isinstance(owner, Mapping):
        return dict(owner)
    if isinstance(owner, tuple | list) and all(isinstance(item, UserBlock) for item in owner):
        return by_name(owner)
    if isinstance(owner, Block):
        return _members(owner.node.element)
    if isinstance(owner, control.NonlinearIOSystem):
        return dict(owner.params)
    if is_dataclass(owner):
        return {field.name: getattr(owner, field.name) for field in fields(owner)}
    return {}


def _with_members(owner: Any, new: dict[str, Any]) -> Any:
    """A copy of `owner` with some of its `_members` replaced."""
    if isinstance(owner, Mapping):
        return {**owner, **new}
    if isinstance(owner, tuple | list):
        return tuple((by_name(owner) | new).values())
    if isinstance(owner, Block):
        return replace(owner.node.element, **new).block(owner.node.name, **owner.node.labels)
    if isinstance(owner, control.NonlinearIOSystem):
        twin = copy.copy(owner)
        twin.params = owner.params | new
        return twin
    return replace(owner, **new)


def _names_at(owner: Any, members: Mapping[str, Any], step: str) -> list[str]:
    """The names of the members that one step of a path stands for. Raises ValueError if there are none."""
    if step == "*" and members and isinstance(owner, Mapping):
        return list(members)
    if not members and isinstance(owner, control.LTI):
        raise ValueError(f"a linear system has no parameter {step!r}; sweep the whole block, over a list of systems")
    check.choice("parameter", step, members)
    return [step]


def _enter(members: Mapping[str, Any], name: str, paths: Iterable[str]) -> Any:
    """The member `name`, ready for some `paths` to go on within it.

    A monitor is given the real part wherever one of the paths leads into a part that it lacks.
    """
    member = members[name]
    if member is None:
        raise ValueError(f"there is no parameter {f'{name}.{next(iter(paths))}'!r}, since {name} is None")
    if name != "monitor":
        return member
    real_parts = {part: members.get(part) for part in ("motor", "bridge", "fuse")}
    real_parts["sensor"] = members.get("sensors", {}).get("current")
    entered = {path.partition(".")[0] for path in paths if "." in path}
    lacking = {part for part, value in _members(member).items() if value is None}
    assumed = {part: real_parts[part] for part in entered & lacking & real_parts.keys()}
    return _with_members(member, assumed) if assumed else member
