"""One step of RODAS4, an L-stable Rosenbrock method of order 4, for dx/dt = f(x).

With the Jacobian J = ∂f/∂x at the step's start x₀, and the step size h, each of six stages solves a linear system::

    (I/(γ·h) − J)·k_i = f(x₀ + Σ a_ij·k_j) + Σ c_ij·k_j/h        the sums are over j < i

The last stage is evaluated at a solution of order 3, and adding k₆ to that gives the solution of order 4. So k₆ is the
estimate of the error. See docs/theory/solver.md, equations (2) to (4).

The coefficients are from Hairer and Wanner, Solving Ordinary Differential Equations II, section VI.4. scipy's stiff
solvers do not compile and are slow to restart, whereas this method needs no history and no iteration.
"""

from .buffers import STAGES, Plan, Step
from .evaluate import Model, Values, evaluate
from .lu import factorize, solve
from .routines import FIRST_COLUMN, MOVED_RATES, MOVED_SIGNALS
from .sliding_mode import average_sliding_rates

_GAMMA = 0.25
# The lower triangles of a and c, row by row.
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
# The weights of the first five stages in the interpolant's two terms.
_QUADRATIC = (10.12623508344586, -7.487995877610167, -34.80091861555747, -7.992771707568823, 1.025137723295662)
_CUBIC = (-0.6762803392801253, 6.087714651680015, 16.43084320892478, 24.76722511418386, -6.594389125716872)

PERTURBATION = 3e-8  # of a state, over 1 + |state|, in a finite difference; about the root of the rounding error
FAILED = 1e300  # the error of a step that met a singular matrix, an infinity or a NaN

# These thresholds are guesses that work in the tests. Each only decides when to take a second look.
_NEGLIGIBLE_ENTRY = 1e-4  # an entry of the Jacobian under this fraction of its row's diagonal is no sign of a jump
_STIFF = 4.0  # a state is stiff if the step spans this many of its time constants
_LOST_STIFFNESS = 0.3  # and it has lost its stiffness if under this fraction is left


def _evaluate_rates(model: Model, values: Values, step: Step, routine: int) -> None:
    evaluate(model, values, routine)
    average_sliding_rates(model, values, step)


def start_step(model: Model, values: Values, step: Step) -> None:
    """Start a step from `values`, which must be evaluated: keep x₀ and f(x₀), and find J by forward differences."""
    states, rates, start, slope, jacobian = step.states, step.rates, step.start, step.slope, step.jacobian
    n = len(states)
    average_sliding_rates(model, values, step)
    for i in range(n):
        start[i], slope[i] = values[states[i]], values[rates[i]]
    for j in range(n):
        perturbation = PERTURBATION * (1.0 + abs(start[j]))
        values[states[j]] = start[j] + perturbation
        _evaluate_rates(model, values, step, FIRST_COLUMN + j)
        has_grown = False
        for i in range(n):
            entry = 0.0
            if values[rates[i]] != slope[i]:
                entry = (values[rates[i]] - slope[i]) / perturbation
                negligible = _NEGLIGIBLE_ENTRY * (1.0 + abs(jacobian[i * n + i]))
                has_grown |= abs(entry) > 2.0 * abs(jacobian[i * n + j]) + negligible
            jacobian[i * n + j] = entry
        if has_grown:
            # A difference across a jump in f is huge, and would freeze the state while hiding the error. So where an
            # entry has doubled since the last step, take the smaller of the forward and backward differences.
            values[states[j]] = start[j] - perturbation
            _evaluate_rates(model, values, step, FIRST_COLUMN + j)
            for i in range(n):
                entry = (slope[i] - values[rates[i]]) / perturbation
                if abs(entry) < abs(jacobian[i * n + j]):
                    jacobian[i * n + j] = entry
        values[states[j]] = start[j]


def try_step(model: Model, values: Values, step: Step, h: float) -> float:
    """Compute the end and the interpolant of a step of `h` seconds. Return its largest error over 1 + |state|."""
    states, rates, start, end, stages = step.states, step.rates, step.start, step.end, step.stages
    n, matrix = len(states), step.lu.matrix
    for k in range(n * n):
        matrix[k] = -step.jacobian[k]
    for i in range(n):
        matrix[i * n + i] += 1.0 / (_GAMMA * h)
        stages[i] = step.slope[i]
    if not factorize(step.lu, n):
        return FAILED
    solve(step.lu, n, stages, 0)
    for stage in range(1, STAGES):
        row = stage * (stage - 1) // 2  # where this stage's coefficients start
        for i in range(n):
            state, from_earlier_stages = start[i], 0.0
            for k in range(stage):
                state += _A[row + k] * stages[k * n + i]
                from_earlier_stages += _C[row + k] * stages[k * n + i]
            values[states[i]] = state
            stages[stage * n + i] = from_earlier_stages / h
        _evaluate_rates(model, values, step, MOVED_RATES)
        for i in range(n):
            stages[stage * n + i] += values[rates[i]]
        solve(step.lu, n, stages, stage * n)

    largest_error = 0.0
    for i in range(n):
        last_stage = stages[(STAGES - 1) * n + i]
        end[i] = values[states[i]] + last_stage
        quadratic = cubic = 0.0
        for k in range(STAGES - 1):
            quadratic += _QUADRATIC[k] * stages[k * n + i]
            cubic += _CUBIC[k] * stages[k * n + i]
        step.quadratic[i], step.cubic[i] = quadratic, cubic
        error = abs(last_stage) / (1.0 + min(abs(start[i]), abs(end[i])))
        largest_error = max(largest_error, error if error < FAILED else FAILED)  # a NaN fails the comparison too
    return largest_error


def is_instant(plan: Plan, state: int) -> bool:
    """Whether the state with this number only breaks an algebraic loop."""
    for number in plan.instant:  # noqa: SIM110 (a generator does not compile)
        if number == state:
            return True
    return False


def lost_stiffness(model: Model, values: Values, plan: Plan, step: Step, h: float) -> bool:
    """Whether a state that was stiff at the step's start is far less so at its end.

    The step has then crossed a non-smooth point, such as friction letting go. The Jacobian from before that point has
    damped both the motion and the estimate of its error, so the step cannot be trusted.
    """
    states, rates, end = step.states, step.rates, step.end
    n = len(states)
    for j in range(n):
        stiffness = -step.jacobian[j * n + j]  # 1/s
        if h * stiffness > _STIFF and not is_instant(plan, j):
            for i in range(n):
                values[states[i]] = end[i]
            _evaluate_rates(model, values, step, MOVED_RATES)
            rate, perturbation = values[rates[j]], PERTURBATION * (1.0 + abs(end[j]))
            values[states[j]] += perturbation
            _evaluate_rates(model, values, step, FIRST_COLUMN + j)
            if (rate - values[rates[j]]) / perturbation < _LOST_STIFFNESS * stiffness:
                return True
    return False


def move_to(model: Model, values: Values, step: Step, fraction: float) -> None:
    """Set the states to their interpolated values at a fraction of the step, and evaluate all that depends on them."""
    states, start, end, quadratic, cubic = step.states, step.start, step.end, step.quadratic, step.cubic
    for i in range(len(states)):
        curvature = (1.0 - fraction) * (quadratic[i] + fraction * cubic[i])
        values[states[i]] = start[i] + fraction * (end[i] - start[i] + curvature)
    evaluate(model, values, MOVED_SIGNALS)
