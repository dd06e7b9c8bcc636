"""Rebuilds the drive or robot of an operating point of format version 1.

That version stored each block's constants, and not the element that they came from. The constants are turned back into
elements that behave the same.
"""

import math
from dataclasses import replace
from typing import Any

from ...blocks import (
    BankMonitor,
    CurrentLimiter,
    DCLink,
    DCMotor,
    FoldbackLimiter,
    HBridge,
    Monitor,
    PTCFuse,
    SlewLimiter,
    TemperatureLimiter,
    TripTimeLimiter,
)
from .._drive import Drive
from .._robot import Robot
from .._scenario import Scenario
from .._wiring import named
from .machine import Blocks, StoredBlock, assemble, blocks_of_kind

# What that version's numeric codes and input labels meant.
_MODES: tuple[Any, ...] = ("asynchronous", "synchronous", "antiphase")
_MODELS: tuple[Any, ...] = ("exact", "single-lambda", "rectangular", "triangular")
_BANK_MEASURES: dict[float, Any] = {0: "motor", 2: "mean", 3: "pulses"}
_INPUTS = ("command", "load_torque", "locked", "ambient", "speed", "link_voltage")

_NO_SHAFT = (1.0, 0.0, 0.0)  # the inertia and the two frictions of a motor whose speed is given; they have no effect


def rebuild(simulation: Any) -> tuple[Drive | Robot, Scenario] | None:
    """A stored simulation's system, and its inputs as a scenario. None for a diagram that was wired by hand."""
    program, nodes = simulation.model.fields[:2]
    try:
        system = assemble(_with_elements({block.name: block for block in map(_stored_block, nodes)}))
        inputs: dict[str, Any] = {}
        for label, slot in program.inputs.items():
            (field,) = (name for name in _INPUTS if label == name or label.endswith(f"_{name}"))
            value, owner = simulation.values[slot], label.removesuffix(field)[:-1]
            inputs[field] = inputs.get(field, {}) | {owner: value} if owner else value
    except (KeyError, ValueError):
        return None
    return system, Scenario(duration=1.0, **inputs)


def _stored_block(node: Any) -> StoredBlock:
    equations, constants, inputs, _outputs, _states, _switch, period, _instant, name, labels = node.fields[:10]
    constants = {key: getattr(value, "fields", value) for key, value in constants.items()}
    constants["sample_time"] = period or None
    constants["predicts_from_applied"] = any(equation.__name__ == "_applied_time_to_trip" for equation in equations)
    return StoredBlock(name, tuple(inputs), labels, constants, None)


def _with_elements(blocks: Blocks) -> Blocks:
    """The same blocks, each with the element that would give it."""
    elements: dict[str, Any] = {}
    shaft_shares = {}
    for shaft in blocks_of_kind(blocks, "shaft").values():
        drives = shaft.owners("torques", "torque")
        shaft_shares |= dict.fromkeys(drives, tuple(total / len(drives) for total in shaft.constants["shaft"][:3]))

    for name, block in blocks.items():
        owner, _, kind = name.rpartition("_")
        constants = block.constants
        if kind == "motor":
            elements[name] = _motor(block, shaft_shares.get(owner, _NO_SHAFT))
        elif kind == "scale":
            elements[name] = _bridge(blocks[named(owner, "bridge")].constants["pwm"], constants["command_gain"])
        elif kind == "fuse":
            elements[name] = _fuse(constants)
        elif kind == "link":
            elements[name] = DCLink(*(constants[key] for key in ("voltage", "resistance", "capacitance", "esr")))
        elif kind == "limiter":
            elements[name] = _limiter(block)
        elif kind == "slew":
            elements[name] = SlewLimiter(constants["rate"])
        elif kind == "monitor" and "gauge" in constants:
            elements[name] = _monitor(block, _motor(blocks[named(owner, "motor")], shaft_shares.get(owner, _NO_SHAFT)))
        elif kind == "monitor":
            member = blocks[f"{owner}_bus"].owners("currents", "supply_current")[0]
            measure = _BANK_MEASURES[blocks[f"{member}_port"].constants["gauge"][2]]
            elements[name] = BankMonitor(_fuse(constants), constants["ambient"], measure, constants["sample_time"])
    return {name: block._replace(element=elements.get(name)) for name, block in blocks.items()}


def _motor(block: StoredBlock, shaft_share: tuple[float, ...]) -> DCMotor:
    constants = block.constants
    inertia, dry_friction, viscous_friction = constants.get("shaft", shaft_share)[:3]
    return DCMotor(
        resistance=constants["own_resistance"],
        inductance=constants["inductance"],
        ke=constants["ke"],
        kt=constants["kt"],
        inertia=inertia,
        dry_friction=dry_friction,
        viscous_friction=viscous_friction,
        includes_fuse=block.labels["added_resistance"].endswith("resistance_rise"),
    )


def _bridge(pwm: tuple[float, ...], command_gain: float = 1.0) -> HBridge:
    period, series_resistance, diode_drop, mode, model, brakes = pwm[:6]
    idle = "brake" if brakes else "coast"
    return HBridge(
        1.0 / period, series_resistance, diode_drop, _MODES[int(mode)], idle, _MODELS[int(model)], command_gain
    )


def _fuse(constants: Any) -> PTCFuse:
    gain, time_constant, coefficient, exponential, reference, trip = constants["thermal"][:6]
    law = "exponential" if exponential else "linear"
    one_ampere = PTCFuse(1.0, time_constant, constants.get("cold", 0.0), coefficient, law, trip, reference)
    hold_current = math.sqrt(one_ampere._thermal_at(reference).gain / gain)  # the gain goes as 1/hold_current²
    table = constants.get("derating", [reference, 1.0])  # flat pairs of an ambient and a factor on the heating
    derating = tuple(
        (ambient, one_ampere.hold_current_at(ambient) / math.sqrt(factor))
        for ambient, factor in zip(table[::2], table[1::2], strict=True)
    )
    return replace(one_ampere, hold_current=hold_current, derating=() if table == [reference, 1.0] else derating)


def _limiter(block: StoredBlock) -> Any:
    fields = {
        key: value for key, value in block.constants.items() if key not in ("sample_time", "predicts_from_applied")
    }
    if "start" in fields:
        return FoldbackLimiter(**fields)
    by_input = {"time_to_trip": TripTimeLimiter, "estimated_temperature": TemperatureLimiter}
    return by_input.get(block.inputs[0], CurrentLimiter)(**fields)


def _monitor(block: StoredBlock, real_motor: DCMotor) -> Monitor:
    constants = block.constants
    ke, inductance, measures_rms = constants["gauge"][:3]
    return Monitor(
        motor=replace(real_motor, resistance=constants["winding"], inductance=inductance, ke=ke, includes_fuse=False),
        bridge=_bridge(constants["pwm"]),
        fuse=_fuse(constants),
        ambient=constants["ambient"],
        measure="rms" if measures_rms else "mean",
        sample_time=constants["sample_time"],
        predict_from="applied" if constants["predicts_from_applied"] else "demanded",
    )
