"""Root finders for use inside equations and the solver. scipy's cannot be compiled by numba or translated to C.

Each takes the function as ``function(x, arguments)``, since neither numba nor C has closures.
"""

from collections.abc import Callable
from typing import Any

from .precision import ByPrecision

_ROOT_STEPS = ByPrecision(80, in_float=12)  # the most steps of a bracketed search; it bounds firmware's time
_GUESS_STEPS = ByPrecision(6, in_float=4)  # the most steps from a warm start; only a matter of speed
_ROOT_ERROR = ByPrecision(3e-14, in_float=1e-5)  # the relative error of a root: about 100 times that of rounding


def find_root(
    function: Callable[..., float],
    arguments: Any,
    low: float,
    high: float,
    f_low: float,
    f_high: float,
    tolerance: float,
) -> float:
    """An x of order 1 at which the function is within `tolerance` of zero, given its values f_low <= 0 < f_high.

    This is Chandrupatla's method: inverse quadratic interpolation where that is safe, and otherwise bisection. If the
    function jumps through zero, the result is just on the positive side of the jump.
    """
    if f_high <= tolerance:
        return high
    # The root lies between a, the newest point, and b. The point that last left that bracket is c.
    a, fa = high, f_high
    b, fb = low, f_low
    fraction = fa / (fa - fb)  # of the way from a to b; the first step is a secant's
    for _ in range(200):  # bisection alone needs 50
        fraction = min(max(fraction, 1e-15), 1.0 - 1e-15)
        x = a + fraction * (b - a)
        fx = function(x, arguments)
        if abs(fx) <= tolerance:
            return x
        if (fx > 0.0) == (fa > 0.0):
            c, fc = a, fa
        else:
            c, fc = b, fb
            b, fb = a, fa
        a, fa = x, fx
        if abs(b - a) <= 1e-15:
            break

        # Interpolate only if the parabola x(f) through the three points is monotone within the bracket.
        xi = (a - b) / (c - b)
        phi = (fa - fb) / (fc - fb)
        if phi * phi < xi and (1.0 - phi) * (1.0 - phi) < 1.0 - xi:
            fraction = fa / (fb - fa) * fc / (fb - fc) + (c - a) / (b - a) * fa / (fc - fa) * fb / (fc - fb)
        else:
            fraction = 0.5
    return a if fa > 0.0 else b


def secant_root(
    function: Callable[..., float], arguments: Any, low: float, high: float, x: float, slope: float, bracketed: bool
) -> tuple[float, float]:
    """Where a function rises through zero between low > 0 and high, and its slope there, by the secant method.

    x and slope are first guesses. If the root is known to be bracketed, bisection replaces any step that leaves the
    bracket, and if the steps run out the result is below the root. Otherwise a failure returns a slope of 0.
    """
    previous, f_previous = x, 0.0
    for k in range(_ROOT_STEPS.value if bracketed else _GUESS_STEPS.value):
        f = function(x, arguments)
        if f <= 0.0:
            low = x
        else:
            high = x
        if k > 0:
            slope = (f - f_previous) / (x - previous)
        root = x - f / slope if slope > 0.0 else 0.0
        if low <= root <= high:
            # A secant's error is about the product of the distances to its two points.
            if abs(root - x) * (abs(root - previous) if k > 0 else x) <= _ROOT_ERROR.value * x * x:
                return root, slope
        elif not bracketed:
            break
        if high - low <= _ROOT_ERROR.value * high:
            break
        previous, f_previous = x, f
        x = root if low < root < high else 0.5 * (low + high)
    return low, max(slope, 0.0) if bracketed else 0.0
