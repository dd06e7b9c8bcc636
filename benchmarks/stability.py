"""Are the verdicts and margins right, and how long does a stability report take?

python benchmarks/stability.py loops [COUNT]    # random loops, against their textbook eigenvalues
python benchmarks/stability.py cycles           # the linear model of a cycle, against the simulation
python benchmarks/stability.py reports          # three hard reports
python benchmarks/stability.py drives [COUNT]   # the reports of random drives
"""

import sys
import time
import warnings
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np
from _loops import DRIVE, LOADED, WINDOW_LIFT

from ptcdrive.analysis import NoOperatingPoint, limit_cycle, stability_report, step_response
from ptcdrive.blocks import (
    CurrentLimiter,
    DCLink,
    FoldbackLimiter,
    Monitor,
    Sensor,
    TemperatureLimiter,
    TripTimeLimiter,
    parts,
)
from ptcdrive.systems import Drive, Scenario, scenarios, simulate

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from random_loops import between, disagreements, random_loop, settles_in_simulation

REFERENCE = Drive(
    parts.motor("vex-393"),
    parts.bridge("vex-cortex"),
    parts.fuse("HR30-090"),
    DCLink(7.2),
    TemperatureLimiter(90.0, 80.0, 0.5),
)


def loops(count=300):
    kinds, wrong, simulated = Counter(), {}, Counter()
    for seed in range(count):
        case = random_loop(seed)
        with warnings.catch_warnings(record=True) as caveats:
            warnings.simplefilter("always")
            try:
                loop, verdict = case.analyse()
            except NoOperatingPoint as error:
                wrong[seed] = str(error)
                continue
        features = {
            "sampled": case.sample_time,
            "with a delay": case.delay,
            case.kind: True,
            "unstable": not loop.stable,
            "with a lower gain margin": loop.lower_gain_margin,
            "with a warning": caveats,
        }
        kinds.update(name for name, present in features.items() if present)
        if found := disagreements(case, loop, verdict):
            wrong[seed] = found
        if seed % 11 == 0 and loop.stable and np.isfinite(loop.gain_margin):
            inside, outside = (settles_in_simulation(case, factor * loop.gain_margin) for factor in (0.98, 1.02))
            simulated[inside and not outside] += 1
    print(f"{count} loops: {', '.join(f'{number} {kind}' for kind, number in kinds.items())}")
    print(f"{len(wrong)} disagree with the eigenvalues {wrong or ''}")
    print(f"{simulated[True]} of {simulated.total()} simulations turn unstable within 2 % of the gain margin")


def cycles():
    sizes = {"command": -0.01, "load_torque": 0.005, "ambient": 1.0, "battery_voltage": -0.05}
    outputs = "torque", "current_rms", "fuse_temperature", "period", "peak_temperature"
    for name, drive, scenario in (("stalled", REFERENCE, scenarios.stall()), ("turning", DRIVE, LOADED)):
        cycle = limit_cycle(drive, scenario)
        for input, size in sizes.items():
            gap = max(step_response(cycle, input, output, size=size).mismatch for output in outputs)
            print(f"{name}, {size:+g} in {input}: linear and nonlinear are at most {100 * gap:.2f} % apart")


def timed_report(drive, scenario):
    start = time.process_time()
    verdict = stability_report(drive, scenario).verdict
    return time.process_time() - start, verdict


def reports():
    noisy = replace(DRIVE, monitor=Monitor(sample_time=0.02), sensors={"speed": Sensor(noise=0.1)})
    cases = {
        "the window lift in a stall": (WINDOW_LIFT, scenarios.stall()),
        "a loaded VEX 393 at 1 ms": (replace(DRIVE, monitor=Monitor(sample_time=0.001)), LOADED),
        "the same at 20 ms, with a noisy speed sensor": (noisy, LOADED),
    }
    for name, case in cases.items():
        print("{}: {:.2f} s; {}".format(name, *timed_report(*case)))


def random_drive(seed):
    """Each kind of limiter in turn, with a random motor, bridge, fuse, link, sensors and sample time."""
    rng = np.random.default_rng([24, seed])
    fuse = parts.fuse(["HR30-090", "MF-R090-typical", "HR16-075"][rng.integers(3)])
    hold, warm = fuse.hold_current, rng.uniform(60, 95)
    safe, soon = hold * rng.uniform(0.3, 0.9), rng.uniform(1, 6)
    limit = safe * rng.uniform(1.1, 2)
    limiter = [
        TemperatureLimiter(warm, warm - rng.uniform(3, 20), safe),
        TripTimeLimiter(soon, soon * rng.uniform(1.5, 4), safe),
        CurrentLimiter(limit, safe_current=safe, filter_time=between(rng, 0.1, 10)),
        FoldbackLimiter(warm - between(rng, 1, 30), warm, 4 * hold, 0.5 * safe),
    ][seed % 4]
    motor = parts.motor(["vex-393", "vex-269"][rng.integers(2)])
    motor = replace(motor, inertia=motor.inertia * between(rng, 0.5, 20), viscous_friction=between(rng, 0.02, 0.3))
    mode = ["asynchronous", "synchronous"][rng.integers(2)]
    bridge = replace(parts.bridge("vex-cortex"), pwm_frequency=between(rng, 500, 2e4), mode=mode)
    link = [DCLink(7.2), DCLink(7.2, between(rng, 0.01, 0.3)), DCLink(7.2, 0.08, 2e-3, esr=0.02)][rng.integers(3)]
    sample_time = [None, 0.001, 0.001, 0.005, 0.02, 0.1][rng.integers(6)]
    sensors = {}
    for signal, size in (("speed", 0.1), ("current", 0.02), ("link_voltage", 0.02)):
        if rng.random() < 0.35:
            delay = (sample_time or 0.005) * rng.integers(1, 11) * (rng.random() < 0.4)
            noise, resolution = size * (rng.random(2) < 0.5) * bool(sample_time)
            sensors[signal] = Sensor(rng.uniform(0.95, 1.05), resolution=resolution, delay=delay, noise=noise)
    scenario = Scenario(60.0, rng.uniform(0.6, 1), rng.uniform(0, 0.2), bool(rng.random() < 0.4), rng.uniform(10, 40))
    return Drive(motor, bridge, fuse, link, limiter, Monitor(sample_time=sample_time), sensors=sensors), scenario


def drives(count=100):
    seconds = []
    for seed in range(count):
        taken, verdict = timed_report(*random_drive(seed))
        seconds.append(taken)
        print(f"{seed:3} {taken:5.2f} s  {verdict}", flush=True)
    print(f"median {np.median(seconds):.2f} s; slowest {max(seconds):.2f} s (seed {np.argmax(seconds)})")


if __name__ == "__main__":
    simulate(REFERENCE, LOADED, compiled=True)  # so that compiling is not timed
    jobs = {job.__name__: job for job in (loops, cycles, reports, drives)}
    for name in sys.argv[1:2] or jobs:
        jobs[name](*map(int, sys.argv[2:]))
