"""The solver's numerical parts, each against an independent answer."""

import control
import numpy as np
import pytest
from pytest import approx
from scipy.linalg import expm

from ptcdrive.systems import Scenario
from ptcdrive.systems._engine import lu
from ptcdrive.systems._engine.buffers import Capacity, Plan, make_buffers
from ptcdrive.systems._engine.exponential_euler import prepare_propagators
from ptcdrive.systems._simulation import Simulation


def work_for(n):
    return make_buffers(Plan(states=range(n), rates=range(n)), 0.0, Capacity(), arrays=True)[1]


@pytest.mark.parametrize("seed", range(5))
def test_lu_solves_a_sparse_system_that_needs_pivoting(seed):
    rng, n = np.random.default_rng(seed), 9
    matrix = rng.permutation(np.eye(n) + rng.normal(size=(n, n)) * (rng.random((n, n)) < 0.2))
    factors, vector = work_for(n).step.lu, rng.normal(size=n)
    expected = np.linalg.solve(matrix, vector)
    factors.matrix[:] = matrix.ravel()
    assert lu.factorize(factors, n)
    lu.solve(factors, n, vector, 0)
    assert vector == approx(expected)


def test_the_propagator_is_the_matrix_exponential_and_its_integral():
    jacobian, h, work = np.array([[-1e4, 30.0, 0.0], [5.0, -20.0, 0.0], [0.0, 1.0, 0.0]]), 0.02, work_for(3)
    work.step.jacobian[:] = jacobian.ravel()
    prepare_propagators(work, h)
    exact = expm(h * np.block([[jacobian, np.eye(3)], [np.zeros((3, 6))]]))
    assert work.whole.gain == approx(exact[:3, 3:].ravel(), rel=1e-5)
    assert work.whole.growth == approx((exact[:3, :3] - np.eye(3)).ravel(), rel=1e-5)


@pytest.mark.parametrize("compiled", [False, True])
def test_running_integrals_hold_within_steps_and_across_a_jump(compiled):
    lag = control.ss(-1.0, 1.0, 1.0, 0.0, inputs="u", outputs="y")
    simulation = Simulation(lag, Scenario(3.0, inputs={"u": [(0.0, 0.0), (1.0, 2.0)]}), tolerance=1e-8)
    simulation.compiled, grid = compiled, np.linspace(0.0, 3.0, 61)
    of_input, of_output = simulation.solve(3.0, grid, integrals=True).integrals.T
    since = np.maximum(grid - 1.0, 0.0)
    assert of_input == approx(2 * since, abs=1e-12)
    assert of_output == approx(2 * (since + np.expm1(-since)), abs=1e-6)
