from dataclasses import replace

import numpy as np
import pytest
from common import BARE, CYCLING, LATCHING, STALL

from ptcdrive.analysis import Tolerances, capacitor_ripple, corners, sweep, tune
from ptcdrive.blocks import DCLink, HBridge, Monitor, PTCFuse, Sensor, TemperatureLimiter, TripTimeLimiter, parts
from ptcdrive.systems import Bank, Robot, Scenario, simulate

BANK = Bank({"left": replace(BARE, link=None)})
LINKS = {"main": DCLink(7.2)}

CASES = {
    r"resistance must be a finite number > 0, got -1": lambda: replace(BARE.motor, resistance=-1),
    r"hold_current must be .* got nan": lambda: PTCFuse(np.nan, 10),
    r"voltage must be .* got '7.2'": lambda: DCLink("7.2"),
    r"esr=0.1 needs a capacitance": lambda: DCLink(7.2, esr=0.1),
    r"release < engage, got release=95 and engage=90": lambda: TemperatureLimiter(90, 95, 0.5),
    r"engage < release, got engage=10 and release=4": lambda: TripTimeLimiter(10, 4, 0.5),
    r"mode 'async'.* 'asynchronous'": lambda: HBridge(1000, mode="async"),
    r"duty must be .* <= 1, got 127": lambda: BARE.bridge.currents([0, 127], 7.2, 0, 1, 1e-3),
    r"Did you mean 'HR30-090'": lambda: parts.fuse("hr30-90"),
    r"motor must be a DCMotor, got 'vex-393'": lambda: replace(BARE, motor="vex-393"),
    r"needs a sample_time": lambda: replace(LATCHING, monitor=Monitor(predict_from="applied")),
    r"needs a link": lambda: simulate(replace(BARE, link=None), STALL),
    r"from -1 to 1, got 127; divide": lambda: Scenario(1, [(0, 127)]),
    r"times in command must rise, got 1 after 2": lambda: Scenario(5, [(2, 1), (1, 0)]),
    r"ambient must be .* got nan": lambda: Scenario(5, ambient=[(0, np.nan)]),
    r"locked must be True or False, got 0.5": lambda: Scenario(5, locked=0.5),
    r"list of \(time, value\) steps": lambda: Scenario(5, [0, 1]),
    r"duration must be .* got 1000000000000": lambda: Scenario(1e12),
    r"output_step must be >= .* got 1e-09": lambda: simulate(BARE, STALL, output_step=1e-9),
    r"too many": lambda: simulate(replace(CYCLING, monitor=Monitor(sample_time=1e-3)), Scenario(1e6)),
    r"Did you mean 'fuse_temperature'": lambda: simulate(BARE, Scenario(1))["fuse_temp"],
    r"unknown input 'comand'": lambda: simulate(BARE, Scenario(1, inputs={"comand": 1})),
    r"unknown signal 'amps'": lambda: BARE.fuse.block(amps="i"),
    r"gives locked, but": lambda: simulate(BARE, replace(STALL, speed=0.0)),
    r"name in command 'lef'": lambda: simulate(Robot({"b": BANK}, LINKS), Scenario(1, {"lef": 1})),
    r"name in speed 'lef'": lambda: simulate(Robot({"b": BANK}, LINKS), Scenario(1, speed={"lef": 1})),
    r"got 'left' 2 times": lambda: Robot({"a": BANK, "b": BANK}, LINKS),
    r"give the drive link=None": lambda: Robot({"a": Bank({"left": BARE})}, {"main": DCLink(12)}),
    r"numbered 1 to 10": lambda: Robot.cortex({11: BARE}, DCLink(7.2)),
    r"Did you mean 'engage'": lambda: sweep(CYCLING, STALL, {"limiter.engag": [1]}),
    r"battery \(a factor\) must be .* got 6.5": lambda: Tolerances(battery=(6.5, 8.4)),
    r"ambient must be a pair": lambda: tune(CYCLING, STALL, ambient=(40, 15)),
    r"replaced by the cooler": lambda: tune(CYCLING, replace(STALL, ambient=50), ambient=(15, 40)),
    r"stops must be in the order .* got \(3, -1\)": lambda: replace(BARE.motor, stops=(3, -1)),
    r"stops must lie either side of 0": lambda: replace(BARE.motor, stops=(1, 3)),
    r"each of stops must be .* got nan": lambda: replace(BARE.motor, stops=(np.nan, 3)),
    r"needs both thermal_resistance and": lambda: replace(BARE.motor, thermal_resistance=1),
    r"delay must be .* >= 0, got -0.01": lambda: Sensor(delay=-0.01),
    r"signal in sensors 'voltage'.* 'link_voltage'": lambda: replace(BARE, sensors={"voltage": Sensor()}),
    r"Did you mean 'inductance'": lambda: corners(BARE, STALL, Tolerances(factors={"motor.inductanse": (1, 2)})),
    r"cannot vary link.esr, which is 0.0": lambda: corners(BARE, STALL, Tolerances(factors={"link.esr": (1, 2)})),
    r"ke must be .* got -1": lambda: corners(BARE, STALL, Tolerances(values={"motor.ke": (-1, 2)})),
    r"two ranges for link.voltage": lambda: corners(
        BARE, STALL, Tolerances(battery=(1, 2), values={"link.voltage": (6, 8)})
    ),
    r"alignment 'centre'": lambda: capacitor_ripple(0.5, 0.2, 1, 1, "centre"),
}


@pytest.mark.parametrize("message", CASES)
def test_bad_input_names_its_cause(message):
    with pytest.raises((ValueError, TypeError, KeyError), match=message):
        CASES[message]()


def test_a_slow_winding_is_warned_of():
    with pytest.warns(UserWarning, match="L/R"):
        replace(BARE, motor=replace(BARE.motor, inductance=0.05))


def test_every_part_has_a_source():
    for kind in ("motor", "bridge", "fuse", "battery"):
        assert all(getattr(parts, kind)(name).source for name in parts.names(kind))
