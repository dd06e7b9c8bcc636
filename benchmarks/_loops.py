"""The loops that the benchmarks of speed run, and how they are timed."""

import time
from dataclasses import replace

from ptcdrive.blocks import DCLink, DCMotor, HBridge, Monitor, Sensor, TemperatureLimiter, parts
from ptcdrive.systems import Drive, Scenario

# A turning, loaded VEX 393 on a real link, whose limiter cycles.
DRIVE = Drive(
    motor=replace(parts.motor("vex-393"), viscous_friction=0.2),
    bridge=parts.bridge("vex-cortex"),
    fuse=parts.fuse("HR30-090"),
    link=DCLink(voltage=7.2, resistance=0.08, capacitance=2e-3, esr=0.02),
    limiter=TemperatureLimiter(engage=90.0, release=80.0, safe_current=0.5),
)
LOADED = Scenario(duration=120.0, command=1.0, load_torque=0.1)

# A car window that runs into its stops 20 times, with a noisy current sensor and a monitor at 20 ms.
WINDOW_LIFT = Drive(
    motor=DCMotor.from_datasheet(
        voltage=12.0,
        free_rpm=80.0,
        free_current=1.5,
        stall_current=24.0,
        stall_torque=11.0,
        inductance=0.5e-3,
        inertia=0.05,
        stops=(0.0, 28.0),
        thermal_resistance=1.5,
        thermal_time_constant=200.0,
    ),
    bridge=HBridge(pwm_frequency=20e3, series_resistance=0.02, mode="synchronous"),
    fuse=parts.fuse("MF-R600"),
    link=DCLink(voltage=12.0, resistance=0.04, capacitance=1e-3, esr=0.03),
    limiter=TemperatureLimiter(engage=90.0, release=80.0, safe_current=5.0),
    monitor=Monitor(ambient=60.0, sample_time=0.02),
    sensors={"current": Sensor(gain=0.95, noise=0.2, seed=1)},
)
_STROKES = [(12.0 * k + at, command) for k in range(20) for at, command in ((0.0, 1.0), (6.0, -1.0), (9.5, 0.0))]
LIFTS = Scenario(duration=240.0, command=_STROKES, load_torque=1.2, ambient=60.0)


def least_time(repeats, function, *arguments, **options):
    """The least processor time, in s, of some calls of a function."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        function(*arguments, **options)
        times.append(time.process_time() - start)
    return min(times)
