"""Parameters by path: changing them, their units, and how a caption says that they vary."""

from dataclasses import dataclass, replace

import pytest
from common import CYCLING

from ptcdrive.analysis import sweep
from ptcdrive.blocks import DCLink, DCMotor, Monitor, Sensor, TemperatureLimiter, parts
from ptcdrive.systems import Bank, Robot, Scenario, simulate, with_parameters
from ptcdrive.systems._describe import describe
from ptcdrive.systems._parameters import parameter, unit_of

BANK = Bank({"a": CYCLING, "b": CYCLING}, parts.fuse("HR16-400"), TemperatureLimiter(90.0, 80.0, 2.5))
ROBOT = Robot({"front": BANK}, {"main": DCLink(7.2)})
JAM = Scenario(5.0, 1.0, locked=True)


def test_values_that_are_valid_only_together_change_together():
    changed = with_parameters(CYCLING, {"limiter.engage": 60.0, "limiter.release": 50.0})
    assert changed == replace(CYCLING, limiter=TemperatureLimiter(60.0, 50.0, 0.5))


@pytest.mark.parametrize(
    ("owner", "path", "message"),
    [
        (CYCLING, "motor.resistence", "Did you mean 'resistance'"),
        (CYCLING, "slew.rate", "slew is None"),
        (CYCLING, "monitor.sensor.delay", "sensor is None"),
        (CYCLING, "motor.ke.value", "unknown parameter 'value'"),
        (ROBOT, "banks.rear.heating", "unknown parameter 'rear'"),
        (JAM, "inputs.reference", "unknown parameter 'reference'"),
    ],
)
def test_a_path_that_leads_nowhere_is_refused(owner, path, message):
    with pytest.raises(ValueError, match=message):
        with_parameters(owner, {path: 1.0})


def test_a_path_into_the_monitor_changes_only_what_firmware_assumes():
    assert parameter(CYCLING, "monitor.fuse.hold_current") == CYCLING.fuse.hold_current
    changed = with_parameters(CYCLING, {"monitor.fuse.hold_current": 1.0, "fuse.time_constant": 50.0})
    real = replace(CYCLING.fuse, time_constant=50.0)
    assert changed == replace(CYCLING, fuse=real, monitor=Monitor(fuse=replace(real, hold_current=1.0)))
    sensed = with_parameters(replace(CYCLING, sensors={"current": Sensor(gain=0.9)}), {"monitor.sensor.delay": 0.01})
    assert (sensed.monitor.sensor, sensed.sensors["current"]) == (Sensor(gain=0.9, delay=0.01), Sensor(gain=0.9))


def test_a_star_reaches_every_monitor_of_a_robot():
    paths = {"banks.*.monitor.fuse.hold_current": 3.0, "banks.*.drives.*.monitor.motor.ke": 0.5}
    changed = with_parameters(ROBOT, paths)
    assert changed.banks["front"].monitor.fuse == replace(BANK.fuse, hold_current=3.0)
    assert [(drive.monitor.motor.ke, drive.motor) for drive in changed.drives.values()] == [(0.5, CYCLING.motor)] * 2


def test_a_monitor_is_swept_without_freezing_it():
    result = sweep(CYCLING, JAM, {"monitor.sample_time": [0.1], "monitor.fuse.hold_current": [0.8]}, progress=False)
    monitor = Monitor(fuse=replace(CYCLING.fuse, hold_current=0.8), sample_time=0.1)
    assert result["margin"].item() == pytest.approx(simulate(replace(CYCLING, monitor=monitor), JAM).summary.margin)
    assert result.units == {"monitor.sample_time": "s", "monitor.fuse.hold_current": "A"}
    assert "monitor (sample time varied, fuse hold current varied)" in result.description


def test_units_come_from_the_fields():
    paths = ["links.main.voltage", "banks.*.limiter.engage", "banks.front.heating", "scenario.initial_speed"]
    assert [unit_of(ROBOT, path) for path in paths] == ["V", "°C", "", "rad/s"]


def test_a_caption_describes_a_users_motor_as_it_does_ours():
    @dataclass(frozen=True)
    class MyMotor(DCMotor):
        pass

    motor = replace(CYCLING.motor, resistance=1.7)
    ours = describe(replace(CYCLING, motor=motor))
    assert ours.startswith("motor (resistance 1.7 ohm, kt ")
    assert describe(replace(CYCLING, motor=MyMotor(**vars(motor)))) == ours
