"""The simulation that a result keeps so that it can be analysed further, and its form in a pickle.

A pickle holds no simulation. It holds the system, the scenario and the state by name, all as plain values, and the
simulation is built again from those when it is first needed.
"""

from dataclasses import replace
from typing import Any

from ...blocks import roles
from ...systems import Scenario
from ...systems._migration import version1, version2
from ...systems._plain_data import from_plain_data, to_plain_data
from ...systems._scenario import INITIAL_VALUES
from ...systems._simulation import Simulation, Snapshot, System

# "system", "scenario", and "state", which has the fields of a simulation's snapshot, or is None in format version 1
Saved = dict[str, Any]


def noise_free(system: System, scenario: Scenario) -> Simulation:
    """A simulation from rest whose sensors have no noise and no rounding. A small deviation would be lost in them."""
    simulation = Simulation(system, scenario)
    for block, sensor in simulation.having(roles.Sensor).items():
        for error in sensor.errors:
            simulation[f"{block}.{error}"] = 0.0
    return simulation


def save(simulation: Simulation) -> Saved:
    """What `resume` needs, for a simulation whose inputs are held at their last values."""
    return {"system": simulation.system, "scenario": simulation.scenario, "state": simulation.snapshot()._asdict()}


def picklable(saved: Saved | None) -> Saved | None:
    """The same, with a python-control system, which does not pickle, turned into plain data."""
    return saved and saved | {"system": to_plain_data(saved["system"])}


def resume(saved: Saved) -> Simulation:
    """The simulation that was saved, at time 0, with its samples taken and all of its switches free."""
    scenario = replace(saved["scenario"], **dict.fromkeys(INITIAL_VALUES))
    simulation = noise_free(from_plain_data(saved["system"]), scenario)
    simulation.hold_inputs()
    simulation.restore(Snapshot(**saved["state"]))
    return simulation


def from_old_pickle(simulation: Any) -> Saved | None:
    """The saved form of a simulation in a pickle of format version 1 or 2, or None if it cannot be rebuilt."""
    if "model" in vars(simulation):
        rebuilt = version1.rebuild(simulation)
        return rebuilt and {"system": rebuilt[0], "scenario": rebuilt[1], "state": None}
    if not (found := version2.rebuild(simulation)):
        return None
    system, scenario, snapshot = found
    return {"system": system, "scenario": scenario, "state": Snapshot(*snapshot)._asdict()}
