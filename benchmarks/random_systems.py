"""Seeded random drives and robots: does any take far longer than its kind, or differ from the release?"""

import sys

import numpy as np
from _release import run

SYSTEMS = """
def between(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))

def random_limiter(rng, hold):
    safe, warm = hold * rng.uniform(0.3, 0.9), rng.uniform(60, 95)
    return [
        TemperatureLimiter(warm, warm - rng.uniform(3, 20), safe),
        TripTimeLimiter(soon := rng.uniform(1, 6), soon * rng.uniform(1.5, 4), safe),
        CurrentLimiter(limit := hold * rng.uniform(1.2, 3), safe, filter_time=between(rng, 0.5, 10)),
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
        return list(zip([0.0, *np.sort(rng.uniform(0, 60, len(values) - 1))], values))

    return Scenario(
        duration=60.0,
        command=steps(rng.choice([-1.0, -0.5, 0.0, 0.6, 1.0], 4).tolist()),
        load_torque=steps(rng.uniform(-0.2, 0.6, 3).tolist()),
        locked=steps((rng.random(3) < 0.3).tolist()),
        ambient=rng.uniform(10, 40),
    )

def random_case(seed, robot, sample_time=None, ideal=False):
    rng = np.random.default_rng([seed, robot])
    link = DCLink(7.2) if ideal else random_link(rng)
    if not robot:
        return random_drive(rng, link, sample_time), random_scenario(rng), 1
    drives = {port: random_drive(rng, None, sample_time) for port in range(1, rng.integers(2, 11) + 1)}
    return Robot.cortex(drives, link, limiter=random_limiter(rng, 3.0)), random_scenario(rng), len(drives)
"""

TIMES = """
result = []
for seed in range({count}):
    system, scenario, size = random_case(seed, {robot})
    result.append((size, least(lambda: simulate(system, scenario), 2)))
"""

# On an ideal link, since the release took a real one as stiff.
RESULTS = """
result = []
for seed in range({count}):
    system, scenario, _ = random_case(seed, False, {sample_time}, ideal=True)
    summary = simulate(system, scenario, tolerance={tolerance}).summary
    result.append((summary.peak_temperature, summary.torque))
"""


def outliers(count):
    for robot in (False, True):
        sizes, seconds = np.transpose(run(SYSTEMS + TIMES.format(count=count, robot=robot)))
        ratios = seconds / [np.median(seconds[sizes == size]) for size in sizes]
        print(
            f"  {count} {'robots' if robot else 'drives'}: the slowest (seed {ratios.argmax()}) takes "
            f"{ratios.max():.1f} × the median for its size, and {np.sum(ratios > 20)} take over 20 ×"
        )


def agreement(count):
    for sample_time in (None, 0.02, 0.002):
        exact, today = (
            np.array(run(SYSTEMS + RESULTS.format(count=count, sample_time=sample_time, tolerance=tolerance), released))
            for tolerance, released in ((1e-8, True), (1e-5, False))
        )
        kelvin, torque = np.abs(today - exact).max(axis=0)
        print(f"  {count} drives, sample time {sample_time}: peak within {kelvin:.1e} K, torque {torque:.1e} N·m")


if __name__ == "__main__":
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 500
    print("Time")
    outliers(count)
    print("Against the release at a tolerance of 1e-8")
    agreement(count // 10)
