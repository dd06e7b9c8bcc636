"""One set of dotted paths for the parameters of a system and the fields of its scenario."""

from collections.abc import Mapping
from typing import Any, TypeVar

from ...systems import Scenario
from ...systems._parameters import parameter, with_parameters

S = TypeVar("S")

SCENARIO = "scenario."  # starts the path of a field of the scenario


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
