"""What may be wrong with a correction that models the true covariates."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pysmcure.arrays import Floats
from pysmcure.corrections.latent.checking import agreements
from pysmcure.corrections.latent.covariates import CovariateModel
from pysmcure.corrections.latent.solution import Solution
from pysmcure.corrections.latent.starts import first_guess
from pysmcure.measurement.categories import reliability, true_shares
from pysmcure.measurement.estimated import few_readings_doubt

LEAST_RELIABILITY = 0.15  # given the other covariates
MOST_INFLATION = 10  # of a standard error, over the naive one
FEW_VALIDATED = 20
BEYOND_CHANCE = 3.0


def data_doubts(solution: Solution) -> Iterator[str | None]:
    model, design = solution.layout.model, solution.design
    yield few_readings_doubt(model.unknowns.error, design.order, design.weight)
    for found in agreements(solution) if solution.estimate.usable else ():
        if (gap := found.gap) > found.limit:
            yield (
                f"The covariate model does not fit the readings of {found.label!r}: their "
                f"distributions differ by up to {gap:.0%}, so the correction may be biased. Look "
                "at plot_covariate_model(). Try another scale, such as the logarithm, more "
                "components or another noise, and compare with method='simex', which needs no "
                "such model."
            )
    known = {number.source.label: ~np.isnan(number.exact) for number in model.unknowns.numbers}
    known |= {category.name: category.exact >= 0 for category in model.unknowns.categories}
    read = [~np.isnan(number.reading) for number in model.unknowns.numbers]
    read += [category.reading >= 0 for category in model.unknowns.categories]
    for (label, exact), reading in zip(known.items(), read, strict=True):
        exact, reading = exact[design.order], reading[design.order]
        if reading.any() and 0 < (count := design.weight @ exact) < FEW_VALIDATED:
            yield (
                f"The error of {label!r} rests on only {count:g} validated subjects, so the "
                "intervals may be too narrow. Validate more."
            )
        if solution.joint_point is None and any(
            _goes_with_outcome(solution, x) for x in (exact, reading)
        ):
            yield (
                f"Whether {label!r} is known depends on the outcome. Calibration ignores that, and "
                "can be biased by it. Use method='likelihood', which allows for it."
            )


def _goes_with_outcome(solution: Solution, known: Floats) -> bool:
    design = solution.design
    ranks = design.weight.cumsum() - design.weight / 2
    covariance = np.cov([known, design.event, ranks], aweights=design.weight, ddof=0)
    scale = covariance[0, 0] * covariance.diagonal()[1:] / design.weight.sum()
    return bool(np.ptp(known * 1) and (covariance[0, 1:] ** 2 > BEYOND_CHANCE**2 * scale).any())


def settling_doubt(solution: Solution) -> str | None:
    if not (moved := solution.unsettled) or not solution.estimate.usable:
        return None
    how_far = f"by {moved:.2g} standard errors" if np.isfinite(moved) else "by an unknown amount"
    return (
        f"The quadrature has not settled: its last refinement moved the estimates {how_far}. That "
        "comes from very strong effects, from terms that jump, or from many variables. Compare "
        "with method='simex'."
    )


def _reliabilities(model: CovariateModel) -> Iterator[tuple[str, float]]:
    """Use the moments, which stay sound when the fit runs away. Skip what is mostly validated."""
    alpha, weight, order = first_guess(model)[0], model.design.weight, model.design.order
    for j, (number, one) in enumerate(zip(model.unknowns.numbers, model.numbers, strict=True)):
        if np.isnan(one.exact).mean() > 0.5 and one.counts.any():
            if number.validated:
                both = (one.counts > 0) & ~np.isnan(one.exact)
                share = np.corrcoef(one.exact[both], one.reading[both])[0, 1] ** 2
            else:
                true = model.normal(alpha)[1][j, j]
                share = true / (true + model.known_error[j, j].mean())
            yield number.source.label, share
    for j, category in enumerate(model.unknowns.categories):
        if category.matrix is not None:
            shares = true_shares(category, np.bincount(order, weight).astype(float))
            yield category.name, reliability(shares[:, None] * category.matrix)
        elif (category.exact < 0).mean() > 0.5 and (category.reading >= 0).any():
            yield category.name, reliability(model.classified(j))


def precision_doubt(solution: Solution, covariance: Floats, naive: Floats) -> str | None:
    causes = [
        f"the readings of {label!r} have a reliability of only {share:.2f}"
        for label, share in _reliabilities(replace(solution.layout.model, components=1))
        if share < LEAST_RELIABILITY
    ]
    inflation = np.sqrt(np.abs(covariance.diagonal() / naive.diagonal())).max()
    if inflation > MOST_INFLATION:
        causes.append(f"a standard error is {inflation:.0f} times the naive one")
    if not causes:
        return None
    return (
        f"The error is too large for these data to identify the effects: {', and '.join(causes)}. "
        "The estimates then rest on the assumptions, and their intervals are unreliable. Check the "
        "size of the error."
    )
