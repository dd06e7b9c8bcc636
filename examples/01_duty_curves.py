"""
Why does speed follow the duty on one H-bridge, and not on another?
===================================================================

The shape of the curve from duty to speed is set by λ, the PWM period divided by the motor's time constant L/R. A Victor
884 switches at 120 Hz (λ = 19). The current dies out in each off phase, nothing brakes the motor, and a small duty
gives most of the speed. A Jaguar switches at 15.6 kHz (λ = 0.15). The current then flows throughout the period, and
speed is linear in the duty. A VEX Cortex, at 1150 Hz (λ = 2), lies between the two.
"""

import matplotlib.pyplot as plt
import numpy as np

from ptcdrive.analysis import duty_curves, plot_duty_curves
from ptcdrive.blocks import DCLink, parts
from ptcdrive.systems import Drive

drive = Drive(
    motor=parts.motor("vex-393"),
    bridge=parts.bridge("vex-cortex"),
    fuse=parts.fuse("HR30-090"),
    link=DCLink(voltage=7.2),
)
bridges = ["jaguar", "vex-cortex", "victor-884"]
time_constant = drive.motor.inductance / drive.motor.resistance

curves = duty_curves(drive, [1 / (parts.bridge(name).pwm_frequency * time_constant) for name in bridges])

for name, value, speeds in zip(bridges, curves.lambdas, curves.free_speed, strict=True):
    fraction = np.interp(0.25, curves.duty, speeds) / speeds[-1]
    print(f"{name:11} lambda = {value:5.2f}: a duty of 0.25 gives {fraction:.0%} of full speed")

plot_duty_curves(curves)
plt.show()
