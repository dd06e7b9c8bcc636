"""
How do the two thresholds set the torque and the margin?
========================================================

A stalled motor is cut back to 0.3 A when the estimated temperature reaches ``engage``. It gets full current again when
the estimate has cooled to ``release``. The torque rises with both thresholds, since the fuse then runs hotter on
average. The thermal margin is set by ``engage``, in the first burst from cold: a weak fuse on a hot day is far hotter
than the estimate, and trips at thresholds that would suit the nominal part.

The script takes the pair with the most torque that leaves 5 K and engages at most once in any 10 s. It then checks that
pair at every corner of the tolerances, and on random parts. Those checks cover this stall only. ``tune`` makes such a
search for you, and chooses the safe current too.
"""

from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np

from ptcdrive.analysis import Tolerances, corners, monte_carlo, plot_run, plot_sweep, threshold_map
from ptcdrive.blocks import DCLink, TemperatureLimiter, parts
from ptcdrive.systems import Drive, scenarios, simulate, with_parameters

fuse = parts.fuse("HR30-090")
drive = Drive(
    motor=parts.motor("vex-393"),
    bridge=parts.bridge("vex-cortex"),
    fuse=fuse,
    link=DCLink(voltage=7.2),
    limiter=TemperatureLimiter(engage=90.0, release=80.0, safe_current=0.3),
)
stall = scenarios.stall(duration=1200.0)
spread = Tolerances(hold_current=(0.9, 1.2), time_constant=(0.7, 1.4), ambient=(15.0, 40.0))

# In the worst corner the real fuse is weak and quick, while the monitor still assumes the nominal one.
weak_fuse = replace(fuse, hold_current=0.9 * fuse.hold_current, time_constant=0.7 * fuse.time_constant)
weak_drive = replace(drive.freeze_monitor(), fuse=weak_fuse)
hot_stall = replace(stall, ambient=40.0)

engage, release = np.arange(44.0, 65.0), np.arange(36.0, 61.0)
nominal = threshold_map(drive, stall, engage=engage, release=release)
worst = threshold_map(weak_drive, hot_stall, engage=engage, release=release)

allowed = ((worst["margin"] >= 5.0) & (nominal["switch_rate"] <= 0.1)).filled(False)
row, column = np.unravel_index(np.where(allowed, nominal["torque"], 0.0).argmax(), allowed.shape)
chosen = {"limiter.engage": float(engage[row]), "limiter.release": float(release[column])}
chosen_drive = with_parameters(drive, chosen)

print(f"Engage at {engage[row]:g} °C and release at {release[column]:g} °C: {nominal['torque'][row, column]:.3f} N·m")
print(f"The least margin at any corner is {corners(chosen_drive, stall, spread).worst['margin']:.1f} K")
for name, system in (("90 and 80 °C", drive), ("The chosen pair", chosen_drive)):
    trials = monte_carlo(system, stall, spread, draws=100, seed=1)
    low, high = trials.interval()
    print(f"{name}: {trials.trip_probability:.1%} of random parts trip (95 % interval {low:.1%} to {high:.1%})")

figure = plt.figure(figsize=(8.0, 7.5), layout="constrained")
rows = figure.add_gridspec(2, 1, height_ratios=[4, 3])
above, below = figure.add_subfigure(rows[0]), figure.add_subfigure(rows[1])
left, right = above.subplots(1, 2, gridspec_kw={"wspace": 0.08})
plot_sweep(nominal, "torque", ax=left, label="nominal parts", mark=chosen)
plot_sweep(worst, "margin", ax=right, label="worst corner", mark=chosen)
run = simulate(with_parameters(weak_drive, chosen), replace(hot_stall, duration=120.0))
plot_run(run, [["fuse_temperature", "estimated_temperature"]], ax=below.subplots())
figure.supxlabel(
    "A VEX 393 at 7.2 V, stalled for 20 minutes behind an HR30-090. Nominal parts are at 25 °C. The worst corner has\n"
    "0.9 times the hold current and 0.7 times the time constant, at 40 °C. Below: the chosen pair in that corner.",
    x=0.01,
    ha="left",
    fontsize="small",
)
plt.show()
