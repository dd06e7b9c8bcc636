"""Checks the fit, and the catalogue's fitted fuses, against every datasheet curve. It takes a few minutes.

python benchmarks/fuses.py [fit] [ambient] [power] [limiter]     some of the checks; by default all
python benchmarks/fuses.py --refit                               write the catalogue's fits.csv anew
"""

import csv
import sys
import time
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np

from ptcdrive.analysis import Tolerances, fit_fuse
from ptcdrive.blocks._catalogue import fuses as catalogue

ROOT = Path(__file__).parents[1]
sys.path.insert(0, str(ROOT / "tests"))

from datasheets import ATTAINABLE, engagement_shares, tripped_power  # noqa: E402

PARTS = catalogue.part_numbers()


def fitted(part, **options):
    sheet = catalogue.datasheet(part)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "no heating can follow")
        return fit_fuse(sheet.currents, sheet.times, **options)


def refit():
    with (ROOT / "blocks/_catalogue/fits.csv").open("w", newline="") as file:
        rows = csv.writer(file, lineterminator="\n")
        rows.writerow(["part", "hold_a", "weight", "tau_s"])
        for part in PARTS:
            fuse = fitted(part, conservative=True).fuse
            for weight, factor in fuse.lags:
                # A little less hold current, so that rounding makes no point late.
                figures = fuse.hold_current * (1 - 3e-6), weight, factor * fuse.time_constant
                rows.writerow([part, *(f"{figure:.7g}" for figure in figures)])


def report(what, values, unit="%", allowed=(-np.inf, np.inf)):
    """Print the range and median of one value for each part, and return whether all are within `allowed`."""
    values = np.array(values) * (100 if unit == "%" else 1)
    low, high = values.argmin(), values.argmax()
    holds = allowed[0] <= values[low] and values[high] <= allowed[1]
    ends = f"from {values[low]:.3g} ({PARTS[low]}) to {values[high]:.3g} ({PARTS[high]})"
    print(f"{what} ({unit}): median {np.median(values):.3g}, {ends}{'' if holds else '  FAILS'}", flush=True)
    return holds


def latest_between(fuse):
    currents, times = np.log([fuse.datasheet.currents, fuse.datasheet.times])
    grid = np.linspace(currents[0], currents[-1], 200)
    predicted = fuse.time_to_trip(np.exp(grid), ambient=fuse.reference_temperature)
    return (predicted / np.exp(np.interp(grid, currents, times))).max() - 1


def fit():
    fits, seconds = [], []
    for part in PARTS:
        start = time.process_time()
        fits.append(fitted(part))
        seconds.append(time.process_time() - start)
    yield report("default fit: processor time", seconds, "s")
    yield report("default fit: lags", [len(f.fuse.lags) for f in fits], "count")
    yield report("default fit: worst error in time", [f.max_error for f in fits])
    excess = [f.max_error - ATTAINABLE[part] for part, f in zip(PARTS, fits, strict=True)]
    yield report("default fit: that, over the least that four lags attain", excess, allowed=(-1, 5))
    yield report("default fit: latest", [f.errors.max() for f in fits])
    yield report("default fit: worst error in current", [f.max_current_error for f in fits])
    print("no heating can follow part of:", *(part for part, f in zip(PARTS, fits, strict=True) if f.unfollowable))
    fits = [fitted(part, conservative=True) for part in PARTS]
    yield report("conservative fit: latest", [f.errors.max() for f in fits], allowed=(-1, 0))
    yield report("conservative fit: worst error in time", [f.max_error for f in fits])
    yield report("conservative fit: worst error in current", [f.max_current_error for f in fits])
    stored = [catalogue.fitted(part) for part in PARTS]
    errors = [
        fuse.time_to_trip(f.currents, ambient=fuse.reference_temperature) / f.times - 1
        for fuse, f in zip(stored, fits, strict=True)
    ]
    yield report("catalogue: latest", [e.max() for e in errors], allowed=(-1, 0))
    yield report("catalogue: latest on straight lines between the points", list(map(latest_between, stored)))
    drift = [abs(e - f.errors).max() for e, f in zip(errors, fits, strict=True)]
    yield report("catalogue: difference from a fresh fit", drift, allowed=(0, 2))
    yield report(
        "catalogue: hold current over the rated", [f.hold_current / f.datasheet.hold_current for f in stored], "×"
    )
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "these points do not tell")
        yield report(
            "law='linear': worst error in time", [fitted(p, law="linear", max_error=1e9).max_error for p in PARTS]
        )


def ambient():
    errors = {"with": [], "without": []}
    for fuse in map(catalogue.fitted, PARTS):
        ambients, ratios = np.transpose(fuse.derating)
        for key, model in ("with", fuse), ("without", replace(fuse, derating=())):
            errors[key].append(model.hold_current_at(ambients) / fuse.hold_current / ratios - 1)
    yield report("hold current with the table: worst error", np.abs(errors["with"]).max(axis=1), allowed=(0, 1e-9))
    worst = np.abs(errors["without"]).max(axis=1)
    yield report("hold current without it: worst error", worst) and np.median(worst) < 0.16
    yield report("hold current without it: most overstated", np.max(errors["without"], axis=1))


def power():
    for voltage in 6.0, 12.0, 30.0, 60.0:
        ratios = [tripped_power(fuse, voltage) / fuse.tripped_power for fuse in map(catalogue.fitted, PARTS)]
        yield report(f"tripped power at {voltage:g} V, over the sheet's", ratios, allowed=(75, 125))


def limiter():
    shares = [engagement_shares(catalogue.fitted(part)) for part in PARTS]
    yield report("a tuned limiter engages, of the sheet's time: latest", [s.max() for s in shares], allowed=(0, 100))
    yield report("the same: earliest", [s.min() for s in shares], allowed=(100 / 3, 100))
    spreads = [Tolerances.from_datasheet(catalogue.fitted(part)) for part in PARTS]
    yield report("weakest part that the sheet allows", [s.hold_current[0] for s in spreads], "×")


if __name__ == "__main__":
    checks = {check.__name__: check for check in (fit, ambient, power, limiter)}
    if sys.argv[1:] == ["--refit"]:
        refit()
    elif set(sys.argv[1:]) - set(checks):
        sys.exit(__doc__)
    else:
        results = [holds for name in sys.argv[1:] or checks for holds in checks[name]()]
        sys.exit(not all(results))
