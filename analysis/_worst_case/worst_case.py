"""`worst_case`: the least thermal margin that any input can leave, as a bound and as a counterexample.

`bound` gives a margin that no input can beat. `falsification` finds an input that comes close to it, and simulates it.
Where an assumption of the bound is not met, the counterexample is all that is reported.
"""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any

from ...blocks._framework import checks as check
from ...systems import Drive, Robot, Scenario
from .._runs.cases import Case
from .._runs.tolerances import Tolerances
from .bound import Bound
from .falsification import Counterexample, Falsifier, Map

_SOLVER_ERROR = 0.01  # K: the solver's relative tolerance of 1e-5 on a rise of 100 K, ten times over


@dataclass(frozen=True, eq=False)
class WorstCase:
    """The least thermal margin over all inputs and tolerances, and a run that comes close to it.

    A *driver* is whoever or whatever gives the commands, jams and loads.

    Attributes
    ----------
    margin : float
        The trip temperature less the fuse's highest temperature, in K. Below zero it is that of a fuse which heats on
        past its trip point, where a real one cuts its current.
    proved : bool
        Whether `margin` is a bound, and not only the worst that a search found.
    system : Drive or Robot
        The system with the worst real parts, and without any block that gives commands or loads.
    scenario : Scenario
        The worst driver found. ``simulate(system, scenario)`` replays it.
    reached : float
        The margin that this driver leaves, in K.
    binding : str
        The fuse and the corner of the tolerances at which it does so.
    margins : dict
        As `margin`, for each fuse by its block's name.
    doubts : tuple of str
        The assumptions of the bound that are not met. It is empty if `proved`.
    driving_load : float or None
        The largest load, in N·m, that may speed a shaft up between a monitor's samples. None if no monitor is sampled.
    """

    margin: float
    proved: bool
    system: Any = field(repr=False)  # whichever of Drive and Robot was given
    scenario: Scenario = field(repr=False)
    reached: float
    binding: str
    margins: dict[str, float]
    doubts: tuple[str, ...]
    driving_load: float | None

    def __str__(self) -> str:
        found = f"the worst driver found leaves {self.reached:.2f} K to {self.binding}"
        if self.reached < 0:
            return f"some driver can trip {self.binding}"
        if not self.proved:
            return f"not proved for any driver, since {', and '.join(self.doubts)}; {found}"
        if self.margin < 0:
            return f"some driver may trip a fuse: the bound is {self.margin:.2f} K, and {found}"
        loads = ""
        if self.driving_load:
            loads = f", under loads that drive with at most {self.driving_load:g} N·m"
        elif self.driving_load is not None:
            loads = ", under loads that only resist"
        return f"no driver can trip a fuse: {self.margin:.2f} K is proved{loads}; {found}"


def worst_case(system: Drive | Robot, tolerances: Tolerances | None = None, *, driving_load: float = 0.0) -> WorstCase:
    """Find the least thermal margin over every history of commands, jams and loads, and over the tolerances.

    The speed stays within the motor's own range, and the fuse starts no hotter than its surroundings. Where no bound is
    known, as for a fuse with a resistance law, it only searches, and ``proved`` is False. The method is in
    docs/theory/worst_case.md.

    Parameters
    ----------
    system : Drive or Robot
        With its limiters.
    tolerances : Tolerances, optional
        The ranges of the real parts and of the ambient, which is otherwise 25 °C. A range that the bound does not cover
        makes ``proved`` False.
    driving_load : float
        For a sampled monitor, the largest load in N·m that speeds the shaft up between samples. Jams, and loads that
        slow or hold the shaft, are covered at any size and instant. A continuous monitor is covered under all loads.

    Returns
    -------
    WorstCase

    Raises
    ------
    ValueError
        If the system has no fuse, or a tolerance names no parameter.

    Examples
    --------
    >>> from ptcdrive.blocks import DCLink, TemperatureLimiter, parts
    >>> pieces = parts.motor("vex-393"), parts.bridge("vex-cortex"), parts.fuse("HR30-090"), DCLink(7.2)
    >>> worst = worst_case(Drive(*pieces, TemperatureLimiter(engage=90.0, release=80.0, safe_current=0.5)))
    >>> worst.proved, round(worst.margin)
    (True, 10)
    """
    check.instance("system", system, Drive, Robot)
    check.instance("tolerances", tolerances, Tolerances, optional=True)
    driving_load = check.number("driving_load", driving_load, low=0)
    frozen = system.freeze_monitor()
    return evaluate_worst_case(Bound(frozen, tolerances or Tolerances(), driving_load), frozen, {})[0]


def evaluate_worst_case(
    bound: Bound, system: Drive | Robot, inputs: Mapping[str, Any], map: Map = map
) -> tuple[WorstCase, str, Case]:
    """The worst case with the firmware of `system`, the fuse that it names, and the case of its counterexample.

    `inputs` are for the user's own blocks, and `map` runs the simulations.
    """
    if not bound.fuses:
        raise ValueError("the system has no fuse, so it has no thermal margin")
    results = {fuse: bound.evaluate(system, fuse) for fuse in bound.fuses}
    searched: dict[Hashable, Counterexample] = {}

    def counterexample(fuse: str) -> Counterexample:
        falsifier = Falsifier(bound, system, fuse, results[fuse], inputs, map)
        if falsifier.kind not in searched:
            searched[falsifier.kind] = falsifier.worst()
        return searched[falsifier.kind]

    margins = {fuse: counterexample(fuse).margin if one.doubts else one.margin for fuse, one in results.items()}
    fuse = min(margins, key=margins.__getitem__)  # of fuses that are alike, the first: the one that was searched
    reached, case = counterexample(fuse)
    doubts = [doubt for result in results.values() for doubt in result.doubts]
    if reached < margins[fuse] - _SOLVER_ERROR:
        doubts.append("a driver beats the bound, so some block does not do as it declares")
    margins[fuse] = min(margins[fuse], reached)

    is_sampled = any(protection.period for result in results.values() for protection in result.protections)
    real_system, scenario = case.real(system)
    worst = WorstCase(
        margin=margins[fuse],
        proved=not doubts,
        system=real_system,
        scenario=scenario,
        reached=reached,
        binding=str(case),
        margins=margins,
        doubts=tuple(dict.fromkeys(doubts)),
        driving_load=bound.driving_load if is_sampled else None,
    )
    return worst, fuse, case
