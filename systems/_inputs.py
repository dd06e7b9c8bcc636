"""From a scenario to the table of a diagram's inputs."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from ..blocks._framework import checks as check
from ._curve import Curve, joined
from ._engine.process import Inputs
from ._scenario import DEFAULTS, MEASURED, Scenario, held, owned
from ._wiring import Port, named


def measured(scenario: Scenario, owners: Collection[str]) -> dict[str, Any]:
    """The values of the signals that the scenario gives as measured, by label."""
    found = {}
    for name in MEASURED:
        if (value := getattr(scenario, name)) is not None:
            for owner, signal in (value if isinstance(value, dict) else dict.fromkeys(owners, value)).items():
                found[named(owner, name)] = (
                    np.array([signal]) if isinstance(signal, float) else np.asarray(signal)[:, 1]
                )
    return found


def sloping(ports: Mapping[str, Port], scenario: Scenario, given: Collection[str]) -> list[str]:
    """The inputs that move between their points: those `given` as measured, and curves that do not only jump."""

    def slopes(label: str, name: str, owner: str) -> bool:
        signal = owned(getattr(scenario, name), owner, None) if name in DEFAULTS else scenario.inputs.get(label)
        return isinstance(signal, Curve) and bool(np.diff(signal, axis=0).all(axis=1).any())

    return [label for label, port in ports.items() if label in given or slopes(label, *port)]


def _signals(
    ports: Mapping[str, Port], scenario: Scenario, ramped: Collection[str], optional: Collection[str]
) -> dict[str, Any]:
    """The scenario's signal for each input. Nothing that it gives may go unused."""
    if "current_rms" in scenario.inputs and "current_rms" not in ports:
        raise ValueError(
            "the scenario gives current_rms, but this diagram finds its own currents. A log of current drives a fuse "
            "alone: simulate(drive.fuse.block(), scenario). If the log has a command, name it in read_log's columns="
        )
    for label in scenario.inputs:
        check.choice("input", label, ports)
        if ports[label].field in DEFAULTS and (ports[label].owner or label in DEFAULTS):
            raise ValueError(f"give {label!r} through the scenario's {ports[label].field}=, not in inputs=")
    for name in (*DEFAULTS, *MEASURED):
        value, owners = getattr(scenario, name), [port.owner for port in ports.values() if port.field == name]
        if isinstance(value, dict):
            for owner in value:
                check.choice(f"name in {name}", owner, [owner for owner in owners if owner])
        elif not owners and value is not None and not np.array_equal(value, DEFAULTS.get(name, np.nan)):
            raise ValueError(f"the scenario gives {name}, but the diagram's inputs are {', '.join(ports) or 'none'}")
    signals = {}
    for label, (name, owner) in ports.items():
        if name in DEFAULTS or (label in ramped and name in MEASURED and getattr(scenario, name) is not None):
            signals[label] = owned(getattr(scenario, name), owner, DEFAULTS.get(name))
        elif label in scenario.inputs or label in optional:
            signals[label] = scenario.inputs.get(label, 0.0)
        else:
            raise ValueError(
                f"the diagram's input {label!r} has no value, and no block has such an output: check its spelling, "
                f"or give Scenario(inputs={{{label!r}: ...}})"
            )
    return signals


def tabulate(
    ports: Mapping[str, Port], scenario: Scenario, ramped: Collection[str], optional: Collection[str]
) -> Inputs:
    """The inputs at each time that one changes. After the scenario's end they keep their last values."""
    signals = _signals(ports, scenario, ramped, optional)
    times = [np.asarray(signal)[:, 0] for signal in signals.values() if not isinstance(signal, float)]
    breaks = np.unique(np.concatenate([[0.0, scenario.duration], *times])) if times else np.zeros(1)
    breaks = breaks[breaks <= scenario.duration]
    levels, slopes = {}, {}
    for label, signal in signals.items():
        if label in ramped and not isinstance(signal, float):
            levels[label] = joined(signal, breaks)
            rises = joined(signal, breaks[1:], before=True) - levels[label][:-1]
            slopes[label] = np.append(rises / np.diff(breaks), 0.0)
        else:
            levels[label] = held(signal, DEFAULTS.get(ports[label].field, 0.0), breaks)
    return Inputs(scenario.duration, breaks, levels, slopes)
