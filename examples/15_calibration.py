"""
How do I calibrate my motor from a log, and tune for it?
========================================================

A motor is never quite its datasheet. This example fits five of its constants to a log of speed and current, tests the
result on a second log, and tunes a limiter for the motor that was found.

**The logs are simulated**, not measured. They come from a VEX 393 with other constants than the catalogue's, with
noise added, so the fitted values can be compared with the true ones.
"""

import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

from ptcdrive.analysis import Measurement, Tolerances, calibrate, plot_calibration, tune
from ptcdrive.blocks import DCLink, parts
from ptcdrive.systems import Drive, Scenario, scenarios, simulate, with_parameters

fuse = parts.fuse("MF-R090-typical")
catalogue = Drive(parts.motor("vex-393"), parts.bridge("vex-cortex"), fuse, DCLink(voltage=7.2))
true_values = {
    "motor.resistance": 1.35,
    "motor.inductance": 0.9e-3,
    "motor.ke": 0.64,
    "motor.inertia": 0.02,
    "motor.dry_friction": 0.1,
}
# Neither log measures a torque, so Kt is tied to Ke by the catalogue's ratio, which holds the gears' losses.
ratio = catalogue.motor.kt / catalogue.motor.ke
true_drive = with_parameters(catalogue, {**true_values, "motor.kt": ratio * true_values["motor.ke"]})
noise = np.random.default_rng(0)


def write_log(path: Path, commands: list[float]) -> Path:
    """Stand in for the bench: hold each command for 0.5 s, and log a noisy speed and current every 10 ms."""
    steps = Scenario(0.5 * len(commands), command=[(0.5 * k, level) for k, level in enumerate(commands)])
    run = simulate(true_drive, steps, output_step=0.01)
    rpm = run["speed"] * 30 / np.pi + noise.normal(0.0, 1.5, len(run.time))
    current = run["current"] + noise.normal(0.0, 0.04, len(run.time))
    rows = np.column_stack([1000 * run.time, 127 * run["command"], rpm, current])
    np.savetxt(path, rows, fmt="%.3f", delimiter=",", header="time_ms,command_counts,speed_rpm,current_A", comments="")
    return path


with tempfile.TemporaryDirectory() as folder:
    steps = Measurement.from_file(write_log(Path(folder, "steps.csv"), [0.0, 0.3, 0.6, 1.0, 0.2]))
    reversal = Measurement.from_file(write_log(Path(folder, "reversal.csv"), [0.0, 0.8, -0.5, 0.4]))

tied = {"motor.kt": ("motor.ke", ratio)}
calibration = calibrate(catalogue, steps, list(true_values), tied=tied, held_out=reversal)
print(calibration)
print("\nThe true values:", ", ".join(f"{path} = {value:g}" for path, value in true_values.items()))

# In a stall the resistance sets the current, so its uncertainty joins the spread of the fuse and of the ambient.
spread = calibration.tolerances(Tolerances.from_datasheet(fuse, ambient=(15.0, 40.0)), paths=["motor.resistance"])
print(f"\n{tune(calibration.system, [scenarios.stall(30.0)], tolerances=spread, margin=5.0)}")

plot_calibration(calibration)
plt.show()
