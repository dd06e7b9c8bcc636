"""The parts of a drive or a robot by path, and their parameters' units."""

from dataclasses import fields, is_dataclass
from typing import Any, TypeVar

from ...blocks import Element, roles
from ...blocks._framework import checks as check
from ...systems import Drive, Robot
from ...systems._machine import by_name
from ...systems._parameters import parameter, with_parameters
from ...systems._scenario import DEFAULTS
from ...systems._wiring import named

M = TypeVar("M", bound=Drive | Robot)

_UNITS = {
    **dict.fromkeys(("safe_current", "max_current", "hold_current"), "A"),
    **dict.fromkeys(("time_constant", "sample_time", "filter_time", "duration"), "s"),
    **dict.fromkeys(("ambient", "initial_temperature", "initial_estimate", "trip_temperature"), "°C"),
    **dict.fromkeys(("resistance", "series_resistance", "esr"), "Ω"),
    **dict.fromkeys(("voltage", "link_voltage"), "V"),
    **{"capacitance": "F", "inductance": "H", "pwm_frequency": "Hz", "load_torque": "N·m", "speed": "rad/s"},
}


def drive_path(system: Drive | Robot, drive: str) -> str:
    """What goes before the paths of a drive's parameters, by the name that a user gave."""
    check.instance("system", system, Drive, Robot)
    paths = system._paths("drive")
    if drive not in paths and not (drive and all(paths)):
        wanted = f"one of {', '.join(paths)}" if all(paths) else "left out for a lone Drive"
        raise ValueError(f"drive must be {wanted}, got {drive!r}")
    check.choice("drive", drive, paths)
    return paths[drive]


def fuse_paths(system: Drive | Robot) -> dict[str, str]:
    """What goes before the paths of each drive and bank that has a fuse, by its name."""
    paths = system._paths("drive") | system._paths("bank")
    return {owner: path for owner, path in paths.items() if parameter(system, path).fuse}


def opened(system: M) -> M:
    """Without the users' blocks that take over an input, so that a scenario can drive it; nor those that serve them."""
    holders = {"": "", **system._paths("drive")}
    blocks = {(owner, path): by_name(parameter(system, path).blocks) for owner, path in holders.items()}
    further = {named(owner, key) for (owner, _), own in blocks.items() for key in own}
    ports = with_parameters(system, {path + "blocks": () for path in holders.values()})._netlist().ports
    inputs = {label for label, port in ports.items() if port.field in DEFAULTS}
    nodes = {node.name: node for node in system._netlist().nodes if inputs.isdisjoint(node.output_labels)}
    for _ in further:
        read = {label for node in nodes.values() for label in node.input_labels}
        nodes = {k: n for k, n in nodes.items() if k not in further or n.roles or read & set(n.output_labels)}
    kept = {
        path + "blocks": [block for key, block in own.items() if named(owner, key) in nodes]
        for (owner, path), own in blocks.items()
    }
    return with_parameters(system, kept)


def limiter_settings(limiter: Any) -> dict[str, Any]:
    """A limiter's fields, with the values that it works out for those that were left to it."""
    return vars(limiter) | dict(limiter._node().constants)


def unit_of(owner: Any, path: str) -> str:
    """The unit of the parameter at a path, or "". A field can give its own, as ``metadata={"unit": ...}``."""
    prefix, _, name = path.rpartition(".")
    holder = None if prefix.startswith("scenario") else parameter(owner, prefix)
    if isinstance(holder, Element) and (role := (node := holder._node()).role(roles.Limiter)):
        if name == role.current:
            return "A"
        if name in role.thresholds:
            return {**node.inputs, **node.outputs}.get(role.watches, "")
    own = {field.name: field.metadata.get("unit") for field in fields(holder)} if is_dataclass(holder) else {}
    return own.get(name) or _UNITS.get(name, "")
