"""Matches the fields of a scenario to the inputs of a diagram, and tabulates them for the solver.

The table has a row for each time at which any input has a point. From one row to the next, an input is either constant
or *ramped*: it moves at a constant slope, and the solver carries it as a state.
"""

from collections.abc import Collection, Mapping

import numpy as np

from ..blocks._framework import checks as check
from ..blocks._framework.checks import Array
from ._curve import Curve, interpolate
from ._engine.process import Inputs
from ._scenario import DEFAULTS, MEASURED, Scenario, Signal, input_values, value_for
from ._wiring import Port, named


def measured_values(scenario: Scenario, owners: Collection[str]) -> dict[str, Array]:
    """The values of each speed and link voltage that the scenario gives, by label.

    `owners` are the names of the shafts and links, to each of which a field applies unless it is a dict.
    """
    values = {}
    for name in MEASURED:
        given = getattr(scenario, name)
        if given is None:
            continue
        by_owner = given if isinstance(given, dict) else dict.fromkeys(owners, given)
        for owner, signal in by_owner.items():
            values[named(owner, name)] = np.array([signal]) if isinstance(signal, float) else np.asarray(signal)[:, 1]
    return values


def ramped_inputs(ports: Mapping[str, Port], scenario: Scenario, measured: Collection[str]) -> list[str]:
    """The labels of the inputs that move between their points: the `measured` ones, and curves that have a slope."""
    ramped = []
    for label, port in ports.items():
        if port.field in DEFAULTS:
            signal = value_for(port.owner, getattr(scenario, port.field), None)
        else:
            signal = scenario.inputs.get(label)
        if label in measured or (isinstance(signal, Curve) and _has_slope(signal)):
            ramped.append(label)
    return ramped


def _has_slope(curve: Curve) -> bool:
    """Whether time and value ever change together. If not, the curve only holds and jumps."""
    time_steps, value_steps = np.diff(curve, axis=0).T
    return bool(((time_steps != 0) & (value_steps != 0)).any())


def tabulate(
    ports: Mapping[str, Port], scenario: Scenario, ramped: Collection[str], optional: Collection[str]
) -> Inputs:
    """The level of each input, and the slope of each `ramped` one, at every time that one of them changes.

    An `optional` input that the scenario does not give is 0. After the scenario's end all keep their last values.
    """
    _check_all_is_used(ports, scenario)
    signals = {label: _signal_for(label, port, scenario, ramped, optional) for label, port in ports.items()}
    point_times = [np.asarray(signal)[:, 0] for signal in signals.values() if isinstance(signal, np.ndarray)]
    breaks = np.unique(np.concatenate([[0.0, scenario.duration], *point_times])) if point_times else np.zeros(1)
    breaks = breaks[breaks <= scenario.duration]
    levels, slopes = {}, {}
    for label, signal in signals.items():
        if label in ramped and isinstance(signal, np.ndarray):
            levels[label] = interpolate(signal, breaks)
            rises = interpolate(signal, breaks[1:], before=True) - levels[label][:-1]
            slopes[label] = np.append(rises / np.diff(breaks), 0.0)
        else:
            levels[label] = input_values(signal, DEFAULTS.get(ports[label].field, 0.0), breaks)
    return Inputs(scenario.duration, breaks, levels, slopes)


def _signal_for(
    label: str, port: Port, scenario: Scenario, ramped: Collection[str], optional: Collection[str]
) -> Signal:
    """What the scenario gives for one input of the diagram."""
    is_measured = label in ramped and port.field in MEASURED and getattr(scenario, port.field) is not None
    if port.field in DEFAULTS or is_measured:
        return value_for(port.owner, getattr(scenario, port.field), DEFAULTS.get(port.field))
    if label in scenario.inputs or label in optional:
        return scenario.inputs.get(label, 0.0)
    raise ValueError(
        f"the diagram's input {label!r} has no value, and no block has such an output: check its spelling, "
        f"or give Scenario(inputs={{{label!r}: ...}})"
    )


def _check_all_is_used(ports: Mapping[str, Port], scenario: Scenario) -> None:
    """Raise if the scenario gives something that the diagram has no input for, since it would be ignored."""
    if "current_rms" in scenario.inputs and "current_rms" not in ports:
        raise ValueError(
            "the scenario gives current_rms, but this diagram finds its own currents. A log of current drives a fuse "
            "alone: simulate(drive.fuse.block(), scenario). If the log has a command, name it in read_log's columns="
        )
    for label in scenario.inputs:
        check.choice("input", label, ports)
        if ports[label].field in DEFAULTS:
            raise ValueError(f"give {label!r} through the scenario's {ports[label].field}=, not in inputs=")
    for name in (*DEFAULTS, *MEASURED):
        given = getattr(scenario, name)
        owners = [port.owner for port in ports.values() if port.field == name]
        if isinstance(given, dict):
            for owner in given:
                check.choice(f"name in {name}", owner, [owner for owner in owners if owner])
        elif not owners and given is not None and not np.array_equal(given, DEFAULTS.get(name, np.nan)):
            raise ValueError(f"the scenario gives {name}, but the diagram's inputs are {', '.join(ports) or 'none'}")
