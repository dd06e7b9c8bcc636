"""What the tests share: the reference drive, and the reference tables."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from ptcdrive.blocks import DCLink, TemperatureLimiter, TripTimeLimiter, parts
from ptcdrive.systems import Drive, Scenario
from ptcdrive.systems._engine import compile as _compile

ROOT = Path(__file__).parents[1]
REFERENCE = ROOT / "tests" / "reference"

FAST = _compile.available()
needs_numba = pytest.mark.skipif(not FAST, reason="needs the extra 'fast'")

TAU, GAIN = 88.75, 75 / 0.81  # of the HR30-090
BARE = Drive(parts.motor("vex-393"), parts.bridge("vex-cortex"), parts.fuse("HR30-090"), DCLink(voltage=7.2))
LATCHING = replace(BARE, limiter=TripTimeLimiter(engage=4.0, release=10.0, safe_current=0.8))
CYCLING = replace(BARE, limiter=TemperatureLimiter(engage=90.0, release=80.0, safe_current=0.5))
TURNING = replace(CYCLING, motor=replace(BARE.motor, viscous_friction=0.2))
REAL_LINK = DCLink(voltage=7.2, resistance=0.08, capacitance=2e-3, esr=0.02)
STALL = Scenario(duration=120.0, command=1.0, locked=True)


def table(name):
    return np.genfromtxt(REFERENCE / f"{name}.csv", delimiter=",", names=True, dtype=None, encoding="utf-8")


def times(run, kind=None):
    return [event.time for event in run.events if kind in (None, event.kind)]
