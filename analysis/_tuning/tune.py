"""`tune` and `tradeoff`: their arguments, the problems that those make, and the report on the answer."""

import warnings
from collections.abc import Callable, Iterable
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from ...blocks import TemperatureLimiter, roles
from ...blocks._framework import checks as check
from ...blocks._framework.declaration import ROOM
from ...systems import Drive, Robot, Scenario, Summary
from ...systems._parameters import with_parameters
from ...systems._scenario import held
from ...systems._topology import BankEntry, DriveEntry
from ...systems._wiring import named
from .._runs.box import ToleranceBox
from .._runs.cases import Case
from .._runs.parallel import Workers, progress_bar
from .._runs.tolerances import Range, Tolerances, check_ambient_covers
from .._worst_case.bound import Bound
from .conflict import explain_conflict
from .decision_variables import DecisionVariables
from .problem import Problem
from .report import report
from .requirements import Require, conditions_for
from .result import Tuning
from .tuner import RequirementsUnmet, Tuner
from .verification import Verifier

M = TypeVar("M", bound=Drive | Robot)

_DEFAULT_LIMITER = TemperatureLimiter(90.0, 80.0, 0.0)  # only its kind and its hysteresis matter


def tune(
    system: M,
    scenarios: Scenario | Iterable[Scenario],
    *,
    ambient: float | tuple[float, float] | None = None,
    margin: float = 5.0,
    tolerances: Tolerances | None = None,
    any_driver: bool = False,
    driving_load: float = 0.0,
    require: Require | None = None,
    max_switch_rate: float = 1.0,
    objective: Callable[[Summary], float] | None = None,
    executor: Executor | None = None,
    progress: bool = True,
) -> Tuning[M]:
    """Find the thresholds and the safe current that deliver the most torque and keep every fuse safe.

    Without `any_driver`, the result is safe in the scenarios that you give, and only in those.

    Parameters
    ----------
    system : Drive or Robot
        The kind of each limiter stays as given, as do a ``filter_time`` and a ``max_current``. A drive with no limiter
        gets a `TemperatureLimiter`.
    scenarios : Scenario or iterable of Scenario
        The runs in which the fuses must be safe, and in which torque counts.
    ambient : float or (float, float), optional
        The ambient in °C, or its range, in place of the scenarios' own. It is the same as that in `tolerances`.
    margin : float
        The kelvin by which each real fuse must stay below its trip point: in every scenario, at every corner of the
        tolerances, and also if the scenario's last inputs hold for ever.
    tolerances : Tolerances, optional
        How far the real parts may be from the nominal ones.
    any_driver : bool
        Whether to keep that margin in `worst_case` too. This also sets the fuse that a trip-time limiter's monitor
        assumes, and may lengthen a ``filter_time``.
    driving_load : float
        As for `worst_case`, in N·m.
    require : callable, list or dict, optional
        A function of a scenario's `Summary` that must be true, or at least 0, at every corner; or a list of them; or
        a dict of those by the scenario's name. A number guides the search better than a truth value.
    max_switch_rate : float
        The most engagements per second, in any 10 s of the scenarios.
    objective : callable, optional
        A function of a `Summary` to maximize instead of the torque. It is averaged over the scenarios, with nominal
        parts at the middle of the ambient range.
    executor, progress
        As for `sweep`.

    Returns
    -------
    Tuning

    Raises
    ------
    TuningError
        If no setting is safe, or none that is safe meets the requirements.

    Warns
    -----
    UserWarning
        If a steady stall would still trip a fuse, if the margin for any driver cannot be proved and so rests on a
        search, or if the limiter leaves a load standing.

    Examples
    --------
    >>> from ptcdrive.blocks import DCLink, parts
    >>> drive = Drive(parts.motor("vex-393"), parts.bridge("vex-cortex"), parts.fuse("HR30-090"), DCLink(7.2))
    >>> tuning = tune(drive, Scenario(120.0, command=1.0, locked=True), margin=5.0)
    >>> round(tuning.margin), round(tuning.limiter.safe_current, 2)
    (5, 0.87)
    """
    check.instance("system", system, Drive, Robot)
    check.instance("any_driver", any_driver, bool, np.bool_)
    margin = check.number("margin", margin, low=0)
    driving_load = check.number("driving_load", driving_load, low=0)
    max_switch_rate = check.number("max_switch_rate", max_switch_rate, low=0.1)
    scenarios = [scenarios] if isinstance(scenarios, Scenario) else list(scenarios)
    tolerances = _check_tolerances(tolerances, ambient, scenarios)
    conditions = conditions_for(scenarios, require)
    if isinstance(system, Drive) and system.limiter is None:
        system = with_parameters(system, {"limiter": _DEFAULT_LIMITER})
    frozen = system.freeze_monitor()
    box = ToleranceBox.of(tolerances, frozen)
    bound = None
    if any_driver:
        bound = Bound(
            frozen, replace(tolerances, ambient=tolerances.ambient or _ambient_range(scenarios)), driving_load
        )

    with Workers(system, executor) as workers, progress_bar(progress, "tuning", " trials") as bar:

        def parallel_map(function: Any, items: Any) -> list[Any]:
            return workers.map(function, items, bar.update)

        verifier = Verifier(scenarios, conditions, box, parallel_map)
        problems = _problems(frozen, margin, max_switch_rate, verifier.nominal, bound)
        try:
            changes = Tuner(frozen, problems, objective, verifier, parallel_map).solve()
        except RequirementsUnmet as unmet:
            raise explain_conflict(unmet.tuner, unmet.trials) from None
        tuning, cautions = report(system, changes, verifier, bound)
    for caution in cautions:
        warnings.warn(caution, stacklevel=2)
    return tuning


def tradeoff(
    system: M, scenarios: Scenario | Iterable[Scenario], margins: Iterable[float], **options: Any
) -> list[Tuning[M]]:
    """`tune` for each of several thermal margins, to see what safety costs in torque.

    Parameters
    ----------
    system, scenarios, **options
        As for `tune`.
    margins : iterable of float
        In K.

    Returns
    -------
    list of Tuning
        One for each margin. `plot_tradeoff` draws them.
    """
    scenarios = scenarios if isinstance(scenarios, Scenario) else list(scenarios)
    return [tune(system, scenarios, margin=margin, **options) for margin in margins]


def _check_tolerances(tolerances: Tolerances | None, ambient: Any, scenarios: list[Scenario]) -> Tolerances:
    """The tolerances, with the argument ``ambient`` in them."""
    check.instance("tolerances", tolerances, Tolerances, optional=True)
    tolerances = tolerances or Tolerances()
    if ambient is not None:
        if tolerances.ambient:
            raise ValueError("give ambient either on its own or in tolerances, not in both")
        ends: Any = ambient if np.ndim(ambient) else (ambient, ambient)
        tolerances = replace(tolerances, ambient=ends)
    if not scenarios:
        raise ValueError("scenarios must hold at least one Scenario, got none")
    for scenario in scenarios:
        check_ambient_covers(tolerances, scenario)
    return tolerances


def _ambient_range(scenarios: list[Scenario]) -> Range:
    """The coldest and the hottest ambient in any of the scenarios, in °C."""
    levels = []
    for scenario in scenarios:
        step_times = np.reshape(scenario.ambient, (-1, 2))[:, 0] if np.ndim(scenario.ambient) else []
        levels += held(scenario.ambient, ROOM, np.append(0.0, step_times)).tolist()
    return min(levels), max(levels)


def _problems(
    system: Drive | Robot, margin: float, max_switch_rate: float, nominal: tuple[Case, ...], bound: Bound | None
) -> list[Problem]:
    """A problem for each group of limiters that are alike and whose monitors are alike.

    If every fuse has a limiter, each group is first tuned with the other limiters taken out. Otherwise the others stay,
    and every group also answers for the fuses that have none.
    """
    groups: dict[tuple[Any, Any], list[DriveEntry | BankEntry]] = {}
    for owner in system._topology().fused.values():
        if owner.part.limiter:
            groups.setdefault((owner.part.limiter, owner.part.monitor), []).append(owner)
    if not groups:
        raise ValueError("the robot has no limiter to tune: give its drives or banks one of the kind that you want")
    owners = [owner for group in groups.values() for owner in group]
    protected = {named(owner.name, "fuse") for owner in owners}
    unprotected = [
        node.name for node in system._netlist().nodes if node.role(roles.Fuse) and node.name not in protected
    ]
    if not unprotected:
        system = with_parameters(system, {owner.prefix + "limiter": None for owner in owners})
    return [
        Problem(
            system,
            prefixes=tuple(owner.prefix for owner in group),
            limiters=tuple(named(owner.name, "limiter") for owner in group),
            fuses=(*(named(owner.name, "fuse") for owner in group), *unprotected),
            variables=DecisionVariables(limiter, monitor.fuse, monitor.ambient, any_driver=bound is not None),
            margin=margin,
            max_switch_rate=max_switch_rate,
            nominal=nominal,
            bound=bound,
        )
        for (limiter, monitor), group in groups.items()
    ]
