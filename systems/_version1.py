"""Reads the simulation that an operating point of format version 1 holds.

That version pickled its engine: each block's equations by name, and its constants. The equations are not needed, and
the constants give a drive or a robot that behaves the same.
"""

import math
import sys
import types
from dataclasses import replace
from typing import Any, NamedTuple

from .. import blocks
from ..blocks._physics.pwm import MODELS, MODES
from ._drive import Drive
from ._robot import Bank, Robot
from ._scenario import DEFAULTS, MEASURED, Scenario
from ._wiring import named

# What such a pickle names, by module. Whatever is gone gets a stand-in that only holds data.
_NAMES = {
    "blocks._bank": "_bus_voltage _bank_current _pulse_heating _mean_heating _drop _request _total_demand _total_draw "
    "_fair_share",
    "blocks._bridge": "_currents _requested_duty",
    "blocks._clamp": "clamp",
    "blocks._fuse": "_temperature _climb _resistance _derating_factor _warming _trip_margin",
    "blocks._limiters": "_latched _trip_time_margin _temperature_margin _filter _current_margin _fold _folding "
    "_fold_margin",
    "blocks._link": "_voltage _sag _sag_with_esr",
    "blocks._monitor": "estimated_temperature _resistance _demanded_current estimated_current time_to_trip "
    "_applied_time_to_trip estimated_warming",
    "blocks._motor": "_speed _acceleration _emf _torque _joint_torque _resistance",
    "blocks._node": "total",
    "blocks._slew": "_slew",
    "systems._drive": "_delivered",
    "systems._flatten": "_weighted_sum",
    "systems._model": "Model",
    "systems._program": "Flag Program Stage",
}
_NO_SHAFT = (1.0, 0.0, 0.0)  # inertia and friction of a motor whose speed is given


class _Gone:
    fields: tuple[Any, ...]

    def __new__(cls, *fields: Any) -> Any:
        self = super().__new__(cls)
        self.fields = fields
        return self


for _path, _names in _NAMES.items():
    _path = f"{__name__.partition('.')[0]}.{_path}"
    _module = sys.modules.setdefault(_path, types.ModuleType(_path))
    for _name in _names.split():
        vars(_module).setdefault(_name, type(_name, (_Gone,), {"__module__": _path}))


class _Block(NamedTuple):
    equations: tuple[Any, ...]
    constants: dict[str, Any]
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    states: tuple[str, ...]
    switch: Any
    period: float
    instant: tuple[str, ...]
    name: str
    labels: dict[str, Any]

    def owners(self, port: str, signal: str) -> list[str]:
        """Whose `signal` a port reads."""
        label = self.labels[port]
        return [one.removesuffix(f"_{signal}") for one in ([label] if isinstance(label, str) else label)]


def rebuilt(simulation: Any) -> tuple[Drive | Robot, Scenario] | None:
    """A stored simulation's system, and its inputs as a scenario. None for a diagram that was wired by hand."""
    program, nodes = simulation.model.fields[:2]
    found = {block.name: block for block in (_Block(*node[:10]) for node in nodes)}
    try:
        system = _drive(found, "") if "bridge" in found else _robot(found)
        fields: dict[str, Any] = {}
        for label, slot in program.inputs.items():
            (field,) = (name for name in (*DEFAULTS, *MEASURED) if label == name or label.endswith(f"_{name}"))
            value, owner = simulation.values[slot], label.removesuffix(field)[:-1]
            fields[field] = fields.get(field, {}) | {owner: value} if owner else value
    except (KeyError, ValueError):
        return None
    return system, Scenario(duration=1.0, **fields)


def _fuse(constants: dict[str, Any]) -> blocks.PTCFuse:
    gain, time_constant, coefficient, exponential, reference, trip = constants["thermal"][:6]
    law = "exponential" if exponential else "linear"
    unit = blocks.PTCFuse(1.0, time_constant, constants.get("cold", 0.0), coefficient, law, trip, reference)
    table = constants.get("derating", [reference, 1.0])
    derating = [
        (at, unit.hold_current_at(at) / math.sqrt(factor)) for at, factor in zip(table[::2], table[1::2], strict=True)
    ]
    hold = math.sqrt(unit._thermal_at(reference).gain / gain)
    return replace(unit, hold_current=hold, derating=() if table == [reference, 1.0] else derating)


def _bridge(pwm: Any, command_gain: float = 1.0) -> blocks.HBridge:
    period, series_resistance, diode_drop, mode, model, brakes = pwm[:6]
    kinds: tuple[Any, ...] = MODES[int(mode)], "brake" if brakes else "coast", MODELS[int(model)]
    return blocks.HBridge(1.0 / period, series_resistance, diode_drop, *kinds, command_gain=command_gain)


def _limiter(block: _Block | None) -> Any:
    if block is None:
        return None
    if "start" in block.constants:
        return blocks.FoldbackLimiter(**block.constants)
    kinds = {"time_to_trip": blocks.TripTimeLimiter, "estimated_temperature": blocks.TemperatureLimiter}
    return kinds.get(block.inputs[0], blocks.CurrentLimiter)(**block.constants)


def _drive(found: dict[str, _Block], name: str, shaft: Any = _NO_SHAFT) -> Drive:
    own = {key: found.get(named(name, key)) for key in ("limiter", "slew", "link")}
    motor, monitor = found[named(name, "motor")], found[named(name, "monitor")]
    real, assumed = motor.constants, monitor.constants
    ke, inductance, measure = assumed["gauge"][:3]
    mechanics = real["kt"], *real.get("shaft", shaft)[:3]
    inside = motor.labels["added_resistance"].endswith("resistance_rise")
    applied = any(equation.__name__ == "_applied_time_to_trip" for equation in monitor.equations)
    return Drive(
        blocks.DCMotor(real["own_resistance"], real["inductance"], real["ke"], *mechanics, includes_fuse=inside),
        _bridge(found[named(name, "bridge")].constants["pwm"], **found[named(name, "scale")].constants),
        _fuse(found[named(name, "fuse")].constants),
        own["link"] and _link(own["link"]),
        _limiter(own["limiter"]),
        blocks.Monitor(
            blocks.DCMotor(assumed["winding"], inductance, ke, *mechanics),
            _bridge(assumed["pwm"]),
            _fuse(assumed),
            assumed["ambient"],
            "rms" if measure else "mean",
            monitor.period or None,
            "applied" if applied else "demanded",
        ),
        own["slew"] and blocks.SlewLimiter(**own["slew"].constants),
    )


def _link(block: _Block) -> blocks.DCLink:
    return blocks.DCLink(*(block.constants[name] for name in ("voltage", "resistance", "capacitance", "esr")))


def _robot(found: dict[str, _Block]) -> Robot:
    def each(kind: str) -> dict[str, _Block]:
        return {name.removesuffix(f"_{kind}"): block for name, block in found.items() if name.endswith(f"_{kind}")}

    shafts = {name: block.owners("torques", "torque") for name, block in each("shaft").items()}
    shares = {
        drive: [total / len(drives) for total in found[f"{name}_shaft"].constants["shaft"][:3]]
        for name, drives in shafts.items()
        for drive in drives
    }
    banks, links = {}, {}
    for link, total in each("sum").items():
        links[link] = _link(found[f"{link}_link"])
        for name in total.owners("terms", "supply_current"):
            bus, fuse, monitor = found[f"{name}_bus"], found.get(f"{name}_fuse"), found.get(f"{name}_monitor")
            members = bus.owners("currents" if fuse else "terms", "supply_current")
            drives = {drive: _drive(found, drive, shares.get(drive, _NO_SHAFT)) for drive in members}
            firmware = blocks.BankMonitor()
            if monitor:
                measure: Any = {0: "motor", 2: "mean", 3: "pulses"}[found[f"{members[0]}_port"].constants["gauge"][2]]
                assumed = _fuse(monitor.constants), monitor.constants["ambient"]
                firmware = blocks.BankMonitor(*assumed, measure, monitor.period or None)
            heating = "pulses" if "pulses" in bus.inputs else "mean"
            limiter = _limiter(found.get(f"{name}_limiter"))
            banks[name] = Bank(drives, fuse and _fuse(fuse.constants), limiter, firmware, heating, link)
    return Robot(banks, links, shafts)
