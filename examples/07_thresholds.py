"""
Which thresholds are safe across parts?
=======================================

The monitor keeps its nominal fuse while the real one varies. The map is of the worst corner of the
tolerances, at a safe current of 0.5 A: it trips at thresholds far below the 90 °C that suits the nominal part.
``tune`` searches the safe current too, and Monte Carlo checks its answer.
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
worst = replace(drive.freeze_monitor(), fuse=weak_fuse)
thresholds = threshold_map(worst, replace(stall, ambient=40.0), engage=np.arange(45, 71), release=np.arange(44, 70))

print(tuning)
for name, system in (("90/80 °C", drive), ("tuned", tuning.system)):
    trials = monte_carlo(system, stall, spread, draws=300, seed=1)
    low, high = trials.interval()
    print(f"{name}: trips in {trials.trip_probability:.1%} of parts (95 % interval {low:.1%} to {high:.1%})")
plot_sweep(thresholds)
plt.show()
