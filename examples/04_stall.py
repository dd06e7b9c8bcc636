"""
What does the limiter do in a stall?
====================================

Unprotected, a stalled VEX 393 trips its fuse within five seconds and then gives almost nothing. The
tuned limiter lets full current flow for as long as it safely can, and then holds the most that the fuse
will carry for ever on a 40 °C day. This is the script behind ``make demo``.
"""

from dataclasses import replace

import matplotlib.pyplot as plt

from ptcdrive.analysis import plot_run, tune
from ptcdrive.blocks import DCLink, TemperatureLimiter, parts
from ptcdrive.systems import Drive, scenarios, simulate

drive = Drive(
    motor=parts.motor("vex-393"),
    bridge=parts.bridge("vex-cortex"),
    fuse=parts.fuse("HR30-090"),
    link=DCLink(voltage=7.2),
    limiter=TemperatureLimiter(engage=90.0, release=80.0, safe_current=0.5),
)
stall = scenarios.stall(duration=120.0)

unprotected = simulate(replace(drive, limiter=None), stall)
tuning = tune(drive, [stall], ambient=(15.0, 40.0), margin=5.0)
protected = simulate(tuning.system, stall)

print(f"Unprotected, at 25 °C:\n{unprotected.summary}\n")
print(f"Tuned for 15 to 40 °C:\n{tuning}\n")
print(f"With that limiter, at 25 °C:\n{protected.summary}")
axes = plot_run(protected, ["fuse_temperature", "torque"], label="tuned limiter")
plot_run(unprotected, ["fuse_temperature", "torque"], ax=axes, label="no limiter")
axes[0].set_xlim(0, 30)
plt.show()
