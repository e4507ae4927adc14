"""Starting values for the covariate model, and the choice of its number of components."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pysmcure.arrays import Floats
from pysmcure.corrections.latent.climbing import Summit, climb
from pysmcure.corrections.latent.covariates import CovariateModel
from pysmcure.corrections.latent.nodes import Layout
from pysmcure.corrections.latent.objectives import Readings
from pysmcure.errors import DataError, OptionError, listing
from pysmcure.estimators.estimate import Status
from pysmcure.measurement.categories import true_shares

MOST_COMPONENTS = 4  # that "auto" tries
ROUGH = 0.02  # a Newton decrement that is enough to compare BICs
LEAST_VARIANCE = 0.05  # of a starting value, as a share of the readings'

Fit = Callable[[Layout, Floats], Summit]


def fit_readings(layout: Layout, alpha: Floats, tolerance: float = ROUGH) -> Summit:
    return climb(Readings(layout), alpha, tolerance)


def select(model: CovariateModel, components: int | None, fit: Fit) -> tuple[Layout, Summit]:
    """Fit with one component, and then with more while the BIC falls or nearly does."""
    alpha, residuals = _first_guess(model)
    layout = Layout(model)
    best = layout, fit(layout, alpha)
    if components == 1 or not model.numbers:
        return best
    summit = best[1]
    offset = len(summit.point) - model.size and model.design.n_coefficients
    single = (
        summit.point[offset : offset + model.size] if summit.status == Status.CONVERGED else alpha
    )
    spreads = tuple(single[model.slices["number", j].stop - 1] for j in range(len(model.numbers)))
    distinct = min(len(np.unique(one.reading + np.nan_to_num(one.exact))) for one in model.numbers)
    if components is not None and components > distinct // 2:
        raise OptionError(f"components={components} is too many for {distinct} distinct values.")
    cost, lowest = np.log(model.design.weight.sum()), np.inf
    if components is None and summit.status == Status.CONVERGED:
        lowest = cost * model.size - 2 * summit.loglik
    for count in [components] if components else range(2, min(MOST_COMPONENTS, distinct // 2) + 1):
        layout = Layout(replace(model, components=count, spreads=spreads))
        summit = fit(layout, _split(model, layout.model, single, residuals))
        criterion = cost * layout.model.size - 2 * summit.loglik
        if components or (summit.status == Status.CONVERGED and criterion < lowest):
            best, lowest = (layout, summit), criterion
        elif criterion > lowest + cost * (len(model.numbers) + 1) / 3:
            break
    return best


def _first_guess(model: CovariateModel) -> tuple[Floats, Floats]:
    """Return α by the method of moments, and the residuals of the best guesses at the numbers."""
    alpha, weight, others = np.zeros(model.size), model.design.weight, model.others
    for j, category in enumerate(model.unknowns.categories):
        size, exact = len(category.levels), category.exact[model.design.order]
        shares = np.bincount(exact[exact >= 0], weight[exact >= 0], size) + 0.5
        if category.matrix is not None:
            shares = true_shares(
                category, np.bincount(model.design.order, weight, len(category.exact))
            )
        alpha[model.slices["category", j]].reshape(size - 1, -1)[:, 0] = np.log(
            shares[1:] / shares[0]
        )
        if (part := model.slices.get(("classification", j))) is not None:
            table = np.log(model.classified(j) + 0.5)
            alpha[part] = (table[:, 1:] - table[:, :1]).T.ravel()
    if not model.numbers:
        return alpha, np.empty((0, len(weight)))

    error = np.average(model.known_error, axis=2, weights=weight[: model.known_error.shape[2]])
    coefficients, residuals = (
        np.zeros((len(error), len(others))),
        np.zeros((len(error), len(weight))),
    )
    for j, (number, one) in enumerate(zip(model.unknowns.numbers, model.numbers, strict=True)):
        read, exact = one.counts > 0, ~np.isnan(one.exact)
        part, guess = model.slices.get(("reading", j)), one.reading
        if number.validated:
            slope, intercept = np.polyfit(one.exact[read & exact], guess[read & exact], 1)
            sd = max(np.std((guess - intercept - slope * one.exact)[read & exact]), 1e-6)
            alpha[part], guess = (intercept, slope, np.log(sd)), (guess - intercept) / slope
            error[j, j] = (sd / slope) ** 2 * np.average(~exact, weights=weight)
        elif number.repeats:
            alpha[part] = (
                np.log(weight @ one.squares / (weight @ np.maximum(one.counts - 1, 0))) / 2
            )
        known, guess = weight * (read | exact), np.where(exact, one.exact, guess)
        normal = (others * known) @ others.T + 1e-9 * np.eye(len(others))
        coefficients[j] = np.linalg.solve(normal, others @ (known * guess))
        residuals[j] = (guess - coefficients[j] @ others) * (read | exact)
        residuals[j] *= np.sqrt(weight.sum() / known.sum())
    observed = (residuals * weight) @ residuals.T / weight.sum()
    _refuse_impossible(model, observed - error)
    variances, axes = np.linalg.eigh(observed - error)
    covariance = (
        axes * np.maximum(variances, LEAST_VARIANCE * (axes.T @ observed @ axes).diagonal() + 1e-9)
    ) @ axes.T
    dummies = sum(len(category.levels) - 1 for category in model.unknowns.categories)
    return model.with_normal(
        alpha, np.pad(coefficients, ((0, 0), (0, dummies))), covariance
    ), residuals


def _refuse_impossible(model: CovariateModel, true: Floats) -> None:
    described = len(model.unknowns.error.sources)
    if described and np.linalg.eigvalsh(true[:described, :described])[0] <= 0:
        labels = [source.label for source in model.unknowns.error.sources]
        raise DataError(
            f"The error of {listing(labels)} is at or above what is left of the readings' variance "
            "once the other covariates are known, which leaves no true variation. Check the units, "
            "and whether it is an SD or a variance."
        )


def _split(
    single: CovariateModel, model: CovariateModel, alpha: Floats, residuals: Floats
) -> Floats:
    """Cut the least normal residual into clusters, and give the components their means."""
    count, weight, split = model.components, model.design.weight, np.zeros(model.size)
    for key, part in single.slices.items():
        if key[0] != "number":
            split[model.slices[key]] = alpha[part]
    unit = residuals / np.sqrt(np.mean(residuals**2, axis=1, keepdims=True) + 1e-300)
    square = unit * unit
    shape = np.mean(square * unit, axis=1) ** 2 + (np.mean(square * square, axis=1) - 3) ** 2 / 4
    lead = unit[shape.argmax()]
    ordered = np.sort(lead[lead != 0])
    places = (np.arange(count) + 0.5) / count
    low, high = ordered[[len(ordered) // 200, -1 - len(ordered) // 200]]
    centres = (ordered[(places * len(ordered)).astype(int)] + low + places * (high - low)) / 2
    for _ in range(6):
        cluster, used = ((centres[1:] + centres[:-1]) / 2).searchsorted(lead), weight * (lead != 0)
        sizes = np.bincount(cluster, used, count) + 0.1
        centres = np.sort((np.bincount(cluster, used * lead, count) + 0.1 * centres) / sizes)
    shares = sizes / sizes.sum()
    means = np.array([np.bincount(cluster, used * row, count) / sizes for row in residuals])
    means -= (means @ shares)[:, None]
    coefficients, covariance = single.normal(alpha)
    between = (means * shares) @ means.T
    shrinkage = min(1.0, 0.7 / max(np.trace(np.linalg.solve(covariance, between)), 1e-9))
    intercepts = coefficients[:, :1] + np.sqrt(shrinkage) * means
    split[model.slices["component", 0]] = np.log(shares[1:] / shares[0])
    coefficients = np.hstack([intercepts, coefficients[:, 1:]])
    return model.with_normal(split, coefficients, covariance - shrinkage * between)
