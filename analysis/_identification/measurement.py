"""`Measurement`: one experiment on the bench, as the inputs that were applied and the signals that were recorded.

A steady table is stored as a time log too. Its rows are applied one after another as a staircase, just as on the bench,
and each row's values are compared with the model's mean over the end of that row's step.
"""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ...blocks._framework import checks as check
from ...blocks._framework.checks import Array
from ...blocks._framework.frozen_dict import FrozenDict
from ...systems import Scenario
from ...systems._scenario import MEASURED
from .._files.read_measurement import SCENARIO_INPUTS, BenchData, read_bench_data, starting_scenario
from .._files.reader import ColumnChoices, TableSource

_DWELL = 10.0  # s; a guess at ample time for a small drive to settle. `calibrate` checks that it was.
_AVERAGED_FRACTION = 0.1  # of each step of a steady table; chosen to average out any ripple of a controller
_ROUNDING = 1e-9  # relative, in time


@dataclass(frozen=True, eq=False, repr=False)
class Measurement:
    """Signals that were recorded on the bench, with the scenario that produced them. `calibrate` fits a drive to these.

    Make one from arrays as here, from a file with `from_file`, or from a steady table with `steady`.

    Parameters
    ----------
    scenario : Scenario
        The inputs that were applied, and the initial conditions.
    time : array_like
        The times of the samples, in s from the start of the scenario, in rising order.
    signals : dict
        The samples of each signal, in SI, by the name that it has in a run. Examples are ``"speed"``, ``"position"``,
        ``"current"``, ``"supply_current"``, ``"link_voltage"`` and ``"winding_temperature"``. NaN marks a time at
        which a signal has no sample.
    parameters : dict, optional
        Values, by dotted path, that applied in this experiment only, such as ``{"bridge.pwm_frequency": 490.0}``.
    window : float, array_like or dict, optional
        If each sample is a mean over the time just before it: that time in s, for all samples or for each. A dict gives
        it by signal. A speed that is found from encoder counts is such a mean.
    weight : float or dict, optional
        The weight of this measurement in a fit, or of each of its signals. By default every signal of every measurement
        counts equally, however many samples it has.
    name : str, optional
        For reports and figures. By default it is the scenario's.
    table_inputs : dict, optional
        The input columns of a steady table. `steady` fills this in, and a time log has none.

    Examples
    --------
    >>> step = Scenario(duration=0.3, command=0.5)
    >>> Measurement(step, [0.1, 0.2, 0.3], {"speed": [4.1, 5.6, 5.9]}, parameters={"link.voltage": 7.9})
    <Measurement of speed at 3 times>
    """

    scenario: Scenario
    time: Any
    signals: Mapping[str, Any]
    parameters: Mapping[str, Any] = FrozenDict()
    window: Any = 0.0
    weight: float | Mapping[str, float] = 1.0
    name: str = ""
    table_inputs: Mapping[str, Array] = FrozenDict()

    def __post_init__(self) -> None:
        check.instance("scenario", self.scenario, Scenario)
        check.instance("name", self.name, str)
        for name in ("signals", "parameters", "table_inputs"):
            check.instance(name, getattr(self, name), Mapping)
        if not self.signals:
            raise ValueError("signals must hold at least one signal, such as {'speed': values}")

        time = _checked_time(self.time, self.scenario.duration)
        signals = {name: _checked_samples(name, values, len(time)) for name, values in self.signals.items()}
        windows = self._by_signal("window", default=0.0)
        weights = self._by_signal("weight", default=1.0)
        checked = {
            "time": time,
            "signals": FrozenDict(signals),
            "parameters": FrozenDict(self.parameters),
            "window": FrozenDict({name: _checked_window(window, len(time)) for name, window in windows.items()}),
            "weight": FrozenDict({name: check.number("weight", weight, above=0) for name, weight in weights.items()}),
            "name": self.name or self.scenario.name,
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    def _by_signal(self, field: str, default: float) -> dict[str, Any]:
        """A field that is given for all signals or by signal, as a dict with every signal."""
        given = getattr(self, field)
        if not isinstance(given, Mapping):
            return dict.fromkeys(self.signals, given)
        for name in given:
            check.choice(f"signal in {field}", name, self.signals)
        return {name: given.get(name, default) for name in self.signals}

    def __repr__(self) -> str:
        name = f" {self.name!r}" if self.name else ""
        points = "steady points" if self.table_inputs else "times"
        return f"<Measurement{name} of {', '.join(self.signals)} at {len(self.time)} {points}>"

    @classmethod
    def steady(
        cls,
        inputs: Mapping[str, ArrayLike],
        signals: Mapping[str, ArrayLike],
        *,
        dwell: float = _DWELL,
        parameters: Mapping[str, Any] = FrozenDict(),
        weight: float | Mapping[str, float] = 1.0,
        name: str = "",
    ) -> Self:
        """A table of steady values, such as the speed at each of several duties.

        The model goes through the rows in order, as the bench did. It holds each for `dwell` seconds, and its mean over
        the last tenth of that time is compared with the row.

        Parameters
        ----------
        inputs : dict
            Each input's value in each row, or one value for all rows. An input is a `Scenario`'s, such as
            ``"command"``, ``"load_torque"`` or ``"locked"``, or one of your own diagram.
        signals : dict
            Each measured signal's value in each row, in SI.
        dwell : float, optional
            How long each row is held, in s. It must let the drive settle. A fuse or a winding that warms does so
            throughout the table, so then give the time that the bench took.
        parameters, weight, name
            As for `Measurement`.

        Returns
        -------
        Measurement

        Examples
        --------
        >>> Measurement.steady({"command": [0.25, 0.5, 1.0]}, {"speed": [6.1, 9.4, 11.2]}, name="free running")
        <Measurement 'free running' of speed at 3 steady points>
        """
        dwell = check.number("dwell", dwell, above=0)
        check.instance("inputs", inputs, Mapping)
        check.instance("signals", signals, Mapping)
        if not inputs or not signals:
            raise ValueError("a steady table needs an input and a signal, such as {'command': …} and {'speed': …}")
        rows = max(np.size(values) for values in signals.values())
        edges = dwell * np.arange(rows + 1)

        columns, staircases = {}, {}
        for label, given in inputs.items():
            levels = check.numbers(label, given)
            if levels.shape not in ((), (rows,)):
                raise ValueError(f"{label} must have one value, or one for each of the {rows} rows, got {levels.size}")
            columns[label] = levels = np.broadcast_to(levels, rows).copy()
            if label in MEASURED:  # a scenario joins these by straight lines, so each step needs both of its ends
                staircases[label] = edges.repeat(2)[1:-1], levels.repeat(2)
            else:
                staircases[label] = np.column_stack([edges[:-1], levels])
        fields = {label: staircases.pop(label) for label in inputs if label in SCENARIO_INPUTS}
        scenario = Scenario(duration=edges[-1], inputs=staircases, **fields)
        return cls(scenario, edges[1:], signals, parameters, _AVERAGED_FRACTION * dwell, weight, name, columns)

    @classmethod
    def from_file(
        cls,
        path: TableSource,
        signals: Sequence[str] | None = None,
        *,
        steady: bool = False,
        parameters: Mapping[str, Any] = FrozenDict(),
        window: Any = 0.0,
        weight: float | Mapping[str, float] = 1.0,
        name: str = "",
        columns: ColumnChoices | None = None,
        units: Mapping[str, str] | None = None,
        scale: Mapping[str, float] | None = None,
        offset: Mapping[str, float] | None = None,
        decimal: str | None = None,
        recording: int | str | None = None,
        changes_only: bool | None = None,
        sample_time: float | None = None,
        **fields: Any,
    ) -> Self:
        """Read a measurement from a log or from a steady table.

        The columns for the command, the load torque, the ambient and the link's voltage become the scenario. Those for
        the speed, the position, the currents, the torque and the temperatures become the measured signals.

        A column called "current" is taken as the motor's mean current. If it is the supply's, say so with
        ``columns={"supply_current": "current"}``. The model starts at the first logged speed and fuse temperature, and
        the position counts from its first logged value.

        Parameters
        ----------
        path
            A text file, a DataFrame, or a dict of arrays.
        signals : list of str, optional
            The signals to compare with the model, in place of all that are found. List ``"link_voltage"`` to fit the
            link itself. A logged speed that is not listed is an input, and replaces the mechanics.
        steady : bool, optional
            Whether each row is a steady point. The file then needs no time, and `sample_time` is the ``dwell`` of
            `steady`.
        parameters, window, weight, name
            As for `Measurement`. Samples whose window begins before the log does are left out.
        columns, units, scale, offset, decimal, recording, changes_only, sample_time
            As for `read_log`. A name in `columns` that is no known quantity is a signal of your own diagram if it is
            listed in `signals`, and is otherwise an input of that diagram.
        **fields
            Further `Scenario` fields, such as ``locked=True``, or ``command=0.5`` for a log that has no command.

        Returns
        -------
        Measurement

        Raises
        ------
        TableError
            If the table is ambiguous, damaged or too large.

        Examples
        --------
        >>> log = {"time_ms": [0, 20, 40], "duty": [1, 1, 1], "speed_rpm": [0, 31, 52], "current_A": [4.0, 2.9, 2.1]}
        >>> Measurement.from_file(log)
        <Measurement of speed, current at 3 times>
        """
        check.instance("steady", steady, bool)
        check.instance("columns", columns, Mapping, optional=True)
        if steady:
            if isinstance(window, Mapping) or np.any(window):
                raise ValueError("the rows of a steady table are means already, so give no window")
            sample_time = _DWELL if sample_time is None else sample_time
            columns, changes_only = {"time": None, **(columns or {})}, False
        data = read_bench_data(
            path,
            signals,
            fields,
            columns=columns,
            units=units,
            scale=scale,
            offset=offset,
            decimal=decimal,
            recording=recording,
            changes_only=changes_only,
            sample_time=sample_time,
        )
        for message in data.warnings:
            warnings.warn(message, stacklevel=2)
        if not name and isinstance(path, str | PathLike):
            name = Path(path).name

        if steady and sample_time:
            inputs = _inputs_by_row(data) | fields.pop("inputs", {}) | fields
            return cls.steady(inputs, data.signals, dwell=sample_time, parameters=parameters, weight=weight, name=name)
        if "position" in data.signals:
            position = data.signals["position"]
            position -= position[np.isfinite(position)][0]
        measurement = cls(starting_scenario(data, fields), data.time, data.signals, parameters, window, weight, name)
        return measurement._without_early_windows()

    def _without_early_windows(self) -> Self:
        """Without the samples whose window begins before the scenario does."""
        signals = {}
        for name, values in self.signals.items():
            begins_early = self.window[name] > self.time * (1 + _ROUNDING)
            signals[name] = np.where(begins_early, np.nan, values)
        return replace(self, signals=signals)


def _inputs_by_row(data: BenchData) -> dict[str, Array]:
    """Each input of a steady table in the rows that have a measured value. An empty cell repeats the one above it."""
    fields = data.scenario_fields
    staircases = {label: fields[label] for label in SCENARIO_INPUTS if label in fields} | fields["inputs"]
    inputs = {}
    for label, rows in staircases.items():
        times, levels = rows.T
        inputs[label] = np.append(0.0, levels)[np.searchsorted(times, data.time, side="right")]
    return inputs


def _checked_time(given: ArrayLike, duration: float) -> Array:
    time = check.numbers("time", given, low=0)
    if time.ndim != 1 or len(time) == 0:
        raise ValueError(f"time must be a list of at least one time, got an array of shape {time.shape}")
    if time[-1] > duration * (1 + _ROUNDING):
        raise ValueError(f"time must be within the scenario's {duration:g} s, got {time[-1]:g}; is it in ms?")
    time = np.minimum(time, duration)
    out_of_order = np.flatnonzero(np.diff(time) <= 0)
    if out_of_order.size:
        first = out_of_order[0]
        raise ValueError(f"time must rise, got {time[first + 1]:g} after {time[first]:g}")
    time.flags.writeable = False
    return time


def _checked_samples(name: str, given: ArrayLike, count: int) -> Array:
    check.instance("each name in signals", name, str)
    try:
        values = np.ma.filled(np.ma.array(given, dtype=float, copy=True), np.nan)
    except (TypeError, ValueError):
        raise TypeError(f"signals[{name!r}] must be an array of numbers, got {given!r:.80}") from None
    if values.shape != (count,):
        raise ValueError(f"signals[{name!r}] must have {count} values, one for each time, got shape {values.shape}")
    if np.isinf(values).any():
        raise ValueError(f"signals[{name!r}] has an infinite value; use NaN where there is no sample")
    if np.isnan(values).all():
        raise ValueError(f"signals[{name!r}] has no sample")
    values.flags.writeable = False
    return values


def _checked_window(given: ArrayLike, count: int) -> Array:
    """The length of each sample's window."""
    lengths = check.numbers("window", given, low=0)
    if lengths.shape not in ((), (count,)):
        raise ValueError(f"window must be one length, or one for each of the {count} times, got {lengths.size}")
    return np.broadcast_to(lengths, count).copy()
