"""
How do I put my firmware's PI controller around the drive?
==========================================================

A speed controller with anti-windup runs every 10 ms, as an ordinary discrete python-control block. Its output is called
``command``, so it takes the place of that input of the drive. The script sweeps its integral gain, tunes a limiter for
a jam that never clears, and checks the loop's stability at cruising speed. The figure shows a jam of six seconds, with
nominal parts: the controller asks for full duty, and the limiter cuts that back. The controller does not know of the
limiter, so its integral stands at full duty when the jam clears, and the speed overshoots.
"""

from dataclasses import replace

import control
import matplotlib.pyplot as plt
import numpy as np

from ptcdrive.analysis import Tolerances, plot_run, stability_report, sweep, tune
from ptcdrive.blocks import DCLink, Monitor, TemperatureLimiter, parts
from ptcdrive.systems import Drive, Scenario, simulate

PERIOD = 0.01


def output(t, integral, inputs, gains):
    reference, speed = inputs
    return np.clip(gains["kp"] * (reference - speed) + integral, -1.0, 1.0)


def update(t, integral, inputs, gains):
    reference, speed = inputs
    return np.clip(integral + gains["ki"] * PERIOD * (reference - speed), -1.0, 1.0)  # anti-windup


signals = {"inputs": ["reference", "speed"], "outputs": "command", "states": ["integral"]}
pi = control.nlsys(update, output, params={"kp": 0.05, "ki": 1.0}, dt=PERIOD, name="pi", **signals)
drive = Drive(
    motor=replace(parts.motor("vex-393"), viscous_friction=0.015),
    bridge=parts.bridge("vex-cortex"),
    fuse=parts.fuse("HR30-090"),
    link=DCLink(voltage=7.2),
    limiter=TemperatureLimiter(engage=90.0, release=70.0, safe_current=0.8),
    monitor=Monitor(sample_time=PERIOD),
    blocks=[pi],
)
cruise = Scenario(duration=1.0, inputs={"reference": 6.0})
jam = Scenario(duration=12.0, locked=[(2.0, True), (8.0, False)], inputs={"reference": 6.0})

gains = sweep(drive, cruise, {"blocks.pi.ki": [1.0, 4.0, 8.0]}, metrics={"peak": lambda run: run.maximum["speed"]})
tuning = tune(drive, replace(jam, locked=[(2.0, True)]), tolerances=Tolerances(hold_current=(0.9, 1.1)))

for ki, peak in zip(gains["blocks.pi.ki"], gains["peak"], strict=True):
    print(f"ki = {ki:g}: the speed peaks at {peak:.2f} rad/s")
print(f"\n{tuning}\n")
print(stability_report(tuning.system, cruise))

plot_run(simulate(tuning.system, jam), [["speed", "reference"], ["command", "duty"], "estimated_temperature"])
plt.show()
