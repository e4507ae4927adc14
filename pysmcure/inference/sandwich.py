"""Standard errors from an estimator's linearisation: analytic, and sandwich."""

from functools import partial

import numpy as np

from pysmcure.arrays import Floats, Ints
from pysmcure.estimators.fitted import Fitted
from pysmcure.inference.uncertainty import NO_KNOTS, Uncertainty, curve_knots, no_uncertainty
from pysmcure.workers import one_blas_thread

# The sandwich for a curve keeps every subject's influence on every knot.
MOST_ROWS_FOR_CURVES = 100_000
_CHUNK = 16_384


def linear_uncertainty(fitted: Fitted, method: str) -> Uncertainty:
    covariance = _covariance(fitted, method, NO_KNOTS)
    if covariance is None:
        return no_uncertainty(fitted.design.n_coefficients)
    return Uncertainty(method, covariance, partial(_with_curve, fitted, method))


def sandwich(influence: Floats, weight: Floats) -> Floats:
    """Return Σ weight·ψψ' for influences ψ along the last axis, with the other axes flattened."""
    influence = influence.reshape(-1, len(weight))
    covariance = np.zeros((len(influence), len(influence)))
    with one_blas_thread:  # Waking BLAS's threads takes longer than the product.
        for start in range(0, len(weight), _CHUNK):
            scaled = influence[:, start : start + _CHUNK] * np.sqrt(weight[start : start + _CHUNK])
            covariance += scaled @ scaled.T
    return covariance


def _covariance(fitted: Fitted, method: str, knots: Ints) -> Floats | None:
    linear = fitted.estimator.linearise(fitted.design, fitted.estimate)
    if linear is None:
        return None
    if method == "analytic":
        return linear.covariance(knots)
    return sandwich(linear.influence(knots), fitted.design.weight)


def _with_curve(fitted: Fitted, method: str, _extrapolant: str) -> Floats | None:
    if method == "sandwich" and fitted.design.n_rows > MOST_ROWS_FOR_CURVES:
        return None
    return _covariance(fitted, method, curve_knots(len(fitted.estimate.times)))
