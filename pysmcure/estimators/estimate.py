"""What an estimator returns."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from pysmcure.arrays import Floats


class Status(IntEnum):
    """How an iteration ended. The kernels return the first four as plain integers."""

    CONVERGED = 0
    UNFINISHED = 1  # out of iterations, or no step helped
    INFINITE = 2  # some coefficients run to infinity
    SINGULAR = 3  # the data do not determine some coefficient
    CYCLING = 4  # circling among neighbouring solutions


@dataclass(frozen=True)
class Estimate:
    """Standardised coefficients, and the baseline at the covariate means.

    The cumulative hazard of the uncured steps up at `times`, and their survival is zero strictly
    after the last. Under AFT the times are exp(residual).
    """

    theta: Floats
    times: Floats
    cumulative_hazard: Floats
    status: Status
    n_iter: int
    loglik: float | None = None
    drift: Floats | None = None  # INFINITE: the direction of escape. CYCLING: the cycle's width.
    rival: "Estimate | None" = None  # another maximum of the likelihood, near or higher

    @property
    def usable(self) -> bool:
        """Whether a refit or a resample with this outcome counts."""
        return self.status in (Status.CONVERGED, Status.CYCLING)

    def hazard_at(self, times: Floats) -> Floats:
        """Read the cumulative hazard, held flat beyond the last event."""
        return step_values(self.times, self.cumulative_hazard, times)


def step_values(knots: Floats, values: Floats, times: Floats) -> Floats:
    """Evaluate a right-continuous step function that starts at zero."""
    return np.concatenate(([0.0], values))[knots.searchsorted(times, side="right")]
