"""Small dense linear algebra. Calling LAPACK from Numba costs seconds of compile time."""

import math

from pysmcure.arrays import Floats
from pysmcure.kernels.compile import helper, kernel, summing


@helper
def copy_to(source: Floats, target: Floats) -> None:
    """Fill the start of `target`. Assigning to a slice takes far longer to compile."""
    for i in range(len(source)):
        target[i] = source[i]


@helper
def predictor(offset: Floats, terms: Floats, coefficients: Floats, eta: Floats) -> None:
    """Fill η = offset + Σ coefficients[j]·terms[j]. Further rows of `terms` are not read."""
    copy_to(offset, eta)
    for j in range(len(coefficients)):
        column, coefficient = terms[j], coefficients[j]
        for i in range(len(offset)):
            eta[i] += coefficient * column[i]


@summing
def dot(left: Floats, right: Floats, length: int) -> float:
    """Return Σ left[i]·right[i] over the first `length` entries."""
    total = 0.0
    for i in range(length):
        total += left[i] * right[i]
    return total


@kernel
def cholesky(matrix: Floats, size: int, tolerance: float) -> bool:
    """Overwrite the lower triangle of matrix[:size, :size] with C, where C·C' is the matrix.

    Reads the lower triangle only. Returns False once a pivot is not above `tolerance` times
    its diagonal entry, as when the matrix is not positive definite.
    """
    for j in range(size):
        for k in range(j + 1):
            value = matrix[j, k]
            for i in range(k):
                value -= matrix[j, i] * matrix[k, i]
            if k < j:
                matrix[j, k] = value / matrix[k, k]
            elif value > 0.0 and value > tolerance * matrix[j, j]:
                matrix[j, j] = math.sqrt(value)
            else:
                return False
    return True


@kernel
def cholesky_solve(factor: Floats, size: int, vector: Floats) -> None:
    """Overwrite vector[:size] with the solution x of C·C'·x = vector."""
    for j in range(size):
        for k in range(j):
            vector[j] -= factor[j, k] * vector[k]
        vector[j] /= factor[j, j]
    for j in range(size - 1, -1, -1):
        for k in range(j + 1, size):
            vector[j] -= factor[k, j] * vector[k]
        vector[j] /= factor[j, j]


@summing
def weighted_dot(weight: Floats, left: Floats, right: Floats, length: int) -> float:
    """Return Σ weight[i]·left[i]·right[i] over the first `length` entries."""
    total = 0.0
    for i in range(length):
        total += weight[i] * left[i] * right[i]
    return total
