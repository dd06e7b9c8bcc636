"""
Why does a monitor on the mean current let the fuse trip?
=========================================================

The mean current makes the torque, but the RMS current heats the fuse. Two limiters each hold a stalled motor at 0.89 A,
just under the fuse's hold current of 0.9 A. One monitor takes that for the RMS, and the other for the mean. At 1150 Hz
a mean of 0.89 A has an RMS of 1.05 A, which gives 39 % more heat. The two monitors estimate the same temperature, but
behind the second one the real fuse trips.

The parts are nominal. Neither limiter leaves any room for tolerances.
"""

from dataclasses import replace

import matplotlib.pyplot as plt

from ptcdrive.analysis import plot_run
from ptcdrive.blocks import DCLink, Monitor, TripTimeLimiter, parts
from ptcdrive.systems import Drive, scenarios, simulate

drive = Drive(
    motor=parts.motor("vex-393"),
    bridge=parts.bridge("vex-cortex"),
    fuse=parts.fuse("HR30-090"),
    link=DCLink(voltage=7.2),
    limiter=TripTimeLimiter(engage=4.0, release=10.0, safe_current=0.89),
)
stall = scenarios.stall(duration=180.0)

runs = {
    "RMS monitor": simulate(replace(drive, monitor=Monitor(measure="rms")), stall),
    "mean monitor": simulate(replace(drive, monitor=Monitor(measure="mean")), stall),
}

for name, run in runs.items():
    print(f"With the {name}:\n{run.summary}\n")

_, axes = plt.subplots(3, sharex=True, figsize=(7.5, 7.8), layout="constrained")
for name, run in runs.items():
    plot_run(run, ["fuse_temperature", "estimated_temperature", "current_rms"], ax=axes, label=name)
axes[1].sharey(axes[0])
axes[2].set_ylim(0.0, 1.3)
axes[2].text(3.0, 1.2, "4 A, off the scale, until the limiters engage", fontsize="small")
plt.show()
