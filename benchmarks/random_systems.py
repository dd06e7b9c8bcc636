"""Seeded random drives and robots: ``python benchmarks/random_systems.py [COUNT]``.

It looks for any that takes far longer than its kind, and measures the error of the default tolerance.
"""

import sys
from dataclasses import replace

import numpy as np
from _loops import least_time

from ptcdrive.blocks import CurrentLimiter, DCLink, FoldbackLimiter, Monitor, TemperatureLimiter, TripTimeLimiter, parts
from ptcdrive.systems import Drive, Robot, Scenario, simulate


def between(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def random_limiter(rng, hold):
    safe, warm = hold * rng.uniform(0.3, 0.9), rng.uniform(60, 95)
    return [
        TemperatureLimiter(warm, warm - rng.uniform(3, 20), safe),
        TripTimeLimiter(soon := rng.uniform(1, 6), soon * rng.uniform(1.5, 4), safe),
        CurrentLimiter(hold * rng.uniform(1.2, 3), safe, filter_time=between(rng, 0.5, 10)),
        FoldbackLimiter(warm - rng.uniform(5, 30), warm, 4 * hold, safe),
    ][rng.integers(4)]


def random_link(rng):
    capacitance = 0.0 if rng.random() < 0.3 else between(rng, 1e-4, 1e-2)
    return DCLink(rng.uniform(6, 9), between(rng, 0.01, 0.3), capacitance, between(rng, 0.005, 0.1) * bool(capacitance))


def random_drive(rng, link, sample_time):
    motor = parts.motor(["vex-393", "vex-269"][rng.integers(2)])
    motor = replace(motor, inertia=motor.inertia * between(rng, 0.5, 20), viscous_friction=between(rng, 0.005, 0.3))
    mode = ["asynchronous", "synchronous"][rng.integers(2)]
    bridge = replace(parts.bridge("vex-cortex"), pwm_frequency=between(rng, 120, 2e4), mode=mode)
    fuse = parts.fuse("HR30-090")
    monitor = Monitor(sample_time=sample_time, ambient=rng.uniform(20, 40))
    return Drive(motor, bridge, fuse, link, random_limiter(rng, fuse.hold_current), monitor)


def random_scenario(rng):
    def steps(values):
        return list(zip([0.0, *np.sort(rng.uniform(0, 60, len(values) - 1))], values, strict=True))

    return Scenario(
        duration=60.0,
        command=steps(rng.choice([-1.0, -0.5, 0.0, 0.6, 1.0], 4).tolist()),
        load_torque=steps(rng.uniform(-0.2, 0.6, 3).tolist()),
        locked=steps((rng.random(3) < 0.3).tolist()),
        ambient=rng.uniform(10, 40),
    )


def random_case(seed, robot, sample_time=None):
    rng = np.random.default_rng([seed, robot])
    link = random_link(rng)
    if not robot:
        return random_drive(rng, link, sample_time), random_scenario(rng), 1
    drives = {port: random_drive(rng, None, sample_time) for port in range(1, rng.integers(2, 11) + 1)}
    return Robot.cortex(drives, link, limiter=random_limiter(rng, 3.0)), random_scenario(rng), len(drives)


def outliers(count):
    for robot in (False, True):
        cases = [random_case(seed, robot) for seed in range(count)]
        sizes = np.array([size for _, _, size in cases])
        seconds = np.array([least_time(2, simulate, system, scenario, compiled=True) for system, scenario, _ in cases])
        ratios = seconds / [np.median(seconds[sizes == size]) for size in sizes]
        print(
            f"  {count} {'robots' if robot else 'drives'}: the slowest (seed {ratios.argmax()}) takes "
            f"{ratios.max():.1f} × the median for its size, and {np.sum(ratios > 20)} take over 20 ×"
        )


def accuracy(count):
    for sample_time in (None, 0.02, 0.002):
        errors = []
        for seed in range(count):
            system, scenario, _ = random_case(seed, False, sample_time)
            usual, exact = (simulate(system, scenario, compiled=True, **o).summary for o in ({}, {"tolerance": 1e-8}))
            errors.append((usual.peak_temperature - exact.peak_temperature, usual.torque - exact.torque))
        kelvin, torque = np.abs(errors).max(axis=0)
        print(f"  {count} drives, sample time {sample_time}: peak within {kelvin:.1e} K, torque {torque:.1e} N·m")


if __name__ == "__main__":
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 200
    print("Time")
    outliers(count)
    print("Against a tolerance of 1e-8")
    accuracy(count // 4)
