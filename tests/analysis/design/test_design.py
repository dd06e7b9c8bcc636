import os
import re
import sys
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

import control
import numpy as np
import pytest
from common import BARE, CYCLING, STALL

from ptcdrive.analysis import Tolerances, load_design, save_design
from ptcdrive.blocks import DCLink, Declaration, Element, FoldbackLimiter, Monitor, Sensor, SlewLimiter, parts
from ptcdrive.systems import Bank, Robot, Scenario, simulate

FIXTURE = Path(__file__).with_name("format1.toml")


def load_torque(drag, speed):
    return drag * speed


class Rating(NamedTuple):
    volts: float
    maker: str


@dataclass(frozen=True)
class Drag(Element):
    drag: float = field(metadata={"unit": "N·m·s/rad"})
    notes: object = ()

    def declare(self):
        return Declaration([load_torque], inputs={"speed": "rad/s"}, outputs={"load_torque": "N·m"})


FULL = replace(
    BARE,
    motor=replace(BARE.motor, stops=(-np.inf, 28.0), viscous_friction=0.1 + 0.2),
    fuse=parts.fuse("MF-R090-typical"),
    link=DCLink(7.2, 0.08, 2e-3, 0.02, source='a "quoted"\nline, with Ω and \\'),
    limiter=FoldbackLimiter(40.0, 70.0, 4.0, 0.3),
    monitor=Monitor(sample_time=0.02, voltage_range=(3.0, 9.0)),
    slew=SlewLimiter(5.0),
    sensors={"speed": Sensor(resolution=0.1, noise=0.01, seed=7)},
)
SCENARIOS = [
    STALL,
    Scenario(5.0, [(0.0, 1.0), (2.0, -1 / 3)], load_torque=(np.array([0.0, 5.0]), np.array([0.0, 0.3])), name="ramp"),
]
SPREAD = Tolerances(hold_current=(0.9, 1.2), ambient=(15, 40), factors={"motor.ke": (0.9, 1.1)})


@pytest.fixture
def path(tmp_path):
    return tmp_path / "design.toml"


def round_trip(path, *design, classes=()):
    save_design(path, *design)
    return load_design(path, classes)


def test_a_drive_its_scenarios_and_its_tolerances_come_back_exactly(path):
    design = round_trip(path, FULL, SCENARIOS, SPREAD)
    assert (design.system, design.scenarios, design.tolerances) == (FULL, SCENARIOS, SPREAD)
    assert design.system.fuse.datasheet == FULL.fuse.datasheet  # these two take no part in ==
    assert design.system.link.source == FULL.link.source
    first = path.read_bytes()
    save_design(path, design.system, design.scenarios, design.tolerances)
    assert path.read_bytes() == first


def test_units_stand_in_comments(path):
    save_design(path, CYCLING)
    assert {"resistance = 1.5  # Ω", "engage = 90.0  # °C"} <= set(path.read_text(encoding="utf-8").splitlines())


def test_a_file_of_format_1_still_loads():
    design = load_design(FIXTURE)
    assert (design.system, design.scenarios, design.tolerances) == (FULL, SCENARIOS, SPREAD)


@pytest.mark.parametrize("name", parts.names("fuse"))
def test_every_catalogue_fuse_comes_back(path, name):
    drive = replace(BARE, motor=parts.motor("pololu-37d-50"), fuse=parts.fuse(name))
    assert round_trip(path, drive).system == drive


def test_a_robot_comes_back_whatever_its_drives_are_called(path):
    bank = Bank({"class": CYCLING, "right": BARE}, parts.fuse("HR16-400"), CYCLING.limiter)
    robot = Robot({"bank": bank}, {"main": BARE.link}, {"axle": ["class", "right"]})
    scenario = Scenario(2.0, {"class": [(0.5, 1.0)], "right": lambda t: t * t / 4})
    design = round_trip(path, robot, scenario)
    assert (design.system, design.scenarios, design.tolerances) == (robot, [scenario], None)


def test_linear_blocks_give_the_same_run(path):
    error = control.summing_junction(["reference", "-speed"], "error")
    pi = control.tf([0.05, -0.04], [1, -1], dt=0.01, inputs="error", outputs="raw", name="pi")
    lag = control.ss([[-50.0]], [[50.0]], [[1.0]], [[0.0]], inputs="raw", outputs="command", states="level")
    drive = replace(BARE, blocks=[error, pi, lag, Sensor(gain=2.0).block("double", value="speed")])
    scenario = Scenario(1.0, inputs={"reference": 5.0})
    first, second = simulate(drive, scenario), simulate(round_trip(path, drive).system, scenario)
    assert first.signals.keys() == second.signals.keys()
    assert all(np.array_equal(first[name], second[name]) for name in first.signals)


def test_a_transfer_function_with_two_inputs_comes_back(path):
    two = control.tf([[[1.0], [1.0, 0.0]]], [[[1.0, 1.0], [1.0, 2.0, 3.0]]], inputs=["speed", "raw"], outputs="both")
    (loaded,) = round_trip(path, replace(BARE, blocks=[two])).system.blocks
    assert np.array_equal(loaded(2j), two(2j)) and loaded.input_labels == two.input_labels


@pytest.mark.parametrize("notes", [None, [1, "a"], {1: (2.0,)}, Rating(7.2, "VEX"), ({"a": [None]}, 1), {"a.b": {}}])
def test_a_users_element_is_stored_by_its_fields(path, notes):
    (loaded,) = round_trip(path, replace(BARE, blocks=[Drag(0.05, notes)]), classes=[Drag, Rating]).system.blocks
    assert loaded == Drag(0.05, notes) and type(loaded.notes) is type(notes)


def test_only_the_classes_that_the_caller_passes_are_loaded(path, monkeypatch):
    with pytest.raises(ValueError, match=r"system\.blocks\[0\]: unknown class 'Drag'.*classes="):
        round_trip(path, replace(BARE, blocks=[Drag(0.05)]))
    path.with_name("planted.py").write_text("class Drag: pass")
    monkeypatch.syspath_prepend(path.parent)
    path.write_text(path.read_text(encoding="utf-8").replace('"Drag"', '"planted.Drag"'), encoding="utf-8")
    with pytest.raises(ValueError, match="unknown class"):
        load_design(path, [Drag])
    assert "planted" not in sys.modules


def test_code_is_refused_and_the_old_file_stays(path):
    save_design(path, BARE)
    code = control.nlsys(None, lambda t, x, u, params: u, inputs="speed", outputs="copy")
    with pytest.raises(TypeError, match=r"system\.blocks\[0\] is a NonlinearIOSystem"):
        save_design(path, replace(BARE, blocks=[code]))
    assert load_design(path).system == BARE


def test_a_failed_write_leaves_the_old_file_and_nothing_else(path, monkeypatch):
    save_design(path, BARE)

    def full_disk(descriptor):
        raise OSError("No space left on device")

    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match="No space"):
        save_design(path, CYCLING)
    assert load_design(path).system == BARE and list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("inductance =", "inductence =", "system.motor: unknown key 'inductence'. Did you mean 'inductance'"),
        ("[system.slew]", "[system.slue]", "system: unknown key 'slue'"),
        ("[tolerances", "[tolerence", "the top level: unknown key 'tolerence'"),
        ("start = 40.0", "", "system.limiter: the key 'start' is missing"),
        ("start = 40.0", 'start = "40"', "system.limiter.start must be a number"),
        ("start = 40.0", "start = true", "system.limiter.start must be a number"),
        ("start = 40.0", "start = 2024-01-01", "system.limiter.start is a date"),
        ("start = 40.0", "start = nan", "system.limiter: start must be"),
        ("start = 40.0", "start = 40,5", "not valid TOML"),
        ("start = 40.0", "start = 80.0", "system.limiter: a FoldbackLimiter needs start < end"),
        ("seed = 7", "seed = 7.5", "system.sensors.speed.seed must be a whole number"),
        ("trip_current = 1.8", 'trip_current = "1.8 A"', "system.fuse.datasheet.trip_current must be a number"),
        ('class = "DCMotor"', 'class = "DCmoter"', "system.motor: unknown class 'DCmoter'. Did you mean 'DCMotor'"),
        ('class = "DCMotor"', "", "system.motor must be a DCMotor"),
        ("duration = 5.0", "duration = -5.0", "scenarios[1]: duration must be"),
        ("format_version = 1", "format_version = 2", "format_version is 2"),
        ("format_version = 1", "", "does not start with format_version"),
    ],
)
def test_a_mistake_is_an_error_that_names_the_place(path, old, new, message):
    text = FIXTURE.read_text(encoding="utf-8")
    assert old in text
    path.write_text(text.replace(old, new), encoding="utf-8")
    with pytest.raises(ValueError, match=f"design.toml: .*{re.escape(message)}"):
        load_design(path)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_a_file_as_windows_saves_it_reads_the_same(path, encoding):
    path.write_bytes(FIXTURE.read_text(encoding="utf-8").replace("\n", "\r\n").encode(encoding, "replace"))
    assert load_design(path) == load_design(FIXTURE)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("#" * (16 * 2**20 + 1), "over the limit of 16 MiB"),
        ("a = " + "[" * 40 + "]" * 40, "more than 32 levels"),
        ("a = " + "[" * 5000 + "]" * 5000, "more than 32 levels"),
        ("a." * 100_000 + "a = 1", "more than 32 levels"),
    ],
    ids=["size", "arrays", "very deep arrays", "dotted key"],
)
def test_size_and_nesting_are_limited(path, text, message):
    path.write_text(text)
    with pytest.raises(ValueError, match=message):
        load_design(path)
