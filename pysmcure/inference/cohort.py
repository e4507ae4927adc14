"""A cohort's mean cure probability, with its standard error."""

from collections.abc import Sequence

import numpy as np

from pysmcure.arrays import Floats, Ints, delta_variances
from pysmcure.inference.sampling import Sampling
from pysmcure.inputs.design import Design, Scaling
from pysmcure.models.links import LINK_AT, Link


def subject_cures(link: Link, scaling: Scaling, theta: Floats, columns: Floats) -> Floats:
    """Return each subject's cure probability, then its gradient in the incidence's θ."""
    _, cured, density = link.probabilities(scaling.predictors(theta, columns)[0])
    return np.vstack([cured, -density * columns[scaling.incidence]])


def design_cures(design: Design, theta: Floats) -> Floats:
    return subject_cures(LINK_AT[design.link], design.scaling, theta, design.columns)


def group_means(codes: Ints, weight: Floats, rows: Floats) -> Floats:
    return np.array([np.bincount(codes, weight * row) for row in rows]) / np.bincount(codes, weight)


def mean_cures(
    codes: Ints,
    sampling: Sampling,
    fits: Sequence[Floats],
    covariance: Floats,
    shares: Floats | None = None,
) -> tuple[Floats, Floats]:
    """Average `subject_cures` by group, and add the averages of several fits in some shares.

    The variance counts both the error of θ, stacked over the fits, and the sampling of covariates.
    """
    means = np.array([group_means(codes, sampling.weight, cures) for cures in fits])
    n_fits, size, n_groups = means.shape
    shares = np.ones((1, n_groups)) if shares is None else shares
    cure = (shares * means[:, 0]).sum(axis=0)
    gradient = np.zeros((n_fits, len(covariance) // n_fits, n_groups))
    gradient[:, : size - 1] = means[:, 1:] * shares[:, None]
    flat = gradient.reshape(-1, n_groups)
    own = sum(share[codes] * cures[0] for share, cures in zip(shares, fits, strict=True))
    scatter = sampling.mean_variances(codes, own - cure[codes])
    return cure, np.sqrt(delta_variances(covariance, flat) + scatter)
