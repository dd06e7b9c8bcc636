"""Solves a small linear system by LU decomposition with partial pivoting.

A diagram's Jacobian is mostly zeros. The matrix is stored in full, but the decomposition notes where the factors are
nonzero, and the substitutions visit only those places. scipy's routines would allocate, and do not compile.
"""

from .buffers import LU, Floats


def factorize(lu: LU, n: int) -> bool:
    """Replace the n × n matrix by its factors. Return False if it is singular.

    The multipliers of L go below the diagonal, and U above it. The diagonal holds the reciprocals of the pivots.
    """
    matrix, pivots, lower, upper, lower_counts, upper_counts = lu
    for k in range(n):
        pivot, largest = k, abs(matrix[k * n + k])
        for i in range(k + 1, n):
            if abs(matrix[i * n + k]) > largest:
                pivot, largest = i, abs(matrix[i * n + k])
        pivots[k] = pivot
        if pivot != k:
            for j in range(k, n):
                matrix[k * n + j], matrix[pivot * n + j] = matrix[pivot * n + j], matrix[k * n + j]
        if largest == 0.0:
            return False
        matrix[k * n + k] = reciprocal = 1.0 / matrix[k * n + k]

        columns = 0
        for j in range(k + 1, n):
            if matrix[k * n + j] != 0.0:
                upper[k * n + columns] = j
                columns += 1
        rows = 0
        for i in range(k + 1, n):
            if matrix[i * n + k] != 0.0:
                lower[k * n + rows] = i
                rows += 1
                matrix[i * n + k] = multiplier = matrix[i * n + k] * reciprocal
                for place in range(columns):
                    j = upper[k * n + place]
                    matrix[i * n + j] -= multiplier * matrix[k * n + j]
        lower_counts[k], upper_counts[k] = rows, columns
    return True


def solve(lu: LU, n: int, vector: Floats, first: int) -> None:
    """Replace the right-hand side in ``vector[first : first + n]`` by the solution."""
    matrix, pivots, lower, upper, lower_counts, upper_counts = lu
    for k in range(n):  # forward substitution, with the exchanges of rows
        value = vector[first + pivots[k]]
        vector[first + pivots[k]] = vector[first + k]
        vector[first + k] = value
        for place in range(lower_counts[k]):
            i = lower[k * n + place]
            vector[first + i] -= matrix[i * n + k] * value
    for k in range(n - 1, -1, -1):  # back substitution
        value = vector[first + k]
        for place in range(upper_counts[k]):
            j = upper[k * n + place]
            value -= matrix[k * n + j] * vector[first + j]
        vector[first + k] = value * matrix[k * n + k]
