"""Integrator wind-up: states that grow without end and act on nothing.

The integral of a saturated PI controller does so, and so does the angle of a shaft that turns freely. Such a state has
no equilibrium and no cycle, though the rest of the loop may have one. It is called *idle*, and the searches for an
equilibrium and for a cycle both leave it out.
"""

from collections.abc import Callable, Collection, Mapping

import numpy as np

from ...blocks import roles
from ...blocks._framework.checks import Array
from ...systems._simulation import Simulation

_LEAST_GROWTH = 1e-5  # of 1 + |state|; the solver's default tolerance, below which growth cannot be told from error
_SAME_MOTION = 1e-4  # relative; a choice


def idle_states(
    earlier: Mapping[str, float], now: Mapping[str, float], motion: Callable[[dict[str, float]], Array], noise: float
) -> tuple[str, ...]:
    """The states that have grown between two instants, and that change nothing if they grow much further.

    Parameters
    ----------
    earlier, now
        The values of the states at the two instants.
    motion
        How all states move, given new values for some: their rates, or their changes over one cycle.
    noise
        The absolute error of `motion`.
    """
    growing = [x for x in earlier if abs(now[x]) - abs(earlier[x]) > _LEAST_GROWTH * (1 + abs(now[x]))]
    if not growing:
        return ()
    present = motion({})

    def is_idle(state: str) -> bool:
        doubled = 2 * now[state] + float(np.sign(now[state]))
        return np.allclose(motion({state: doubled}), present, rtol=_SAME_MOTION, atol=noise)

    return tuple(filter(is_idle, growing))


def winding_states(simulation: Simulation, idle: Collection[str]) -> tuple[str, ...]:
    """The idle states without the angles of shafts, for which it is no fault to grow."""
    angles = {f"{block}_{shaft.angle}" for block, shaft in simulation.having(roles.Shaft).items()}
    return tuple(state for state in idle if state not in angles)


def describe_windup(states: Collection[str]) -> str:
    """A clause such as "pi_x[0] winds up without end"."""
    verb = "winds" if len(states) == 1 else "wind"
    return f"{' and '.join(states)} {verb} up without end"
