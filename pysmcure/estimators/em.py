"""The EM of R's smcure (Cai, Zou, Peng and Zhang 2012), iterate for iterate."""

import math
from dataclasses import dataclass, replace
from numbers import Real

import numpy as np

from pysmcure.arrays import Floats
from pysmcure.errors import OptionError, check_choice, check_count
from pysmcure.estimators.base import Estimator
from pysmcure.estimators.em_problem import Iterate, PHProblem, Problem, make_problem, solve
from pysmcure.estimators.estimate import Estimate, Status
from pysmcure.estimators.mle import MaximumLikelihood, log_likelihood
from pysmcure.estimators.rivals import is_weakly_identified
from pysmcure.inputs.design import Design
from pysmcure.kernels.em_aft import residual_hazard

MOST_ITERATIONS = 1_000_000
WARM_ITERATIONS = {"ph": 5000, "aft": 200}


@dataclass(frozen=True)
class SmcureEM(Estimator):
    """Stop after `emmax` − 1 iterations, or once the squared changes sum to at most `eps`.

    A fit from a warm start may run on, so that a slow resample does not count as a failure.
    """

    latency: str = "ph"
    emmax: int = 50
    eps: float = 1e-7

    def __post_init__(self) -> None:
        check_choice("latency", self.latency, ("ph", "aft"))
        object.__setattr__(self, "emmax", check_count("emmax", self.emmax, 2, MOST_ITERATIONS))
        if isinstance(self.eps, bool) or not (
            isinstance(self.eps, Real) and 0 < self.eps < math.inf
        ):
            raise OptionError(f"eps={self.eps!r} must be a number above zero, such as 1e-7.")

    def fit(self, design: Design, start: Estimate | None = None) -> Estimate:
        problem = make_problem(design, self.latency)
        if start is None:
            problem, end = solve(problem, self.emmax - 1, self.eps)
        else:
            problem, end = self._continue(problem, design, start.theta)
        estimate = self.estimate(design, problem, end)
        if self.latency == "aft" or estimate.status == Status.SINGULAR:
            return estimate
        estimate = replace(estimate, loglik=log_likelihood(design, estimate))
        return with_rival(design, estimate) if start is None else estimate

    def estimate(self, design: Design, problem: Problem, end: Iterate) -> Estimate:
        """Convert where the iteration stopped."""
        gamma, beta = end.gamma.copy(), end.beta
        gamma[0] += design.scaling.centre[-2]
        if isinstance(problem, PHProblem):
            times, hazard = design.risk.times, _ph_hazard(problem, design, end)
        else:
            beta = beta[1:] * problem.scale[design.n_incidence :]
            times, hazard = _aft_baseline(design, beta, end.uncured)
        status, drift = self._outcome(end)
        return Estimate(np.append(gamma, beta), times, hazard, status, end.n_iter, None, drift)

    def refitter(self) -> Estimator:
        if self.latency == "ph":
            return MaximumLikelihood()
        from pysmcure.estimators.rank import Rank

        return Rank()

    def _continue(self, problem: Problem, design: Design, theta: Floats) -> tuple[Problem, Iterate]:
        gamma, beta = np.split(theta.copy(), [design.n_incidence])
        gamma[0] -= design.scaling.centre[-2]
        if isinstance(problem, PHProblem):
            problem = problem.centred()  # The limit is the same, and the way there is steadier.
        else:
            beta = np.append(0.0, beta / problem.scale[design.n_incidence :])
        max_iter = max(self.emmax - 1, WARM_ITERATIONS[self.latency])
        return problem, problem.iterate(gamma, beta, max_iter, self.eps)

    def _outcome(self, end: Iterate) -> tuple[Status, Floats | None]:
        if math.isnan(end.tau):
            return Status.SINGULAR, None
        if end.drift.any():
            return Status.INFINITE, end.drift
        if not end.settled:
            return Status.UNFINISHED, None
        if end.tau <= self.eps:
            return Status.CONVERGED, None
        if end.cycle_width is not None:
            return Status.CYCLING, end.cycle_width
        return Status.UNFINISHED, None


def with_rival(design: Design, estimate: Estimate) -> Estimate:
    """Add to a PH estimate any maximum that is better than, or near to, the one it heads for."""
    finite = estimate.status in (Status.CONVERGED, Status.UNFINISHED)
    if not finite or not is_weakly_identified(design, estimate):
        return estimate
    own = MaximumLikelihood().fit(design, estimate)
    best = MaximumLikelihood().best_around(design, own)
    rival = best.rival if best.theta is own.theta else best
    return replace(estimate, loglik=log_likelihood(design, estimate), rival=rival)


def _ph_hazard(problem: PHProblem, design: Design, end: Iterate) -> Floats:
    """Read smcure's baseline at the last event of each merged time, and move it to the means."""
    at_event = np.flatnonzero(design.event)
    slots = design.risk.slot[at_event]
    last = at_event[np.append(slots[1:] != slots[:-1], True)]
    with np.errstate(all="ignore"):
        return np.exp(
            np.log(end.hazard[last]) + problem.shift(end.beta) + design.scaling.centre[-1]
        )


def _aft_baseline(design: Design, beta: Floats, uncured: Floats) -> tuple[Floats, Floats]:
    """Return the Breslow estimate on the final residuals. smcure's own lags by one iteration."""
    residual = np.log(design.exact_time) - design.latency_offset - beta @ design.latency
    order, hazard = np.argsort(residual).astype(np.int64), np.empty(design.n_rows)
    events = design.weight * design.event
    residual_hazard(residual[order], order, events, design.weight * uncured, hazard)
    last_first = order[events[order] > 0][::-1]
    scaled = np.exp(np.clip(residual[last_first], -700, 700))
    times, position = np.unique(scaled, return_index=True)
    return times, hazard[last_first[position]]
