"""
Can some driver still trip the fuse?
====================================

A trip-time limiter that is tuned on a stall is safe in a stall. The worst driver eases off as the fuse warms, so that
the predicted trip stays just too far away, while the weaker real fuse gets there first. No threshold cures that. Tuned
with ``any_driver=True``, the monitor assumes a weaker fuse, and no driver can trip the real one.
"""

import warnings
from dataclasses import replace

import matplotlib.pyplot as plt

from ptcdrive.analysis import Tolerances, plot_run, tune, worst_case
from ptcdrive.blocks import DCLink, TripTimeLimiter, parts
from ptcdrive.systems import Drive, scenarios, simulate

drive = Drive(
    motor=parts.motor("vex-393"),
    bridge=parts.bridge("vex-cortex"),
    fuse=parts.fuse("HR30-090"),
    link=DCLink(voltage=7.2),
    limiter=TripTimeLimiter(engage=4.0, release=10.0, safe_current=0.8),
)
spread = Tolerances(hold_current=(0.9, 1.2), time_constant=(0.7, 1.4))

with warnings.catch_warnings(action="ignore"):  # it warns that a milder stall would trip the fuse
    for_a_stall = tune(drive, scenarios.stall(), tolerances=spread)
worst = worst_case(for_a_stall.system, spread)
print(f"Tuned on a stall, with a margin of {for_a_stall.margin:.1f} K there:\n{worst}\n")

for_anyone = tune(drive, scenarios.stall(), tolerances=spread, any_driver=True)
print(f"Tuned for any driver:\n{for_anyone}")

same_parts = replace(worst.system, limiter=for_anyone.limiter, monitor=for_anyone.system.freeze_monitor().monitor)
signals = ["fuse_temperature", "current_rms"]
axes = plot_run(simulate(worst.system, worst.scenario), signals, label="tuned on a stall")
plot_run(simulate(same_parts, worst.scenario), signals, ax=axes, label="tuned for any driver")
plt.show()
