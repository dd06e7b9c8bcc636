"""The speed of a run, alone and against other tools: ``python benchmarks/run.py [part ...]``.

The parts are listed at the end of this file. Times are processor times, the least of a few runs.
"""

import os
import resource
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass, replace
from functools import partial

import _cvode
import control
import numpy as np
from _loops import DRIVE, LIFTS, LOADED, WINDOW_LIFT, least_time

from ptcdrive import analysis
from ptcdrive.blocks import Declaration, Element, Monitor, Switch, TemperatureLimiter, roles
from ptcdrive.systems import Robot, Scenario, simulate

STEERED = Scenario(duration=120.0, load_torque=0.1, inputs={"reference": 8.0})
EXACT = 1e-10  # the tolerance of the runs that others are checked against

FIRST_RUN = """
import time
from _loops import DRIVE, LOADED, replace
from ptcdrive.systems import simulate
imported = time.process_time()
simulate(DRIVE, replace(LOADED, locked=True))
ran = time.process_time()
simulate(DRIVE, LOADED, compiled=True)
print(f"  import {imported:.1f} s, first run {ran - imported:.1f} s, compiling {time.process_time() - ran:.0f} s")
"""


def seconds(system, repeats, scenario=LOADED):
    return least_time(repeats, simulate, system, scenario, compiled=True)


def sampled(drive, sample_time):
    return replace(drive, monitor=Monitor(sample_time=sample_time))


def under_pi(update):
    """The drive under a PI speed controller that is a Python block, with this update of its integrator."""

    def output(t, x, u, params):
        return np.clip(0.05 * (u[0] - u[1]) + x[0], -1, 1)

    block = control.nlsys(update, output, inputs=["reference", "speed"], outputs="command", states=1)
    inputs = ["reference", "load_torque", "ambient"]
    return control.interconnect([block, DRIVE.system()], inputs=inputs, outputs="speed", check_unused=False)


def back_calculation(t, x, u, params):
    wanted = 0.05 * (u[0] - u[1]) + x[0]
    return u[0] - u[1] + 10 * (np.clip(wanted, -1, 1) - wanted)


def stopping(t, x, u, params):
    return u[0] - u[1] if abs(0.05 * (u[0] - u[1]) + x[0]) < 1 else 0.0


def robot(motors):
    """A robot whose motors have unlike loads, so that they do not all switch together."""
    drives = {
        port: replace(DRIVE, link=None, motor=replace(DRIVE.motor, viscous_friction=0.2 + 0.02 * port))
        for port in range(1, motors + 1)
    }
    return Robot.cortex(drives, DRIVE.link, limiter=TemperatureLimiter(90.0, 80.0, 2.5))


def margin(limiting, estimated_temperature, engage, release):
    return release - estimated_temperature if limiting > 0.5 else estimated_temperature - engage


def allowed_current(limiting, safe_current):
    return safe_current if limiting > 0.5 else 1e6


@dataclass(frozen=True)
class OwnLimiter(Element):
    """The temperature limiter, as a user would declare it."""

    engage: float
    release: float
    safe_current: float

    def declare(self):
        return Declaration(
            [allowed_current],
            inputs={"estimated_temperature": "°C"},
            outputs={"allowed_current": "A", "limiting": ""},
            switch=Switch("limiting", margin),
            roles=[roles.Limiter("estimated_temperature")],
        )


def switching_times(drive, scenario, **options):
    return np.array([event.time for event in simulate(drive, scenario, compiled=True, **options).events])


def largest_error(found, exact):
    return np.abs(found / exact - 1).max() if found.shape == exact.shape else np.inf


def runs():
    times = {
        "continuous monitor": seconds(DRIVE, 100),
        "ten times the duration": seconds(DRIVE, 20, replace(LOADED, duration=1200.0)),
        "monitor at 20 ms": seconds(sampled(DRIVE, 0.02), 20),
        "monitor at 1 ms": seconds(sampled(DRIVE, 0.001), 5),
        "a PI as control.nlsys": seconds(under_pi(back_calculation), 3, STEERED),
        "a PI whose integrator stops": seconds(under_pi(stopping), 1, STEERED),
        "a robot of one motor": seconds(robot(1), 50),
        "a robot of ten motors": seconds(robot(10), 10),
        "the window lift": seconds(WINDOW_LIFT, 5, LIFTS),
    }
    for job, spent in times.items():
        print(f"  {job:28} {1e3 * spent:7.1f} ms, {spent / times['continuous monitor']:6.1f} × the first")


def blocks():
    own = replace(DRIVE, limiter=OwnLimiter(90.0, 80.0, 0.5))
    print(f"  first run with a declared limiter: {seconds(own, 1):.2f} s")
    print(f"  a declared limiter over ours: {seconds(own, 100) / seconds(DRIVE, 100):.2f}")
    print(f"  the same at 1 ms: {seconds(sampled(own, 0.001), 5) / seconds(sampled(DRIVE, 0.001), 5):.2f}")


def first():
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"NUMBA_CACHE_DIR": cache}
        subprocess.run([sys.executable, "-c", FIRST_RUN], cwd=os.path.dirname(__file__), env=environment, check=True)


def cvode():
    """Against the same loop in C, at equal accuracy.

    One run's error is partly luck, so the largest over several loads is taken. CVODE runs at several tolerances, and
    its time at our error is read from a straight line through them, on logarithmic axes.
    """
    function = _cvode.load()
    if function is None:
        print("  skipped: it needs a C compiler and SUNDIALS 6, as in Debian's libsundials-dev")
        return
    scenarios = [replace(LOADED, load_torque=load) for load in (0.06, 0.08, 0.1, 0.12, 0.14)]
    exact = [switching_times(DRIVE, scenario, tolerance=EXACT) for scenario in scenarios]
    ours = {
        "simulate": partial(switching_times, DRIVE),
        "simulate, recording no signals": partial(switching_times, DRIVE, output_step=LOADED.duration),
    }
    theirs = {
        f"CVODE at {tolerance:.0e}": partial(_cvode.switching_times, function, DRIVE, tolerance=tolerance)
        for tolerance in (1e-5, 3e-6, 1e-6, 3e-7, 1e-7, 3e-8)
    }
    solvers = ours | theirs
    errors = {name: max(map(largest_error, map(solver, scenarios), exact)) for name, solver in solvers.items()}
    # The solvers take turns, so that a change in the machine's speed affects them alike.
    rounds = [[[least_time(2, solver, s) for s in scenarios] for solver in solvers.values()] for _ in range(10)]
    times = dict(zip(solvers, np.min(rounds, axis=0).mean(axis=1), strict=True))
    line = np.polyfit(np.log([errors[name] for name in theirs]), np.log([times[name] for name in theirs]), 1)
    for name in solvers:
        ratio = times[name] / np.exp(np.polyval(line, np.log(errors[name])))
        comparison = f", {ratio:.2f} × CVODE at that error" if name in ours else ""
        print(f"  {name:30} {1e3 * times[name]:5.1f} ms, off by {errors[name]:.5%}{comparison}")


def rivals():
    import _rivals

    exact, ours = switching_times(DRIVE, LOADED, tolerance=EXACT), seconds(DRIVE, 100)
    print(f"  simulate     {ours:8.4f} s, off by {largest_error(switching_times(DRIVE, LOADED), exact):.4%}")
    for solver in (_rivals.one_nlsys, _rivals.pathsim, _rivals.our_diagram):
        began = time.process_time()
        error = largest_error(solver(DRIVE, LOADED, exact), exact)
        spent = time.process_time() - began
        if spent < 2.0:
            spent = least_time(3, solver, DRIVE, LOADED, exact)
        print(f"  {solver.__name__:12} {spent:8.4f} s, off by {error:.4%}, {spent / ours:.0f} × ours")


def sweep():
    axes = {"limiter.engage": np.linspace(88, 92, 100), "limiter.safe_current": np.linspace(0.48, 0.52, 100)}
    began, processor = time.perf_counter(), time.process_time()
    analysis.sweep(DRIVE, LOADED, axes, progress=False)
    clock, processor = time.perf_counter() - began, time.process_time() - processor
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    print(f"  10,000 runs: {processor:.0f} s of processor time, {clock:.0f} s by the clock, {peak:.0f} MB at most")


if __name__ == "__main__":
    simulate(DRIVE, LOADED, compiled=True)
    for part in (sweep, runs, blocks, first, cvode, rivals):  # the sweep is first, so that the peak memory is its own
        if part.__name__ in sys.argv or len(sys.argv) == 1:
            print(part.__name__, flush=True)
            part()
