"""The true values lie within the stated errors about as often as they should: 68 % within one, and 95 % within two."""

import numpy as np
import pytest
from common import BARE, needs_numba
from pytest import approx
from scipy.signal import lfilter

from ptcdrive.analysis import Measurement, calibrate
from ptcdrive.analysis._identification.prediction import Residuals
from ptcdrive.analysis._identification.uncertainty import standard_errors
from ptcdrive.systems import Drive, Scenario, simulate, with_parameters


def first_order_noise(rng, count, correlation):
    """Stationary, with a variance of 1."""
    white = rng.normal(size=count + 200)
    return lfilter([np.sqrt(1 - correlation**2)], [1, -correlation], white)[200:]


NOISES = {
    "white": lambda rng, count: rng.normal(size=count),
    "correlated": lambda rng, count: first_order_noise(rng, count, 0.9),
    "white on slow drift": lambda rng, count: rng.normal(size=count) + 0.5 * first_order_noise(rng, count, 0.9),
    "encoder": lambda rng, count: np.diff(rng.uniform(-2, 2, count + 1)) + 0.5 * rng.normal(size=count),
}


def channels_of(*sample_counts_and_signals):
    measurements = [
        Measurement(Scenario(1.0), np.linspace(0, 1, count), dict.fromkeys(signals, np.zeros(count)))
        for count, signals in sample_counts_and_signals
    ]
    return Residuals(measurements).channels


def regressors(count):
    """Like the sensitivities of a step response: a level, a transient, and a change of level."""
    time = np.linspace(0, 1, count)
    return np.column_stack([np.ones(count), np.exp(-time / 0.1), time > 0.6])


def linear_fit(jacobian, noise, channels):
    """A linear least-squares fit whose true parameters are 0: its estimates, and their stated errors."""
    estimates = np.linalg.lstsq(jacobian, noise, rcond=None)[0]
    return estimates, standard_errors(jacobian, jacobian @ estimates - noise, channels)


def assert_coverage(fits):
    estimates, errors = np.array(list(fits)).transpose(1, 0, 2)
    distances = np.abs(estimates / errors)
    assert 0.60 < np.mean(distances < 1) < 0.76
    assert 0.89 < np.mean(distances < 2) < 0.985


@pytest.mark.parametrize("noise", NOISES)
def test_coverage_under_each_kind_of_noise(noise):
    rng, channels = np.random.default_rng(1), channels_of((400, "a"))
    assert_coverage(linear_fit(regressors(400), NOISES[noise](rng, 400), channels) for _ in range(300))


def test_coverage_for_a_short_table():
    rng, channels = np.random.default_rng(2), channels_of((20, "a"))
    assert_coverage(linear_fit(regressors(20), rng.normal(size=20), channels) for _ in range(300))


def test_coverage_for_two_signals_that_share_their_noise():
    rng, channels = np.random.default_rng(3), channels_of((200, "ab"))
    jacobian = np.vstack([regressors(200)] * 2)
    noises = (np.tile(first_order_noise(rng, 200, 0.7), 2) + 0.1 * rng.normal(size=400) for _ in range(300))
    assert_coverage(linear_fit(jacobian, noise, channels) for noise in noises)


def fits_of_unequal_precision(ratio):
    """Of two measurements that have the same weight, though one is `ratio` times as noisy."""
    rng, channels = np.random.default_rng(4), channels_of((100, "a"), (300, "a"))
    jacobian, sizes = np.vstack([regressors(100), regressors(300)]), np.repeat([ratio, 1.0], [100, 300])
    return [linear_fit(jacobian, sizes * rng.normal(size=400), channels) for _ in range(300)]


def test_coverage_for_measurements_of_unequal_precision():
    assert_coverage(fits_of_unequal_precision(3))


def test_a_far_noisier_measurement_makes_the_errors_a_little_too_large():
    """It leaves its mark on the residuals of the precise one, where that counts as noise again."""
    estimates, errors = np.array(fits_of_unequal_precision(10)).transpose(1, 0, 2)
    assert 1 < np.sqrt(np.mean(errors**2) / np.mean(estimates**2)) < 1.5


def test_measurements_that_disagree_get_the_error_of_their_own_scatter():
    rng, levels = np.random.default_rng(5), np.array([-3.0, -1.0, 0.0, 0.5, 3.5])
    jacobian = np.vstack([regressors(100)] * 5)
    noise = 0.01 * rng.normal(size=500) + levels.repeat(100)
    errors = linear_fit(jacobian, noise, channels_of(*[(100, "a")] * 5))[1]
    assert errors[0] == approx(levels.std(ddof=1) / np.sqrt(5), rel=0.3)


def test_white_noise_gives_the_textbook_errors():
    jacobian, noise = regressors(4000), np.random.default_rng(6).normal(size=(40, 4000))
    channels = channels_of((4000, "a"))
    variances = np.mean([linear_fit(jacobian, one, channels)[1] ** 2 for one in noise], axis=0)
    assert variances == approx(np.diag(np.linalg.inv(jacobian.T @ jacobian)), rel=0.15)


@needs_numba
@pytest.mark.slow
@pytest.mark.parametrize("noise", ["white", "correlated"])
def test_coverage_on_simulated_logs(noise):
    drive = Drive(BARE.motor, BARE.bridge, None, BARE.link)
    paths = ["motor.ke", "motor.resistance", "motor.inertia"]
    truth = np.array([drive.motor.ke, drive.motor.resistance, drive.motor.inertia])
    guess = with_parameters(drive, dict(zip(paths, 1.2 * truth, strict=True)))
    steps, time = Scenario(2.0, command=[(0, 0.5), (0.7, 1.0), (1.4, -0.6)]), np.linspace(0.0025, 1.9975, 400)
    run, rng = simulate(drive, steps, times=time, tolerance=1e-8), np.random.default_rng(7)

    def fit():
        signals = {
            name: run[name] + size * NOISES[noise](rng, 400) for name, size in (("speed", 0.2), ("current", 0.05))
        }
        result = calibrate(guess, Measurement(steps, time, signals), paths)
        return np.array(list(result.values.values())) - truth, list(result.standard_errors.values())

    assert_coverage(fit() for _ in range(80))
