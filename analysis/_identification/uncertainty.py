"""Standard errors of a least-squares fit whose residuals are correlated, and the directions that it cannot identify.

The textbook covariance σ²·(JᵀJ)⁻¹ assumes independent residuals of one variance. On a bench log, neighbouring residuals
are alike, and that formula is far too optimistic. This module uses the sandwich estimator instead::

    Cov(x) = J⁺·Σ·J⁺ᵀ

where J⁺ is the pseudo-inverse of the Jacobian, and Σ is the covariance of the residuals. Σ is estimated from their
spectrum: the cosine transform of stationary noise has nearly independent coefficients, whose variances are the
spectrum. If several measurements disagree by more than that noise explains, the errors are widened by their Birge
ratio. The method is in docs/theory/identification.md, equations (6) to (9).

It assumes that the fit is linear within a few standard errors, that the noise of each signal is stationary from sample
to sample, and that different measurements are independent. It cannot see an error that all measurements share.

The work is done in the basis of J's singular vectors. With J = U·diag(s)·Vᵀ, the *score* Uᵀ·r of the residuals r moves
the estimate by V·diag(1/s)·Uᵀ·r.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.fft import dct
from scipy.ndimage import uniform_filter1d

from ...blocks._framework.checks import Array
from .prediction import Channel

# A direction is null if a unit step along it, a factor of e, changes the signals by less than this RMS fraction of
# their range. It is chosen to lie above the error of the finite differences, and below the accuracy of any model.
NEGLIGIBLE_EFFECT = 1e-4
_NULL_COMPONENT = 0.02  # a parameter with a greater component in the null space is unidentifiable; a choice

# The spectrum is averaged over this many coefficients. Fewer make it noisy, and more blur it. The tests measure the
# coverage that results.
_BANDWIDTH = 15
_MIN_SAMPLES_FOR_CORRELATION = 8
_SIGNIFICANT_BIRGE_RATIO = 2.0  # two measurements that agree exceed this by chance 1 time in 20, and more do less often


def standard_errors(jacobian: Array, residuals: Array, channels: Sequence[Channel]) -> Array:
    """The standard error of each coordinate at a least-squares optimum, or infinity if it can move in a null direction.

    The axes of `jacobian` are residual and coordinate.
    """
    left, singular_values, right = np.linalg.svd(jacobian, full_matrices=False)
    is_identified = singular_values > NEGLIGIBLE_EFFECT
    basis = left[:, is_identified]  # U; axes: residual, direction
    to_coordinates = right[is_identified].T / singular_values[is_identified]  # axes: coordinate, direction
    pooled_variance = residuals @ residuals / (len(residuals) - basis.shape[1])

    scores, leverages, score_covariances = [], [], []  # of each measurement
    for index in sorted({channel.measurement for channel in channels}):
        own = [channel for channel in channels if channel.measurement == index]
        rows = slice(own[0].rows.start, own[-1].rows.stop)
        scores.append(basis[rows].T @ residuals[rows])
        leverages.append(basis[rows].T @ basis[rows])
        parts = [_score_covariance(basis[group], residuals[group], pooled_variance) for group in _sampled_together(own)]
        score_covariances.append(np.sum(parts, axis=0))

    variances = _diagonal(to_coordinates, np.sum(score_covariances, axis=0))
    ratios = _birge_ratios(to_coordinates, scores, leverages, score_covariances)
    is_in_null_space = np.linalg.norm(right[~is_identified], axis=0) > _NULL_COMPONENT
    return np.where(is_in_null_space, np.inf, ratios * np.sqrt(variances))


def _diagonal(transform: Array, covariance: Array) -> Array:
    """The variances of transform·z, for a z of this covariance."""
    return np.maximum(np.einsum("ij,jk,ik->i", transform, covariance, transform), 0.0)


def _sampled_together(channels: Sequence[Channel]) -> list[NDArray[np.intp]]:
    """The rows of each set of channels that have the same sample times. The axes of each are sample and channel."""
    groups: dict[bytes, list[NDArray[np.intp]]] = {}
    for channel in channels:
        groups.setdefault(channel.has_sample.tobytes(), []).append(np.arange(channel.rows.start, channel.rows.stop))
    return [np.column_stack(rows) for rows in groups.values()]


def _score_covariance(basis: Array, residuals: Array, pooled_variance: float) -> Array:
    """Uᵀ·Σ·U for channels that were sampled together, with their noise correlated in time and with each other.

    The axes of `basis` are sample, channel and direction. Those of `residuals` are sample and channel.
    """
    basis_spectrum: Array = np.asarray(dct(basis, axis=0, norm="ortho"))  # axes: frequency, channel, direction
    coefficients: Array = np.asarray(dct(residuals, axis=0, norm="ortho"))  # axes: frequency, channel

    # Prewhitening: divide by the spectrum of a first-order process, so that averaging does not flatten a narrow peak.
    amplitudes = np.column_stack([_first_order_amplitudes(column) for column in residuals.T])
    whitened = coefficients / amplitudes
    products = _band_sums(whitened[:, :, None] * whitened[:, None, :])  # axes: frequency, channel, channel

    # The fit has absorbed part of each coefficient, its leverage. The degrees of freedom are what is left.
    freedom = _band_sums(1 - (basis_spectrum**2).sum(axis=2))  # axes: frequency, channel
    # A channel that the fit meets almost exactly tells nothing of its own noise, so it borrows that of the others.
    borrowed = np.maximum(1 - freedom, 0.0)
    products += pooled_variance * borrowed[:, :, None] * np.eye(residuals.shape[1])

    recolouring = amplitudes / np.sqrt(freedom + borrowed)
    spectrum = products * recolouring[:, :, None] * recolouring[:, None, :]
    return np.einsum("fai,fab,fbj->ij", basis_spectrum, spectrum, basis_spectrum, optimize=True)


def _first_order_amplitudes(residuals: Array) -> Array:
    """The root of the spectrum of the AR(1) process that fits `residuals`, at the cosine transform's frequencies."""
    count, energy = len(residuals), residuals @ residuals
    if count < _MIN_SAMPLES_FOR_CORRELATION or energy == 0:
        return np.ones(count)
    correlation = residuals[1:] @ residuals[:-1] / energy
    correlation += (1 + 3 * correlation) / count  # removes the estimate's bias, to first order in 1/count
    correlation = np.clip(correlation, 0.0, 1 - 2 / count)  # a log cannot show a correlation that outlasts it
    frequencies = np.pi * np.arange(count) / count
    return 1 / np.abs(1 - correlation * np.exp(1j * frequencies))


def _band_sums(values: Array) -> Array:
    """The sum over the _BANDWIDTH frequencies that are nearest to each one, along the first axis."""
    count = len(values)
    if count <= _BANDWIDTH:
        return np.broadcast_to(values.sum(axis=0), values.shape).copy()
    centres = np.clip(np.arange(count), _BANDWIDTH // 2, count - 1 - _BANDWIDTH // 2)
    return _BANDWIDTH * uniform_filter1d(values, _BANDWIDTH, axis=0)[centres]


def _birge_ratios(
    to_coordinates: Array, scores: list[Array], leverages: list[Array], score_covariances: list[Array]
) -> Array:
    """For each coordinate: how hard the measurements pull it apart, over how hard their noise alone would.

    The pulls of all measurements cancel at the optimum. A ratio that chance could explain is returned as 1.
    """
    total = np.sum(score_covariances, axis=0)
    observed, expected = np.zeros((2, len(to_coordinates)))
    for score, leverage, own in zip(scores, leverages, score_covariances, strict=True):
        # The fit leaves (1 − leverage) of a measurement's own noise in its score, and adds −leverage of the others'.
        kept = np.eye(len(leverage)) - leverage
        observed += (to_coordinates @ score) ** 2
        expected += _diagonal(to_coordinates, kept @ own @ kept.T + leverage @ (total - own) @ leverage.T)
    # A coordinate that only one measurement determines has no pulls to compare.
    is_shared = expected > 0.01 * _diagonal(to_coordinates, total)
    ratios = np.sqrt(np.divide(observed, expected, out=np.ones_like(observed), where=is_shared))
    return np.where(ratios > _SIGNIFICANT_BIRGE_RATIO, ratios, 1.0)
