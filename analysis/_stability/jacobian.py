"""Derivatives of a diagram's values, by central differences, and the kinks where there are none."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ...blocks._framework.checks import Array
from ...systems._simulation import Simulation

_STEP = 1e-6  # of 1 + the value's size
_REACH = 1e-3  # likewise: a kink this near is reported


class Neighbourhood:
    """Some values of a diagram near its present point, with the signals in `cut` parted from what computes them."""

    def __init__(self, simulation: Simulation, outputs: Sequence[str], cut: Sequence[str] = ()) -> None:
        self.simulation, self.outputs = simulation.copy(), list(outputs)
        self.simulation.refresh()
        self.cut = {name: self.simulation[name] for name in cut}
        self.centre = self._at({})
        # The rate of an instant state is a difference over 10 µs, which magnifies rounding.
        instant = np.isin(self.outputs, [state + "'" for state in simulation.instant_states])
        self.rounding = np.where(instant, 1e-6, 1e-11) * (1 + np.abs(self.centre))

    def _at(self, moved: Mapping[str, float]) -> Array:
        return self.simulation.probe(self.outputs, {**self.cut, **moved})

    def _slopes(self, name: str, size: float) -> tuple[Array, Array, Any]:
        """The slopes of every value towards zero and away from it, and where they differ too much for rounding."""
        value = self.simulation[name]
        step = np.copysign(size * (1 + abs(value)), value).item()
        inward = (self.centre - self._at({name: value - step})) / step
        outward = (self._at({name: value + step}) - self.centre) / step
        noise = self.rounding / abs(step)
        return (
            inward,
            outward,
            np.abs(outward - inward) > 0.02 * np.maximum(abs(inward), abs(outward)) + noise,
        )

    def _kinked(self, name: str, size: float) -> tuple[Array, Array, Any]:
        inward, outward, differ = self._slopes(name, size)
        if differ.any():  # on a smooth curve the difference halves with the step
            near_in, near_out, _ = self._slopes(name, size / 2)
            gap = outward - inward
            differ &= np.abs(gap - 2 * (near_out - near_in)) > 0.1 * np.abs(gap)
        return inward, outward, differ

    def jacobian(self, inputs: Sequence[str]) -> Array:
        """The derivative of every output (rows) by each of `inputs`. On a kink, it is the side nearer zero."""
        columns = []
        for name in inputs:
            inward, outward, kinked = self._kinked(name, _STEP)
            columns.append(np.where(kinked, inward, (inward + outward) / 2))
        return np.reshape(columns, (len(inputs), len(self.outputs))).T


def kinks(simulation: Simulation, inputs: Sequence[str], rates: Sequence[str]) -> list[str]:
    """A sentence for each kink in `rates` that a small move of one of `inputs` would meet."""
    meanings, found = simulation.kinks, []
    here = Neighbourhood(simulation, [*meanings, *rates], inputs)
    for name in inputs:
        kinked = here._kinked(name, _REACH)[2]
        if kinked[len(meanings) :].any():
            causes = (meaning for meaning, met in zip(meanings.values(), kinked, strict=False) if met)
            found.append(next(causes, "a block's slope changes abruptly"))
    return list(dict.fromkeys(found))
