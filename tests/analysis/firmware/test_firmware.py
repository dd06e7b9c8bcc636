import ctypes
import re
import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pytest
from common import BARE, CYCLING, GAIN, LATCHING, TAU, TURNING, times
from pytest import approx
from scipy.integrate import solve_ivp

from ptcdrive.analysis import firmware_header, smartmotor_constants
from ptcdrive.blocks import CurrentLimiter, FoldbackLimiter, HBridge, Monitor, SlewLimiter, parts
from ptcdrive.systems import Scenario, simulate

needs_gcc = pytest.mark.skipif(not shutil.which("gcc"), reason="needs gcc")
SAMPLE = 0.05
HARNESS = """
#include "ptc.h"
ptc_state state;
void init(void) { ptc_init(&state); }
void step(const float *in, float *out)
{
    out[0] = ptc_step(&state, in[0], in[1], in[2], in[3]);
    out[1] = state.coast; out[2] = state.limiting; out[3] = state.temperature;
}
"""


def sampled(drive, **fields):
    return replace(drive, monitor=Monitor(**{"sample_time": SAMPLE, **fields}))


def build(header, folder):
    """The step function, as (command, speed, volts, dt) → (command, coast, limiting, temperature)."""
    (folder / "ptc.h").write_text(header, encoding="ascii")
    (folder / "main.c").write_text(HARNESS)
    flags = "-std=c99 -Wall -Wextra -Werror -pedantic -Wdouble-promotion -Wfloat-conversion -O2 -shared -fPIC"
    subprocess.run(["gcc", *flags.split(), "main.c", "-o", "ptc.so", "-lm"], cwd=folder, check=True)
    library, four = ctypes.CDLL(str(folder / "ptc.so")), ctypes.c_float * 4
    library.init()

    def step(*arguments):
        library.step(four(*arguments), out := four())
        return list(out)

    return step


@needs_gcc
@pytest.mark.parametrize(("drive", "locked"), [(CYCLING, True), (LATCHING, True), (TURNING, False)])
def test_it_protects_the_plant_and_switches_with_the_python_limiter(drive, locked, tmp_path):
    drive = sampled(drive)
    step = build(firmware_header(drive), tmp_path)
    bridge, motor, fuse = drive.bridge.block(), drive.motor.block(), drive.fuse.block()

    def plant(t, x, duty, coast):
        current, rms, *_ = bridge.output(t, [], [duty, coast, 7.2, drive.motor.ke * x[0], 1.5, 650e-6])
        return [*motor.dynamics(t, x[:1], [current, 0, locked, 0]), *fuse.dynamics(t, x[1:], [rms, 25])]

    state, log = np.zeros(2), []
    for _ in range(round(40 / SAMPLE)):
        duty, coast, limiting, _ = step(-1.0, state[0], 7.2, SAMPLE)
        log.append((limiting, 25 + state[1]))
        state = solve_ivp(plant, (0, SAMPLE), state, args=(duty, coast), rtol=1e-5, first_step=SAMPLE).y[:, -1]
    limiting, temperature = np.transpose(log)
    run = simulate(drive, Scenario(40, -1.0, locked=locked))
    assert (np.flatnonzero(np.diff(limiting)) + 1) * SAMPLE == approx(times(run), abs=SAMPLE) and run.events
    assert temperature.max() < 92


WARM = replace(BARE.fuse, time_constant=15, temperature_coefficient=0.01)
VARIANTS = {
    "brake, mean": sampled(replace(CYCLING, bridge=HBridge(1150, idle="brake")), measure="mean"),
    "mc29, slew": sampled(replace(CYCLING, bridge=parts.bridge("vex-mc29"), slew=SlewLimiter(3))),
    "synchronous, foldback": sampled(
        replace(BARE, bridge=HBridge(15625, mode="synchronous"), limiter=FoldbackLimiter(40, 90, 3))
    ),
    "antiphase, current": sampled(replace(BARE, bridge=HBridge(20000, mode="antiphase"), limiter=CurrentLimiter(1.0))),
    "linear law": sampled(replace(LATCHING, fuse=WARM, bridge=HBridge(120)), ambient=0),
    "exponential law": sampled(replace(LATCHING, fuse=replace(WARM, law="exponential"))),
    "applied": sampled(LATCHING, predict_from="applied"),
    **{
        model: sampled(replace(CYCLING, bridge=replace(BARE.bridge, model=model)))
        for model in ("single-lambda", "rectangular", "triangular")
    },
}


@needs_gcc
@pytest.mark.parametrize("variant", VARIANTS)
def test_every_variant_follows_python_sample_by_sample(variant, tmp_path):
    drive = VARIANTS[variant]
    drive = replace(drive, motor=replace(drive.motor, load_inertia=0.01))
    scenario = Scenario(12, [(0, 1), (6, -0.6), (8, 0), (9, 0.9)], locked=[(1, True), (5, False), (10, True)])
    run, step = simulate(drive, scenario, output_step=SAMPLE), build(firmware_header(drive), tmp_path)
    command, coast, limiting, estimate = np.transpose(
        [step(command, speed, 7.2, SAMPLE) for command, speed in zip(run["command"], run["speed"], strict=True)]
    )
    assert run["limiting"].any() and (limiting == run["limiting"]).all() and (coast == run["coast"]).all()
    assert np.clip(command * drive.bridge.command_gain, -1, 1) == approx(run["duty"], abs=5e-4)
    assert estimate == approx(run["estimated_temperature"], abs=0.02)


@needs_gcc
def test_short_steps_and_bad_readings_do_not_corrupt_the_estimate(tmp_path):
    step = build(firmware_header(sampled(LATCHING)), tmp_path)
    for _ in range(1200):
        before = step(1, 0, 7.2, 0.25)[3]
    assert step(1, np.nan, 7.2, 0.01) == [0, 1, 1, before]
    step(1, 0, 7.2, 0)
    for _ in range(50_000):  # each adds less than a float can hold
        after = step(1, 0, 7.2, 1e-4)[3]
    assert after - before == approx((25 + GAIN * 0.64 - before) * -np.expm1(-5 / TAU), rel=0.01)


@needs_gcc
def test_names_stay_inert(tmp_path):
    header = firmware_header(sampled(CYCLING), comment="left */ #error x\n#error y ??/\n/* é \\ $name")
    assert build(header, tmp_path)(0.5, 0, 7.2, 0)[0] == 0.5 and "#error" not in header
    assert not re.search(r"\b(double|malloc)\b", header) and re.findall(r"#include.*", header) == ["#include <math.h>"]
    with pytest.raises(ValueError, match="name must be"):
        firmware_header(sampled(CYCLING), "a(); int b")


def test_smartmotor_constants():
    with pytest.warns(UserWarning, match="heats on the mean"):
        smartmotor_constants(CYCLING)
    like_it = sampled(CYCLING, measure="mean", bridge=replace(BARE.bridge, model="single-lambda"))
    c = smartmotor_constants(like_it)
    assert (c.c1, c.c2, c.engage, c.hysteresis, c.safe_current) == approx((92.59, 1 / 88750, 90, 10, 0.5), rel=1e-4)
    with pytest.warns(UserWarning, match="continuous"):
        firmware_header(CYCLING)


def test_smartmotor_constants_for_a_rising_resistance_are_on_the_safe_side():
    fuse, currents = parts.fuse("MF-R090-fitted"), np.linspace(1.7, 8, 30)
    with pytest.warns(UserWarning, match="resistance as constant"):
        c = smartmotor_constants(replace(CYCLING, fuse=fuse))
    predicted = -np.log1p(-75 / (c.c1 * currents**2)) / (1000 * c.c2)
    assert 0.98 < (predicted / fuse.time_to_trip(currents)).max() <= 1
