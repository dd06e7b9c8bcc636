"""The metrics that ``stability=True`` adds to a sweep: the fields of each run's `Assessment`, as arrays."""

import numpy as np
from numpy.typing import NDArray

from .._stability.assessment import Assessment

_TEXTS = ("verdict", "reason")
_NUMBERS = ("gain_margin", "lower_gain_margin", "phase_margin", "delay_margin", "disk_margin", "period")
STABILITY_METRICS = ("stable", *_TEXTS, *_NUMBERS)


class StabilityTable:
    """Gathers the assessments of some runs. A run without one is not stable."""

    def __init__(self, count: int) -> None:
        self._columns = {
            "stable": np.zeros(count, dtype=bool),
            **{name: np.full(count, "", dtype=object) for name in _TEXTS},
            **{name: np.full(count, np.nan) for name in _NUMBERS},
        }

    def record(self, run: int, assessment: Assessment) -> None:
        for name, column in self._columns.items():
            if (value := getattr(assessment, name)) is not None:
                column[run] = value

    def metrics(self, failed: NDArray[np.bool_]) -> dict[str, np.ma.MaskedArray]:
        """Each in the shape of `failed`. It is masked where the run failed, or where there is no such number."""
        metrics = {}
        for name, column in self._columns.items():
            values = column.reshape(failed.shape)
            metrics[name] = np.ma.MaskedArray(values, failed | np.isnan(values) if name in _NUMBERS else failed.copy())
        metrics["stable"].data[failed] = False
        metrics["stable"].fill_value = False
        return metrics
