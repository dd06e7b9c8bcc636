"""`read_trip_curve`: the points of a datasheet's time-to-trip curve, from a file or from columns in memory."""

import warnings
from collections.abc import Mapping

import numpy as np

from ...blocks._framework.checks import Array
from .labels import normalize
from .reader import ColumnChoices, ColumnData, TableReader, TableSource
from .table import TableKind

# Two guesses, which decide only whether a warning is given.
_MIN_CURVE_SPAN = 1.2  # the highest current of a run of rows over its lowest, for the run to count as a curve
_MAX_READING_ERROR = 0.2  # in log(I·t): a greater rise is not due to errors of reading one curve


def read_trip_curve(
    path: TableSource,
    *,
    columns: ColumnChoices | None = None,
    units: Mapping[str, str] | None = None,
    scale: Mapping[str, float] | None = None,
    decimal: str | None = None,
) -> tuple[Array, Array]:
    """Read the points of a fuse's time-to-trip curve.

    With no header, the first of two columns is the current. With no units, the values are in A and s.

    Parameters
    ----------
    path
        A text file, a DataFrame, or a dict of arrays.
    columns
        The name, or number from 0, of the ``"current"`` and ``"time"`` columns, where the file does not say.
        Of several data sets side by side, ``{"current": "its name"}`` takes one.
    units
        The unit of each column, such as ``{"current": "mA"}``, where the file does not say.
    scale
        In place of a unit, the whole factor from the file's numbers to SI: ``{"current": 0.2}`` for percent of 20 A.
    decimal
        The decimal mark, ``"."`` or ``","``. It is needed only if numbers such as 1,700 could be read either way.

    Returns
    -------
    currents : ndarray
        In A, in rising order. A point that is repeated counts once.
    times : ndarray
        The time to trip at each current, in s.

    Raises
    ------
    TableError
        If the table is ambiguous, damaged or too large.

    Examples
    --------
    >>> read_trip_curve({"time (s)": [9, 30], "current (mA)": [3000, 2000]})
    (array([2., 3.]), array([30.,  9.]))
    """
    reader = TableReader(path, TableKind.CURVE, ("current", "time"), (), columns, units, scale, decimal)
    by_position = _columns_by_position(reader)
    indices = by_position or _columns_by_name(reader)
    labels = {quantity: reader.labels[index] for quantity, index in indices.items()}
    data = reader.read(labels, reader.table.chunks(list(indices.values())))
    currents = _positive_values(reader, data["current"], assumed_unit="a")
    times = _positive_values(reader, data["time"], assumed_unit="s")

    # The time to trip falls at least as fast as 1/I², so on a log scale it always spans the wider range.
    if by_position and np.ptp(np.log(currents)) > np.ptp(np.log(times)):
        raise reader.header_error(
            "with no header the current must come first, but these look the other way round; "
            f"give columns={{'current': {indices['time']}, 'time': {indices['current']}}} if so"
        )
    if (row := _start_of_second_curve(currents, times)) is not None:
        cause = "a second curve seems to start here, and its points are mixed with the first's; keep one"
        warnings.warn(str(reader.table.error(data["current"].lines[row], cause)), stacklevel=2)
    points = np.unique(np.column_stack([currents, times]), axis=0)
    return points[:, 0].copy(), points[:, 1].copy()


def _columns_by_position(reader: TableReader) -> dict[str, int] | None:
    """The indices of the current and the time, where only their order tells them apart; otherwise None."""
    data_sets = reader.table.header.data_sets
    choices = list(reader.columns.values())
    if not choices:
        if len(data_sets) > 1:
            names = ", ".join(map(repr, data_sets))
            example = f"columns={{'current': {data_sets[0]!r}}}"
            raise reader.header_error(f"it has the data sets {names}; take one, as with {example}")
        has_no_names = bool(data_sets) or not any(label.text for label in reader.labels)
        return {"current": 0, "time": 1} if len(reader.labels) == 2 and has_no_names else None

    if not all(isinstance(choice, str) for choice in choices):
        return None
    given_names = {normalize(str(choice)) for choice in choices}
    chosen = [number for number, name in enumerate(data_sets) if given_names == {normalize(name)}]
    return {"current": 2 * chosen[0], "time": 2 * chosen[0] + 1} if len(chosen) == 1 else None


def _columns_by_name(reader: TableReader) -> dict[str, int]:
    indices: dict[str, int] = {}
    for quantity in ("current", "time"):
        found = reader.find(quantity, reader.labels)
        indices[quantity] = reader.only_match(quantity, reader.labels, found, taken=indices.values())
    return indices


def _positive_values(reader: TableReader, column: ColumnData, assumed_unit: str) -> Array:
    values = reader.to_si(column, assumed_unit)
    reader.require(column, (values > 0) & np.isfinite(values), f"a {column.quantity} must be > 0")
    return values


def _start_of_second_curve(currents: Array, times: Array) -> int | None:
    """The row at which the current starts again, if the rows are several curves that disagree with each other."""
    directions = np.sign(np.diff(currents))
    main_direction = np.sign(directions.sum())
    restarts = np.flatnonzero(directions == -main_direction) + 1
    if main_direction == 0 or len(restarts) == 0:
        return None
    if any(run.max() < _MIN_CURVE_SPAN * run.min() for run in np.split(currents, restarts)):
        return None  # the rows are merely unsorted

    # Along one curve, even I·t falls as the current rises.
    log_charge = (np.log(times) + np.log(currents))[np.lexsort((times, currents))]
    disagree = (log_charge > _MAX_READING_ERROR + np.minimum.accumulate(log_charge)).any()
    return int(restarts[0]) if disagree else None
