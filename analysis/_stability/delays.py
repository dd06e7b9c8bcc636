"""Whether a loop's margins depend on frequencies at which a delay is only approximated.

A continuous delay, and a fraction of a sample, match a true delay only up to their bandwidth. Above it the model's
phase is wrong and its gain too low. A true delay has a gain of 1, so the loop is judged there by its gain with the
delay taken out: whatever the phase is, no gain under 1/|L| can bring the loop to −1.

See docs/theory/linearization.md, "Delays".
"""

import math

import numpy as np

from ...blocks import roles
from ...systems._simulation import Simulation
from .frequency import FrequencyResponse
from .linear import LinearModel
from .margins import Margins
from .reduction import Matrices

UNCERTAIN_VERDICT = "the loop may be unstable"


def delay_caveat(simulation: Simulation, loop: LinearModel, margins: Margins) -> str:
    """A sentence if an approximated delay could make this loop look better than it is, and otherwise ""."""
    delays = {
        block: delay.bandwidth
        for block, delay in simulation.having(roles.Delay).items()
        if math.isfinite(delay.bandwidth) and f"{block}_{delay.states[0]}" in loop.states
    }
    if not delays or not margins.stable:
        return ""
    block = min(delays, key=delays.__getitem__)
    bandwidth = delays[block]
    delay_states = [f"{name}_{state}" for name in delays for state in simulation.blocks[name].states]
    response = FrequencyResponse(_with_steady_states(loop, delay_states), loop.sample_time)
    if bandwidth >= response.nyquist:
        return ""

    def reaches(gain: float) -> bool:
        return abs(response(bandwidth)) >= gain or max(response.where_gain_is(gain), default=0.0) > bandwidth

    cause = f"the delay of {block} is accurate only up to {bandwidth:.3g} rad/s"
    if reaches(1.0):
        return f"{UNCERTAIN_VERDICT}: its gain passes 1 at higher frequencies, and {cause}"
    if math.isinf(margins.gain_margin) or reaches(1 / margins.gain_margin):
        return f"the true gain margin may be lower: {cause}"
    return ""


def _with_steady_states(loop: LinearModel, states: list[str]) -> Matrices:
    """The model with some states always at their steady values, which turns a delay into a wire."""
    a, b, c, d = loop.matrices
    steady = np.isin(loop.states, states)
    if steady.all():  # nothing else is dynamic, so keep one state that does nothing
        a, b, c = np.pad(a, (0, 1)), np.pad(b, ((0, 1), (0, 0))), np.pad(c, ((0, 0), (0, 1)))
        a[-1, -1], steady = -0.5, np.append(steady, False)
    rest = ~steady
    own = a[steady][:, steady] - (np.eye(steady.sum()) if loop.sample_time else 0.0)
    from_rest, from_input = -np.linalg.solve(own, a[steady][:, rest]), -np.linalg.solve(own, b[steady])
    to_rest, to_output = a[rest][:, steady], c[:, steady]
    return (
        a[rest][:, rest] + to_rest @ from_rest,
        b[rest] + to_rest @ from_input,
        c[:, rest] + to_output @ from_rest,
        d + to_output @ from_input,
    )
