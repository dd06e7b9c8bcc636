"""
Which thresholds are safe across parts?
=======================================

The monitor keeps its nominal fuse while the real one varies. ``tune`` takes the most torque with nominal parts
(left) that leaves 5 K of margin in the worst corner of the tolerances (right), which trips at thresholds far below
the 90 °C that suits the nominal part. Both maps are at the tuned safe current, at which a stalled drive
never cools enough to release. Monte Carlo checks the answer.
"""

from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np

from ptcdrive.analysis import Tolerances, monte_carlo, plot_sweep, threshold_map, tune
from ptcdrive.blocks import DCLink, TemperatureLimiter, parts
from ptcdrive.systems import Drive, scenarios

drive = Drive(
    motor=parts.motor("vex-393"),
    bridge=parts.bridge("vex-cortex"),
    fuse=parts.fuse("HR30-090"),
    link=DCLink(voltage=7.2),
    limiter=TemperatureLimiter(engage=90.0, release=80.0, safe_current=0.5),
)
stall = scenarios.stall()
spread = Tolerances(hold_current=(0.9, 1.2), time_constant=(0.7, 1.4), ambient=(15.0, 40.0))

tuning = tune(drive, stall, tolerances=spread)
weak_fuse = replace(drive.fuse, hold_current=0.9 * 0.9, time_constant=0.7 * 88.75)
worst = replace(tuning.system.freeze_monitor(), fuse=weak_fuse)
grid = {"engage": np.arange(44, 69), "release": np.arange(36, 61)}
nominal_map = threshold_map(tuning.system, replace(stall, ambient=27.5), **grid)
worst_map = threshold_map(worst, replace(stall, ambient=40.0), forever=True, **grid)

print(tuning)
for name, system in (("90/80 °C", drive), ("tuned", tuning.system)):
    trials = monte_carlo(system, stall, spread, draws=300, seed=1)
    low, high = trials.interval()
    print(f"{name}: trips in {trials.trip_probability:.1%} of parts (95 % interval {low:.1%} to {high:.1%})")
_, (left, right) = plt.subplots(1, 2, figsize=(9.5, 4.8), layout="constrained")
plot_sweep(nominal_map, "torque", ax=left, label="nominal parts", mark=tuning)
plot_sweep(worst_map, "margin", ax=right, label="worst corner", mark=tuning)
plt.show()
