"""Maximise the likelihood of the outcomes and the readings together."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pysmcure.arrays import Floats, Ints
from pysmcure.corrections.base import TrueRows
from pysmcure.corrections.latent.covariates import CovariateModel
from pysmcure.corrections.latent.nodes import Layout
from pysmcure.corrections.latent.objectives import Joint, JointInformation
from pysmcure.corrections.latent.quadrature import N_LEVELS, gauss_rule
from pysmcure.corrections.latent.selection import ROUGH, fit_readings, select
from pysmcure.corrections.latent.solution import Solution
from pysmcure.errors import LimitError
from pysmcure.estimators.climbing import Summit, climb
from pysmcure.estimators.estimate import Estimate, Status
from pysmcure.estimators.fitted import Fitted, has_full_rank
from pysmcure.estimators.jumps import log_jumps, own_hazards
from pysmcure.estimators.mle import Elimination
from pysmcure.inference.cohort import group_means
from pysmcure.inference.sampling import Sampling
from pysmcure.inputs.sample import Sample
from pysmcure.models.cure import posterior_uncured
from pysmcure.models.links import LINK_AT

TOLERANCE = 1e-5  # on the Newton decrement, before the last step squares it
SETTLED = 0.01  # how far more nodes may move any combination of the estimates, in standard errors


@dataclass(frozen=True)
class JointSolution(Solution):
    summit: Summit
    level: int  # of the quadrature
    moved: float = 0.0
    evaluated: JointInformation | None = None

    @classmethod
    def fit(cls, model: CovariateModel, naive: Fitted, components: int | None) -> "JointSolution":
        def fit_jointly(layout: Layout, alpha: Floats, tolerance: float = ROUGH) -> Summit:
            point = _point(naive.estimate, alpha, layout)
            return climb(_objective(layout, point, 0), point, tolerance)

        # Who has a true value, or a reading, may depend on the outcome. That is then needed too.
        complete = model.unknowns.is_complete
        layout, summit = select(model, components, fit_readings if complete else fit_jointly)
        point = _point(naive.estimate, summit.point, layout) if complete else summit.point
        return cls._refined(layout, point)

    @classmethod
    def _refined(cls, layout: Layout, point: Floats) -> "JointSolution":
        """Climb, and add nodes until they no longer move the estimates."""
        found: JointSolution | None = None
        n_iter = 0
        for level in range(N_LEVELS):
            objective = _objective(layout, point, level)
            try:
                first = objective(point, 1.0) if found else None
                settled = first and first.step is not None and first.decrement < SETTLED**2
                summit = climb(objective, point, SETTLED**2 if settled else TOLERANCE, first)
            except LimitError:
                if found is None:
                    raise
                break
            n_iter += summit.n_iter
            converged = summit.status == Status.CONVERGED
            moved = np.sqrt(abs(first.decrement)) if first and first.step is not None else np.inf
            evaluated = JointInformation(objective) if converged else None
            found = cls(
                layout, summit._replace(n_iter=n_iter), level, 0.0 if settled else moved, evaluated
            )
            if (settled and converged) or summit.status in (Status.INFINITE, Status.SINGULAR):
                break
            point = summit.point
        assert found is not None
        return found

    @property
    def unsettled(self) -> float:
        return self.moved

    @property
    def joint_point(self) -> Floats:
        return self.summit.point

    @cached_property
    def _size(self) -> int:
        return self.design.n_coefficients + self.layout.model.size

    @property
    def alpha(self) -> Floats:
        return self.summit.point[self.design.n_coefficients : self._size]

    @cached_property
    def estimate(self) -> Estimate:
        return self.summit.estimate(self.design.n_coefficients, self.design.risk)

    def again(self, model: CovariateModel) -> "JointSolution | None":
        """The nodes are those that the data as given needed."""
        if not has_full_rank(model.design):
            return None
        layout = Layout(model)
        point = _point(self.estimate, self.alpha, layout)
        summit = climb(_objective(layout, point, max(self.level - 1, 0)), point, TOLERANCE)
        return (
            JointSolution(layout, summit, self.level) if summit.status == Status.CONVERGED else None
        )

    def covariance(self, se: str, knots: Ints) -> Floats:
        assert self.evaluated is not None
        information: Elimination = self.evaluated
        if se == "analytic":
            return information.covariance(knots)
        objective = _objective(self.layout, self.summit.point, self.level)
        means = objective.subject_means(self.summit.point)
        objective(self.summit.point, 1.0)
        return Sampling.of(self.design).sandwich(
            JointInformation(objective, means).influence(knots)
        )

    def _posterior_means(self) -> Floats:
        """Return each subject's chance of cure before its outcome is seen, and of no cure after."""
        design, point, link = self.design, self.summit.point, LINK_AT[self.design.link]
        found, hazard = np.empty((2, design.n_rows)), own_hazards(self.estimate, design.risk)
        for nodes, posterior, _, _ in _objective(self.layout, point, self.level).blocks(point):
            owner = nodes.each(nodes.subjects)
            incidence, latency = design.scaling.predictors(
                point, nodes.all_columns(self.layout.model)
            )
            phi, cured, _ = link.probabilities(incidence)
            survival = np.exp(-hazard[owner] * np.exp(latency.clip(-600, 600)))
            uncured = posterior_uncured(design.event[owner], phi, cured, survival)
            totals = nodes.total(posterior * np.array([cured, uncured]))
            found[:, nodes.subjects] = totals / design.weight[nodes.subjects]
        return found

    def true_rows(self, sample: Sample) -> Iterator[TrueRows]:
        point = self.summit.point
        for nodes, posterior, _, _ in _objective(self.layout, point, self.level).blocks(point):
            share = posterior / nodes.each(self.design.weight[nodes.subjects])
            yield self.layout.model.true_rows(sample, nodes.cells, nodes.values, share)

    def posterior(self) -> Floats:
        return self._posterior_means()[1].clip(0, 1)

    def mean_cures(self, codes: Ints, covariance: Floats) -> tuple[Floats, Floats]:
        """Average over each subject's true values, given all that is known of it.

        To first order that varies as the average over the covariate model does, whose gradient in
        (θ, α) is simpler.
        """
        design, model, point = self.design, self.layout.model, self.summit.point
        own, weight = np.zeros((1 + self._size, design.n_rows)), design.weight
        rule = gauss_rule(model, point, max(self.level, 1))
        for nodes in replace(self.layout, blind=True).blocks(self.alpha, rule):
            columns = nodes.all_columns(model)
            _, cured, density = LINK_AT[design.link].probabilities(
                design.scaling.predictors(point, columns)[0]
            )
            shares, subjects = nodes.shares(), nodes.subjects
            own[0, subjects] = mean = nodes.total(shares * cured)
            own[1 : 1 + design.n_incidence, subjects] = -nodes.total(
                shares * density * columns[design.scaling.incidence]
            )
            scores = np.zeros((model.size, *nodes.log_prior.shape))
            for part, factor in model.factors(self.alpha, nodes.cells, nodes.values, blind=True):
                factor.fill_scores(scores[part])
            centred = shares * (cured - nodes.each(mean))
            own[1 + design.n_coefficients :, subjects] = nodes.total(
                centred * scores.reshape(model.size, len(shares))
            )
        means = group_means(codes, weight, own)
        scatter = Sampling.of(design).mean_variances(codes, own[0] - means[0, codes])
        variance = (covariance @ means[1:] * means[1:]).sum(axis=0) + scatter
        return group_means(codes, weight, self._posterior_means()[:1])[0], np.sqrt(variance)


def _point(estimate: Estimate, alpha: Floats, layout: Layout) -> Floats:
    jumps = log_jumps(estimate, layout.model.design.risk)
    # An event time that the start lacks would have no jump at all.
    jumps = np.where(jumps > -600, jumps, np.median(jumps[jumps > -600]))
    return np.concatenate((estimate.theta, alpha, jumps))


def _objective(layout: Layout, point: Floats, level: int) -> Joint:
    return Joint(layout, gauss_rule(layout.model, point, level))
