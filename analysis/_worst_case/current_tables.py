"""What a motor draws, and what its monitor takes it to draw, at every duty, speed and voltage."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy.interpolate import pchip_interpolate
from scipy.ndimage import maximum_filter1d

from ...blocks import DCLink, DCMotor, HBridge, Monitor, Sensor
from ...blocks._framework.checks import Array
from ...blocks._physics.current_estimate import MEAN
from ...blocks._physics.link_pulses import stiff_equivalent
from ...blocks._physics.pwm import LEAST_DUTY, block_averages

SPEED_STEPS = 16  # from rest to the top speed
_STEPS = 26  # of the duty, at the least
_INTERPOLATED = 4  # rows, at the most, for each duty at which the bridge's map is computed
_NOTHING = 1e-12  # A


class Parts(NamedTuple):
    """A drive's real parts at one corner of the tolerances."""

    motor: DCMotor
    bridge: HBridge
    resistance: float  # of the motor and the fuse together
    speed_sensor: Sensor
    voltage_sensor: Sensor
    current_sensor: Sensor | None


class Grid(NamedTuple):
    """The axes of a table. Duty is positive, which loses nothing, and negative speeds are plugging."""

    voltages: tuple[float, ...]  # rising
    top_speed: float
    top_duty: float
    fineness: int  # rows for each of the _STEPS of the duty
    shares: int  # rows under LEAST_DUTY, which share their time with zero duty
    speed_steps: int = SPEED_STEPS
    edge: tuple[float, ...] = ()  # if given, there are only these speeds, and no duty but the top one

    @property
    def duties(self) -> Array:
        """Of each row. The first is coasting."""
        if self.edge:
            return np.array([0.0, self.top_duty])
        steps = np.linspace(0.0, 1.0, _STEPS * self.fineness + 1)
        small = LEAST_DUTY * np.geomspace(0.002, 1.0, self.shares + 1)[:-1]
        return np.concatenate([[0.0, 0.0], small, LEAST_DUTY + (self.top_duty - LEAST_DUTY) * steps**1.5])

    @property
    def speeds(self) -> Array:
        if self.edge:
            return np.array(self.edge)
        return self.top_speed * np.arange(-self.speed_steps, self.speed_steps + 1) / self.speed_steps


class Table(NamedTuple):
    """Arrays by voltage, row and speed. Of several sets of parts, each has the worst."""

    grid: Grid
    seen: Array  # A, in the monitor's measure
    heating: Array  # A
    supply: Array  # A, mean
    gaining: Array  # rad/s², by the motor alone: forwards, and then (in a last axis) backwards

    @property
    def pace(self) -> float:
        """1/s, at the most, at which the speed settles."""
        speeds = self.grid.speeds
        return float(np.abs(np.diff(self.gaining[:, -1], axis=1)).max() / (speeds[1] - speeds[0]))

    def thinned(self) -> "Table":
        """At every other speed."""
        return Table(self.grid._replace(speed_steps=self.grid.speed_steps // 2), *(x[:, :, ::2] for x in self[1:]))

    def edges(self, level: int, finest: float) -> Iterator[Grid]:
        """The ends of the duty at one voltage, in steps of an eighth of the current seen, or of the `finest` current.

        Elsewhere a neighbouring duty stands in for a speed that lies between the columns. At the ends there is none.
        """
        for row in (1, 2 + self.grid.shares, -1):
            seen = self.seen[level, row]
            change = maximum_filter1d(np.abs(np.diff([seen, self.heating[level, row]])).max(axis=0), 3) + _NOTHING
            counts = np.ceil(change / np.maximum((np.minimum(seen[:-1], seen[1:]) - change) / 8, finest))
            edge = np.interp(np.arange(counts.sum()), np.append(0.0, np.cumsum(counts)), self.grid.speeds)
            yield self.grid._replace(top_duty=self.grid.duties.item(row), edge=tuple(edge.tolist()))

    def at(self, array: Array, voltage: Array) -> Array:
        """One of the arrays, with a voltage for each of its rows and speeds."""
        levels = self.grid.voltages
        at = np.interp(voltage, levels, np.arange(len(levels)))
        shares = [np.maximum(1 - np.abs(at - k), 0.0) for k in range(len(levels))]
        extra = (1,) * (array.ndim - 3)
        return np.sum([s.reshape(s.shape + extra) * level for s, level in zip(shares, array, strict=True)], axis=0)

    def behind(self, source: Any, resistance: float) -> "Table":
        """On a source whose resistance this motor's own current passes. The voltage axis is then the source's."""
        voltage = np.zeros_like(self.seen[:1]) + np.reshape(source, (-1, 1, 1))
        unloaded = voltage
        for _ in range(20 * bool(resistance)):
            voltage = (voltage + unloaded - resistance * self.at(self.supply, voltage)) / 2
        return Table(self.grid, *(self.at(array, voltage) for array in self[1:]))


@lru_cache(maxsize=128)
def _averages(motor: DCMotor, bridge: HBridge, resistance: float, grid: Grid, gain: float, offset: float) -> Array:
    """The bridge's four currents, at ``gain·speed + offset``."""
    link, emfs = bridge.link, (motor.gear_ratio * motor.ke * (gain * grid.speeds + offset)).tolist()
    computed = grid._replace(fineness=math.ceil(grid.fineness / _INTERPOLATED)).duties
    rows = [(duty, float(k == 0)) for k, duty in enumerate(computed.tolist())]
    winding = resistance, motor.inductance
    points = [(*row, volts, emf, *winding) for volts in grid.voltages for row in rows for emf in emfs]
    if link and link.resistance:
        found = [stiff_equivalent(bridge._pwm, link._source, *point).currents for point in points]
    else:
        found = [block_averages(bridge._pwm, *point) for point in points]
    coarse = np.reshape(found, (len(grid.voltages), len(rows), len(emfs), 4))
    if grid.edge:
        return coarse
    # An RMS current has a sharp dip where its mean changes sign. The mean and the ripple are smooth.
    coarse[..., 1::2] = np.sqrt(np.maximum(coarse[..., 1::2] ** 2 - coarse[..., ::2] ** 2, 0.0))
    fine = np.concatenate([coarse[:, :1], pchip_interpolate(computed[1:], coarse[:, 1:], grid.duties[1:], axis=1)], 1)
    fine[..., 1::2] = np.hypot(fine[..., 1::2], fine[..., ::2])
    return fine


def modelled(monitor: Monitor, parts: Parts, grid: Grid, measure: int) -> tuple[Array, Array]:
    """The least and the most that the monitor's model can make of each point, with its sensors' errors."""
    motor, bridge, fuse = monitor._parts
    resistance = motor.resistance + fuse.resistance * (not motor.includes_fuse)
    speed, volts, found = parts.speed_sensor, parts.voltage_sensor, []
    for side in (-1, 0, 1) if speed._most_error or volts._most_error else (0,):
        for other in {side, -side}:
            read = grid._replace(voltages=tuple(volts.gain * v + other * volts._most_error for v in grid.voltages))
            stiff = replace(bridge, link=None)
            found.append(_averages(motor, stiff, resistance, read, speed.gain, side * speed._most_error))
    means, sizes = np.array(found)[..., int(MEAN)], np.abs(np.array(found)[..., measure])
    # Where the errors can turn the current round, one of them hides it.
    return sizes.min(axis=0) * (means.min(axis=0) * means.max(axis=0) >= 0), sizes.max(axis=0)


def tabulate(
    monitor: Monitor, parts: Parts, grid: Grid, seen_as: int, heats_by: int, drops: Sequence[float], swell: float
) -> Table:
    """`drops` are the volts by which the bridge's supply may be under the link's.

    A `swell` is the most by which they multiply the heating current, if that is known; otherwise it is 0.
    """
    motor, shaft = parts.motor, parts.motor._shaft
    fed = (grid._replace(voltages=tuple(voltage - drop for voltage in grid.voltages)) for drop in drops)
    real = np.array([_averages(motor, parts.bridge, parts.resistance, one, 1.0, 0.0) for one in fed])
    torque = motor.gear_ratio * motor.kt * real[..., 0] - shaft.viscous_friction * grid.speeds
    gaining = (np.stack([torque.max(axis=0), -torque.min(axis=0)], axis=-1) - shaft.dry_friction) / shaft.inertia
    if sensor := parts.current_sensor:
        seen = np.maximum(abs(sensor.gain) * np.abs(real[..., seen_as]) - sensor._most_error, 0.0).min(axis=0)
    else:
        seen = modelled(monitor, parts, grid, seen_as)[0]
    heating = swell * _averages(motor, parts.bridge, parts.resistance, grid, 1.0, 0.0)[None] if swell else real
    return Table(grid, seen, np.abs(heating[..., heats_by]).max(axis=0), real[0, ..., 2], gaining)


def worst_of(tables: Sequence[Table], measured: bool) -> Table:
    seen, heating, supply, gaining = (np.array(arrays) for arrays in list(zip(*tables, strict=True))[1:])
    if measured:  # a sensor sees more of a part that draws more, so only the least share of it matters
        seen = seen * (heating.max(axis=0) + _NOTHING) / (heating + _NOTHING)
    return Table(tables[0].grid, seen.min(axis=0), heating.max(axis=0), supply.max(axis=0), gaining.max(axis=0))


def points_of(tables: Iterable[Table]) -> Array:
    """All their seen currents, and all their heating ones."""
    return np.concatenate([(table.seen.ravel(), table.heating.ravel()) for table in tables], axis=1)


def swing(link: DCLink, drives: Sequence[Sequence[Parts]]) -> tuple[float, float]:
    """The most current that some drives, each with several corners, can give back to a link and draw from it."""
    back, conductance, emf = 0.0, 0.0, link.voltage * max(map(_spread, drives))
    for corners in drives:
        conductance += 1 / min(parts.resistance + parts.bridge.series_resistance for parts in corners)
        back += max(
            -block_averages(p.bridge._pwm, duty, 0.0, link.voltage, emf, p.resistance, p.motor.inductance)[2]
            for p in corners
            for duty in np.linspace(-1, 1, 41).tolist()
        )
    return max(back, 0.0), conductance * (link.voltage + emf) / (1 + conductance * link.resistance)


def top_speed(link: DCLink, corners: Sequence[Parts]) -> float:
    """Where the back-EMF meets the link's own voltage. Beyond it a load overdrives the motor."""
    return link.voltage / min(parts.motor.gear_ratio * parts.motor.ke for parts in corners)


def _spread(corners: Sequence[Parts]) -> float:
    constants = [parts.motor.gear_ratio * parts.motor.ke for parts in corners]
    return max(constants) / min(constants)
