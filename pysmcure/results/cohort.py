"""The cohort's mean cure probability, overall or by group."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from pysmcure.arrays import Floats
from pysmcure.correction.extrapolants import extrapolate
from pysmcure.correction.path import Path, Simulation
from pysmcure.correction.targets import ModelTarget
from pysmcure.inputs.design import LINKS, Design
from pysmcure.results.groups import Groups
from pysmcure.results.links import cure_interval, predictor, probabilities


def subject_cures(link: str, gamma: Floats, incidence: Floats, offset: Floats) -> Floats:
    """Return each subject's cure probability, then its gradient in the incidence's θ."""
    _, cured, density = probabilities(link, gamma @ incidence + offset)
    return np.vstack([cured, -density * incidence])


def design_cures(design: Design, theta: Floats) -> Floats:
    gamma = theta[: design.n_incidence]
    return subject_cures(LINKS[design.link], gamma, design.incidence, design.incidence_offset)


def replayed_cures(simulation: Simulation, path: Path) -> tuple[Design, list[Floats]]:
    """Return the refitted design, and `subject_cures` at each level averaged over its draws."""
    target, plan = simulation.target, simulation.plan
    assert isinstance(target, ModelTarget)
    design = target.fitted.design
    totals = np.zeros((plan.n_levels, 1 + design.n_incidence, design.n_rows))
    for task in plan.tasks(design.n_rows):
        copies = target.rebuilder.copies(design, simulation.shifts(task), None)
        for d, sign, k in np.ndindex(copies.values.shape[:3]):
            draw, level = task.draws[d], task.levels[k]
            if path.kept[draw, level]:
                noisy = copies.design(design, d, sign, k)
                totals[level] += design_cures(noisy, path.draws[draw, sign, level])
    totals /= (plan.n_signs * path.kept.sum(axis=0))[:, None, None]
    return design, [design_cures(design, path.theta[0]), *totals]


def cure_fractions(
    groups: Groups,
    weight: Floats,
    levels: Sequence[Floats],
    covariance: Floats,
    z: float,
    extrapolation: tuple[Floats, str] | None = None,
) -> pd.DataFrame:
    """Average `subject_cures` by group, and extrapolate the averages if there are several levels.

    The variance counts both the error of θ, stacked over levels, and the sampling of covariates.
    """
    codes, p = groups.codes, len(levels[0]) - 1
    size = np.bincount(codes, weight)
    means = np.array([[np.bincount(codes, weight * row) for row in level] for level in levels])
    means /= size
    cure = means[0, 0]
    weights: Floats = np.ones((1, len(size)))
    if extrapolation is not None:
        cure, weights, _ = extrapolate(extrapolation[0], means[:, 0], extrapolation[1])

    gradient = np.zeros((len(levels), len(covariance) // len(levels), len(size)))
    gradient[:, :p] = means[:, 1:] * weights[:, None]
    flat = gradient.reshape(-1, len(size))
    own = sum(share[codes] * level[0] for share, level in zip(weights, levels, strict=True))
    scatter = np.bincount(codes, weight * (own - cure[codes]) ** 2) / size**2
    sd = np.sqrt(np.maximum((covariance @ flat * flat).sum(axis=0), 0) + scatter)

    cure = np.clip(cure, 1e-12, 1 - 1e-12)
    lower, upper = cure_interval(
        "logit", predictor("logit", 1 - cure, cure), z * sd / (cure * (1 - cure))
    )
    return pd.DataFrame({"cure": cure, "lower": lower, "upper": upper}, groups.index)
