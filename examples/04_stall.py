"""
Why does a drive need a limiter?
================================

A VEX 393 runs under a light load behind a Bourns MF-R090, and jams for ten seconds. Without a limiter the fuse trips.
Its leakage current then keeps it hot, so the motor stays dead after the jam has cleared. With the tuned limiter the
motor pushes throughout the jam, and resumes at once. This is the script behind ``make demo``.

The limiter runs every 20 ms, and folds the current back as the estimated temperature rises. It is proved to keep the
model's fuse 5 K under its trip point, whatever the commands, jams and resisting loads. The proof assumes the following:

- The fuse is one whose trip times have been measured, at two currents. The times here are not from a bench: they are
  close to those of the datasheet's typical part. For a fuse that has not been measured, leave out ``trips``, and
  expect less torque.
- The ambient is 15 to 40 °C, and a sensor reads it within 2 K.
- The motor, the supply and the readings of speed and voltage are exact, and the inertia is at least the catalogue's.
- The firmware does not restart beside a hot fuse.

Even the worst corner keeps more than 5 K in this jam. The proof also covers longer jams, and worse histories.
"""

from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np

from ptcdrive.analysis import Tolerances, corners, plot_run, tune
from ptcdrive.blocks import DCLink, FoldbackLimiter, Monitor, Sensor, parts
from ptcdrive.systems import Drive, Scenario, simulate, with_parameters

fuse = parts.fuse("MF-R090-typical")
spread = Tolerances.from_datasheet(
    fuse,
    trips=[(4.0, 3.4), (1.9, 36.0)],  # A, s
    ambient=(15.0, 40.0),
    values={"sensors.ambient.offset": (-2.0, 2.0)},
)
drive = Drive(
    motor=parts.motor("vex-393"),
    bridge=parts.bridge("vex-cortex"),
    fuse=fuse,
    link=DCLink(voltage=7.2),
    limiter=FoldbackLimiter(start=60.0, end=80.0, max_current=4.0),  # a first guess
    monitor=Monitor(sample_time=0.02, upper_bound=True),  # it also counts what happens between samples
    sensors={"ambient": Sensor()},
)
jam = Scenario(duration=25.0, command=1.0, load_torque=0.05, locked=[(5.0, True), (15.0, False)], name="jam")

tuning = tune(drive, jam, tolerances=spread, margin=5.0, any_driver=True)

# The real parts of the corner that has the least margin in this jam.
worst = corners(tuning.system, jam, spread).worst
worst_parts = {
    "fuse.hold_current": worst["hold_current"] * fuse.hold_current,
    "fuse.time_constant": worst["time_constant"] * fuse.time_constant,
    "sensors.ambient.offset": worst["sensors.ambient.offset"],
}
cases = {
    "Typical part": (tuning.system, jam),
    "Worst corner": (with_parameters(tuning.system, worst_parts), replace(jam, ambient=worst["ambient"])),
}

print(tuning)

figure, axes = plt.subplots(3, 2, sharex=True, sharey="row", figsize=(9.0, 6.8), layout="constrained")
for column, (name, (system, scenario)) in zip(axes.T, cases.items(), strict=True):
    title = f"{name}, {scenario.ambient:g} °C"
    print(f"\n{title}:")
    for label, variant in (("tuned", system), ("no limiter", replace(system, limiter=None, monitor=Monitor()))):
        run = simulate(variant, scenario)
        outcome = f"trips at {run.trip_time:.1f} s" if run.summary.tripped else f"keeps {run.summary.margin:.1f} K"
        torque = np.interp(14.9, run.time, run["torque"])
        speed = np.interp(16.0, run.time, run["speed"])
        print(f"  {label:10}  the fuse {outcome}; {torque:.2f} N·m as the jam ends; {speed:z.1f} rad/s 1 s after it")
        plot_run(run, ["speed", "torque", "fuse_temperature"], ax=column, label=label)
    column[0].set_title(title, pad=32)
figure.supxlabel(
    "A VEX 393 at 7.2 V and full command, behind an MF-R090. The shaft is jammed from 5 to 15 s.\n"
    f"The worst corner has {worst['hold_current']:.2f} times the typical hold current, "
    f"and an ambient reading that is {-worst['sensors.ambient.offset']:g} K low.",
    x=0.01,
    ha="left",
    fontsize="small",
)
plt.show()
