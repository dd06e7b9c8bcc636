"""What the argument for the bound does not cover."""

from collections.abc import Iterator

from ...blocks import Sensor, roles
from ...systems import Drive, Robot
from ...systems._parameters import parameter
from .._runs.parameters import fuse_paths
from .uncertain_plant import MOST_RANGES, Plant

_PACKAGE = __name__.partition(".")[0]


def about_plant(plant: Plant) -> Iterator[str]:
    for path in fuse_paths(plant.system).values():
        if any(len(set(plant.each(path + part))) > 1 for part in ("limiter", "monitor")):
            yield "the tolerances change the firmware"
    if not plant.whole:
        yield f"the tolerances have over {MOST_RANGES} ranges besides the ambient"
    if "ambient" not in plant.system._netlist().ports:
        yield "a block sets the ambient"
    for name in plant.system._paths("drive"):
        drive, link = plant.drives(name)[0], plant.links(name)[0]
        parts = drive.motor, drive.bridge, drive.fuse, drive.monitor, link, *drive.sensors.values()
        if any(type(part).__module__.partition(".")[0] != _PACKAGE for part in parts):
            yield "a part is of a class of your own"
        if getattr(link, "diode", False):
            yield "braking can charge a link that takes no current back to any voltage"


def about_firmware(plant: Plant, system: Drive | Robot, name: str, period: float) -> Iterator[str]:
    """Where the bound relies on a limiter, of that `period`, to hold back a drive."""
    drive = parameter(system, system._paths("drive")[name])
    bank = (path := plant.bank_of(name)) and parameter(system, path)
    limited = [holder for holder in (drive, bank) if holder and holder.limiter]
    sensors = {sensor for real in plant.drives(name) for sensor in real.sensors.values()}
    if drive.monitor.sensor and (period or drive.monitor.sensor.delay or (bank and bank.limiter)):
        yield "a current sensor corrects the model only after a while"
    if drive.monitor.sensor and drive.monitor.measure == "mean" and drive.bridge.mode != "asynchronous":
        yield "a sensor of the mean current reads too little while this kind of bridge coasts by turns"
    if drive.monitor.fuse.temperature_coefficient:
        yield "the monitor's fuse has a resistance law"
    if any(_stale(sensor, period) for sensor in sensors):
        yield "a sensor's reading is delayed, or sampled apart from the monitor"
    clocks = {holder.monitor.sample_time or 0.0 for holder in (drive, *limited)}
    if {*clocks, *(holder.limiter._node().sample_time or period for holder in limited)} != {period}:
        yield "its monitors and limiters differ in their sample times"
    watches = drive.limiter and drive.limiter._node().role(roles.Limiter).watches
    if watches == "time_to_trip" and drive.monitor.predict_from == "applied":
        yield "the time to trip is predicted from the applied current"
    if bank and bank.limiter and drive.bridge.mode != "asynchronous":
        yield "a bank's limit can make this kind of bridge brake"
    if period and len(plant.sharing(name, 0)) > 1:
        yield "other motors drive a shaft between samples"
    if period and len(plant.sharing(name, 1)) > 1 and any(link.resistance for link in plant.links(name)):
        yield "other motors change a link's voltage between samples"


def _stale(sensor: Sensor, period: float) -> bool:
    return bool(sensor.delay) or sensor.sample_time not in (None, period)
