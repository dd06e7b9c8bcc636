"""
Why is a Victor nonlinear and a Jaguar linear?
==============================================

The shape of the map from duty to speed is set by λ, the PWM period over the motor's L/R. At a Victor's
120 Hz the current dies in each off phase, nothing brakes the motor, and a small duty gives most of the
speed. At a Jaguar's 15.6 kHz it flows throughout, and speed follows duty.
"""

import matplotlib.pyplot as plt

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

for name, value, speed in zip(bridges, curves.lambdas, curves.free_speed, strict=True):
    print(f"{name:11} lambda = {value:5.2f}: a duty of 0.25 gives {speed[50] / speed[-1]:.0%} of full speed")
plot_duty_curves(curves)
plt.show()
