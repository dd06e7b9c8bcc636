"""One description of the connections serves a lone drive and a robot."""

import pytest

from ptcdrive.blocks import DCLink, parts
from ptcdrive.systems import Bank, Drive, Robot
from ptcdrive.systems._parameters import parameter

DRIVE = Drive(parts.motor("vex-393"), parts.bridge("vex-mc29"), parts.fuse("HR30-090"))
ROBOT = Robot(
    {"front": Bank({"a": DRIVE, "b": DRIVE}, parts.fuse("HR16-400")), "rear": Bank({"c": DRIVE}, link="second")},
    {"main": DCLink(7.2), "second": DCLink(9.6)},
    shafts={"axle": ["a", "c"]},
)


@pytest.mark.parametrize("machine", [DRIVE, ROBOT])
def test_each_prefix_leads_to_its_part(machine):
    topology = machine._topology()
    for entry in [*topology.drives.values(), *topology.banks.values(), *topology.links.values()]:
        assert parameter(machine, entry.prefix) is entry.part


def test_a_robot_says_which_drives_share_a_fuse_a_link_or_a_shaft():
    topology = ROBOT._topology()
    fused = {name: entry.drives for name, entry in topology.fused.items()}
    assert fused == {"a": ("a",), "b": ("b",), "c": ("c",), "front": ("a", "b")}
    assert [topology.link_of(name).drives for name in "abc"] == [("a", "b"), ("a", "b"), ("c",)]
    assert [topology.shaft_of(name).drives for name in "abc"] == [("a", "c"), ("b",), ("a", "c")]
    assert [topology.drives[name].supply_signal for name in "ac"] == ["front_bus_voltage", "second_link_voltage"]


@pytest.mark.parametrize(
    ("machine", "name", "message"), [(DRIVE, "a", "left out"), (ROBOT, "", "one of a, b, c"), (ROBOT, "d", "'d'")]
)
def test_a_wrong_name_of_a_drive_is_refused(machine, name, message):
    with pytest.raises(ValueError, match=message):
        machine._topology().drive(name)
