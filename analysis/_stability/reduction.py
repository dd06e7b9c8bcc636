"""Smaller state-space models with the same transfer function, for one input and one output.

`control.minreal` would do this, but it needs Slycot, which the package does not depend on.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import matrix_balance, solve_continuous_lyapunov, solve_discrete_lyapunov
from scipy.sparse.csgraph import breadth_first_order

from ...blocks._framework.checks import Array

Matrices = tuple[Array, Array, Array, Array]  # A, B, C and D

# A Hankel singular value under this fraction of the largest is put down to the error of the finite differences. It is
# an estimate, and no verdict depends on it.
_NEGLIGIBLE = 1e-6


def states_on_path(matrices: Matrices) -> NDArray[np.intp]:
    """The indices of the states that the input reaches, and that reach the output, through non-zero entries."""
    a, b, c, d = matrices
    # A directed graph with a node for each state, and a last one that stands for both the input and the output.
    depends_on = np.block([[a, b], [c, d]]) != 0
    port = len(a)
    reached = breadth_first_order(depends_on.T, port, return_predecessors=False)
    observed = breadth_first_order(depends_on, port, return_predecessors=False)
    return np.intersect1d(reached, observed)[:-1]


def balanced_truncation(matrices: Matrices, sample_time: float | None, shift: float) -> Matrices:
    """The model without the modes that cancel, as those of like motors do, by square-root balanced truncation.

    Gramians exist only for a stable model. They are therefore taken with every pole moved to the left by `shift`, in
    1/s, which does not change which modes cancel.
    """
    a, b, c, d = matrices
    a, scale = matrix_balance(a, permute=False)
    b, c = np.linalg.solve(scale, b).astype(float), c @ scale
    controllability = _gramian_root(a, b, sample_time, shift)
    observability = _gramian_root(a.T, c.T, sample_time, shift)
    left, hankel, right = np.linalg.svd(observability.T @ controllability)
    keep = hankel > _NEGLIGIBLE * max(hankel[0], abs(d.item()))
    to_reduced = (observability @ left[:, keep] / np.sqrt(hankel[keep])).T
    from_reduced = controllability @ right[keep].T / np.sqrt(hankel[keep])
    return to_reduced @ a @ from_reduced, to_reduced @ b, c @ from_reduced, d


def _gramian_root(a: Array, b: Array, sample_time: float | None, shift: float) -> Array:
    """A matrix R for which R·Rᵀ is the controllability Gramian of the shifted model."""
    if sample_time:
        gramian = solve_discrete_lyapunov(a * np.exp(-shift * sample_time), b @ b.T)
    else:
        gramian = solve_continuous_lyapunov(a - shift * np.eye(len(a)), -b @ b.T)
    values, vectors = np.linalg.eigh(gramian)
    return vectors * np.sqrt(np.maximum(values, 0))
