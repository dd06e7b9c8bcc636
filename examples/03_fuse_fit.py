"""
When does my fuse trip, and how good is the fit?
================================================

The points are the typical times to trip of a Bourns MF-R090 at 23 °C, model-digitised from its datasheet. A thermal
model with four first-order lags follows them from 10 ms to 1000 s. A single lag, derived from the datasheet's one rated
trip time, trips far too early at low currents and too late at high ones. The script also finds how far real parts may
lie from the typical one, from the datasheet's ratings.
"""

import matplotlib.pyplot as plt

from ptcdrive.analysis import Tolerances, fit_fuse, plot_trip_curve
from ptcdrive.blocks import parts

sheet = parts.fuse("MF-R090-typical").datasheet
assert sheet is not None  # not every fuse of the catalogue has one

fit = fit_fuse(sheet.currents, sheet.times, ambient=23.0, resistance=0.14)
spread = Tolerances.from_datasheet(fit, hold_current=0.9, trip_current=1.8, test_current=4.5, max_time=7.2)

print(fit)
print("A real part holds {:.2f} to {:.2f} times the current of this typical one".format(*spread.hold_current))

ax = plot_trip_curve(fit, points="datasheet")
plot_trip_curve(parts.fuse("MF-R090"), ambient=23.0, ax=ax, label="one lag, from the rated point")
plt.show()
