"""All that the real parts of a drive or a robot may be, within the tolerances.

`Plant` builds the real system at each corner of the tolerances. `Plant.uncertain_drive` reduces one drive to what the
bound needs: its circuit at each corner, the range of its sensors' errors, of its link's voltage and of its speed, and
the mechanics with which it accelerates the most. The corners cover the inside of the box, since each current is convex
or monotone in each parameter: see docs/theory/worst_case.md, "Inside the tolerances".
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ...blocks import DCLink, DCMotor, HBridge, PTCFuse, Sensor
from ...blocks._framework.checks import Array
from ...blocks._framework.declaration import ROOM
from ...blocks._link import SAG_TIME
from ...blocks._physics.current_estimate import MEAN, RMS
from ...blocks._physics.pwm import ASYNCHRONOUS
from ...blocks._physics.shaft import ShaftConstants
from ...systems import Drive, Robot, Scenario
from ...systems._parameters import parameter
from .._runs.box import ToleranceBox, varied
from .._runs.tolerances import Tolerances
from .current_tables import CurrentModel, ErrorRange, MotorCircuit, OperatingRange, Range

MAX_SIDES = 10  # of a box whose corners are all tried; the work doubles with each
_MAX_LOOP_GAIN = 0.3  # of the drop in a bank's fuse. Both bounds on it are valid; past this the other is the closer.
_LEAST_VOLTAGE = 1e-6  # V, in place of none, since speeds and sags are fractions of it


class Measures(NamedTuple):
    """Which of a bridge's currents count, by their places in `Averages`."""

    estimated: int = int(RMS)  # by the monitor
    heating: int = int(RMS)  # in the fuse that is bounded


class UncertainDrive(NamedTuple):
    """One drive at all corners, without its limiter and its fuse's thermal model."""

    heating: CurrentModel  # the real current that heats the fuse
    real: CurrentModel  # the real current that a sensor would measure
    estimate: CurrentModel  # the monitor's model
    current_sensor: ErrorRange | None  # if the monitor heats on a reading, and not on its model
    range: OperatingRange
    own_range: OperatingRange  # as if no other drive shared its link
    link_resistance: float  # Ω, at most
    link_time_constant: float  # s, at most
    torque_constant: float  # N·m/A, at most
    shaft: ShaftConstants  # with the least inertia and the least friction
    typical_current: float  # A, about the most that its fuses can hold: the scale of every accuracy

    def least_reading(self, current: Array) -> Array:
        """The least that its current sensor can make of the size of a current."""
        assert self.current_sensor
        return np.maximum(self.current_sensor.ends(current)[0], 0.0)


class Plant:
    """A system, whose monitors are frozen, at each corner of its tolerances."""

    def __init__(self, system: Drive | Robot, tolerances: Tolerances) -> None:
        self.system, self.topology = system, system._topology()
        self.ambient: Range = tolerances.ambient or (ROOM, ROOM)
        self.box = ToleranceBox.of(tolerances, system)
        self.parts_box = self.box.where(lambda quantity: not quantity.of_scenario)
        self.corners = self.parts_box.corners(MAX_SIDES)
        self._parameters: dict[str, list[Any]] = {}
        self._drives: dict[tuple[str, float, Measures], UncertainDrive] = {}

    @cached_property
    def systems(self) -> list[Drive | Robot]:
        """The real system at each corner."""
        return [varied(self.system, Scenario(1.0), corner)[0] for corner in self.corners]

    def at_corners(self, path: str) -> list[Any]:
        """A parameter or a part, at each corner."""
        if path not in self._parameters:
            self._parameters[path] = [parameter(system, path) for system in self.systems]
        return self._parameters[path]

    def drives(self, name: str) -> list[Drive]:
        """A drive, at each corner."""
        return self.at_corners(self.topology.drives[name].prefix)

    def links(self, drive: str) -> list[DCLink]:
        """A drive's link, at each corner."""
        return self.at_corners(self.topology.link_of(drive).prefix)

    def circuits(self, name: str, winding_temperature: float) -> list[MotorCircuit]:
        """A drive's real circuit, at each corner. A winding draws the most while it is as cold as the air."""
        bank = self.topology.bank_of(name)
        smoothed = bool(bank and bank.part.fuse and bank.part.heating == "mean")  # its pulses do not reach the link
        return [
            _circuit(
                drive.motor,
                drive.bridge if smoothed else drive.bridge._on(replace(link, voltage=0.0)),
                drive.motor._cold_resistance(drive._fuse_resistance, winding_temperature),
            )
            for drive, link in zip(self.drives(name), self.links(name), strict=True)
        ]

    def modelled_circuit(self, name: str) -> MotorCircuit:
        """The circuit that a drive's monitor assumes. It takes the link as stiff, and the winding as at 25 °C."""
        monitor = self.topology.drives[name].part.monitor
        assert monitor.motor and monitor.bridge
        resistance = monitor.motor._cold_resistance(monitor.fuse.resistance if monitor.fuse else 0.0)
        return _circuit(monitor.motor, replace(monitor.bridge, link=None), resistance)

    def sensor_errors(self, drive: str, signal: str) -> ErrorRange:
        """All that a drive's firmware can read for a signal. It can run either way, so an offset has both signs."""
        sensors: list[Sensor] = [real.sensors.get(signal, Sensor()) for real in self.drives(drive)]
        error = max(sensor._most_error for sensor in sensors)
        return ErrorRange(_span(sensor.gain for sensor in sensors), (-error, error))

    def ambient_readings(self, drive: str) -> ErrorRange:
        """All that a drive's firmware can read for the ambient. Here an offset keeps its sign."""
        sensors: list[Sensor] = [real.sensors["ambient"] for real in self.drives(drive)]
        scatter = max(sensor._most_error - abs(sensor.offset) for sensor in sensors)  # of noise and rounding
        low, high = _span(sensor.offset for sensor in sensors)
        return ErrorRange(_span(sensor.gain for sensor in sensors), (low - scatter, high + scatter))

    def speed_per_volt(self, drive: str) -> float:
        """The top speed over the source's voltage: where the lowest back-EMF on the shaft meets that voltage."""
        on_shaft = self.topology.shaft_of(drive).drives
        return 1 / min(real.motor._geared_ke for name in on_shaft for real in self.drives(name))

    def uncertain_drive(self, name: str, winding_temperature: float, measures: Measures) -> UncertainDrive:
        """A drive as the bound needs it."""
        key = name, winding_temperature, measures
        if key not in self._drives:
            self._drives[key] = self._uncertain_drive(*key)
        return self._drives[key]

    def _uncertain_drive(self, name: str, winding_temperature: float, measures: Measures) -> UncertainDrive:
        drives, links = self.drives(name), self.links(name)
        circuits = tuple(dict.fromkeys(self.circuits(name, winding_temperature)))
        where = self._operating_range(name, self.topology.link_of(name).drives, winding_temperature)

        drop, loop_gain = self._drop_in_bank(name, where, winding_temperature)
        real = CurrentModel(circuits, measures.estimated, voltage=drop)
        heating = real._replace(measure=measures.heating)
        if measures.heating != RMS and loop_gain < _MAX_LOOP_GAIN:
            # The bank's current I drops at most R·I in its fuse, which adds at most R·I/R_motor to each motor's.
            heating = CurrentModel(circuits, measures.heating, scale=1 / (1 - loop_gain))

        readings = self.sensor_errors(name, "speed"), self.sensor_errors(name, "link_voltage")
        current_sensor = None
        if "current" in drives[0].sensors:  # the monitor takes the size of the reading
            gains, offsets = self.sensor_errors(name, "current")
            current_sensor = ErrorRange(_span(map(abs, gains)) if gains[0] * gains[1] > 0 else (0.0, 0.0), offsets)

        return UncertainDrive(
            heating=heating,
            real=real,
            estimate=CurrentModel((self.modelled_circuit(name),), measures.estimated, *readings),
            current_sensor=current_sensor,
            range=where,
            own_range=self._operating_range(name, (name,), winding_temperature),
            link_resistance=max(link.resistance for link in links),
            link_time_constant=max(max((link.resistance + link.esr) * link.capacitance, SAG_TIME) for link in links),
            torque_constant=max(drive.motor._geared_kt for drive in drives),
            shaft=ShaftConstants(*map(min, zip(*(drive.motor._shaft for drive in drives), strict=True))),
            typical_current=self._typical_current(name, where.sources[1] / circuits[0].resistance),
        )

    def _operating_range(self, name: str, on_link: Sequence[str], winding_temperature: float) -> OperatingRange:
        """A drive's range, if some drives share its link."""
        links = self.links(name)
        sources = _span(max(link.voltage, _LEAST_VOLTAGE) for link in links)
        sags = self._sags(on_link, max(link.resistance for link in links), 1.0, winding_temperature)
        top_duty = min(max(drive.bridge.command_gain for drive in self.drives(name)), 1.0)
        return OperatingRange(sources, sags, self.speed_per_volt(name), top_duty)

    def _sags(self, drives: Sequence[str], resistance: float, voltage: float, winding_temperature: float) -> Range:
        """The least and the most drop in a resistance that feeds some drives.

        The drops, and the `voltage` before the resistance, are fractions of the voltage of the link's source.
        """
        if not resistance:
            return 0.0, 0.0
        returned = conductance = top_emf = 0.0
        for name in drives:
            circuits = self.circuits(name, winding_temperature)
            emf = max(circuit.ke for circuit in circuits) * self.speed_per_volt(name)
            loop = min(circuit.resistance + circuit.pwm.series_resistance for circuit in circuits)
            # A back-EMF e can deliver at most e²/4R. Through diodes alone, it must also exceed the supply.
            by_power = emf**2 / (4 * min(circuit.resistance for circuit in circuits))
            freewheels = all(circuit.pwm.mode == ASYNCHRONOUS for circuit in circuits)
            returned += min(by_power, max(emf - 1, 0.0) / loop) if freewheels else by_power
            conductance, top_emf = conductance + 1 / loop, max(top_emf, emf)
        drawn = conductance * (voltage + top_emf) / (1 + conductance * resistance)  # all reversed at top speed
        return -resistance * returned, min(resistance * drawn, voltage)

    def _drop_in_bank(self, name: str, where: OperatingRange, winding_temperature: float) -> tuple[ErrorRange, float]:
        """The bridge's voltage as an error on the link's, and the bank fuse's resistance over that of its motors."""
        bank = self.topology.bank_of(name)
        fuses = self.at_corners(bank.prefix + "fuse") if bank else []
        resistance = max((fuse.resistance for fuse in fuses if isinstance(fuse, PTCFuse)), default=0.0)
        if not (bank and resistance):
            return ErrorRange(), 0.0
        least, most = self._sags(bank.drives, resistance, 1 - where.sags[0], winding_temperature)
        motors = [min(one.resistance for one in self.circuits(other, winding_temperature)) for other in bank.drives]
        source = where.sources[1]
        return ErrorRange(offsets=(-most * source, -least * source)), sum(resistance / motor for motor in motors)

    def _typical_current(self, name: str, stall_current: float) -> float:
        """The hold current of a drive's fuse, or its part of that of its bank's fuse, if that is less."""
        holders = [self.topology.drives[name], self.topology.bank_of(name)]
        currents = [
            fuse.hold_current / len(holder.drives)
            for holder in holders
            if holder
            for fuse in self.at_corners(holder.prefix + "fuse")
            if isinstance(fuse, PTCFuse)
        ]
        return min(currents, default=stall_current / 4)


def own_measure(drive: Drive) -> int:
    """The current on which a drive's own monitor heats."""
    return int(RMS if drive.monitor.measure == "rms" else MEAN)


def _circuit(motor: DCMotor, bridge: HBridge, resistance: float) -> MotorCircuit:
    link = bridge.link._source if bridge.link and bridge.link.resistance else None
    return MotorCircuit(bridge._pwm, link, resistance, motor.inductance, motor._geared_ke)


def _span(values: Iterable[float]) -> Range:
    values = list(values)
    return min(values), max(values)
