"""
How do I put a drive into my own python-control diagram?
========================================================

A PI speed loop is wired around the drive by signal name, with ``control.interconnect``. A load arrives at 10 s, and the
loop holds the speed until the estimated temperature reaches the limiter's threshold. The safe current is too small for
this load, so the motor then stops, and the fuse stays under its trip point. The parts are nominal.
"""

from dataclasses import replace

import control
import matplotlib.pyplot as plt

from ptcdrive.analysis import plot_diagram, plot_run
from ptcdrive.blocks import DCLink, TemperatureLimiter, parts
from ptcdrive.systems import Drive, Scenario, simulate

drive = Drive(
    motor=replace(parts.motor("vex-393"), viscous_friction=0.03),
    bridge=parts.bridge("vex-cortex"),
    fuse=parts.fuse("HR30-090"),
    link=DCLink(voltage=7.2),
    limiter=TemperatureLimiter(engage=90.0, release=70.0, safe_current=0.8),
)
error = control.summing_junction(["reference", "-speed"], "error", name="sum")
pi = control.tf([0.1, 1.0], [1, 0], inputs="error", outputs="command", name="PI")
loop = control.interconnect(
    [error, pi, drive.system()],
    inputs=["reference", "load_torque", "locked", "ambient"],
    outputs=["speed", "fuse_temperature", "estimated_temperature"],
    check_unused=False,
)

run = simulate(loop, Scenario(duration=60.0, load_torque=[(10.0, 0.24)], inputs={"reference": 6.0}))

print(run.summary)

_, axes = plt.subplots(3, figsize=(7.5, 7.0), layout="constrained")
plot_diagram(loop, ax=axes[0])
plot_run(run, ["speed", ["fuse_temperature", "estimated_temperature"]], ax=axes[1:])
plt.show()
