"""Performance requirements: the user's conditions that a tuned system must meet in its scenarios."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...blocks._framework import checks as check
from ...systems import Scenario, Summary

Condition = Callable[[Summary], bool | float]  # met if it is true, or at least 0
Require = Condition | Iterable[Condition] | Mapping[str, Condition | Iterable[Condition]]


class Miss(NamedTuple):
    """By how much a run misses a requirement."""

    shortfall: float = 0.0  # 0 if it is met, and 1 for a condition that is simply false
    text: str = ""  # for a message, such as "misses the requirement by 3"


def conditions_for(scenarios: Sequence[Scenario], require: Require | None) -> list[list[Condition]]:
    """The conditions on each scenario, from any of the forms that `tune` takes."""
    if require is None:
        return [[] for _ in scenarios]
    if not isinstance(require, Mapping):
        return [_as_list(require)] * len(scenarios)
    for name in require:
        check.choice("scenario's name in require", name, dict.fromkeys(scenario.name for scenario in scenarios))
    by_name = {name: _as_list(given) for name, given in require.items()}
    return [by_name.get(scenario.name, []) for scenario in scenarios]


def _as_list(given: Any) -> list[Condition]:
    conditions: list[Any] = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if not all(map(callable, conditions)):
        raise TypeError(f"require must be functions of a Summary, or a dict of those, got {given!r:.80}")
    return conditions


def worst_miss(conditions: Sequence[Condition], summary: Summary) -> Miss:
    """The largest amount by which a run misses any of some conditions."""
    misses = [Miss()]
    for number, condition in enumerate(conditions):
        name = f"requirement {number}" if len(conditions) > 1 else "the requirement"
        result = condition(summary)
        if isinstance(result, bool | np.bool_):
            if not result:
                misses.append(Miss(1.0, f"fails {name}"))
        elif (slack := check.number(f"the result of {name}", result)) < 0:
            misses.append(Miss(-slack, f"misses {name} by {-slack:.3g}"))
    return max(misses)
