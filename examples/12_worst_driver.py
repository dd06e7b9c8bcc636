"""
Can some driver still trip the fuse?
====================================

A *driver* is whoever gives the commands, jams and loads. This trip-time limiter engages when its monitor predicts a
trip within 4 s, and in a stall it protects every fuse within the tolerances. ``worst_case`` finds a driver who defeats
it. That driver eases off as the fuse warms, so that the predicted trip stays just over 4 s away, while the real fuse,
which is weaker than the monitor's, reaches its trip point. No threshold on the time to trip prevents that.

A limiter on the estimated temperature, tuned with ``any_driver=True``, is proved to leave 5 K whatever the driver does.
The figure shows both limiters in the worst corner, against the driver who defeats the first.
"""

from dataclasses import replace

import matplotlib.pyplot as plt

from ptcdrive.analysis import Tolerances, corners, plot_run, tune, worst_case
from ptcdrive.blocks import DCLink, TemperatureLimiter, TripTimeLimiter, parts
from ptcdrive.systems import Drive, scenarios, simulate

drive = Drive(
    motor=parts.motor("vex-393"),
    bridge=parts.bridge("vex-cortex"),
    fuse=parts.fuse("HR30-090"),
    link=DCLink(voltage=7.2),
    limiter=TripTimeLimiter(engage=4.0, release=10.0, safe_current=0.75),
)
stall = scenarios.stall()
spread = Tolerances(hold_current=(0.9, 1.2), time_constant=(0.7, 1.4))

in_a_stall = corners(drive, stall, spread, forever=True)
worst = worst_case(drive, spread)
first_guess = TemperatureLimiter(engage=90.0, release=80.0, safe_current=0.75)
tuning = tune(replace(drive, limiter=first_guess), stall, tolerances=spread, any_driver=True)

print(f"The trip-time limiter leaves {in_a_stall.worst['margin']:.1f} K in an endless stall")
print(f"Its worst case: {worst}\n")
print(f"Tuned for any driver:\n{tuning}")

signals = ["fuse_temperature", "estimated_temperature", "current_rms"]
_, axes = plt.subplots(3, sharex=True, figsize=(7.5, 8.0), layout="constrained")
plot_run(simulate(worst.system, worst.scenario), signals, ax=axes, label="4 s limiter")
tuned_run = simulate(replace(worst.system, limiter=tuning.limiter), worst.scenario)
plot_run(tuned_run, signals, ax=axes, label="tuned")
axes[1].sharey(axes[0])
axes[0].set_xlim(0.0, 8.0)
plt.show()
