"""Screens the points of a trip curve before any fit.

A part that is heated by I² and loses heat needs no more I²·t to trip at a higher current, whatever its construction:
the sooner it trips, the less heat it has lost. So I²·t must not grow with the current. Datasheet curves break that
rule by a factor of up to about 3. Points that break it by far more are a mistake, often of units.

The limits here are guesses. They decide only whether points are refused or warned of, and never change a fit.
"""

from typing import NamedTuple

import numpy as np

from ...blocks._framework.checks import Array

_MIN_CURRENT_RATIO = 1.1  # points that are closer than this may be out of order by an error of reading
_NOTABLE_GROWTH = 1.1  # of I²·t, which is worth a warning
_IMPOSSIBLE_GROWTH = 10.0  # of I²·t, which is an error
_IMPOSSIBLE_GROWTH_IF_TIME_RISES = 1.6
_POINTS_TO_SHOW_NOISE = 20
_MAX_CURRENT = 100.0  # A; several times what the largest PTC fuses hold
_MAX_TIME = 1e5  # s


class FitError(ValueError):
    """The data are too few for a fit, or no physical model meets them."""


class _Growth(NamedTuple):
    """How much I²·t grows from one point to another of higher current."""

    low: int  # the index of the point of lower current
    high: int
    factor: float


class _Impossibility(NamedTuple):
    """Something in the points that no fuse could give."""

    description: str
    current: float  # A, at which it first shows


def check_curve(currents: Array, times: Array, each_point: bool, allow_any_size: bool) -> None:
    """Raise `FitError` if no fuse could give these points.

    Without `each_point`, only their overall trend is judged. Unless `allow_any_size`, currents and times that are too
    large for a PTC fuse are refused too.
    """
    impossibility = _first_impossibility(currents, times)
    if impossibility and (each_point or _trend_is_too_flat(currents, times)):
        raise FitError(
            f"no thermal model fits: the times must fall at least as 1/current², and {impossibility.description}. "
            + _suggest_remedy(currents, times, impossibility)
        )
    if allow_any_size:
        return
    sizes = ("current", currents.min(), _MAX_CURRENT, "A"), ("time", times.max(), _MAX_TIME, "s")
    for name, size, limit, unit in sizes:
        if size > limit:
            raise FitError(
                f"a {name} of {size:g} {unit} is too large for a PTC fuse: are the {name}s in m{unit}? "
                f"The unit must be {unit}. If it is, give hold_current="
            )


def unfollowable_ranges(currents: Array, times: Array) -> tuple[tuple[float, float], ...]:
    """The (low, high) ranges of current, in A, over which the times fall more slowly than any heating allows."""
    currents, times = _merge_repeats(currents, times)
    ranges: list[tuple[int, int]] = []
    for low, high, factor in _growths(currents, times):
        if factor <= _NOTABLE_GROWTH:
            continue
        if ranges and low <= ranges[-1][1]:  # it overlaps the range before it, so extend that
            low = ranges.pop()[0]
        ranges.append((low, high))
    return tuple((float(currents[low]), float(currents[high])) for low, high in ranges)


def _merge_repeats(currents: Array, times: Array) -> tuple[Array, Array]:
    """The distinct currents in rising order, and the geometric mean of the times at each."""
    distinct, group = np.unique(currents, return_inverse=True)
    return distinct, np.exp(np.bincount(group, np.log(times)) / np.bincount(group))


def _growths(currents: Array, times: Array) -> list[_Growth]:
    """For each point, the greatest growth of I²·t from a point of clearly lower current. The currents must rise.

    A dense curve shows its own noise, as the second differences of log(I²·t). Three times their median is forgiven.
    """
    i2t = currents**2 * times
    noise = np.median(abs(np.diff(np.log(i2t), 2))) if len(i2t) > _POINTS_TO_SHOW_NOISE else 0
    clearly_lower_counts = np.searchsorted(currents, currents / _MIN_CURRENT_RATIO, side="right")
    growths = []
    for high, count in enumerate(clearly_lower_counts):
        if count > 0:
            low = int(i2t[:count].argmin())
            growths.append(_Growth(low, high, i2t[high] / i2t[low] / np.exp(3 * noise)))
    return growths


def _trend_is_too_flat(currents: Array, times: Array) -> bool:
    """Whether the times fall more slowly than 1/I on the whole, as they do if the two columns are swapped."""
    slope = np.polyfit(np.log(currents), np.log(times), 1)[0]
    return slope > -1


def _first_impossibility(currents: Array, times: Array) -> _Impossibility | None:
    is_too_flat = _trend_is_too_flat(currents, times)
    currents, times = _merge_repeats(currents, times)
    for low, high, factor in _growths(currents, times):
        time_rises = times[high] > times[low]
        if factor > (_IMPOSSIBLE_GROWTH_IF_TIME_RISES if time_rises else _IMPOSSIBLE_GROWTH):
            verb = "rise" if time_rises else "fall only"
            span = f"from {times[low]:g} s at {currents[low]:g} A to {times[high]:g} s at {currents[high]:g} A"
            return _Impossibility(f"these {verb} {span}", currents[high])
    return _Impossibility("these do not", np.inf) if is_too_flat else None


def _suggest_remedy(currents: Array, times: Array, impossibility: _Impossibility) -> str:
    """Advice for an error message. It names a change of unit at some of the points, if one would mend them."""
    distinct = np.unique(currents)
    widest_gap = np.diff(np.log(distinct)).argmax()
    below_gap, above_gap = distinct[widest_gap : widest_gap + 2]
    currents_if_ma = np.where(currents < above_gap, currents, currents / 1e3)
    if above_gap > 10 * below_gap and not _first_impossibility(currents_if_ma, times):
        return f"Are the currents from {above_gap:g} up in mA? The unit must be A"

    is_before = currents < impossibility.current
    times_rise = times[~is_before].max(initial=0.0) > times[is_before].min()
    times_if_ms = np.where(is_before, times, times / 1e3)
    if times_rise and not _first_impossibility(currents, times_if_ms):
        return f"Are the times from {impossibility.current:g} A up in ms? The unit must be s"
    return "Check the points, their units, and that the currents come first"
