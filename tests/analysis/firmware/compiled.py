"""Exported headers, compiled and called from Python, and the machines to export."""

import ast
import ctypes
import re
import shutil
import subprocess
import sys
import tempfile
import types
from dataclasses import replace
from functools import cache
from pathlib import Path

import pytest
from common import BARE, CYCLING, LATCHING, ROOT

from ptcdrive.analysis import firmware_header
from ptcdrive.blocks import (
    BankMonitor,
    CurrentLimiter,
    FoldbackLimiter,
    HBridge,
    Monitor,
    Sensor,
    SlewLimiter,
    TemperatureLimiter,
    TripTimeLimiter,
    parts,
)
from ptcdrive.systems import Bank, Robot

needs_gcc = pytest.mark.skipif(not shutil.which("gcc"), reason="needs gcc")
STRICT = ["-Wall", "-Wextra", "-Wconversion", "-Wdouble-promotion", "-pedantic", "-Wshadow", "-Werror"]
SAMPLE = 0.02


def own_limiter():
    """The limiter of the example that declares one, without the rest of that example."""
    path = ROOT / "examples/14_own_limiter.py"
    tree = ast.parse(path.read_text(encoding="utf-8"))
    tree.body = [node for node in tree.body if not isinstance(node, ast.Assign | ast.Expr | ast.Assert)]
    module = sys.modules["own_limiter"] = types.ModuleType("own_limiter")
    module.__file__ = str(path)
    exec(compile(tree, path, "exec"), vars(module))
    return module.I2tLimiter(engage=40.0, release=35.0, safe_current=0.3)


def sampled(drive, monitor={}, **fields):  # noqa: B006
    return replace(drive, monitor=Monitor(**{"sample_time": SAMPLE, **monitor}), **fields)


def robot(drives, limiter):
    bank = Bank(drives, parts.fuse("HR16-400"), limiter, BankMonitor(sample_time=SAMPLE))
    return Robot({"bank": bank}, {"main": BARE.link})


WARM = replace(BARE.fuse, time_constant=15, temperature_coefficient=0.01)
LAGS = parts.fuse("MF-R090-typical")
FITTED = replace(
    LAGS, time_constant=16.785, lags=((0.00167, 0.001055), (0.01386, 0.02767), (0.5656, 1.0), (0.41887, 9.912))
)
DRIVES = {
    "temperature": sampled(CYCLING),
    "trip time": sampled(LATCHING),
    "current": sampled(BARE, limiter=CurrentLimiter(1.0, safe_current=0.7, filter_time=0.5)),
    "foldback": sampled(BARE, limiter=FoldbackLimiter(40, 90, 3)),
    "four lags": sampled(BARE, fuse=LAGS, limiter=TemperatureLimiter(80, 70, 0.9)),
    "four lags, trip time": sampled(BARE, fuse=LAGS, limiter=TripTimeLimiter(2, 6, 1.0)),
    "sensor": sampled(CYCLING, {"motor": replace(BARE.motor, resistance=2.0)}, sensors={"current": Sensor()}),
    "late sensor": sampled(LATCHING, sensors={"current": Sensor(1.05, delay=0.03), "speed": Sensor(resolution=0.1)}),
    "own limiter": sampled(BARE, limiter=own_limiter()),
    "brake, mean": sampled(CYCLING, {"measure": "mean"}, bridge=HBridge(1150, idle="brake")),
    "mc29, slew": sampled(CYCLING, bridge=parts.bridge("vex-mc29"), slew=SlewLimiter(3)),
    "synchronous": sampled(BARE, bridge=HBridge(15625, mode="synchronous"), limiter=FoldbackLimiter(40, 90, 3)),
    "antiphase": sampled(BARE, bridge=HBridge(20000, mode="antiphase"), limiter=CurrentLimiter(1.0)),
    "linear law": sampled(LATCHING, {"ambient": 0}, fuse=WARM, bridge=HBridge(120)),
    "exponential law": sampled(LATCHING, fuse=replace(WARM, law="exponential")),
    "fast decay": sampled(CYCLING, bridge=HBridge(1150, 0.3, mode="fast-decay")),
    "ambient": sampled(BARE, fuse=LAGS, limiter=TemperatureLimiter(80, 70, 0.9), sensors={"ambient": Sensor()}),
    "ambient, trip time": sampled(BARE, fuse=LAGS, limiter=TripTimeLimiter(2, 6, 1.0), sensors={"ambient": Sensor()}),
    "applied": sampled(LATCHING, {"predict_from": "applied"}),
    **{
        model: sampled(CYCLING, bridge=replace(BARE.bridge, model=model))
        for model in ("single-lambda", "rectangular", "triangular")
    },
    "upper bound": sampled(CYCLING, {"upper_bound": True, "motor": BARE.motor}),
    "walk-through": sampled(  # the last tuning of docs/tuning.md
        BARE,
        {"upper_bound": True, "motor": BARE.motor, "fuse": replace(FITTED, hold_current=1.1677)},
        fuse=FITTED,
        limiter=FoldbackLimiter(83.84, 87.48, 3.99, 0.80),  # at 4 A, a stall ties, and rounding sets `limiting`
        sensors={"ambient": Sensor()},
    ),
}
BANK = robot(
    {
        "arm": DRIVES["temperature"],
        "claw": sampled(BARE, motor=parts.motor("vex-269"), slew=SlewLimiter(3)),
        "lift": DRIVES["sensor"],
    },
    TemperatureLimiter(45, 40, 1.5),
)
MACHINES = {**DRIVES, "bank": BANK}

# It counts the costly calls, and gives each of the header's functions a symbol.
_HARNESS = """
#include <math.h>
int calls;
#define expf(x) (calls++, expf(x))
#define logf(x) (calls++, logf(x))
#define sqrtf(x) (calls++, sqrtf(x))
#include "ptc.h"
#define EXPORT(name) void (*name##_)(void) = (void (*)(void))ptc_##name;
EXPORT(init) EXPORT(init_hot) EXPORT(step) EXPORT(sleep) EXPORT(save) EXPORT(resume)
"""


@cache
def header_of(key):
    return firmware_header(MACHINES[key])


@cache
def _library(header):
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "ptc.h").write_text(header, encoding="utf-8")
        Path(folder, "main.c").write_text(_HARNESS)
        command = ["gcc", "-std=c99", *STRICT, "-Og", "-shared", "-fPIC", "main.c", "-o", "ptc.so", "-lm"]
        subprocess.run(command, cwd=folder, check=True)
        return ctypes.CDLL(str(Path(folder, "ptc.so")))


@cache
def _function(library, name, result):
    return ctypes.CFUNCTYPE(result)(ctypes.c_void_p.in_dll(library, f"{name}_").value)


@cache
def _struct(header, name):
    body = re.search(r"typedef struct \{([^{}]*)\} " + name, header)
    members = re.findall(r"^ +(int|float) (\w+);", body[1] if body else "", re.M)
    fields = [(member, getattr(ctypes, f"c_{kind}")) for kind, member in members]
    return type(name, (ctypes.Structure,), {"_fields_": fields})


class Firmware:
    """A header's functions on one state, which starts cold."""

    def __init__(self, header):
        self.header, self.library = header, _library(header)
        self.state, self.inputs = _struct(header, "ptc_state")(), _struct(header, "ptc_inputs")()
        self.arguments = re.findall(r"float (\w+),", re.search(r"static inline \w+ ptc_step\((.*?)\)", header, re.S)[1])
        self.calls = ctypes.c_int.in_dll(self.library, "calls")
        self.call("init")

    def call(self, name, *arguments, result=ctypes.c_int):
        function = _function(self.library, name, result)
        given = (ctypes.c_float(x) if isinstance(x, int | float) else ctypes.byref(x) for x in arguments)
        self.calls.value = 0
        return function(ctypes.byref(self.state), *given)

    def step(self, command=1.0, speed=0.0, volts=7.2, dt=SAMPLE, **others):
        """A drive's. Unless it is told otherwise, a current sensor reads what the model gives for a stall."""
        if "amps" in self.arguments:
            others.setdefault("amps", 4.0 * abs(self.state.output) ** 0.75)
        given = {"command": command, "speed": speed, "volts": volts, "ambient": 25.0, **others}
        return self.call("step", *(float(given[name]) for name in self.arguments), float(dt), result=ctypes.c_float)

    def run(self, seconds, **arguments):
        return [self.step(**arguments) for _ in range(round(seconds / arguments.get("dt", SAMPLE)))][-1]

    def step_robot(self, read, dt=SAMPLE):
        for name, _ in self.inputs._fields_:
            setattr(self.inputs, name, read(name))
        self.call("step", self.inputs, dt)

    def members(self):
        return {name: getattr(self.state, name) for name, _ in self.state._fields_}


def firmware(key):
    return Firmware(header_of(key))
