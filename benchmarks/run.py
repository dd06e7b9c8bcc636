"""Every speed and memory figure in the manual, measured in one run: ``make benchmark``."""

import os
import resource
import subprocess
import sys
import tempfile
import time
import tracemalloc
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from _rivals import pathsim, stock

from ptcdrive.analysis import read_log, sweep
from ptcdrive.blocks import DCLink, TemperatureLimiter, parts
from ptcdrive.systems import Drive, Robot, Scenario, simulate

DRIVE = Drive(
    motor=replace(parts.motor("vex-393"), viscous_friction=0.2),
    bridge=parts.bridge("vex-cortex"),
    fuse=parts.fuse("HR30-090"),
    link=DCLink(voltage=7.2, resistance=0.08, capacitance=2e-3, esr=0.02),
    limiter=TemperatureLimiter(engage=90.0, release=80.0, safe_current=0.5),
)
LOADED = Scenario(duration=120.0, command=1.0, load_torque=0.1)


def timed(function, *arguments, repeats=1, **keywords):
    """The least time of some calls, and the result."""
    least = np.inf
    for _ in range(repeats):
        start = time.perf_counter()
        result = function(*arguments, **keywords)
        least = min(least, time.perf_counter() - start)
    return least, result


def ours(system, scenario, **options):
    run = simulate(system, scenario, **options)
    assert run.compiled, "the benchmark needs the extra 'fast'"
    return np.array([event.time for event in run.events])


def compare(system, rival_repeats, **others):
    """Print each solver's time and its error in the switching times. Returns the stock time."""
    reference, seconds = ours(system, LOADED, tolerance=1e-10), {}
    rivals = {"python-control": partial(stock, expected=reference), **others}
    solvers = {"ptcdrive": (ours, 20)} | {name: (solver, rival_repeats) for name, solver in rivals.items()}
    for name, (solver, repeats) in solvers.items():
        seconds[name], times = timed(solver, system, LOADED, repeats=repeats)
        error = f"{np.abs(times / reference - 1).max():.5%}" if times.shape == reference.shape else "other events"
        ratio = seconds[name] / seconds["ptcdrive"]
        print(f"  {name:15} {seconds[name]:9.4f} s  {ratio:7.0f} × ours   {len(times)} events, error {error}")
    return seconds["python-control"]


def sweeps(stock_seconds):
    def grid(rows):
        parameters = {"limiter.engage": np.linspace(88, 92, rows), "limiter.safe_current": np.linspace(0.48, 0.52, 100)}
        return timed(sweep, DRIVE, LOADED, parameters, progress=False)[0]

    small, large = grid(10), grid(100)
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    print(f"  10,000 runs: {large:.1f} s, {stock_seconds / (large / 1e4):.0f} × python-control per run")
    print(f"  peak memory of the process: {megabytes:.0f} MB")
    print(f"  ten times the runs: {large / small:.1f} × the time")
    short, long = (timed(simulate, DRIVE, replace(LOADED, duration=d), repeats=20)[0] for d in (120.0, 1200.0))
    print(f"  ten times the duration: {long / short:.1f} × the time")


def robot(motors):
    """Motors with unlike loads, so that they do not all switch together."""
    drives = {
        port: replace(DRIVE, link=None, motor=replace(DRIVE.motor, viscous_friction=0.2 + 0.02 * port))
        for port in range(1, motors + 1)
    }
    return Robot.cortex(drives, DRIVE.link, limiter=TemperatureLimiter(90.0, 80.0, 2.5))


def robots():
    for motors in (1, 2, 5, 10):
        seconds, times = timed(ours, robot(motors), LOADED, repeats=3)
        print(f"  {motors:2} motors: {seconds:.3f} s, {len(times)} events")
    compare(robot(10), 1)


def logs(folder):
    for rows in (100_000, 1_000_000):
        t = 0.02 * np.arange(rows) + np.random.default_rng(0).uniform(0, 0.005, rows)
        table = np.column_stack([t, np.sin(t), 7 * np.sin(t - 0.1), 7.5 - np.sin(t) ** 2])
        path = Path(folder, "log.csv")
        np.savetxt(path, table, "%.5f", ",", header="time (s),command,speed (rad/s),battery (V)", comments="")
        reading, scenario = timed(read_log, path)
        replaying, _ = timed(simulate, DRIVE, scenario, output_step=0.02)
        tracemalloc.start()
        simulate(DRIVE, read_log(path), output_step=0.02)
        megabytes = tracemalloc.get_traced_memory()[1] / 2**20
        tracemalloc.stop()
        print(f"  {rows:9,} rows: read {reading:.2f} s, replayed {replaying:.2f} s, peak {megabytes:.0f} MB")


def demo(folder):
    script = [sys.executable, Path(__file__).parents[1] / "examples/04_stall.py", "--save", Path(folder, "demo.png")]
    cache = {"NUMBA_CACHE_DIR": str(Path(folder, "cache"))}
    for name, settings in (("first run", cache), ("cached", cache), ("without numba", {"NUMBA_DISABLE_JIT": "1"})):
        seconds, _ = timed(subprocess.run, script, env=os.environ | settings, check=True, capture_output=True)
        print(f"  {name}: {seconds:.1f} s")


if __name__ == "__main__":
    print("One drive, 120 s")
    baseline = compare(DRIVE, 2, PathSim=pathsim)
    print("Sweeps of it")
    sweeps(baseline)
    with tempfile.TemporaryDirectory() as scratch:
        print("Logs")
        logs(scratch)
        print("The demo's script")
        demo(scratch)
    print("Robots, 120 s")
    robots()
