"""How much of the possible torque the README's drive keeps at 20 ms, as the firmware is told more.

    python benchmarks/torque.py

Every tuning is proved for any driver at a thermal margin of 5 K, from 15 to 40 °C. The sustained torque is the mean
over the last 300 s of a stall of 1500 s. A part's optimum is the torque at which it would rest just at its trip point.
"""

import sys
from dataclasses import replace
from functools import cache

from scipy.optimize import brentq

from ptcdrive.analysis import Tolerances, tune
from ptcdrive.blocks import DCLink, FoldbackLimiter, Monitor, Sensor, parts
from ptcdrive.systems import Drive, Scenario, simulate

FUSE = parts.fuse("MF-R090-typical")
DRIVE = Drive(parts.motor("vex-393"), parts.bridge("vex-cortex"), FUSE, DCLink(7.2), FoldbackLimiter(90.0, 110.0, 4.0))
SAMPLED = replace(DRIVE, monitor=Monitor(sample_time=0.02))
BOUNDING = replace(DRIVE, monitor=Monitor(sample_time=0.02, upper_bound=True))
SENSING = replace(BOUNDING, sensors={"ambient": Sensor()})
AMBIENTS = (15.0, 25.0, 40.0)
SENSOR_ERROR = {"sensors.ambient.offset": (-2.0, 2.0)}

SHEET = Tolerances.from_datasheet(FUSE)
RATED = Tolerances.from_datasheet(FUSE, current_margin=0.0)
HOLD_FACTORS = {
    "weakest": SHEET.hold_current[0],  # that a tuning protects, which is a tenth under the rated hold current
    "rated": RATED.hold_current[0],  # the weakest that the datasheet allows
    "typical": 1.0,
    "strongest": SHEET.hold_current[1],
}
PARTS = {name: replace(FUSE, hold_current=factor * FUSE.hold_current) for name, factor in HOLD_FACTORS.items()}


def tuned(drive, **knowledge):
    spread = Tolerances.from_datasheet(FUSE, ambient=(15.0, 40.0), **knowledge)
    stall = Scenario(30.0, 1.0, locked=True)
    tuning = tune(drive, [stall], tolerances=spread, margin=5.0, any_driver=True, progress=False)
    assert tuning.proved
    return tuning.system


def sustained(system, part, ambient, speed=0.0):
    real = replace(system.freeze_monitor(), fuse=part)
    first = simulate(real, Scenario(1200.0, 1.0, speed=speed, ambient=ambient), output_step=1200.0)
    return simulate(real, Scenario(300.0, 1.0, speed=speed, ambient=ambient), start=first).summary.torque


def optimum(part, ambient):
    def currents(duty):
        return DRIVE.bridge.currents(duty, 7.2, 0.0, DRIVE.motor.resistance, DRIVE.motor.inductance)

    duty = brentq(lambda duty: currents(duty).rms - part.hold_current_at(ambient), 0.01, 1.0)
    return DRIVE.motor.kt * currents(duty).mean


def report(title, system_for):
    print(title)
    for name, part in PARTS.items():
        system = system_for(part)
        torques = {ambient: sustained(system, part, ambient) for ambient in AMBIENTS}
        cells = [f"{torque:.3f} N·m, {torque / optimum(part, at):4.0%} at {at:g} °C" for at, torque in torques.items()]
        print(f"  {name:10}", "; ".join(cells), flush=True)
    turning = [sustained(system_for(FUSE), FUSE, 25.0, speed) for speed in (2.0, 5.0, 8.0)]
    print("  typical, turning at 2, 5 and 8 rad/s:", ", ".join(f"{torque:.3f}" for torque in turning), "N·m")


@cache
def with_trips(part):
    """The tuning for a part whose trip times are known at 4 A, and at 1.1 times its hold current."""
    trips = [(current, part.time_to_trip(current)) for current in (4.0, 1.1 * part.hold_current)]
    return tuned(SENSING, trips=trips, values=SENSOR_ERROR)


steps = {
    "the default monitor": lambda: tuned(SAMPLED),
    "the upper-bounding monitor": lambda: tuned(BOUNDING),
    "and the ambient, measured within 2 K": lambda: tuned(SENSING, values=SENSOR_ERROR),
}
for title, make in steps.items():
    if all(word in title for word in sys.argv[1:]):
        system = make()
        report(f"{title}: {system.limiter}", lambda part, system=system: system)
if all(word in "and two trip times" for word in sys.argv[1:]):
    report("and two trip times", with_trips)
