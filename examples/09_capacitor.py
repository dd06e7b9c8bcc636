"""
How large must the DC link's capacitor be?
==========================================

A Jaguar drives a stalled CIM motor, and the link may have 1 V of ripple from peak to peak. The capacitor must meet two
figures: a capacitance, and a rating for ripple current. Both are set by the worst duty, which is not full duty: there
the bridge stops switching, and the ripple vanishes.
"""

import matplotlib.pyplot as plt

from ptcdrive.analysis import plot_capacitor, size_capacitor
from ptcdrive.blocks import DCLink, PTCFuse, parts
from ptcdrive.systems import Drive

drive = Drive(
    motor=parts.motor("cim"),
    bridge=parts.bridge("jaguar"),
    fuse=PTCFuse(hold_current=40.0, time_constant=30.0),
    link=DCLink(voltage=12.0),
)

size = size_capacitor(drive, voltage_ripple=1.0, esr=0.004)

print(f"At least {1e6 * size.capacitance:.0f} µF, rated for {size.ripple_rating:.0f} A RMS")
print(f"The worst duty is {size.worst_duty:.2f}, where its ESR dissipates {size.esr_loss:.1f} W")

plot_capacitor(size)
plt.show()
