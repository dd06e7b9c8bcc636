"""What a result is of: its parts, supply and scenario in a line of text, for the caption of its figure."""

import re
from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import fields, is_dataclass, replace
from typing import Any

from ..blocks import DCLink, DCMotor, Element, HBridge, PTCFuse, Sensor, parts, roles
from ..blocks._catalogue import fuses as catalogue
from ..blocks._framework.node import Node
from ._machine import Machine
from ._scenario import Scenario

SEPARATOR = "; "

# What a part is called, its shelf in the catalogue, and its key figures. Any other element states all of its fields.
_PARTS = {
    DCMotor: (
        "motor",
        "motor",
        ("resistance", "kt", "gear_ratio", "viscous_friction", "load_inertia", "stops", "thermal_resistance"),
    ),
    HBridge: ("bridge", "bridge", ("pwm_frequency", "series_resistance", "mode", "model")),
    PTCFuse: ("fuse", "fuse", ("hold_current", "time_constant", "trip_temperature")),
    DCLink: ("supply", "battery", ("resistance", "capacitance", "diode")),
}
# All of these can be printed on a Windows console, which Ω cannot.
_UNITS = {
    **dict.fromkeys(("resistance", "series_resistance"), "ohm"),
    **dict.fromkeys(("hold_current", "max_current"), "A"),
    **dict.fromkeys(("time_constant", "filter_time", "sample_time", "delay"), "s"),
    **dict.fromkeys(("ambient", "trip_temperature"), "°C"),
    **{"kt": "N·m/A", "viscous_friction": "N·m·s/rad", "load_inertia": "kg·m²", "pwm_frequency": "Hz"},
    **{"capacitance": "F", "rate": "1/s", "stops": "rad", "thermal_resistance": "K/W"},
}


def describe(system: Any, scenario: Scenario | None = None, varied: Collection[str] = ()) -> str:
    """A machine, a diagram, an element or a list of nodes: the parts, then the other blocks, then the scenario.

    Like blocks are counted. The parameters at the paths in `varied` are said to vary.
    """
    # A firmware block that is made from a part, as the command's scaling is from the bridge, is no second part.
    nodes = [node for node in _nodes(system) if not (node.firmware and type(node.element) in _PARTS)]
    ranks = {kind: rank for rank, kind in enumerate(_PARTS)}
    # A drive tells its bridge of the link, which has a phrase of its own.
    nodes = [n._replace(element=replace(n.element, link=None)) if type(n.element) is HBridge else n for n in nodes]
    present = [node.element for node in nodes]
    counts = Counter(
        _phrase(node.element, node, present, _varied_fields(system, node, varied))
        for node in sorted(nodes, key=lambda node: ranks.get(type(node.element), len(ranks)))
        if node.element is not None
    )
    phrases = [f"{count} × {phrase}" if count > 1 else phrase for phrase, count in counts.items() if phrase]
    if guests := [n.name for n in nodes if n.element is None and n.system is not None and "sys[" not in n.name]:
        phrases.append(f"block{'s' * (len(guests) > 1)} {', '.join(guests)}")
    if scenario:
        phrases += ["supply voltage as the scenario gives it"] * (scenario.link_voltage is not None) + [scenario.name]
        felt = any("ambient" in node.inputs for node in nodes)
        if felt and isinstance(scenario.ambient, float) and "scenario.ambient" not in varied:
            phrases.append(f"{scenario.ambient:.4g} °C ambient")
    return SEPARATOR.join(filter(None, phrases))


def _nodes(system: Any) -> Iterator[Node]:
    if isinstance(system, list):
        yield from system
    elif isinstance(system, Machine):
        yield from system._netlist({"link_voltage": None} if getattr(system, "link", True) is None else {}).nodes
    elif isinstance(system, Element):
        yield system._node()
    elif hasattr(system, "syslist"):
        yield from (node for block in system.syslist for node in _nodes(block))
    elif system is not None:
        yield getattr(system, "node", None) or Node((), {}, {}, {}, system=system, name=system.name)


def _varied_fields(system: Any, node: Node, varied: Collection[str]) -> set[str]:
    """The fields of a block's element that some paths lead to."""
    if not varied or not isinstance(system, Machine):
        return set()
    owners = system._paths("link") | system._paths("bank") | system._paths("drive")
    prefix, found = owners.get(node.owner, "").split(".")[:-1], set()
    for path in varied:
        *steps, name = path.split(".")
        rest = steps[len(prefix) :]
        owned = len(steps) >= len(prefix) and all(step in (own, "*") for own, step in zip(prefix, steps, strict=False))
        if owned and (not rest or (rest[-1] in node.name and (len(rest) == 1 or rest[0] in ("blocks", "sensors")))):
            found.add(name)
    return found


def _phrase(element: Any, node: Node | None, present: list[Any], varied: Collection[str]) -> str:
    """A part by its name in the catalogue, or else by the key figures that are not at their defaults."""
    kind = type(element)
    noun, shelf, keys = _PARTS.get(kind) or (re.sub(r"(?<=[a-z])(?=[A-Z])", " ", kind.__name__).lower(), "", None)
    if kind is DCLink and "voltage" not in varied:
        noun = f"{element.voltage:.4g} V {noun}"
    if kind is Sensor and node:
        noun = node.name.removeprefix(f"{node.owner}_").replace("_", " ") or noun
    if listed := _listed(element, shelf):
        noun, keys = f"{listed} {noun}", ()
    ours = kind.__module__.partition(".")[0] == __name__.partition(".")[0]
    units, figures = _UNITS if ours else {}, []
    if node and (limiter := node.role(roles.Limiter)):
        unit = {**node.inputs, **node.outputs}.get(limiter.watches, "")
        units = {**units, **dict.fromkeys(limiter.thresholds, unit), limiter.current: "A"}
    for field in fields(element) if is_dataclass(element) else ():
        value, name = getattr(element, field.name), field.name.replace("_", " ").replace("pwm ", "PWM ")
        if field.name in varied:
            figures.append(f"{name} varied")
        elif not field.repr or (keys is not None and field.name not in keys):
            continue
        elif type(value) in _PARTS and value not in present:
            figures.append(f"assumes {_phrase(value, None, present, ())}")
        elif value is True and field.default is False:
            figures.append(name)
        elif (isinstance(value, int | float | str) or (keys and isinstance(value, tuple))) and value != field.default:
            unit = field.metadata.get("unit", "").replace("Ω", "ohm") or units.get(field.name, "")
            figures.append(f"{name} {_short(value)} {unit}".strip())
    if isinstance(element, PTCFuse) and keys and len(element.lags) > 1:
        figures.append(f"{len(element.lags)} lags")
    if figures:
        return f"{noun} ({', '.join(figures)})"
    return noun if shelf or not ours else ""  # a monitor as it comes is not worth a word


def _listed(element: Any, shelf: str) -> str | None:
    names = [name for name, part in parts._CATALOGUE.get(shelf, {}).items() if part == element]
    if not names and (sheet := getattr(element, "datasheet", None)):
        fits = (part for part in catalogue.part_numbers() if catalogue.datasheet(part) == sheet)
        names = [f"typical {part}" for part in fits if catalogue.fitted(part) == element]
    return next(iter(names), None)


def _short(value: float | str | tuple[float, ...]) -> str:
    if isinstance(value, tuple):
        return " and ".join(map(_short, value))
    if not isinstance(value, float):
        return str(value)
    return f"{value:.0f}" if 1e3 <= abs(value) < 1e6 else f"{value:.4g}"


def outline(simulation: Any) -> dict[str, Any]:
    """What the blocks' roles tell a plot of a run, in plain values."""
    blocks, source = simulation.blocks, simulation.source

    def signals(kind: type, port: str) -> dict[str, str]:
        found = {block: source(f"{block}.{getattr(role, port)}") for block, role in simulation.having(kind).items()}
        return {block: signal for block, signal in found.items() if signal in simulation.units}

    fuses, watched = signals(roles.Fuse, "temperature"), signals(roles.Limiter, "watches")
    real = {label for node in blocks.values() if not node.firmware for label in node.output_labels}
    estimates = {
        b: s for b, s in watched.items() if simulation.units[s] == "°C" and s not in {*real, *simulation.inputs}
    }
    return {
        "fuses": fuses,
        "currents": list(signals(roles.Bridge, "current").values()),
        "duties": list(signals(roles.Bridge, "duty").values()),
        "estimates": {
            temperature: estimate
            for fuse, temperature in fuses.items()
            for limiter, estimate in estimates.items()
            if blocks[fuse].owner == blocks[limiter].owner
        },
        "limiters": simulation.limiters,  # whether each is engaged at the end
    }
