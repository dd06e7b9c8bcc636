"""The compiled peer: builds `cvode_loop.c` against SUNDIALS, and runs it."""

import ctypes
import subprocess
import tempfile
from pathlib import Path

import numpy as np

MAX_EVENTS = 1000


def load():
    """The C function, or None if there is no C compiler or no SUNDIALS."""
    with tempfile.TemporaryDirectory() as folder:
        source, library = Path(__file__).with_name("cvode_loop.c"), Path(folder, "cvode_loop.so")
        libraries = ["-lsundials_cvode", "-lsundials_nvecserial", "-lm"]
        try:
            subprocess.run(["cc", "-O2", "-shared", "-fPIC", source, "-o", library, *libraries], check=True)
            function = ctypes.CDLL(str(library)).run
        except (OSError, subprocess.CalledProcessError):
            return None
    array = np.ctypeslib.ndpointer(float)
    function.argtypes = [array, ctypes.c_double, ctypes.c_double, array, ctypes.c_int]
    return function


def switching_times(function, drive, scenario, tolerance):
    """The times at which the limiter engages and releases."""
    motor, bridge, link, fuse, limiter = drive.motor, drive.bridge, drive.link, drive.fuse, drive.limiter
    parameters = [
        *(motor.resistance, motor.inductance, motor.ke, motor.kt),
        *(motor.inertia, motor.viscous_friction, motor.dry_friction),
        *(bridge.diode_drop, bridge.series_resistance, 1 / bridge.pwm_frequency),
        *(link.voltage, link.resistance, link.capacitance, link.esr),
        *(75 / fuse.hold_current**2, fuse.time_constant),
        *(limiter.engage, limiter.release, limiter.safe_current, scenario.load_torque),
    ]
    times = np.empty(MAX_EVENTS)
    return times[: function(np.array(parameters), scenario.duration, tolerance, times, MAX_EVENTS)]
