"""Runs and sweeps in a notebook."""

import sys
from dataclasses import replace

import pytest
from common import CYCLING, STALL

from ptcdrive.analysis import sweep
from ptcdrive.systems import simulate

SHORT = replace(STALL, duration=6.0)


def test_a_run_becomes_a_frame_and_completes_its_signals():
    run = simulate(CYCLING, SHORT, output_step=0.5)
    frame = run.to_pandas()
    assert list(frame) == run._ipython_key_completions_() == list(run.signals)
    assert frame.loc[2.0, "fuse_temperature"] == run["fuse_temperature"][4] and frame.attrs["units"]["current"] == "A"


def test_a_sweep_becomes_a_row_for_each_run():
    result = sweep(CYCLING, SHORT, {"limiter.engage": [85, 90], "scenario.ambient": [25, 30, 35]})
    frame = result.to_pandas().reset_index()
    (row,) = frame[(frame["limiter.engage"] == 85) & (frame["scenario.ambient"] == 35)].itertuples()
    alone = simulate(replace(CYCLING, limiter=replace(CYCLING.limiter, engage=85)), replace(SHORT, ambient=35))
    assert len(frame) == 6 and row.margin == pytest.approx(alone.summary.margin)


def test_without_pandas_the_error_names_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(ImportError, match="pandas"):
        simulate(CYCLING, SHORT).to_pandas()


def test_an_axis_too_long_for_memory_is_refused_at_once():
    with pytest.raises(ValueError, match=r"1e\+09|1,000,000,000"):
        sweep(CYCLING, SHORT, {"limiter.engage": range(10**9)})
