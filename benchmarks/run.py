"""The speed of a run, against the release and against other tools: ``python benchmarks/run.py [part ...]``.

Times are processor times, the least of a few runs.
"""

import sys
import tempfile

import numpy as np
from _release import PRELUDE, both, run

JOBS = """
def pi(update):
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
    # Unlike loads, so that they do not all switch together.
    loaded = lambda port: replace(DRIVE.motor, viscous_friction=0.2 + 0.02 * port)
    drives = {port: replace(DRIVE, link=None, motor=loaded(port)) for port in range(1, motors + 1)}
    return Robot.cortex(drives, DRIVE.link, limiter=TemperatureLimiter(90.0, 80.0, 2.5))

def seconds(system, repeats, scenario=LOADED):
    return least(lambda: simulate(system, scenario), repeats)

STEERED = Scenario(duration=120.0, load_torque=0.1, inputs={"reference": 8.0})
"""

AGAINST_RELEASE = """
result = {
    "continuous monitor": seconds(DRIVE, 100),
    "monitor at 20 ms": seconds(replace(DRIVE, monitor=Monitor(sample_time=0.02)), 20),
    "monitor at 1 ms": seconds(replace(DRIVE, monitor=Monitor(sample_time=0.001)), 5),
    "a PI as control.nlsys": seconds(pi(back_calculation), 3, STEERED),
    "a robot of one motor": seconds(robot(1), 50),
    "a robot of ten motors": seconds(robot(10), 10),
}
"""

TODAY_ALONE = """
from dataclasses import dataclass

def margin(limiting, estimated_temperature, engage, release):
    return release - estimated_temperature if limiting > 0.5 else estimated_temperature - engage

def allowed_current(limiting, safe_current):
    return safe_current if limiting > 0.5 else 1e6

@dataclass(frozen=True)
class Own(Element):
    engage: float
    release: float
    safe_current: float

    def declare(self):
        signals = {"inputs": {"estimated_temperature": "°C"}, "outputs": {"allowed_current": "A", "limiting": ""}}
        role = roles.Limiter("estimated_temperature")
        return Declaration([allowed_current], switch=Switch("limiting", margin), roles=[role], **signals)

own, sampled = replace(DRIVE, limiter=Own(90.0, 80.0, 0.5)), Monitor(sample_time=0.001)
result = {
    "first run with a declared limiter, s": seconds(own, 1),
    "a declared limiter over ours": seconds(own, 100) / seconds(DRIVE, 100),
    "the same at 1 ms": seconds(replace(own, monitor=sampled), 5) / seconds(replace(DRIVE, monitor=sampled), 5),
    "a PI whose integrator stops, s": seconds(pi(stopping), 1, STEERED),
    "ten times the duration": seconds(DRIVE, 20, replace(LOADED, duration=1200.0)) / seconds(DRIVE, 20),
}
"""

FIRST_RUN = """
import time
began = time.process_time()
from ptcdrive.blocks import DCLink, TemperatureLimiter, parts
from ptcdrive.systems import Drive, Scenario, simulate
imported = time.process_time()
pieces = parts.motor("vex-393"), parts.bridge("vex-cortex"), parts.fuse("HR30-090"), DCLink(7.2, 0.08, 2e-3, 0.02)
simulate(Drive(*pieces, TemperatureLimiter(90.0, 80.0, 0.5)), Scenario(120.0, 1.0, locked=True))
result = imported - began, time.process_time() - imported
"""

SWEEP = """
import resource, sys
engage, safe = np.linspace(88, 92, 100), np.linspace(0.48, 0.52, 100)
began = time.perf_counter()
sweep(DRIVE, LOADED, {"limiter.engage": engage, "limiter.safe_current": safe}, progress=False)
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
result = time.perf_counter() - began, peak
"""


def release():
    before, today = both(JOBS + AGAINST_RELEASE)
    for job, seconds in today.items():
        ratio = before[job] / seconds
        print(f"  {job:22} {1e3 * before[job]:8.1f} ms, now {1e3 * seconds:6.1f} ms: {ratio:4.1f} × faster")
    print(f"  ten motors cost {today['a robot of ten motors'] / today['a robot of one motor']:.1f} × one")


def blocks():
    for job, figure in run(JOBS + TODAY_ALONE).items():
        print(f"  {job}: {figure:.2f}")


def first():
    for name, released in (("the release", True), ("now", False)):
        with tempfile.TemporaryDirectory() as cache:
            importing, running = run(FIRST_RUN, released, prelude="", NUMBA_CACHE_DIR=cache)
        print(
            f"  {name}: import {importing:.1f} s, then simulate {running:.1f} s: {running / importing:.1f} × the import"
        )


def rivals():
    import _rivals

    exec(PRELUDE, scope := {})
    drive, scenario, simulate = scope["DRIVE"], scope["LOADED"], scope["simulate"]

    def ours(drive, scenario, expected=None, **options):
        return np.array([event.time for event in simulate(drive, scenario, **options).events])

    exact, seconds = ours(drive, scenario, tolerance=1e-10), {}
    for solver, repeats in ((ours, 100), (_rivals.one_nlsys, 5), (_rivals.pathsim, 2), (_rivals.our_diagram, 1)):
        found = []
        seconds[solver] = scope["least"](lambda f=solver, to=found: to.append(f(drive, scenario, exact)), repeats)
        error = f"{np.abs(found[0] / exact - 1).max():.4%}" if found[0].shape == exact.shape else "other events"
        ratio = seconds[solver] / seconds[ours]
        print(f"  {solver.__name__:12} {seconds[solver]:8.4f} s, {ratio:5.0f} × ours, off by {error}")


def sweep():
    print("  10,000 runs on all cores: {:.0f} s by the clock, {:.0f} MB at most".format(*run(SWEEP)))


if __name__ == "__main__":
    for part in (release, blocks, first, rivals, sweep):
        if part.__name__ in sys.argv or len(sys.argv) == 1:
            print(part.__name__, flush=True)
            part()
