"""The log-likelihoods of the readings alone, and of the readings and the outcome together."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pysmcure.arrays import Floats
from pysmcure.corrections.latent.nodes import Layout, Nodes
from pysmcure.corrections.latent.quadrature import Moments, Rule
from pysmcure.estimators.climbing import Slope
from pysmcure.estimators.jumps import from_log_jumps
from pysmcure.estimators.mle import Elimination, as_problem
from pysmcure.kernels.likelihood import CUMULATIVE, JUMP, workspace
from pysmcure.kernels.mixing import N_TERMS, add_moments, add_outcome_information, fill_rows
from pysmcure.kernels.newton import newton_step


class Averaged(NamedTuple):
    """A block of subjects, averaged over their rows."""

    nodes: Nodes
    posterior: Floats  # (rows,), times the subjects' weights
    means: Floats  # (scores, subjects)
    columns: Floats  # (P, rows), or none without the outcome


class Readings:
    """The likelihood of what is known of the covariates, as a function of α."""

    n_theta = 0

    def __init__(self, layout: Layout, rule: Rule | None = None) -> None:
        self.layout, self.model, self.rule = layout, layout.model, rule or Moments()
        self.size = self.n_theta + self.model.size
        self.information, self.score = np.zeros((self.size, self.size)), np.zeros(self.size)
        self.loglik = 0.0

    def blocks(self, point: Floats, missing_share: float = 1.0) -> Iterator[Averaged]:
        """Pass over the subjects, leaving the totals in `loglik`, `score` and `information`."""
        own, weight = slice(self.n_theta, self.size), self.model.design.weight
        alpha, spread = point[own], np.zeros((self.size, self.size))
        self.information[:], self.score[:], self.loglik = 0.0, 0.0, self.model.log_units
        for nodes in self.layout.blocks(alpha, self.rule):
            shape = nodes.log_prior.shape
            scores = np.empty((self.size + 1, nodes.log_prior.size))
            factors = list(self.model.factors(alpha, nodes.cells, nodes.values))
            for part, factor in factors:
                factor.fill_scores(scores[own][part].reshape(-1, *shape))
            posterior, columns, terms = self._rows(nodes, point, missing_share, scores)
            means, weights = np.empty((len(scores), len(nodes.subjects))), weight[nodes.subjects]
            self.loglik += add_moments(nodes.starts, weights, posterior, scores, means, spread)
            self.score += means[:-1] @ weights
            for part, factor in factors:
                information = factor.information(posterior.reshape(shape), missing_share)
                self.information[own, own][part, part] += information
            block = Averaged(nodes, posterior, means, columns)
            self._add_outcome(block, terms, scores, missing_share)
            yield block
        self.information -= missing_share * (spread + np.tril(spread, -1).T)

    def _rows(
        self, nodes: Nodes, point: Floats, missing_share: float, scores: Floats
    ) -> tuple[Floats, Floats, Floats]:
        scores[-1] = 0.0
        return nodes.log_prior.flatten(), np.empty((0, 0)), np.empty((0, 0))

    def _add_outcome(self, block: Averaged, terms: Floats, scores: Floats, share: float) -> None:
        return None

    def _totals(self, point: Floats, missing_share: float) -> float:
        """Make a pass, add the prior, and return the height."""
        for _ in self.blocks(point, missing_share):
            pass
        own, (centre, precision) = np.arange(self.n_theta, self.size), self.model.penalty
        pull = precision * (point[own] - centre)
        self.score[own] -= pull
        self.information[own, own] += precision
        return float(self.loglik - pull @ (point[own] - centre) / 2)

    def __call__(self, point: Floats, missing_share: float) -> Slope:
        """Where the surface curves the wrong way, the step takes the size of that curvature."""
        height = self._totals(point, 1.0)
        if not (np.isfinite(height) and np.isfinite(self.information).all()):
            return Slope(-np.inf, -np.inf, None, np.inf)
        sizes, axes = np.linalg.eigh(self.information)
        step = axes @ (self.score @ axes / np.maximum(np.abs(sizes), 1e-9))
        return Slope(height, self.loglik, step, float(self.score @ step))

    def subject_means(self, point: Floats) -> Floats:
        """Return each subject's score, and after it its mean w·r."""
        means = np.empty((self.size + 1, self.model.design.n_rows))
        for block in self.blocks(point):
            means[:, block.nodes.subjects] = block.means
        return means

    def influence(self, point: Floats) -> Floats:
        """Return each subject's influence on α."""
        scores = self.subject_means(point)[:-1]
        self._totals(point, 1.0)
        return np.linalg.pinv(self.information, hermitian=True) @ scores


class Joint(Readings):
    """The likelihood of the outcomes too, as a function of (θ, α, log h)."""

    def __init__(self, layout: Layout, rule: Rule) -> None:
        design = layout.model.design
        self.n_theta = design.n_coefficients
        super().__init__(layout, rule)
        source = layout.model.unknowns.rebuilder.source_row[: self.n_theta + 2]
        self.problem = as_problem(design)._replace(source=source)
        self.work = workspace(self.problem._replace(source=np.empty(self.size + 2, np.int64)))

    def blocks(self, point: Floats, missing_share: float = 1.0) -> Iterator[Averaged]:
        work = self.work
        work.curves[JUMP, 1:] = np.exp(point[self.size :].clip(-700, 600))
        work.curves[CUMULATIVE, 1:] = from_log_jumps(
            point[self.size :], self.model.design.risk
        ).values
        work.border[:], work.information[:] = 0.0, 0.0
        yield from super().blocks(point, missing_share)
        self.loglik += float(self.problem.events @ point[self.size :])

    def _rows(
        self, nodes: Nodes, point: Floats, missing_share: float, scores: Floats
    ) -> tuple[Floats, Floats, Floats]:
        copy, owner = nodes.columns(self.model), nodes.cells.owner.repeat(nodes.log_prior.shape[1])
        columns, terms = np.empty((self.n_theta, len(owner))), np.empty((N_TERMS, len(owner)))
        theta = point[: self.n_theta]
        fill_rows(
            self.problem, owner, copy, theta, missing_share, self.work, columns, terms, scores
        )
        return terms[0] + nodes.log_prior.reshape(-1), columns, terms

    def _add_outcome(self, block: Averaged, terms: Floats, scores: Floats, share: float) -> None:
        add_outcome_information(
            self.problem, block.nodes.subjects, block.nodes.starts, block.posterior, block.columns,
            terms, scores, block.means, share, self.work,
        )  # fmt: skip

    def __call__(self, point: Floats, missing_share: float) -> Slope:
        height, work = self._totals(point, missing_share), self.work
        work.information[:-1, :-1] += self.information
        work.information[-1, :-1] = self.score
        decrement = newton_step(self.problem, work)
        return Slope(height, self.loglik, work.step.copy() if decrement >= 0 else None, decrement)


class JointInformation(Elimination):
    """The information for (θ, α) at the point that the objective last evaluated."""

    def __init__(self, joint: Joint, means: Floats | None = None) -> None:
        super().__init__(joint.problem, joint.work)
        self._means = means

    def _fill_influence(self, influence: Floats) -> None:
        """A subject's score for L is −w·r at its slot k and, for an event, ±1/h_k at k, k − 1."""
        assert self._means is not None
        slot, border, rate = (
            self._problem.slot,
            self._work.border[: len(influence)],
            self._means[-1],
        )
        per_jump = self._problem.event / np.maximum(self._work.curves[JUMP][slot], 1e-300)
        before = (slot - 1) * (self._problem.continues[slot] > 0)
        through_hazard = (rate - per_jump) * border[:, slot] + per_jump * border[:, before]
        influence[:] = self._covariance @ (self._means[:-1] + through_hazard)
        self._work.subject[2] = rate
