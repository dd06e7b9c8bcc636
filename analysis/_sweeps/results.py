"""The results of many runs, as labelled arrays."""

import warnings
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy.special import betaincinv

from ...blocks._framework import checks as check

S = TypeVar("S", bound="Sweep")


@dataclass(frozen=True)
class Failure:
    """A run that could not be made or finished.

    Attributes
    ----------
    parameters : dict
        The run's value of each parameter, by name.
    error : str
        The type and the message of the exception.
    """

    parameters: dict[str, Any]
    error: str


@dataclass(frozen=True, eq=False)
class Sweep:
    """The results of many runs. ``sweep[name]`` gives a metric or a parameter, with an element for each run.

    The metrics are ``tripped``, ``trip_time`` (infinite if the fuses held), ``peak_temperature``, ``margin``,
    ``torque`` and ``switch_rate``, as in `Summary`, and any of your own. ``stability=True`` adds these:

    ``stable``
        Whether the loop has an equilibrium whose poles are all stable.
    ``verdict``, ``reason``
        "stable", "marginal" or "unstable" for an equilibrium; "cycles" for the normal cycle of a limiter with a latch;
        "no equilibrium"; or "unknown". The reason is a sentence, unless the loop is stable.
    ``gain_margin``, ``lower_gain_margin``, ``phase_margin``, ``delay_margin``, ``disk_margin``
        The weakest over all feedback paths, as in `LimiterLoop`. They are masked if there is nothing to linearize.
    ``period``
        The period in s of a cycle or an oscillation. It is masked if there is none.

    Attributes
    ----------
    axes : dict of arrays
        The values along each dimension, by name.
    parameters : dict of arrays
        Each parameter's value in each run.
    metrics : dict of masked arrays
        Each metric's value in each run. A run that failed is masked.
    failures : tuple of Failure
        The runs that failed, and why.
    units : dict of str
        The parameters' units, where they are known.
    description : str
        The system's parts and supply, for a caption.
    """

    axes: dict[str, NDArray[Any]]
    parameters: dict[str, NDArray[Any]] = field(repr=False)
    metrics: dict[str, np.ma.MaskedArray] = field(repr=False)
    failures: tuple[Failure, ...]
    units: dict[str, str] = field(default_factory=dict, repr=False)
    description: str = field(default="", repr=False)

    def __getitem__(self, name: str) -> Any:
        known = self.parameters | self.metrics
        if name not in known:
            raise KeyError(check.unknown("metric or parameter", name, known))
        return known[name]

    def _ipython_key_completions_(self) -> list[str]:
        return [*self.parameters, *self.metrics]

    def to_pandas(self) -> Any:
        """The results as a table. This needs pandas.

        Returns
        -------
        pandas.DataFrame
            A row for each run, and a column for each parameter and metric. The metrics of a failed run are missing.
        """
        pandas = check.optional_module("pandas")
        frame = pandas.DataFrame({name: self[name].ravel() for name in (*self.parameters, *self.metrics)})
        for name, column in self.metrics.items():
            if column.dtype == bool:  # numpy has no missing truth value
                frame[name] = pandas.array(column.ravel().tolist(), dtype="boolean")
        frame.attrs["units"] = dict(self.units)
        return frame

    @property
    def worst(self) -> dict[str, Any]:
        """The parameters and metrics, by name, of the finished run that has the least thermal margin.

        A metric that this run does not have is None.
        """
        if not self["margin"].count():
            raise ValueError(f"no run finished: {self.failures[0].error if self.failures else 'none was valid'}")
        index = int(self["margin"].argmin())
        return {
            name: None if np.ma.getmaskarray(array).item(index) else array.item(index)
            for name, array in (self.parameters | self.metrics).items()
        }


@dataclass(frozen=True, eq=False)
class MonteCarlo(Sweep):
    """A `Sweep` over random draws, with the statistics of its trips. Its one axis is ``draw``."""

    @property
    def trips(self) -> int:
        """How many runs tripped a fuse. To be safe, a run that failed counts too."""
        return int(self["tripped"].filled(True).sum())

    @property
    def trip_probability(self) -> float:
        """The fraction of the runs that tripped."""
        return self.trips / self["tripped"].size

    def interval(self, confidence: float = 0.95) -> tuple[float, float]:
        """The exact two-sided (Clopper–Pearson) confidence interval for the probability of a trip.

        Parameters
        ----------
        confidence : float
            The confidence level, up to 1.

        Returns
        -------
        low, high : float
        """
        tail = (1 - check.number("confidence", confidence, above=0, high=1)) / 2
        trips, runs = self.trips, self["tripped"].size
        low = betaincinv(trips, runs - trips + 1, tail) if trips else 0.0
        high = betaincinv(trips + 1, runs - trips, 1 - tail) if trips < runs else 1.0
        return float(low), float(high)


def warn_of_failures(result: S) -> S:
    """Warn the caller of a public function, if any run failed."""
    if result.failures:
        first = result.failures[0]
        warnings.warn(
            f"{len(result.failures)} runs failed and are masked; see .failures. At {first.parameters}: {first.error}",
            stacklevel=3,
        )
    return result
