"""A time delay, as a short chain of states."""

import math

from .._framework.declaration import Declaration, equation

_LAGS = 4  # of a continuous delay
_MAX_CELLS = 8  # of a sampled one


@equation("d_state")
def first_order_lag(bandwidth: float, target: float, state: float) -> float:
    return bandwidth * (target - state)


@equation("between")
def _between(fraction: float, start: float, end: float) -> float:
    return start + fraction * (end - start)


def delayed(signal: str, unit: str, delay: float, sample_time: float | None) -> tuple[Declaration, str]:
    """The part of a declaration that delays a signal, and the name of the delayed signal.

    Up to 8 whole samples are exact. Any other delay is spread about the right mean, and never overshoots.
    """
    if not delay:
        return Declaration([]), signal
    samples = round(delay / sample_time, 9) if sample_time else 0.0
    count = min(max(math.ceil(samples), 1), _MAX_CELLS) if sample_time else _LAGS
    cells = [f"{signal}_{k}" for k in range(1, count + 1)]
    pairs, states = list(zip([signal, *cells], cells, strict=False)), dict.fromkeys(cells, unit)
    if not sample_time:
        lags = [(first_order_lag, {"target": a, "state": b, "d_state": f"d_{b}"}) for a, b in pairs]
        return Declaration(lags, states=states, constants={"bandwidth": count / delay}), cells[-1]
    shifts = [(_between, {"fraction": "delay_advance", "start": b, "end": a, "between": f"next_{b}"}) for a, b in pairs]
    late = {"fraction": "delay_fraction", "start": pairs[-1][0], "end": cells[-1], "between": f"late_{signal}"}
    constants = {"delay_advance": count / max(samples, count), "delay_fraction": min(samples - count + 1, 1.0)}
    descriptions = {
        "delay_advance": "the fraction by which the model of the sensor's delay moves in a sample",
        "delay_fraction": "of a sample, the last part of the sensor's delay",
    }
    line = Declaration([*shifts, (_between, late)], states=states, constants=constants, descriptions=descriptions)
    return line, late["between"]
