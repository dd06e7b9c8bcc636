"""
When does my fuse trip, and how good is the fit?
================================================

The points are the typical times to trip of a Bourns MF-R090 at 23 °C, as Chris Siegert read them off
the datasheet. The model from the rated point alone is far too early at low current and late at high.
"""

import matplotlib.pyplot as plt

from ptcdrive.analysis import fit_fuse, plot_trip_curve
from ptcdrive.blocks import parts

currents = [1.7, 1.85, 2.0, 2.2, 2.7, 3.0, 3.5, 4.0, 4.5, 5.0, 6.0]
times = [100, 50, 30, 20, 10, 7.5, 5.6, 4.2, 3.0, 2.2, 1.5]

fit = fit_fuse(currents, times, ambient=23.0, resistance=0.14)

print(fit)
ax = plot_trip_curve(fit)
plot_trip_curve(parts.fuse("MF-R090"), ambient=23.0, ax=ax, label="from the rated point")
plt.show()
