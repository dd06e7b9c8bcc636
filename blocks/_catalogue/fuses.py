"""The fuses that are fitted to their datasheets' curves, read from this folder when first asked for."""

import csv
from functools import cache
from importlib import resources

from .._datasheet import FuseDatasheet
from .._fuse import PTCFuse


@cache
def _table(name: str, key: str = "part") -> dict[str, list[dict[str, str]]]:
    """The rows of one of this folder's CSV files, grouped by their value in the column `key`."""
    text = (resources.files(__name__.rpartition(".")[0]) / f"{name}.csv").read_text(encoding="utf-8")
    groups: dict[str, list[dict[str, str]]] = {}
    for row in csv.DictReader(text.splitlines()):
        groups.setdefault(row[key], []).append(row)
    return groups


def _columns(name: str, part: str, *columns: str) -> list[tuple[float, ...]]:
    """Some numeric columns of a part's rows. Where a part has one row, each column has one value."""
    return [tuple(float(row[column]) for row in _table(name)[part]) for column in columns]


def part_numbers() -> list[str]:
    return list(_table("ratings"))


@cache
def datasheet(part: str) -> FuseDatasheet:
    """A part's guaranteed ratings and typical curve."""
    ratings = _columns("ratings", part, "hold_a", "trip_a", "test_current_a", "max_time_s")
    (hold,), (trip,), (test,), (longest,) = ratings
    return FuseDatasheet(hold, trip, test, longest, *_columns("trip_curves", part, "current_a", "time_s"))


@cache
def fitted(part: str) -> PTCFuse:
    """The Foster network that is fitted to a part's typical curve, with the rest of its datasheet."""
    sheet = datasheet(part)
    (resistance,), (power,), (ambient,) = _columns("ratings", part, "r_min_ohm", "tripped_power_w", "reference_c")
    ambients, holds = _columns("derating", part, "ambient_c", "hold_a")
    (hold, *_), weights, taus = _columns("fits", part, "hold_a", "weight", "tau_s")
    dominant = taus[weights.index(max(weights))]  # the time constant of the heaviest lag
    (family,) = _table("families", "family")[_table("ratings")[part][0]["family"]]
    return PTCFuse(
        hold,
        dominant,
        resistance,
        reference_temperature=ambient,
        derating=tuple((at, current / sheet.hold_current) for at, current in zip(ambients, holds, strict=True)),
        source=f"{family['source']} A conservative fit to the typical curve, which is model-digitised; the least "
        f"resistance. A typical part, which holds more than the {sheet.hold_current:g} A that is guaranteed.",
        lags=tuple((weight, tau / dominant) for weight, tau in zip(weights, taus, strict=True)),
        tripped_power=power,
        datasheet=sheet,
    )
