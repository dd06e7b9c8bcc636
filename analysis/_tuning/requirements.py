"""Whether a limiter still lets the machine do its job."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...blocks._framework import checks as check
from ...systems import Drive, Robot, Scenario, Summary
from ...systems._wiring import named
from .._runs.cases import Case, Effort

Condition = Callable[[Summary], bool | float]
Require = Condition | Iterable[Condition] | Mapping[str, Condition | Iterable[Condition]]

_POINTS = 4001
_AT_REST = 1e-3  # rad/s
_STANDING = 0.01  # of the speed that it had without the limiter
_NOTICED = 0.1  # of the time for which it moved without the limiter


def conditions_for(scenarios: Sequence[Scenario], require: Require | None) -> list[list[Condition]]:
    """Those on each scenario."""

    def listed(given: Any) -> list[Condition]:
        found: list[Any] = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
        if not all(map(callable, found)):
            raise TypeError(f"require must be functions of a Summary, or a dict of those, got {given!r:.80}")
        return found

    if not isinstance(require, Mapping):
        return [[] if require is None else listed(require)] * len(scenarios)
    for name in require:
        check.choice("scenario's name in require", name, dict.fromkeys(one.name for one in scenarios))
    by_name = {name: listed(given) for name, given in require.items()}
    return [by_name.get(one.name, []) for one in scenarios]


class Miss(NamedTuple):
    """By how much a condition is missed: 0 if it is met, and 1 if it is only false."""

    shortfall: float = 0.0
    text: str = ""


def missed(conditions: Sequence[Condition], summary: Summary) -> Miss:
    """The worst."""
    misses = [Miss()]
    for k, condition in enumerate(conditions):
        value, name = condition(summary), f"requirement {k}" if len(conditions) > 1 else "the requirement"
        if isinstance(value, bool | np.bool_):
            misses += [Miss(1.0, f"fails {name}")] * (not value)
        elif (value := check.number(f"the result of {name}", value)) < 0:
            misses.append(Miss(-value, f"misses {name} by {-value:.3g}"))
    return max(misses)


class Work(NamedTuple):
    """What a system does in the nominal cases, beside the same with no limiter and fuses that never trip."""

    torque: float
    torque_kept: float
    motion_kept: float | None
    standing: tuple[str, ...]


def work_of(tuned: Drive | Robot, bare: Drive | Robot, cases: Sequence[Case]) -> Work:
    torques, speeds, standing = np.zeros(2), np.zeros(2), []
    for case in cases:
        (torque, own), (ideal, free) = _moves(tuned, case, Effort.EXACT), _moves(bare, case, Effort.FULL)
        torques += np.array([torque, ideal]) / len(cases)
        for shaft, wanted in free.items():
            moving = wanted > max(_AT_REST, _STANDING * wanted.max())
            speeds += np.array([own[shaft].mean(), wanted.mean()]) * moving.any()
            share = np.mean(own[shaft][moving] < _STANDING * wanted[moving]) if moving.any() else 0.0
            if share > _NOTICED:
                standing.append(
                    f"in {case.label}, the limiter leaves {shaft or 'the load'} standing for "
                    f"{math.floor(100 * share)} % of the time in which it moved without one"
                )
    torque, ideal = torques.tolist()
    return Work(
        torque,
        torque / ideal if ideal else 1.0,
        speeds.item(0) / speeds.item(1) if speeds[1] else None,
        tuple(standing),
    )


def _moves(system: Drive | Robot, case: Case, effort: Effort) -> tuple[float, dict[str, check.Array]]:
    """The mean torque; and each shaft's speed over time, where it is in the commanded direction."""
    duration, speeds = case.scenario.duration, {}
    run = case.start(system, effort).record(duration, np.linspace(0.0, duration, _POINTS))
    for drive in system._paths("drive"):
        shaft = system._feed(drive)[0]
        speed = run[named(shaft, "speed")] * np.sign(run[named(drive, "command")])
        speeds[shaft] = np.maximum(speed, speeds.get(shaft, 0.0))
    return run.summary.torque, speeds
