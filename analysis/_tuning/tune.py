"""`tune`: its arguments, the cases and problems that they make, and its result."""

import warnings
from collections.abc import Callable, Iterable
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from itertools import product
from statistics import fmean
from typing import Any

import numpy as np

from ...blocks import Element, TemperatureLimiter, roles
from ...blocks import _checks as check
from ...systems import Drive, Robot, Scenario, Summary
from ...systems._parameters import parameter, with_parameters
from ...systems._wiring import named
from .._runs.parallel import progress_bar, workers
from .._runs.parameters import fuse_paths
from .._runs.tolerances import Tolerances
from .cases import Case, Effort
from .knobs import Knobs
from .search import Problem
from .tuner import Tuner

_INTERIOR_DRAWS = 16  # tried beside the corners, in case the worst is not at one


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

    @property
    def limiter(self) -> Element:
        """The tuned limiter, if there is only one."""
        if len(set(self.limiters.values())) > 1:
            raise ValueError(f"there are limiters for {', '.join(self.limiters)}: use .limiters or .system")
        return next(iter(self.limiters.values()))

    def __str__(self) -> str:
        lines = []
        for limiter in dict.fromkeys(self.limiters.values()):
            owners = ", ".join(owner for owner, own in self.limiters.items() if own == limiter)
            values = ", ".join(
                f"{k}={v:.6g}" if isinstance(v, float) else f"{k}={v!r}" for k, v in vars(limiter).items()
            )
            lines.append(f"{owners}{': ' * bool(owners)}{type(limiter).__name__}({values})")
        lines.append(f"margin {self.margin:.2f} K, set by {self.binding}")
        lines.append(f"torque {self.torque:.3g} N·m, {100 * self.torque_kept:.1f} % of that with no fuse to protect")
        return "\n".join([*lines, f"at most {self.switch_rate:.2g} engagements a second"])


def tune(
    system: Drive | Robot,
    scenarios: Scenario | Iterable[Scenario],
    *,
    ambient: float | tuple[float, float] | None = None,
    margin: float = 5.0,
    tolerances: Tolerances | None = None,
    max_switch_rate: float = 1.0,
    objective: Callable[[Summary], float] | None = None,
    executor: Executor | None = None,
    progress: bool = True,
) -> Tuning:
    """Find the thresholds and safe current that deliver the most torque and keep every fuse safe.

    The kind of limiter stays as given (a drive with none gets a `TemperatureLimiter`), as do a
    `filter_time` and a `max_current`. The result is safe in the scenarios that you give, and only in those;
    it warns if some steady stall would still trip a fuse.

    Parameters
    ----------
    ambient
        (low, high) in °C, or one value, in place of the scenarios' own. The same as in `tolerances`.
    margin
        Kelvin that each real fuse must stay below its trip point, in every scenario and at every corner
        of the tolerances, also if the scenario's last inputs hold for ever.
    max_switch_rate
        The most engagements per second, in any 10 s.
    objective
        A function of a `Summary` to maximise instead of the torque. It is averaged over the scenarios,
        with nominal parts at the middle of the ambient range.
    executor, progress
        As for `sweep`.

    Raises
    ------
    TuningError
        If no setting is safe.
    """
    check.instance("system", system, Drive, Robot)
    check.instance("tolerances", tolerances, Tolerances, optional=True)
    margin = check.number("margin", margin, low=0)
    max_switch_rate = check.number("max_switch_rate", max_switch_rate, low=0.1)
    tolerances = tolerances or Tolerances()
    if ambient is not None:
        if tolerances.ambient:
            raise ValueError("give ambient either on its own or in tolerances, not in both")
        ends: Any = ambient if np.ndim(ambient) else (ambient, ambient)
        tolerances = replace(tolerances, ambient=ends)
    if getattr(system, "limiter", False) is None:
        system = replace(system, limiter=TemperatureLimiter(90.0, 80.0, 0.0))
    frozen = system.freeze_monitor()
    nominal, cases = _cases(frozen, scenarios, tolerances)
    problems = _problems(frozen, margin, max_switch_rate, nominal)

    with workers(system, executor) as pool, progress_bar(progress, "tuning", " trials") as bar:
        tuner = Tuner(cases, objective, pool, bar)
        limiters, runs = tuner.solve_all(frozen, problems)
        tuned = with_parameters(frozen, limiters)
        least, fuse, at = min((m, fuse, k) for k, run in enumerate(runs) for fuse, m in run.margins.items())
        unprotected = tuner.unprotected(tuned, cases[at])
    if unprotected:
        warnings.warn(
            f"this tuning is safe in the scenarios given, but a stall at a command of {min(unprotected):.2g} to "
            f"{max(unprotected):.2g} would trip a fuse; if that can happen, add it as a scenario",
            stacklevel=2,
        )

    bare = with_parameters(frozen, dict.fromkeys(limiters))
    torque = fmean(case.start(tuned, Effort.EXACT).advance(case.scenario.duration).torque for case in nominal)
    ideal = fmean(case.start(bare, Effort.FULL).advance(case.scenario.duration).torque for case in nominal)
    return Tuning(
        with_parameters(system, limiters),
        {
            owner: limiters[path + "limiter"]
            for owner, path in fuse_paths(system).items()
            if path + "limiter" in limiters
        },
        least,
        f"{fuse} in {cases[at]}",
        max(run.switch_rate for run in runs),
        torque,
        torque / ideal if ideal else 1.0,
        unprotected,
    )


def tradeoff(
    system: Drive | Robot, scenarios: Scenario | Iterable[Scenario], margins: Iterable[float], **options: Any
) -> list[Tuning]:
    """`tune` for each of several margins, with the same `options`: what safety costs in torque."""
    scenarios = scenarios if isinstance(scenarios, Scenario) else list(scenarios)
    return [tune(system, scenarios, margin=margin, **options) for margin in margins]


def _cases(
    system: Drive | Robot, scenarios: Scenario | Iterable[Scenario], tolerances: Tolerances
) -> tuple[tuple[Case, ...], list[Case]]:
    """Each scenario with nominal parts, and then everywhere that it must be safe."""
    scenarios = [scenarios] if isinstance(scenarios, Scenario) else list(scenarios)
    if not scenarios:
        raise ValueError("scenarios must hold at least one Scenario, got none")
    axes = {name: ends.tolist() for name, ends in tolerances._axes().items()}
    points = [dict(zip(axes, corner, strict=True)) for corner in product(*axes.values())]
    if len(points) > 2:
        draws = tolerances._draw(system, _INTERIOR_DRAWS, seed=0)
        points += [{name: values.item(k) for name, values in draws.items()} for k in range(_INTERIOR_DRAWS)]
    middle = {"ambient": fmean(tolerances.ambient)} if tolerances.ambient else {}
    nominal, cases = [], []
    for k, scenario in enumerate(scenarios):
        tolerances._check(scenario)
        label = f"scenario {scenario.name!r}" if scenario.name else f"scenario {k}"
        nominal.append(Case(scenario, label, middle))
        cases += [Case(scenario, label, values) for values in points]
    return tuple(nominal), cases


def _problems(system: Drive | Robot, margin: float, max_switch_rate: float, nominal: tuple[Case, ...]) -> list[Problem]:
    """One for each group of limiters that are alike and have like parts.

    If every fuse has a limiter, each group is tuned with the others taken out, so that none relies on
    another. Otherwise the others stay, and every group answers for the fuses that have none.
    """
    groups: dict[Any, dict[str, str]] = {}
    for owner, path in fuse_paths(system).items():
        holder: Any = parameter(system, path)
        if holder.limiter:
            groups.setdefault((holder.limiter, holder.monitor), {})[owner] = path + "limiter"
    if not groups:
        raise ValueError("the robot has no limiter to tune: give its drives or banks one of the kind that you want")
    guarded = {named(owner, "fuse") for group in groups.values() for owner in group}
    unguarded = [fuse for fuse in nominal[0].start(system, Effort.EXACT).having(roles.Fuse) if fuse not in guarded]
    alone = system if unguarded else with_parameters(system, {p: None for g in groups.values() for p in g.values()})
    return [
        Problem(
            alone,
            tuple(group.values()),
            (*(named(owner, "fuse") for owner in group), *unguarded),
            Knobs(limiter, monitor.fuse, monitor.ambient),
            margin,
            max_switch_rate,
            nominal,
        )
        for (limiter, monitor), group in groups.items()
    ]
