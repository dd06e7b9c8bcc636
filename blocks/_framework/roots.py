"""Root finders that compile, which scipy's do not."""

from collections.abc import Callable
from typing import Any

from .precision import ByPrecision

_ROOT_STEPS = ByPrecision(80, in_float=12)  # the most in a search
_GUESS_STEPS = ByPrecision(6, in_float=4)  # the most that a guess gets to prove itself
_ROOT_ERROR = ByPrecision(3e-14, in_float=1e-5)  # the relative error that a search may leave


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


def follow_root(
    function: Callable[..., float], point: Any, low: float, high: float, x: float, slope: float, bracketed: bool
) -> tuple[float, float]:
    """Where a function rises through zero between two positive bounds, and its slope there, from a guess at both.

    Secant steps. A `bracketed` root is halved in on where they fail, and if the steps run out the answer is below it.
    Otherwise it gives up early, and the slope is 0.
    """
    before, f_before = x, 0.0
    for k in range(_ROOT_STEPS.value if bracketed else _GUESS_STEPS.value):
        f = function(x, point)
        if f <= 0.0:
            low = x
        else:
            high = x
        if k > 0:
            slope = (f - f_before) / (x - before)
        root = x - f / slope if slope > 0.0 else 0.0
        if low <= root <= high:
            # A secant's error is about the product of the distances to its two points.
            if abs(root - x) * (abs(root - before) if k > 0 else x) <= _ROOT_ERROR.value * x * x:
                return root, slope
        elif not bracketed:
            break
        if high - low <= _ROOT_ERROR.value * high:
            break
        before, f_before = x, f
        x = root if low < root < high else 0.5 * (low + high)
    return low, max(slope, 0.0) if bracketed else 0.0
