"""Binary regression of fractional outcomes: the incidence step of presmoothing and of ranks."""

import numpy as np

from pysmcure.arrays import Floats
from pysmcure.estimators.estimate import Status
from pysmcure.estimators.mle import MAX_ITER, NO_COPY, TOLERANCE
from pysmcure.inputs.design import Design
from pysmcure.kernels.likelihood import Problem, workspace
from pysmcure.kernels.newton import NEWTON, maximise


class IncidenceRegression:
    """Maximises Σ weight·(w·log φ + (1 − w)·log(1 − φ)).

    That is the cure model's own likelihood if each subject appears twice: as an event with weight
    w, and in the zero tail with weight 1 − w. So it shares the solver and its safeguards.
    """

    def __init__(self, design: Design) -> None:
        n, p = design.n_rows, design.n_incidence
        columns = np.zeros((p + 2, 2, n))
        columns[:p], columns[p] = design.incidence[:, None], design.incidence_offset
        event = np.zeros(2 * n)
        event[:n] = 1.0
        self._weight = design.weight
        self.problem = Problem(
            columns.reshape(p + 2, 2 * n),
            np.full(p + 2, -1, dtype=np.int64),
            event,
            np.empty(2 * n),
            np.ones(2 * n, dtype=np.int64),
            np.empty(1),
            n,
            p,
            design.link,
            np.zeros(3),
            np.empty(0, dtype=np.int64),
        )
        self.work = workspace(self.problem)

    def fit(self, uncured: Floats, start: Floats) -> tuple[Floats, Status, Floats]:
        """Return the coefficients, the status and the last step."""
        problem, n = self.problem, len(uncured)
        np.multiply(self._weight, uncured, out=problem.weight[:n])
        np.subtract(self._weight, problem.weight[:n], out=problem.weight[n:])
        problem.events[0] = self._weight @ uncured
        point = np.concatenate((start, [0.0]))
        status = maximise(problem, NO_COPY, point, NEWTON, TOLERANCE, MAX_ITER, self.work)[0]
        return point[:-1], Status(status), self.work.step[:-1].copy()
