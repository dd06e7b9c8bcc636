"""
Will a window lift keep working while a child plays with the switch?
====================================================================

A car window runs up for 4 s into its stop, is held there for 2 s, and comes down, 20 times over. Unprotected, the
fuse trips on a hot day and the window stays where it is. The limiter is tried from -20 to 60 °C, with a winding
that warms and a noisy current sensor that may read 5 % low or high. The motor's figures are estimates.
"""

from dataclasses import replace

import matplotlib.pyplot as plt

from ptcdrive.analysis import Tolerances, corners, plot_run
from ptcdrive.blocks import DCLink, DCMotor, HBridge, Monitor, Sensor, TemperatureLimiter, parts
from ptcdrive.systems import Drive, Scenario, simulate

motor = DCMotor.from_datasheet(
    voltage=12.0,
    free_rpm=80.0,
    free_current=1.5,
    stall_current=24.0,
    stall_torque=11.0,
    inductance=0.5e-3,
    inertia=0.05,
    stops=(0.0, 28.0),  # rad of the cable drum
    thermal_resistance=1.5,
    thermal_time_constant=200.0,
)
drive = Drive(
    motor=motor,
    bridge=HBridge(pwm_frequency=20e3, series_resistance=0.02, mode="synchronous"),
    fuse=parts.fuse("MF-R600"),
    link=DCLink(voltage=12.0, resistance=0.04, capacitance=1e-3, esr=0.03),
    limiter=TemperatureLimiter(engage=90.0, release=80.0, safe_current=5.0),
    monitor=Monitor(ambient=60.0, sample_time=0.02),
    sensors={"current": Sensor(gain=0.95, noise=0.2, seed=1)},
)
steps = [(12.0 * k + at, command) for k in range(20) for at, command in ((0.0, 1.0), (6.0, -1.0), (9.5, 0.0))]
play = Scenario(duration=240.0, command=steps, load_torque=1.2, ambient=60.0, name="20 lifts")


def lifts(summary):
    """The number of strokes that meet a stop late in their way up."""
    return len({event.time // 12 for event in summary.events if event.kind == "stop" and 3.5 < event.time % 12 < 6})


tolerances = Tolerances(ambient=(-20.0, 60.0), values={"sensors.current.gain": (0.95, 1.05)})
tried = corners(drive, play, tolerances, metrics={"lifts": lifts}, progress=False)
columns = (tried[name].ravel() for name in ("ambient", "sensors.current.gain", "lifts", "margin"))
for ambient, gain, count, margin in zip(*columns, strict=True):
    print(f"{ambient:3.0f} °C, gain {gain}: {count:.0f} lifts of 20, with the fuse {margin:.1f} K below its trip point")

unprotected = simulate(replace(drive, limiter=None), play)
print(f"No limiter, 60 °C: {lifts(unprotected.summary)} lifts, and the fuse trips at {unprotected.trip_time:.0f} s")

signals = ["position", "current_rms", "fuse_temperature", "winding_temperature"]
axes = plot_run(simulate(drive, play), signals, label="limiter")
plot_run(unprotected, signals, ax=axes, label="no limiter")
plt.show()
