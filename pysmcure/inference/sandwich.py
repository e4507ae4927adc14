"""Standard errors from an estimator's linearisation: analytic, and sandwich."""

from functools import partial

from pysmcure.arrays import Floats, Ints
from pysmcure.estimators.fitted import Fitted
from pysmcure.inference.sampling import Sampling
from pysmcure.inference.uncertainty import NO_KNOTS, Uncertainty, no_uncertainty

# The sandwich for a curve keeps every subject's influence on every knot.
MOST_ROWS_FOR_CURVES = 100_000


def linear_uncertainty(fitted: Fitted, method: str) -> Uncertainty:
    covariance = _covariance(fitted, method, NO_KNOTS)
    if covariance is None:
        return no_uncertainty(fitted.design.n_theta)
    return Uncertainty(method, covariance, partial(_with_curve, fitted, method))


def _covariance(fitted: Fitted, method: str, knots: Ints) -> Floats | None:
    linear = fitted.estimator.linearise(fitted.design, fitted.estimate)
    if linear is None:
        return None
    if method == "analytic":
        return linear.covariance(knots)
    return Sampling.of(fitted.design).sandwich(linear.influence(knots))


def _with_curve(fitted: Fitted, method: str) -> Floats | None:
    if method == "sandwich" and fitted.design.n_rows > MOST_ROWS_FOR_CURVES:
        return None
    return _covariance(fitted, method, fitted.estimate.baseline.knots)
