"""Parameters of nested dataclasses, by dotted path."""

from collections.abc import Mapping
from dataclasses import fields, is_dataclass, replace
from typing import Any, TypeVar

from ...blocks import _checks as check
from ...blocks._units import UNITS
from ...systems import Drive, Robot

T = TypeVar("T")

_UNITS = {
    **dict.fromkeys(("safe_current", "max_current", "hold_current"), "A"),
    **dict.fromkeys(("time_constant", "sample_time", "filter_time", "duration"), "s"),
    **dict.fromkeys(("initial_temperature", "initial_estimate", "trip_temperature"), "°C"),
    **dict.fromkeys(("series_resistance", "esr"), "Ω"),
    **{"voltage": "V", "capacitance": "F", "pwm_frequency": "Hz"},
}


def drive_paths(system: Drive | Robot) -> dict[str, str]:
    """What goes before the paths of each drive's parameters, by its name; a lone drive is called ""."""
    check.instance("system", system, Drive, Robot)
    if isinstance(system, Drive):
        return {"": ""}
    return {name: f"banks.{key}.drives.{name}." for key, bank in system.banks.items() for name in bank.drives}


def drive_path(system: Drive | Robot, drive: str) -> str:
    """One of `drive_paths`, by the name that a user gave."""
    paths = drive_paths(system)
    if drive not in paths and not (drive and isinstance(system, Robot)):
        wanted = f"one of {', '.join(paths)}" if isinstance(system, Robot) else "left out for a lone Drive"
        raise ValueError(f"drive must be {wanted}, got {drive!r}")
    check.choice("drive", drive, paths)
    return paths[drive]


def fuse_paths(system: Drive | Robot) -> dict[str, str]:
    """`drive_paths`, and the same for each bank that has a fuse."""
    banks = system.banks if isinstance(system, Robot) else {}
    return drive_paths(system) | {name: f"banks.{name}." for name, bank in banks.items() if bank.fuse}


def _members(owner: Any) -> dict[str, Any]:
    if isinstance(owner, Mapping):
        return dict(owner)
    return {f.name: getattr(owner, f.name) for f in fields(owner)} if is_dataclass(owner) else {}


def parameter(owner: Any, path: str) -> Any:
    """The value at a path; with a ``*``, the last of them. Raises if the path leads nowhere."""
    name, _, rest = path.partition(".")
    members = _members(owner)
    if name == "*" and members and isinstance(owner, Mapping):
        return [parameter(member, rest) if rest else member for member in members.values()][-1]
    check.choice("parameter", name, members)
    if rest and members[name] is None:
        hint = "; call freeze_monitor() first" if name in ("motor", "bridge", "fuse") else ""
        raise ValueError(f"there is no parameter {path!r}, since {name} is None{hint}")
    return parameter(members[name], rest) if rest else members[name]


def unit_of(owner: Any, path: str) -> str:
    """The unit of the parameter at a path, or "" if it has none or is not known."""
    holder, _, name = path.rpartition(".")
    if name in ("engage", "release", "start", "end"):
        return UNITS[parameter(owner, holder)._node().inputs[0]]
    return _UNITS.get(name) or UNITS.get(name, "")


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
    result: Any = members | new if isinstance(owner, Mapping) else replace(owner, **new)  # pyright: ignore[reportArgumentType]
    return result
