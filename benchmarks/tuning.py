"""How long `tune` takes: ``python benchmarks/tuning.py [WORD]``. A word picks the jobs whose names hold it.

The times are CPU seconds, summed over all cores. Each is also given over the time of one `simulate` of the job's first
scenario, which depends less on the machine.
"""

import sys
import time
import warnings
from dataclasses import replace

from _loops import LIFTS, WINDOW_LIFT

from ptcdrive.analysis import Tolerances, tune
from ptcdrive.blocks import DCLink, Monitor, TemperatureLimiter, parts
from ptcdrive.systems import Drive, Robot, scenarios, simulate

VEX = Drive(
    parts.motor("vex-393"),
    parts.bridge("vex-cortex"),
    parts.fuse("HR30-090"),
    DCLink(7.2),
    TemperatureLimiter(90.0, 80.0, 0.5),
)
MATCH = [scenarios.stall(), scenarios.pushing_match()]
SPREAD = Tolerances(hold_current=(0.9, 1.2), time_constant=(0.7, 1.4), battery=(0.9, 1.15), ambient=(15, 40))


def vex(sample_time):
    return replace(VEX, monitor=Monitor(sample_time=sample_time)), MATCH, {"tolerances": SPREAD}


def robot():
    battery = parts.battery("vex-nimh-3000")
    bridge = replace(VEX.bridge, series_resistance=VEX.bridge.series_resistance - battery.resistance)
    ports = dict.fromkeys(range(1, 11), replace(VEX, bridge=bridge, link=None))
    return Robot.cortex(ports, battery, limiter=TemperatureLimiter(90.0, 80.0, 2.0)), MATCH, {"tolerances": SPREAD}


def window_lift():
    """The gallery's window lift, which must make all its 20 lifts with any fuse that the datasheet allows."""
    spread = Tolerances.from_datasheet(
        WINDOW_LIFT.fuse, ambient=(-20.0, 60.0), values={"sensors.current.gain": (0.95, 1.05)}
    )

    def spare_lifts(summary):
        arrivals = [event.time for event in summary.events if event.kind == "stop" and 3.5 < event.time % 12 < 6]
        return len({arrival // 12 for arrival in arrivals}) - 20

    return WINDOW_LIFT, [LIFTS], {"tolerances": spread, "require": spare_lifts}


JOBS = {
    "continuous monitor": lambda: vex(None),
    "monitor at 20 ms": lambda: vex(0.02),
    "monitor at 1 ms": lambda: vex(0.001),
    "ten-motor robot": robot,
    "window lift": window_lift,
}


def cpu_time(function, *arguments, **options):
    start = time.process_time()
    result = function(*arguments, **options)
    return time.process_time() - start, result


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    simulate(VEX, MATCH[0], compiled=True)
    print("| job | CPU time, s | in runs of its scenario | torque, N·m | margin, K |\n|---|---|---|---|---|")
    for name, job in JOBS.items():
        if all(word in name for word in sys.argv[1:]):
            system, cases, options = job()
            one_run = min(cpu_time(simulate, system, cases[0])[0] for _ in range(3))
            seconds, tuning = cpu_time(tune, system, cases, progress=False, **options)
            figures = f"{seconds:.1f} | {seconds / one_run:.0f} | {tuning.torque:.4g} | {tuning.margin:.2f}"
            print(f"| {name} | {figures} |", flush=True)
