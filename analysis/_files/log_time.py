"""A log's time: its unit, the recordings in it, and rows that are out of order."""

from itertools import pairwise
from typing import Any

import numpy as np

from ...blocks._framework.checks import Array
from ...systems._scenario import LONGEST
from .log_columns import Log
from .reader import Reader, Series


def timed(reader: Reader, log: Log, recording: int | str | None) -> tuple[float, dict[str, tuple[Array, Series]]]:
    """The duration, and each quantity with its times in s, which rise from the log's start."""
    stamps, starts = log.stamps, _restarts(log)
    reader.require(stamps, np.abs(stamps.values) < 1e30, "a time must be under 1e30")
    edges = [0, *starts, len(stamps.values)]
    if starts and recording is None:
        before, after = stamps.values[starts[0] - 1 : starts[0] + 1]
        raise reader.table.error(
            stamps.lines[starts[0]],
            f"the clock goes back from {before:.10g} to {after:.10g}, so there are {len(starts) + 1} recordings; "
            f"take one with recording=0 to {len(starts)}, or each in turn with recording='all'. "
            "If they are one recording, sort its rows",
        )
    if isinstance(recording, int):
        if not -len(edges) < recording < len(edges) - 1:
            raise reader.table.error(None, f"recording must be from 0 to {len(starts)}, got {recording}")
        stamps = stamps.take(slice(*list(pairwise(edges))[recording]))
        edges = [0, len(stamps.values)]

    pieces: list[Any] = [stamps.values[start:end] - stamps.values[start:end].min() for start, end in pairwise(edges)]
    steps: Any = np.concatenate([np.diff(np.unique(piece[:100_000])) for piece in pieces])
    step = float(np.median(steps) if len(steps) else max(piece.max() for piece in pieces))
    if not step:
        raise reader.table.error(stamps.lines[0], "a log needs at least two different times")
    for earlier, piece in pairwise(pieces):
        piece += earlier.max() + step
    unit = "s" if _in_seconds(stamps, steps, step, log.from_wpilib) else None
    time = reader.scaled(stamps._replace(values=np.concatenate(pieces)), unit)
    del pieces
    reader.require(stamps, time <= LONGEST, f"a time must be within {LONGEST:g} s of the first")
    if len(time) > 2 and (leaps := np.diff(time) > max(1e5, time.max() / 2)).any():
        reader.table.warn(stamps.lines[leaps.argmax() + 1], "the time leaps by over a day; is it an error value?")

    found = {}
    for name, series in log.series.items():
        series = series.take(slice(*np.searchsorted(series.lines, [stamps.lines[0], stamps.lines[-1] + 1])))
        if not len(series.values):
            raise reader.table.error(stamps.lines[0], f"the recording that starts here has no {name}")
        found[name] = _in_order(reader, time[_rows(stamps, series)], series, log.from_wpilib)
    return float(time.max()), found


def _in_seconds(stamps: Series, steps: Array, step: float, from_wpilib: bool) -> bool:
    """Whether times with no unit can only be seconds."""
    if from_wpilib and stamps.label.name == "timestamp":
        return step < 10 or bool((steps % 1).any())
    # No log is stamped in milliseconds less than half of one apart. A spreadsheet's dates count days from 1900.
    return step < 0.5 and not (step < 2e-4 and 1e4 < stamps.values[0] < 1e6)


def _rows(stamps: Series, series: Series) -> Any:
    return slice(None) if len(series.lines) == len(stamps.lines) else np.searchsorted(stamps.lines, series.lines)


def _restarts(log: Log) -> list[int]:
    """The rows at which a new recording starts. A list's entries need not be in step, so each is judged alone."""
    stamps, starts = log.stamps, set()
    for series in log.series.values():
        time = stamps.values[_rows(stamps, series)]
        back = np.flatnonzero(time[1:] < time[:-1]) + 1
        if 3 * len(back) > len(time):  # the rows are reversed, or in no order
            continue
        for k in back[(back > 1) & (back < len(time) - 1)]:
            if time[k] <= time[k - 2] and time[k + 1] <= time[k - 1]:  # more than one row is out of place
                before, after = np.searchsorted(stamps.lines, series.lines[k - 1 : k + 1])
                between = stamps.values[before : after + 1] / 2  # halved, so that no difference overflows
                starts.add(int(before + 1 + np.diff(between).argmin()))
    return sorted(starts)


def _in_order(reader: Reader, time: Array, series: Series, last_wins: bool) -> tuple[Array, Series]:
    if (back := time[1:] < time[:-1]).any():
        reader.table.warn(series.lines[back.argmax() + 1], "time goes back; the rows are sorted")
        order = np.argsort(time, kind="stable")
        time, series = time[order], series.take(order)
    if not (repeated := time[1:] == time[:-1]).any():
        return time, series
    if (clash := repeated & (series.values[1:] != series.values[:-1])).any():
        first, second = series.lines[clash.argmax() :][:2]
        cause = f"the time is that of {reader.table.row} {first}, but the {series.quantity} differs"
        if not last_wins:
            raise reader.table.error(second, f"{cause}; keep one row for each time, or log the time more finely")
        reader.table.warn(second, f"{cause}; the last value counts")
    keep = np.append(~repeated, True)
    return time[keep], series.take(keep)
