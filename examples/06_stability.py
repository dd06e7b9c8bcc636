"""
Is the loop stable, and what is its step response?
==================================================

A motor drags a viscous load under a foldback limiter, whose firmware runs ten times a second. The report gives the
operating point, its poles, the margins of each feedback path, and linear step responses beside the simulated ones.
The script then finds how slowly the firmware could run before the loop turned unstable.
"""

from dataclasses import replace

import matplotlib.pyplot as plt

from ptcdrive.analysis import plot_report, stability_limit, stability_report
from ptcdrive.blocks import DCLink, FoldbackLimiter, Monitor, parts
from ptcdrive.systems import Drive, Scenario

drive = Drive(
    motor=replace(parts.motor("vex-393"), viscous_friction=0.06, load_inertia=0.02),
    bridge=parts.bridge("vex-cortex"),
    fuse=parts.fuse("HR30-090"),
    link=DCLink(voltage=7.2),
    limiter=FoldbackLimiter(start=70.0, end=90.0, max_current=4.0),
    monitor=Monitor(sample_time=0.1),
)
dragging = Scenario(duration=120.0, command=0.9, load_torque=0.05)

report = stability_report(drive, dragging)
print(report)

longest = stability_limit(drive, dragging, "monitor.sample_time", (0.1, 20.0))
print(f"The loop is stable up to a sample time of {longest:.3g} s.")

plot_report(report)
plt.show()
