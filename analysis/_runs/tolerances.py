"""Real parts that differ from what the monitor assumes: corners, and Monte Carlo."""

from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy.special import betaincinv

from ...blocks import PTCFuse
from ...blocks import _checks as check
from ...blocks._declaration import ROOM
from ...systems import Drive, Robot, Scenario
from ...systems._parameters import parameter, with_parameters
from ...systems._wiring import named
from .._data.fit import FuseFit
from .datasheet import spread
from .parameters import fuse_paths
from .sweep import MOST_RUNS, Metrics, Sweep, product, run_all, warn_of_failures

Range = tuple[float, float]

_PATHS = {
    "hold_current": "fuse.hold_current",
    "time_constant": "fuse.time_constant",
    "motor_resistance": "motor.resistance",
    "battery": "voltage",
}


@dataclass(frozen=True, kw_only=True)
class Tolerances:
    """(low, high) ranges for the real parts. The monitors keep their nominal values.

    >>> Tolerances(hold_current=(0.9, 1.2), time_constant=(0.7, 1.4), ambient=(15, 40)).ambient
    (15.0, 40.0)
    """

    hold_current: Range | None = None  #: factors on each fuse's
    time_constant: Range | None = None  #: factors on each fuse's
    motor_resistance: Range | None = None  #: factors on each motor's
    battery: Range | None = None  #: factors, at most 2, on each link's voltage
    ambient: Range | None = None  #: °C, in place of the scenario's

    def __post_init__(self) -> None:
        for name, given in self._ranges.items():
            factors = {"above": 0.0, "high": 2.0 if name == "battery" else 10.0}
            bounds = {"above": check.ABSOLUTE_ZERO} if name == "ambient" else factors
            ends = check.numbers(name if name == "ambient" else f"{name} (a factor)", given, **bounds)
            if ends.shape != (2,) or ends[0] > ends[1]:
                raise ValueError(f"{name} must be a pair (low, high), got {given!r}")
            object.__setattr__(self, name, tuple(ends.tolist()))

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
        **others: Range,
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
        return {name: ends for name, ends in vars(self).items() if ends is not None}

    def _axes(self) -> dict[str, NDArray[Any]]:
        return {name: np.unique(ends) for name, ends in self._ranges.items()}

    def _draw(self, system: Drive | Robot, count: int, seed: int) -> dict[str, NDArray[Any]]:
        """Uniform draws, each part of a robot on its own. A longer series starts with a shorter one."""
        ranges = {named(owner, name): ends for name, ends in self._ranges.items() for owner in _owners(system, name)}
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
    """What goes before the path of each part that a tolerance applies to, by its owner."""
    if name == "battery":
        return system._paths("link")
    return (
        {"": ""} if name == "ambient" else system._paths("drive") if name == "motor_resistance" else fuse_paths(system)
    )


def varied(system: Drive | Robot, scenario: Scenario, values: Mapping[str, float]) -> tuple[Drive | Robot, Scenario]:
    """A system whose monitors are frozen, and a scenario, at one point within the tolerances."""
    changes, logs = {}, {}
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
    return with_parameters(system, changes), scenario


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
    return partial(varied, system.freeze_monitor(), scenario)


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
    """`sweep` every combination of the ranges' ends; ``.worst`` is the worst case. Like parts move together."""
    build, axes = _builder(system, scenario, tolerances), tolerances._axes()
    return warn_of_failures(run_all(system, build, axes, product(axes), metrics, forever, executor, progress))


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
