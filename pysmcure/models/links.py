"""The links on NumPy arrays, so that a saved fit predicts without compiling anything."""

from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple

import numpy as np

from pysmcure.arrays import Floats


class Ratio(NamedTuple):
    """What the exponential of a coefficient is called."""

    heading: str
    plural: str
    at_zero: str = ""  # what an intercept's exponential is


class Link(ABC):
    """Joins the incidence predictor η to φ, the probability of being uncured."""

    name: ClassVar[str]
    ratio: ClassVar[Ratio | None] = None

    @abstractmethod
    def _probabilities(self, eta: Floats) -> tuple[Floats, Floats, Floats]: ...

    @abstractmethod
    def predictor(self, phi: Floats, cured: Floats) -> Floats:
        """Return η, from whichever of φ and 1 − φ is more precise."""

    @abstractmethod
    def log_density_slope(self, eta: Floats) -> Floats:
        """Return the derivative of log(dφ/dη)."""

    def probabilities(self, eta: Floats) -> tuple[Floats, Floats, Floats]:
        """Return φ, 1 − φ and dφ/dη."""
        return self._probabilities(np.clip(eta, -700, 700))

    def cure_interval(self, eta: Floats, margin: Floats) -> tuple[Floats, Floats]:
        """Return the limits of 1 − φ that η ± margin gives."""
        return self.probabilities(eta + margin)[1], self.probabilities(eta - margin)[1]


class Logit(Link):
    name = "logit"
    ratio = Ratio("odds ratio", "odds ratios of being uncured", "the odds of being uncured")

    def _probabilities(self, eta: Floats) -> tuple[Floats, Floats, Floats]:
        phi, cured = 1 / (1 + np.exp(-eta)), 1 / (1 + np.exp(eta))
        return phi, cured, phi * cured

    def predictor(self, phi: Floats, cured: Floats) -> Floats:
        return np.log(phi) - np.log(cured)

    def log_density_slope(self, eta: Floats) -> Floats:
        return -np.tanh(eta / 2)


class Probit(Link):
    name = "probit"

    def _probabilities(self, eta: Floats) -> tuple[Floats, Floats, Floats]:
        from scipy.special import ndtr

        return ndtr(eta), ndtr(-eta), np.exp(-eta * eta / 2) / np.sqrt(2 * np.pi)

    def predictor(self, phi: Floats, cured: Floats) -> Floats:
        from scipy.special import ndtri

        return np.where(phi < 0.5, ndtri(phi), -ndtri(cured))

    def log_density_slope(self, eta: Floats) -> Floats:
        return -eta


class Cloglog(Link):
    name = "cloglog"
    ratio = Ratio("ratio", "ratios of -log(cure probability)", "-log(cure probability)")

    def _probabilities(self, eta: Floats) -> tuple[Floats, Floats, Floats]:
        rate = np.exp(eta)
        return -np.expm1(-rate), np.exp(-rate), np.exp(eta - rate)

    def predictor(self, phi: Floats, cured: Floats) -> Floats:
        return np.log(-np.where(phi < 0.5, np.log1p(-phi), np.log(cured)))

    def log_density_slope(self, eta: Floats) -> Floats:
        return -np.expm1(np.minimum(eta, 700))


LOGIT, _, CLOGLOG = LINK_AT = Logit(), Probit(), Cloglog()  # by `Design.link`
