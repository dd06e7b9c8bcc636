"""The search for the boundary between the values that pass a test and those that fail it.

A root finder returns a point near the boundary, on either side. A design limit must be on the side that passes, so
this search returns both sides, and each is a value that was tried. For a plain root, use `scipy.optimize.brentq`.
"""

from collections.abc import Callable, Iterable
from math import ulp
from typing import NamedTuple

from scipy.optimize import brentq

# A value passes where this is zero, negative or False, and fails where it is positive or True.
Excess = Callable[[float], float]


class Bracket(NamedTuple):
    """Two values with the boundary between them. Either may be the larger."""

    passing: float
    failing: float


def find_bracket(excess: Excess, start: float, trials: Iterable[float], *, passes: bool = True) -> Bracket | None:
    """Try values in turn until the outcome changes, and return the last two. None if it never changes.

    `start` is not tried: `passes` gives its outcome.
    """
    previous = start
    for value in trials:
        if (excess(value) <= 0) != passes:
            return Bracket(previous, value) if passes else Bracket(value, previous)
        previous = value
    return None


def narrow_bracket(
    excess: Excess, bracket: Bracket, *, xtol: float, rtol: float = 0.0, smooth: bool = False, slack: float = 0.0
) -> Bracket:
    """Narrow a bracket until it is no wider than ``xtol + rtol·|passing|``.

    The method is bisection, which uses only the outcome and does not try the two ends again. If `excess` is `smooth`,
    it is Brent's method, which does try them, and which stops early at a value whose excess is in (−slack, 0].
    """
    passing, failing = bracket

    def tried(value: float) -> float:
        nonlocal passing, failing
        result = excess(value)
        if result <= 0:
            passing = value
        else:
            failing = value
        return 0.0 if -slack < result <= 0 else result

    if smooth:
        brentq(tried, passing, failing, xtol=xtol, rtol=max(rtol, 4 * ulp(1.0)))  # pyright: ignore[reportArgumentType]
    else:
        while abs(failing - passing) > xtol + rtol * abs(passing):
            middle = (passing + failing) / 2
            if middle in (passing, failing):  # they are neighbouring floats
                break
            tried(middle)
    return Bracket(passing, failing)
