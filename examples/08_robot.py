"""
Which fuse on my robot trips first?
===================================

A VEX Cortex feeds its motor ports in two banks, each behind a fuse of its own. Here four wheel motors share the first
bank, and an arm has the second. The robot drives for three seconds and then pushes against a wall, with no limiter. The
first bank's fuse trips long before any motor's own fuse would, and stops all four wheels.
"""

from dataclasses import replace

import matplotlib.pyplot as plt

from ptcdrive.analysis import plot_run
from ptcdrive.blocks import parts
from ptcdrive.systems import Drive, Robot, Scenario, simulate

battery = parts.battery("vex-nimh-3000")
cortex = parts.bridge("vex-cortex")
# The catalogue's series resistance includes the battery, which in a robot is a block of its own.
bridge = replace(cortex, series_resistance=cortex.series_resistance - battery.resistance)
drive = Drive(motor=parts.motor("vex-393"), bridge=bridge, fuse=parts.fuse("HR30-090"))
robot = Robot.cortex(
    dict.fromkeys([1, 2, 3, 4, 6], drive), battery, shafts={"wheels": ["port1", "port2", "port3", "port4"]}
)
push = Scenario(duration=8.0, command=1.0, locked={"wheels": [(3.0, True)]}, load_torque={"port6": 0.4})

run = simulate(robot, push)

print(run.summary)

temperatures = [f"{name}_fuse_temperature" for name in ("bank1", "port1", "bank2", "port6")]
plot_run(run, [temperatures, "main_supply_current", "main_link_voltage"])
plt.show()
