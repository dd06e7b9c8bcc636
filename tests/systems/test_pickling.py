"""Scenarios, machines, runs and hand-wired diagrams pickle, and a pickle names nothing private."""

import copy
import io
import math
import pickle
from dataclasses import replace

import control
import numpy as np
import pytest
from common import BARE, CYCLING

from ptcdrive import blocks, systems
from ptcdrive.blocks import DCLink, Monitor, Sensor, SlewLimiter
from ptcdrive.systems import Bank, Robot, Scenario, simulate
from ptcdrive.systems._plain_data import from_plain_data, to_plain_data

ERROR = control.summing_junction(["reference", "-speed"], "error")
PI = control.tf([0.05, -0.04], [1, -1], dt=0.01, inputs="error", outputs="command")
CRUISE = Scenario(0.3, inputs={"reference": 6.0})
SENSED = replace(CYCLING, monitor=Monitor(sample_time=0.02), sensors={"speed": Sensor(noise=0.1, delay=0.04)})


class PublicUnpickler(pickle.Unpickler):
    def find_class(self, module, name):
        if module.startswith("ptcdrive"):
            assert name.partition(".")[0] in [*blocks.__all__, *systems.__all__], f"{module}.{name}"
        return super().find_class(module, name)


def round_trip(value):
    return PublicUnpickler(io.BytesIO(pickle.dumps(value))).load()


def assert_same_runs(system, twin, scenario):
    first, second = (simulate(one, scenario, output_step=0.05) for one in (system, twin))
    assert list(first.signals) == list(second.signals)
    assert first._ending["states"] == second._ending["states"]
    for name in first.signals:
        np.testing.assert_array_equal(first[name], second[name])


def double(t, x, u, params):
    return params["gain"] * u


def test_a_scenario_keeps_the_form_of_each_input():
    pair = np.array([0.0, 1.0]), np.array([0.0, 0.1])
    scenario = Scenario(1.0, lambda t: math.sin(t), {"a": pair}, [(0.0, 0), (0.5, 1)], inputs={"x": pair})
    stored = round_trip(scenario)
    assert stored == scenario != replace(scenario, load_torque={"a": [(0.0, 0.0), (1.0, 0.1)]})
    assert not stored.locked.flags.writeable
    with pytest.raises(ValueError, match="give the function again"):
        replace(stored, duration=2.0)
    assert replace(copy.copy(scenario), duration=2.0).command[-1, 1] == pytest.approx(math.sin(2.0))


def test_a_drive_a_robot_and_a_run_name_only_public_classes():
    robot = Robot({"bank": Bank({"a": SENSED})}, {"main": DCLink(7.2)})
    run = simulate(robot, Scenario(0.1, 1.0))  # which also fills whatever the parts cache
    assert round_trip(robot) == robot
    assert hash(round_trip(SENSED)) == hash(SENSED)
    assert round_trip(run).description == run.description


@pytest.mark.parametrize(
    "added",
    [
        [ERROR, PI],
        [ERROR, control.ss(PI)],
        [control.interconnect([ERROR, PI], inputs=["reference", "speed"], outputs="command", name="loop")],
        [ERROR, SlewLimiter(5.0).block("ramp", command="error", slewed_command="command")],
    ],
    ids=["transfer function", "state space", "linear diagram", "element's block"],
)
def test_a_drive_pickles_with_blocks_of_python_control(added):
    drive = replace(BARE, blocks=added)
    assert_same_runs(drive, round_trip(drive), CRUISE)
    robot = Robot({"bank": Bank({"a": drive})}, {"main": DCLink(7.2)})
    assert_same_runs(robot, round_trip(robot), Scenario(0.3, inputs={"a_reference": 6.0}))
    assert copy.copy(drive) == drive


def test_a_diagram_around_a_drive_pickles_as_plain_data():
    gain = control.nlsys(None, double, inputs="error", outputs="command", params={"gain": 0.05})
    inputs = ["reference", "load_torque", "locked", "ambient"]
    diagram = control.interconnect([SENSED.system(), ERROR, gain], inputs=inputs, outputs="speed", check_unused=False)
    twin = from_plain_data(round_trip(to_plain_data(diagram)))
    assert (twin.name, twin.state_labels) == (diagram.name, diagram.state_labels)
    assert_same_runs(diagram, twin, CRUISE)
    assert_same_runs(diagram, from_plain_data(round_trip(to_plain_data(twin))), CRUISE)


def test_a_diagram_that_uses_one_block_twice_pickles_as_plain_data():
    slew = SlewLimiter(5.0).block("slew")
    with pytest.warns(UserWarning, match="duplicate"):
        diagram = control.InterconnectedSystem([slew, slew], [[(1, 0), (0, 0)]], [(0, 0)], [(1, 0)], inputs=["command"])
    assert_same_runs(diagram, from_plain_data(round_trip(to_plain_data(diagram))), Scenario(0.3, 1.0))
