"""The return map of a hysteresis limiter: from the state at one engagement to the state at the next.

With x[k] the state at engagement k, and u the inputs, one cycle of simulation gives::

    x[k+1] = P(x[k], u)        y[k] = G(x[k], u)

The outputs y[k] are each signal's mean over cycle k, the cycle's length and the peak temperature within it. A periodic
orbit is a fixed point of P, which Newton's method finds. The Jacobians of P and G, by finite differences of whole
cycles, are a discrete linear model, and the eigenvalues of ∂P/∂x are the Floquet multipliers.

See docs/theory/return_map.md.
"""

from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from ...blocks import roles
from ...blocks._framework.checks import Array
from ...systems import SimulationError, Summary
from ...systems._simulation import Simulation
from .equilibrium import values_of
from .inputs import steppable_inputs
from .jacobian import FiniteDifferences, rates_of
from .linear import LinearModel
from .saved import Saved, resume, save
from .transient import horizon_of
from .windup import idle_states

# All are fractions of 1 + |value|.
TOLERANCE = 1e-8  # of the solver, far below the steps of the differences
_STEP = 3e-4  # about the square root of the tolerance, which balances the solver's error against curvature
_SAMPLED_STEP = 1e-6  # small enough that a switch seldom moves to another sample
_CONVERGED = 1e-5  # the last correction of Newton's method
_NEGLIGIBLE = 1e-6  # a derivative that the solver's error could account for

_SLOPE_JUMP = 0.02  # two one-sided slopes that differ by this fraction meet at a kink; a choice
_FAST = 30  # time constants in a cycle, for a state to count as fast; a matter of speed
# Limits on the effort of Newton's method, which raises if it reaches them.
_JACOBIANS = 4
_STEPS_PER_JACOBIAN = 6


class CycleEnds(Exception):
    """The loop has stopped cycling."""


def advance_to_engagement(simulation: Simulation, limiter: str, longest: float) -> Summary:
    """Go on until the limiter next engages. Raises `CycleEnds` if it does not within `longest` seconds."""
    summary = simulation.advance(simulation.time + longest, stop_at=[limiter])
    if not simulation.stopped:
        raise CycleEnds
    return summary


class Cycle(NamedTuple):
    """One cycle that has been simulated."""

    summary: Summary
    outputs: dict[str, float]  # y[k]


class ReturnMap:
    """The return map about one engagement.

    Attributes
    ----------
    start
        The loop at that engagement. If its ``sampling`` is off, the map is that of continuous firmware.
    limiter
        The name of the limiter's block.
    states
        The names of x. Instant states are not among them, since they follow from the others.
    """

    def __init__(self, start: Simulation, limiter: str, states: Sequence[str] | None = None) -> None:
        self.start = start.copy()
        self.start.tolerance = TOLERANCE
        self.limiter = limiter
        self.states = (
            [x for x in start.free_states if x not in start.instant_states] if states is None else list(states)
        )
        self._longest = horizon_of(start)

    @property
    def is_sampled(self) -> bool:
        """Whether the switches fall on samples."""
        return self.start.sampling and bool(self.start.sample_times)

    def saved(self) -> Saved:
        """The map as plain values, for `from_saved`."""
        start = self.start.copy()
        start.shift_clock()
        return save(start) | {"limiter": self.limiter, "states": self.states, "sampling": start.sampling}

    @classmethod
    def from_saved(cls, saved: Saved) -> Self:
        """The map that `saved` describes."""
        start = resume(saved)
        start.sampling = saved["sampling"]
        return cls(start, saved["limiter"], saved["states"])

    def run_cycle(self, simulation: Simulation) -> Cycle:
        """Advance a simulation from one engagement to the next."""
        temperatures = {block: f"{block}.{fuse.temperature}" for block, fuse in simulation.having(roles.Fuse).items()}
        before = simulation.probe(temperatures.values())
        summary = advance_to_engagement(simulation, self.limiter, self._longest)
        # A fuse is often hottest just as the limiter engages, and so at both ends of a cycle. The peak at the start
        # belongs to the cycle before; counting it twice would put a kink in G.
        peaks = [
            simulation[name] if summary.peaks[block] <= first + TOLERANCE else summary.peaks[block]
            for (block, name), first in zip(temperatures.items(), before.tolist(), strict=True)
        ]
        outputs = {**summary.mean, "period": summary.duration}
        if peaks:
            outputs["peak_temperature"] = max(peaks)
        return Cycle(summary, outputs)

    def _after_cycle(self, changed: Mapping[str, float]) -> tuple[Simulation, Cycle]:
        """The loop one cycle after `start`, with some states or inputs changed there; and that cycle."""
        simulation = self.start.copy()
        for name, value in changed.items():
            simulation[name] = value
        return simulation, self.run_cycle(simulation)

    def _increments(self, changed: Mapping[str, float]) -> Array:
        """P(x) − x."""
        before = np.array([changed.get(state, self.start[state]) for state in self.states])
        return values_of(self._after_cycle(changed)[0], self.states) - before

    def drop_idle_states(self) -> tuple[str, ...]:
        """Take the states that only wind up out of x, and return them."""

        def increments(changed: Mapping[str, float]) -> Array:
            try:
                return self._increments(changed)
            except (CycleEnds, SimulationError):  # so the changed state does matter
                return np.full(len(self.states), np.inf)

        earlier = {state: self.start[state] for state in self.states}
        self.start = self._after_cycle({})[0]
        now = {state: self.start[state] for state in self.states}
        idle = idle_states(earlier, now, increments, noise=100 * TOLERANCE)
        self.states = [state for state in self.states if state not in idle]
        return idle

    def _fast_states(self, period: float) -> set[str]:
        """The states whose own time constants are so short that little of a deviation outlasts a cycle."""
        own_rates = FiniteDifferences(self.start, rates_of(self.states)).jacobian(self.states).diagonal()
        return {state for state, rate in zip(self.states, own_rates, strict=True) if rate * period < -_FAST}

    def find_fixed_point(self) -> None:
        """Move `start` onto the periodic orbit, by Newton's method on P(x) − x = 0: equation (3).

        The Jacobian only steers the search. It is kept for several steps, and the first leaves out the fast states.
        """
        left_out = self._fast_states(self.outputs()["period"])
        for _ in range(_JACOBIANS):
            size = 1 + np.abs(values_of(self.start, self.states))
            varied = [state for state in self.states if state not in left_out]
            jacobian = np.zeros((len(size), len(size)))
            jacobian[:, np.isin(self.states, varied)] = self._jacobian(varied, [], one_sided=varied)
            slope = np.eye(len(size)) - jacobian * size / size[:, None]
            for _ in range(_STEPS_PER_JACOBIAN):
                # A least-squares step leaves alone any state that could repeat at every value.
                correction = np.linalg.lstsq(slope, self._increments({}) / size, rcond=1e-6)[0]
                corrected = values_of(self.start, self.states) + size * correction
                # One more cycle puts the corrected state exactly on an engagement.
                self.start = self._after_cycle(dict(zip(self.states, corrected.tolist(), strict=True)))[0]
                if (np.abs(correction) < _CONVERGED).all():
                    return
            left_out = set()
        raise SimulationError(
            f"{self.limiter} keeps switching, but the loop does not repeat from one engagement to the next"
        )

    def linearize(self, period: float) -> tuple[NDArray[Any], LinearModel]:
        """The Floquet multipliers, largest first and without the trivial one; and the model of equation (4)."""
        inputs = steppable_inputs(self.start)
        outputs = [label for label in self.outputs() if label not in self.start.inputs]
        variables, n = [*self.states, *inputs.values()], len(self.states)
        # A fast state has so little effect that a one-sided difference will do, at half the cost.
        one_sided = () if self.is_sampled else self._fast_states(period)
        next_state, output = np.split(self._jacobian(variables, outputs, one_sided), [n])

        multipliers = np.linalg.eigvals(next_state[:, :n])
        multipliers = multipliers[np.argsort(-np.abs(multipliers))]
        # A shift along the orbit has the multiplier 1. The map always ends on an engagement, which undoes that shift
        # and turns the 1 into a 0. Where the switches fall on samples, no small shift is possible.
        if not self.is_sampled:
            multipliers = multipliers[:-1]

        # A state that has the same value at every engagement, as an estimate at its threshold does, never deviates.
        size = 1 + np.abs(values_of(self.start, variables))
        keep = np.flatnonzero((np.abs(next_state) * size / size[:n, None]).max(axis=1) > _NEGLIGIBLE)
        matrices = next_state[keep][:, keep], next_state[keep, n:], output[:, keep], output[:, n:]
        states = tuple(self.states[k] for k in keep)
        return multipliers, LinearModel(matrices, states, tuple(inputs), tuple(outputs), period, kinks=())

    def outputs(self) -> dict[str, float]:
        """The outputs y of the cycle from `start`."""
        return self._after_cycle({})[1].outputs

    def _jacobian(self, variables: Sequence[str], outputs: Sequence[str], one_sided: Collection[str]) -> Array:
        """The derivatives of P and then of some outputs (rows) with respect to some states or inputs (columns)."""

        def evaluate(changed: Mapping[str, float]) -> Array:
            simulation, cycle = self._after_cycle(changed)
            return np.append(values_of(simulation, self.states), [cycle.outputs[name] for name in outputs])

        centre = evaluate({})
        columns = []
        for name in variables:
            value = self.start[name]
            step = float(np.copysign((_SAMPLED_STEP if self.is_sampled else _STEP) * (1 + abs(value)), value))
            inward = (centre - evaluate({name: value - step})) / step
            outward = inward if name in one_sided else (evaluate({name: value + step}) - centre) / step
            columns.append(self._choose_slope(inward, outward))
        return np.reshape(columns, (len(variables), len(centre))).T

    def _choose_slope(self, inward: Array, outward: Array) -> Array:
        """The derivative, from the slopes on the side nearer zero and on the other."""
        if self.is_sampled:  # the map jumps where a switch moves to another sample, so take the side with no jump
            return min(inward, outward, key=lambda slope: np.abs(slope).sum())
        is_kinked = np.abs(outward - inward) > _SLOPE_JUMP * np.maximum(np.abs(inward), np.abs(outward))
        return np.where(is_kinked, inward, (inward + outward) / 2)
