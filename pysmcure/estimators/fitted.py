"""An estimate together with the data and the estimator that gave it."""

from dataclasses import dataclass

import numpy as np

from pysmcure.arrays import Floats
from pysmcure.errors import FitError
from pysmcure.estimators.base import Estimator
from pysmcure.estimators.convergence import convergence_doubt
from pysmcure.estimators.estimate import Estimate
from pysmcure.inputs.coding import Coding
from pysmcure.inputs.design import Design
from pysmcure.inputs.sample import Sample


@dataclass(frozen=True)
class Fitted:
    design: Design
    estimator: Estimator
    estimate: Estimate

    def converged(self, coding: Coding) -> "Fitted":
        """Return the fit that a correction starts from, run to convergence like its own."""
        estimator = self.estimator.refitter()
        estimate = self.estimate if estimator is self.estimator else estimator.fit(self.design)
        if not estimate.usable:
            doubt = convergence_doubt(coding, self.design, estimate)
            raise FitError(f"A correction needs a finite, converged naive estimate. {doubt}")
        return Fitted(self.design, estimator, estimate)

    def resampled(self, weight: Floats) -> "Fitted | None":
        """Fit the same subjects with other weights. Returns None if that gives no estimate."""
        if not 0 < weight @ self.design.event < weight.sum():
            return None
        design = self.design.reweighted(weight)
        if not has_full_rank(design):
            return None
        estimate = self.estimator.fit(design, self.estimate)
        return Fitted(design, self.estimator, estimate) if estimate.usable else None


@dataclass(frozen=True)
class Rows:
    """The subjects behind a fit. A saved fit has none."""

    sample: Sample
    fitted: Fitted


def has_full_rank(design: Design) -> bool:
    """Whether no term has become constant or collinear, as when a level is never drawn."""
    design = design.stretched
    columns, p = design.columns[: design.n_coefficients], design.n_incidence
    products = (columns * (design.weight / design.weight.sum())) @ columns.T
    # The latency needs the intercept's row too, since the baseline absorbs a constant.
    latency = products[p:, p:] - np.outer(products[p:, 0], products[p:, 0])
    products[p:], products[:, p:] = 0.0, 0.0
    products[p:, p:] = latency
    return bool(np.linalg.eigvalsh(products)[0] > 1e-13)
