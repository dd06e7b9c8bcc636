"""
Why does a monitor on mean current let the fuse trip?
=====================================================

Both limiters hold 0.89 A, just under the fuse's hold current. But at 1150 Hz a mean of 0.89 A is an RMS
of 1.05 A, so the monitor that heats on the mean believes that all is well while the fuse goes on warming.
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

axes = None
for measure in ("rms", "mean"):
    run = simulate(replace(drive, monitor=Monitor(measure=measure)), stall)
    print(f"Monitor on the {measure} current:\n{run.summary}\n")
    axes = plot_run(run, ["fuse_temperature", "current_rms"], ax=axes, label=f"monitor on the {measure}")
plt.show()
