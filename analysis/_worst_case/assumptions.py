"""The assumptions of the bound, each checked against a system. An unmet one is a *doubt*, and withholds the proof.

Each function yields a clause that completes the sentence "It is not proved, since ...".
"""

from collections.abc import Iterator
from dataclasses import fields

from ...blocks import DCLink, DCMotor, HBridge, Monitor, PTCFuse, Sensor, roles
from ...blocks._framework.element import Element
from ...blocks._physics.pwm import diodes_carry_off_phase
from ...systems import Drive, Robot, Scenario
from ...systems._parameters import matching
from .._runs.box import AMBIENT, Quantity
from .uncertain_plant import MAX_SIDES, Plant

# The fields of a scenario that are part of the input. The bound covers all their values, within the limits below.
_INPUTS = ("duration", "command", "locked", "load_torque", "speed", "inputs")


def plant_doubts(plant: Plant) -> Iterator[str]:
    """What the bound does not cover in the parts and the tolerances."""
    for holder in (*plant.topology.drives.values(), *plant.topology.banks.values()):
        if any(len(set(plant.at_corners(holder.prefix + part))) > 1 for part in ("limiter", "monitor")):
            yield "the tolerances change the firmware"
    if not plant.parts_box.is_exhaustive(MAX_SIDES):
        yield f"the tolerances have over {MAX_SIDES} ranges besides the ambient"
    for quantity, ends in plant.box.ranges.items():
        if quantity.of_scenario and quantity != AMBIENT and not _is_admissible(plant, quantity, max(map(abs, ends))):
            yield f"the bound does not cover the tolerance on {quantity.name}"
    if "ambient" not in plant.system._netlist().ports:
        yield "a block sets the ambient"
    for name in plant.topology.drives:
        drive, links = plant.drives(name)[0], plant.links(name)
        parts = [(drive.motor, DCMotor), (drive.bridge, HBridge), (drive.fuse, PTCFuse), (links[0], DCLink)]
        parts += [(sensor, Sensor) for sensor in drive.sensors.values()]
        parts += [(drive.monitor, Monitor)] if drive._has_monitor else []
        if not all(part is None or has_equations_of(part, kind) for part, kind in parts):
            yield "a part has equations of your own"
        bank = plant.topology.bank_of(name)
        if bank and drive.bridge.mode == "fast-decay" and "mean" in (bank.part.heating, bank.part.monitor.measure):
            yield "a bank goes by the mean supply current, which in fast decay can cancel within a period"
        if any(link.diode for link in links):
            yield "braking can charge a link that takes no current back to any voltage"


def check_scenario_paths(plant: Plant) -> None:
    """Raise ValueError for a tolerance on a field that no scenario has."""
    for quantity in plant.box.ranges:
        if quantity.of_scenario:
            matching({"scenario": Scenario(1.0)}, ".".join(quantity.targets[0].path.split(".")[:2]))


def _is_admissible(plant: Plant, quantity: Quantity, size: float) -> bool:
    """Whether every value in the range of a scenario's field is an input that the bound covers."""
    field = quantity.name.split(".")[1]
    if field not in _INPUTS:
        return False
    if quantity.is_factor:  # it scales the input of a scenario, and the bound is for none in particular
        return True
    names = plant.topology.drives
    if field == "speed":
        return all(size <= link.voltage * plant.speed_per_volt(name) for name in names for link in plant.links(name))
    if field == "load_torque":  # a steady torque that friction cannot hold drives the shaft, in one direction
        return all(size <= drive.motor._shaft.dry_friction for name in names for drive in plant.drives(name))
    return True


def has_equations_of(part: Element, kind: type) -> bool:
    """Whether a part declares the block that the bound takes it for: that of a `kind` with the same parameters."""
    if not isinstance(part, kind):
        return False
    own, standard = part._node(), kind(**{field.name: getattr(part, field.name) for field in fields(kind)})._node()
    return all(
        getattr(own, name) == getattr(standard, name) for name in ("calls", "constants", "switch", "sample_time")
    )


def firmware_doubts(plant: Plant, system: Drive | Robot, name: str, period: float) -> Iterator[str]:
    """What the bound does not cover, where it relies on a limiter of that sample `period` to restrain a drive."""
    topology = system._topology()
    drive, bank_entry = topology.drives[name].part, topology.bank_of(name)
    bank = bank_entry.part if bank_entry and bank_entry.part.limiter else None
    monitor = drive.monitor
    limiters = [holder.limiter._node() for holder in (drive, bank) if holder and holder.limiter]
    brakes = not diodes_carry_off_phase(drive.bridge._pwm)

    if monitor.sensor and (period or monitor.sensor.delay or bank):
        yield "a current sensor corrects the model only after a while"
    if monitor.sensor and monitor.measure == "mean" and brakes:
        yield "a sensor of the mean current reads too little while this kind of bridge coasts by turns"
    if monitor.sensor and drive.motor.thermal_resistance is not None:
        yield "a current sensor's correction drifts as the winding warms"
    if any(real.sensors["ambient"].delay for real in plant.drives(name) if monitor.measures_ambient):
        yield "the reading of the ambient is delayed"
    if monitor.fuse and monitor.fuse.temperature_coefficient:
        yield "the monitor's fuse has a resistance law"

    sensors = {sensor for real in plant.drives(name) for key, sensor in real.sensors.items() if key != "ambient"}
    if any(sensor.delay or (sensor.sample_time or period or sensor._period or 0.0) != period for sensor in sensors):
        yield "a sensor's reading is delayed, or sampled apart from the monitor"
    periods = {holder.monitor.sample_time or 0.0 for holder in (drive, bank) if holder}
    periods |= {real._sample_time or 0.0 for real in plant.drives(name)}  # a tolerance can make a sensor need samples
    if periods | {limiter.sample_time or period for limiter in limiters} != {period}:
        yield "its monitors and limiters differ in their sample times"
    role = drive.limiter._node().role(roles.Limiter) if drive.limiter else None
    if role and role.watches == "time_to_trip" and monitor.predict_from == "applied":
        yield "the time to trip is predicted from the applied current"
    if bank and brakes:
        yield "a bank's limit can make this kind of bridge brake"

    if period and len(topology.shaft_of(name).drives) > 1:
        yield "other motors drive a shaft between samples"
    if period and len(topology.link_of(name).drives) > 1 and any(link.resistance for link in plant.links(name)):
        yield "other motors change a link's voltage between samples"
