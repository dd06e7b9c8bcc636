"""Jacobians of a diagram by finite differences, and the kinks at which it has none.

A *kink* is a point where a slope jumps, such as the edge of a saturation. Each derivative is a central difference,
unless the slopes on the two sides disagree by more than curvature and rounding explain. The slope on the side nearer
zero is then taken: at a saturation, that is the side on which the signal still has an effect.

See docs/theory/linearization.md, "Derivatives".
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...blocks._framework.checks import Array
from ...systems._simulation import Simulation

# Perturbations, as fractions of 1 + |value|.
_STEP = 1e-6  # near the cube root of the precision of a double, which is best for a central difference
_LONG_STEP = 1e-2  # for outputs that prove to be linear
_KINK_RANGE = 1e-3  # a kink within this range is reported; a choice, stated in the manual

# Estimates of the rounding error of an output, as fractions of 1 + |output|. They only keep rounding from passing for
# a kink. The rate of an instant state is a difference divided by 10 µs, which magnifies the error 10⁵ times.
_ROUNDING = 1e-11
_INSTANT_ROUNDING = 1e-6

_SLOPE_JUMP = 0.02  # two slopes that differ by less than this fraction count as one; a choice


def rates_of(states: Sequence[str]) -> list[str]:
    """The names under which a simulation gives the time derivatives of some states."""
    return [state + "'" for state in states]


class _Slopes(NamedTuple):
    """The one-sided slopes of every output with respect to one variable."""

    inward: Array  # on the side of the variable that is nearer zero
    outward: Array
    kinked: NDArray[np.bool_]


class FiniteDifferences:
    """Derivatives of some values of a diagram at its present state, with every sampled block evaluated now.

    Parameters
    ----------
    simulation
        The diagram and its state. It is not changed.
    outputs
        Names of the values to differentiate.
    cut
        Signals at which the diagram is opened. The blocks that read such a signal get its present value, or a
        perturbed one. As an output, it is the value that the diagram computes for it.

    Attributes
    ----------
    centre
        The outputs, with nothing perturbed.
    """

    def __init__(self, simulation: Simulation, outputs: Sequence[str], cut: Sequence[str] = ()) -> None:
        self._simulation = simulation.copy()
        self._simulation.refresh()
        self._outputs = list(outputs)
        self._evaluate = self._simulation.perturbation(outputs, cut)
        self.centre = np.array([self._simulation[name] for name in outputs], dtype=float)
        declared = {f"{block}_{state}" for block, node in simulation.blocks.items() for state in node.states}
        self._foreign_states = set(simulation.states) - declared  # those of python-control's own blocks
        is_instant = np.isin(self._outputs, rates_of(simulation.instant_states))
        self._rounding = np.where(is_instant, _INSTANT_ROUNDING, _ROUNDING) * (1 + np.abs(self.centre))

    def jacobian(self, variables: Sequence[str]) -> Array:
        """The derivative of each output (rows) with respect to each of `variables` (columns)."""
        columns = []
        for name in variables:
            inward, outward, kinked = self._slopes(name, _STEP)
            column = np.where(kinked, inward, (inward + outward) / 2)
            columns.append(self._refined(column, name) if name in self._foreign_states else column)
        return np.reshape(columns, (len(variables), len(self._outputs))).T

    def _refined(self, column: Array, variable: str) -> Array:
        """A column, with the slope over a long step wherever that agrees with it to within its rounding.

        For a linear block the long step is exact but for 10⁴ times less rounding. That matters for a discrete transfer
        function with several poles near z = 1, whose places depend on the last digits of its coefficients.
        """
        value = self._simulation[variable]
        step = np.copysign(_LONG_STEP * (1 + abs(value)), value).item()
        long = (self.centre - self._evaluate(variable, value - step)) / step
        rounding = 1e-7 * np.abs(column) + 1e-9 * np.abs(column).max(initial=0.0)
        return np.where((np.abs(long - column) <= rounding) & (column != 0), long, column)

    def near_kink(self, variable: str) -> NDArray[np.bool_]:
        """Which outputs have a kink that a change of 0.1 % in `variable` would meet."""
        return self._slopes(variable, _KINK_RANGE).kinked

    def _slopes(self, variable: str, relative_step: float) -> _Slopes:
        """The slopes on either side, and which of them differ because of a kink."""
        slopes = self._one_sided(variable, relative_step)
        if not slopes.kinked.any():
            return slopes
        # Curvature also parts the two slopes, but by a gap that halves with the step. The gap at a kink does not.
        nearer = self._one_sided(variable, relative_step / 2)
        gap = slopes.outward - slopes.inward
        nearer_gap = nearer.outward - nearer.inward
        is_curvature = np.abs(gap - 2 * nearer_gap) <= 0.1 * np.abs(gap)
        return slopes._replace(kinked=slopes.kinked & ~is_curvature)

    def _one_sided(self, variable: str, relative_step: float) -> _Slopes:
        """The slopes on either side, and which of them differ by more than rounding, for whatever reason."""
        value = self._simulation[variable]
        step = np.copysign(relative_step * (1 + abs(value)), value).item()  # away from zero
        inward = (self.centre - self._evaluate(variable, value - step)) / step
        outward = (self._evaluate(variable, value + step) - self.centre) / step
        allowed_gap = _SLOPE_JUMP * np.maximum(abs(inward), abs(outward)) + self._rounding / abs(step)
        return _Slopes(inward, outward, np.abs(outward - inward) > allowed_gap)


def describe_kinks(simulation: Simulation, variables: Sequence[str], states: Sequence[str]) -> list[str]:
    """A phrase for each kink in the rates of `states` that a small change of one of `variables` would meet.

    An equation may declare what its kink means. The phrase is that of the first such equation, in the order of the
    signal flow, whose own result has a kink too.
    """
    meanings = simulation.kinks  # by the name of the equation's result
    differences = FiniteDifferences(simulation, [*meanings, *rates_of(states)], cut=variables)
    phrases = []
    for variable in variables:
        in_equations, in_rates = np.split(differences.near_kink(variable), [len(meanings)])
        if in_rates.any():
            causes = (meaning for meaning, kinked in zip(meanings.values(), in_equations, strict=True) if kinked)
            phrases.append(next(causes, "a block's slope changes abruptly"))
    return list(dict.fromkeys(phrases))
