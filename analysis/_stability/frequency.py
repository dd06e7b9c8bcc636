"""The frequency response of a model with one input and one output, and all of its crossovers.

A grid of frequencies can step over a sharp resonance. Here the crossovers come from eigenvalues instead. With L~(s)
= L(−s), or L~(z) = L(1/z) for a sampled model, L~ is the complex conjugate of L on the frequency axis, so::

    |L| = γ     where   L~·L − γ² = 0
    Im L = 0    where   L − L~ = 0

The zeros of each are the generalized eigenvalues of a matrix pencil. Rounding moves them a little off the axis, so
none is judged by its real part. The frequency of every one is a candidate, and the condition itself is evaluated
between neighbouring candidates. Each change of sign brackets a crossover, which Brent's method then locates.

See docs/theory/linearization.md, equations (7) and (8).
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import eigvals, lapack, schur, solve_triangular
from scipy.optimize import brentq

from ...blocks._framework.checks import Array
from .linear import NEUTRAL_RATE
from .reduction import Matrices

_FASTEST = 1e9  # rad/s; 10⁴ times the fastest lag in a drive. Beyond it a candidate is an infinite eigenvalue, rounded.
_PEAK_TOLERANCE = 1e-6  # relative; the peak gain is overstated by at most this


class FrequencyResponse:
    """L(jω) = C·(jω·I − A)⁻¹·B + D or, with a sample time T, the same at z = exp(jωT). Frequencies are in rad/s.

    Attributes
    ----------
    nyquist
        The highest frequency, π/T. It is infinite for a continuous model.
    """

    def __init__(self, matrices: Matrices, sample_time: float | None) -> None:
        self._sample_time = sample_time
        self.nyquist = np.pi / sample_time if sample_time else np.inf
        self._a, self._b, self._c, self._d = _balanced(matrices)
        # In Schur form each frequency costs one triangular solve, which matters for a long delay.
        self._triangle, basis = schur(self._a, output="complex")[:2]
        self._schur_b = basis.conj().T @ self._b[:, 0]
        self._schur_c = self._c[0] @ basis

    def __call__(self, omega: float) -> complex:
        """L at one frequency."""
        variable = np.exp(1j * omega * self._sample_time) if self._sample_time else 1j * omega
        resolvent = variable * np.eye(len(self._a)) - self._triangle
        if not resolvent.diagonal().all():  # exactly on a pole
            return complex(np.inf)
        state = solve_triangular(resolvent, self._schur_b, check_finite=False)
        return complex(self._schur_c @ state + self._d.item())

    def at(self, omegas: Array) -> NDArray[np.complex128]:
        """L at each of several frequencies."""
        return np.array([self(omega) for omega in omegas], dtype=complex)

    @cached_property
    def pole_rates(self) -> NDArray[np.complex128]:
        """The poles as s, or ln(z)/T, in 1/s, without any at z = 0."""
        return self._as_rates(self._triangle.diagonal())

    def ends(self) -> list[float]:
        """Those of zero and the Nyquist frequency at which L is finite. It is real there."""
        integrates = (np.abs(self.pole_rates) < NEUTRAL_RATE).any()
        frequencies = [] if integrates else [0.0]
        if self._sample_time and np.isfinite(self(self.nyquist)):
            frequencies.append(self.nyquist)
        return frequencies

    def where_real(self) -> list[float]:
        """Every frequency at which L is real and finite, in rising order."""
        # In L − L~ the same input drives both, and D cancels.
        b, c = self._b, self._c
        zeros = self._zeros(feed=np.hstack([np.zeros_like(self._a), c.T]), readout=np.hstack([c, -b.T, [[0.0]]]))
        crossings = self._sign_changes(lambda omega: self(omega).imag, zeros)
        # Im L also changes sign through an undamped pole, where L is not real but infinite.
        real = [omega for omega in crossings if abs(self(omega).imag) <= 1e-3 * abs(self(omega))]
        return sorted([*self.ends(), *real])

    def where_gain_is(self, gain: float) -> list[float]:
        """Every frequency at which |L| passes through `gain`, in rising order."""
        return self._sign_changes(lambda omega: abs(self(omega)) - gain, self._gain_zeros(gain))

    def peak_gain(self) -> float:
        """The largest |L| at any frequency, which is the H∞ norm of a stable model.

        This is the level-set iteration. Wherever |L| is above the best value so far, it is so between two frequencies
        at which it equals that value, and their middle gives a better one.
        """
        trials = np.concatenate([self.ends(), np.minimum(np.abs(self.pole_rates), self.nyquist)])
        peak = float(np.abs(self.at(trials)).max(initial=0.0 if self._sample_time else abs(self._d.item())))
        while True:
            level = peak * (1 + _PEAK_TOLERANCE)
            peak = float(np.abs(self.at(self._between(self._gain_zeros(level)))).max())
            if peak <= level:
                return level

    def _gain_zeros(self, gain: float) -> NDArray[np.complex128]:
        """The zeros of L~·L − gain², in which the output y = C·x + D·u of L drives L~."""
        b, c, d = self._b, self._c, self._d
        return self._zeros(feed=np.hstack([c.T @ c, c.T @ d]), readout=np.hstack([d @ c, b.T, d @ d - gain**2]))

    def _zeros(self, feed: Array, readout: Array) -> NDArray[np.complex128]:
        """The zeros, as rates, of a system made of L with state x and of L~ with state p, whose input is u::

            s·x = A·x + B·u        −s·p = Aᵀ·p + feed·(x, u)        0 = readout·(x, p, u)
            z·x = A·x + B·u           p = z·(Aᵀ·p + feed·(x, u))    0 = readout·(x, p, u)

        They are the eigenvalues λ, which is s or z, of the pencil M·v = λ·N·v in v = (x, p, u).
        """
        n = len(self._a)
        identity, square, column = np.eye(n), np.zeros((n, n)), np.zeros((n, 1))
        x_alone = np.hstack([identity, square, column])
        p_alone = np.hstack([square, identity, column])
        x_update = np.hstack([self._a, square, self._b])
        p_update = np.hstack([feed[:, :n], self._a.T, feed[:, n:]])
        if self._sample_time:
            left, right = [x_update, p_alone, readout], [x_alone, p_update, np.zeros_like(readout)]
        else:
            left, right = [x_update, -p_update, readout], [x_alone, p_alone, np.zeros_like(readout)]
        homogeneous = eigvals(np.vstack(left), np.vstack(right), homogeneous_eigvals=True)
        numerators, denominators = np.asarray(homogeneous, complex)
        is_finite = np.abs(numerators) < _FASTEST * np.abs(denominators)
        return self._as_rates(numerators[is_finite] / denominators[is_finite])

    def _as_rates(self, roots: NDArray[np.complex128]) -> NDArray[np.complex128]:
        if not self._sample_time:
            return roots
        return np.asarray(np.log(roots[roots != 0]) / self._sample_time, complex)

    def _between(self, zeros: NDArray[np.complex128]) -> Array:
        """A frequency in each gap between the candidates that some zeros give, and one beyond each end."""
        candidates = np.abs(np.concatenate([zeros.imag, self.pole_rates.imag]))
        inside = candidates[(candidates > NEUTRAL_RATE) & (candidates < self.nyquist * (1 - 1e-9))]
        top = self.nyquist if self._sample_time else 4 * inside.max(initial=1.0)
        edges = np.unique([NEUTRAL_RATE, *inside, top])
        # The two of a conjugate pair differ by rounding, and the sign between them would be rounding too.
        edges = edges[np.append(np.diff(edges) > 1e-10 * edges[1:], True)]
        return np.sqrt(edges[:-1] * edges[1:])

    def _sign_changes(self, function: Callable[[float], float], zeros: NDArray[np.complex128]) -> list[float]:
        omegas = self._between(zeros)
        is_positive = np.array([function(omega) > 0 for omega in omegas])
        changes = np.flatnonzero(is_positive[:-1] != is_positive[1:])
        return [float(brentq(function, omegas[k], omegas[k + 1], xtol=1e-15)) for k in changes]  # pyright: ignore[reportArgumentType]


def _balanced(matrices: Matrices) -> Matrices:
    """The same model with its states scaled to like sizes, since they range from kelvin to microvolts."""
    a, b, c, d = matrices
    n = len(a)
    coupling = np.block([[a - np.diag(a.diagonal()), b], [c, np.zeros_like(d)]])
    # LAPACK is called directly, since `matrix_balance` overflows on scales past 2⁶³.
    scales = lapack.dgebal(coupling, scale=1)[3]  # pyright: ignore[reportAttributeAccessIssue]
    scales = scales[:n] / scales[n]
    return a * scales / scales[:, None], b / scales[:, None], c * scales, d
