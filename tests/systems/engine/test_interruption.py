"""Ctrl-C and cancellation stop any run, and long work is announced. No test here depends on how fast it runs."""

import gc
import itertools
import signal
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import control
import numpy as np
import pytest
from common import CYCLING, STALL, needs_numba
from tqdm import tqdm

from ptcdrive.blocks import Monitor
from ptcdrive.systems import Scenario, SimulationError, simulate
from ptcdrive.systems._engine import compile, runner
from ptcdrive.systems._engine.cancellation import Cancelled, cancel_when
from ptcdrive.systems._simulation import Simulation

SAMPLED = replace(CYCLING, monitor=Monitor(sample_time=0.001))
LONG = replace(STALL, duration=1000.0)


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs an interval timer")
@pytest.mark.parametrize("python_block", [False, True])
@pytest.mark.parametrize("compiled", [False, True])
def test_ctrl_c_is_never_lost(compiled, python_block, monkeypatch):
    follower = control.nlsys(lambda t, x, u, p: u - x, states=1, inputs="current", outputs="filtered")
    drive = replace(SAMPLED, blocks=[follower] if python_block else [])
    simulate(drive, Scenario(0.01, 1.0), compiled=compiled)
    gc.collect()  # Python drops a KeyboardInterrupt that lands in a finalizer, and other tests leave some behind
    dropped = []
    monkeypatch.setattr(sys, "unraisablehook", dropped.append)
    previous = signal.signal(signal.SIGALRM, signal.default_int_handler)
    try:
        for delay in np.linspace(0.005, 0.02, 20):
            with pytest.raises(KeyboardInterrupt):
                signal.setitimer(signal.ITIMER_REAL, delay)
                simulate(drive, LONG, compiled=compiled)
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, previous)
    assert not dropped


@pytest.mark.parametrize("compiled", [False, True])
def test_a_run_in_a_worker_thread_is_cancelled_on_its_way(compiled):
    looks = itertools.count()

    def work():
        with cancel_when(lambda: next(looks) >= 2):
            simulate(SAMPLED, LONG, compiled=compiled)

    with ThreadPoolExecutor(1) as pool, pytest.raises(Cancelled):
        pool.submit(work).result()


@needs_numba
def test_a_single_long_step_can_be_cancelled():
    # At rest the solver takes a step or two, and all the work is in the points of the output grid.
    looks = itertools.count()
    with pytest.raises(Cancelled), cancel_when(lambda: next(looks) >= 1):
        simulate(CYCLING, Scenario(1.0, command=0.0), output_step=2e-6, compiled=True)


def test_waiting_for_the_compiler_can_be_cancelled_and_its_work_is_kept():
    finish, key = threading.Event(), object()
    with pytest.raises(Cancelled), cancel_when(lambda: True):
        compile._run_once(key, lambda: finish.wait() and "first", "")
    finish.set()
    assert compile._run_once(key, lambda: "second", "") == "first"


@pytest.mark.parametrize("compiled", [False, True])
def test_minutes_of_samples_are_announced_before_the_run(compiled):
    drive = replace(CYCLING, monitor=Monitor(sample_time=1e-6))
    with (
        pytest.warns(UserWarning, match=r"4e\+08 samples.*minutes"),
        pytest.raises(Cancelled),
        cancel_when(lambda: True),
    ):
        simulate(drive, replace(STALL, duration=400.0), compiled=compiled)


def test_a_slow_pace_is_announced_once(monkeypatch, capsys):
    monkeypatch.setattr(runner, "_FORECAST_AFTER", 0.0)
    monkeypatch.setattr(runner, "_LONG_RUN", 0.0)
    simulate(SAMPLED, replace(STALL, duration=11.0))
    assert capsys.readouterr().err.count("more minutes") == 1


def test_a_message_starts_on_a_line_that_the_progress_bar_has_left(capsys):
    with tqdm(total=2, desc="sweep"):
        compile.announce("compiling")
    assert "ptcdrive: compiling" in capsys.readouterr().err.replace("\r", "\n").splitlines()


@pytest.mark.parametrize("compiled", [False, True])
def test_a_run_gives_up_after_its_most_steps_and_stays_where_it_was(compiled):
    simulation = Simulation(CYCLING, replace(STALL, duration=1e5))
    simulation.compiled, simulation.most_steps = compiled, 100
    with pytest.raises(SimulationError, match="too many steps"):
        simulation.advance(1e5)
    assert simulation.time == 0
