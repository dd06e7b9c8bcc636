"""
What does the current look like within a period?
================================================

A stalled motor at a duty of 0.3: triangular at a high PWM frequency, a sawtooth near λ = 2, and
rectangular at a low one. The mean makes the torque, but the RMS heats the fuse.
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

ax = None
for frequency in (15625, 1150, 120):
    bridge = replace(drive.bridge, pwm_frequency=frequency)
    currents = bridge.currents(0.3, 7.2, 0.0, drive.motor.resistance, drive.motor.inductance)
    heat = (currents.rms / currents.mean) ** 2
    print(f"{frequency:5} Hz: mean {currents.mean:.2f} A, RMS {currents.rms:.2f} A, {heat:.2f} times the mean's heat")
    ax = plot_waveform(pwm_waveform(replace(drive, bridge=bridge), 0.3), ax=ax, label=f"{frequency} Hz")
plt.show()
