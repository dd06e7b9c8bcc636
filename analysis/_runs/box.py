"""Tolerances, expanded for one drive or robot into a box of uncertain quantities.

`Tolerances` names its ranges as a user thinks of them: "hold_current" means that of every fuse, and a path may hold a
``*``. `ToleranceBox.of` resolves those names to parameters, once. Everything that needs corners or random draws takes
them from the box, and `varied` builds the real system at such a point.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from ...blocks._framework.checks import Array
from ...systems import Drive, Robot, Scenario
from ...systems._parameters import matching, parameter, with_parameters
from ...systems._topology import BankEntry, DriveEntry
from ...systems._wiring import named
from . import corner_search
from .corner_search import MAX_EXHAUSTIVE_SIDES, Corner
from .parameters import SCENARIO
from .tolerances import Range, Tolerances

M = TypeVar("M", bound=Drive | Robot)


class Target(NamedTuple):
    """One parameter that a tolerance applies to."""

    name: str  # for a result that varies it apart from the like ones, such as "left_hold_current"
    path: str  # from the system, such as "banks.front.drives.left.fuse.hold_current", or "scenario.command"
    link: str | None = None  # if it is a battery: the link's name, under which a scenario may log its voltage


class Quantity(NamedTuple):
    """Something uncertain: one side of the box. All its targets move together."""

    name: str  # as in `Tolerances`: a field, such as "hold_current", or a path
    is_factor: bool  # whether its number multiplies the nominal value; if not, the number replaces that value
    targets: tuple[Target, ...]

    @property
    def of_scenario(self) -> bool:
        """Whether it varies a field of the scenario, and not a part. The ambient does."""
        return any(target.path.startswith(SCENARIO) for target in self.targets)


AMBIENT = Quantity("ambient", False, (Target("ambient", SCENARIO + "ambient"),))

Point = Mapping[Quantity, float]  # a place in the box; a quantity that it leaves out is nominal


@dataclass(frozen=True, eq=False)
class ToleranceBox:
    """The (low, high) range of each uncertain quantity. A side of the box is a range whose ends differ."""

    ranges: Mapping[Quantity, Range]

    @classmethod
    def of(cls, tolerances: Tolerances, system: Drive | Robot) -> Self:
        """Expand tolerances for a system whose monitors are frozen. A path that leads nowhere is a ValueError."""
        topology = system._topology()

        def on_each(name: str, owners: Mapping[str, DriveEntry | BankEntry], path: str) -> Quantity:
            targets = (Target(named(owner.name, name), owner.prefix + path) for owner in owners.values())
            return Quantity(name, True, tuple(targets))

        def by_path(path: str, is_factor: bool) -> Quantity:
            # Each scenario has its own inputs, so a ``*`` in one of its paths has to wait for `varied`.
            paths = [path] if path.startswith(SCENARIO) else matching(system, path)
            return Quantity(path, is_factor, tuple(Target(one, one) for one in paths))

        batteries = tuple(
            Target(named(link.name, "battery"), link.prefix + "voltage", link.name) for link in topology.links.values()
        )
        ranges = {
            on_each("hold_current", topology.fused, "fuse.hold_current"): tolerances.hold_current,
            on_each("time_constant", topology.fused, "fuse.time_constant"): tolerances.time_constant,
            on_each("motor_resistance", topology.drives, "motor.resistance"): tolerances.motor_resistance,
            Quantity("battery", True, batteries): tolerances.battery,
            AMBIENT: tolerances.ambient,
            **{by_path(path, True): ends for path, ends in tolerances.factors.items()},
            **{by_path(path, False): ends for path, ends in tolerances.values.items()},
        }
        given = {quantity: ends for quantity, ends in ranges.items() if ends is not None}
        for quantity in given:
            if not quantity.targets:
                raise ValueError(f"the tolerances give a range for {quantity.name}, but the system has no such part")
        return cls(given)

    def where(self, keep: Callable[[Quantity], bool]) -> Self:
        """The box of only some of the quantities."""
        return type(self)({quantity: ends for quantity, ends in self.ranges.items() if keep(quantity)})

    def independent(self) -> Self:
        """The box in which like parts, such as a robot's fuses, each vary on their own."""
        ranges = {
            Quantity(target.name, quantity.is_factor, (target,)): ends
            for quantity, ends in self.ranges.items()
            for target in quantity.targets
        }
        return type(self)(ranges)

    @property
    def sides(self) -> list[Quantity]:
        """The quantities whose two ends differ."""
        return [quantity for quantity, (low, high) in self.ranges.items() if low < high]

    def is_exhaustive(self, max_sides: int = MAX_EXHAUSTIVE_SIDES) -> bool:
        """Whether `corners` gives every corner."""
        return len(self.sides) <= max_sides

    def corners(self, max_sides: int = MAX_EXHAUSTIVE_SIDES) -> list[Point]:
        """Every corner, with the last side changing fastest; or, of over `max_sides` sides, a screening design."""
        return [self.at(corner) for corner in corner_search.design(len(self.sides), max_sides)]

    def at(self, corner: Corner) -> Point:
        """The point at which each side is at its low end (0) or its high end (1)."""
        end_of = dict(zip(self.sides, corner, strict=True))
        return {quantity: ends[end_of.get(quantity, 0)] for quantity, ends in self.ranges.items()}

    def typical(self) -> Point:
        """The point at which a tuning's torque is measured: nominal parts, at the middle of the ambient range.

        If the ranges say that the real fuse is not the nominal one, which might then trip, it is at their middle too.
        """
        return {
            quantity: (low + high) / 2
            for quantity, (low, high) in self.ranges.items()
            if quantity == AMBIENT or (quantity.name in ("hold_current", "time_constant") and not low <= 1 <= high)
        }

    def worst_corner(self, evaluate: Callable[[list[Point]], ArrayLike]) -> Point:
        """Search for the corner with the least margin. `evaluate` gives each point's margin, first in its row."""
        worst = corner_search.search(len(self.sides), lambda corners: evaluate([self.at(one) for one in corners]))
        return self.at(worst)

    def draw(self, count: int, seed: int) -> dict[Quantity, Array]:
        """Independent, uniform draws of each quantity. With one seed, a longer series starts with a shorter one."""
        low, high = np.reshape(list(self.ranges.values()), (-1, 2)).T
        table = np.random.default_rng(seed).uniform(low, high, (count, len(self.ranges)))  # [draw, quantity]
        return dict(zip(self.ranges, table.T, strict=True))


def varied(system: M, scenario: Scenario, point: Point) -> tuple[M, Scenario]:
    """The real system and scenario at a point of the box. The system's monitors must be frozen, to stay nominal."""
    of_system: dict[str, Any] = {}
    of_scenario: dict[str, Any] = {}
    logged_voltages: dict[str, Any] = {}  # by link
    for quantity, number in point.items():
        for target in quantity.targets:
            log = _logged_voltage(scenario, target.link)
            if target.link is not None and log is not None:  # the log replaces the link, so it is what must vary
                logged_voltages[target.link] = _scaled(SCENARIO + "link_voltage", log, number)
                continue
            root, changes = ({"scenario": scenario}, of_scenario) if quantity.of_scenario else (system, of_system)
            for path in matching(root, target.path):
                if path in changes:
                    raise ValueError(f"the tolerances give two ranges for {path}; keep one")
                changes[path] = _scaled(path, parameter(root, path), number) if quantity.is_factor else number
    if logged_voltages:
        scenario = replace(scenario, link_voltage=logged_voltages.get("", logged_voltages))
    return with_parameters(system, of_system), with_parameters({"scenario": scenario}, of_scenario)["scenario"]


def _logged_voltage(scenario: Scenario, link: str | None) -> float | Array | None:
    """The measured voltage that a scenario gives for a link, if it gives one."""
    return scenario.link_voltage.get(link) if isinstance(scenario.link_voltage, dict) else scenario.link_voltage


def _scaled(path: str, nominal: Any, factor: float) -> Any:
    """A parameter, or an input of a scenario, times a factor."""
    if path.startswith(SCENARIO) and isinstance(nominal, dict):  # an input for each of a robot's parts
        return {owner: _scaled(path, one, factor) if np.any(one) else one for owner, one in nominal.items()}
    if path.startswith(SCENARIO) and isinstance(nominal, np.ndarray):  # rows of (time, value)
        return nominal * np.array([1, factor])
    if isinstance(nominal, bool) or not isinstance(nominal, int | float | np.number) or not nominal:
        raise ValueError(f"a factor cannot vary {path}, which is {nominal!r:.60}; give its range in values=")
    return factor * nominal


def describe_point(point: Point) -> list[str]:
    """A phrase for each quantity of a point, such as "hold_current ×0.9"."""
    phrases = []
    for quantity, number in point.items():
        if quantity == AMBIENT:
            phrases.append(f"ambient {number:.4g} °C")
        else:
            phrases.append(f"{quantity.name} {'×' if quantity.is_factor else ''}{number:.3g}")
    return phrases
