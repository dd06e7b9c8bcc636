"""Fits a fuse's thermal model to measured times to trip."""

import warnings
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import least_squares

from ...blocks import PTCFuse
from ...blocks import _checks as check
from ...blocks._checks import Array
from ...blocks._declaration import ROOM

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
    law: Literal["linear", "constant"] = "linear",
    conservative: bool = False,
    hold_current: float | None = None,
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
    law
        ``"constant"`` keeps the temperature coefficient at 0, as firmware does.
    conservative
        Never predict a later trip than was measured.
    hold_current
        Fix it, in A, instead of fitting it. Only points near it can tell it; if there are none, it warns.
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
    check.choice("law", law, ("linear", "constant"))
    check.number("max_error", max_error, above=0)
    if currents.ndim != 1 or currents.shape != times.shape:
        raise ValueError(
            f"currents and times must be lists of one length, got shapes {currents.shape} and {times.shape}"
        )
    if hold_current is not None:
        hold_current = check.number("hold_current", hold_current, above=0, high=currents.min() * (1 - 1e-9))
    unknowns = max(1 + (law == "linear") + (hold_current is None), 2)
    if (count := len(np.unique(currents))) < unknowns:
        raise FitError(f"the {law} model needs points at {unknowns} or more different currents, got {count}")
    if np.polyfit(np.log(currents), np.log(times), 1)[0] > -1:
        raise FitError("no thermal model fits: the times must fall at least as 1/current², and these do not")
    base = PTCFuse(1.0, 1.0, resistance, trip_temperature=trip_temperature, reference_temperature=ambient)

    fuse, scatter = _best(base, currents, times, law == "linear", hold_current, conservative)
    result = FuseFit(fuse, currents, times, fuse.time_to_trip(currents, ambient=ambient) / times - 1)
    if result.max_error > max_error:
        at = np.abs(result.errors).argmax()
        raise FitError(
            f"no {law} model fits these points: the best is off by {100 * result.errors[at]:+.0f} % at "
            f"{currents[at]:g} A, over max_error={max_error:g}. Check that point and the units"
        )
    if hold_current is None:
        halved = _best(base, currents, times, law == "linear", fuse.hold_current / 2, conservative)[1]
        if halved < max(2 * scatter, scatter + 0.05):
            warnings.warn(
                f"these points do not tell the hold current: half of {fuse.hold_current:.3g} A fits about as well. "
                "Add points at lower currents, or give hold_current=",
                stacklevel=2,
            )
    return result


def _best(
    base: PTCFuse, currents: Array, times: Array, rises: bool, hold_current: float | None, conservative: bool
) -> tuple[PTCFuse, float]:
    """The fuse that fits best, and the RMS of its log errors."""
    ambient = base.reference_temperature

    def shaped(x: Any) -> PTCFuse:
        # The hold current is below every current that tripped; times near it depend on the log of the gap.
        coefficient = (x[1] - 1) / (base.trip_temperature - ambient) if rises else 0.0
        hold = hold_current or currents.min() / (1 + np.exp(x[0]))
        return replace(base, hold_current=hold, temperature_coefficient=coefficient)

    def misses(x: Any) -> Array:
        """Log errors for a time constant of 1 s. All times scale with it, so it needs no search."""
        return np.log(shaped(x).time_to_trip(currents, ambient=ambient) / times)

    def shift(miss: Array) -> float:
        return miss.max() + 1e-12 if conservative else miss.mean()

    def residuals(x: Any) -> Array:
        miss = misses(x)
        return miss - shift(miss)

    bounds = [-25.0, 1.0], [5.0, _MOST_RISE]
    fits = [least_squares(residuals, (gap, rise), bounds=bounds) for gap in (-5.0, -2.0, 0.5) for rise in (1.5, 8.0)]
    if not any(fit.success for fit in fits):
        raise FitError(f"the fit did not converge: {fits[0].message}")
    x = min((fit for fit in fits if fit.success), key=lambda fit: fit.cost).x
    fuse = replace(shaped(x), time_constant=np.exp(-shift(misses(x))), source="Fitted to measured times to trip.")
    return fuse, float(np.sqrt(np.mean(residuals(x) ** 2)))
