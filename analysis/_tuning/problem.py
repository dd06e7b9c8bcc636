"""The constrained problem for one group of like limiters, and the boundary of its safe settings.

A setting's *excess* is the number of kelvin by which it misses the thermal margin, so a setting is safe if its excess
is at most 0. More torque means more heat, and the best setting therefore lies on the boundary of the safe ones. Two
root searches give coordinates in which that boundary is flat (docs/theory/tuning.md, equations (2) and (3)):

- `Problem.with_max_current` finds the largest safe current, for a limiter that engages at once.
- `Problem.attempt` finds the latest safe threshold, for a given fraction of that current and a given hysteresis.

Both assume that the excess rises with the current and with the threshold. If it does not, the search may miss the best
setting. It cannot return an unsafe one, since every value that it returns is one that it has simulated.
"""

import math
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any, NamedTuple, Self

from ...blocks._framework.bracketing import Bracket, narrow_bracket
from ...systems import Drive, Robot, Summary
from ...systems._parameters import with_parameters
from .._runs.cases import Case, Effort
from .._stability.assessment import Assessment
from .._worst_case.bound import Bound
from .decision_variables import DecisionVariables, Setting
from .stability_margins import assess

# K that the search stays inside the margin, so that its answer passes the exact runs. It is a choice: ten times what a
# run to steady state leaves out. It is also the accuracy to which the boundary is found.
BACK_OFF = 0.02

# These only affect the speed and the accuracy of the root searches.
_TRIAL_CURRENTS = (15, 5, 2, 1.4, 1, 0.85, 0.7, 0.55, 0.4, 0.25, 0.1, 0)  # over the hold current
_FIRST_STEP = 0.01  # of the threshold, from a neighbour's boundary
_STEP_GROWTH = 6
_ROOT_ACCURACY = 3e-4  # of the bracket's width


class Coordinates(NamedTuple):
    """A place in the search. Each coordinate runs from 0 to 1."""

    threshold: float  # as a fraction of the latest safe one
    hysteresis: float  # as in `DecisionVariables`
    current: float  # as a fraction of the largest safe one
    auxiliary: float = 0.5  # as in `DecisionVariables`


class Constraint(NamedTuple):
    """A case that an earlier answer failed, and the effort that it took to see that."""

    case: Case
    effort: Effort


class Performance(NamedTuple):
    """The runs from which a setting's merit is computed."""

    nominal: list[Summary]  # of each scenario, with nominal parts
    required: list[Summary]  # of each of `Problem.requirement_cases`
    assessments: list[Assessment]  # of each of `Problem.stability_cases`


class Trial(NamedTuple):
    """A safe setting, where it lies, and how it performs."""

    coordinates: Coordinates
    boundary: float  # the latest safe value of the decision variable ``threshold``
    max_current: float  # A, the scale of `Coordinates.current`
    setting: Setting
    performance: Performance


class _Safety(NamedTuple):
    """How a setting does in the worst of the binding cases."""

    excess: float  # K, with the back-off and the reserve
    switch_rate: float  # engagements per second


class _KnownRuns(dict[Hashable, Summary]):
    """The runs so far. A search that is repeated with one more case retraces many of its steps, and finds them here."""

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return _KnownRuns, ()  # they are not worth sending to another process


@dataclass(frozen=True)
class Problem:
    """All that a worker needs to try a setting for one group of like limiters.

    Attributes
    ----------
    system
        With frozen monitors.
    prefixes
        The paths of the drives or banks that hold the limiters.
    limiters, fuses
        The names of the limiters' blocks, and of the blocks that they must protect.
    margin
        The kelvin by which each of those fuses must stay below its trip point.
    nominal
        Each scenario with nominal parts.
    bound, rough
        The worst-case bound, if the setting must be safe for any operator; and whether a quick estimate of it will do.
    safety_cases, requirement_cases, stability_cases
        The few cases that have proved to bind. The search simulates only these.
    reserve
        Kelvin added to the margin, where the search for a counterexample keeps finding new ones.
    max_current
        The largest safe current in A, once `with_max_current` has found it.
    """

    system: Drive | Robot
    prefixes: tuple[str, ...]
    limiters: tuple[str, ...]
    fuses: tuple[str, ...]
    variables: DecisionVariables
    margin: float
    max_switch_rate: float
    nominal: tuple[Case, ...] = ()
    bound: Bound | None = None
    rough: bool = False
    safety_cases: tuple[Constraint, ...] = ()
    requirement_cases: tuple[Constraint, ...] = ()
    stability_cases: tuple[Case, ...] = ()
    reserve: float = 0.0
    max_current: float = 0.0
    _known_runs: _KnownRuns = field(default_factory=_KnownRuns, repr=False)

    def with_system(self, system: Drive | Robot) -> Self:
        """The same problem, in a system whose other limiters have changed."""
        return replace(self, system=system, _known_runs=_KnownRuns())

    def changes(self, setting: Mapping[str, Any]) -> dict[str, Any]:
        """A setting for every limiter of the group, by paths from the system."""
        return {prefix + path: value for prefix in self.prefixes for path, value in setting.items()}

    def system_with(self, setting: Setting) -> Drive | Robot:
        """The system in which every limiter of the group has this setting."""
        return with_parameters(self.system, self.changes(setting))

    def excess(self, summary: Summary) -> float:
        """By how many kelvin the group's fuses miss the margin in a run."""
        return self.margin - min(summary.margins[fuse] for fuse in self.fuses)

    def switch_rate(self, summary: Summary) -> float:
        """The engagements per second of the group's own limiters in a run."""
        own_events = tuple(event for event in summary.events if event.source in self.limiters)
        return replace(summary, events=own_events).switch_rate

    def is_safe(self, setting: Setting) -> bool:
        """Whether a setting meets the binding cases, with at least half of the back-off left."""
        excess, switch_rate = self._safety(setting)
        return excess <= BACK_OFF / 2 and switch_rate <= self.max_switch_rate

    def with_max_current(self, at_most: float = math.inf) -> Self | None:
        """With the largest current that is safe if the limiter engages at once. None if no current is safe.

        The currents are tried from the top, since less is not always safer: a weight that the motor cannot hold
        drives current through it.
        """

        @cache
        def excess(current: float) -> float:
            # A run at this current must stay cooler than the boundary that `attempt` accepts. Otherwise `attempt` would
            # take every early threshold for the root, since they all end at the same temperature.
            return self._safety(self.variables.most_cautious(current)).excess + 2 * BACK_OFF

        too_high = None
        for multiple in _TRIAL_CURRENTS:
            current = min(multiple * self.variables.fuse.hold_current, at_most)
            if excess(current) <= 0:
                largest = current if too_high is None else _largest_safe(excess, current, too_high)
                return replace(self, max_current=largest)
            too_high = current
        return None

    def attempt(self, at: Coordinates, guess: float | None = None) -> Trial | None:
        """The setting at some coordinates, or None if it is unsafe or switches too often.

        `guess` is the boundary at nearby coordinates, from which the root search starts.
        """

        def setting(threshold: float) -> Setting:
            return self.variables.setting(threshold, at.hysteresis, at.current * self.max_current, at.auxiliary)

        @cache
        def bound_excess(threshold: float) -> float:
            return self._bound_excess(setting(threshold))

        @cache
        def safety(threshold: float) -> _Safety:
            return self._safety(setting(threshold))

        if self.bound and bound_excess(guess or 0.0) > -math.inf:
            guess = _boundary(bound_excess, guess)  # the bound mostly decides, and then one run confirms it
        boundary = _boundary(lambda threshold: safety(threshold).excess, guess)
        if boundary is None:
            return None
        threshold = at.threshold * boundary
        if safety(threshold).excess > 0 or safety(threshold).switch_rate > self.max_switch_rate:
            return None
        performance = self.performance(setting(threshold))
        if max(map(self.switch_rate, performance.nominal)) > self.max_switch_rate:
            return None
        return Trial(at, boundary, self.max_current, setting(threshold), performance)

    def performance(self, setting: Setting) -> Performance:
        """Simulate what the merit of a setting depends on."""
        return Performance(
            nominal=[self._run(setting, case, Effort.FULL, forever=False) for case in self.nominal],
            required=[self._run(setting, case, effort, forever=False) for case, effort in self.requirement_cases],
            assessments=[assess(self.system_with(setting), case) for case in self.stability_cases],
        )

    def _run(self, setting: Setting, case: Case, effort: Effort, forever: bool) -> Summary:
        key = (tuple(setting.items()), case, effort, forever)
        if key not in self._known_runs:
            system = self.system_with(setting)
            run = (
                case.run_forever(system, effort, self.max_switch_rate) if forever else case.run_scenario(system, effort)
            )
            self._known_runs[key] = run
        return self._known_runs[key]

    def _bound_excess(self, setting: Setting) -> float:
        """The excess by the worst-case bound alone. It is −∞ where there is no bound."""
        if self.bound is None:
            return -math.inf
        system = self.system_with(setting)
        margin = min(self.bound.evaluate(system, fuse, self.rough).margin for fuse in self.fuses)
        return BACK_OFF + self.reserve + self.margin - margin

    def _safety(self, setting: Setting) -> _Safety:
        by_bound = self._bound_excess(setting)
        if by_bound > BACK_OFF:  # no run can make it safe
            return _Safety(by_bound, 0.0)
        runs = [(case, self._run(setting, case, effort, forever=True)) for case, effort in self.safety_cases]
        by_runs = BACK_OFF + self.reserve + max(self.excess(run) for _, run in runs)
        switch_rate = max(self.switch_rate(run) for case, run in runs if not case.open_loop)
        return _Safety(max(by_bound, by_runs), switch_rate)


def _boundary(excess: Callable[[float], float], guess: float | None) -> float | None:
    """The largest threshold from 0 to 1 that is safe, or None if even 0 is not.

    Growing steps from the guess bracket the root. Without a guess, the bracket is the whole range.
    """
    threshold, step = (0.0, 1.0) if guess is None else (guess, _FIRST_STEP)
    safe = unsafe = None
    while safe is None or unsafe is None:
        value = excess(threshold)
        if value <= 0:
            close_enough = threshold > 0 and value > -BACK_OFF
            if close_enough or threshold == 1:
                return threshold
            safe, threshold = threshold, min(threshold + step, 1.0)
        else:
            if threshold == 0:
                return None
            unsafe, threshold = threshold, max(threshold - step, 0.0)
        step *= _STEP_GROWTH
    return _largest_safe(excess, safe, unsafe)


def _largest_safe(excess: Callable[[float], float], safe: float, unsafe: float) -> float:
    """Brent's method, until the excess is within the back-off of 0. The result was tried, and is safe."""
    accuracy = _ROOT_ACCURACY * (unsafe - safe)
    return narrow_bracket(excess, Bracket(safe, unsafe), xtol=accuracy, smooth=True, slack=BACK_OFF).passing
