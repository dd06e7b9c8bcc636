"""Tunes each limiter for any driver, and lets random drivers try it at the worst corner.

python benchmarks/drivers.py [drivers]     how many for each tuning; by default 100
"""

import sys
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import product
from pathlib import Path

from ptcdrive.analysis import Tolerances, tune, worst_case
from ptcdrive.blocks import CurrentLimiter, DCLink, FoldbackLimiter, Monitor, TemperatureLimiter, TripTimeLimiter, parts
from ptcdrive.systems import Drive, scenarios

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from random_drivers import margin_left

SPREAD = Tolerances(hold_current=(0.9, 1.2), time_constant=(0.7, 1.4), battery=(0.9, 1.15), ambient=(15.0, 40.0))
FUSES = ("HR30-090", "MF-R090-typical")
SAMPLE_TIMES = (None, 0.02)
LIMITERS = (
    TemperatureLimiter(90.0, 80.0, 0.5),
    FoldbackLimiter(70.0, 90.0, 4.0),
    TripTimeLimiter(4.0, 10.0, 0.5),
    CurrentLimiter(2.0),
)
MARGIN = 5.0  # K
SECONDS = 200.0  # of each random driver


def row(fuse, sample_time, limiter, drivers):
    """Its line of the table, and whether the promise held."""
    drive = Drive(
        parts.motor("vex-393"),
        parts.bridge("vex-cortex"),
        parts.fuse(fuse),
        DCLink(voltage=7.2),
        limiter,
        Monitor(sample_time=sample_time),
    )
    start = time.process_time()
    tuning = tune(drive, scenarios.stall(), tolerances=SPREAD, margin=MARGIN, any_driver=True, progress=False)
    tuned = time.process_time()
    worst = worst_case(tuning.system, SPREAD)
    seconds = f"{tuned - start:.0f} | {time.process_time() - tuned:.1f}"
    with ThreadPoolExecutor() as pool:
        least = min(pool.map(partial(margin_left, worst=worst, duration=SECONDS), range(drivers)))
    names = f"{fuse} | {sample_time or 'continuous'} | {type(limiter).__name__}"
    margins = f"{worst.proved} | {worst.margin:.2f} | {worst.reached - worst.margin:.2f} | {least:.2f}"
    return (
        f"| {names} | {tuning.torque_kept:.1%} | {margins} | {seconds} |",
        worst.proved and least >= worst.margin >= MARGIN,
    )


if __name__ == "__main__":
    print("| fuse | samples, s | limiter | torque | proved | bound, K | gap, K | random, K | tune, s | worst_case, s |")
    held = []
    for case in product(FUSES, SAMPLE_TIMES, LIMITERS):
        line, good = row(*case, int(sys.argv[1]) if sys.argv[1:] else 100)
        print(line, flush=True)
        held.append(good)
    sys.exit(0 if all(held) else "the promise did not hold in every row")
