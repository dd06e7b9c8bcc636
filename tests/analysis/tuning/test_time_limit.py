"""The time limit and the progress bar. A clock that the test moves stands in for the real one."""

import re
from dataclasses import replace
from types import SimpleNamespace

import pytest
from common import CYCLING, STALL, needs_numba

from ptcdrive.analysis import Tolerances, TuningError, corners, tune
from ptcdrive.analysis._runs import parallel
from ptcdrive.analysis._tuning import solve

pytestmark = needs_numba

BRIEF = replace(STALL, duration=30.0)
DAYS = Tolerances(ambient=(15.0, 40.0))


def test_with_time_enough_the_tuning_is_the_usual_one():
    limited = tune(CYCLING, BRIEF, tolerances=DAYS, time_limit=1e4)
    assert limited.limiter == tune(CYCLING, BRIEF, tolerances=DAYS).limiter and not limited.timed_out


def test_when_time_runs_out_it_returns_a_verified_tuning(monkeypatch):
    trials = []  # each takes a second
    monkeypatch.setattr(solve, "time", SimpleNamespace(monotonic=lambda: len(trials)))
    with pytest.warns(UserWarning, match="time_limit=10 s ended the search"):
        tuning = tune(CYCLING, BRIEF, tolerances=DAYS, time_limit=10, objective=lambda s: trials.append(s) or s.torque)
    assert tuning.timed_out and "time limit" in str(tuning) and tuning.torque > 0.3
    assert corners(tuning.system, BRIEF, DAYS, forever=True).worst["margin"] >= 5


def test_with_no_time_it_says_that_it_has_no_tuning():
    with pytest.raises(TuningError, match="no tuning was verified within time_limit"):
        tune(CYCLING, BRIEF, time_limit=1e-9)
    with pytest.raises(ValueError, match="time_limit"):
        tune(CYCLING, BRIEF, time_limit=0)


def test_the_bar_shows_a_percentage_that_never_falls(monkeypatch, capsys):
    tqdm = parallel.tqdm
    monkeypatch.setattr(parallel, "tqdm", lambda **options: tqdm(**options | {"delay": 0, "mininterval": 0}))
    tune(CYCLING, BRIEF, tolerances=DAYS)
    shown = capsys.readouterr().err
    percentages = [int(text) for text in re.findall(r"(\d+)%", shown)]
    assert percentages == sorted(percentages) and percentages[0] < 10 and 75 < percentages[-1] <= 100
    assert "searching" in shown and "verifying" in shown
