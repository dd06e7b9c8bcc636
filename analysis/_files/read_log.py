"""`read_log`: a time log, as a scenario to replay."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from ...blocks._framework import checks as check
from ...systems import Scenario
from ...systems._scenario import LONGEST
from .log_columns import OPTIONAL_QUANTITIES, choose_for_replay, read_log_columns
from .log_inputs import scenario_fields
from .log_time import assign_times
from .reader import ColumnChoices, TableReader, TableSource
from .table import TableKind


def read_log(
    path: TableSource,
    *,
    columns: ColumnChoices | None = None,
    units: Mapping[str, str] | None = None,
    scale: Mapping[str, float] | None = None,
    decimal: str | None = None,
    recording: int | str | None = None,
    changes_only: bool | None = None,
    sample_time: float | None = None,
    offset: Mapping[str, float] | None = None,
    **fields: Any,
) -> Scenario:
    """Read a log, or a run's CSV, as a scenario to replay.

    The log needs a ``"command"``, and a ``"time"`` or a `sample_time`.
    It may have ``"speed"`` (of the output shaft),
    ``"link_voltage"`` and ``"ambient"``; a run's CSV also gives ``"initial_temperature"`` and
    ``"initial_estimate"``. A command in volts is divided by the link's voltage. A log with a ``"current"``
    and no command is for a fuse alone: ``simulate(fuse.block(), scenario)``.

    Every column that is read becomes an input. To compare a logged speed or current with the model instead, use
    `Measurement.from_file`.

    Parameters
    ----------
    path
        A text file, a DataFrame, or a dict of arrays. In WPILib's list form, the entries stand for columns.
    columns
        The name, or number from 0, of each quantity's column, where the file does not say; None to leave one out.
    units
        Each quantity's unit where the file does not say, such as ``{"time": "ms", "speed": "rpm"}``.
    scale
        In place of a unit, the whole factor from the file's numbers to SI, such as ``{"command": 1 / 255}``.
    decimal
        The decimal mark, ``"."`` or ``","``. It is needed only if numbers such as 1,700 could be read either way.
    recording
        If the clock starts again within the file: which recording to take, from 0, or ``"all"`` for each in turn
        with no pause.
    changes_only
        Whether a speed or voltage is logged only when it changes, and so holds until just before its next sample.
        By default that is assumed of WPILib's logs only.
    sample_time
        For a log with no column of times: the seconds from each row to the next.
    offset
        A number to add to a quantity after its unit or `scale`. For servo pulses of 1000 to 2000 µs that stand for
        0 to 1, give ``scale={"command": 1e-3}`` and ``offset={"command": -1.0}``.
    **fields
        Further `Scenario` fields, such as ``ambient=35``. Each replaces the log's column of that name.

    Returns
    -------
    Scenario
        It starts at the first time stamp and ends at the last.

    Raises
    ------
    TableError
        If the table is ambiguous, damaged or too large.

    Examples
    --------
    >>> stall = read_log({"time (ms)": [500, 2500, 3000], "duty (%)": [100, 50, 0]}, locked=True)
    >>> stall.duration, stall.command.tolist()
    (2.5, [[0.0, 1.0], [2.0, 0.5], [2.5, 0.0]])
    """
    kind = check_log_arguments(columns, recording, changes_only, sample_time)
    replaced_by_fields = dict.fromkeys(fields.keys() & set(OPTIONAL_QUANTITIES))
    columns = {**replaced_by_fields, **(columns or {})}
    key_quantities = ("time", "command", "current")
    reader = TableReader(path, kind, key_quantities, OPTIONAL_QUANTITIES, columns, units, scale, decimal, offset)
    logged = _read_fields(reader, sample_time, recording, changes_only, fields.get("link_voltage"))

    if "current" in logged:
        logged["inputs"] = {"current_rms": np.abs(logged.pop("current")), **fields.pop("inputs", {})}
    elif not {"speed", "locked", "load_torque"} & {*logged, *fields, *columns}:
        reader.table.warn(
            None,
            "it has no column known as a speed, so the motor will run with no load; name the column, "
            "or give locked= or load_torque=, or columns={'speed': None}",
        )
    for message in dict.fromkeys(reader.table.warnings):  # each only once, in order
        warnings.warn(message, stacklevel=2)
    return Scenario(**logged | fields)


def check_log_arguments(
    columns: ColumnChoices | None, recording: int | str | None, changes_only: bool | None, sample_time: float | None
) -> TableKind:
    """Check the arguments that every reader of logs takes, and return the kind of log that they describe."""
    check.instance("columns", columns, Mapping, optional=True)
    check.instance("changes_only", changes_only, bool, optional=True)
    if not (recording is None or type(recording) is int or recording == "all"):
        raise ValueError(f"recording must be a number from 0, or 'all', got {recording!r}")
    if sample_time is None:
        return TableKind.LOG
    check.number("sample_time", sample_time, above=0, high=LONGEST)
    return TableKind.UNTIMED_LOG


def _read_fields(
    reader: TableReader,
    sample_time: float | None,
    recording: int | str | None,
    changes_only: bool | None,
    given_voltage: Any,
) -> dict[str, Any]:
    """The log's scenario fields. The raw columns are freed on return, before `Scenario` copies the fields."""
    log = read_log_columns(reader, choose_for_replay, sample_time)
    return scenario_fields(reader, log, assign_times(reader, log, recording), changes_only, given_voltage)
