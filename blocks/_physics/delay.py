"""A delay, as a short row of states."""

import math

from .._framework.declaration import Declaration, equation

_LAGS = 4  # of a continuous delay
_MOST_CELLS = 8  # of a sampled one


@equation("d_cell")
def follow(pace: float, newer: float, cell: float) -> float:
    return pace * (newer - cell)


@equation("between")
def _between(share: float, start: float, end: float) -> float:
    return start + share * (end - start)


def delayed(signal: str, unit: str, delay: float, sample_time: float | None) -> tuple[Declaration, str]:
    """The parts of a declaration that delay a signal, and the name of the delayed signal.

    Up to 8 whole samples are exact. Any other delay is spread about the right mean, and never overshoots.
    """
    if not delay:
        return Declaration([]), signal
    samples = round(delay / sample_time, 9) if sample_time else 0.0
    count = min(max(math.ceil(samples), 1), _MOST_CELLS) if sample_time else _LAGS
    cells = [f"{signal}_{k}" for k in range(1, count + 1)]
    pairs, states = list(zip([signal, *cells], cells, strict=False)), dict.fromkeys(cells, unit)
    if not sample_time:
        lags = [(follow, {"pace": "delay_pace", "newer": a, "cell": b, "d_cell": f"d_{b}"}) for a, b in pairs]
        return Declaration(lags, states=states, constants={"delay_pace": count / delay}), cells[-1]
    shifts = [(_between, {"share": "delay_pace", "start": b, "end": a, "between": f"next_{b}"}) for a, b in pairs]
    late = {"share": "delay_share", "start": pairs[-1][0], "end": cells[-1], "between": f"late_{signal}"}
    constants = {"delay_pace": count / max(samples, count), "delay_share": min(samples - count + 1, 1.0)}
    return Declaration([*shifts, (_between, late)], states=states, constants=constants), late["between"]
