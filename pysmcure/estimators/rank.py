"""The rank estimator for AFT (Zhang and Peng 2007), with an exact M-step."""

from dataclasses import dataclass

import numpy as np

from pysmcure.arrays import Floats
from pysmcure.errors import check_count
from pysmcure.estimators.base import PARAMETRIC_AFT, Estimator
from pysmcure.estimators.estimate import Estimate, Status
from pysmcure.estimators.incidence import IncidenceRegression
from pysmcure.inputs.design import Design
from pysmcure.kernels.gehan import (
    TIED,
    Residuals,
    breslow_on_residuals,
    gehan_loss,
    minimise_gehan,
    sort_residuals,
)
from pysmcure.kernels.links import uncured_probability
from pysmcure.models.baselines import Steps
from pysmcure.models.cure import posterior_uncured
from pysmcure.parallel import stop_if_cancelled

TOLERANCE = 1e-7
LONGEST_CYCLE = 100


@dataclass(frozen=True)
class Rank(Estimator):
    remedy = PARAMETRIC_AFT

    max_iter: int = 2000

    def __post_init__(self) -> None:
        object.__setattr__(self, "max_iter", check_count("max_iter", self.max_iter, 1, 10**6))

    def fit(self, design: Design, start: Estimate | None = None) -> Estimate:
        p, latency, incidence = (
            design.n_incidence,
            AFTResiduals(design),
            IncidenceRegression(design),
        )
        theta = np.zeros(design.n_coefficients) if start is None else start.theta
        uncured = design.event
        if start is not None:
            uncured = _posterior(design, theta[:p], latency.survival_under(start, theta[p:]))
        history, radius = np.empty((self.max_iter, len(theta))), 0.1
        status, drift = Status.UNFINISHED, None
        for n_iter in range(1, self.max_iter + 1):
            stop_if_cancelled()
            gamma, gamma_status, step = incidence.fit(uncured, theta[:p])
            beta, solved = latency.minimise(uncured, theta[p:], radius)
            updated = _posterior(design, gamma, latency.survival(uncured, beta))
            radius = 1e-4 + np.abs(beta - theta[p:]).max(initial=0.0)
            history[n_iter - 1] = np.concatenate((gamma, beta))
            drift = history[n_iter - 1] - theta
            change = max(np.abs(drift).max(), np.abs(updated - uncured).max())
            theta, uncured = history[n_iter - 1], updated
            if gamma_status != Status.CONVERGED and n_iter > 1:
                status, drift = gamma_status, np.concatenate((step, np.zeros(len(beta))))
                break
            if change < TOLERANCE:
                drift = latency.flat_direction(uncured, beta)
                status = Status.INFINITE if drift.any() else Status(not solved)
                break
            if (cycle := _cycle(history[:n_iter])) is not None:
                status, theta, drift = Status.CYCLING, cycle.mean(axis=0), np.ptp(cycle, axis=0)
                break
        return Estimate(
            theta.copy(), latency.baseline(uncured, theta[p:]), status, n_iter, drift=drift
        )


class AFTResiduals:
    """The AFT residuals of one design, and what the EM computes from them."""

    def __init__(self, design: Design) -> None:
        n = design.n_rows
        self._design = design
        self._residuals = Residuals(
            np.log(design.time) - design.latency_offset,
            design.latency,
            design.event * design.weight,
            np.empty(n),
            np.arange(n),
            np.empty(n),
        )
        self._hazard = np.empty(n)

    def minimise(self, uncured: Floats, start: Floats, radius: float) -> tuple[Floats, bool]:
        """Return the slopes that minimise the Gehan loss, and whether that was proved."""
        beta, weights = start.copy(), uncured * self._design.weight
        return beta, not len(beta) or minimise_gehan(self._residuals, weights, beta, radius)

    def survival(self, uncured: Floats, beta: Floats) -> Floats:
        """Return each subject's survival if uncured, from Breslow's estimate on the residuals."""
        survival = np.empty(len(uncured))
        sort_residuals(self._residuals, beta)
        breslow_on_residuals(self._residuals, uncured * self._design.weight, self._hazard, survival)
        return survival

    def survival_under(self, estimate: Estimate, beta: Floats) -> Floats:
        scaled = np.exp(np.clip(self._residuals.outcome - beta @ self._design.latency, -700, 700))
        survival = np.exp(-estimate.baseline.values_on(scaled))
        return np.where(scaled > estimate.baseline.grid[-1] * (1 + TIED), 0.0, survival)

    def baseline(self, uncured: Floats, beta: Floats) -> Steps:
        self.survival(uncured, beta)
        steps = np.flatnonzero(np.diff(self._hazard, prepend=0.0))
        return Steps(np.exp(np.clip(self._residuals.values[steps], -700, 700)), self._hazard[steps])

    def flat_direction(self, uncured: Floats, beta: Floats) -> Floats:
        """Return a direction of θ along which the loss never rises, or zeros.

        Only a direction in which all the events agree can be one.
        """
        design, direction = self._design, np.zeros(self._design.n_coefficients)
        events = design.latency[:, design.event > 0]
        events = events - events[:, :1]
        spreads, axes = np.linalg.eigh(events @ events.T / events.shape[1])
        weights, unused = uncured * design.weight, np.empty(len(beta))
        for axis in axes.T[spreads < 1e-13]:
            here, *far = (
                gehan_loss(self._residuals, weights, beta + shift * axis, unused)
                for shift in (0.0, 100.0, -100.0)
            )
            if min(far) <= here + 1e-9:
                direction[design.n_incidence :] += axis if far[0] <= far[1] else -axis
        return direction


def _posterior(design: Design, gamma: Floats, survival: Floats) -> Floats:
    phi, cured = np.empty((2, design.n_rows))
    eta = gamma @ design.incidence + design.incidence_offset
    uncured_probability(design.link, eta, phi, cured, design.n_rows)
    return posterior_uncured(design.event, phi, cured, survival)


def _cycle(history: Floats) -> Floats | None:
    """Return the iterates of one period, if the last two have come round again."""
    recent = history[-LONGEST_CYCLE:]
    returns = np.flatnonzero(np.abs(recent[1:-2] - recent[-1]).max(axis=1) < TOLERANCE) + 1
    for earlier in returns[::-1]:
        period = recent[earlier + 1 :]
        repeated = np.abs(recent[earlier - 1] - recent[-2]).max() < 10 * TOLERANCE
        if repeated and np.ptp(period, axis=0).max() > 100 * TOLERANCE:
            return period
    return None
