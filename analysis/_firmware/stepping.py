"""How firmware advances a state x with the rate dx/dt = f(x) by a time dt, while all else is held.

The method is an exponential Euler step. It takes the slope of f from the secant between x and x + f(x)·dt::

    z = f(x + f(x)·dt)/f(x) − 1            Δx = f(x)·dt·(exp(z) − 1)/z

For a first-order lag z = −dt/τ, so the step is exact at any dt. A rate with a kink, such as that of a counter which
stops at zero, may change its sign within the step. The state then closes exponentially on the zero of f, which
bisection finds. Δx is added by compensated (Kahan) summation: at 20 kHz a slow state changes by less than the
resolution of a float, and would otherwise stick.

`change_over` and `add_exactly` are there to be translated into C.
"""

import math
from collections.abc import Callable
from typing import Any

_BISECTIONS = 16  # a choice: it finds the zero of the rate to 1.5e-5 of the Euler step
_MOST_GROWTH = 10.0  # a chosen cap on the exponent of a runaway state's growth in one step, against overflow


def change_over(dt: float, rate: float, end_rate: float) -> float:
    """A state's change, from its rate now and its rate where that would lead. Exact for a lag, at any dt."""
    if rate == 0.0 or end_rate == rate:
        return rate * dt
    exponent = min(end_rate / rate - 1.0, _MOST_GROWTH)
    return rate * dt * math.expm1(exponent) / exponent


def add_exactly(total: float, change: float) -> tuple[float, float]:
    """A sum, and what rounding drops from it. If that is carried over, no state sticks however small its steps."""
    sum = total + change
    lost = change - (sum - total)
    return sum, lost


def step_lines(
    rate_at: Callable[[str], str], state: str, lost: str, kinked: bool, name_of: Callable[[Any], str]
) -> list[str]:
    """The lines of Python that advance one state by ``dt``.

    Parameters
    ----------
    rate_at
        Writes the expression f(x), given the text of x.
    state, lost
        The variables of the state and of its rounding error.
    kinked
        Whether f may have a kink.
    name_of
        Gives the name by which the lines can call a function.
    """
    lines = [
        f"rate = {rate_at(state)}",
        f"end_rate = {rate_at(f'{state} + rate * dt')}",
        f"change = {name_of(change_over)}(dt, rate, end_rate)",
    ]
    if kinked:
        lines += [
            "if rate * end_rate < 0.0:  # it comes to rest on the way: find where, and close on that",
            "    before, beyond = 0.0, rate * dt",
            f"    for _ in range({_BISECTIONS}):",
            "        middle = 0.5 * (before + beyond)",
            f"        if rate * {rate_at(f'{state} + middle')} > 0.0: before = middle",
            "        else: beyond = middle",
            f"    change = -before * {name_of(math.expm1)}(-rate * dt / beyond)",
        ]
    return [*lines, f"{state}, {lost} = {name_of(add_exactly)}({state}, change + {lost})"]
