"""The linear model of a loop at an operating point."""

import warnings
from dataclasses import dataclass, field
from typing import Literal

import control
import numpy as np
from scipy.linalg import expm
from scipy.sparse.csgraph import breadth_first_order, connected_components

from ...blocks import _checks as check
from ...blocks._checks import Array
from ...systems._engine.program import ONE
from .._runs.settling import free_states
from .derivatives import Neighbourhood
from .operating import OperatingPoint

_NEUTRAL = 1e-6  # 1/s: a pole slower than this cannot be told from zero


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
            for value, share in zip(values.astype(complex), shares.T, strict=True):
                rate = np.log(value or 1e-300) / self.sample_time if self.sample_time else value
                leading = [k for k in np.argsort(-share) if share[k] >= min(0.1 * share.sum(), share.max())]
                poles.append(Pole(complex(value), complex(rate), tuple(self.states[members[k]] for k in leading)))
        return sorted(poles, key=lambda pole: -pole.rate.real)

    @property
    def verdict(self) -> Literal["stable", "marginal", "unstable"]:
        """Whether small deviations die out, persist or grow."""
        worst = max((pole.rate.real for pole in self.poles), default=-np.inf)
        return "stable" if worst < -_NEUTRAL else "unstable" if worst > _NEUTRAL else "marginal"


def linearize(point: OperatingPoint) -> LinearModel:
    """The closed loop at an operating point, with each latch held. It warns at a kink.

    A sampled loop is discretised exactly, with its hold. A shaft that is locked or stuck has no state.
    """
    check.instance("point", point, OperatingPoint)
    program = point._simulation.program
    outputs = [label for label in program.signals if label not in program.inputs]
    return warned(between(point, program.smooth_inputs, outputs))


def warned(model: LinearModel) -> LinearModel:
    if model.kinks:
        warnings.warn(f"the operating point is at a kink ({'; '.join(model.kinks)})", stacklevel=3)
    return model


def between(point: OperatingPoint, inputs: list[str], outputs: list[str]) -> LinearModel:
    """The model from some signals to others. An input that the diagram computes is cut there."""
    simulation = point._simulation
    program, values = simulation.program, simulation.values
    periods = {node.period for node in simulation.model.nodes if "estimated_temperature" in node.outputs}
    if len(periods) > 1:
        raise ValueError(f"linear analysis needs one sample_time for all monitors, got {sorted(periods)} s")
    period = max((node.period for node in simulation.model.nodes), default=0.0)

    states, kinks = free_states(simulation), []
    for block, slots in program.blocks_with("shaft_speed").items():
        speed = slots["shaft_speed"]
        if speed in states.values() and abs(values[speed]) < 1e-9 and values[slots["shaft"]].dry_friction:
            states = {label: slot for label, slot in states.items() if slot != speed}
            kinks.append(f"{block}: stiction holds the shaft, so small inputs do not move it")
    x, u, y = list(states.values()), [program.signals[s] for s in inputs], [program.signals[s] for s in outputs]
    rates, n = program.rates_of(x), len(x)
    lags = [list(program.states.values())[k] for k in program.instant]
    # In an opened loop the lags stay: without them its transfer function would not be strictly proper.
    instant = [k for k in range(n) if x[k] in lags] if set(u) <= set(program.inputs.values()) else []

    here = Neighbourhood(program, values, u)
    jacobian, kept = here.jacobian(x + u), list(range(n))
    if period:
        # Between samples the held values h are inputs; at a sample they are set from x and u. A lag
        # stays a state, since the next sample reads what the last one's duty did to it.
        clocked = [slot for stage in program.stages if stage.clock != ONE for slot in stage.results]
        held = [slot for slot in clocked if slot not in u]
        holding = Neighbourhood(program, values, u + held).jacobian(x + u + held)
        sample = np.vstack([np.eye(len(x + u)), jacobian[held]])
        flow = np.vstack([holding[rates], np.zeros((len(u + held), len(sample)))])
        dynamics = expm(flow * period)[:n] @ sample
        after = holding[y] @ _relaxed(holding[rates], instant) @ sample
        readings = np.where(np.isin(y, clocked)[:, None], jacobian[y], after)
    else:
        jacobian, kept = jacobian @ _relaxed(jacobian[rates], instant), [k for k in kept if k not in instant]
        dynamics, readings = jacobian[rates][kept], jacobian[y]
    matrices = dynamics[:, kept], dynamics[:, n:], readings[:, kept], readings[:, n:]
    labels = tuple(list(states)[k] for k in kept)
    return LinearModel(
        matrices, labels, tuple(inputs), tuple(outputs), period or None, (*kinks, *here.kinks(x + u, rates))
    )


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
