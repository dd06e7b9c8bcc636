"""
Will a window lift keep working while a child plays with the switch?
====================================================================

A car window runs up for 4 s into its stop, is held there for 2 s, and comes down, 20 times over. Without a limiter the
fuse trips on a hot day, and the window no longer rises. The limiter must keep the fuse 5 K under its trip point and
still make all 20 lifts. It must do so with any fuse that the datasheet allows, from -20 to 60 °C, with a winding that
warms, and with a noisy current sensor that may read 5 % low or high. The motor's figures are estimates.

The limiter's settings are those that this call found. It is too slow to repeat here, so the script checks them at all
16 corners of the tolerances instead::

    tune(drive, play, tolerances=spread, margin=5.0, require=lambda summary: lifts(summary) - 20)

**The limiter is safe in this scenario only.** The window needs more current than the weakest fuse holds at 60 °C, so a
switch that is held for ever would still trip that fuse, and ``tune`` warns of it. The firmware must also switch off a
motor that stays stalled.
"""

from dataclasses import replace

import matplotlib.pyplot as plt

from ptcdrive.analysis import Tolerances, corners, plot_run
from ptcdrive.blocks import DCLink, DCMotor, HBridge, Monitor, Sensor, TemperatureLimiter, parts
from ptcdrive.systems import Drive, Scenario, Summary, simulate, with_parameters

motor = DCMotor.from_datasheet(
    voltage=12.0,
    free_rpm=80.0,
    free_current=1.5,
    stall_current=24.0,
    stall_torque=11.0,
    inductance=0.5e-3,
    inertia=0.05,
    stops=(0.0, 28.0),  # rad of the cable drum
    thermal_resistance=1.5,
    thermal_time_constant=200.0,
)
fuse = parts.fuse("MF-R600")
drive = Drive(
    motor=motor,
    bridge=HBridge(pwm_frequency=20e3, series_resistance=0.02, mode="synchronous"),
    fuse=fuse,
    link=DCLink(voltage=12.0, resistance=0.04, capacitance=1e-3, esr=0.03),
    limiter=TemperatureLimiter(engage=68.19, release=65.77, safe_current=5.165),
    monitor=Monitor(ambient=60.0, sample_time=0.02),
    sensors={"current": Sensor(gain=0.95, noise=0.2, seed=1)},
)
steps = [(12.0 * k + at, command) for k in range(20) for at, command in ((0.0, 1.0), (6.0, -1.0), (9.5, 0.0))]
play = Scenario(duration=240.0, command=steps, load_torque=1.2, ambient=60.0, name="20 lifts")
spread = Tolerances.from_datasheet(fuse, ambient=(-20.0, 60.0), values={"sensors.current.gain": (0.95, 1.05)})


def lifts(summary: Summary) -> int:
    """The number of 12 s cycles in which the window meets a stop late in its way up."""
    return len({event.time // 12 for event in summary.events if event.kind == "stop" and 3.5 < event.time % 12 < 6})


tried = corners(drive, play, spread, metrics={"lifts": lifts})
worst = tried.worst

# The real parts of the corner with the least margin. The monitor still assumes the nominal ones.
worst_parts = {
    "fuse.hold_current": worst["hold_current"] * fuse.hold_current,
    "fuse.time_constant": worst["time_constant"] * fuse.time_constant,
    "sensors.current.gain": worst["sensors.current.gain"],
}
worst_drive = with_parameters(drive.freeze_monitor(), worst_parts)
worst_day = replace(play, ambient=worst["ambient"])
protected = simulate(worst_drive, worst_day)
unprotected = simulate(replace(worst_drive, limiter=None), worst_day)

corner = (
    f"{worst['hold_current']:.2f} times the hold current, {worst['time_constant']:.2f} times the time constants, "
    f"a sensor gain of {worst['sensors.current.gain']:g} and {worst['ambient']:g} °C"
)
print(
    f"At every corner there are at least {tried['lifts'].min():.0f} lifts of 20, and {worst['margin']:.1f} K of margin"
)
print(f"The worst corner has {corner}")
print(f"\nThere, with the limiter: {lifts(protected.summary)} lifts\n{protected.summary}")
print(f"\nThere, with no limiter: {lifts(unprotected.summary)} lifts\n{unprotected.summary}")

figure = plt.figure(figsize=(7.5, 8.5), layout="constrained")
rows = figure.add_gridspec(2, 1, height_ratios=[5, 3])
above, below = figure.add_subfigure(rows[0]), figure.add_subfigure(rows[1])
whole_run, last_lift = above.subplots(2, sharex=True), below.subplots()
plot_run(protected, ["position", "fuse_temperature"], ax=whole_run, label="protected")
plot_run(unprotected, ["position", "fuse_temperature"], ax=whole_run, label="unprotected")
plot_run(protected, "current_rms", ax=last_lift, label="protected")
last_lift.set(xlim=(227.5, 240.0), ylim=(0.0, 8.0), xlabel="time (s), in the last lift")
last_lift.text(232.4, 7.3, "meets the top", fontsize="small")
last_lift.text(237.2, 7.3, "meets the bottom", fontsize="small")
figure.supxlabel(
    f"A 12 V window lift behind an MF-R600, in the worst corner:\n{corner}.\n"
    "At each stop the current leaves the scale until the next sample.",
    x=0.01,
    ha="left",
    fontsize="small",
)
plt.show()
