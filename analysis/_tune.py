"""Tunes limiters, and confirms the result."""

from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field, fields, replace
from functools import partial
from itertools import product
from statistics import fmean
from typing import Any

import numpy as np

from ..blocks import TemperatureLimiter
from ..blocks import _checks as check
from ..blocks._limiters import Limiter
from ..systems import Drive, Robot, Scenario, Summary
from ..systems._wiring import named
from ._cases import Case, Effort
from ._knobs import Knobs
from ._parallel import progress_bar, workers
from ._parameters import fuse_paths, parameter, with_parameters
from ._search import Problem, Trial, best_point
from ._tolerances import Tolerances

_INTERIOR_DRAWS = 16  # tried beside the corners, in case the worst is not at one


class TuningError(ValueError):
    """No setting is safe. The message names the case that fails, and why."""


@dataclass(frozen=True, eq=False)
class Tuning:
    """A tuned system, with figures from the simulations that confirmed it."""

    system: Any = field(repr=False)  #: the `Drive` or `Robot`, with the tuned limiters in it
    limiters: dict[str, Limiter]  #: by the name of their drive or bank; "" for a lone drive
    margin: float  #: K, the least in any case
    binding: str  #: the fuse and the case that have that margin
    switch_rate: float  #: engagements per second, the most in any case
    torque: float  #: N·m, in the commanded direction with nominal parts; the mean over the scenarios
    torque_kept: float  #: `torque` as a share of that with no limiter and fuses that never trip

    @property
    def limiter(self) -> Limiter:
        """The tuned limiter, if there is only one."""
        if len(set(self.limiters.values())) > 1:
            raise ValueError(f"there are limiters for {', '.join(self.limiters)}: use .limiters or .system")
        return next(iter(self.limiters.values()))

    def __str__(self) -> str:
        lines = []
        for limiter in dict.fromkeys(self.limiters.values()):
            owners = ", ".join(owner for owner, own in self.limiters.items() if own == limiter)
            values = ", ".join(f"{f.name}={getattr(limiter, f.name):.6g}" for f in fields(limiter))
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
    `filter_time` and a `max_current`. The result is safe in the scenarios that you give, and only in those.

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
    if isinstance(system, Drive) and system.limiter is None:
        system = replace(system, limiter=TemperatureLimiter(90.0, 80.0, 0.0))
    frozen = system.freeze_monitor()
    nominal, cases = _cases(frozen, scenarios, tolerances)
    problems = _problems(frozen, margin, max_switch_rate, nominal)

    with workers(system, executor) as pool, progress_bar(progress, "tuning", " trials") as bar:
        tuner = _Tuner(cases, objective, pool, bar)
        limiters, runs = tuner.solve_all(frozen, problems)

    tuned = with_parameters(frozen, limiters)
    bare = with_parameters(frozen, dict.fromkeys(limiters))
    torque = fmean(case.start(tuned, Effort.EXACT).advance(case.scenario.duration).torque for case in nominal)
    ideal = fmean(case.start(bare, Effort.FULL).advance(case.scenario.duration).torque for case in nominal)
    least, fuse, at = min((m, fuse, k) for k, run in enumerate(runs) for fuse, m in run.margins.items())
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
    unguarded = []
    for owner, path in fuse_paths(system).items():
        holder: Any = parameter(system, path[:-1]) if path else system
        if holder.limiter:
            groups.setdefault((holder.limiter, holder.monitor), {})[owner] = path + "limiter"
        else:
            unguarded.append(owner)
    if not groups:
        raise ValueError("the robot has no limiter to tune: give its drives or banks one of the kind that you want")
    alone = system if unguarded else with_parameters(system, {p: None for g in groups.values() for p in g.values()})
    return [
        Problem(
            alone,
            tuple(group.values()),
            tuple(named(owner, "fuse") for owner in [*group, *unguarded]),
            Knobs(limiter, monitor.fuse, monitor.ambient),
            margin,
            max_switch_rate,
            nominal,
        )
        for (limiter, monitor), group in groups.items()
    ]


@dataclass
class _Tuner:
    cases: list[Case]
    objective: Callable[[Summary], float] | None
    pool: Executor
    bar: Any

    def _each(self, function: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
        results = []
        for result in self.pool.map(function, items):
            results.append(result)
            self.bar.update()
        return results

    def _score(self, trial: Trial) -> float:
        objective = self.objective or (lambda summary: summary.torque)
        return fmean(check.number("the objective", objective(summary)) for summary in trial.summaries)

    def _run_all(self, problem: Problem, system: Drive | Robot, effort: Effort) -> list[Summary]:
        return self._each(
            partial(Case.run, system=system, effort=effort, max_switch_rate=problem.max_switch_rate),
            self.cases,
        )

    def _offender(self, problem: Problem, runs: list[Summary]) -> Case | None:
        """The case that is furthest outside the margin or, failing that, that switches most too often."""
        for excess in (problem.excess, lambda run: run.switch_rate - problem.max_switch_rate):
            value, at = max((excess(run), k) for k, run in enumerate(runs))
            if value > 0:
                return self.cases[at]
        return None

    def solve_all(self, system: Drive | Robot, problems: list[Problem]) -> tuple[dict[str, Limiter], list[Summary]]:
        """The limiters by path, and the exact run of every case with all of them in place."""
        limiters: dict[str, Limiter] = {}
        for attempt in range(3):
            runs = []
            for problem in problems:
                if attempt:  # together they failed, so tune each beside the others
                    problem = replace(problem, system=with_parameters(system, limiters))
                limiter, runs = self._solve(problem)
                limiters |= dict.fromkeys(problem.paths, limiter)
            if len(problems) > 1:
                runs = self._run_all(problems[0], with_parameters(system, limiters), Effort.EXACT)
            if not any(self._offender(problem, runs) for problem in problems):
                return limiters, runs
        offender = next(filter(None, (self._offender(problem, runs) for problem in problems)))  # pyright: ignore[reportPossiblyUnboundVariable]
        raise TuningError(f"each limiter can be tuned, but together they fail in {offender}")

    def _solve(self, problem: Problem) -> tuple[Limiter, list[Summary]]:
        """Search on the cases known to bind, confirm on all, and repeat with the one that fails."""
        guess = problem.knobs.setting(0.3, 1.0, 0.7 * problem.knobs.fuse.hold_current)
        runs = self._run_all(problem, problem.using(guess), Effort.QUICK)
        efforts = {self.cases[int(np.argmax([problem.excess(run) for run in runs]))]: Effort.QUICK}
        point, effort = None, Effort.QUICK
        while True:
            problem = replace(problem, binding=tuple(efforts.items()))
            bounded = problem.with_most_current()
            if bounded is None:
                raise self._hopeless(problem)
            # Exact runs are slow and differ little, so the last point only moves back to their edge.
            trial = bounded.attempt(point) if point and effort == Effort.EXACT else None
            if trial is None:
                found = best_point(bounded, self._score, self._each, (1.0, 0.5) if self.objective else (1.0,))
                if found is None:
                    cases = "; ".join(map(str, efforts))
                    raise TuningError(
                        f"every safe setting switches faster than max_switch_rate={problem.max_switch_rate:g} ({cases})"
                    )
                point, trial = found
            runs = self._run_all(problem, problem.using(trial.limiter), Effort.EXACT)
            offender = self._offender(problem, runs)
            if offender is None:
                return trial.limiter, runs
            effort = efforts[offender] = Effort(efforts[offender] + 1) if offender in efforts else Effort.QUICK

    def _hopeless(self, problem: Problem) -> TuningError:
        """Explain why even the most cautious setting fails."""
        system = problem.using(problem.knobs.setting(0.0, 1.0, 0.0))
        runs = [(case.run(system, Effort.EXACT, problem.max_switch_rate), case) for case, _ in problem.binding]
        run, case = max(runs, key=lambda pair: problem.excess(pair[0]))
        fuse = min(problem.fuses, key=run.margins.__getitem__)
        first = case.start(system, Effort.FULL).advance(0.0)
        start, peak, limit = first.peaks[fuse], run.peaks[fuse], first.peaks[fuse] - problem.excess(first)
        if max(start, run.maximum["ambient"]) > limit - 0.1:
            why = f"it starts at {start:.1f} °C, in an ambient of up to {run.maximum['ambient']:.1f} °C"
        elif not any(event.kind == "engage" for event in run.events):
            why = "the limiter never engages, since the fuse that its monitor assumes would hold this current"
        elif any(peak > 1e-3 for name, peak in run.maximum.items() if name.endswith("coast")) and any(
            low < -1e-3 for name, low in run.minimum.items() if name.endswith("supply_current")
        ):
            why = "the load drives the motor, and its current flows through the bridge's diodes even while it coasts"
        else:
            why = "it heats too much before the limiter engages, or on current that this limiter does not control"
        fate = "trips" if run.margins[fuse] < 0 else f"reaches {peak:.1f} °C against a limit of {limit:.1f} °C"
        return TuningError(
            f"no setting is safe: in {case}, {fuse} {fate} even with the earliest limit and no current, because {why}"
        )
