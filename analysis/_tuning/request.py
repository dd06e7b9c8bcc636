"""The arguments of `tune`, once they have been checked, and the problems that they make."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Generic, TypeVar

import numpy as np

from ...blocks import roles
from ...blocks._framework.declaration import ROOM
from ...systems import Drive, Robot, Scenario, Summary
from ...systems._parameters import with_parameters
from ...systems._scenario import input_values
from ...systems._topology import BankEntry, DriveEntry
from ...systems._wiring import named
from .._runs.tolerances import Range, Tolerances
from .._worst_case.bound import Bound
from .._worst_case.uncertain_plant import Plant
from .decision_variables import DecisionVariables
from .problem import Problem
from .requirements import Condition
from .stability_margins import StabilityMargins

M = TypeVar("M", bound=Drive | Robot, covariant=True)


@dataclass(frozen=True)
class Request(Generic[M]):
    """What to tune. The fields are the arguments of `tune`, with the ambient in `tolerances`."""

    system: M
    scenarios: Sequence[Scenario]
    tolerances: Tolerances
    margin: float
    any_driver: bool
    driving_load: float
    max_switch_rate: float
    conditions: Sequence[Sequence[Condition]] = ()  # on each scenario
    objective: Callable[[Summary], float] | None = None
    stability_margins: StabilityMargins = field(default_factory=StabilityMargins)

    def for_storage(self) -> dict[str, Any]:
        """What a `Tuning` keeps for its budget. It leaves out the user's functions, which may not pickle."""
        names = ("system", "scenarios", "tolerances", "margin", "any_driver", "driving_load", "max_switch_rate")
        has_requirements = any(self.conditions) or self.objective is not None or bool(self.stability_margins)
        return {"arguments": {name: getattr(self, name) for name in names}, "has_requirements": has_requirements}

    def problems(self) -> list[Problem]:
        """A problem for each group of limiters that are alike and whose monitors are alike. They have no cases yet.

        If every fuse has a limiter, each group is first tuned with the other limiters taken out. Otherwise the others
        stay, and every group also answers for the fuses that have none.
        """
        system = self.system.freeze_monitor()
        groups: dict[tuple[Any, Any], list[DriveEntry | BankEntry]] = {}
        for owner in system._topology().fused.values():
            if owner.part.limiter:
                groups.setdefault((owner.part.limiter, owner.part.monitor), []).append(owner)
        if not groups:
            raise ValueError("the robot has no limiter to tune: give its drives or banks one of the kind that you want")

        variables = [self._decision_variables(system, group) for group in groups.values()]
        bound = self._bound(system) if self.any_driver else None
        owners = [owner for group in groups.values() for owner in group]
        protected = {named(owner.name, "fuse") for owner in owners}
        fuses = [node.name for node in system._netlist().nodes if node.role(roles.Fuse)]
        unprotected = [fuse for fuse in fuses if fuse not in protected]
        if not unprotected:
            system = with_parameters(system, {owner.prefix + "limiter": None for owner in owners})
        return [
            Problem(
                system,
                prefixes=tuple(owner.prefix for owner in group),
                limiters=tuple(named(owner.name, "limiter") for owner in group),
                fuses=(*(named(owner.name, "fuse") for owner in group), *unprotected),
                variables=group_variables,
                margin=self.margin,
                max_switch_rate=self.max_switch_rate,
                bound=bound,
            )
            for group, group_variables in zip(groups.values(), variables, strict=True)
        ]

    def doubts(self) -> tuple[str, ...]:
        """Why no tuning can be proved for any driver, if that was asked for."""
        if not self.any_driver:
            return ()
        frozen = self.system.freeze_monitor()
        bound = self._bound(frozen)
        found = (doubt for fuse in bound.fuses for doubt in bound.evaluate(frozen, fuse, rough=True).doubts)
        return tuple(dict.fromkeys(found))

    def _bound(self, frozen: Drive | Robot) -> Bound:
        tolerances = replace(self.tolerances, ambient=self.tolerances.ambient or self._ambient_range())
        return Bound(frozen, tolerances, self.driving_load)

    def _decision_variables(self, system: Drive | Robot, group: list[DriveEntry | BankEntry]) -> DecisionVariables:
        """Those of a group. If its monitor measures the ambient, it is made to assume the weakest and fastest fuse.

        The estimate is then that part's temperature on any day, so one threshold suits them all. The estimate for a
        stronger part would need a threshold that rises with the ambient. A fuse that the user gave the monitor stays.
        """
        owner = group[0]
        limiter, monitor = owner.part.limiter, owner.part.monitor
        assert limiter and monitor.fuse  # the monitors are frozen
        variables = DecisionVariables(limiter, monitor.fuse, monitor.ambient, self.any_driver)
        if not (isinstance(owner, DriveEntry) and owner.part.monitor.measures_ambient):
            return variables
        if any(one.part.fuse != monitor.fuse for one in group):
            return variables
        plant = Plant(system, self.tolerances)
        real = [fuse for one in group for fuse in plant.at_corners(one.prefix + "fuse")]
        worst = replace(
            monitor.fuse,
            hold_current=min(fuse.hold_current for fuse in real),
            time_constant=min(fuse.time_constant for fuse in real),
        )
        return replace(variables, fuse=worst, replaces_fuse=worst != monitor.fuse)

    def _ambient_range(self) -> Range:
        """The coldest and the hottest ambient in any of the scenarios, in °C."""
        levels = []
        for scenario in self.scenarios:
            step_times = np.reshape(scenario.ambient, (-1, 2))[:, 0] if np.ndim(scenario.ambient) else []
            levels += input_values(scenario.ambient, ROOM, np.append(0.0, step_times)).tolist()
        return min(levels), max(levels)
