"""The limiter's loop, opened, and its margins."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import control
import numpy as np
from scipy.optimize import brentq
from scipy.sparse.csgraph import connected_components

from ...blocks._framework import checks as check
from ...blocks._framework.checks import Array
from .jacobian import Neighbourhood
from .linear import NEUTRAL, LinearModel, Unlike, between, pruned, warned
from .operating import OperatingPoint


@dataclass(frozen=True, eq=False)
class LimiterLoop:
    """A loop transfer function L, with the sign that closes it as 1/(1 + L). A margin with no crossing is infinite."""

    model: LinearModel  #: L
    stable: bool  #: whether the closed loop is
    gain_margin: float  #: the factor on L at which the loop turns unstable
    phase_margin: float  #: degrees
    delay_margin: float  #: s; 0 if unstable. For a sampled loop it holds to within a sample.
    phase_crossover: float | None  #: rad/s, where the gain margin is taken
    gain_crossover: float | None  #: rad/s, where the phase margin is taken
    description: str = field(default="", repr=False)  #: its parts and supply, for a caption

    @property
    def system(self) -> control.StateSpace:
        """L, for python-control's own tools."""
        return self.model.system


def limiter_loop(point: OperatingPoint, *, at: str = "duty") -> LimiterLoop:
    """Open the loop at the limiter's output, and measure its margins. It warns at a kink.

    At ``"duty"`` the loop holds all that the limiter feeds back: speed, link voltage and, for a
    foldback limiter, temperature. At ``"allowed_current"`` it is the foldback's thermal loop alone,
    whose gain margin is the factor by which the band may be narrowed. For a `Robot`, give the whole
    name, such as ``"left_duty"``. A controller of yours is opened at its output, such as ``"command"``.
    """
    loop = open_loop(point, at)
    warned(loop.model)
    return loop


def open_loop(point: OperatingPoint, at: str) -> LimiterLoop:
    check.instance("point", point, OperatingPoint)
    simulation = point._simulation
    held, continuous = simulation.computed(held=True), simulation.computed(held=False)
    check.choice(
        "signal to open the loop at", at, [s for s in simulation.units if simulation.source(s) in held + continuous]
    )
    sampled = simulation.source(at) in held or not held
    # Opening a sampled loop at a continuous signal would add a hold that is not there.
    if not sampled and _through_samples(point, at, held):
        raise Unlike(f"the loop through {at!r} is sampled, so it can be opened only at a sampled signal")
    model = pruned(between(point, [at], [at], sampled))
    a, b, c, d = model.matrices
    model = replace(model, matrices=(a, b, -c, -d))
    stable = replace(model, matrices=(a + b @ c, b, c, d)).verdict == "stable"
    if not model.states:
        return LimiterLoop(model, True, np.inf, np.inf, np.inf, None, None, simulation.description)

    # control.margin misses the crossings at zero and at the Nyquist frequency, which are this loop's.
    omega = frequencies(model)
    integrates = any(abs(pole.rate) < NEUTRAL for pole in model.poles)
    ends = [0.0] * (not integrates) + [omega[-1]] * bool(model.sample_time)
    real = [*ends, *_crossings(lambda w: response(model, w).imag, omega)]
    gains = sorted((-1 / value, w) for w in real if (value := float(response(model, w).real)) < -1e-12)
    gain, phase_crossover = next(((k, w) for k, w in gains if k > 1 or not stable), (np.inf, None))

    unity = _crossings(lambda w: np.abs(response(model, w)) - 1, omega)
    angles = [(float(np.angle(-response(model, w))), w) for w in unity]
    angle, gain_crossover = min(angles, key=lambda pair: abs(pair[0]), default=(np.inf if stable else 0.0, None))
    delay = min((lag % (2 * np.pi) / w for lag, w in angles), default=np.inf) if stable else 0.0
    margins = gain, float(np.degrees(angle)), delay
    return LimiterLoop(model, stable, *margins, phase_crossover, gain_crossover, simulation.description)


def _through_samples(point: OperatingPoint, at: str, held: list[str]) -> bool:
    """Whether a small change of a signal comes back to it by way of one of the `held` values."""
    simulation = point._simulation
    states, cut = simulation.free_states, [at, *held]
    here = Neighbourhood(simulation, [*cut, *(state + "'" for state in states)], cut)
    groups = connected_components(here.jacobian(cut + states) != 0, connection="strong")[1]
    return bool((groups[1 : len(cut)] == groups[0]).any())


def frequencies(model: LinearModel) -> Array:
    """Frequencies, in rad/s, that span a loop's open and closed poles, up to the Nyquist frequency."""
    a, b, c, d = model.matrices
    poles = [*model.poles, *replace(model, matrices=(a - b @ c, b, c, d)).poles]
    sizes = [abs(pole.rate) for pole in poles if abs(pole.rate) >= NEUTRAL] or [1.0]
    top = np.pi / model.sample_time if model.sample_time else 100 * max(sizes)
    return np.geomspace(min(*sizes, top) / 100, top, 2000)


def response(model: LinearModel, omega: Any) -> Any:
    """L at the frequencies `omega`."""
    a, b, c, d = model.matrices
    s = 1j * np.asarray(omega)[..., None, None]
    x = np.exp(s * model.sample_time) if model.sample_time else s
    return (c @ np.linalg.solve(x * np.eye(len(a)) - a, b) + d)[..., 0, 0]


def _crossings(function: Callable[[Any], Any], omega: Array) -> list[Any]:
    changes = np.flatnonzero(np.diff(np.sign(function(omega))))
    return [brentq(function, omega[k], omega[k + 1], rtol=np.float64(1e-12)) for k in changes]
