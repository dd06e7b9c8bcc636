"""`Calibration`: the result of `calibrate`, its tables, and the tolerances that it supplies."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Generic, NamedTuple, TypeVar

from ...blocks._framework import checks as check
from ...blocks._framework.checks import Array
from ...blocks._framework.notebook import html_table
from ...systems._simulation import System
from .._runs.tolerances import Tolerances
from .measurement import Measurement
from .prediction import rms_error, signal_range

SystemType = TypeVar("SystemType", bound=System)

_PARAMETER_HEADER = ("parameter", "value", "standard error", "unit", "remark")
_ERROR_HEADER = ("measurement", "signal", "RMS error", "of its range", "use")


class SignalComparison(NamedTuple):
    """One signal of one measurement, beside its prediction."""

    label: str  # of the measurement
    measurement: Measurement
    signal: str
    measured: Array
    predicted: Array
    is_held_out: bool

    @property
    def relative_error(self) -> float:
        return rms_error(self.measured, self.predicted) / signal_range(self.measured)


@dataclass(frozen=True, eq=False, repr=False)
class Calibration(Generic[SystemType]):
    """A system that is fitted to measurements, with the uncertainty of its parameters. `calibrate` returns one.

    Attributes
    ----------
    system : Drive, Robot or python-control system
        The system with the fitted values, and without any one measurement's ``parameters``.
    values : dict
        The value of each fitted or tied parameter, by its path.
    standard_errors : dict
        The standard error of each, in its own unit. It allows for correlated residuals, and for measurements that
        disagree. It does not cover an error that all measurements share, or an error in a parameter that was not
        fitted. It is infinite if the other parameters can make up for any change in this one.
    unidentifiable : tuple of str
        The parameters that the data do not determine: their standard error is over half their value. The system still
        predicts the measured signals with them, but their values mean nothing on their own.
    at_bounds : tuple of str
        The parameters that ended on a bound, or next to a value that the system does not allow.
    converged : bool
        Whether the search reached an optimum.
    remarks : tuple of str
        What `calibrate` warned of.
    bounds : dict
        The (low, high) range in which each parameter was searched for.
    units : dict
        The unit of each parameter and of each measured signal.
    measurements, held_out : tuple of Measurement
        Those that were fitted, and those that were only predicted.
    predictions, held_out_predictions : tuple of dict
        For each of those, the system's signals at its times.
    """

    system: SystemType
    values: Mapping[str, float]
    standard_errors: Mapping[str, float]
    unidentifiable: tuple[str, ...]
    at_bounds: tuple[str, ...]
    converged: bool
    remarks: tuple[str, ...]
    bounds: Mapping[str, tuple[float, float]]
    units: Mapping[str, str]
    measurements: tuple[Measurement, ...]
    predictions: tuple[Mapping[str, Array], ...]
    held_out: tuple[Measurement, ...]
    held_out_predictions: tuple[Mapping[str, Array], ...]

    @property
    def errors(self) -> tuple[dict[str, float], ...]:
        """For each fitted measurement, by signal: the RMS error as a fraction of the range that was measured."""
        return tuple(map(_relative_errors, self.measurements, self.predictions))

    @property
    def held_out_errors(self) -> tuple[dict[str, float], ...]:
        """The same as `errors`, for each measurement that was held out. These show how well the system predicts."""
        return tuple(map(_relative_errors, self.held_out, self.held_out_predictions))

    def tolerances(
        self, others: Tolerances | None = None, *, paths: Sequence[str] | None = None, coverage_factor: float = 3.0
    ) -> Tolerances:
        """Ranges of the fitted parameters, for `tune`, `corners` and `monte_carlo` of the fitted system.

        They cover the uncertainty of this fit, which is of one unit. They do not cover the spread between units.

        Parameters
        ----------
        others : Tolerances, optional
            Further ranges to include, such as those of `Tolerances.from_datasheet`.
        paths : list of str, optional
            The parameters to give a range. By default all of `values` get one.
        coverage_factor : float, optional
            How many standard errors each range reaches to either side of the value.

        Returns
        -------
        Tolerances
            With a range in ``values`` for each parameter. The ranges are independent, even those of tied parameters.

        Raises
        ------
        ValueError
            If the fit did not converge, or one of the parameters is unidentifiable.
        """
        check.instance("others", others, Tolerances, optional=True)
        coverage_factor = check.number("coverage_factor", coverage_factor, above=0, high=100)
        if not self.converged:
            raise ValueError("the fit did not converge, so its standard errors give no tolerances")
        if isinstance(paths, str):
            raise TypeError(f"paths must be a list of paths, got {paths!r}")
        others, ranges = others or Tolerances(), {}
        for path in self.values if paths is None else paths:
            check.choice("fitted parameter", path, self.values)
            if path in self.unidentifiable:
                raise ValueError(
                    f"the data cannot identify {path}, so they give it no range; "
                    "leave it out of paths=, and give its range from elsewhere"
                )
            if path in others.values or path in others.factors:
                raise ValueError(f"others has a range for {path} too; leave it out of one of them, with paths=")
            ranges[path] = self._range(path, coverage_factor * self.standard_errors[path])
        return replace(others, values={**others.values, **ranges})

    def _range(self, path: str, half_width: float) -> tuple[float, float]:
        value, (low, high) = self.values[path], self.bounds[path]
        if low > 0:  # it was fitted by its logarithm, so its range is symmetric in that
            factor = math.exp(half_width / value)
            return value / factor, value * factor
        # A bound of zero is the model's own. Any other only limited the search, and the true value may lie beyond it.
        lowest = 0.0 if low == 0 else -math.inf
        highest = 0.0 if high == 0 else math.inf
        return max(value - half_width, lowest), min(value + half_width, highest)

    def _comparisons(self) -> list[SignalComparison]:
        """Every signal of the fitted measurements, and then of those that were held out."""
        comparisons, predictions = [], self.predictions + self.held_out_predictions
        for index, measurement in enumerate(self.measurements + self.held_out):
            label, is_held_out = measurement_label(measurement, index), index >= len(self.measurements)
            for signal, measured in measurement.signals.items():
                predicted = predictions[index][signal]
                comparisons.append(SignalComparison(label, measurement, signal, measured, predicted, is_held_out))
        return comparisons

    def _parameter_rows(self) -> list[tuple[str, ...]]:
        rows = []
        for path, value in self.values.items():
            flagged = (("unidentifiable", self.unidentifiable), ("on a bound", self.at_bounds))
            remark = ", ".join(word for word, paths in flagged if path in paths)
            rows.append((path, f"{value:.4g}", f"{self.standard_errors[path]:.2g}", self.units[path], remark))
        return rows

    def _error_rows(self) -> list[tuple[str, ...]]:
        rows = []
        for one in self._comparisons():
            error = f"{rms_error(one.measured, one.predicted):.3g} {self.units[one.signal]}"
            use = "held out" if one.is_held_out else "fitted"
            rows.append((one.label, one.signal, error, f"{100 * one.relative_error:.1f} %", use))
        return rows

    def __str__(self) -> str:
        parameters = _aligned([_PARAMETER_HEADER, *self._parameter_rows()])
        errors = _aligned([_ERROR_HEADER, *self._error_rows()])
        return "\n\n".join(filter(None, [parameters, errors, "\n".join(self.remarks)]))

    def __repr__(self) -> str:
        values = ", ".join(f"{path}={value:.4g}" for path, value in self.values.items())
        return f"<Calibration{'' if self.converged else ', not converged'}: {values}>"

    def _repr_html_(self) -> str:
        tables = [
            html_table(self._parameter_rows(), _PARAMETER_HEADER, caption="Fitted parameters"),
            html_table(self._error_rows(), _ERROR_HEADER, caption="Errors"),
        ]
        if self.remarks:
            tables.append(html_table([(remark,) for remark in self.remarks], caption="Remarks"))
        return "\n".join(tables)


def measurement_label(measurement: Measurement, index: int) -> str:
    """What reports call a measurement. Those that are held out count on from those that are fitted."""
    return measurement.name or f"measurement {index}"


def _relative_errors(measurement: Measurement, prediction: Mapping[str, Array]) -> dict[str, float]:
    signals = measurement.signals.items()
    return {name: rms_error(values, prediction[name]) / signal_range(values) for name, values in signals}


def _aligned(rows: list[tuple[str, ...]]) -> str:
    rows = [tuple(cell.replace("Ω", "ohm") for cell in row) for row in rows]  # Windows cannot print Ω to a pipe
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
