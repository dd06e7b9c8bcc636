"""What a fuse's times to trip say before any fit.

Whatever its construction, a part that is heated by I² and loses heat needs no more I²·t to trip at a higher current.
Datasheet curves break that rule by a factor of up to 3 or so; points that break it by far more are a mistake.
"""

import numpy as np

from ...blocks._framework.checks import Array

_APART = 1.1  # currents nearer than this may be out of order by an error of reading
_NOTABLE, _RISING, _IMPOSSIBLE = 1.1, 1.6, 10.0  # growth in I²·t: worth a word; wrong if the time rose too; wrong
_DENSE = 20  # points, enough to show their own noise
_MOST_CURRENT = 100.0  # A; several times what the largest PTC fuses hold
_MOST_TIME = 1e5  # s


class FitError(ValueError):
    """The points are too few, or no physical model meets them."""


def _merged(currents: Array, times: Array) -> tuple[Array, Array]:
    """The distinct currents, rising, and the geometric mean of the times at each."""
    distinct, which = np.unique(currents, return_inverse=True)
    return distinct, np.exp(np.bincount(which, np.log(times)) / np.bincount(which))


def _growths(currents: Array, times: Array) -> list[tuple[int, int, float]]:
    """For each merged point: the one of clearly lower current whose I²·t is least, itself, and the growth between.

    What the noise of a dense curve explains is left out of the growth.
    """
    heat = currents**2 * times
    noise = np.median(abs(np.diff(np.log(heat), 2))) if len(heat) > _DENSE else 0
    lower = np.searchsorted(currents, currents / _APART, side="right")
    pairs = [(int(heat[:count].argmin()), high) for high, count in enumerate(lower) if count]
    return [(low, high, heat[high] / heat[low] / np.exp(3 * noise)) for low, high in pairs]


def _is_flat(currents: Array, times: Array) -> bool:
    return np.polyfit(np.log(currents), np.log(times), 1)[0] > -1


def _fault(currents: Array, times: Array) -> tuple[str, float] | None:
    """What no fuse could give, and the current at which it first shows."""
    flat = _is_flat(currents, times)
    currents, times = _merged(currents, times)
    for low, high, growth in _growths(currents, times):
        rises = times[high] > times[low]
        if growth > (_RISING if rises else _IMPOSSIBLE):
            span = f"from {times[low]:g} s at {currents[low]:g} A to {times[high]:g} s at {currents[high]:g} A"
            return f"these {'rise' if rises else 'fall only'} {span}", currents[high]
    return ("these do not", np.inf) if flat else None


def _remedy(currents: Array, times: Array, at: float) -> str:
    """A change of unit at some of the points that would mend a fault."""
    distinct = np.unique(currents)
    cut = distinct[np.diff(np.log(distinct)).argmax() + 1]
    if cut > 10 * distinct[distinct < cut][-1] and not _fault(
        np.where(currents < cut, currents, currents / 1e3), times
    ):
        return f"Are the currents from {cut:g} up in mA? The unit must be A"
    risen = times[currents >= at].max(initial=0.0) > times[currents < at].min()
    if risen and not _fault(currents, np.where(currents < at, times, times / 1e3)):
        return f"Are the times from {at:g} A up in ms? The unit must be s"
    return "Check the points, their units, and that the currents come first"


def check_curve(currents: Array, times: Array, strict: bool, any_size: bool) -> None:
    """Refuse points that no fuse could give. Unless `strict`, only their overall trend is judged."""
    fault = _fault(currents, times)
    if fault and (strict or _is_flat(currents, times)):
        cause, at = fault
        raise FitError(
            f"no thermal model fits: the times must fall at least as 1/current², and {cause}. "
            + _remedy(currents, times, at)
        )
    sizes = ("current", currents.min(), _MOST_CURRENT, "A"), ("time", times.max(), _MOST_TIME, "s")
    for name, size, most, unit in sizes:
        if size > most and not any_size:
            raise FitError(
                f"a {name} of {size:g} {unit} is too large for a PTC fuse: are the {name}s in m{unit}? "
                f"The unit must be {unit}. If it is, give hold_current="
            )


def unfollowable(currents: Array, times: Array) -> tuple[tuple[float, float], ...]:
    """The ranges of current over which the times fall more slowly than any heating allows."""
    currents, times = _merged(currents, times)
    spans: list[tuple[int, int]] = []
    for low, high, growth in _growths(currents, times):
        if growth > _NOTABLE:
            spans.append((spans.pop()[0] if spans and low <= spans[-1][1] else low, high))
    return tuple((float(currents[low]), float(currents[high])) for low, high in spans)
