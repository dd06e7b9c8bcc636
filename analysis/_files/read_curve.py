"""A datasheet's trip curve, from a file or from columns in memory."""

import warnings
from collections.abc import Mapping

import numpy as np

from ...blocks._framework.checks import Array
from .columns import fold
from .reader import Columns, Reader, Series, Source

_CURVE = ("current", "time")


def read_trip_curve(
    path: Source,
    *,
    columns: Columns | None = None,
    units: Mapping[str, str] | None = None,
    scale: Mapping[str, float] | None = None,
    decimal: str | None = None,
) -> tuple[Array, Array]:
    """Currents in A and times to trip in s, sorted by current. A point that is repeated counts once.

    With no header, the first of two columns is the current. With no units, they are A and s.

    Parameters
    ----------
    path
        A text file, a DataFrame, or a dict of arrays.
    columns
        The name, or number from 0, of the ``"current"`` and ``"time"`` columns, where the file does not say.
        Of several data sets side by side, ``{"current": "its name"}`` takes one.
    units
        Their units, such as ``{"current": "mA"}``, likewise.
    scale
        In place of a unit, the whole factor from the file's numbers to SI: ``{"current": 0.2}`` for percent of 20 A.
    decimal
        ``"."`` or ``","``; needed only if numbers such as 1,700 could be read either way.

    Raises
    ------
    TableError
        If the table is ambiguous, damaged or too large.
    """
    reader = Reader(path, _CURVE, (), columns, units, scale, decimal)
    pair = _unnamed_pair(reader)
    places = dict(zip(_CURVE, pair or (), strict=False))
    for name in () if pair else _CURVE:
        places[name] = reader.the_one(name, reader.labels, reader.find(name, reader.labels), places.values())
    series = reader.read({q: reader.labels[at] for q, at in places.items()}, reader.table.blocks([*places.values()]))
    currents, times = _positive(reader, series["current"], "a"), _positive(reader, series["time"], "s")
    # The time to trip falls at least as fast as 1/I², so it always spans the wider range.
    if pair and np.ptp(np.log(currents)) > np.ptp(np.log(times)):
        raise reader.error(
            "with no header the current must come first, but these look the other way round; "
            f"give columns={{'current': {pair[1]}, 'time': {pair[0]}}} if so"
        )
    if (at := _second_curve(currents, times)) is not None:
        cause = "a second curve seems to start here, and its points are mixed with the first's; keep one"
        warnings.warn(str(reader.table.error(series["current"].lines[at], cause)), stacklevel=2)
    points = np.unique(np.column_stack([currents, times]), axis=0)
    return points[:, 0].copy(), points[:, 1].copy()


def _unnamed_pair(reader: Reader) -> tuple[int, int] | None:
    """The places of the current and the time, where only their order tells them apart."""
    sets, given = reader.table.header.sets, {fold(str(name)) for name in reader.columns.values()}
    if not given and len(sets) > 1:
        names = ", ".join(map(repr, sets))
        raise reader.error(f"it has the data sets {names}; take one, as with columns={{'current': {sets[0]!r}}}")
    if not given and len(reader.labels) == 2 and (sets or not any(label.text for label in reader.labels)):
        return 0, 1
    named = all(isinstance(name, str) for name in reader.columns.values())
    chosen = [k for k, name in enumerate(sets) if named and given == {fold(name)}]
    return (2 * chosen[0], 2 * chosen[0] + 1) if len(chosen) == 1 else None


def _second_curve(currents: Array, times: Array) -> int | None:
    """Where the current starts again, if the rows are curves one under another that do not agree."""
    steps = np.sign(np.diff(currents))
    starts = np.flatnonzero(steps == -np.sign(steps.sum())) + 1
    if not steps.sum() or not len(starts) or any(own.max() < 1.2 * own.min() for own in np.split(currents, starts)):
        return None
    falling = (np.log(times) + np.log(currents))[np.lexsort((times, currents))]  # on one curve, even I·t falls
    return int(starts[0]) if (falling > 0.2 + np.minimum.accumulate(falling)).any() else None


def _positive(reader: Reader, series: Series, assumed: str) -> Array:
    values = reader.scaled(series, assumed)
    reader.require(series, (values > 0) & np.isfinite(values), f"a {series.quantity} must be > 0")
    return values
