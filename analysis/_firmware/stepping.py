"""How firmware moves a state on from its rate. These functions are there to be translated."""

import math
from collections.abc import Callable
from typing import Any

LOCALS = ("dt", "rate", "end_rate", "change", "before", "beyond", "middle")
HALVINGS = 16  # of the search for where a state comes to rest
_MOST_GROWTH = 10.0  # the exponent of a runaway state's growth in one step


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


def lines(rate_at: Callable[[str], str], state: str, lost: str, kinked: bool, name: Callable[[Any], str]) -> list[str]:
    """The Python that moves a state on by ``dt``. `rate_at` writes its rate, with some text after the state."""
    found = [
        f"rate = {rate_at('')}",
        f"end_rate = {rate_at(' + rate * dt')}",
        f"change = {name(change_over)}(dt, rate, end_rate)",
    ]
    if kinked:
        found += [
            "if rate * end_rate < 0.0:  # it comes to rest on the way: find where, and close on that",
            "    before, beyond = 0.0, rate * dt",
            f"    for _ in range({HALVINGS}):",
            "        middle = 0.5 * (before + beyond)",
            f"        if rate * {rate_at(' + middle')} > 0.0: before = middle",
            "        else: beyond = middle",
            f"    change = -before * {name(math.expm1)}(-rate * dt / beyond)",
        ]
    return [*found, f"{state}, {lost} = {name(add_exactly)}({state}, change + {lost})"]
