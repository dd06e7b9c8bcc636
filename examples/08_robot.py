"""
Which fuse on my robot goes first?
==================================

Four drive motors share a Cortex's first bank, and an arm has the second. The robot drives for three seconds
and then pushes against a wall. The bank's fuse trips long before any motor's, and stops all four.
"""

from dataclasses import replace

import matplotlib.pyplot as plt

from ptcdrive.analysis import plot_run
from ptcdrive.blocks import parts
from ptcdrive.systems import Drive, Robot, Scenario, simulate

battery = parts.battery("vex-nimh-3000")
cortex = parts.bridge("vex-cortex")
# The catalogue's series resistance includes the battery, which is now a block of its own.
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
