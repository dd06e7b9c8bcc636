"""
When does my fuse trip, and how good is the fit?
================================================

The points are the typical times to trip of a Bourns MF-R090 at 23 °C, model-digitised from its datasheet.
Four lags follow them from 10 ms to 1000 s. One lag from the rated point is far too early at low current, and
late at high.
"""

import matplotlib.pyplot as plt

from ptcdrive.analysis import Tolerances, fit_fuse, plot_trip_curve
from ptcdrive.blocks import parts

sheet = parts.fuse("MF-R090-typical").datasheet

fit = fit_fuse(sheet.currents, sheet.times, ambient=23.0, resistance=0.14)
spread = Tolerances.from_datasheet(fit, hold_current=0.9, trip_current=1.8, test_current=4.5, max_time=7.2)

print(fit)
print("real parts hold {:.2f} to {:.2f} times as much".format(*spread.hold_current))
ax = plot_trip_curve(fit, points="datasheet")
plot_trip_curve(parts.fuse("MF-R090"), ambient=23.0, ax=ax, label="from the rated point")
plt.show()
