"""`fit_fuse`: a fuse's thermal model, fitted to measured times to trip.

This module checks the arguments, chooses the model, and judges the result. The fitting itself is in `fit_lags` (a
Foster network, by minimax) and in `fit_law` (one lag, by least squares).
"""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from ...blocks import PTCFuse
from ...blocks._framework import checks as check
from ...blocks._framework.checks import Array
from ...blocks._framework.declaration import ROOM
from ...blocks._framework.notebook import html_table
from .._runs.trip_curve import current_errors, is_steep, time_errors
from .fit_lags import MAX_LAGS, fit_lags
from .fit_law import fit_law, is_clearly_worse
from .fit_points import FitError, check_curve, unfollowable_ranges

# These three are guesses. They decide only whether a fit is refused or warned of.
_DEFAULT_MAX_ERROR_OF_ONE_LAG = 0.5
_POOR_SPREAD = 1.5  # the highest ratio of predicted to measured time, over the lowest
_SLOPE_NEAR_HOLD_CURRENT = 3.5  # −d(log t)/d(log I), at which a curve has begun to turn up towards its hold current


@dataclass(frozen=True, eq=False)
class FuseFit:
    """A fitted fuse, and how well it meets each point. `fit_fuse` returns one.

    Attributes
    ----------
    fuse : PTCFuse
        The fitted model.
    currents, times : ndarray
        The points as they were given, in A and s.
    errors : ndarray
        Each point's relative error in time, (predicted − measured)/measured. A positive one is a trip that is too late.
    """

    fuse: PTCFuse
    currents: Array
    times: Array
    errors: Array

    @property
    def max_error(self) -> float:
        """The largest magnitude among `errors`."""
        return float(np.abs(self.errors).max())

    @property
    def current_errors(self) -> Array:
        """Each point's relative error in current. A positive one is a trip that is too late.

        It compares the current that trips the model in the measured time with the measured current.
        """
        return current_errors(self.fuse, self.currents, self.times)

    @property
    def max_current_error(self) -> float:
        """The largest magnitude among `current_errors`."""
        return float(np.abs(self.current_errors).max())

    @property
    def unfollowable(self) -> tuple[tuple[float, float], ...]:
        """The (low, high) currents in A between which the times fall more slowly than any heating allows."""
        return unfollowable_ranges(self.currents, self.times)

    def _parameters_text(self) -> str:
        fuse = self.fuse
        if len(fuse.lags) > 1:
            lags = (f"{weight:.3g} at {factor * fuse.time_constant:.4g} s" for weight, factor in fuse.lags)
            shape = f"lags of weight {', '.join(lags)}"
        else:
            shape = f"temperature_coefficient={fuse.temperature_coefficient:.4g} 1/K"
        return (
            f"hold_current={fuse.hold_current:.4g} A, time_constant={fuse.time_constant:.4g} s, "
            f"{shape}, from {fuse.reference_temperature:g} °C"
        )

    def _points(self) -> Array:
        """A row for each point: its current, its time, and its errors in time and in current in percent."""
        return np.column_stack([self.currents, self.times, 100 * self.errors, 100 * self.current_errors])

    def _remarks(self) -> list[str]:
        return [f"no heating can follow the points from {low:g} to {high:g} A" for low, high in self.unfollowable]

    def __str__(self) -> str:
        row_format = "{:8.4g} A {:8.4g} s {:+6.1f} % in time {:+6.1f} % in current"
        rows = [row_format.format(*point) for point in self._points()]
        return "\n".join([self._parameters_text(), *rows, *self._remarks()])

    def _repr_html_(self) -> str:
        header = ("Current (A)", "Time (s)", "Error in time (%)", "Error in current (%)")
        rows = [map(format, point, (".4g", ".4g", "+.1f", "+.1f")) for point in self._points()]
        return html_table(map(list, rows), header, caption="; ".join([self._parameters_text(), *self._remarks()]))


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
    """Fit a hold current and a Foster network (parallel thermal lags) to a time-to-trip curve.

    The fit minimizes the spread of the errors in time, and puts most of that spread on the early side, since a late
    trip is the unsafe error.

    Parameters
    ----------
    currents, times
        Steady currents in A, and the times in s that they took to trip the fuse from `ambient`, in any order.
    lags
        The number of lags, from 1 to 4. By default it is as many as the curve needs, with two points for each.
    law
        Fit one lag instead, by least squares in log time. With ``"linear"`` the resistance at the trip point is one
        to ten times the cold resistance; with ``"constant"`` it does not rise. One lag suits only a short stretch of
        a curve.
    conservative
        Never predict a later trip than was measured.
    hold_current
        Fix the hold current, in A, instead of fitting it. It is the current that the curve tends to, not the rated one.
    ambient
        The temperature in °C at which the curve was measured. It becomes the fuse's ``reference_temperature``.
    resistance, trip_temperature, tripped_power
        The fuse's fields of those names, in Ω, °C and W. A trip curve cannot identify them.
    derating
        The datasheet's hold current at each ambient in °C, as pairs or a mapping. Only the ratios count, so any unit
        will do.
    max_error
        The relative error in time, at any point, beyond which the fit is refused. With a `law` it is 0.5 by default.

    Returns
    -------
    FuseFit
        The fuse, and its error at each point.

    Raises
    ------
    FitError
        If the points are too few, no fuse could give them, or the error is over `max_error`.

    Warns
    -----
    UserWarning
        If no heating can follow a part of the curve, the fit is poor, or the points do not identify the hold current.

    Examples
    --------
    >>> fit = fit_fuse([1.0, 1.5, 2.0, 4.0], [147.4, 39.61, 20.08, 4.611], lags=1)
    >>> print(f"{fit.fuse.hold_current:.2f} A, {fit.fuse.time_constant:.0f} s")
    0.90 A, 89 s
    """
    currents, times = check.numbers("currents", currents, above=0), check.numbers("times", times, above=0)
    if currents.ndim != 1 or currents.shape != times.shape:
        raise ValueError(
            f"currents and times must be lists of one length, got shapes {currents.shape} and {times.shape}"
        )
    lag_counts = _lag_counts(lags, law, len(np.unique(currents)), hold_current is not None)
    uses_law = law is not None and lag_counts[-1] == 1
    if hold_current is not None:
        hold_current = check.number("hold_current", hold_current, above=0, high=currents.min() * (1 - 1e-9))
    if max_error is not None:
        max_error = check.number("max_error", max_error, above=0)
    elif uses_law:
        max_error = _DEFAULT_MAX_ERROR_OF_ONE_LAG
    base = PTCFuse(
        hold_current=1.0,
        time_constant=1.0,
        resistance=resistance,
        trip_temperature=trip_temperature,
        reference_temperature=ambient,
        tripped_power=tripped_power,
        source="Fitted to measured times to trip.",
    )
    base = replace(base, derating=_derating_ratios(derating, base))
    # A fit with a law is held to `max_error`, so its points need less screening.
    check_curve(currents, times, each_point=not uses_law, allow_any_size=uses_law or hold_current is not None)

    if uses_law:
        best = fit_law(base, currents, times, law == "linear", hold_current, conservative)
        fuse = best.fuse
        knows_hold_current = hold_current is not None or is_clearly_worse(
            fit_law(base, currents, times, law == "linear", fuse.hold_current / 2, conservative), best
        )
    else:
        fuse = fit_lags(base, currents, times, lag_counts, hold_current, conservative)
        knows_hold_current = hold_current is not None or _turns_up_at(fuse, currents.min())
    fit = FuseFit(fuse, currents, times, time_errors(fuse, currents, times))

    if max_error is not None and fit.max_error > max_error:
        advice = "Check that point, or leave out law= to fit several lags" if uses_law else "Check that point"
        model = f"{law} model" if uses_law else "model"
        worst = _describe_worst_error(currents, fit.errors)
        raise FitError(f"no {model} fits these points: the best {worst}, over max_error={max_error:g}. {advice}")
    if not knows_hold_current:
        warnings.warn(
            f"these points do not tell the hold current: it may be far under {fuse.hold_current:.3g} A. "
            "Add points at lower currents, or give hold_current=",
            stacklevel=2,
        )
    if not uses_law and fit.unfollowable:
        warnings.warn(_describe_unfollowable(fit), stacklevel=2)
    elif max_error is None and (message := _describe_poor_fit(fit, lag_counts[-1], lags_were_given=bool(lags))):
        warnings.warn(message, stacklevel=2)
    return fit


def _lag_counts(lags: int | None, law: str | None, points: int, hold_is_given: bool) -> range:
    """The numbers of lags to choose from, for this many different currents. Raises if those are too few."""
    if law is not None:
        check.choice("law", law, ("linear", "constant"))
    if lags is not None:
        check.instance("lags", lags, int, np.integer)
        check.number("lags", lags, low=1, high=MAX_LAGS)
        if law == "linear" and lags > 1:
            raise ValueError(f"law='linear' is for one lag, got lags={lags}; several have a constant resistance")

    # Each lag has two unknowns, of which one in all is the hold current.
    known_hold = 1 if hold_is_given else 0
    needed = 2 * (lags or 1) - known_hold
    if law == "linear" or (law is None and lags is None):
        needed += 1  # for the law's coefficient, or as a point to spare in choosing the number of lags
    needed = max(needed, 2)
    if points < needed:
        if lags and lags > 1:
            model = f"a fit of {lags} lags"
        elif law:
            model = f"the {law} model"
        else:
            model = "a fit"
        raise FitError(f"{model} needs points at {needed} or more different currents, got {points}")

    if lags or law:
        return range(lags or 1, (lags or 1) + 1)
    return range(1, min((points + known_hold) // 2, MAX_LAGS) + 1)


def _derating_ratios(derating: ArrayLike | Mapping[float, float], fuse: PTCFuse) -> tuple[tuple[float, float], ...]:
    """A table of hold currents by ambient, as ratios to the hold current at the fuse's reference temperature."""
    table = check.numbers("derating", list(derating.items()) if isinstance(derating, Mapping) else derating)
    if not table.size:
        return ()
    if table.shape[1:] != (2,) or len(np.unique(table[:, 0])) < max(len(table), 2) or (table[:, 1] <= 0).any():
        raise ValueError(
            f"derating must be (ambient, positive hold current) pairs at 2 or more ambients, got {derating}"
        )
    ambients, hold_currents = table[table[:, 0].argsort()].T
    reference = fuse.reference_temperature
    if (np.diff(hold_currents) > 0).any():
        raise ValueError(f"the hold currents in derating must not rise with the ambient, got {derating}")
    if not ambients[0] <= reference <= ambients[-1]:
        raise ValueError(
            f"derating must span the curve's ambient of {reference:g} °C, got {ambients[0]:g} to {ambients[-1]:g}"
        )
    if ambients[-1] >= fuse.trip_temperature:
        raise ValueError(f"derating has the part hold at {ambients[-1]:g} °C: give a trip_temperature above that")
    all_ambients = np.union1d(ambients, reference)
    ratios = np.interp(all_ambients, ambients, hold_currents) / np.interp(reference, ambients, hold_currents)
    return tuple(zip(all_ambients, ratios, strict=True))


def _turns_up_at(fuse: PTCFuse, current: float) -> bool:
    """Whether the fuse's curve is so steep at this current that the hold current must be near."""
    time, time_at_more = fuse.time_to_trip(current * np.array([1, 1.01]), ambient=fuse.reference_temperature)
    return time / time_at_more > 1.01**_SLOPE_NEAR_HOLD_CURRENT


def _describe_worst_error(currents: Array, errors: Array) -> str:
    worst = np.abs(errors).argmax()
    return f"is off by {100 * errors[worst]:+.0f} % at {currents[worst]:g} A"


def _describe_poor_fit(fit: FuseFit, max_lags: int, lags_were_given: bool) -> str | None:
    """The warning for a fit whose errors in time spread widely, not counting steep points; otherwise None."""
    errors = np.where(is_steep(fit.errors, fit.current_errors), 0.0, fit.errors)
    if np.ptp(np.log1p(errors)) <= np.log(_POOR_SPREAD):
        return None
    message = f"the fit {_describe_worst_error(fit.currents, errors)}. Check the points"
    if max_lags == MAX_LAGS:
        return message
    return message + (", or leave out lags=" if lags_were_given else ", or add more: a lag needs two")


def _describe_unfollowable(fit: FuseFit) -> str:
    ranges = " and ".join(f"from {low:g} to {high:g} A" for low, high in fit.unfollowable)
    latest = fit.errors.argmax()
    if fit.errors[latest] > 0:
        late = f"{100 * fit.errors[latest]:.0f} % late at {fit.currents[latest]:g} A, which conservative=True prevents"
    else:
        late = "never late"
    return (
        f"no heating can follow the points {ranges}, whose times fall more slowly than 1/current². "
        f"The fit is up to {-100 * fit.errors.min():.0f} % early, the safe side, and {late}"
    )
