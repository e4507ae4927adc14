"""Binary regression of fractional outcomes: the incidence step of presmoothing and of ranks.

It maximises Σ weight·(w·log φ + (1 − w)·log(1 − φ)). That is the cure model's own likelihood if
each subject appears twice: as an event with weight w, and in the zero tail with weight 1 − w. So it
shares the solver and its safeguards.
"""

from typing import NamedTuple

import numpy as np

from pysmcure.arrays import Floats, Ints
from pysmcure.kernels.compile import helper, vector_kernel
from pysmcure.kernels.likelihood import Problem, Workspace, blank_problem, workspace
from pysmcure.kernels.newton import INFINITE, NEWTON, maximise


class Regression(NamedTuple):
    weight: Floats  # (n,)
    twice: Problem
    work: Workspace
    point: Floats  # γ, and the one log jump


def regression(weight: Floats, n_incidence: int, link: int) -> Regression:
    twice = blank_problem(2 * len(weight), 1, n_incidence, link)._replace(n_followed=len(weight))
    twice.event[: len(weight)] = 1.0
    return Regression(weight, twice, workspace(twice), np.empty(n_incidence + 1))


@helper
def regress(own: Regression, terms: Floats, offset: Floats, uncured: Floats, gamma: Floats) -> int:
    """Climb from γ, in place. `uncured` is weight·w. Rows of `terms` and γ past p are not read."""
    twice, point, n, p = own.twice, own.point, len(offset), own.twice.n_incidence
    for j in range(p + 1):
        source, target = terms[j] if j < p else offset, twice.columns[j]
        for i in range(n):
            target[i] = target[n + i] = source[i]
        point[j] = gamma[j] if j < p else 0.0
    total = 0.0
    for i in range(n):
        twice.weight[i], twice.weight[n + i] = uncured[i], own.weight[i] - uncured[i]
        total += uncured[i]
    twice.events[0] = total
    status = maximise(twice, twice.columns, point, NEWTON, 1e-10, 200, own.work)[0]
    for j in range(p):
        gamma[j] = point[j]
    return status


@vector_kernel
def regress_copies(
    own: Regression, columns: Floats, uncured: Floats, gammas: Floats, statuses: Ints, drift: Floats
) -> None:
    """Regress on each of `columns`, (C, p + 1, n) with the offset last. `drift` is an escape's."""
    for c in range(len(columns)):
        statuses[c] = regress(own, columns[c], columns[c, len(drift)], uncured[c], gammas[c])
        for j in range(len(drift) if statuses[c] == INFINITE else 0):
            drift[j] = own.work.step[j]
