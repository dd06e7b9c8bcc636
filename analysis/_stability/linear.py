"""The linear model of a loop at an operating point."""

import warnings
from dataclasses import dataclass, field, replace
from typing import Literal

import control
import numpy as np
from scipy.linalg import expm, matrix_balance, solve_continuous_lyapunov, solve_discrete_lyapunov
from scipy.sparse.csgraph import breadth_first_order, connected_components

from ...blocks import roles
from ...blocks._framework import checks as check
from ...blocks._framework.checks import Array
from .jacobian import Neighbourhood, kinks
from .operating import OperatingPoint

NEUTRAL = 1e-6  # 1/s: a pole slower than this cannot be told from zero
_DEADBEAT = 1e-9  # a z this small is rounding, whose angle would pass for an oscillation
_UNSEEN = 1e-6  # a share of the response that is rounding in the derivatives


@dataclass(frozen=True)
class Pole:
    """A pole, and the states that take part in it."""

    value: complex  #: s in 1/s or, for a sampled loop, z
    rate: complex  #: s, or ln(z)/sample_time
    states: tuple[str, ...]  #: those with a tenth or more of the participation, the largest first


@dataclass(frozen=True, eq=False)
class LinearModel:
    """A loop's response to small deviations from an operating point."""

    matrices: tuple[Array, Array, Array, Array] = field(repr=False)  #: A, B, C and D
    states: tuple[str, ...]  #: their labels
    inputs: tuple[str, ...]  #: their labels
    outputs: tuple[str, ...] = field(repr=False)  #: their labels
    sample_time: float | None  #: s, or None if it is continuous
    kinks: tuple[str, ...]  #: why it may hold only for very small deviations, or on one side

    @property
    def system(self) -> control.StateSpace:
        """The model, labelled, for python-control's own tools."""
        labels = {"states": list(self.states), "inputs": list(self.inputs), "outputs": list(self.outputs)}
        return control.StateSpace(*self.matrices, self.sample_time or 0, **labels)

    @property
    def poles(self) -> list[Pole]:
        """The poles, the slowest or most unstable first."""
        a, poles = self.matrices[0], []
        # Within each group of states that feed one another, so that equal poles of separate parts stay apart.
        count, group_of = connected_components(a != 0, connection="strong") if a.size else (0, [])
        for group in range(count):
            members = np.flatnonzero(group_of == group)
            values, vectors = np.linalg.eig(a[members][:, members])
            shares = np.abs(vectors * np.linalg.pinv(vectors).T)
            if self.sample_time:
                values[np.abs(values) < _DEADBEAT] = 0.0
            for value, share in zip(values.astype(complex), shares.T, strict=True):
                rate = np.log(value or 1e-300) / self.sample_time if self.sample_time else value
                leading = [k for k in np.argsort(-share) if share[k] >= min(0.1 * share.sum(), share.max())]
                poles.append(Pole(complex(value), complex(rate), tuple(self.states[members[k]] for k in leading)))
        return sorted(poles, key=lambda pole: -pole.rate.real)

    @property
    def verdict(self) -> Literal["stable", "marginal", "unstable"]:
        """Whether small deviations die out, persist or grow."""
        worst = max((pole.rate.real for pole in self.poles), default=-np.inf)
        return "stable" if worst < -NEUTRAL else "unstable" if worst > NEUTRAL else "marginal"

    def minimal(self, input: str, output: str) -> "LinearModel":
        """The model from one input to one output, without the modes that the one cannot move or the other see.

        Give this to tools such as ``control.step_info``, whose time grid is set by the slowest pole, seen or not.
        The states keep their labels unless some must be merged; they are then ``x[0]``, ``x[1]`` and so on.
        """
        check.choice("input", input, self.inputs)
        check.choice("output", output, self.outputs)
        (a, b, c, d), j, k = self.matrices, [self.inputs.index(input)], [self.outputs.index(output)]
        pair = pruned(replace(self, matrices=(a, b[:, j], c[k], d[k][:, j]), inputs=(input,), outputs=(output,)))
        return _truncated(pair) if pair.states else pair


def linearize(point: OperatingPoint) -> LinearModel:
    """The closed loop at an operating point, with each latch held. It warns at a kink.

    A sampled loop is discretised exactly, with its hold. A shaft that is locked or stuck has no state.
    """
    check.instance("point", point, OperatingPoint)
    simulation = point._simulation
    outputs = [label for label in simulation.units if label not in simulation.inputs]
    return warned(between(point, simulation.smooth_inputs, outputs))


def warned(model: LinearModel) -> LinearModel:
    if model.kinks:
        warnings.warn(f"the operating point is at a kink ({'; '.join(model.kinks)})", stacklevel=3)
    return model


class Unlike(ValueError):
    """A loop has no time-invariant linear model."""


def between(point: OperatingPoint, inputs: list[str], outputs: list[str], sampled: bool = True) -> LinearModel:
    """The model from some signals to others. An input that the diagram computes is cut there.

    If not `sampled`, the sampled blocks hold their outputs for ever.
    """
    simulation = point._simulation
    if len(periods := set(simulation.sample_times.values())) > 1 and sampled:
        blocks = {period: block for block, period in simulation.sample_times.items()}
        unlike = " and ".join(f"{period:g} s in {block}" for period, block in sorted(blocks.items()))
        raise Unlike(f"linear analysis needs one sample_time for all sampled blocks, got {unlike}")
    period = max(periods, default=0.0) * sampled

    # An output may see a state that only drifts, but it has no say in whether the rest is stable.
    x, stuck = [state for state in simulation.free_states if outputs or state not in point._idle], []
    for block, shaft in simulation.having(roles.Shaft).items():
        if (speed := f"{block}_{shaft.speed}") in x and abs(simulation[speed]) < 1e-9 and shaft.sticks:
            x = [state for state in x if state not in (speed, f"{block}_{shaft.angle}")]
            stuck.append(f"{block}: stiction holds the shaft, so small inputs do not move it")
    u, y = ([simulation.source(name) for name in names] for names in (inputs, outputs))
    rates, n, clocked = [state + "'" for state in x], len(x), simulation.computed(held=True)
    # In an opened loop the lags stay: without them its transfer function would not be strictly proper.
    instant = [k for k in range(n) if x[k] in simulation.instant_states] if set(u) <= set(simulation.inputs) else []

    held, kept = [name for name in clocked if name not in u], list(range(n))
    here = Neighbourhood(simulation, rates + y + held, u if sampled else u + held)
    slopes, seen, sampling = np.split(here.jacobian(x + u), [n, n + len(y)])
    if period:
        # Between samples the held values h are inputs; at a sample they are set from x and u. A lag
        # stays a state, since the next sample reads what the last one's duty did to it.
        flow, shown = np.split(Neighbourhood(simulation, rates + y, u + held).jacobian(x + u + held), [n])
        sample, stepping = np.vstack([np.eye(len(x + u)), sampling]), np.isin(x, simulation.sampled_states)
        sample[:n][stepping] += period * slopes[stepping]
        flow[stepping] = 0.0
        dynamics = expm(np.vstack([flow, np.zeros((len(u + held), len(sample)))]) * period)[:n] @ sample
        readings = np.where(np.isin(y, clocked)[:, None], seen, shown @ _relaxed(flow, instant) @ sample)
    else:
        relaxed, kept = _relaxed(slopes, instant), [k for k in kept if k not in instant]
        dynamics, readings = (slopes @ relaxed)[kept], seen @ relaxed
    matrices = dynamics[:, kept], dynamics[:, n:], readings[:, kept], readings[:, n:]
    found = (*stuck, *kinks(simulation, x + u, rates))
    return LinearModel(matrices, tuple(x[k] for k in kept), tuple(inputs), tuple(outputs), period or None, found)


def _relaxed(rates: Array, instant: list[int]) -> Array:
    """The matrix that puts the states numbered in `instant` at their equilibrium, and leaves all else."""
    matrix = np.eye(rates.shape[1])
    if instant:
        matrix[instant] = -np.linalg.solve(rates[instant][:, instant], rates[instant])
        matrix[:, instant] = 0.0
    return matrix


def pruned(model: LinearModel) -> LinearModel:
    """A model of one input and one output, without the states that are on no path between them."""
    a, b, c, d = model.matrices
    graph, port = np.block([[a, b], [c, d]]) != 0, len(a)
    fed, seen = (breadth_first_order(g, port, return_predecessors=False) for g in (graph.T, graph))
    keep = np.intersect1d(fed, seen)[:-1]
    matrices = a[keep][:, keep], b[keep], c[:, keep], d
    states = tuple(model.states[k] for k in keep)
    return LinearModel(matrices, states, model.inputs, model.outputs, model.sample_time, model.kinks)


def _truncated(model: LinearModel) -> LinearModel:
    """Balanced truncation of the modes that cancel, as those of like motors do. ``control.minreal`` needs Slycot."""
    a, b, c, d = model.matrices
    a, scale = matrix_balance(a, permute=False)
    b, c = np.linalg.solve(scale, b), c @ scale
    # Gramians need a stable model. Moving all poles alike makes one, in which the same modes cancel.
    rates = [pole.rate for pole in model.poles]
    slowest = min((abs(rate) for rate in rates if abs(rate) > NEUTRAL), default=1.0)
    shift = 0.0 if model.verdict == "stable" else rates[0].real + slowest
    roots = []
    for dynamics, port in ((a, b), (a.T, c.T)):
        if model.sample_time:
            gramian = solve_discrete_lyapunov(dynamics * np.exp(-shift * model.sample_time), port @ port.T)
        else:
            gramian = solve_continuous_lyapunov(dynamics - shift * np.eye(len(a)), -port @ port.T)
        values, vectors = np.linalg.eigh(gramian)
        roots.append(vectors * np.sqrt(np.maximum(values, 0)))
    moved, seen = roots
    left, hankel, right = np.linalg.svd(seen.T @ moved)
    keep = hankel > _UNSEEN * max(hankel[0], abs(d.item()))
    if keep.all():
        return model
    into, back = (seen @ left[:, keep] / np.sqrt(hankel[keep])).T, moved @ right[keep].T / np.sqrt(hankel[keep])
    states = tuple(f"x[{k}]" for k in range(keep.sum()))
    return replace(model, matrices=(into @ a @ back, into @ b, c @ back, d), states=states)
