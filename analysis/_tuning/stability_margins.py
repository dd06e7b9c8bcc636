"""The gain and phase margins that a tuning must keep, as one more requirement of the search.

The loop is assessed in the steady state that each scenario's last inputs lead to. A scenario may end with its limiter
at rest, which would leave no loop to assess, so a stall at full command is always assessed too.
"""

import math
from dataclasses import dataclass

from ...systems import Drive, Robot
from .._runs.cases import Case
from .._stability.assessment import Assessment, assess_stability
from .requirements import Miss

# Shortfalls of a margin are relative, and so add up to at most 3. These rank a worse verdict behind any of those.
_NOT_STABLE, _NOT_ASSESSED = 3.0, 10.0


def assess(system: Drive | Robot, case: Case) -> Assessment:
    """The verdict and the weakest margins of the real system in a case."""
    real = case.real(system)
    found = assess_stability(*real, find_cycle=False)
    return assess_stability(*real) if found.verdict == "no equilibrium" else found  # it may have a cycle instead


def oscillates(system: Drive | Robot, case: Case, simulate: bool) -> bool:
    """Whether the equilibrium is unstable or, if it is to `simulate`, whether the loop ends up oscillating anyway."""
    found = assess_stability(*case.real(system), find_cycle=simulate)
    return found.verdict == "unstable" or (found.period is not None and found.verdict != "cycles")


@dataclass(frozen=True)
class StabilityMargins:
    """The least margins of every feedback path. One that is None is not required."""

    gain: float | None = None  # the factor by which the gain may rise, and also fall
    phase: float | None = None  # degrees

    def __bool__(self) -> bool:
        return self.gain is not None or self.phase is not None

    def miss(self, case: Case, found: Assessment) -> Miss:
        """By how much an assessment falls short."""
        if found.verdict == "no equilibrium" and case.open_loop:
            return Miss()  # our own stall, in which a tuning for other scenarios may trip a fuse; that has its warning
        if found.verdict in ("no equilibrium", "unknown"):
            return Miss(_NOT_ASSESSED, f"has no margins that can be found ({found.reason})")
        misses = []
        if found.verdict in ("unstable", "marginal"):
            misses.append(Miss(_NOT_STABLE, "is not stable"))
        gain = gain_margin_either_way(found)
        if self.gain is not None and gain < self.gain:
            misses.append(Miss(1 - gain / self.gain, f"has a gain margin of {gain:.3g}"))
        phase = found.phase_margin
        if self.phase is not None and phase is not None and max(phase, 0.0) < self.phase:
            misses.append(Miss(1 - max(phase, 0.0) / self.phase, f"has a phase margin of {phase:.3g}°"))
        return Miss(sum(miss.shortfall for miss in misses), " and ".join(miss.text for miss in misses))


def gain_margin_either_way(found: Assessment) -> float:
    """The lesser of the factors by which the gain may rise and fall. It is infinite if there is no feedback path."""
    rise = math.inf if found.gain_margin is None else found.gain_margin
    return min(rise, 1 / found.lower_gain_margin) if found.lower_gain_margin else rise
