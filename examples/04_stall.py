"""
What does the limiter do in a stall?
====================================

A VEX 393 stalls behind a Bourns MF-R090, whose model and spread both come from its datasheet. Unprotected, a typical
part trips within four seconds and then gives almost nothing. The tuned limiter is proved to keep the weakest part on
the sheet from tripping, on a 40 °C day and for any driver. That is why the typical part stays so cool. This is the
script behind ``make demo``.
"""

import matplotlib.pyplot as plt

from ptcdrive.analysis import Tolerances, plot_run, tune
from ptcdrive.blocks import DCLink, parts
from ptcdrive.systems import Drive, scenarios, simulate

fuse = parts.fuse("MF-R090-typical")
spread = Tolerances.from_datasheet(fuse, ambient=(15.0, 40.0))
drive = Drive(motor=parts.motor("vex-393"), bridge=parts.bridge("vex-cortex"), fuse=fuse, link=DCLink(voltage=7.2))
stall = scenarios.stall(duration=60.0)

unprotected = simulate(drive, stall)
tuning = tune(drive, [stall], tolerances=spread, margin=5.0, any_driver=True)
protected = simulate(tuning.system, stall)

print(f"Unprotected, a typical part at 25 °C:\n{unprotected.summary}\n")
print(f"Tuned for every part on the datasheet, from 15 to 40 °C:\n{tuning}\n")
print(f"With that limiter, a typical part at 25 °C:\n{protected.summary}")
axes = plot_run(protected, ["fuse_temperature", "torque"], label="tuned limiter")
plot_run(unprotected, ["fuse_temperature", "torque"], ax=axes, label="no limiter")
plt.show()
