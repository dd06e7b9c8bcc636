"""`tune` and `tradeoff`: the public functions, and the checks of their arguments."""

import warnings
from collections.abc import Callable, Iterable
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from ...blocks import TemperatureLimiter
from ...blocks._framework import checks as check
from ...systems import Drive, Robot, Scenario, Summary
from ...systems._engine.compile import announce
from ...systems._parameters import with_parameters
from .._runs.parallel import Workers
from .._runs.tolerances import Tolerances, check_ambient_covers
from .progress import Progress
from .request import Request
from .requirements import Require, conditions_for
from .result import Tuning
from .solve import solve, solve_within
from .stability_margins import StabilityMargins

M = TypeVar("M", bound=Drive | Robot)

_DEFAULT_LIMITER = TemperatureLimiter(90.0, 80.0, 0.0)  # only its kind and its hysteresis matter


def tune(
    system: M,
    scenarios: Scenario | Iterable[Scenario],
    *,
    ambient: float | tuple[float, float] | None = None,
    margin: float = 5.0,
    tolerances: Tolerances | None = None,
    any_driver: bool = False,
    driving_load: float = 0.0,
    require: Require | None = None,
    max_switch_rate: float = 1.0,
    objective: Callable[[Summary], float] | None = None,
    executor: Executor | None = None,
    progress: bool = True,
    gain_margin: float | None = None,
    phase_margin: float | None = None,
    time_limit: float | None = None,
) -> Tuning[M]:
    """Find the thresholds and the safe current that deliver the most torque and keep every fuse safe.

    Without `any_driver`, the result is safe in the scenarios that you give, and only in those.

    Parameters
    ----------
    system : Drive or Robot
        The kind of each limiter stays as given, as do a ``filter_time`` and a ``max_current``. A drive with no limiter
        gets a `TemperatureLimiter`. A monitor that measures the ambient, and has no fuse of its own, is made to assume
        the weakest and fastest fuse within the tolerances.
    scenarios : Scenario or iterable of Scenario
        The runs in which the fuses must be safe, and in which torque counts.
    ambient : float or (float, float), optional
        The ambient in °C, or its range, in place of the scenarios' own. It is the same as that in `tolerances`.
    margin : float
        The kelvin by which each real fuse must stay below its trip point: in every scenario, at every corner of the
        tolerances, and also if the scenario's last inputs hold for ever.
    tolerances : Tolerances, optional
        How far the real parts may be from the nominal ones.
    any_driver : bool
        Whether to keep that margin in `worst_case` too. This also sets the fuse that a trip-time limiter's monitor
        assumes, and may lengthen a ``filter_time``.
    driving_load : float
        As for `worst_case`, in N·m.
    require : callable, list or dict, optional
        A function of a scenario's `Summary` that must be true, or at least 0, at every corner; or a list of them; or
        a dict of those by the scenario's name. A number guides the search better than a truth value.
    max_switch_rate : float
        The most engagements per second, in any 10 s of the scenarios.
    objective : callable, optional
        A function of a `Summary` to maximize instead of the torque. It is averaged over the scenarios, with nominal
        parts at the middle of the ambient range.
    executor, progress
        As for `sweep`.
    gain_margin, phase_margin : float, optional
        The least stability margins of every feedback path, at every corner: in the steady state of each scenario, and
        in a stall. The first is a factor of at least 1 by which the gain may rise or fall. The second is in degrees.
    time_limit : float, optional
        The most seconds to take. A rough tuning is then verified first, and is returned with a warning if the full
        search does not end in time.

    Returns
    -------
    Tuning

    Raises
    ------
    TuningError
        If no setting is safe, if none that is safe meets the requirements, or if none was verified in time.

    Warns
    -----
    UserWarning
        If a steady stall would still trip a fuse, if the margin for any driver cannot be proved and so rests on a
        search, if the limiter leaves a load standing, or if a limiter without a latch oscillates.

    Examples
    --------
    >>> from ptcdrive.blocks import DCLink, parts
    >>> drive = Drive(parts.motor("vex-393"), parts.bridge("vex-cortex"), parts.fuse("HR30-090"), DCLink(7.2))
    >>> tuning = tune(drive, Scenario(120.0, command=1.0, locked=True), margin=5.0)
    >>> round(tuning.margin), round(tuning.limiter.safe_current, 2)
    (5, 0.87)
    """
    check.instance("system", system, Drive, Robot)
    check.instance("any_driver", any_driver, bool, np.bool_)
    if time_limit is not None:
        time_limit = check.number("time_limit", time_limit, above=0)
    if gain_margin is not None:
        gain_margin = check.number("gain_margin (a factor, not dB)", gain_margin, low=1)
    if phase_margin is not None:
        phase_margin = check.number("phase_margin (in degrees)", phase_margin, low=0, high=180)
    scenarios = [scenarios] if isinstance(scenarios, Scenario) else list(scenarios)
    if not system._topology().fused:
        raise ValueError("the system has no fuse for a limiter to protect, so there is nothing to tune")
    if isinstance(system, Drive) and system.limiter is None:
        system = with_parameters(system, {"limiter": _DEFAULT_LIMITER})
    request = Request(
        system,
        scenarios,
        tolerances=_check_tolerances(tolerances, ambient, scenarios),
        margin=check.number("margin", margin, low=0),
        any_driver=bool(any_driver),
        driving_load=check.number("driving_load", driving_load, low=0),
        max_switch_rate=check.number("max_switch_rate", max_switch_rate, low=0.1),
        conditions=conditions_for(scenarios, require),
        objective=objective,
        stability_margins=StabilityMargins(gain_margin, phase_margin),
    )
    if progress and (doubts := request.doubts()):
        announce(f"this tuning cannot be proved, since {', and '.join(doubts)}. A search instead can take minutes")
    with Workers(system, executor) as workers, Progress(workers, progress) as counted:
        report = solve(request, counted) if time_limit is None else solve_within(request, counted, time_limit)
    for message in report.warnings:
        warnings.warn(message, stacklevel=2)
    return report.tuning


def tradeoff(
    system: M, scenarios: Scenario | Iterable[Scenario], margins: Iterable[float], **options: Any
) -> list[Tuning[M]]:
    """`tune` for each of several thermal margins, to see what safety costs in torque.

    Parameters
    ----------
    system, scenarios, **options
        As for `tune`.
    margins : iterable of float
        In K.

    Returns
    -------
    list of Tuning
        One for each margin. `plot_tradeoff` draws them.
    """
    scenarios = scenarios if isinstance(scenarios, Scenario) else list(scenarios)
    return [tune(system, scenarios, margin=margin, **options) for margin in margins]


def _check_tolerances(tolerances: Tolerances | None, ambient: Any, scenarios: list[Scenario]) -> Tolerances:
    """The tolerances, with the argument ``ambient`` in them."""
    check.instance("tolerances", tolerances, Tolerances, optional=True)
    tolerances = tolerances or Tolerances()
    if ambient is not None:
        if tolerances.ambient:
            raise ValueError("give ambient either on its own or in tolerances, not in both")
        ends: Any = ambient if np.ndim(ambient) else (ambient, ambient)
        tolerances = replace(tolerances, ambient=ends)
    if not scenarios:
        raise ValueError("scenarios must hold at least one Scenario, got none")
    for scenario in scenarios:
        check_ambient_covers(tolerances, scenario)
    return tolerances
