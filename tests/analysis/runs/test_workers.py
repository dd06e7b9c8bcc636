"""Any executor works with any system, and Ctrl-C stops the workers."""

import multiprocessing
import signal
import sys
import threading
import time
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from dataclasses import replace

import control
import pytest
from common import BARE, CYCLING, STALL, needs_numba
from pytest import approx

from ptcdrive.analysis import Tolerances, monte_carlo, sweep, tune
from ptcdrive.blocks import Monitor
from ptcdrive.systems import Scenario

forks = pytest.mark.skipif(sys.platform != "linux", reason="forks, and uses a timer's signal in place of Ctrl-C")

ERROR = control.summing_junction(["reference", "-speed"], "error")
CRUISE = Scenario(1.0, inputs={"reference": 6.0})
# One run of this takes minutes, so a test ends in time only if the runs in progress are stopped.
SLOW_DRIVE = replace(CYCLING, monitor=Monitor(sample_time=0.001))
SLOW_STALL = replace(STALL, duration=1e5)
may_take_long = pytest.mark.filterwarnings("ignore:a duration of")  # as an error, that warning would end each run


def pi(gain):
    return control.tf([gain, -0.8 * gain], [1, -1], dt=0.01, inputs="error", outputs="command", name="pi")


def process_pool():
    return ProcessPoolExecutor(1, multiprocessing.get_context("fork"))


class InPlace(Executor):
    """The least that an executor can be."""

    def submit(self, function, /, *arguments):
        future = Future()
        future.set_result(function(*arguments))
        return future


@forks
@pytest.mark.parametrize(
    ("system", "parameters"),
    [
        (replace(BARE, blocks=[ERROR, pi(0.05)]), {"scenario.ambient": [20, 30]}),
        (replace(BARE, blocks=[ERROR, pi(0.05)]), {"blocks.pi": [pi(0.02), pi(0.05)]}),
        (replace(BARE, blocks=[ERROR, pi(0.05)]).system(), {"scenario.ambient": [20, 30]}),
    ],
    ids=["a drive with linear blocks", "swept linear blocks", "a diagram"],
)
def test_python_controls_systems_reach_another_process(system, parameters):
    with process_pool() as pool:
        result = sweep(system, CRUISE, parameters, executor=pool)
    assert result["margin"].tolist() == approx(sweep(system, CRUISE, parameters, executor=InPlace())["margin"].tolist())
    assert result["margin"][0] != result["margin"][1]


@forks
@needs_numba
def test_a_tuning_is_the_same_on_any_executor():
    stall = replace(STALL, duration=30.0)
    options = {"require": lambda summary: summary.torque - 0.1, "ambient": (15, 40)}
    with process_pool() as pool:
        assert (
            tune(CYCLING, stall, executor=pool, **options).limiter
            == tune(CYCLING, stall, executor=InPlace(), **options).limiter
        )


def interrupt(job):
    handler = signal.signal(signal.SIGALRM, signal.default_int_handler)
    signal.setitimer(signal.ITIMER_REAL, 0.3)
    try:
        with pytest.raises(KeyboardInterrupt):
            job()
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, handler)


JOBS = {
    "monte_carlo": lambda pool: monte_carlo(SLOW_DRIVE, SLOW_STALL, Tolerances(ambient=(15, 40)), executor=pool),
    "tune": lambda pool: tune(
        replace(CYCLING, monitor=Monitor(sample_time=0.001, predict_from="applied")),
        SLOW_STALL,
        executor=pool,
    ),
}


@forks
@pytest.mark.parametrize("job", JOBS)
@pytest.mark.parametrize("make_pool", [lambda: ThreadPoolExecutor(1), process_pool], ids=["threads", "processes"])
@may_take_long
def test_ctrl_c_frees_the_users_executor(job, make_pool):
    with make_pool() as pool:
        interrupt(lambda: JOBS[job](pool))
        assert pool.submit(abs, -1).result(timeout=20) == 1


@forks
@may_take_long
def test_ctrl_c_leaves_no_worker_of_our_own():
    def workers():
        return {*threading.enumerate(), *multiprocessing.active_children()}

    before = workers()
    interrupt(lambda: JOBS["monte_carlo"](None))
    deadline = time.monotonic() + 20
    while (left := [one for one in workers() - before if not one.daemon]) and time.monotonic() < deadline:
        time.sleep(0.05)
    assert not left


def test_ctrl_c_in_a_worker_is_not_taken_for_a_failed_run():
    class Interrupted(Executor):
        def submit(self, *_):
            future = Future()
            future.set_exception(KeyboardInterrupt())
            return future

    with pytest.raises(KeyboardInterrupt):
        sweep(BARE, STALL, {"scenario.ambient": [20, 30]}, executor=Interrupted())


def test_a_field_of_a_monitor_that_is_not_frozen_can_be_swept():
    drive = replace(CYCLING, monitor=Monitor(sample_time=0.02))
    result = sweep(drive, replace(STALL, duration=6.0), {"monitor.sample_time": [0.02, 0.3]})
    assert result["margin"][0] > result["margin"][1] and result.units == {"monitor.sample_time": "s"}
