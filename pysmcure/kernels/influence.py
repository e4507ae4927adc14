"""Each subject's influence on the maximum likelihood estimate of θ."""

import numpy as np

from pysmcure.arrays import Floats
from pysmcure.kernels.algebra import cholesky_solve
from pysmcure.kernels.compile import vector_kernel
from pysmcure.kernels.likelihood import (
    BLOCK,
    INVERSE_PIVOT,
    JUMP,
    RATIO,
    A,
    Problem,
    Workspace,
    load_columns,
)


@vector_kernel
def invert_information(work: Workspace, covariance: Floats) -> None:
    """After `newton_step`, fill θ's (P, P) covariance and make `work.border` I_θL·I_LL⁻¹."""
    size, m = len(covariance), work.border.shape[1] - 1
    inverse_pivot, ratio = work.curves[INVERSE_PIVOT], work.curves[RATIO]
    for j in range(size):
        row, later = work.border[j], 0.0
        for k in range(m, 0, -1):
            later = row[k] = row[k] * inverse_pivot[k] + ratio[k] * later
        for i in range(size):
            covariance[j, i] = 1.0 if i == j else 0.0
        cholesky_solve(work.information, size, covariance[j])


@vector_kernel
def add_influence(
    problem: Problem, copy: Floats, covariance: Floats, work: Workspace, influence: Floats
) -> None:
    """After `invert_information`, add ψ = covariance·(score_θ − I_θL·I_LL⁻¹·score_L) to (P, n).

    A subject's score for L is −w·r at its slot k and, for an event, 1/h_k at k and −1/h_k at k − 1.
    """
    size, n = len(covariance), len(problem.event)
    block, jump, per_jump = work.block, work.curves[JUMP], work.scratch[A:]
    for start in range(0, n, BLOCK):
        length = min(BLOCK, n - start)
        load_columns(problem.columns, problem.source, copy, start, length, block)
        slot, event, rate = problem.slot[start:], problem.event[start:], work.subject[2][start:]
        for i in range(length):
            per_jump[i] = event[i] / (jump[np.uint64(slot[i])] + 1e-300)
        for j in range(size):
            score = work.subject[0 if j < problem.n_incidence else 1][start:]
            efficient, regression = block[j], work.border[j]
            for i in range(length):
                here = regression[np.uint64(slot[i])]
                before = regression[np.uint64(max(slot[i] - 1, 0))]
                efficient[i] = (
                    score[i] * efficient[i] + rate[i] * here - per_jump[i] * (here - before)
                )
        for j in range(size):
            target = influence[j][start:]
            for k in range(size):
                factor, efficient = covariance[j, k], block[k]
                for i in range(length):
                    target[i] += factor * efficient[i]
