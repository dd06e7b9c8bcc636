import matplotlib.pyplot as plt

from ptcdrive.analysis import plot_diagram
from ptcdrive.blocks import DCLink, TemperatureLimiter, parts
from ptcdrive.systems import Drive

plot_diagram(
    Drive(
        motor=parts.motor("vex-393"),
        bridge=parts.bridge("vex-cortex"),
        fuse=parts.fuse("HR30-090"),
        link=DCLink(voltage=7.2, resistance=0.08),
        limiter=TemperatureLimiter(engage=90.0, release=80.0, safe_current=0.5),
    )
)
plt.show()
