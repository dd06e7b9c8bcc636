"""One set of dotted paths for the parameters of a system and the fields of its scenario."""

from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from typing import Any, TypeVar

from ...blocks import Element, roles
from ...blocks._framework import checks as check
from ...systems import Drive, Robot, Scenario
from ...systems._open_inputs import with_open_inputs
from ...systems._parameters import parameter, with_parameters

S = TypeVar("S")

SCENARIO = "scenario."  # starts the path of a field of the scenario

_UNITS = {
    **dict.fromkeys(("safe_current", "max_current", "hold_current"), "A"),
    **dict.fromkeys(("time_constant", "sample_time", "filter_time", "duration"), "s"),
    **dict.fromkeys(("ambient", "initial_temperature", "initial_estimate", "trip_temperature"), "°C"),
    **dict.fromkeys(("resistance", "series_resistance", "esr"), "Ω"),
    **dict.fromkeys(("voltage", "link_voltage"), "V"),
    **{"capacitance": "F", "inductance": "H", "pwm_frequency": "Hz", "load_torque": "N·m", "speed": "rad/s"},
}


def drive_path(system: Drive | Robot, drive: str) -> str:  # TRANSITIONAL
    check.instance("system", system, Drive, Robot)
    return system._topology().drive(drive).prefix


def fuse_paths(system: Drive | Robot) -> dict[str, str]:  # TRANSITIONAL
    return {name: entry.prefix for name, entry in system._topology().fused.items()}


opened = with_open_inputs  # TRANSITIONAL


def check_path(system: object, scenario: Scenario, path: str) -> None:
    """Raise ValueError if a path leads to no parameter of the system and to no field of the scenario."""
    if path in vars(scenario):
        raise ValueError(f"the path of a scenario's field is 'scenario.{path}', got {path!r}")
    parameter({"scenario": scenario} if path.startswith(SCENARIO) else system, path)


def with_values(system: S, scenario: Scenario, values: Mapping[str, Any]) -> tuple[S, Scenario]:
    """Copies of a system and a scenario, with new values at some paths."""
    of_scenario = {path.removeprefix(SCENARIO): value for path, value in values.items() if path.startswith(SCENARIO)}
    of_system = {path: value for path, value in values.items() if not path.startswith(SCENARIO)}
    return with_parameters(system, of_system), with_parameters(scenario, of_scenario)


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
