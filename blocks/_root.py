"""A bracketing root finder that compiles, which scipy's do not."""

from collections.abc import Callable
from typing import Any


def find_root(
    function: Callable[..., float],
    arguments: Any,
    low: float,
    high: float,
    f_low: float,
    f_high: float,
    tolerance: float,
) -> float:
    """Where ``function(x, arguments)`` is within `tolerance` of zero, given f_low <= 0 < f_high.

    Chandrupatla's method (1997). At a jump through zero it returns a point on the positive side.
    """
    if f_high <= tolerance:
        return high
    a, fa, b, fb = high, f_high, low, f_low
    share = fa / (fa - fb)
    for _ in range(200):  # bisection alone needs 50
        share = min(max(share, 1e-15), 1.0 - 1e-15)
        x = a + share * (b - a)
        fx = function(x, arguments)
        if abs(fx) <= tolerance:
            return x
        if (fx > 0.0) == (fa > 0.0):
            c, fc = a, fa
        else:
            c, fc, b, fb = b, fb, a, fa
        a, fa = x, fx
        if abs(b - a) <= 1e-15:
            break
        xi, phi = (a - b) / (c - b), (fa - fb) / (fc - fb)
        if phi * phi < xi and (1.0 - phi) * (1.0 - phi) < 1.0 - xi:
            share = fa / (fb - fa) * fc / (fb - fc) + (c - a) / (b - a) * fa / (fc - fa) * fb / (fc - fb)
        else:
            share = 0.5
    return a if fa > 0.0 else b
