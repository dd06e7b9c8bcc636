"""Runs each very large input in a process of its own under a 4 GB cap on address space. Linux only.

Each must work or be refused with a clear error; the exit status is 1 if one does neither.
Give the starts of names, such as `log`, to run only those.
"""

import resource
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

from ptcdrive.analysis import read_log, sweep
from ptcdrive.blocks import DCLink, Monitor, TemperatureLimiter, parts
from ptcdrive.systems import Drive, Scenario, simulate

CAP = 4 * 10**9
LOG_BYTES = 510 * 2**20
DRIVE = Drive(
    motor=parts.motor("vex-393"),
    bridge=parts.bridge("vex-cortex"),
    fuse=parts.fuse("HR30-090"),
    link=DCLink(voltage=7.2),
    limiter=TemperatureLimiter(engage=90.0, release=80.0, safe_current=0.5),
)
WAVE = np.sin(np.arange(1000) * np.pi / 500)
# A log's header, and its rows for one second, in which @ stands for the whole seconds.
LOGS = {
    "log-table": (
        "time (s),command,speed (rad/s),battery (V)",
        [f"@.{k:03},{x:.6f},{7 * x:.6f},{7.5 - x * x:.6f}" for k, x in enumerate(WAVE)],
    ),
    "log-list": (
        "Timestamp,Name,Value",
        [
            f'@.{k:03},"NT:/Arm/{name}",{WAVE[k]:.6f}'
            for k in range(0, 1000, 20)
            for name in ("Output", "VelocityRPM", *(f"Other{n}" for n in range(18)))
        ],
    ),
    "log-most-rows": ("time (s),command", [f"@.{k:03},{abs(x):.5f}" for k, x in enumerate(WAVE)]),
    "log-short-rows": ("time (ms),command,speed (rpm)", [f"@{k:03},1,0" for k in range(1000)]),
}


def write_log(path, header, rows):
    second = "\n".join(rows) + "\n"
    with open(path, "w", encoding="ascii") as file:
        size, count = file.write(header + "\n"), 0
        while size < LOG_BYTES:
            size += file.write(second.replace("@", str(count)))
            count += 1


def log(path):
    return f"{len(read_log(path).command):,} commands"


def run(_):
    sampled = replace(DRIVE, monitor=Monitor(sample_time=1e-3))
    return f"{len(simulate(sampled, Scenario(4000.0, 1.0, locked=True)).time):,} points"


def long_sweep(_):
    return repr(sweep(DRIVE, Scenario(1.0, 1.0, locked=True), {"limiter.engage": range(10**9)}))


CASES = {**dict.fromkeys(LOGS, log), "run-4000-s": run, "sweep-1e9": long_sweep}


def attempt(name, path):
    start = time.process_time()
    try:
        outcome = f"works: {CASES[name](path)}"
    except ValueError as error:
        outcome = "refused: " + str(error).removeprefix(f"{path}: ")
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
    print(f"{name:16}{time.process_time() - start:7.1f} s of CPU{peak / 1e9:6.2f} GB  {outcome}")


def main(wanted):
    failures = 0
    for name in (name for name in CASES if name.startswith(wanted or "")):
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "log.csv")
            if name in LOGS:
                write_log(path, *LOGS[name])
            result = subprocess.run(
                [sys.executable, __file__, "--attempt", name, path],
                preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (CAP, CAP)),
                capture_output=True,
                text=True,
            )
        cause = result.stderr.strip().rpartition("\n")[2] or f"status {result.returncode}"
        print(f"{name:16}FAILS: {cause}" if result.returncode else result.stdout.rstrip(), flush=True)
        failures += bool(result.returncode)
    return min(failures, 1)


if __name__ == "__main__":
    sys.exit(attempt(*sys.argv[2:]) if sys.argv[1:2] == ["--attempt"] else main(tuple(sys.argv[1:])))
