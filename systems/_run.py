"""The result of a simulation: its signals, its events and its summary. All hold plain values, and pickle."""

import csv
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from os import PathLike
from typing import Any

import numpy as np

from ..blocks._framework import checks as check

RATE_WINDOW = 10.0  # s. This is part of the definition of `Summary.switch_rate`.
_CSV_ROWS_AT_ONCE = 10_000  # only a matter of memory
_ASCII_UNITS = str.maketrans({"°": "deg", "Ω": "ohm", "·": " "})


@dataclass(frozen=True, slots=True)
class Event:
    """A moment at which a block switched.

    Attributes
    ----------
    time : float
        When it switched, in s.
    kind : str
        "engage" or "release" for a limiter, "trip" or "reset" for a fuse, or whatever your own block calls it.
    source : str
        The block's name, such as "limiter" or "bank1_fuse".
    """

    time: float = field(metadata={"unit": "s"})
    kind: str
    source: str


@dataclass(frozen=True)
class Summary:
    """A run in a few numbers. The solver gathers them, so they do not depend on which times were recorded.

    Attributes
    ----------
    duration : float
        The length of the run, in s.
    events : tuple of Event
        Every event, in order.
    peaks : dict of float
        Each fuse's highest temperature in °C, by its block's name.
    margins : dict of float
        Each fuse's thermal margin in K, which is its trip temperature less its peak.
    torque : float
        The mean torque in the commanded direction, summed over the drives, in N·m.
    mean : dict of float
        Each signal's mean over time.
    minimum, maximum : dict of float
        Each signal's extremes, among the points that the solver computed.
    """

    duration: float = field(metadata={"unit": "s"})
    events: tuple[Event, ...] = field(repr=False)
    peaks: Mapping[str, float] = field(metadata={"unit": "°C"})
    margins: Mapping[str, float] = field(metadata={"unit": "K"})
    torque: float = field(metadata={"unit": "N·m"})
    mean: Mapping[str, float] = field(repr=False)
    minimum: Mapping[str, float] = field(repr=False)
    maximum: Mapping[str, float] = field(repr=False)

    @property
    def trip_time(self) -> float | None:
        """When the first fuse tripped, in s, or None if all held."""
        return next((event.time for event in self.events if event.kind == "trip"), None)

    @property
    def tripped(self) -> bool:
        """Whether any fuse tripped."""
        return self.trip_time is not None

    @property
    def peak_temperature(self) -> float:
        """The highest temperature of any fuse, in °C."""
        if not self.peaks:
            raise ValueError("the diagram has no fuse, so it has no peak_temperature")
        return max(self.peaks.values())

    @property
    def margin(self) -> float:
        """The least distance of any fuse from its trip point, in K; negative after a trip."""
        return min(self.margins.values(), default=np.inf)

    @property
    def switch_rate(self) -> float:
        """Engagements per second of the busiest limiter, in its busiest 10 s."""
        engagements: dict[str, list[float]] = {}  # their times, by limiter
        for event in self.events:
            if event.kind == "engage":
                engagements.setdefault(event.source, []).append(event.time)
        most = 0
        for times in engagements.values():
            # The busiest window starts at an engagement, so count those in the window that each one starts.
            counts = np.searchsorted(times, np.add(times, RATE_WINDOW)) - np.arange(len(times))
            most = max(most, int(counts.max()))
        return most / RATE_WINDOW

    def __str__(self) -> str:
        first_trips = {event.source: event.time for event in reversed(self.events) if event.kind == "trip"}
        lines = []
        for fuse, peak in self.peaks.items():
            if fuse in first_trips:
                lines.append(f"{fuse}: peak {peak:.1f} °C, trips at {first_trips[fuse]:.4g} s")
            else:
                lines.append(f"{fuse}: peak {peak:.1f} °C, {self.margins[fuse]:.1f} K below its trip point")
        engagements = sum(event.kind == "engage" for event in self.events)
        lines.append(f"over {self.duration:g} s: mean torque {self.torque:.3g} N·m, engagements {engagements}")
        return "\n".join(lines)


@dataclass(frozen=True, eq=False, repr=False)
class Run:
    """A simulated run. ``run["current"]`` is a signal, at the times in ``run.time``.

    Attributes
    ----------
    time : ndarray
        The recorded times in s, in rising order.
    signals : dict of ndarray
        The signals at those times, by name.
    units : dict of str
        The unit of each signal.
    summary : Summary
        The events, the fuses' margins, and each signal's mean and extremes.
    thresholds : dict of dict
        The trip points and the limiters' thresholds, by the signal that they apply to and then by name.
    compiled : bool
        Whether all of the run was computed by compiled code.
    """

    time: check.Array = field(metadata={"unit": "s"})
    signals: Mapping[str, check.Array]
    units: Mapping[str, str]
    summary: Summary
    thresholds: Mapping[str, Mapping[str, float]]
    compiled: bool
    _ending: Mapping[str, Any] | None = None  # the last state, from which `simulate` can go on
    # The description, or a function that gives it. Writing it would add a fifth to the time of a short run.
    _about: str | Callable[[], str] = ""
    _outline: Mapping[str, Any] | None = None  # which signals a plot should show

    @property
    def description(self) -> str:
        """Its parts, supply and scenario, for a caption."""
        return self._about if isinstance(self._about, str) else self._about()

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_about": self.description}  # the text, since the function is private

    @property
    def events(self) -> tuple[Event, ...]:
        """Every engage, release, trip and reset, in order."""
        return self.summary.events

    @property
    def trip_time(self) -> float | None:
        """When the first fuse tripped, in s, or None if all held."""
        return self.summary.trip_time

    def __getitem__(self, name: str) -> check.Array:
        if name not in self.signals:
            raise KeyError(check.unknown("signal", name, self.signals))
        return self.signals[name]

    def __contains__(self, name: str) -> bool:
        return name in self.signals

    def _ipython_key_completions_(self) -> list[str]:
        return list(self.signals)

    def to_pandas(self) -> Any:
        """The signals as a table.

        Returns
        -------
        pandas.DataFrame
            A column for each signal, indexed by time. The units are in ``attrs["units"]``.

        Raises
        ------
        ImportError
            If pandas is not installed.
        """
        pandas = check.optional_module("pandas")
        frame = pandas.DataFrame(dict(self.signals), index=pandas.Index(self.time, name="time"))
        frame.attrs["units"] = {"time": "s", **self.units}
        return frame

    def __repr__(self) -> str:
        return f"<Run of {self.summary.duration:g} s: {len(self.signals)} signals, {len(self.events)} events>"

    def to_csv(self, path: str | PathLike[str]) -> None:
        """Write the time and every signal, in full precision, under headers such as ``current (A)``.

        Parameters
        ----------
        path : str or path-like
            The file to write. One that exists is replaced.
        """
        units = {"time": "s", **self.units}
        header = [f"{name} ({unit.translate(_ASCII_UNITS)})" if unit else name for name, unit in units.items()]
        columns = [self.time, *self.signals.values()]
        with open(path, "w", newline="", encoding="utf-8") as file:
            writer = csv.writer(file)
            # A spreadsheet would take such a name for a formula.
            writer.writerow("'" + name if name.lstrip().startswith(("=", "+", "-", "@")) else name for name in header)
            for first in range(0, len(self.time), _CSV_ROWS_AT_ONCE):
                part = slice(first, first + _CSV_ROWS_AT_ONCE)
                writer.writerows(np.column_stack([column[part] for column in columns]).tolist())
