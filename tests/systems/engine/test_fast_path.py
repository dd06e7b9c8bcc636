import os
import shutil
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from common import BARE, CYCLING, REAL_LINK, ROOT, STALL, needs_numba, times
from pytest import approx
from scipy.integrate import solve_ivp

from ptcdrive.blocks import (
    CurrentLimiter,
    DCLink,
    Declaration,
    Element,
    FoldbackLimiter,
    HBridge,
    Monitor,
    SlewLimiter,
    TemperatureLimiter,
    TripTimeLimiter,
)
from ptcdrive.systems import Drive, Scenario, simulate
from ptcdrive.systems._engine import compile as _compile


def random_case(seed, sample_time=None):
    rng = np.random.default_rng(seed)
    u = rng.uniform
    limiters = [
        TemperatureLimiter(u(60, 70), u(50, 58), u(0.2, 0.5)),
        TripTimeLimiter(u(1, 2), u(3, 4), u(0.2, 0.5)),
        CurrentLimiter(u(1, 1.5)),
        FoldbackLimiter(u(40, 50), u(70, 90), 3.0),
    ]
    law = {"temperature_coefficient": u(0, 0.02), "law": ["linear", "exponential"][rng.integers(2)]}
    drive = Drive(
        replace(BARE.motor, viscous_friction=u(0.1, 0.4), load_inertia=u(0, 0.02)),
        HBridge(10 ** u(3.3, 4.3), u(0, 0.3), mode=["asynchronous", "synchronous", "antiphase"][seed % 3]),
        replace(BARE.fuse, time_constant=u(10, 20), **law),
        [DCLink(7.2), DCLink(8.0, 0.1), DCLink(7.2, 0.1, 1e-3), REAL_LINK][rng.integers(4)],
        limiters[seed % 4],
        Monitor(measure=["rms", "mean"][rng.integers(2)], sample_time=sample_time),
        SlewLimiter(u(2, 10)) if rng.integers(2) else None,
    )
    sign = rng.choice([-1, 1])
    return drive, Scenario(6.0, sign * u(0.8, 1), sign * u(0, 0.05))


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.slow
def test_the_flat_form_agrees_with_the_diagram_under_scipy(seed):
    drive, scenario = random_case(seed)
    run, system = simulate(drive, scenario, output_step=0.5), drive.system()
    inputs = [scenario.command, scenario.load_torque, 0, 25]
    start = np.zeros(system.nstates)
    solution = solve_ivp(system.dynamics, (0, 6), start, "LSODA", run.time, args=(inputs,), rtol=1e-6, atol=1e-7)
    outputs = np.transpose([system.output(0, state, inputs) for state in solution.y.T])
    for name in ("fuse_temperature", "estimated_temperature", "speed", "current", "link_voltage"):
        assert run[name][1:] == approx(outputs[system.output_index[name], 1:], rel=3e-3, abs=3e-3), name


@needs_numba
@pytest.mark.parametrize("seed", range(12))
def test_compiled_and_plain_python_give_the_same_answers(seed, monkeypatch):
    drive, scenario = random_case(seed, sample_time=0.25 if seed > 7 else None)
    scenario = replace(scenario, command=[(0, 1), (3, -0.8)], locked=[(1, True), (2, False)])
    fast = simulate(drive, scenario, output_step=0.37)
    monkeypatch.setattr(_compile, "available", lambda: False)
    plain = simulate(drive, scenario, output_step=0.37)
    assert fast.compiled and not plain.compiled
    assert times(fast) == approx(times(plain), rel=1e-6)
    for name in fast.signals:
        assert fast[name] == approx(plain[name], rel=1e-4, abs=1e-5), name


@needs_numba
def test_a_new_parameter_or_wiring_compiles_nothing():
    from numba.core.event import install_recorder

    simulate(BARE, STALL)
    with install_recorder("numba:compile") as recorder:
        assert simulate(replace(CYCLING, link=REAL_LINK, slew=SlewLimiter(3)), STALL).compiled
    assert not recorder.buffer


SCRIPT = """
from numba.core.event import install_recorder
from ptcdrive.blocks import parts
from ptcdrive.systems import Scenario, simulate
with install_recorder("numba:compile") as recorder:
    run = simulate(parts.fuse("HR30-090").block(), Scenario(5, inputs={"current_rms": 4}), compiled=True)
print(run.compiled, round(run.trip_time, 3), "compiled" if recorder.buffer else "cached")
"""


def run_script(**options):
    return subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, text=True, check=True, **options).stdout


@needs_numba
@pytest.mark.slow
def test_compiled_code_is_cached_between_processes():
    simulate(BARE, STALL)
    assert run_script().split() == ["True", "4.611", "cached"]


@needs_numba
@pytest.mark.apart
@pytest.mark.slow
def test_it_works_where_no_cache_can_be_written(tmp_path):
    # A file in the place of each cache folder stops even root, which permissions would not.
    for folder in ("blocks", "systems"):
        shutil.copytree(ROOT / folder, tmp_path / "ptcdrive" / folder, ignore=shutil.ignore_patterns("__pycache__"))
    for package in (tmp_path / "ptcdrive").rglob("__init__.py"):
        package.with_name("__pycache__").touch()
    (tmp_path / "ptcdrive" / "__init__.py").touch()
    (tmp_path / "home").touch()
    nowhere = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), str(tmp_path / "home"))
    quickly = {"NUMBA_OPT": "0"}
    assert run_script(cwd=tmp_path, env=os.environ | nowhere | quickly).split() == ["True", "4.611", "compiled"]


@needs_numba
@pytest.mark.slow
def test_a_small_first_run_compiles_nothing_whatever_is_in_the_cache(tmp_path):
    script = SCRIPT.replace(", compiled=True", "")
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    subprocess.run([sys.executable, "-c", script], env=environment, check=True, capture_output=True)
    (folder,) = tmp_path.iterdir()
    for name in ("_run_stages", "_run_solver", "_run_solver_0123456789abcdef"):  # as other versions name them
        (folder / f"compile.{name}-1.py311.nbi").write_bytes(b"cptcdrive.systems._solver\nPlan\n.")
    done = subprocess.run([sys.executable, "-c", script], env=environment, check=True, capture_output=True, text=True)
    assert done.stdout.split()[:2] == ["False", "4.611"] and not done.stderr


@needs_numba
def test_a_users_equation_is_compiled_by_itself():
    from numba.core.event import install_recorder

    def load_torque(speed):
        return 0.01 * speed

    class Fan(Element):
        def declare(self):
            return Declaration([load_torque], inputs={"speed": "rad/s"}, outputs={"load_torque": "N·m"})

    with install_recorder("numba:compile") as recorder:
        assert simulate(replace(BARE, blocks=[Fan()]), Scenario(1.0, 1.0)).compiled
    names = {event.data["dispatcher"].py_func.__name__ for _, event in recorder.buffer}
    assert "load_torque" in names and not any("run_s" in name or name == "integrate" for name in names)
