"""Moves a simulation to an equilibrium of its states, dx/dt = f(x) = 0, with its switches as they are.

The loop is first simulated, so that the equilibrium is the one that it really reaches. If it oscillates or chatters,
the rest of the way is taken by the implicit Euler method with ever longer steps (pseudo-transient continuation). That
method damps an oscillation even where the loop does not, so it also comes to an equilibrium that is unstable. Newton's
method then removes the error that is left.

See docs/theory/linearization.md, "The equilibrium".
"""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from ...blocks._framework import checks as check
from ...blocks._framework.checks import Array
from ...systems import SimulationError
from ...systems._simulation import Simulation
from .jacobian import FiniteDifferences, rates_of
from .transient import FIRST_INTERVAL, horizon_of, run_in_intervals
from .windup import idle_states

_RESIDUAL = 1e-10  # how far a state may still be from its equilibrium, over 1 + |state|; near what rounding allows
_RATE_NOISE = 1e-9  # the rounding error of a rate; an estimate

# Limits on the effort. If one is reached the search fails and says so; none can change an equilibrium that is found.
_MOST_EVENTS = 1000
_MOST_STEPS = 5000  # of the solver, in one interval; a loop that settles needs a few hundred
_NEWTON_ITERATIONS = 30
_EULER_ITERATIONS = 6
_EULER_FAILURES = 20
_FIRST_EULER_STEP = 0.01  # s
_EULER_RESIDUAL = 1e-4  # over 1 + |state|; these steps need not be accurate


class NoOperatingPoint(ValueError):
    """The loop has no equilibrium in the mode that was asked for. The message says why."""


def values_of(simulation: Simulation, names: Sequence[str]) -> Array:
    """Some states or signals, as a vector."""
    return np.array([simulation[name] for name in names], dtype=float)


def assign(simulation: Simulation, names: Sequence[str], values: Array) -> None:
    """Set some states from a vector."""
    for name, value in zip(names, values.tolist(), strict=True):
        simulation[name] = value


def come_to_rest(simulation: Simulation, near: Mapping[str, float]) -> tuple[str, ...]:
    """Move the simulation to the equilibrium that it heads for, and return the idle states, which have none.

    The states in `near` get those values before Newton's method starts. Raises `NoOperatingPoint` on failure.
    """
    half_horizon = horizon_of(simulation) / 2
    approach = _Approach(simulation)
    approach.advance(half_horizon)
    halfway = {state: simulation[state] for state in simulation.states}
    approach.advance(half_horizon)

    states = simulation.free_states
    start_near(simulation, near)
    idle = idle_states(
        earlier={state: halfway[state] for state in states if state not in near},
        now={state: simulation[state] for state in states},
        motion=lambda moved: simulation.probe(rates_of(states), moved),
        noise=_RATE_NOISE,
    )
    solve_equilibrium(simulation, [state for state in states if state not in idle])
    return idle


def start_near(simulation: Simulation, near: Mapping[str, float]) -> None:
    """Set the states to a user's first guess."""
    for state, value in near.items():
        check.choice("state", state, simulation.free_states)
        simulation[state] = check.number(f"near[{state!r}]", value)


class _Approach:
    """Takes a loop towards its equilibrium: by simulation while that serves, and then by implicit Euler steps."""

    def __init__(self, simulation: Simulation) -> None:
        self._simulation = simulation
        self._trouble = ""  # why the simulation has been given up
        self._is_quiet = False  # whether nothing went to and fro in the last interval

    def advance(self, duration: float) -> None:
        """Go on for `duration` seconds. Raises `NoOperatingPoint` if neither method gets there."""
        end = self._simulation.time + duration
        if not self._trouble:
            self._simulation.most_steps = _MOST_STEPS
            try:
                self._simulate(duration)
            except SimulationError as error:
                self._trouble = str(error)
            self._simulation.most_steps = math.inf
        left = max(end - self._simulation.time, duration / 2)  # the simulation may have given up at the very end
        if self._trouble and not _march(self._simulation, left):
            raise NoOperatingPoint(f"the loop does not come to rest ({self._trouble})")

    def _simulate(self, duration: float) -> None:
        first = duration if self._is_quiet else FIRST_INTERVAL
        for interval in run_in_intervals(self._simulation, duration, _MOST_EVENTS, first):
            self._is_quiet = not interval.swings
            if self._simulation.stopped or interval.may_oscillate:
                self._trouble = "a block keeps switching" if self._simulation.stopped else "it oscillates"
                return


def _march(simulation: Simulation, duration: float) -> bool:
    """Move the states by `duration` seconds in implicit Euler steps, as long as will converge. Whether it got there."""
    states = simulation.free_states
    step, failures = _FIRST_EULER_STEP, 0
    while duration > 0 and failures < _EULER_FAILURES:
        if _implicit_euler_step(simulation, states, min(step, duration)):
            duration -= step
            step *= 4
        else:
            failures += 1
            step = min(step, duration) / 3
    return duration <= 0


def _implicit_euler_step(simulation: Simulation, states: list[str], step: float) -> bool:
    """Solve x = x₀ + step·f(x) by Newton's method. If that does not converge, stay at x₀ and return False."""
    start = values_of(simulation, states)
    state = start
    for _ in range(_EULER_ITERATIONS):
        rates = FiniteDifferences(simulation, rates_of(states))
        residual = state - start - step * rates.centre
        slope = np.eye(len(states)) - step * rates.jacobian(states)
        if not (np.isfinite(slope).all() and np.linalg.slogdet(slope).sign):
            break
        correction = np.linalg.solve(slope, residual)
        size = 1 + np.abs(state)
        state = state - size * _shortened(correction / size)
        assign(simulation, states, state)
        if (np.abs(correction) < _EULER_RESIDUAL * size).all():
            return True
    assign(simulation, states, start)
    return False


def _shortened(step: Array) -> Array:
    """A Newton step, relative to 1 + |state|, cut so that no state much more than doubles.

    It keeps its direction. The states of a controller must move together, or its output would saturate on the way.
    """
    return step / max(np.abs(step).max(), 1.0)


def solve_equilibrium(simulation: Simulation, states: list[str]) -> None:
    """Newton's method on the rates of `states`, from their present values. Raises `NoOperatingPoint` on failure.

    The step is a least-squares one, since the Jacobian is singular where the loop can rest anywhere along a line.
    """
    horizon = horizon_of(simulation)
    distance = np.zeros(len(states))
    for _ in range(_NEWTON_ITERATIONS):
        state = values_of(simulation, states)
        size = 1 + np.abs(state)
        rates = FiniteDifferences(simulation, rates_of(states))
        jacobian = rates.jacobian(states) * size
        if not np.isfinite(jacobian).all():
            raise NoOperatingPoint("no equilibrium was found: a rate is infinite or NaN")
        # Each rate is scaled to the relative distance that it implies: to where the strongest slope would bring it to
        # zero or, if it has no slope, to where it would take its state within the horizon.
        scale = np.maximum(np.abs(jacobian).max(axis=1, initial=0), size / horizon)
        distance = rates.centre / scale
        if np.abs(distance).max(initial=0) < _RESIDUAL:
            return
        step = np.linalg.lstsq(jacobian / scale[:, None], -distance, rcond=1e-9)[0].astype(float)
        if np.abs(step).max() < 1e-6 * np.abs(distance).max():  # no state can reduce what is left
            break
        assign(simulation, states, state + size * _shortened(step))
    raise NoOperatingPoint(f"no equilibrium was found: {states[np.abs(distance).argmax()]} keeps changing")
