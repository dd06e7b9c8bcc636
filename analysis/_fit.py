"""Fits a fuse's thermal model to measured times to trip."""

from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import least_squares

from ..blocks import PTCFuse
from ..blocks import _checks as check
from ..blocks._checks import Array
from ..blocks._node import ROOM

_MOST_RISE = 10.0  # resistance at the trip point, over cold


class FitError(ValueError):
    """The points are too few, or no physical model meets them."""


@dataclass(frozen=True, eq=False)
class FuseFit:
    """A fitted fuse, and how it meets each point."""

    fuse: PTCFuse
    currents: Array  #: A, as given
    times: Array  #: s, as given
    errors: Array  #: (predicted − measured)/measured; positive is too late

    @property
    def max_error(self) -> float:
        """The largest of `errors` in size."""
        return float(np.abs(self.errors).max())

    def __str__(self) -> str:
        f = self.fuse
        rows = zip(self.currents, self.times, self.errors, strict=True)
        return "\n".join([
            f"hold_current={f.hold_current:.4g} A, time_constant={f.time_constant:.4g} s, "
            f"temperature_coefficient={f.temperature_coefficient:.4g} 1/K, from {f.reference_temperature:g} °C",
            *(f"{current:8.4g} A {time:8.4g} s {100 * error:+6.1f} %" for current, time, error in rows),
        ])  # fmt: skip


def fit_fuse(
    currents: ArrayLike,
    times: ArrayLike,
    *,
    model: Literal["linear", "constant"] = "linear",
    conservative: bool = False,
    ambient: float = ROOM,
    resistance: float = 0.0,
    trip_temperature: float = 100.0,
    max_error: float = 0.5,
) -> FuseFit:
    """Fit the hold current, the time constant and the temperature coefficient, by least squares in log time.

    The resistance at the trip point is kept between one and ten times cold.

    Parameters
    ----------
    currents, times
        Steady currents in A, and the times in s that they took to trip the fuse from `ambient`.
    model
        ``"constant"`` keeps the temperature coefficient at 0, as firmware does.
    conservative
        Never predict a later trip than was measured.
    ambient, resistance, trip_temperature
        What the points cannot tell: the fuse's `reference_temperature`, `resistance` and `trip_temperature`.
    max_error
        The relative error at any point beyond which the fit is refused.

    Raises
    ------
    FitError
        If the points are too few, or the model does not fit them.
    """
    currents, times = check.numbers("currents", currents, above=0), check.numbers("times", times, above=0)
    check.choice("model", model, ("linear", "constant"))
    check.number("max_error", max_error, above=0)
    if currents.ndim != 1 or currents.shape != times.shape:
        raise ValueError(
            f"currents and times must be lists of one length, got shapes {currents.shape} and {times.shape}"
        )
    unknowns = 3 if model == "linear" else 2
    if (count := len(np.unique(currents))) < unknowns:
        raise FitError(f"the {model} model needs points at {unknowns} or more different currents, got {count}")
    if np.polyfit(np.log(currents), np.log(times), 1)[0] > -1:
        raise FitError("no thermal model fits: the times must fall at least as 1/current², and these do not")
    base = PTCFuse(1.0, 1.0, resistance, trip_temperature=trip_temperature, reference_temperature=ambient)

    def shaped(x: Any) -> PTCFuse:
        # The hold current is below every current that tripped; times near it depend on the log of the gap.
        coefficient = (x[1] - 1) / (trip_temperature - ambient) if model == "linear" else 0.0
        return replace(base, hold_current=currents.min() / (1 + np.exp(x[0])), temperature_coefficient=coefficient)

    def misses(x: Any) -> Array:
        """Log errors for a time constant of 1 s. All times scale with it, so it needs no search."""
        return np.log(shaped(x).time_to_trip(currents, ambient=ambient) / times)

    def residuals(x: Any) -> Array:
        miss = misses(x)
        return miss - (miss.max() if conservative else miss.mean())

    bounds = [-25.0, 1.0], [5.0, _MOST_RISE]
    fits = [least_squares(residuals, (gap, rise), bounds=bounds) for gap in (-5.0, -2.0, 0.5) for rise in (1.5, 8.0)]
    if not any(fit.success for fit in fits):
        raise FitError(f"the fit did not converge: {fits[0].message}")
    x = min((fit for fit in fits if fit.success), key=lambda fit: fit.cost).x
    shift = misses(x).max() + 1e-12 if conservative else misses(x).mean()
    fuse = replace(shaped(x), time_constant=np.exp(-shift), source="Fitted to measured times to trip.")
    result = FuseFit(fuse, currents, times, fuse.time_to_trip(currents, ambient=ambient) / times - 1)
    if result.max_error > max_error:
        at = np.abs(result.errors).argmax()
        raise FitError(
            f"no {model} model fits these points: the best is off by {100 * result.errors[at]:+.0f} % at "
            f"{currents[at]:g} A, over max_error={max_error:g}. Check that point and the units"
        )
    return result
