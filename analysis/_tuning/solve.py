"""From a `Request` to a verified `Tuning`, within a time limit if there is one."""

import time
from contextlib import suppress
from dataclasses import replace
from typing import TypeVar

from ...systems import Drive, Robot
from ...systems._engine.cancellation import Cancelled, cancel_when, raise_if_cancelled
from .._runs.box import ToleranceBox
from .conflict import explain_conflict
from .infeasibility import TuningError
from .progress import Progress
from .report import Report, report
from .request import Request
from .tuner import RequirementsUnmet, Tuner
from .verification import Verifier

M = TypeVar("M", bound=Drive | Robot)


def solve(request: Request[M], progress: Progress) -> Report[M]:
    """Search for as long as it takes."""
    return _search(request, _start(request, progress))


def solve_within(request: Request[M], progress: Progress, time_limit: float) -> Report[M]:
    """First verify a rough answer, and fall back on that if the full search has not ended in `time_limit` seconds.

    The full search takes no constraint from the rough one, so with enough time its answer is that of `solve`.
    """
    deadline = time.monotonic() + time_limit
    fallback = None
    try:
        with cancel_when(lambda: time.monotonic() > deadline):
            tuner = _start(request, progress)
            with suppress(TuningError, RequirementsUnmet):  # the full search may yet succeed, or else will say why not
                rough = replace(tuner, thorough=False)
                fallback = report(request, rough.solve(), rough)
            return _search(request, tuner)
    except Cancelled:
        raise_if_cancelled()  # if it was not this time limit
    if fallback is None:
        raise TuningError(f"no tuning was verified within time_limit={time_limit:g} s; allow more time")
    warning = f"time_limit={time_limit:g} s ended the search; this tuning is verified, but a better one may exist"
    return Report(replace(fallback.tuning, timed_out=True), [warning, *fallback.warnings])


def _start(request: Request[M], progress: Progress) -> Tuner:
    frozen = request.system.freeze_monitor()
    box = ToleranceBox.of(request.tolerances, frozen)
    verifier = Verifier(request.scenarios, request.conditions, request.stability_margins, box, progress.map)
    tuner = Tuner(frozen, request.problems(), request.objective, verifier, progress)
    tuner.choose_first_cases()
    return tuner


def _search(request: Request[M], tuner: Tuner) -> Report[M]:
    try:
        return report(request, tuner.solve(), tuner)
    except RequirementsUnmet as unmet:
        raise explain_conflict(unmet.tuner, unmet.trials) from None
