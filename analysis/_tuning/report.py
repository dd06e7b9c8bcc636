"""Makes the `Tuning` for settings that have passed verification, and the warnings that go with it."""

import math
from dataclasses import dataclass
from typing import Any, Generic, NamedTuple, TypeVar

from ...systems import Drive, Robot
from ...systems._parameters import with_parameters
from .._worst_case.bound import Bound
from .request import Request
from .result import NOT_PROVED, Tuning
from .stability_margins import gain_margin_either_way
from .tuner import Tuner
from .verification import STALL_COMMANDS, Verifier, stall_case
from .work import compare_work, full_torque_time

M = TypeVar("M", bound=Drive | Robot)


class _Guarantee(NamedTuple):
    """How far a tuning's thermal margin holds."""

    margin: float  # K
    binding: str  # the fuse and the case that have this margin
    other_drivers: str  # a sentence on inputs other than the scenarios
    warning: str = ""
    proved: bool = False
    unprotected: tuple[float, ...] = ()


@dataclass(frozen=True)
class Report(Generic[M]):
    """A tuning, and the warnings that `tune` gives with it."""

    tuning: Tuning[M]
    warnings: list[str]


def report(request: Request[M], changes: dict[str, Any], tuner: Tuner) -> Report[M]:
    """`changes` are the values that the tuner has just found, by their paths from the system."""
    system, frozen, verifier, bound = request.system, tuner.system, tuner.verifier, tuner.problems[0].bound
    tuner.progress.begin("reporting", 0.5 if tuner.thorough else 0.05, expected_tasks=len(STALL_COMMANDS))
    tuned = with_parameters(frozen, changes)
    unlimited = with_parameters(frozen, {path: None for path in changes if path.endswith("limiter")})
    guarantee = _guarantee(tuned, verifier, bound)
    work = compare_work(tuned, unlimited, verifier.nominal)

    oscillation = _oscillation(tuned, verifier)
    gain_margins = [gain_margin_either_way(found) for found in verifier.assessments]
    phase_margins = [math.inf if found.phase_margin is None else found.phase_margin for found in verifier.assessments]

    def by_owner(path: str) -> dict[str, Any]:
        owners = system._topology().fused.values()
        return {owner.name: changes[owner.prefix + path] for owner in owners if owner.prefix + path in changes}

    tuning = Tuning(
        system=with_parameters(system, changes),
        limiters=by_owner("limiter"),
        margin=guarantee.margin,
        binding=guarantee.binding,
        switch_rate=max(run.switch_rate for run in verifier.runs),
        unprotected=guarantee.unprotected,
        proved=guarantee.proved,
        assumed=by_owner("monitor.fuse"),
        _drivers=guarantee.other_drivers,
        full_torque_time=full_torque_time(tuned, stall_case(tuned, verifier.nominal[0])),
        gain_margin=min(gain_margins, default=None),
        phase_margin=min(phase_margins, default=None),
        oscillation=oscillation,
        _request=request.for_storage(),
        **work._asdict(),
    )
    warnings = [guarantee.warning] if guarantee.warning else []
    warnings += [f"{text}; if it must move, say so with require=" for text in work.standing]
    if oscillation:
        warnings.append(f"{oscillation}; tune with a larger gain_margin=, or shorten the monitor's sample_time")
    return Report(tuning, warnings)


def _oscillation(tuned: Drive | Robot, verifier: Verifier) -> str:
    """A sentence, if a limiter without a latch fails to settle. One with a latch is meant to cycle."""
    limiters = [owner.part.limiter for owner in tuned._topology().fused.values() if owner.part.limiter]
    if all(limiter._node().latches for limiter in limiters):
        return ""
    case = verifier.oscillating_case(tuned)
    return f"in {case}, the tuned limiter oscillates and does not settle" if case else ""


def _guarantee(tuned: Drive | Robot, verifier: Verifier, bound: Bound | None) -> _Guarantee:
    margin, fuse, number = min(
        (margin, fuse, number) for number, run in enumerate(verifier.runs) for fuse, margin in run.margins.items()
    )
    hottest = verifier.cases[number]
    in_scenarios = (margin, f"{fuse} in {hottest}")

    if searched := verifier.searched:  # the bound was asked for, but is no proof
        least = min(in_scenarios, (searched.margin, f"the worst driver found, on {searched.binding}"))
        return _Guarantee(*least, other_drivers=str(searched), warning=f"this tuning is {searched}")

    if bound:
        by_bound = min((bound.evaluate(tuned, fuse).margin, f"the worst driver, on {fuse}") for fuse in bound.fuses)
        proof = f"no driver can trip a fuse: {by_bound[0]:.2f} K is proved{_proved_loads(tuned, bound.driving_load)}"
        return _Guarantee(*min(in_scenarios, by_bound), other_drivers=proof, proved=True)

    if commands := verifier.tripping_stalls(tuned, hottest):
        stall = f"a stall at a command of {min(commands):.2g} to {max(commands):.2g}"
        return _Guarantee(
            *in_scenarios,
            other_drivers=f"some driver can still trip a fuse, as by {stall}",
            warning=f"this tuning is safe in the scenarios given, but {stall} would trip a fuse; "
            "if that can happen, add it as a scenario, or tune with any_driver=True",
            unprotected=commands,
        )
    return _Guarantee(*in_scenarios, other_drivers=NOT_PROVED)


def _proved_loads(tuned: Drive | Robot, driving_load: float) -> str:
    """The proof for a sampled monitor covers only some loads."""
    if not any(owner.part.limiter and owner.part.monitor.sample_time for owner in tuned._topology().fused.values()):
        return ""
    return (
        f", under loads that drive with at most {driving_load:g} N·m"
        if driving_load
        else ", under loads that only resist"
    )
