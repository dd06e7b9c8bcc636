"""Says in one line of text which parts, supply and scenario a result is of, for the caption of its figure.

Each block gets a phrase, such as "vex-393 motor" or "temperature limiter (engage 90 °C, release 80 °C)". An element
says itself how it is to be described:

- Its noun is its class attribute ``_noun``, or else the words of its class name.
- Its *key figures* are the fields whose metadata has ``"caption"``. The value "title" puts a figure in front of the
  noun. If no field is marked, all are figures.
- A figure is stated, with the field's ``"unit"``, unless it is at its default or the catalogue has a name for the part.
"""

from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import Field, fields, is_dataclass, replace
from typing import Any

from ..blocks import Element, parts, roles
from ..blocks._catalogue import fuses as fuse_catalogue
from ..blocks._framework.node import Node
from ._machine import Machine, class_words
from ._parameters import limiter_units
from ._scenario import Scenario

SEPARATOR = "; "
_ROLES_FIRST = (roles.Motor, roles.Bridge, roles.Fuse)  # the order in which a caption begins
_WHOLE = ""  # stands for a whole element among the names of its fields that vary


def describe(system: Any, scenario: Scenario | None = None, varied: Collection[str] = ()) -> str:
    """Describe a machine, a diagram, an element or a list of nodes, and then the scenario.

    Blocks that are alike are counted. The parameters at the paths in `varied` are said to vary.
    """
    nodes = list(_nodes(system))
    declared = sorted(_one_node_for_each_element(nodes), key=_rank)
    present = [node.element for node in declared]
    counts = Counter(_block_phrase(node, present, _varied_fields(system, node, varied)) for node in declared)
    phrases = [f"{count} × {phrase}" if count > 1 else phrase for phrase, count in counts.items() if phrase]
    # python-control calls a system that was given no name "sys[7]" or the like, which tells a reader nothing.
    foreign = [node.name for node in nodes if node.element is None and node.system and "sys[" not in node.name]
    if foreign:
        phrases.append(f"{'blocks' if len(foreign) > 1 else 'block'} {', '.join(foreign)}")
    if scenario:
        phrases += _scenario_phrases(scenario, nodes, varied)
    return SEPARATOR.join(phrases)


def _scenario_phrases(scenario: Scenario, nodes: list[Node], varied: Collection[str]) -> Iterator[str]:
    if scenario.link_voltage is not None:
        yield "supply voltage as the scenario gives it"
    if scenario.name:
        yield scenario.name
    ambient_matters = any("ambient" in node.inputs for node in nodes)
    if ambient_matters and isinstance(scenario.ambient, float) and "scenario.ambient" not in varied:
        yield f"{scenario.ambient:.4g} °C ambient"


def _nodes(system: Any) -> Iterator[Node]:
    if isinstance(system, list):
        yield from system
    elif isinstance(system, Machine):
        has_link = all(link.part for link in system._topology().links.values())
        yield from system._netlist({} if has_link else {"link_voltage": None}).nodes
    elif isinstance(system, Element):
        yield system._node()
    elif hasattr(system, "syslist"):
        for block in system.syslist:
            yield from _nodes(block)
    elif system is not None:
        yield getattr(system, "node", None) or Node((), {}, {}, {}, system=system, name=system.name)


def _one_node_for_each_element(nodes: list[Node]) -> list[Node]:
    """The nodes that elements declared, less the firmware that is made from a real part, as a bridge's scaling is."""
    real_kinds = {type(node.element) for node in nodes if not node.firmware}
    return [node for node in nodes if node.element and not (node.firmware and type(node.element) in real_kinds)]


def _rank(node: Node) -> int:
    """Motors come first, then bridges, fuses, any other part with key figures, and the rest."""
    for rank, kind in enumerate(_ROLES_FIRST):
        if node.role(kind):
            return rank
    return len(_ROLES_FIRST) if _key_fields(node.element) else len(_ROLES_FIRST) + 1


def _varied_fields(system: Any, node: Node, varied: Collection[str]) -> list[str]:
    """What is left of each path in `varied` that leads into this block's element."""
    if not varied or not isinstance(system, Machine):
        return []
    topology = system._topology()
    owner = (topology.links | topology.banks | topology.drives).get(node.owner)
    prefix = owner.prefix.split(".")[:-1] if owner else []
    block = node.name.removeprefix(f"{node.owner}_")
    if node.owner and node.owner in topology.links:
        routes = [prefix]  # a robot's link is its own element
    else:
        routes = [[*prefix, block], [*prefix, "blocks", block], [*prefix, "sensors", block.removesuffix("_sensor")]]
    found = []
    for steps in (path.split(".") for path in varied):
        for route in routes:
            if len(steps) >= len(route) and all(step in (own, "*") for own, step in zip(route, steps, strict=False)):
                found.append(".".join(steps[len(route) :]))
    return found


def _block_phrase(node: Node, present: list[Any], varied: Collection[str]) -> str:
    """The phrase for one block, or "" if it is not worth a word. `present` are all the elements of the diagram."""
    element, noun = node.element, _noun(node.element)
    block = node.name.removeprefix(f"{node.owner}_").replace("_", " ")
    if block.endswith(f" {noun}") and not _key_fields(element):
        noun = block  # which says more, as "speed sensor" does
    if _WHOLE in varied:
        return f"{noun} varied"
    phrase = _phrase(element, noun, limiter_units(node), present, varied)
    # Firmware such as a monitor is made from other blocks. With no figure of its own, it adds nothing to their phrases.
    if phrase == noun and node.firmware and any(isinstance(value, Element) for value in vars(element).values()):
        return ""
    return phrase


def _phrase(element: Any, noun: str, units: dict[str, str], present: list[Any], varied: Collection[str]) -> str:
    """An element's name and figures. `units` are those of the fields that do not state their own."""
    if not is_dataclass(element):
        return noun
    listed_as, keys = _catalogue_name(element), _key_fields(element)
    figures = [f"{_words(name)} varied" for name in varied]
    for field in keys or fields(element):
        value = getattr(element, field.name)
        unit = field.metadata.get("unit") or units.get(field.name, "")
        if field.name in varied or not field.repr:
            continue
        if field.metadata.get("caption") == "title":
            noun = f"{_quantity(value, unit)} {noun}"
        elif isinstance(value, Element):
            if _key_fields(value) and not any(_same_part(value, other) for other in present):
                figures.append(f"assumes {_phrase(value, _noun(value), {}, present, ())}")
        elif not listed_as and (figure := _figure(field, value, unit)):
            figures.append(figure)
    name = f"{listed_as} {noun}" if listed_as else noun
    return f"{name} ({', '.join(figures)})" if figures else name


def _figure(field: Field[Any], value: Any, unit: str) -> str:
    """A field and its value in words, or "" if the value is the default or is not of a kind that is short."""
    name = _words(field.name)
    is_key_tuple = isinstance(value, tuple) and "caption" in field.metadata
    if not (isinstance(value, int | float | str) or is_key_tuple) or value == field.default:
        return ""
    if value is True:
        return name
    if isinstance(value, tuple) and any(isinstance(row, tuple) for row in value):
        return f"{len(value)} {name}"  # a table
    return f"{name} {_quantity(value, unit)}"


def _quantity(value: Any, unit: str) -> str:
    if isinstance(value, tuple):
        text = " and ".join(_quantity(one, "") for one in value)
    elif isinstance(value, float):
        text = f"{value:.0f}" if 1e3 <= abs(value) < 1e6 else f"{value:.4g}"
    else:
        text = str(value)
    return f"{text} {unit.replace('Ω', 'ohm')}".strip()  # a Windows console cannot print Ω


def _words(field_name: str) -> str:
    return field_name.replace("_", " ").replace(".", " ").replace("pwm ", "PWM ")


def _noun(element: Any) -> str:
    return getattr(element, "_noun", "") or " ".join(class_words(element))


def _key_fields(element: Any) -> list[Field[Any]]:
    return [field for field in fields(element) if "caption" in field.metadata] if is_dataclass(element) else []


def _same_part(a: Any, b: Any) -> bool:
    """Whether two elements are equal, apart from any elements that they refer to, such as a bridge's link."""
    return type(a) is type(b) and _without_references(a) == _without_references(b)


def _without_references(element: Any) -> Any:
    optional = (field.name for field in fields(element) if field.default is None)
    references = [name for name in optional if isinstance(getattr(element, name), Element)]
    return replace(element, **dict.fromkeys(references)) if references else element


def _catalogue_name(element: Any) -> str | None:
    """The name under which the catalogue has this part, if it does."""
    if not _key_fields(element):
        return None
    element = _without_references(element)
    for shelf in parts._CATALOGUE.values():
        for name, part in shelf.items():
            if part == element:
                return name
    if datasheet := getattr(element, "datasheet", None):
        for number in fuse_catalogue.part_numbers():
            if fuse_catalogue.datasheet(number) == datasheet and fuse_catalogue.fitted(number) == element:
                return f"typical {number}"
    return None
