"""Fits a fuse's thermal model to measured times to trip."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ...blocks import PTCFuse
from ...blocks._framework import checks as check
from ...blocks._framework.checks import Array
from ...blocks._framework.declaration import ROOM
from .fit_lags import MOST_LAGS, STEEP, fit_lags
from .fit_law import fit_law
from .fit_points import FitError, check_curve, unfollowable

_MOST_LAW_ERROR = 0.5
_POOR = 1.5  # the latest of predicted over measured time, over the earliest
_TELLING = 3.5  # the slope in log-log at which a curve has begun to turn up towards its hold current


@dataclass(frozen=True, eq=False)
class FuseFit:
    """A fitted fuse, and how it meets each point."""

    fuse: PTCFuse
    currents: Array  #: A, as given
    times: Array  #: s, as given
    errors: Array  #: in time: (predicted − measured)/measured; positive is too late

    @property
    def max_error(self) -> float:
        """The largest of `errors` in size."""
        return float(np.abs(self.errors).max())

    @cached_property
    def current_errors(self) -> Array:
        """The current that trips the model in each measured time, over the measured one, less 1. Positive is late."""
        ambient = self.fuse.reference_temperature
        low = np.full_like(self.times, np.log(self.fuse.hold_current_at(ambient)))
        high = low + np.log(1e6)
        for _ in range(32):
            middle = (low + high) / 2
            late = self.fuse.time_to_trip(np.exp(middle), ambient=ambient) > self.times
            low, high = np.where(late, middle, low), np.where(late, high, middle)
        return np.exp(low) / self.currents - 1

    @property
    def max_current_error(self) -> float:
        """The largest of `current_errors` in size."""
        return float(np.abs(self.current_errors).max())

    @property
    def _steep(self) -> NDArray[np.bool_]:
        """The points, near the top of the curve, whose error in current says more than their error in time."""
        return abs(np.log1p(self.errors)) > STEEP * abs(np.log1p(self.current_errors))

    @property
    def unfollowable(self) -> tuple[tuple[float, float], ...]:
        """The (low, high) currents in A between which the times fall more slowly than any heating allows."""
        return unfollowable(self.currents, self.times)

    def __str__(self) -> str:
        f = self.fuse
        lags = ", ".join(f"{weight:.3g} at {factor * f.time_constant:.4g} s" for weight, factor in f.lags)
        shape = (
            f"lags of weight {lags}" if f.lags[1:] else f"temperature_coefficient={f.temperature_coefficient:.4g} 1/K"
        )
        rows = zip(self.currents, self.times, 100 * self.errors, 100 * self.current_errors, strict=True)
        return "\n".join([
            f"hold_current={f.hold_current:.4g} A, time_constant={f.time_constant:.4g} s, "
            f"{shape}, from {f.reference_temperature:g} °C",
            *("{:8.4g} A {:8.4g} s {:+6.1f} % in time {:+6.1f} % in current".format(*row) for row in rows),
            *(f"no heating can follow the points from {low:g} to {high:g} A" for low, high in self.unfollowable),
        ])  # fmt: skip


def fit_fuse(
    currents: ArrayLike,
    times: ArrayLike,
    lags: int | None = None,
    *,
    law: Literal["linear", "constant"] | None = None,
    conservative: bool = False,
    hold_current: float | None = None,
    ambient: float = ROOM,
    resistance: float = 0.0,
    trip_temperature: float = 100.0,
    derating: ArrayLike | Mapping[float, float] = (),
    tripped_power: float | None = None,
    max_error: float | None = None,
) -> FuseFit:
    """Fit a hold current and parallel thermal lags to a trip curve.

    The fit makes the worst error in time least, and leans early, since late is the unsafe side. It warns of any
    part of the curve that no heating can follow, of a poor fit, and of points that do not tell the hold current.

    Parameters
    ----------
    currents, times
        Steady currents in A, and the times in s that they took to trip the fuse from `ambient`, in any order.
    lags
        From 1 to 4. By default, as many as the curve needs and the points can tell: two points for each.
    law
        Fit one lag instead, by least squares in log time. With ``"linear"`` the resistance at the trip point is one
        to ten times cold; with ``"constant"`` it does not rise. One lag suits only a short stretch of a curve.
    conservative
        Never predict a later trip than was measured.
    hold_current
        Fix it, in A, instead of fitting it. This is the current that the curve tends to, not the rated one.
    ambient, resistance, trip_temperature, tripped_power
        What the points cannot tell: the fuse's `reference_temperature`, and its fields of the other names.
    derating
        The sheet's hold current at each ambient in °C, as pairs or a mapping. Any unit will do, as only ratios count.
    max_error
        The relative error in time, at any point, beyond which the fit is refused. With a `law` it is 0.5 by default.

    Raises
    ------
    FitError
        If the points are too few, no fuse could give them, or the error is over `max_error`.
    """
    currents, times = check.numbers("currents", currents, above=0), check.numbers("times", times, above=0)
    if currents.ndim != 1 or currents.shape != times.shape:
        raise ValueError(
            f"currents and times must be lists of one length, got shapes {currents.shape} and {times.shape}"
        )
    counts = _counts(lags, law, len(np.unique(currents)), hold_current is not None)
    if hold_current is not None:
        hold_current = check.number("hold_current", hold_current, above=0, high=currents.min() * (1 - 1e-9))
    one_law = law is not None and counts[-1] == 1
    if max_error is not None:
        max_error = check.number("max_error", max_error, above=0)
    limit = max_error or (_MOST_LAW_ERROR if one_law else np.inf)
    base = PTCFuse(
        1.0, 1.0, resistance, trip_temperature=trip_temperature, reference_temperature=ambient,
        tripped_power=tripped_power, source="Fitted to measured times to trip.",
    )  # fmt: skip
    base = replace(base, derating=_ratios(derating, base))
    # A law's fit is held to `max_error` instead, and takes points of any size.
    check_curve(currents, times, strict=not one_law, any_size=one_law or hold_current is not None)

    if one_law:
        fuse, told = fit_law(base, currents, times, law == "linear", hold_current, conservative)
    else:
        fuse = fit_lags(base, currents, times, counts, hold_current, conservative)
        first, second = fuse.time_to_trip(currents.min() * np.array([1, 1.01]), ambient=ambient)
        told = hold_current is not None or first / second > 1.01**_TELLING
    fit = FuseFit(fuse, currents, times, fuse.time_to_trip(currents, ambient=ambient) / times - 1)
    if fit.max_error > limit:
        advice = "Check that point, or leave out law= to fit several lags" if one_law else "Check that point"
        model = f"{law} model" if one_law else "model"
        worst = _worst(currents, fit.errors)
        raise FitError(f"no {model} fits these points: the best {worst}, over max_error={limit:g}. {advice}")
    if not told:
        warnings.warn(
            f"these points do not tell the hold current: it may be far under {fuse.hold_current:.3g} A. "
            "Add points at lower currents, or give hold_current=",
            stacklevel=2,
        )
    if not one_law and fit.unfollowable:
        warnings.warn(_unfollowed(fit), stacklevel=2)
    elif limit == np.inf and np.ptp(np.log1p(errors := np.where(fit._steep, 0.0, fit.errors))) > np.log(_POOR):
        more = "" if counts[-1] == MOST_LAGS else ", or leave out lags=" if lags else ", or add more: a lag needs two"
        warnings.warn(f"the fit {_worst(currents, errors)}. Check the points{more}", stacklevel=2)
    return fit


def _counts(lags: int | None, law: str | None, points: int, hold_given: bool) -> range:
    """The numbers of lags to choose from."""
    if law is not None:
        check.choice("law", law, ("linear", "constant"))
    if lags is not None:
        check.instance("lags", lags, int, np.integer)
        check.number("lags", lags, low=1, high=MOST_LAGS)
        if law == "linear" and lags > 1:
            raise ValueError(f"law='linear' is for one lag, got lags={lags}; several have a constant resistance")
    # A lag has two unknowns. The linear law has a third, and a choice among lags needs a point to spare.
    spare = law == "linear" or (law is None and lags is None)
    if points < (needed := max(2 * (lags or 1) + spare - hold_given, 2)):
        model = f"a fit of {lags} lags" if lags and lags > 1 else f"the {law} model" if law else "a fit"
        raise FitError(f"{model} needs points at {needed} or more different currents, got {points}")
    most = lags or (1 if law else min((points + hold_given) // 2, MOST_LAGS))
    return range(lags or 1, most + 1)


def _ratios(derating: ArrayLike | Mapping[float, float], fuse: PTCFuse) -> tuple[tuple[float, float], ...]:
    """A table of hold currents, as ratios to that at the fuse's reference temperature."""
    table = check.numbers("derating", list(derating.items()) if isinstance(derating, Mapping) else derating)
    if not table.size:
        return ()
    if table.shape[1:] != (2,) or len(np.unique(table[:, 0])) < max(len(table), 2) or (table[:, 1] <= 0).any():
        raise ValueError(
            f"derating must be (ambient, positive hold current) pairs at 2 or more ambients, got {derating}"
        )
    (ambients, holds), own = table[table[:, 0].argsort()].T, fuse.reference_temperature
    if (np.diff(holds) > 0).any():
        raise ValueError(f"the hold currents in derating must not rise with the ambient, got {derating}")
    if not ambients[0] <= own <= ambients[-1]:
        raise ValueError(
            f"derating must span the curve's ambient of {own:g} °C, got {ambients[0]:g} to {ambients[-1]:g}"
        )
    if ambients[-1] >= fuse.trip_temperature:
        raise ValueError(f"derating has the part hold at {ambients[-1]:g} °C: give a trip_temperature above that")
    rows = np.union1d(ambients, own)
    return tuple(zip(rows, np.interp(rows, ambients, holds) / np.interp(own, ambients, holds), strict=True))


def _worst(currents: Array, errors: Array) -> str:
    at = np.abs(errors).argmax()
    return f"is off by {100 * errors[at]:+.0f} % at {currents[at]:g} A"


def _unfollowed(fit: FuseFit) -> str:
    where = " and ".join(f"from {low:g} to {high:g} A" for low, high in fit.unfollowable)
    latest, at = fit.errors.max(), fit.currents[fit.errors.argmax()]
    late = f"{100 * latest:.0f} % late at {at:g} A, which conservative=True prevents" if latest > 0 else "never late"
    return (
        f"no heating can follow the points {where}, whose times fall more slowly than 1/current². "
        f"The fit is up to {-100 * fit.errors.min():.0f} % early, the safe side, and {late}"
    )
