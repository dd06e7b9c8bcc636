"""The compiled header against the Python that it is made from, and against its compilers."""

import ctypes
import re
import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pytest
from common import BARE, CYCLING, TURNING
from compiled import BANK, DRIVES, MACHINES, SAMPLE, STRICT, Firmware, firmware, header_of, needs_gcc, robot, sampled
from pytest import approx

from ptcdrive.analysis import firmware_header
from ptcdrive.blocks import Sensor
from ptcdrive.systems import Scenario, simulate
from ptcdrive.systems._simulation import Simulation

pytestmark = needs_gcc


def plant_of(drive):
    """With no firmware. A command of 0 coasts these bridges."""
    return replace(drive, limiter=None, slew=None, monitor=BARE.monitor, sensors={})


def close_the_loop(plant, scenario, control):
    """The summaries of each sample time, with `control` giving the plant's commands from its signals."""
    simulation, summaries = Simulation(plant, scenario), []
    simulation.hold_inputs()
    simulation.refresh()
    for k in range(1, round(scenario.duration / SAMPLE) + 1):
        for name, command in control(simulation).items():
            simulation[name] = command
        summaries.append(simulation.advance(k * SAMPLE))
    return summaries


@pytest.mark.parametrize("key", [*list(DRIVES)[:9], "turning"])
def test_in_closed_loop_it_gives_the_peak_temperature_of_simulate(key):
    drive = DRIVES.get(key) or sampled(TURNING, fuse=replace(BARE.fuse, time_constant=20))
    c = firmware(key) if key in DRIVES else Firmware(firmware_header(drive))
    scenario, sensor, currents = Scenario(8, -1.0, locked=key != "turning"), drive.sensors.get("current", Sensor()), []

    def control(plant):
        currents.append(plant["current_rms"])
        amps = sensor.gain * [0.0, *currents][-1 - int(sensor.delay / SAMPLE)]
        return {"command": c.step(-1.0, plant["speed"], plant["link_voltage"], amps=amps)}

    peak = max(
        s.maximum["fuse_temperature"] for s in close_the_loop(plant_of(drive), replace(scenario, command=0), control)
    )
    run = simulate(drive, scenario)
    assert run.events and peak == approx(run.summary.maximum["fuse_temperature"], abs=0.1)


def test_a_bank_in_closed_loop_gives_the_peak_temperatures_of_simulate():
    c, commands = firmware("bank"), {"arm": 1.0, "claw": -0.5, "lift": 0.8}

    def control(plant):
        given = {f"{name}_command": command for name, command in commands.items()}
        given["lift_measured_current"] = plant["lift_current_rms"]
        c.step_robot(lambda name: given[name] if name in given else plant[name])
        return {f"{name}_command": getattr(c.state, f"{name}_output") for name in commands}

    plant = robot({name: plant_of(drive) for name, drive in BANK.drives.items()}, None)
    summaries = close_the_loop(plant, Scenario(6, locked=True), control)
    run = simulate(BANK, Scenario(6, commands, locked=True))
    assert run["bank_limiting"][-1] == c.state.bank_limiting == 1
    for owner in ("bank", *commands):
        signal = f"{owner}_fuse_temperature"
        assert max(s.maximum[signal] for s in summaries) == approx(run.summary.maximum[signal], abs=0.1)
        assert getattr(c.state, f"{owner}_temperature") == approx(run[f"{owner}_estimated_temperature"][-1], abs=0.2)


def follow(c, run, drive):
    """Give the C the readings of a run, and check that it does the same."""
    signals = {"speed": "speed", "volts": "link_voltage", "amps": "current"}
    read = {own: run.signals.get(f"measured_{name}", run[name]) for own, name in signals.items()}
    log = []
    for k, command in enumerate(run["command"]):
        c.step(command, **{own: values[k] for own, values in read.items()})
        log.append((c.state.output, c.state.coast, c.state.limiting, c.state.temperature, c.state.fault))
    command, coast, limiting, estimate, fault = np.transpose(log)
    assert run["limiting"].any() and (limiting == run["limiting"]).all() and (coast == (run["coast"] > 0)).all()
    slack = 3 if (run["coast"] % 1).any() else 1  # Python has coasted for a share of a sample, and the C for all of it
    assert np.clip(command * drive.bridge.command_gain, -1, 1) == approx(run["duty"], abs=5e-4 * slack)
    assert estimate == approx(run["estimated_temperature"], abs=0.02 * slack)
    return fault


@pytest.mark.parametrize("key", DRIVES)
def test_it_follows_python_sample_by_sample(key):
    drive = replace(DRIVES[key], motor=replace(BARE.motor, load_inertia=0.01))
    scenario = Scenario(12, [(0, 1), (6, -0.6), (8, 0), (9, 0.9)], locked=[(1, True), (5, False), (10, True)])
    assert not follow(firmware(key), simulate(drive, scenario, output_step=SAMPLE), drive).any()


@pytest.mark.parametrize("key", ["trip time", "mc29, slew", "sensor"])
def test_a_replayed_log_shows_what_it_does_with_bad_readings(key):
    times, random = np.arange(0, 10.01, SAMPLE), np.random.default_rng(1)
    speed = np.where(random.random(len(times)) < 0.01, -19.0, 0.5)
    volts = np.where(random.random(len(times)) < 0.01, random.choice([0.0, 11.0], len(times)), 7.5)
    scenario = Scenario(10, 1.0, speed=np.c_[times, speed], link_voltage=np.c_[times, volts])
    run = simulate(DRIVES[key], scenario, output_step=SAMPLE)
    assert run["fault"].sum() > 5 and np.array_equal(follow(firmware(key), run, DRIVES[key]), run["fault"])


@pytest.mark.parametrize("key", DRIVES)
def test_a_steady_limiting_step_is_cheap(key):
    c, counts, steady, random = firmware(key), [], 0, np.random.default_rng(0)
    for _ in range(2000):  # with readings that jitter
        c.step(1.0, random.normal(1.0, 0.05), random.normal(7.2, 0.02))
        steady = steady + 1 if c.state.limiting else 0
        counts += [c.calls.value] * (steady > 2)
    budget = 50 if DRIVES[key].monitor.upper_bound else 30  # its bounds evaluate the bridge map at several speeds
    assert len(counts) > 100 and max(counts) <= budget


def test_the_short_search_for_the_time_to_trip_is_close():
    fuse, random = DRIVES["four lags"].fuse, np.random.default_rng(0)
    call = "void ask(const float *x, float *time) { *time = ptc_time_to_trip(x[0], x + 1); }"
    ask, time = Firmware(header_of("four lags, trip time") + call).library.ask, ctypes.c_float()
    for current, start in random.uniform([1.6, 25], [9, 99], (300, 2)):
        lags = [x for weight, factor in fuse.lags for x in (weight, factor, weight * (start - 25))]
        ask((ctypes.c_float * 13)(current, *lags), ctypes.byref(time))
        assert time.value == approx(fuse.time_to_trip(current, start), rel=3e-3)


def all_in_one(folder):
    """A program that uses every function of every header."""
    includes, calls = [], []
    for k, key in enumerate(MACHINES):
        (folder / f"m{k}.h").write_text(header_of(key).replace("ptc_", f"m{k}_").replace("PTC_", f"M{k}_"))
        includes.append(f'#include "m{k}.h"')
        given = "&inputs" if key == "bank" else ", ".join(["x"] * len(firmware(key).arguments))
        calls.append(
            f"static inline void use{k}(void) {{ static m{k}_state s; static m{k}_memory m; "
            + f"static m{k}_inputs inputs; inputs.arm_speed = x; " * (key == "bank")
            + f"m{k}_resume(&s, &m, x); m{k}_step(&s, {given}, x); m{k}_save(&s, &m); }}"
        )
    main = "int main(void) { USE(); return 0; }\n"
    (folder / "main.c").write_text("\n".join([*includes, "volatile float x;", *calls, main]))


@pytest.mark.parametrize("compiler", ["gcc -std=c99", "g++ -x c++ -std=c++17"])
def test_no_compiler_warns(compiler, tmp_path):
    if not shutil.which(compiler.split()[0]):
        pytest.skip(f"needs {compiler.split()[0]}")
    all_in_one(tmp_path)
    subprocess.run([*compiler.split(), *STRICT, "-DUSE=use0", "-fsyntax-only", "main.c"], cwd=tmp_path, check=True)


@pytest.mark.parametrize(
    "compiler", ["arm-none-eabi-gcc -mcpu=cortex-m0 -mthumb --specs=nosys.specs", "avr-gcc -mmcu=atmega328p"]
)
def test_it_links_for_small_processors(compiler, tmp_path):
    if not shutil.which(compiler.split()[0]):
        pytest.skip(f"needs {compiler.split()[0]}")
    all_in_one(tmp_path)
    for key in ("four lags, trip time", "bank"):
        options = ["-std=c99", *STRICT, "-Os", f"-DUSE=use{list(MACHINES).index(key)}"]
        subprocess.run([*compiler.split(), *options, "main.c", "-lm"], cwd=tmp_path, check=True)


@pytest.mark.parametrize("key", MACHINES)
@pytest.mark.apart
def test_a_header_is_plain_and_has_nothing_unused(key):
    header = header_of(key)
    assert header.isascii() and max(map(len, header.splitlines())) <= 120
    assert not re.search(r"\b(double|malloc)\b", header) and re.findall(r"#include.*", header) == ["#include <math.h>"]
    code = re.sub(r"/\*.*?\*/", "", header, flags=re.S)
    once = {name for name in re.findall(r"\b(?:ptc|PTC)_\w+", code) if len(re.findall(rf"\b{name}\b", code)) == 1}
    assert once == {"ptc_step", "ptc_save", "ptc_resume"}
    assert not re.search(r"(?<!\*/\n)#define PTC_\w+ +\S+\n", header), "a constant has no comment"


def test_the_members_of_the_first_release_still_work():
    assert {"temperature", "lost", "current", "filtered", "limiting", "coast"} <= set(firmware("current").members())
    assert {"target", "slewed"} <= set(firmware("mc29, slew").members())
    for key in ("temperature", "four lags"):
        c = firmware(key)
        c.state.temperature = 95.0
        assert c.step() < 0.5 and c.state.limiting and c.state.temperature == approx(95, abs=1)


def test_a_comment_keeps_its_letters_and_stays_inert():
    header = firmware_header(DRIVES["temperature"], comment="Bras gauche, é, 左 #6 µΩ */ #error x\n??/\n/* \\")
    assert "Bras gauche, é, 左 #6 µΩ" in header and "#error" not in header and Firmware(header).step(0.5) == 0.5


def test_what_cannot_be_exported_is_refused_or_warned_of():
    with pytest.raises(ValueError, match="name must be"):
        firmware_header(DRIVES["temperature"], "a(); int b")
    with pytest.raises(ValueError, match="the robot has no limiter"):
        firmware_header(robot({"a": BARE}, None))
    with pytest.raises(ValueError, match=r"one sample_time, got 0\.01 s for 'a_\w+' and 0\.02 s"):
        firmware_header(robot({"a": sampled(BARE, {"sample_time": 0.01})}, CYCLING.limiter))
    with pytest.raises(ValueError, match="current sensor needs its sample time"):
        firmware_header(replace(CYCLING, sensors={"current": Sensor()}))
    with pytest.warns(UserWarning, match="continuous"):
        assert Firmware(firmware_header(CYCLING)).run(5) < 0.5
    with pytest.warns(UserWarning, match="no link"):
        firmware_header(sampled(CYCLING, link=None))
