"""The mixture cure model: population survival is 1 − φ + φ·S, with S that of the uncured."""

from dataclasses import dataclass

import numpy as np

from pysmcure.arrays import Floats
from pysmcure.inputs.coding import Coding
from pysmcure.inputs.design import Scaling
from pysmcure.models.baselines import Baseline
from pysmcure.models.latencies import Latency
from pysmcure.models.links import Link


@dataclass(frozen=True)
class Specification:
    """What is fixed before any estimate: the terms, their scaling, and the model's form."""

    coding: Coding
    scaling: Scaling
    link: Link
    latency: Latency


@dataclass(frozen=True)
class Curves:
    """θ and the baseline at the covariate means. Profiles are laid out like `Design.columns`."""

    specification: Specification
    theta: Floats
    baseline: Baseline

    def predictors(self, profiles: Floats) -> tuple[Floats, Floats]:
        return self.specification.scaling.predictors(self.theta, profiles)

    @np.errstate(over="ignore")
    def at_own_times(self, profiles: Floats, times: Floats) -> tuple[Floats, Floats, Floats]:
        """Return φ, 1 − φ and the cumulative hazard if uncured, which is infinite in the tail."""
        form, (incidence, latency) = self.specification, self.predictors(profiles)
        clock, risk = form.latency.clock(times, latency)
        reading = self.baseline.read(clock.clip(*self.baseline.span), form.latency.tie)
        phi, cured, _ = form.link.probabilities(incidence)
        return phi, cured, np.where(reading.in_tail, np.inf, reading.hazard * risk)


def posterior_uncured(event: Floats, phi: Floats, cured: Floats, survival: Floats) -> Floats:
    """Return the probability of being uncured given the outcome, from survival if uncured."""
    alive = phi * survival
    return np.maximum(event, alive / np.maximum(cured + alive, 1e-300))
