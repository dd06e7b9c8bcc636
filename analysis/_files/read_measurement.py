"""Reads a bench log or a steady table, and divides its columns into the model's inputs and the measured signals.

`Measurement.from_file` is the public face of this module, and documents the arguments.
"""

from collections.abc import Collection, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ...blocks._framework import checks as check
from ...blocks._framework.checks import Array
from ...systems import Scenario
from .log_columns import choose_for_measurement, read_log_columns
from .log_inputs import scenario_fields
from .log_time import TimedLog, assign_times
from .log_values import values_in_si
from .quantities import QUANTITIES
from .read_log import check_log_arguments
from .reader import ColumnChoices, TableReader, TableSource

SCENARIO_INPUTS = ("command", "load_torque", "locked", "ambient", "link_voltage", "speed")
# These are compared with the model unless the user lists others. The order matters: a column of RMS current fits the
# names of the plain current too, so it must be taken first.
_USUAL_SIGNALS = (
    *("speed", "position", "current_rms", "supply_current", "current"),
    *("torque", "fuse_temperature", "winding_temperature"),
)


class BenchData(NamedTuple):
    """A file's columns, in SI."""

    scenario_fields: dict[str, Any]  # the duration, and the inputs as arrays of (time, value) rows
    time: Array  # s; every time at which any measured signal has a sample
    signals: dict[str, Array]  # at each of those times, or NaN where a signal has no sample
    warnings: list[str]


def read_bench_data(
    source: TableSource,
    signals: Sequence[str] | None,
    fields: Mapping[str, Any],
    *,
    columns: ColumnChoices | None,
    units: Mapping[str, str] | None,
    scale: Mapping[str, float] | None,
    offset: Mapping[str, float] | None,
    decimal: str | None,
    recording: int | str | None,
    changes_only: bool | None,
    sample_time: float | None,
) -> BenchData:
    """Read the inputs and the `signals`. An input that the user gives among the scenario's `fields` is not read."""
    kind = check_log_arguments(columns, recording, changes_only, sample_time)
    columns = columns or {}
    compared = list(_USUAL_SIGNALS) if signals is None else _checked_signals(signals)
    own_inputs = [name for name in columns if name not in QUANTITIES and name not in compared]
    known = list(dict.fromkeys(["command", *_USUAL_SIGNALS, *SCENARIO_INPUTS, *compared, *own_inputs]))
    reader = TableReader(source, kind, ("time", *known), (), columns, units, scale, decimal, offset)

    inputs = [name for name in SCENARIO_INPUTS if name not in compared and name not in fields]
    if "position" in compared:  # a speed that is an input would replace the shaft
        inputs = [name for name in inputs if name != "speed"]
    if signals is None and fields.get("locked") is True:  # whatever motion was logged is only noise
        compared = [name for name in compared if name not in ("speed", "position")]
    fuse_inputs = ("current_rms", "current") if "fuse_temperature" in compared else ()
    wanted = [name for name in known if name in (*inputs, *compared, *own_inputs, *fuse_inputs)]
    wanted = [name for name in wanted if columns.get(name, "") is not None]
    for name in sorted({name for name, column in columns.items() if column is not None} - {"time", *wanted}):
        raise ValueError(f"columns= names the {name}, which is neither an input here nor listed in signals=")
    log = read_log_columns(reader, partial(choose_for_measurement, wanted), sample_time)
    timed = assign_times(reader, log, recording)
    found = timed.signals

    fuse_current = _current_of_a_lone_fuse(found, [*fields, *own_inputs])
    measured = [name for name in compared if name in found and (name != fuse_current or signals is not None)]
    for name in signals or ():
        if name not in found:
            reader.only_match(name, reader.labels, found=[])  # raises
    if not measured:
        raise reader.header_error("it has no column known as a measured signal; name one in columns= and signals=")

    inputs = [name for name in (*inputs, *own_inputs, fuse_current) if name in found]
    if "speed" in inputs:  # it replaces the mechanics, and so whatever acts on them
        inputs = [name for name in inputs if name not in ("load_torque", "locked")]
    input_log = TimedLog(timed.duration, {name: found[name] for name in inputs})
    read = scenario_fields(reader, log, input_log, changes_only, fields.get("link_voltage"))
    read["inputs"] = {name: read.pop(name) for name in own_inputs if name in read}
    if fuse_current:
        read["inputs"]["current_rms"] = np.abs(read.pop(fuse_current))
    has_other_input = read["inputs"] or "inputs" in fields
    if not has_other_input and "command" not in {*read, *fields, *columns}:
        reader.table.warn(None, "it has no column known as a command, so that is 0; name the column, or give command=")

    time = np.unique(np.concatenate([found[name].time for name in measured]))
    values = {name: np.full(len(time), np.nan) for name in measured}
    for name in measured:
        values[name][np.searchsorted(time, found[name].time)] = values_in_si(reader, found[name].column)
    return BenchData(read, time, values, list(dict.fromkeys(reader.table.warnings)))


def _checked_signals(signals: Sequence[str]) -> list[str]:
    if isinstance(signals, str) or not signals:
        raise ValueError(f"signals must be a list of names, such as ['speed', 'current'], got {signals!r}")
    for name in signals:
        check.instance("each of signals", name, str)
    return list(dict.fromkeys(signals))


def _current_of_a_lone_fuse(found: Collection[str], given: Collection[str]) -> str:
    """The quantity that is the input, if the log is of a fuse's temperature with no motor; otherwise ""."""
    has_drive = {"command", "speed", "position", "inputs"} & {*found, *given}
    if has_drive or "fuse_temperature" not in found:
        return ""
    return next((name for name in ("current_rms", "current") if name in found), "")


def starting_scenario(data: BenchData, fields: Mapping[str, Any]) -> Scenario:
    """The scenario of a time log. By default it starts at the first logged speed and fuse temperature."""
    initial = {}
    for signal, field in (("speed", "initial_speed"), ("fuse_temperature", "initial_temperature")):
        if signal in data.signals and np.isfinite(data.signals[signal][0]):
            initial[field] = data.signals[signal][0]
    inputs = {**data.scenario_fields["inputs"], **fields.get("inputs", {})}
    return Scenario(**{**initial, **data.scenario_fields, **fields, "inputs": inputs})
