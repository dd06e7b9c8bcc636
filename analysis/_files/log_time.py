"""Turns a log's time stamps into seconds from its start, and puts each signal's samples in order of time.

A file holds several *recordings* if its clock starts again part of the way down, as after a reset. The user must then
choose one, or have them joined. A single row that is out of place is not a new recording: it is sorted into place.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...blocks._framework.checks import Array
from ...systems._scenario import LONGEST
from .log_columns import LogColumns
from .reader import ColumnData, TableReader

_MAX_STAMP = 1e30  # far more than any clock gives, and small enough that sums of stamps cannot overflow
_STAMPS_FOR_INTERVAL = 100_000  # of each recording, from which the usual interval is found; a matter of speed
_LEAP = 1e5  # s, a little over a day


class TimedColumn(NamedTuple):
    """The samples of one signal, in order of time."""

    time: Array  # s from the start of the log, strictly rising
    column: ColumnData


class TimedLog(NamedTuple):
    duration: float  # s
    signals: dict[str, TimedColumn]  # by quantity


def assign_times(reader: TableReader, log: LogColumns, recording: int | str | None) -> TimedLog:
    """The time of every sample in the chosen `recording`, which is as `read_log` describes it."""
    reader.require(log.stamps, np.abs(log.stamps.values) < _MAX_STAMP, "a time must be under 1e30")
    stamps, boundaries = _choose_recordings(reader, log, recording)
    time = _seconds_from_start(reader, stamps, boundaries, log.from_wpilib)
    reader.require(stamps, time <= LONGEST, f"a time must be within {LONGEST:g} s of the first")
    leaps = np.diff(time) > max(_LEAP, time.max() / 2)
    if len(time) > 2 and leaps.any():
        reader.table.warn(stamps.lines[leaps.argmax() + 1], "the time leaps by over a day; is it an error value?")

    signals = {}
    for quantity, whole_column in log.signals.items():
        start, end = np.searchsorted(whole_column.lines, [stamps.lines[0], stamps.lines[-1] + 1])
        column = whole_column.take(slice(start, end))
        if len(column.values) == 0:
            raise reader.table.error(stamps.lines[0], f"the recording that starts here has no {quantity}")
        samples = _sort_by_time(reader, TimedColumn(time[_rows_of(column, stamps)], column))
        signals[quantity] = _drop_repeated_times(reader, samples, log.from_wpilib)
    return TimedLog(float(time.max()), signals)


def _choose_recordings(
    reader: TableReader, log: LogColumns, recording: int | str | None
) -> tuple[ColumnData, list[int]]:
    """The stamps of the chosen recordings, and the rows among them at which each starts and the last ends."""
    stamps, restarts = log.stamps, _find_restarts(log)
    boundaries = [0, *restarts, len(stamps.values)]
    count = len(restarts) + 1
    if restarts and recording is None:
        before, after = stamps.values[restarts[0] - 1 : restarts[0] + 1]
        raise reader.table.error(
            stamps.lines[restarts[0]],
            f"the clock goes back from {before:.10g} to {after:.10g}, so there are {count} recordings; "
            f"take one with recording=0 to {count - 1}, or each in turn with recording='all'. "
            "If they are one recording, sort its rows",
        )
    if not isinstance(recording, int):
        return stamps, boundaries
    if not -count <= recording < count:
        raise reader.table.error(None, f"recording must be from 0 to {count - 1}, got {recording}")
    start, end = list(pairwise(boundaries))[recording]
    return stamps.take(slice(start, end)), [0, end - start]


def _find_restarts(log: LogColumns) -> list[int]:
    """The rows at which a new recording starts.

    A log in list form need not interleave its entries in order of time, so each signal is judged on its own.
    """
    stamps, restarts = log.stamps, set()
    for column in log.signals.values():
        time = stamps.values[_rows_of(column, stamps)]
        steps_back = np.flatnonzero(time[1:] < time[:-1]) + 1
        if 3 * len(steps_back) > len(time):  # the rows are reversed, or in no order
            continue
        for k in steps_back[(steps_back > 1) & (steps_back < len(time) - 1)]:
            # If leaving out sample k − 1 or sample k restores the order, only that one is out of place.
            if time[k] > time[k - 2] or time[k + 1] > time[k - 1]:
                continue
            # Other signals may have rows between the two samples. The restart is the greatest step back among those.
            row_before, row_after = np.searchsorted(stamps.lines, column.lines[k - 1 : k + 1])
            steps = np.diff(stamps.values[row_before : row_after + 1])
            restarts.add(int(row_before + 1 + steps.argmin()))
    return sorted(restarts)


def _seconds_from_start(reader: TableReader, stamps: ColumnData, boundaries: list[int], from_wpilib: bool) -> Array:
    """The time of each row in s. Each recording starts one usual interval after the one before it ends."""
    recordings: list[Array] = [
        stamps.values[start:end] - stamps.values[start:end].min() for start, end in pairwise(boundaries)
    ]
    intervals = np.concatenate([np.diff(np.unique(times[:_STAMPS_FOR_INTERVAL])) for times in recordings])
    usual_interval = float(np.median(intervals) if len(intervals) else max(times.max() for times in recordings))
    if usual_interval == 0:
        raise reader.table.error(stamps.lines[0], "a log needs at least two different times")
    for earlier, later in pairwise(recordings):
        later += earlier.max() + usual_interval

    if from_wpilib and stamps.label.name == "timestamp":
        # WPILib's tools export seconds. Whole numbers that are 10 or more apart may have been converted to ms or µs.
        must_be_seconds = usual_interval < 10 or bool((intervals % 1).any())
    else:
        # No log is stamped in ms at under 0.5 ms apart. But a spreadsheet's dates are days since 1900.
        may_be_days = usual_interval < 2e-4 and 1e4 < stamps.values[0] < 1e6
        must_be_seconds = usual_interval < 0.5 and not may_be_days
    return reader.to_si(stamps._replace(values=np.concatenate(recordings)), "s" if must_be_seconds else None)


def _rows_of(column: ColumnData, stamps: ColumnData) -> slice | NDArray[np.intp]:
    """An index into `stamps` that gives the row of each of the column's values."""
    if len(column.lines) == len(stamps.lines):
        return slice(None)
    return np.searchsorted(stamps.lines, column.lines)


def _sort_by_time(reader: TableReader, samples: TimedColumn) -> TimedColumn:
    time, column = samples
    steps_back = time[1:] < time[:-1]
    if not steps_back.any():
        return samples
    reader.table.warn(column.lines[steps_back.argmax() + 1], "time goes back; the rows are sorted")
    order = np.argsort(time, kind="stable")
    return TimedColumn(time[order], column.take(order))


def _drop_repeated_times(reader: TableReader, samples: TimedColumn, from_wpilib: bool) -> TimedColumn:
    """Keep the last sample at each time, with a warning if an earlier one differs from it.

    If that would lose most of the samples, the clock is too coarse for the log, and this raises instead. WPILib's clock
    never is.
    """
    time, column = samples
    is_repeated = time[1:] == time[:-1]
    if not is_repeated.any():
        return samples
    conflicts = is_repeated & (column.values[1:] != column.values[:-1])
    if conflicts.any():
        first_line, second_line = column.lines[conflicts.argmax() :][:2]
        cause = f"the time is that of {reader.table.row_word} {first_line}, but the {column.quantity} differs"
        if is_repeated.sum() > len(time) / 2 and not from_wpilib:
            remedy = "log the time more finely or, if the rows are evenly spaced, give sample_time="
            raise reader.table.error(second_line, f"{cause}, and most rows repeat a time; {remedy}")
        others = f", here and at {conflicts.sum() - 1} more" if conflicts.sum() > 1 else ""
        reader.table.warn(second_line, f"{cause}; the last value counts{others}")
    is_last = np.append(~is_repeated, True)
    return TimedColumn(time[is_last], column.take(is_last))
