"""Derivatives of a diagram's values, by central differences, and the kinks where there are none."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ...blocks._checks import Array
from ...systems._engine.evaluate import probe
from ...systems._engine.program import Program

_STEP = 1e-6  # of 1 + the value's size
_REACH = 1e-3  # likewise: a kink this near is reported

# What a kink means, by the name of the first result that shows it.
_KINKS = {
    "requested_duty": "the duty saturates",
    "allowed_current": "the foldback band ends",
    "duty": "the limit begins to act",
    "current": "conduction changes between continuous and discontinuous, or the duty changes sign",
    "d_shaft_speed": "dry friction changes sign",
}


class Neighbourhood:
    """A diagram's values near a point, with the slots in `forced` cut off from what computes them."""

    def __init__(self, program: Program, values: list[Any], forced: Sequence[int] = ()) -> None:
        self.program = program
        self.values = probe(program, values, {})[0]
        self.forced = {slot: self.values[slot] for slot in forced}
        self.centre = self._at({})

    def _at(self, moved: Mapping[int, float]) -> Array:
        values, computed = probe(self.program, self.values, {**self.forced, **moved})
        for slot, value in computed.items():
            values[slot] = value
        return np.array([0.0 if isinstance(value, tuple) or value == np.inf else value for value in values])

    def _slopes(self, slot: int, size: float) -> tuple[Array, Array, Any]:
        """The slopes of every value towards zero and away from it, and where they differ too much for rounding."""
        value = self.values[slot]
        step = np.copysign(size * (1 + abs(value)), value).item()
        inward = (self.centre - self._at({slot: value - step})) / step
        outward = (self._at({slot: value + step}) - self.centre) / step
        noise = 1e-11 * (1 + np.abs(self.centre)) / abs(step)
        return (
            inward,
            outward,
            np.abs(outward - inward) > 0.02 * np.maximum(abs(inward), abs(outward)) + noise,
        )

    def _kinked(self, slot: int, size: float) -> tuple[Array, Array, Any]:
        inward, outward, differ = self._slopes(slot, size)
        if differ.any():  # on a smooth curve the difference halves with the step
            near_in, near_out, _ = self._slopes(slot, size / 2)
            gap = outward - inward
            differ &= np.abs(gap - 2 * (near_out - near_in)) > 0.1 * np.abs(gap)
        return inward, outward, differ

    def jacobian(self, slots: Sequence[int]) -> Array:
        """The derivative of every value (rows) by each of `slots`. On a kink, it is the side nearer zero."""
        columns = []
        for slot in slots:
            inward, outward, kinked = self._kinked(slot, _STEP)
            columns.append(np.where(kinked, inward, (inward + outward) / 2))
        return np.reshape(columns, (len(slots), self.program.size)).T

    def kinks(self, slots: Sequence[int], rates: Sequence[int]) -> list[str]:
        """A sentence for each kink in `rates` that a small move of one of `slots` would meet."""
        found = []
        for slot in slots:
            kinked = self._kinked(slot, _REACH)[2]
            if kinked[list(rates)].any():
                causes = (
                    f"{block}: {meaning}"
                    for name, meaning in _KINKS.items()
                    for block, named in self.program.blocks_with(name).items()
                    if kinked[named[name]] and ("pwm" in named or name != "current")
                )
                found.append(next(causes, "a block's slope changes abruptly"))
        return list(dict.fromkeys(found))
