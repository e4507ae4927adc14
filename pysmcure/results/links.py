"""The links on NumPy arrays, so that a saved fit predicts without compiling anything."""

import numpy as np

from pysmcure.arrays import Floats


def probabilities(link: str, eta: Floats) -> tuple[Floats, Floats, Floats]:
    """Return φ, 1 − φ and dφ/dη."""
    eta = np.clip(eta, -700, 700)
    if link == "logit":
        phi, cured = 1 / (1 + np.exp(-eta)), 1 / (1 + np.exp(eta))
        return phi, cured, phi * cured
    if link == "probit":
        from scipy.special import ndtr

        return ndtr(eta), ndtr(-eta), np.exp(-eta * eta / 2) / np.sqrt(2 * np.pi)
    rate = np.exp(eta)
    return -np.expm1(-rate), np.exp(-rate), np.exp(eta - rate)


def predictor(link: str, phi: Floats, cured: Floats) -> Floats:
    """Return η, from whichever of φ and 1 − φ is more precise."""
    with np.errstate(all="ignore"):
        if link == "logit":
            return np.log(phi) - np.log(cured)
        if link == "probit":
            from scipy.special import ndtri

            return np.where(phi < 0.5, ndtri(phi), -ndtri(cured))
        return np.log(-np.where(phi < 0.5, np.log1p(-phi), np.log(cured)))


def cure_interval(link: str, eta: Floats, margin: Floats) -> tuple[Floats, Floats]:
    """Return the limits of 1 − φ that η ± margin gives."""
    return probabilities(link, eta + margin)[1], probabilities(link, eta - margin)[1]
