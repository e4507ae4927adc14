"""The two-step presmoothing estimator of Musta, Patilea and Van Keilegom (2024)."""

from dataclasses import dataclass, replace

import numpy as np

from pysmcure.estimators.base import Estimator
from pysmcure.estimators.estimate import Estimate
from pysmcure.estimators.mle import MaximumLikelihood
from pysmcure.estimators.presmooth import (
    CELL,
    Presmoothing,
    check_smoothing,
    settle_bandwidth,
    stray_doubt,
)
from pysmcure.inputs.design import Design
from pysmcure.inputs.formula import Name
from pysmcure.parallel import Runner

INDEX = Name("\0index")  # No column has this name.


@dataclass(frozen=True)
class TwoStep(Estimator):
    """Presmoothing over a single variable: the incidence predictor of maximum likelihood."""

    bandwidth: float | None  # None if the incidence has neither terms nor an offset

    @property
    def _smoother(self) -> Presmoothing:
        return Presmoothing(self.bandwidth, (INDEX,), ())

    def fit(self, design: Design, start: Estimate | None = None) -> Estimate:
        first = MaximumLikelihood().fit(design, start)
        if not first.usable:
            return replace(first, loglik=None)
        return self._smoother.fit(_with_index(design, first), first)

    def doubts(self, design: Design, estimate: Estimate) -> list[str]:
        if not estimate.usable:
            return []
        first = MaximumLikelihood().fit(design)
        found = [self._smoother.thin_doubt(_with_index(design, first))]
        # Built on maximum likelihood, it is biased only by smoothing, which shrinks the slopes.
        ours, theirs = (one.theta[1 : design.n_incidence] for one in (estimate, first))
        if ours @ theirs < theirs @ theirs:
            found.append(stray_doubt(design, estimate, first))
        return [f"{doubt} Use method='mle'." for doubt in found if doubt]


def configure(design: Design, bandwidth: float | str, runner: Runner) -> TwoStep:
    check_smoothing(design, bandwidth)
    if design.n_incidence == 1 and not design.incidence_offset.any():
        return TwoStep(None)
    first = MaximumLikelihood().fit(design)
    if not np.isfinite(first.theta).all():
        return TwoStep(None)  # The fit fails in the same way, and says why.
    return TwoStep(settle_bandwidth(_with_index(design, first), (INDEX,), bandwidth, runner))


def _with_index(design: Design, first: Estimate) -> Design:
    index = first.theta[: design.n_incidence] @ design.incidence + design.incidence_offset
    columns = np.vstack([design.columns[: design.n_coefficients + 2], index, np.zeros(len(index))])
    return replace(design, columns=columns, variables=(INDEX, CELL))
