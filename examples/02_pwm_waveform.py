"""
What does the current look like within a PWM period?
====================================================

A stalled motor is driven at a duty of 0.3. Its current is nearly constant at a high PWM frequency, a sawtooth when the
period is about twice L/R, and nearly rectangular at a low frequency. The mean current makes the torque, and is much the
same in all three. The RMS current heats the fuse, and at 120 Hz it gives three times the heat that the mean would.
"""

from dataclasses import replace

import matplotlib.pyplot as plt

from ptcdrive.analysis import plot_waveform, pwm_waveform
from ptcdrive.blocks import DCLink, parts
from ptcdrive.systems import Drive

drive = Drive(
    motor=parts.motor("vex-393"),
    bridge=parts.bridge("vex-cortex"),
    fuse=parts.fuse("HR30-090"),
    link=DCLink(voltage=7.2),
)

bridges = [replace(drive.bridge, pwm_frequency=frequency) for frequency in (15625.0, 1150.0, 120.0)]

for bridge in bridges:
    currents = bridge.currents(0.3, 7.2, 0.0, drive.motor.resistance, drive.motor.inductance)
    heat = (currents.rms / currents.mean) ** 2
    print(
        f"{bridge.pwm_frequency:5g} Hz: mean {currents.mean:.2f} A, RMS {currents.rms:.2f} A, "
        f"{heat:.2f} times the heat of the mean"
    )

ax = None
for bridge in bridges:
    ax = plot_waveform(pwm_waveform(replace(drive, bridge=bridge), 0.3), ax=ax, label=f"{bridge.pwm_frequency:g} Hz")
plt.show()
