"""A datasheet's trip curve, from a file."""

import re
from collections.abc import Mapping
from os import PathLike

import numpy as np

from ...blocks._checks import Array
from .columns import fold
from .reader import Columns, Reader


def read_trip_curve(
    path: str | PathLike[str],
    *,
    columns: Columns | None = None,
    units: Mapping[str, str] | None = None,
    decimal: str | None = None,
) -> tuple[Array, Array]:
    """Currents in A and times to trip in s, sorted by current. A point that is repeated counts once.

    With no header, the first of two columns is the current. With no units, they are A and s.

    Parameters
    ----------
    columns
        The name, or number from 0, of the ``"current"`` and ``"time"`` columns, where the file does not say.
    units
        Their units, such as ``{"current": "mA"}``, likewise.
    decimal
        ``"."`` or ``","``; needed only if numbers such as 1,700 could be read either way.

    Raises
    ------
    TableError
        If the file is ambiguous, damaged or over 512 MiB.
    """
    reader = Reader(path, ("current", "time"), columns, units, decimal, by_unit=True)
    by_place = not reader.header.line and not reader.columns and reader.width == 2
    if by_place:
        reader.columns.update(current=0, time=1)
    series = reader.wide()
    for name, words in (("current", r"ma|ka|milliamp\w*"), ("time", r"ms|us|μs|\w+seconds?|minutes?|hours?")):
        reader.require(series[name], series[name].values > 0, f"a {name} must be > 0")
        for line, text, _ in reader.preamble if not series[name].unit else ():
            if re.search(rf"(?<![a-z])({words})(?![a-z])", fold(text)):
                raise reader.table.error(line, f"this line may give the unit of the {name}; say it in units=")
    currents, times = reader.scaled("current", series["current"], "a"), reader.scaled("time", series["time"], "s")
    # The time to trip falls at least as fast as 1/I², so it always spans the wider range.
    if by_place and np.ptp(np.log(currents)) > np.ptp(np.log(times)):
        cause = "with no header the current must come first, but these look the other way round; give columns="
        raise reader.table.error(reader.first, cause)
    points = np.unique(np.column_stack([currents, times]), axis=0)
    return points[:, 0].copy(), points[:, 1].copy()
