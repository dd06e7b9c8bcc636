"""`linearize`: the linear model about an equilibrium, or from one cycle to the next."""

from typing import overload

import control

from ...blocks._framework import checks as check
from .cycle import LimitCycle
from .linear import LinearModel, linear_model, warn_of_kinks, with_kinks
from .operating import OperatingPoint


@overload
def linearize(point: OperatingPoint) -> LinearModel: ...
@overload
def linearize(point: LimitCycle) -> control.StateSpace: ...
def linearize(point: OperatingPoint | LimitCycle) -> LinearModel | control.StateSpace:
    """The linear model of the closed loop, about an operating point or about a limiter's cycle.

    At an operating point each latch is held. A sampled loop is discretized exactly, with its hold. A shaft that is
    locked or stuck has no state.

    About a cycle, the model steps from one engagement of the limiter to the next. Its outputs are each signal's mean
    over the cycle, the ``period`` and the ``peak_temperature``. Its inputs are the loop's, and each link's
    ``battery_voltage``. Its poles are the cycle's Floquet multipliers, and at most one more, which is 0.

    Parameters
    ----------
    point : OperatingPoint or LimitCycle

    Returns
    -------
    LinearModel
        For an operating point. Its ``system`` is a ``control.StateSpace``.
    control.StateSpace
        For a cycle. Its ``dt`` is the period.

    Raises
    ------
    ValueError
        If the sampled blocks at an operating point do not share one sample time, or if a cycle has no latch.

    Warns
    -----
    UserWarning
        If an operating point is at a kink.
    """
    check.instance("point", point, OperatingPoint, LimitCycle)
    if isinstance(point, LimitCycle):
        return point._linear_model().system
    simulation = point._resumed
    outputs = [label for label in simulation.units if label not in simulation.inputs]
    model = with_kinks(linear_model(point, simulation.smooth_inputs, outputs), point)
    warn_of_kinks(model)
    return model
