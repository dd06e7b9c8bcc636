"""`tune`: its arguments, the problems that they make, and its result."""

import warnings
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ...blocks import Element, PTCFuse, TemperatureLimiter, roles
from ...blocks._framework import checks as check
from ...blocks._framework.declaration import ROOM
from ...blocks._framework.frozen_dict import FrozenDict
from ...systems import Drive, Robot, Scenario, Summary
from ...systems._parameters import parameter, with_parameters
from ...systems._scenario import held
from ...systems._wiring import named
from .._runs.box import ToleranceBox
from .._runs.cases import Case
from .._runs.parallel import progress_bar, workers
from .._runs.parameters import fuse_paths
from .._runs.tolerances import Tolerances, check_ambient_covers
from .._worst_case.bound import Bound
from .._worst_case.worst_case import outlook
from .decision_variables import Knobs
from .requirements import Require, conditions_for, work_of
from .search import Problem
from .tuner import Tuner
from .verification import Jury


@dataclass(frozen=True, eq=False)
class Tuning:
    """A tuned system, with figures from the simulations that confirmed it."""

    system: Any = field(repr=False)  #: the `Drive` or `Robot`, with the tuned limiters in it
    limiters: dict[str, Element]  #: by the name of their drive or bank; "" for a lone drive
    margin: float  #: K, the least in any case
    binding: str  #: the fuse and the case that have that margin
    switch_rate: float  #: engagements per second, the most in any case
    torque: float  #: N·m, in the commanded direction with nominal parts; the mean over the scenarios
    torque_kept: float  #: `torque` as a share of that with no limiter and fuses that never trip
    #: the steady commands, of 40 from 1 down to 0.05, at which a stall would still trip a fuse in the binding case
    unprotected: tuple[float, ...]
    #: the travel in the commanded direction, as a share likewise; None if nothing moves in the scenarios
    motion_kept: float | None = None
    standing: tuple[str, ...] = ()  #: where a load stands still that moved with no limiter, with nominal parts
    proved: bool = False  #: whether `margin` is a bound for any driver
    #: by name, the fuse that a trip-time limiter's monitor must assume for any driver; `system` has it
    assumed: Mapping[str, PTCFuse] = FrozenDict()
    _drivers: Any = field(default="", repr=False)  # what other drivers can do, or the arguments for finding out

    @property
    def limiter(self) -> Element:
        """The tuned limiter, if there is only one."""
        if len(set(self.limiters.values())) > 1:
            raise ValueError(f"there are limiters for {', '.join(self.limiters)}: use .limiters or .system")
        return next(iter(self.limiters.values()))

    @cached_property
    def _outlook(self) -> str:
        return self._drivers if isinstance(self._drivers, str) else outlook(self.system, *self._drivers)

    def __str__(self) -> str:
        lines = []
        for limiter in dict.fromkeys(self.limiters.values()):
            owners = ", ".join(owner for owner, own in self.limiters.items() if own == limiter)
            values = ", ".join(
                f"{k}={v:.6g}" if isinstance(v, float) else f"{k}={v!r}" for k, v in vars(limiter).items()
            )
            lines.append(f"{owners}{': ' * bool(owners)}{type(limiter).__name__}({values})")
        for owner, fuse in self.assumed.items():
            lines.append(f"{owner}{': ' * bool(owner)}the monitor must assume hold_current={fuse.hold_current:.6g}")
        lines.append(f"margin {self.margin:.2f} K, set by {self.binding}")
        lines.append(f"torque {self.torque:.3g} N·m, {100 * self.torque_kept:.1f} % of that with no fuse to protect")
        if self.motion_kept is not None:
            lines.append(f"motion {100 * self.motion_kept:.1f} % of that with no fuse to protect")
        elif self._drivers:
            lines.append("no motion to keep: nothing moves in these scenarios")
        lines += [f"warning: {text}" for text in self.standing]
        lines.append(f"at most {self.switch_rate:.2g} engagements a second")
        return "\n".join([*lines, self._outlook]).strip()


def tune(
    system: Drive | Robot,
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
) -> Tuning:
    """Find the thresholds and safe current that deliver the most torque and keep every fuse safe.

    The kind of limiter stays as given (a drive with none gets a `TemperatureLimiter`), as do a `filter_time` and a
    `max_current`. Without `any_driver`, the result is safe in the scenarios that you give, and only in those; it warns
    if some steady stall would still trip a fuse. It also warns of a load that the limiter leaves standing.

    Parameters
    ----------
    ambient
        (low, high) in °C, or one value, in place of the scenarios' own. The same as in `tolerances`.
    margin
        Kelvin that each real fuse must stay below its trip point, in every scenario and at every corner
        of the tolerances, also if the scenario's last inputs hold for ever.
    any_driver, driving_load
        Keep that margin in `worst_case` too. This also sets the fuse that a trip-time limiter's monitor assumes, and
        may lengthen a `filter_time`. It warns if the margin cannot be proved, and holds only against a search.
    require
        A function of a scenario's `Summary` that must be true, or at least 0, at every corner; or a list of them; or
        a dict of those by the scenario's name. A number guides the search better than a truth value.
    max_switch_rate
        The most engagements per second, in any 10 s of the scenarios.
    objective
        A function of a `Summary` to maximise instead of the torque. It is averaged over the scenarios,
        with nominal parts at the middle of the ambient range.
    executor, progress
        As for `sweep`.

    Raises
    ------
    TuningError
        If no setting is safe, or none that is safe meets the requirements.
    """
    check.instance("system", system, Drive, Robot)
    check.instance("any_driver", any_driver, bool, np.bool_)
    margin = check.number("margin", margin, low=0)
    driving_load = check.number("driving_load", driving_load, low=0)
    max_switch_rate = check.number("max_switch_rate", max_switch_rate, low=0.1)
    scenarios = [scenarios] if isinstance(scenarios, Scenario) else list(scenarios)
    tolerances = _checked(tolerances, ambient, scenarios)
    if getattr(system, "limiter", False) is None:
        system = replace(system, limiter=TemperatureLimiter(90.0, 80.0, 0.0))
    frozen, anywhere = system.freeze_monitor(), replace(tolerances, ambient=tolerances.ambient or _ambients(scenarios))
    bound = Bound(frozen, anywhere, driving_load) if any_driver else None

    with workers(system, executor) as pool, progress_bar(progress, "tuning", " trials") as bar:
        jury = Jury(scenarios, conditions_for(scenarios, require), ToleranceBox.of(tolerances, frozen), pool, bar)
        changes = Tuner(
            frozen, _problems(frozen, margin, max_switch_rate, jury.nominal, bound), objective, jury
        ).solve()
        tuned = with_parameters(frozen, changes)
        least, fuse, at = min((m, fuse, k) for k, run in enumerate(jury.runs) for fuse, m in run.margins.items())
        unprotected = () if bound else jury.unprotected(tuned, jury.cases[at])

    binding, drivers = f"{fuse} in {jury.cases[at]}", (anywhere, driving_load, jury.inputs)
    if jury.worst:
        least, binding = min((least, binding), (jury.worst.margin, f"the worst driver found, on {jury.worst.binding}"))
        drivers = str(jury.worst)
        warnings.warn(f"this tuning is {drivers}", stacklevel=2)
    elif bound:
        bounds = ((bound.verdict(tuned, fuse).margin, f"the worst driver, on {fuse}") for fuse in bound.fuses)
        least, binding = min((least, binding), *bounds)
    elif unprotected:
        stall = f"a stall at a command of {min(unprotected):.2g} to {max(unprotected):.2g}"
        drivers = f"some driver can still trip a fuse, as by {stall}"
        warnings.warn(
            f"this tuning is safe in the scenarios given, but {stall} would trip a fuse; "
            "if that can happen, add it as a scenario, or tune with any_driver=True",
            stacklevel=2,
        )
    work = work_of(tuned, with_parameters(frozen, {p: None for p in changes if p.endswith("limiter")}), jury.nominal)
    for text in work.standing:
        warnings.warn(f"{text}; if it must move, say so with require=", stacklevel=2)

    def by_owner(name: str) -> dict[str, Any]:
        return {owner: changes[path + name] for owner, path in fuse_paths(system).items() if path + name in changes}

    return Tuning(
        with_parameters(system, changes),
        by_owner("limiter"),
        least,
        binding,
        max(run.switch_rate for run in jury.runs),
        unprotected=unprotected,
        proved=bool(bound) and not jury.worst,
        assumed=by_owner("monitor.fuse"),
        _drivers=drivers,
        **work._asdict(),
    )


def tradeoff(
    system: Drive | Robot, scenarios: Scenario | Iterable[Scenario], margins: Iterable[float], **options: Any
) -> list[Tuning]:
    """`tune` for each of several margins, with the same `options`: what safety costs in torque."""
    scenarios = scenarios if isinstance(scenarios, Scenario) else list(scenarios)
    return [tune(system, scenarios, margin=margin, **options) for margin in margins]


def _checked(tolerances: Tolerances | None, ambient: Any, scenarios: list[Scenario]) -> Tolerances:
    """With the ambient in them."""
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


def _ambients(scenarios: list[Scenario]) -> tuple[float, float]:
    """The coldest and the hottest."""
    steps = (
        np.append(0.0, np.reshape(one.ambient, (-1, 2))[:, 0] if np.ndim(one.ambient) else []) for one in scenarios
    )
    levels = np.concatenate([held(one.ambient, ROOM, times) for one, times in zip(scenarios, steps, strict=True)])
    return levels.min(), levels.max()


def _problems(
    system: Drive | Robot, margin: float, max_switch_rate: float, nominal: tuple[Case, ...], bound: Bound | None
) -> list[Problem]:
    """One for each group of limiters that are alike and have like parts.

    If every fuse has a limiter, each group is first tuned with the others taken out.
    Otherwise the others stay, and every group answers for the fuses that have none.
    """
    groups: dict[Any, dict[str, str]] = {}
    for owner, path in fuse_paths(system).items():
        holder: Any = parameter(system, path)
        if holder.limiter:
            groups.setdefault((holder.limiter, holder.monitor), {})[owner] = path
    if not groups:
        raise ValueError("the robot has no limiter to tune: give its drives or banks one of the kind that you want")
    guarded = {named(owner, "fuse") for group in groups.values() for owner in group}
    unguarded = [node.name for node in system._netlist().nodes if node.role(roles.Fuse) and node.name not in guarded]
    alone = (
        system
        if unguarded
        else with_parameters(system, {p + "limiter": None for g in groups.values() for p in g.values()})
    )
    return [
        Problem(
            alone,
            tuple(group.values()),
            tuple(named(owner, "limiter") for owner in group),
            (*(named(owner, "fuse") for owner in group), *unguarded),
            Knobs(limiter, monitor.fuse, monitor.ambient, bool(bound)),
            margin,
            max_switch_rate,
            nominal,
            bound,
        )
        for (limiter, monitor), group in groups.items()
    ]
