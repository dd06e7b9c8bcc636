"""One drive's currents over duty and speed, at one corner of the tolerances, for planning an input.

Unlike the tables of the bound, this holds plain values and proves nothing: an input that is planned on it is then
simulated. The link is taken as settled at each point.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...blocks import Sensor
from ...blocks._framework.checks import Array
from ...blocks._physics.current_estimate import MEAN, SUPPLY_MEAN
from ...blocks._physics.shaft import turning_acceleration
from .current_tables import Grid, OperatingRange
from .uncertain_plant import Measures, Plant

# These set only how bad an input is found, and how soon.
_DUTY_STEPS, _IDLE_STEPS = 96, 40
_SPEED_STEPS = 32, 400  # the least and the most
_STEPS_PER_OVERLOAD = 8  # of the speed, for each time that the stall current is the typical one
_LINK_ROUNDS = 6


class OperatingMap(NamedTuple):
    """Arrays [duty, speed]. The duties rise from zero, and the speeds are symmetric about rest."""

    duties: Array
    speeds: Array  # rad/s
    estimated_current: Array  # A, as the monitor counts it
    heating_current: Array  # A, the current that heats the fuse
    acceleration: Array  # rad/s², of a free shaft that turns forwards

    @property
    def rest(self) -> int:
        """The column of zero speed."""
        return len(self.speeds) // 2

    def at_duty(self, array: Array, duty: float) -> Array:
        """One of the arrays over the speeds, at a duty."""
        return _between_rows(array, self.duties, duty)

    def at_speed(self, array: Array, speed: float) -> Array:
        """One of the arrays over the duties, at a speed."""
        return _between_rows(array.T, self.speeds, speed)

    def largest_duty(self, estimated: Array, current: float, values: ArrayLike) -> Array:
        """Some `values` at the largest duty whose estimate is within a current, or NaN if there is no such duty.

        `estimated` is [duty, column], and `values` broadcasts to it.
        """
        within = estimated <= current
        row = len(within) - 1 - np.argmax(within[::-1], axis=0)
        rows = np.minimum([row, row + 1], len(within) - 1), np.arange(within.shape[1])
        (low, high), (first, last) = estimated[rows], np.broadcast_to(values, within.shape)[rows]
        fraction = np.divide(current - low, high - low, out=np.zeros_like(low), where=high > low)
        return np.where(within.any(axis=0), first + fraction * (last - first), np.nan)


def _between_rows(array: Array, coordinates: Array, value: float) -> Array:
    position = min(float(np.interp(value, coordinates, np.arange(len(array)))), len(array) - 1 - 1e-9)
    row = int(position)
    return array[row] + (position - row) * (array[row + 1] - array[row])


def operating_map(plant: Plant, name: str, corner: int, ambient: float, measures: Measures, count: int) -> OperatingMap:
    """The map of a drive, if `count` drives on its link all do the same."""
    drive, link = plant.drives(name)[corner], plant.links(name)[corner]
    real, model = plant.circuits(name, ambient)[corner], plant.modelled_circuit(name)
    source = max(link.voltage, 1e-6)
    where = OperatingRange((source, source), (0.0, 0.0), 1 / real.ke, min(drive.bridge.command_gain, 1.0))
    overload = source / real.resistance / plant.uncertain_drive(name, ambient, measures).typical_current
    speed_steps = int(np.clip(_STEPS_PER_OVERLOAD * overload, *_SPEED_STEPS))
    nodes = Grid(where, 0, 0, _DUTY_STEPS, speed_steps, _IDLE_STEPS).nodes()
    duties, speeds = nodes.duty[1:], nodes.speed.ravel()

    voltage, resistance = np.full((1, 1), source), count * link.resistance
    currents = real.currents(duties, 0.0, voltage, real.ke * speeds)
    for _ in range(_LINK_ROUNDS if resistance else 0):
        residual = source - resistance * currents[int(SUPPLY_MEAN)] - voltage
        voltage = voltage + residual / (1 + resistance / real.resistance / 2)
        currents = real.currents(duties, 0.0, voltage, real.ke * speeds)

    def reading(signal: str, value: Array) -> Array:
        sensor = drive.sensors.get(signal, Sensor())
        return sensor.gain * value + sensor.offset

    if "current" in drive.sensors:
        estimated = reading("current", currents[measures.estimated])
    else:
        emf = model.ke * reading("speed", speeds)
        estimated = model.currents(duties, 0.0, reading("link_voltage", voltage), emf)[measures.estimated]
    acceleration = turning_acceleration(drive.motor._shaft, speeds, drive.motor._geared_kt * currents[int(MEAN)], 1.0)
    return OperatingMap(duties.ravel(), speeds, np.abs(estimated), np.abs(currents[measures.heating]), acceleration)
