"""
How do I try a limiter of my own?
=================================

This limiter is an I²t counter with a latch. It integrates the excess of the squared current over that of a rated
current. It limits from when the count passes ``engage`` until the count has fallen to ``release``. Once it is declared,
it is simulated and tuned as the package's own limiters are. The script checks its switching times against a calculation
by hand. The figure shows the first guess at its settings, with nominal parts at 25 °C.
"""

from dataclasses import dataclass

import matplotlib.pyplot as plt

from ptcdrive.analysis import limit_cycle, plot_run, tune
from ptcdrive.blocks import DCLink, Declaration, Element, Switch, parts, roles
from ptcdrive.systems import Drive, scenarios, simulate


def d_count(count, estimated_current, rated_current):
    rate = estimated_current**2 - rated_current**2
    return max(rate, -count / 0.01)  # it stops at zero


def margin(limiting, count, engage, release):
    return release - count if limiting > 0.5 else count - engage


def allowed_current(limiting, safe_current):
    return safe_current if limiting > 0.5 else 1e6


@dataclass(frozen=True)
class I2tLimiter(Element):
    engage: float  # A²·s
    release: float  # A²·s
    safe_current: float  # A
    rated_current: float = 0.7  # A

    def declare(self):
        return Declaration(
            [d_count, allowed_current],
            inputs={"estimated_current": "A"},
            outputs={"allowed_current": "A", "limiting": "", "count": "A²·s"},
            states={"count": "A²·s"},
            switch=Switch("limiting", margin),
            roles=[roles.Limiter(watches="count", span=(0.5, 200.0))],
        )


drive = Drive(
    motor=parts.motor("vex-393"),
    bridge=parts.bridge("vex-cortex"),
    fuse=parts.fuse("HR30-090"),
    link=DCLink(voltage=7.2),
    limiter=I2tLimiter(engage=40.0, release=35.0, safe_current=0.3),
)
stall = scenarios.stall(duration=60.0)

run = simulate(drive, stall)
cycle = limit_cycle(drive, stall)
assert cycle is not None  # it is None if the drive settles instead
tuning = tune(drive, [stall, scenarios.stall(60.0, command=0.25)], ambient=(15.0, 40.0))

rising = 4.0**2 - 0.7**2  # A², the rate of the count at the stall current of 4 A
falling = 0.7**2 - 0.3**2  # A², and at the safe current
print(f"It engages at {run.events[0].time:.4f} s; by hand, {40 / rising:.4f} s")
print(f"It cycles every {cycle.period:.3f} s; by hand, {5 / rising + 5 / falling:.3f} s")
print(f"\nTuned for 15 to 40 °C:\n{tuning}")

plot_run(run, ["count", "fuse_temperature", "current_rms"])
plt.show()
