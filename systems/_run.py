"""The result of a simulation."""

import csv
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from os import PathLike
from typing import Any

import numpy as np

from ..blocks._framework import checks as check

RATE_WINDOW = 10.0  # s
_CHUNK = 10_000  # rows of a CSV in memory at a time
_ASCII = str.maketrans({"°": "deg", "Ω": "ohm", "·": " "})


@dataclass(frozen=True, slots=True)
class Event:
    """A block's switch flipping."""

    time: float  #: s
    kind: str  #: "engage" or "release" of a limiter, "trip" or "reset" of a fuse, or what your block calls it
    source: str  #: the block's name, such as "limiter" or "bank1_fuse"


@dataclass(frozen=True)
class Summary:
    """A run in a few numbers. The solver gathers them, so they do not depend on the output grid."""

    duration: float  #: s
    events: tuple[Event, ...] = field(repr=False)
    peaks: Mapping[str, float]  #: each fuse's highest temperature, °C, by its block's name
    margins: Mapping[str, float]  #: how far each fuse stayed below its trip point, K
    torque: float  #: mean torque in the commanded direction, summed over the drives, N·m
    mean: Mapping[str, float] = field(repr=False)  #: of each signal, over time
    minimum: Mapping[str, float] = field(repr=False)  #: of each signal, at the solver's points
    maximum: Mapping[str, float] = field(repr=False)  #: likewise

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
        times: dict[str, list[float]] = {}
        for event in self.events:
            if event.kind == "engage":
                times.setdefault(event.source, []).append(event.time)
        counts = (np.searchsorted(t, np.add(t, RATE_WINDOW)) - np.arange(len(t)) for t in times.values())
        return float(max((count.max() for count in counts), default=0)) / RATE_WINDOW

    def __str__(self) -> str:
        trips = {event.source: event.time for event in reversed(self.events) if event.kind == "trip"}
        lines = [
            f"{fuse}: peak {peak:.1f} °C, "
            + (f"trips at {trips[fuse]:.4g} s" if fuse in trips else f"{self.margins[fuse]:.1f} K below its trip point")
            for fuse, peak in self.peaks.items()
        ]
        engagements = sum(event.kind == "engage" for event in self.events)
        return "\n".join(
            [
                *lines,
                f"over {self.duration:g} s: mean torque {self.torque:.3g} N·m, engagements {engagements}",
            ]
        )


@dataclass(frozen=True, eq=False, repr=False)
class Run:
    """A simulated run. ``run["current"]`` is a signal, at the times in ``run.time``."""

    time: check.Array  #: s, rising
    signals: Mapping[str, check.Array]  #: by name
    units: Mapping[str, str]  #: of each signal
    summary: Summary
    #: the thresholds, trip points included, that apply to each signal, by what they are called
    thresholds: Mapping[str, Mapping[str, float]]
    compiled: bool  #: whether all of it ran compiled
    _ending: Mapping[str, Any] | None = None  # what `simulate` needs to go on from it
    _about: str | Callable[[], str] = ""  # put into words only when needed, which takes a fifth of a short run
    _outline: Mapping[str, Any] | None = None  # what its blocks' roles tell a plot

    @property
    def description(self) -> str:
        """Its parts, supply and scenario, for a caption."""
        return self._about if isinstance(self._about, str) else self._about()

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_about": self.description}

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
        """A DataFrame of the signals, indexed by time, with their units in ``attrs["units"]``. It needs pandas."""
        pandas = check.optional_module("pandas")
        frame = pandas.DataFrame(dict(self.signals), index=pandas.Index(self.time, name="time"))
        frame.attrs["units"] = {"time": "s", **self.units}
        return frame

    def __repr__(self) -> str:
        return f"<Run of {self.summary.duration:g} s: {len(self.signals)} signals, {len(self.events)} events>"

    def to_csv(self, path: str | PathLike[str]) -> None:
        """Write the time and every signal, in full precision, under headers such as ``current (A)``."""
        units = {"time": "s", **self.units}
        header = [f"{name} ({unit.translate(_ASCII)})" if unit else name for name, unit in units.items()]
        columns = [self.time, *self.signals.values()]
        with open(path, "w", newline="", encoding="utf-8") as file:
            writer = csv.writer(file)
            # A spreadsheet would take such a name for a formula.
            writer.writerow("'" + name if name.lstrip().startswith(("=", "+", "-", "@")) else name for name in header)
            for at in range(0, len(self.time), _CHUNK):
                writer.writerows(np.column_stack([column[at : at + _CHUNK] for column in columns]).tolist())
