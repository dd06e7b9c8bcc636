"""One step of RODAS4, a stiffly accurate Rosenbrock method of order 4 with a cubic interpolant.

The coefficients are from Hairer and Wanner, Solving Ordinary Differential Equations II, section VI.4.
scipy's solvers do not compile, and restart slowly; this one needs no history and no iteration.
Every buffer is flat and is the caller's: a list in plain Python, an array when compiled.
"""

from typing import Any

from .buffers import Stepper
from .evaluate import evaluate
from .program import FIRST_COLUMN, RATES
from .sliding_mode import blend

_GAMMA = 0.25
# Lower triangles, row by row: the weights of earlier stages in a stage's state, and in its right-hand side.
_A = (
    1.544,
    0.9466785280815826, 0.2557011698983284,
    3.314825187068521, 2.896124015972201, 0.9986419139977817,
    1.221224509226641, 6.019134481288629, 12.53708332932087, -0.6878860361058950,
    1.221224509226641, 6.019134481288629, 12.53708332932087, -0.6878860361058950, 1.0,
)  # fmt: skip
_C = (
    -5.6688,
    -2.430093356833875, -0.2063599157091915,
    -0.1073529058151375, -9.594562251023355, -20.47028614809616,
    7.496443313967647, -10.24680431464352, -33.99990352819905, 11.70890893206160,
    8.083246795921522, -7.981132988064893, -31.52159432874371, 16.31930543123136, -6.058818238834054,
)  # fmt: skip
_BOW = (10.12623508344586, -7.487995877610167, -34.80091861555747, -7.992771707568823, 1.025137723295662)
_SKEW = (-0.6762803392801253, 6.087714651680015, 16.43084320892478, 24.76722511418386, -6.594389125716872)
_NUDGE = 3e-8
_ROUNDING = 1e-4  # an entry of the Jacobian under this share of its row's diagonal is no sign of a jump


def _rates(code: Any, values: Any, stepper: Stepper, routine: int) -> None:
    evaluate(code, values, routine)
    blend(code, values, stepper)


def begin(code: Any, values: Any, stepper: Stepper) -> None:
    """Start a step from `values`, which must be evaluated: keep the state, and take the Jacobian."""
    states, rates, start, slope = stepper.states, stepper.rates, stepper.start, stepper.slope
    jacobian, n = stepper.jacobian, len(states)
    blend(code, values, stepper)
    for i in range(n):
        start[i], slope[i] = values[states[i]], values[rates[i]]
    for j in range(n):
        nudge = _NUDGE * (1.0 + abs(start[j]))
        values[states[j]] = start[j] + nudge
        _rates(code, values, stepper, FIRST_COLUMN + j)
        doubtful = False
        for i in range(n):
            entry = (values[rates[i]] - slope[i]) / nudge
            doubtful |= abs(entry) > 2.0 * abs(jacobian[i * n + j]) + _ROUNDING * (1.0 + abs(jacobian[i * n + i]))
            jacobian[i * n + j] = entry
        if doubtful:
            # A difference across a jump is huge, and would freeze the state while hiding the error.
            values[states[j]] = start[j] - nudge
            _rates(code, values, stepper, FIRST_COLUMN + j)
            for i in range(n):
                entry = (slope[i] - values[rates[i]]) / nudge
                if abs(entry) < abs(jacobian[i * n + j]):
                    jacobian[i * n + j] = entry
        values[states[j]] = start[j]


def _factor(matrix: Any, pivots: Any, n: int) -> bool:
    """LU decomposition in place; False if the matrix is singular."""
    for k in range(n):
        pivot = k
        for i in range(k + 1, n):
            if abs(matrix[i * n + k]) > abs(matrix[pivot * n + k]):
                pivot = i
        pivots[k] = pivot
        if pivot != k:
            for j in range(k, n):
                matrix[k * n + j], matrix[pivot * n + j] = matrix[pivot * n + j], matrix[k * n + j]
        if matrix[k * n + k] == 0.0:
            return False
        matrix[k * n + k] = 1.0 / matrix[k * n + k]
        for i in range(k + 1, n):
            if matrix[i * n + k] != 0.0:
                matrix[i * n + k] = ratio = matrix[i * n + k] * matrix[k * n + k]
                for j in range(k + 1, n):
                    matrix[i * n + j] -= ratio * matrix[k * n + j]
    return True


def _solve(matrix: Any, pivots: Any, n: int, vector: Any, at: int) -> None:
    """Solve in place for the n values of `vector` from `at`."""
    for k in range(n):
        value = vector[at + pivots[k]]
        vector[at + pivots[k]] = vector[at + k]
        vector[at + k] = value
        for i in range(k + 1, n):
            vector[at + i] -= matrix[i * n + k] * value
    for k in range(n - 1, -1, -1):
        value = vector[at + k]
        for j in range(k + 1, n):
            value -= matrix[k * n + j] * vector[at + j]
        vector[at + k] = value * matrix[k * n + k]


def attempt(code: Any, values: Any, stepper: Stepper, h: float) -> float:
    """Take a step of `h`, and return the largest estimated error over 1 + |state|."""
    states, rates, _, pivots, start, slope, end, bow, skew, _, stages, jacobian, factors = stepper
    n = len(states)
    for k in range(n * n):
        factors[k] = -jacobian[k]
    for i in range(n):
        factors[i * n + i] += 1.0 / (_GAMMA * h)
        stages[i] = slope[i]
    if not _factor(factors, pivots, n):
        return 1e300
    _solve(factors, pivots, n, stages, 0)
    for stage in range(1, 6):
        row = stage * (stage - 1) // 2
        for i in range(n):
            state, carried = start[i], 0.0
            for k in range(stage):
                state += _A[row + k] * stages[k * n + i]
                carried += _C[row + k] * stages[k * n + i]
            values[states[i]], stages[stage * n + i] = state, carried / h
        _rates(code, values, stepper, RATES)
        for i in range(n):
            stages[stage * n + i] += values[rates[i]]
        _solve(factors, pivots, n, stages, stage * n)
    worst = 0.0
    for i in range(n):
        end[i] = values[states[i]] + stages[5 * n + i]
        bow[i] = skew[i] = 0.0
        for k in range(5):
            bow[i] += _BOW[k] * stages[k * n + i]
            skew[i] += _SKEW[k] * stages[k * n + i]
        error = abs(stages[5 * n + i]) / (1.0 + min(abs(start[i]), abs(end[i])))
        worst = max(worst, error if error < 1e300 else 1e300)  # NaN fails the comparison too
    return worst


def softened(code: Any, values: Any, stepper: Stepper, h: float, instant: Any) -> bool:
    """Whether a state that was stiff at the step's start is far less so at its end.

    The step has then crossed a kink, such as friction letting go, and the stale Jacobian has damped
    both the motion and the estimate of its error. The states in `instant` are always stiff.
    """
    states, rates, end, jacobian = stepper.states, stepper.rates, stepper.end, stepper.jacobian
    n = len(states)
    for j in range(n):
        stiffness = -jacobian[j * n + j]
        for k in instant:
            stiffness *= k != j
        if h * stiffness > 4.0:
            for i in range(n):
                values[states[i]] = end[i]
            _rates(code, values, stepper, RATES)
            rate, nudge = values[rates[j]], _NUDGE * (1.0 + abs(end[j]))
            values[states[j]] += nudge
            _rates(code, values, stepper, FIRST_COLUMN + j)
            if (rate - values[rates[j]]) / nudge < 0.3 * stiffness:
                return True
    return False


def interpolate(values: Any, stepper: Stepper, s: float) -> None:
    """Set the states to where they are at the share `s` of the step."""
    states, start, end, bow, skew = stepper.states, stepper.start, stepper.end, stepper.bow, stepper.skew
    for i in range(len(states)):
        values[states[i]] = start[i] + s * (end[i] - start[i] + (1.0 - s) * (bow[i] + s * skew[i]))


def relax(code: Any, values: Any, stepper: Stepper, instant: Any) -> None:
    """Put the states numbered in `instant` at their equilibrium, by Newton's method; or, failing that, leave them.

    They stand for algebraic loops. Left to lag after a jump, they would show a spike that is not real.
    """
    states, rates, pivots, start, slope = stepper.states, stepper.rates, stepper.pivots, stepper.start, stepper.slope
    matrix, m = stepper.factors, len(instant)
    for i in range(m):
        start[i] = values[states[instant[i]]]
    for _ in range(12 if m else 0):
        evaluate(code, values, RATES)
        for i in range(m):
            slope[i] = values[rates[instant[i]]]
        for j in range(m):
            state = values[states[instant[j]]]
            nudge = _NUDGE * (1.0 + abs(state))
            values[states[instant[j]]] = state + nudge
            evaluate(code, values, RATES)
            values[states[instant[j]]] = state
            for i in range(m):
                matrix[i * m + j] = (values[rates[instant[i]]] - slope[i]) / nudge
        if not _factor(matrix, pivots, m):
            break
        _solve(matrix, pivots, m, slope, 0)
        moved = 0.0
        for i in range(m):
            values[states[instant[i]]] -= slope[i]
            moved += abs(slope[i])
        if moved < 1e-5:  # so the next move would be of its square
            return
    for i in range(m):
        values[states[instant[i]]] = start[i]
