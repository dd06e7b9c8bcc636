"""The linear state-space model of a loop about an equilibrium, and its poles.

The model is in deviations from the equilibrium, with every switch held as it is there, and without sensor noise or
rounding. Its matrices are Jacobians by finite differences. A continuous loop gives::

    dx/dt = A·x + B·u        y = C·x + D·u

A loop with sampled blocks, which must share one sample time, is discretized exactly with its zero-order hold::

    x[k+1] = A·x[k] + B·u[k]        y[k] = C·x[k] + D·u[k]

Here x[k] is the state just before sample k, and y[k] is the output just after it.

Three kinds of state are treated apart:

- A shaft that a lock, a stop or stiction holds cannot move by a little, so its states are always left out.
- An *instant* state is a lag of microseconds that only breaks an algebraic loop. A continuous closed loop replaces it
  by its steady value. A sampled loop keeps it, since the next sample reads it, and so does an opened loop.
- An *idle* state grows without end and acts on nothing: an integral that winds up, or the angle of a shaft that turns
  freely. It has a pole at 0, and is left out of the model that gives the verdict, which has no outputs.

See docs/theory/linearization.md, equations (2) to (5).
"""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

import control
import numpy as np
from scipy.linalg import expm
from scipy.sparse.csgraph import connected_components

from ...blocks import roles
from ...blocks._framework import checks as check
from ...blocks._framework.checks import Array
from ...systems._simulation import Simulation
from .jacobian import FiniteDifferences, describe_kinks, rates_of
from .operating import OperatingPoint
from .reduction import Matrices, balanced_truncation, states_on_path

# 1/s. A pole whose real part is smaller than this, a time constant of 12 days, is called marginal and never stable.
# It is a choice: a thousand times slower than the slowest fuse, and far above the error of the finite differences.
NEUTRAL_RATE = 1e-6
_DEADBEAT = 1e-9  # a pole z this small is taken as 0, since its angle is rounding and would pass for an oscillation
_LEAST_PARTICIPATION = 0.1  # of a state in a pole, for the pole to be named after it; only a matter of display
_STANDSTILL = 1e-9  # rad/s; the precision of an equilibrium


class MixedSampling(ValueError):
    """The loop has no time-invariant linear model, because of how its blocks are sampled."""


@dataclass(frozen=True)
class Pole:
    """A pole of a `LinearModel`, and the states that take part in its mode.

    Attributes
    ----------
    value : complex
        s in 1/s or, for a sampled loop, z.
    rate : complex
        s, or ln(z)/sample_time, in 1/s. The mode decays if the real part is negative.
    states : tuple of str
        The states that have a tenth or more of the mode's participation factors, the largest first.
    """

    value: complex
    rate: complex
    states: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class LinearModel:
    """A loop's response to small deviations from an operating point, as `linearize` returns it.

    Attributes
    ----------
    matrices : tuple of ndarray
        A, B, C and D.
    states, inputs, outputs : tuple of str
        The labels of each.
    sample_time : float or None
        In s, or None if the model is continuous.
    kinks : tuple of str
        The non-smooth points nearby. If there are any, the model may hold only for very small deviations, or only
        on one side.
    """

    matrices: tuple[Array, Array, Array, Array] = field(repr=False)
    states: tuple[str, ...]
    inputs: tuple[str, ...]
    outputs: tuple[str, ...] = field(repr=False)
    sample_time: float | None
    kinks: tuple[str, ...]

    @property
    def system(self) -> control.StateSpace:
        """The model, labelled, for python-control's own tools."""
        labels = {"states": list(self.states), "inputs": list(self.inputs), "outputs": list(self.outputs)}
        return control.StateSpace(*self.matrices, self.sample_time or 0, **labels)

    @property
    def poles(self) -> list[Pole]:
        """The poles, the slowest or most unstable first."""
        a = self.matrices[0]
        if not a.size:
            return []
        # A is block triangular in the groups of states that feed one another. Taking each group alone keeps the equal
        # poles of separate parts, such as a fuse and its estimate, from mixing their eigenvectors.
        group_count, group_of = connected_components(a != 0, connection="strong")
        poles = []
        for group in range(group_count):
            members = np.flatnonzero(group_of == group)
            poles += _poles_of(a[members][:, members], [self.states[k] for k in members], self.sample_time)
        return sorted(poles, key=lambda pole: -pole.rate.real)

    @property
    def verdict(self) -> Literal["stable", "marginal", "unstable"]:
        """Whether small deviations die out, persist or grow."""
        growth_rate = max((pole.rate.real for pole in self.poles), default=-np.inf)
        if growth_rate < -NEUTRAL_RATE:
            return "stable"
        return "unstable" if growth_rate > NEUTRAL_RATE else "marginal"

    def minimal(self, input: str, output: str) -> "LinearModel":
        """The model from one input to one output, without its uncontrollable and unobservable modes.

        Give this to tools such as ``control.step_info``, whose time grid is set by the slowest pole, even one that
        the output does not show.

        Parameters
        ----------
        input, output : str
            One of `inputs`, and one of `outputs`.

        Returns
        -------
        LinearModel
            Its states keep their labels unless some must be merged. They are then ``x[0]``, ``x[1]`` and so on.

        Raises
        ------
        ValueError
            If the model has no such input or output.
        """
        model = channel(self, input, output)
        if not model.states:
            return model
        # The Gramians that show which modes cancel exist only for a stable model, so they are taken with all poles
        # moved left until the worst is stable. The reduced model is formed from the true matrices, with no shift.
        shift = 0.0
        if model.verdict != "stable":
            rates = [pole.rate for pole in model.poles]
            shift = rates[0].real + min((abs(rate) for rate in rates if abs(rate) > NEUTRAL_RATE), default=1.0)
        matrices = balanced_truncation(model.matrices, model.sample_time, shift)
        order = len(matrices[0])
        if order == len(model.states):
            return model
        return replace(model, matrices=matrices, states=tuple(f"x[{k}]" for k in range(order)))


def _poles_of(a: Array, states: Sequence[str], sample_time: float | None) -> list[Pole]:
    """The eigenvalues of a state matrix, each with the states of the largest participation factors."""
    values, right_vectors = np.linalg.eig(a)
    left_vectors = np.linalg.pinv(right_vectors).T
    participation = np.abs(right_vectors * left_vectors)  # axes: state, pole
    if sample_time:
        values[np.abs(values) < _DEADBEAT] = 0.0
    poles = []
    for value, factors in zip(values.astype(complex), participation.T, strict=True):
        rate = np.log(value or 1e-300) / sample_time if sample_time else value  # z = 0 gets a huge, finite rate
        least = min(_LEAST_PARTICIPATION * factors.sum(), factors.max())
        leading = tuple(states[k] for k in map(int, np.argsort(-factors)) if factors[k] >= least)
        poles.append(Pole(complex(value), complex(rate), leading))
    return poles


def channel(model: LinearModel, input: str, output: str) -> LinearModel:
    """The model from one input to one output, without the states that are on no path between them."""
    check.choice("input", input, model.inputs)
    check.choice("output", output, model.outputs)
    a, b, c, d = model.matrices
    column, row = [model.inputs.index(input)], [model.outputs.index(output)]
    b, c, d = b[:, column], c[row], d[row][:, column]
    keep = states_on_path((a, b, c, d))
    return replace(
        model,
        matrices=(a[keep][:, keep], b[keep], c[:, keep], d),
        states=tuple(model.states[k] for k in keep),
        inputs=(input,),
        outputs=(output,),
    )


class _Variables(NamedTuple):
    """The names of a model's variables in the simulation."""

    states: list[str]  # x
    inputs: list[str]  # u
    outputs: list[str]  # y
    held: list[str]  # h: what the sampled blocks compute at a sample and hold until the next, but for those in u
    instant: list[int]  # the indices in x of the instant states that are replaced by their steady values


def linear_model(
    point: OperatingPoint, inputs: Sequence[str] = (), outputs: Sequence[str] = (), *, sampled: bool = True
) -> LinearModel:
    """The linear model at an operating point, from some signals to others. `with_kinks` adds its kinks.

    An input that the diagram itself computes is cut there, which opens the loop. With no inputs and no outputs, the
    model serves for its poles alone. If not `sampled`, the sampled blocks hold their outputs for ever, and the model
    is the continuous one of the other blocks.

    Raises `MixedSampling` if the sampled blocks do not share one sample time.
    """
    simulation = point._resumed
    sample_time = _common_sample_time(simulation) if sampled else None

    states = _moving_states(simulation)
    if not outputs:  # an output may show an idle state, but that state has no say in the verdict
        states = [state for state in states if state not in point._idle]
    input_wires = [simulation.source(name) for name in inputs]
    output_wires = [simulation.source(name) for name in outputs]
    held = [name for name in simulation.computed(held=True) if name not in input_wires]
    # An opened loop keeps its instant states: without those lags, its transfer function might not be strictly proper.
    is_opened = not set(input_wires).isdisjoint([*simulation.computed(held=True), *simulation.computed(held=False)])
    instant = [] if is_opened else [k for k, state in enumerate(states) if state in simulation.instant_states]
    variables = _Variables(states, input_wires, output_wires, held, instant)

    if sample_time:
        matrices = _sampled_matrices(simulation, variables, sample_time)
    else:
        matrices = _continuous_matrices(simulation, variables)
        states = [state for k, state in enumerate(states) if k not in instant]
    return LinearModel(matrices, tuple(states), tuple(inputs), tuple(outputs), sample_time, kinks=())


def _common_sample_time(simulation: Simulation) -> float | None:
    """The one sample time of all sampled blocks, in s, or None if there are none."""
    blocks = {period: block for block, period in simulation.sample_times.items()}
    if len(blocks) > 1:
        found = " and ".join(f"{period:g} s in {block}" for period, block in sorted(blocks.items()))
        raise MixedSampling(f"linear analysis needs one sample_time for all sampled blocks, got {found}")
    return next(iter(blocks), None)


def _stuck_shafts(simulation: Simulation) -> dict[str, roles.Shaft]:
    """The shafts that only dry friction holds at rest, by block."""
    stuck = {}
    for block, shaft in simulation.having(roles.Shaft).items():
        speed = f"{block}_{shaft.speed}"
        if shaft.sticks and speed in simulation.free_states and abs(simulation[speed]) < _STANDSTILL:
            stuck[block] = shaft
    return stuck


def _moving_states(simulation: Simulation) -> list[str]:
    """All states but those of shafts that a lock, a stop or dry friction holds."""
    shafts = _stuck_shafts(simulation).items()
    stuck = {f"{block}_{state}" for block, shaft in shafts for state in (shaft.speed, shaft.angle)}
    return [state for state in simulation.free_states if state not in stuck]


def _continuous_matrices(simulation: Simulation, variables: _Variables) -> Matrices:
    """Equations (2) and (3): the Jacobians of dx/dt and y, with the instant states eliminated."""
    x, u, y, h, instant = variables
    jacobian = FiniteDifferences(simulation, rates_of(x) + y, cut=u + h).jacobian(x + u)
    rates, outputs = np.split(jacobian, [len(x)])  # columns: x, u

    settle = _settle_instant_states(rates, instant)
    kept = [k for k in range(len(x)) if k not in instant]
    rates, outputs = (rates @ settle)[kept], outputs @ settle
    return rates[:, kept], rates[:, len(x) :], outputs[:, kept], outputs[:, len(x) :]


def _sampled_matrices(simulation: Simulation, variables: _Variables, sample_time: float) -> Matrices:
    """Equations (4) and (5): one sample period, as the jump at the sample and then the flow until the next.

    An instant state stays in x, because the next sample reads the value at which the last one left it.
    """
    x, u, y, h, instant = variables
    n = len(x)
    is_discrete = np.isin(x, simulation.sampled_states)

    # At a sample every block is evaluated. The columns of these Jacobians are x, u.
    jacobian = FiniteDifferences(simulation, rates_of(x) + y + h, cut=u).jacobian(x + u)
    rates_at_sample, outputs_at_sample, new_held = np.split(jacobian, [n, n + len(y)])
    # Between samples, the held values are further inputs. The columns of these are x, u, h.
    jacobian = FiniteDifferences(simulation, rates_of(x) + y, cut=u + h).jacobian(x + u + h)
    rates_between, outputs_between = np.split(jacobian, [n])

    # The jump takes (x, u) before the sample to (x, u, h) after it. A simulation gives the step of a discrete state
    # as a rate: the step over the sample time.
    jump = np.vstack([np.eye(n + len(u)), new_held])
    jump[:n][is_discrete] += sample_time * rates_at_sample[is_discrete]

    # The flow takes (x, u, h) through the rest of the period, in which u, h and the discrete states are constant.
    rates_between[is_discrete] = 0.0
    constant = np.zeros((len(u) + len(h), len(jump)))
    flow = expm(np.vstack([rates_between, constant]) * sample_time)
    next_state = flow[:n] @ jump

    # A held output is what the sample computed. Any other is read just after it, once the instant states have settled.
    outputs_after = outputs_between @ _settle_instant_states(rates_between, instant) @ jump
    is_held = np.isin(y, simulation.computed(held=True))
    outputs = np.where(is_held[:, None], outputs_at_sample, outputs_after)
    return next_state[:, :n], next_state[:, n:], outputs[:, :n], outputs[:, n:]


def _settle_instant_states(rates: Array, instant: list[int]) -> Array:
    """The matrix that sets the `instant` states to where their rates are zero, and leaves the other variables.

    `rates` is the Jacobian of the states' rates. Its first columns are the states, in the order of its rows.
    """
    matrix = np.eye(rates.shape[1])
    if instant:
        matrix[instant] = -np.linalg.solve(rates[instant][:, instant], rates[instant])
        matrix[:, instant] = 0.0
    return matrix


def with_kinks(model: LinearModel, point: OperatingPoint) -> LinearModel:
    """The model, with the kinks that a small change of a state or of one of its inputs would meet."""
    simulation = point._resumed
    stuck = [
        f"{block}: stiction holds the shaft, so small inputs do not move it" for block in _stuck_shafts(simulation)
    ]
    states = _moving_states(simulation)
    inputs = [simulation.source(name) for name in model.inputs]
    return replace(model, kinks=(*stuck, *describe_kinks(simulation, states + inputs, states)))


def warn_of_kinks(model: LinearModel) -> None:
    """Warn the caller of the public function that calls this, if the model has kinks."""
    if model.kinks:
        warnings.warn(f"the operating point is at a kink ({'; '.join(model.kinks)})", stacklevel=3)
