"""The likelihood-ratio test of nested fits."""

from dataclasses import replace
from itertools import compress
from operator import attrgetter

import numpy as np

from pysmcure.arrays import Floats
from pysmcure.errors import (
    FitError,
    OptionError,
    UnavailableError,
)
from pysmcure.inputs.design import Design
from pysmcure.inputs.study import CLUSTERS, SAMPLING_WEIGHTS, Changes, refuse_features
from pysmcure.results.coefficients import ChiSquareTest
from pysmcure.results.fit import CureFit

SPAN_TOLERANCE = 1e-6  # what a standardised column may leave outside a span that holds it


def lr_test(one: CureFit, other: CureFit) -> ChiSquareTest:
    """Compare two nested maximum likelihood fits, given in either order.

    They must share their rows, outcome, strata, link and latency. Nesting is judged from the model
    columns and offsets, so ``x`` is nested in ``ns(x, df = 3)``.

    Parameters
    ----------
    one : FitResults
        One of the two fits.
    other : FitResults
        The other. The model of one must be a special case of the other's.

    Returns
    -------
    ChiSquareTest
        `statistic`, `pvalue` and `df`.

    Examples
    --------
    >>> import pysmcure as pc
    >>> data = pc.simulate(2, n=300, seed=1).data
    >>> full = pc.MixtureCure("Surv(time, status) ~ x1 + x2", data).fit()
    >>> small = pc.MixtureCure("Surv(time, status) ~ x1", data).fit()
    >>> round(pc.lr_test(full, small).statistic, 1)
    10.4
    """
    for fit in (one, other):
        if not isinstance(fit, CureFit):
            raise OptionError(
                f"A likelihood-ratio test needs two results of MixtureCure(...).fit(), not "
                f"{type(fit).__name__}."
            )
    for fit in (one, other):
        fit.cov_params()  # A penalised fit refuses, and says why.
    for name in ("link", "latency", "mixture"):
        if (first := getattr(one, name)) != (second := getattr(other, name)):
            raise OptionError(
                f"The fits differ in their {name} ({first!r} and {second!r}), so neither is nested "
                f"in the other. Use the same {name} for both."
            )
    for fit in (one, other):
        roles = fit._specification.coding.roles
        features = compress((CLUSTERS, SAMPLING_WEIGHTS), (roles.cluster, roles.sampling_weights))
        remedy = "Its statistic is not chi-squared then. Use wald_test on the larger fit."
        refuse_features(features, (), "A likelihood-ratio test", remedy)
    small, large = sorted((one, other), key=lambda fit: len(fit._theta))
    gain = _maximum(large) - _maximum(small)
    inner, outer = (
        f._require_rows("A likelihood-ratio test").fitted.design for f in (small, large)
    )
    _check_same_subjects(inner, outer)
    _check_nested(inner, outer)
    _check_knots(inner, outer)
    if gain < -1e-6:
        raise FitError(
            f"The larger model has the lower log-likelihood, by {-gain:.3g}, so its fit is only a "
            "local maximum. Use fewer terms, or a Wald test."
        )
    return ChiSquareTest.of(2 * max(gain, 0.0), outer.n_theta - inner.n_theta)


def _maximum(fit: CureFit) -> float:
    if (loglik := fit._maximum) is None:
        raise UnavailableError(
            "A likelihood-ratio test needs a maximised likelihood of the outcomes alone, as naive "
            "fits with method='mle' have. Use wald_test on the larger fit."
        )
    if not fit.converged:
        raise UnavailableError(
            f"The fit of {fit.formula!r} did not converge, so its likelihood is not a maximum. "
            "Deal with its warnings first."
        )
    return loglik


def _check_same_subjects(one: Design, other: Design) -> None:
    if one.n_rows != other.n_rows:
        raise OptionError(
            f"The fits use different rows, {one.n_rows:,} and {other.n_rows:,} of them. If the "
            "larger model has missing values, drop those rows and fit both again."
        )
    if not np.array_equal(one.risk.bounds, other.risk.bounds):
        raise OptionError(
            "The fits differ in their strata, so their likelihoods do not compare. Give both the "
            "same strata()."
        )
    names = ["time", "event", "weight", "order", "risk.slot", "risk.entry_slot"]
    for read in map(
        attrgetter, names + ["enrolment.entry", "enrolment.background"] * bool(one.template)
    ):
        if not np.array_equal(read(one), read(other)):
            raise OptionError(
                "The fits differ in their rows, outcome or weights. Fit both to the same table, "
                "with the same Surv(), weights and bhazard."
            )


def _check_knots(inner: Design, outer: Design) -> None:
    if inner.template is None:
        return
    for one, other in zip(inner.template.strata, outer.template.strata, strict=True):
        if not np.isclose(one.grid[:, None], other.grid, rtol=1e-9).any(axis=1).all():
            raise OptionError(
                "The fits are not nested: the larger one lacks some of the other's knots. Give it "
                "those through knots=, or compare their AIC instead."
            )


def _over_time(design: Design, moments: Changes) -> Design:
    """Return the columns of each subject at first, and then at some moments of its follow-up."""
    own, n = design.changes, design.n_rows
    keys = own.owner + 1j * own.time
    latest = keys.searchsorted(moments.owner + 1j * moments.time, side="right") - 1
    changed = np.append(own.owner, -1)[latest] == moments.owner
    stretches = np.append(np.arange(n), np.where(changed, n + latest, moments.owner))
    return replace(design, columns=design.stretched.columns[:, stretches])


def _check_nested(inner: Design, outer: Design) -> None:
    one, other = inner.changes, outer.changes
    moments = Changes(np.append(one.owner, other.owner), np.append(one.time, other.time))
    inner, outer = (_over_time(design, moments) for design in (inner, outer))
    for part in ("incidence", "latency"):
        shift = getattr(inner, f"{part}_offset") - getattr(outer, f"{part}_offset")
        basis, columns = getattr(outer, part), np.vstack([getattr(inner, part), shift])
        if part == "latency" and (stratum := outer.enrolment.stratum) is not None:
            levels = np.append(stratum, stratum[moments.owner]) == np.unique(stratum)[:, None]
            basis = np.vstack([basis, levels])
        if not _spans(basis, columns):
            raise OptionError(
                f"The fits are not nested: the larger one cannot reproduce the other's {part} "
                "terms or offset. Compare their AIC instead."
            )
    if inner.n_theta == outer.n_theta:
        raise OptionError("The two fits are the same model. Leave a term out of one of them.")


def _spans(basis: Floats, columns: Floats) -> bool:
    """Whether centred columns, one a row, are combinations of the basis."""
    orthonormal = np.linalg.qr(basis.T)[0] if len(basis) else basis.T
    outside = columns - columns @ orthonormal @ orthonormal.T
    return bool(np.abs(outside).max() < SPAN_TOLERANCE)
