"""Checks that users call by name: Kaplan-Meier, sufficient follow-up, and nested fits."""

from typing import Any

import numpy as np
import pandas as pd

from pysmcure.arrays import Floats
from pysmcure.errors import (
    DataWarning,
    FitError,
    FormulaError,
    OptionError,
    UnavailableError,
    warn_of,
)
from pysmcure.inputs.design import Design
from pysmcure.inputs.formula.vectors import Basis, as_public
from pysmcure.inputs.frames import Table, as_frame
from pysmcure.inputs.sample import parse_formulas, read_used
from pysmcure.results.coefficients import ChiSquareTest
from pysmcure.results.cure import CureResults
from pysmcure.results.groups import Groups
from pysmcure.results.nonparametric import (
    FollowUpTest,
    KaplanMeier,
    Outcomes,
    maller_zhou,
    product_limit,
)

SPAN_TOLERANCE = 1e-6  # what a standardised column may leave outside a span that holds it


def kaplan_meier(
    formula: str, data: Any, *, weights: str | None = None, alpha: float = 0.05
) -> KaplanMeier:
    """Estimate survival without a model, and describe the plateau that a cure model needs.

    Parameters
    ----------
    formula : str
        ``"Surv(time, status) ~ 1"``, or ``"Surv(time, status) ~ stage"`` for one curve a group.
    data : DataFrame, dict of columns, or object with ``to_pandas()``
        Rows missing a used value are dropped.
    weights : str, optional
        A column of frequency weights.
    alpha : float
        One minus the confidence level.

    Returns
    -------
    KaplanMeier
        With `plateau`, `tidy()` and `plot()`.
    """
    return product_limit(_read_outcomes(formula, data, weights), alpha)


def follow_up_test(formula: str, data: Any, *, weights: str | None = None) -> FollowUpTest:
    """Run Maller and Zhou's test of follow-up. Prefer `fit.follow_up()`, which errs far less.

    This is the α_n test of Maller and Zhou (1994). With t* the last event time and T the longest
    time, the statistic N counts the events in (2t* − T, t*], and the p-value is (1 − N/n)ⁿ. The
    null hypothesis is that follow-up is insufficient, but the test does not hold its size: where
    nobody is cured and censoring is uniform, p is below 0.05 in over half of data sets.
    The arguments are those of `kaplan_meier`.

    Returns
    -------
    FollowUpTest
        With `statistic`, `pvalue` and `tidy()`. Each group is tested apart.
    """
    return maller_zhou(_read_outcomes(formula, data, weights))


def lr_test(one: CureResults, other: CureResults) -> ChiSquareTest:
    """Compare two nested maximum likelihood fits, given in either order.

    They must share their rows, outcome, link and latency. Nesting is judged from the model columns
    and offsets, so ``x`` is nested in ``ns(x, df = 3)``.

    Returns
    -------
    ChiSquareTest
        `statistic`, `pvalue` and `df`.
    """
    for fit in (one, other):
        if not isinstance(fit, CureResults):
            raise OptionError(
                f"A likelihood-ratio test needs two results of MixtureCure(...).fit(), not "
                f"{type(fit).__name__}."
            )
    for name in ("link", "latency"):
        if (first := getattr(one, name)) != (second := getattr(other, name)):
            raise OptionError(
                f"The fits differ in their {name} ({first!r} and {second!r}), so neither is nested "
                f"in the other. Use the same {name} for both."
            )
    small, large = sorted((one, other), key=lambda fit: len(fit._theta))
    gain = _maximum(large) - _maximum(small)
    inner, outer = (
        f._require_rows("A likelihood-ratio test").fitted.design for f in (small, large)
    )
    _check_same_subjects(inner, outer)
    _check_nested(inner, outer)
    if gain < -1e-6:
        raise FitError(
            f"The larger model has the lower log-likelihood, by {-gain:.3g}, so its fit is only a "
            "local maximum. Use fewer terms, or a Wald test."
        )
    return ChiSquareTest.of(2 * max(gain, 0.0), outer.n_coefficients - inner.n_coefficients)


def _maximum(fit: CureResults) -> float:
    if fit.llf is None or fit.method != "mle":
        raise UnavailableError(
            "A likelihood-ratio test needs a maximised likelihood, which only naive fits with "
            "method='mle' have. Use wald_test on the larger fit."
        )
    if not fit.converged:
        raise UnavailableError(
            f"The fit of {fit.formula!r} did not converge, so its likelihood is not a maximum. "
            "Deal with its warnings first."
        )
    return fit.llf


def _check_same_subjects(one: Design, other: Design) -> None:
    if one.n_rows != other.n_rows:
        raise OptionError(
            f"The fits use different rows, {one.n_rows:,} and {other.n_rows:,} of them. If the "
            "larger model has missing values, drop those rows and fit both again."
        )
    for name in ("time", "event", "weight", "order"):
        if not np.array_equal(getattr(one, name), getattr(other, name)):
            raise OptionError(
                "The fits differ in their rows, outcome or weights. Fit both to the same table, "
                "with the same Surv() and weights."
            )


def _check_nested(inner: Design, outer: Design) -> None:
    for part in ("incidence", "latency"):
        shift = getattr(inner, f"{part}_offset") - getattr(outer, f"{part}_offset")
        if not _spans(getattr(outer, part), np.vstack([getattr(inner, part), shift])):
            raise OptionError(
                f"The fits are not nested: the larger one cannot reproduce the other's {part} "
                "terms or offset. Compare their AIC instead."
            )
    if inner.n_coefficients == outer.n_coefficients:
        raise OptionError("The two fits are the same model. Leave a term out of one of them.")


def _spans(basis: Floats, columns: Floats) -> bool:
    """Whether centred columns, one a row, are combinations of the basis."""
    orthonormal = np.linalg.qr(basis.T)[0] if len(basis) else basis.T
    outside = columns - columns @ orthonormal @ orthonormal.T
    return bool(np.abs(outside).max() < SPAN_TOLERANCE)


def _read_outcomes(formula: str, data: Any, weights: str | None) -> Outcomes:
    """Read as a model does, but allow data with no censoring, and a group with one level."""
    table = Table(as_frame(data))
    outcome, _, side = parse_formulas(formula, None, table, weights)
    used = read_used(table, outcome, side.factors, weights)
    rows, time, event, weight = used.rows, used.time, used.event, used.weight
    values = used.groups(side.factors)
    if side.offsets or any(isinstance(value, Basis) for value in values.values()):
        raise FormulaError(
            f"{side.text} does not form groups. After the ~, write 1 or columns of categories."
        )
    warn_of(DataWarning, *used.doubts)
    groups = Groups(np.zeros(len(rows), dtype=np.int64), pd.Index(["all"], name="group"))
    if values:
        frame = pd.DataFrame({label: as_public(value) for label, value in values.items()})
        grouped = frame.groupby(list(values), observed=True, dropna=False)
        groups = Groups(grouped.ngroup().to_numpy(), grouped.size().index)
    return Outcomes(time, event, weight, groups, bool(values), outcome.time.label, used.account)
