"""`read_log`: a time log, as a scenario to replay."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from ...blocks._framework import checks as check
from ...systems import Scenario
from .log_columns import OPTIONAL_QUANTITIES, read_log_columns
from .log_inputs import scenario_fields
from .log_time import assign_times
from .reader import ColumnChoices, TableReader, TableSource


def read_log(
    path: TableSource,
    *,
    columns: ColumnChoices | None = None,
    units: Mapping[str, str] | None = None,
    scale: Mapping[str, float] | None = None,
    decimal: str | None = None,
    recording: int | str | None = None,
    changes_only: bool | None = None,
    **fields: Any,
) -> Scenario:
    """Read a log, or a run's CSV, as a scenario to replay.

    The log needs ``"time"`` and ``"command"``. It may have ``"speed"`` (of the output shaft),
    ``"link_voltage"`` and ``"ambient"``; a run's CSV also gives ``"initial_temperature"`` and
    ``"initial_estimate"``. A command in volts is divided by the link's voltage. A log with a ``"current"``
    and no command is for a fuse alone: ``simulate(fuse.block(), scenario)``.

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
    check.instance("columns", columns, Mapping, optional=True)
    check.instance("changes_only", changes_only, bool, optional=True)
    if not (recording is None or type(recording) is int or recording == "all"):
        raise ValueError(f"recording must be a number from 0, or 'all', got {recording!r}")
    replaced_by_fields = dict.fromkeys(fields.keys() & set(OPTIONAL_QUANTITIES))
    columns = {**replaced_by_fields, **(columns or {})}
    reader = TableReader(path, ("time", "command", "current"), OPTIONAL_QUANTITIES, columns, units, scale, decimal)
    logged = _read_fields(reader, recording, changes_only, fields.get("link_voltage"))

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


def _read_fields(
    reader: TableReader, recording: int | str | None, changes_only: bool | None, given_voltage: Any
) -> dict[str, Any]:
    """The log's scenario fields. The raw columns are freed on return, before `Scenario` copies the fields."""
    log = read_log_columns(reader)
    return scenario_fields(reader, log, assign_times(reader, log, recording), changes_only, given_voltage)
