"""Runs the same code on the last release and on today's package, each in a process of its own."""

import json
import os
import subprocess
import sys
import tempfile
from functools import cache
from pathlib import Path

RELEASE = "4eebb9e"
ROOT = Path(__file__).parents[1]

PRELUDE = '''
import json, time
from dataclasses import replace
import control, numpy as np
from ptcdrive.analysis import *
from ptcdrive.blocks import *
from ptcdrive.systems import *

DRIVE = Drive(
    motor=replace(parts.motor("vex-393"), viscous_friction=0.2),
    bridge=parts.bridge("vex-cortex"),
    fuse=parts.fuse("HR30-090"),
    link=DCLink(voltage=7.2, resistance=0.08, capacitance=2e-3, esr=0.02),
    limiter=TemperatureLimiter(engage=90.0, release=80.0, safe_current=0.5),
)
LOADED = Scenario(duration=120.0, command=1.0, load_torque=0.1)

def least(function, repeats=1):
    """The least processor time of some calls."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        function()
        times.append(time.process_time() - start)
    return min(times)

simulate(DRIVE, LOADED, **{"compiled": True} if "compiled" in simulate.__kwdefaults__ else {})
'''


@cache
def release_folder():
    """The release, unpacked. It is kept between runs, with what numba has compiled of it."""
    package = Path(tempfile.gettempdir(), f"ptcdrive-{RELEASE}", "ptcdrive")
    if not (package / "__init__.py").exists():
        package.mkdir(parents=True, exist_ok=True)
        archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, capture_output=True, check=True).stdout
        subprocess.run(["tar", "-x", "-C", package], input=archive, check=True)
        (package / "__init__.py").touch()  # so that it hides the installed package
    return package.parent


def run(code, released=False, prelude=PRELUDE, **environment):
    """The value that `code` leaves in ``result``."""
    if released:
        environment["PYTHONPATH"] = str(release_folder())
    command = [sys.executable, "-c", f"{prelude}\n{code}\nimport json; print(json.dumps(result))"]
    with tempfile.TemporaryDirectory() as scratch:
        done = subprocess.run(command, cwd=scratch, env=os.environ | environment, stdout=subprocess.PIPE, check=True)
    return json.loads(done.stdout.splitlines()[-1])


def both(code):
    """`run` on the release, and then today."""
    return run(code, released=True), run(code)
