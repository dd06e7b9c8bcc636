"""Real parts that differ from what the monitor assumes: corners, and Monte Carlo."""

from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import betaincinv

from ...blocks import PTCFuse
from ...blocks._framework import checks as check
from ...blocks._framework.declaration import ROOM
from ...blocks._framework.frozen_dict import FrozenDict
from ...systems import Drive, Robot, Scenario
from ...systems._parameters import matching, parameter, with_parameters
from ...systems._wiring import named
from .._identification.fit_fuse import FuseFit
from .box import MOST_WHOLE, design, search
from .datasheet import spread
from .parameters import fuse_paths
from .sweep import MOST_RUNS, Metrics, Sweep, product, run_all, warn_of_failures

Range = tuple[float, float]
Point = dict[str, float]

_PATHS = {
    "hold_current": "fuse.hold_current",
    "time_constant": "fuse.time_constant",
    "motor_resistance": "motor.resistance",
    "battery": "voltage",
}


class Absolute(str):
    """A path whose number is the parameter's value, and not a factor on it."""


def _range(name: str, given: Any, **bounds: float) -> Range:
    ends = check.numbers(name + " (a factor)" * ("high" in bounds), given, **bounds)
    if ends.shape != (2,) or ends[0] > ends[1]:
        raise ValueError(f"{name} must be a pair (low, high), got {given!r}")
    return ends.item(0), ends.item(1)


@dataclass(frozen=True, kw_only=True)
class Tolerances:
    """(low, high) ranges for the real parts. The monitors keep their nominal values.

    >>> Tolerances(hold_current=(0.9, 1.2), time_constant=(0.7, 1.4), ambient=(15, 40)).ambient
    (15.0, 40.0)

    Any other number goes by its path, as in `sweep`:

    >>> ranges = Tolerances(factors={"motor.ke": (0.9, 1.1)}, values={"sensors.current.offset": (-0.1, 0.1)})
    """

    hold_current: Range | None = None  #: factors on each fuse's
    time_constant: Range | None = None  #: factors on each fuse's
    motor_resistance: Range | None = None  #: factors on each motor's
    battery: Range | None = None  #: factors, at most 2, on each link's voltage
    ambient: Range | None = None  #: °C, in place of the scenario's
    factors: Mapping[str, Range] = FrozenDict()  #: on the parameter at each path
    values: Mapping[str, Range] = FrozenDict()  #: in place of the parameter at each path, in its own unit

    def __post_init__(self) -> None:
        for name in (*_PATHS, "ambient"):
            factors = {"above": 0.0, "high": 2.0 if name == "battery" else 10.0}
            bounds = {"above": check.ABSOLUTE_ZERO} if name == "ambient" else factors
            if getattr(self, name) is not None:
                object.__setattr__(self, name, _range(name, getattr(self, name), **bounds))
        for name, bounds in (("factors", {"low": 0.0, "high": 100.0}), ("values", {})):
            check.instance(name, given := getattr(self, name), Mapping)
            for path in given:
                if not (isinstance(path, str) and "." in path):
                    raise ValueError(f"each key of {name} must be a path, such as 'motor.ke', got {path!r}")
                if path == "scenario.ambient":
                    raise ValueError(f"give the range of the ambient as ambient=, not in {name}")
            object.__setattr__(self, name, FrozenDict({p: _range(f"{name}[{p!r}]", given[p], **bounds) for p in given}))
        for path in self.factors.keys() & self.values.keys():
            raise ValueError(f"{path!r} is in both factors and values; keep one")

    @classmethod
    def from_datasheet(
        cls,
        fuse: PTCFuse | FuseFit,
        *,
        hold_current: float | None = None,
        trip_current: float | None = None,
        test_current: float | None = None,
        max_time: float | None = None,
        current_margin: float = 0.1,
        **others: Any,
    ) -> Self:
        """The ranges of hold current and time constant that cover a datasheet's ratings and the fit's own error.

        Parameters
        ----------
        hold_current, trip_current, test_current, max_time
            The ratings, in A and s, as in `FuseDatasheet`. A catalogue fuse that has a ``datasheet`` needs none.
        current_margin
            The share by which the weakest part is weaker still, since fits that agree on a curve differ under pulses.
        others
            Further ranges, such as ``ambient``.
        """
        ranges = spread(fuse, hold_current, trip_current, test_current, max_time, current_margin)
        return cls(hold_current=ranges[0], time_constant=ranges[1], **others)

    @property
    def _ranges(self) -> dict[str, Range]:
        five = {field.name: ends for field in fields(self) if isinstance(ends := getattr(self, field.name), tuple)}
        return {**five, **self.factors, **{Absolute(path): ends for path, ends in self.values.items()}}

    def _axes(self) -> dict[str, NDArray[Any]]:
        return {name: np.unique(ends) for name, ends in self._ranges.items()}

    @property
    def _wide(self) -> list[str]:
        """The ranges whose ends differ."""
        return [name for name, (low, high) in self._ranges.items() if low < high]

    def _at(self, corner: tuple[int, ...]) -> Point:
        ends = dict(zip(self._wide, corner, strict=True))
        return {name: pair[ends.get(name, 0)] for name, pair in self._ranges.items()}

    def _corners(self) -> list[Point]:
        """All of them or, of many ranges, a balanced few, from which `_search` goes on."""
        return [self._at(corner) for corner in design(len(self._wide))]

    def _search(self, results: Callable[[list[Point]], ArrayLike]) -> Point:
        """The corner with the least margin. `results` gives each corner's margin, or a row that starts with it."""
        return self._at(search(len(self._wide), lambda corners: results([self._at(corner) for corner in corners])))

    def _draw(self, system: Drive | Robot, count: int, seed: int) -> dict[str, NDArray[Any]]:
        """Uniform draws, each part of a robot on its own. A longer series starts with a shorter one."""
        ranges = {part: ends for name, ends in self._ranges.items() for part in _parts(system, name)}
        low, high = np.reshape(list(ranges.values()), (-1, 2)).T
        return dict(zip(ranges, np.random.default_rng(seed).uniform(low, high, (count, len(ranges))).T, strict=True))

    def _check(self, scenario: Scenario) -> None:
        check.instance("scenario", scenario, Scenario)
        own = np.asarray(scenario.ambient).reshape(-1, 2)[:, 1] if np.ndim(scenario.ambient) else scenario.ambient
        if self.ambient and np.any((own != ROOM) & (own > self.ambient[1])):
            raise ValueError(
                f"the scenario's ambient of {np.max(own):g} °C would be replaced by the cooler {self.ambient}"
            )


def _owners(system: Drive | Robot, name: str) -> dict[str, str]:
    """What goes before the path of each part that one of the five applies to, by its owner."""
    if name == "battery":
        return system._paths("link")
    return (
        {"": ""} if name == "ambient" else system._paths("drive") if name == "motor_resistance" else fuse_paths(system)
    )


def _parts(system: Drive | Robot, name: str) -> list[str]:
    """A name for each of the like parts that a range applies to."""
    if "." not in name:
        return [named(owner, name) for owner in _owners(system, name)]
    return [name] if name.startswith("scenario.") else [type(name)(path) for path in matching(system, name)]


def _scaled(path: str, nominal: Any, factor: float) -> Any:
    """A number, or a scenario's input, times a factor."""
    if isinstance(nominal, dict) and path.startswith("scenario."):
        return {owner: _scaled(path, one, factor) if np.any(one) else one for owner, one in nominal.items()}
    if isinstance(nominal, np.ndarray) and path.startswith("scenario."):
        return nominal * np.array([1, factor])
    if isinstance(nominal, bool) or not isinstance(nominal, int | float | np.number) or not nominal:
        raise ValueError(f"a factor cannot vary {path}, which is {nominal!r:.60}; give its range in values=")
    return factor * nominal


def varied(system: Drive | Robot, scenario: Scenario, values: Mapping[str, float]) -> tuple[Drive | Robot, Scenario]:
    """A system whose monitors are frozen, and a scenario, at one point within the tolerances."""
    changes, logs, own = {}, {}, {}
    for name, path in _PATHS.items():
        for owner, prefix in _owners(system, name).items():
            factor = values.get(named(owner, name), values.get(name))
            if factor is None:
                continue
            logged = (
                scenario.link_voltage.get(owner) if isinstance(scenario.link_voltage, dict) else scenario.link_voltage
            )
            if name == "battery" and logged is not None:
                logs[owner] = logged * (factor if isinstance(logged, float) else np.array([1, factor]))
            else:
                changes[prefix + path] = factor * parameter(system, prefix + path)
    if logs:
        scenario = replace(scenario, link_voltage=logs.get("", logs))
    if "ambient" in values:
        scenario = replace(scenario, ambient=values["ambient"])
    for name in (name for name in values if "." in name):
        owner, found = ({"scenario": scenario}, own) if name.startswith("scenario.") else (system, changes)
        for path in matching(owner, name):
            if path in found:
                raise ValueError(f"the tolerances give two ranges for {path}; keep one")
            absolute = isinstance(name, Absolute)
            found[path] = values[name] if absolute else _scaled(path, parameter(owner, path), values[name])
    return with_parameters(system, changes), with_parameters({"scenario": scenario}, own)["scenario"]


def point_text(values: Mapping[str, float]) -> list[str]:
    """A phrase for each number of a point within the tolerances."""
    return [
        f"ambient {v:.4g} °C" if name == "ambient" else f"{name} {'' if isinstance(name, Absolute) else '×'}{v:.3g}"
        for name, v in values.items()
    ]


@dataclass(frozen=True, eq=False)
class MonteCarlo(Sweep):
    """A `Sweep` over random draws."""

    @property
    def trips(self) -> int:
        """How many runs tripped. To be safe, one that failed counts too."""
        return int(self["tripped"].filled(True).sum())

    @property
    def trip_probability(self) -> float:
        """The share of the runs that tripped."""
        return self.trips / self["tripped"].size

    def interval(self, confidence: float = 0.95) -> Range:
        """The exact two-sided (Clopper–Pearson) interval for the probability of a trip."""
        tail = (1 - check.number("confidence", confidence, above=0, high=1)) / 2
        k, n = self.trips, self["tripped"].size
        low = float(betaincinv(k, n - k + 1, tail)) if k else 0.0
        return low, float(betaincinv(k + 1, n - k, 1 - tail)) if k < n else 1.0


def _builder(system: Drive | Robot, scenario: Scenario, tolerances: Tolerances) -> Any:
    check.instance("system", system, Drive, Robot)
    check.instance("tolerances", tolerances, Tolerances)
    tolerances._check(scenario)
    if not tolerances._ranges:
        raise ValueError("tolerances must give at least one range, got none")
    build = partial(varied, system.freeze_monitor(), scenario)
    for end in (
        (0, 1) if tolerances.factors or tolerances.values else ()
    ):  # a wrong path or an impossible value is an error, and not a failed run
        build({name: ends[end] for name, ends in tolerances._ranges.items()})
    return build


def corners(
    system: Drive | Robot,
    scenario: Scenario,
    tolerances: Tolerances,
    *,
    metrics: Metrics | None = None,
    forever: bool = False,
    executor: Executor | None = None,
    progress: bool = True,
) -> Sweep:
    """`sweep` every combination of the ranges' ends; ``.worst`` is the worst case. Like parts move together.

    Of more than six ranges it runs a list of corners instead, a few for each range: a balanced set, the ones that it
    shows to be extreme in each metric, and a descent to a corner where no one change lowers the margin.
    """
    build, axes = _builder(system, scenario, tolerances), tolerances._axes()
    if len(tolerances._wide) <= MOST_WHOLE:
        return warn_of_failures(run_all(system, build, axes, product(axes), metrics, forever, executor, progress))
    rounds: list[Sweep] = []

    def results(points: list[Point]) -> ArrayLike:
        columns = {name: np.array([point[name] for point in points]) for name in axes}
        rounds.append(
            run_all(system, build, {"corner": np.arange(len(points))}, columns, metrics, forever, executor, progress)
        )
        return np.column_stack([rounds[-1][name].filled(np.nan) for name in ("margin", "torque", *(metrics or ()))])

    tolerances._search(results)
    parameters = {name: np.concatenate([one[name] for one in rounds]) for name in axes}
    measured = {name: np.ma.concatenate([one[name] for one in rounds]) for name in rounds[0].metrics}
    failures, count = tuple(failure for one in rounds for failure in one.failures), len(measured["margin"])
    whole = replace(rounds[0], axes={"corner": np.arange(count)}, parameters=parameters, metrics=measured)
    return warn_of_failures(replace(whole, failures=failures))


def monte_carlo(
    system: Drive | Robot,
    scenario: Scenario,
    tolerances: Tolerances,
    *,
    draws: int = 1000,
    seed: int = 0,
    metrics: Metrics | None = None,
    forever: bool = False,
    executor: Executor | None = None,
    progress: bool = True,
) -> MonteCarlo:
    """`sweep` draws that are uniform and independent within the ranges. The seed alone decides the result."""
    build = _builder(system, scenario, tolerances)
    check.instance("draws", draws, int, np.integer)
    check.number("draws", draws, low=1, high=MOST_RUNS)
    axes, parameters = {"draw": np.arange(draws)}, tolerances._draw(system, draws, seed)
    result = run_all(system, build, axes, parameters, metrics, forever, executor, progress)
    return MonteCarlo(**vars(warn_of_failures(result)))
