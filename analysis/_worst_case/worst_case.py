"""`worst_case`: the least margin that any driver can leave."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from ...blocks._framework import checks as check
from ...systems import Drive, Robot, Scenario
from .._runs.cases import Case
from .._runs.tolerances import Tolerances
from .bound import Bound, Verdict
from .falsification import Attack, Each, Found

_ROUNDING = 0.01  # K, the solver's


@dataclass(frozen=True, eq=False)
class WorstCase:
    """The least margin over all drivers and tolerances, and a run that shows it."""

    #: K. Below zero it is that of a fuse which heats on past its trip point, where a real one cuts its current.
    margin: float
    proved: bool  #: whether `margin` is a bound, and not only the worst that a search found
    system: Any = field(repr=False)  #: with the worst real parts, and without any block that gives commands or loads
    scenario: Scenario = field(repr=False)  #: the worst driver found; ``simulate(system, scenario)`` replays it
    reached: float  #: K, the margin that this driver leaves
    binding: str  #: the fuse and the corner
    margins: dict[str, float]  #: K, as `margin`, for each fuse by its block's name
    doubts: tuple[str, ...]  #: why it is not proved
    #: N·m, the largest load that may speed a shaft up between a monitor's samples; None if none is sampled
    driving_load: float | None

    def __str__(self) -> str:
        found = f"the worst driver found leaves {self.reached:.2f} K to {self.binding}"
        if self.reached < 0:
            return f"some driver can trip {self.binding}"
        if not self.proved:
            return f"not proved for any driver, since {', and '.join(self.doubts)}; {found}"
        if self.margin < 0:
            return f"some driver may trip a fuse: the bound is {self.margin:.2f} K, and {found}"
        return f"{_promise(self.margin, self.driving_load)}; {found}"


def worst_case(system: Drive | Robot, tolerances: Tolerances | None = None, *, driving_load: float = 0.0) -> WorstCase:
    """The least margin over every history of commands, jams and loads, and over the tolerances.

    The speed stays within the motor's own range, and the fuse starts no hotter than its surroundings. With no
    ambient in `tolerances`, that is 25 °C. Where no bound is known, as for a limiter of your own or a fuse with a
    resistance law, it searches, and ``proved`` is False.

    Parameters
    ----------
    driving_load
        For a sampled monitor, the largest load in N·m that speeds the shaft up between samples. Jams, and loads
        that slow or hold the shaft, are covered at any size and instant. A continuous monitor is covered under all.
    """
    check.instance("system", system, Drive, Robot)
    check.instance("tolerances", tolerances, Tolerances, optional=True)
    frozen, driving_load = system.freeze_monitor(), check.number("driving_load", driving_load, low=0)
    return evaluate_worst_case(Bound(frozen, tolerances or Tolerances(), driving_load), frozen, {})[0]


def evaluate_worst_case(
    bound: Bound, system: Drive | Robot, inputs: Mapping[str, Any], each: Each = map, enough: float = -float("inf")
) -> tuple[WorstCase, str, Case]:
    """With the fuse and the case that it names. The search ends at a driver who leaves less than `enough`."""
    verdicts = {fuse: bound.verdict(system, fuse) for fuse in bound.fuses}
    margins, found = {fuse: verdict.margin for fuse, verdict in verdicts.items()}, dict[Any, Found]()

    def attacked(fuse: str) -> Found:
        attack = Attack(bound, system, fuse, verdicts[fuse], inputs, each)
        if attack.kind not in found:
            found[attack.kind] = attack.worst(enough)
        return found[attack.kind]

    margins |= {fuse: attacked(fuse).margin for fuse, verdict in verdicts.items() if verdict.doubts}
    fuse = min(margins, key=margins.__getitem__)  # of fuses that are alike, the first: the one that was attacked
    (reached, case), doubts = attacked(fuse), [doubt for verdict in verdicts.values() for doubt in verdict.doubts]
    if reached < margins[fuse] - _ROUNDING:
        doubts.append("a driver beats the bound, so some block does not do as it declares")
    margins[fuse] = min(margins[fuse], reached)
    about = str(case), margins, tuple(dict.fromkeys(doubts)), _driving_load(bound, verdicts)
    return WorstCase(margins[fuse], not doubts, *case.real(system), reached, *about), fuse, case


def outlook(system: Drive | Robot, tolerances: Tolerances, driving_load: float, inputs: Mapping[str, Any]) -> str:
    """Whether some driver can trip a fuse, with no more work than that takes."""
    frozen = system.freeze_monitor()
    bound = Bound(frozen, tolerances, driving_load)
    verdicts = {fuse: bound.verdict(frozen, fuse) for fuse in bound.fuses}
    if all(verdict.margin >= 0 and not verdict.doubts for verdict in verdicts.values()):
        return _promise(min(verdict.margin for verdict in verdicts.values()), _driving_load(bound, verdicts))
    return str(evaluate_worst_case(bound, frozen, inputs, enough=0.0)[0])


def _driving_load(bound: Bound, verdicts: Mapping[str, Verdict]) -> float | None:
    return bound.driving_load if any(guard.period for one in verdicts.values() for guard in one.guards) else None


def _promise(margin: float, driving_load: float | None) -> str:
    loads = f"that drive with at most {driving_load:g} N·m" if driving_load else "that only resist"
    return f"no driver can trip a fuse: {margin:.2f} K is proved" + f", under loads {loads}" * (
        driving_load is not None
    )
