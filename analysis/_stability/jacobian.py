"""Jacobians of a diagram by finite differences, and the kinks at which it has none.

A *kink* is a point where a slope jumps, such as the edge of a saturation. Each derivative is a central difference,
unless the slopes on the two sides disagree by more than curvature and rounding explain. The slope on the side nearer
zero is then taken: at a saturation, that is the side on which the signal still has an effect.

A transfer function's states can be huge and nearly cancel in its output, so that a step of a millionth in one would
saturate the drive. The diagram is therefore also cut at the outputs of python-control's blocks, and the derivatives on
either side are joined by the chain rule.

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
    links
        The outputs of python-control's own blocks, at which the derivatives are joined by the chain rule.
    """

    def __init__(self, simulation: Simulation, outputs: Sequence[str], cut: Sequence[str] = ()) -> None:
        self._simulation = simulation.copy()
        self._simulation.refresh()
        already_cut = {simulation.source(name) for name in cut}
        self.links = [name for name in simulation.foreign_outputs if name not in already_cut]
        self._outputs = [*outputs, *self.links]
        self._evaluate = self._simulation.perturbation(self._outputs, [*cut, *self.links])
        self._centre = np.array([self._simulation[name] for name in self._outputs], dtype=float)
        self.centre = self._centre[: len(outputs)]
        declared = {f"{block}_{state}" for block, node in simulation.blocks.items() for state in node.states}
        self._foreign_states = set(simulation.states) - declared  # those of python-control's own blocks
        is_instant = np.isin(self._outputs, rates_of(simulation.instant_states))
        self._rounding = np.where(is_instant, _INSTANT_ROUNDING, _ROUNDING) * (1 + np.abs(self._centre))

    def jacobian(self, variables: Sequence[str]) -> Array:
        """The derivative of each output (rows) with respect to each of `variables` (columns)."""
        partials = self._partials([*variables, *self.links])
        outputs, links = np.split(partials, [len(self.centre)])
        count = len(variables)
        # The chain rule. One link may feed another, so their total derivatives solve a linear system.
        link_totals = np.linalg.solve(np.eye(len(links)) - links[:, count:], links[:, :count])
        return outputs[:, :count] + outputs[:, count:] @ link_totals

    def _partials(self, variables: Sequence[str]) -> Array:
        """The derivatives of the outputs and then of the links, with the links cut."""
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
        long = (self._centre - self._evaluate(variable, value - step)) / step
        rounding = 1e-7 * np.abs(column) + 1e-9 * np.abs(column).max(initial=0.0)
        return np.where((np.abs(long - column) <= rounding) & (column != 0), long, column)

    def near_kink(self, variable: str) -> NDArray[np.bool_]:
        """Which outputs have a kink that a change of 0.1 % in `variable` would meet."""
        return self._slopes(variable, _KINK_RANGE).kinked[: len(self.centre)]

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
        inward = (self._centre - self._evaluate(variable, value - step)) / step
        outward = (self._evaluate(variable, value + step) - self._centre) / step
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
    for variable in [*variables, *differences.links]:
        in_equations, in_rates = np.split(differences.near_kink(variable), [len(meanings)])
        if in_rates.any():
            causes = (meaning for meaning, kinked in zip(meanings.values(), in_equations, strict=True) if kinked)
            phrases.append(next(causes, "a block's slope changes abruptly"))
    return list(dict.fromkeys(phrases))
