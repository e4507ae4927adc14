"""The cohort's mean cure probability, overall or by group."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from pysmcure.arrays import Floats, Ints
from pysmcure.correction.extrapolants import extrapolate
from pysmcure.correction.path import Path, Simulation
from pysmcure.correction.targets import ModelTarget
from pysmcure.inputs.design import LINKS, Design
from pysmcure.inputs.frames import Table, as_names
from pysmcure.inputs.sample import Sample
from pysmcure.results.links import cure_interval, predictor, probabilities


class Groups(NamedTuple):
    codes: Ints  # in the Sample's order
    index: pd.Index


def group_subjects(sample: Sample, by: str | Sequence[str] | None) -> Groups:
    """Number the groups that some columns form. A missing value is a group of its own."""
    names = as_names(by)
    if not names:
        return Groups(np.zeros(len(sample.rows), dtype=np.int64), pd.Index(["all"], name="group"))
    table = Table(sample.frame)
    for name in names:
        table.require(str(name))
    labels = [table.labels[str(name)][0] for name in names]
    grouped = sample.frame[labels].take(sample.rows).groupby(labels, observed=True, dropna=False)
    return Groups(grouped.ngroup().to_numpy(), grouped.size().index)


def subject_cures(design: Design, theta: Floats) -> Floats:
    """Return each subject's cure probability, then its gradient in the incidence's θ."""
    eta = theta[: design.n_incidence] @ design.incidence + design.incidence_offset
    _, cured, density = probabilities(LINKS[design.link], eta)
    return np.vstack([cured, -density * design.incidence])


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
                totals[level] += subject_cures(noisy, path.draws[draw, sign, level])
    totals /= (plan.n_signs * path.kept.sum(axis=0))[:, None, None]
    return design, [subject_cures(design, path.theta[0]), *totals]


def cure_fractions(
    design: Design,
    groups: Groups,
    levels: Sequence[Floats],
    covariance: Floats,
    z: float,
    extrapolation: tuple[Floats, str] | None = None,
) -> pd.DataFrame:
    """Average `subject_cures` by group, and extrapolate the averages if there are several levels.

    The variance counts both the error of θ, stacked over levels, and the sampling of covariates.
    """
    codes, p = groups.codes[design.order], design.n_incidence
    size = np.bincount(codes, design.weight)
    means = np.array(
        [[np.bincount(codes, design.weight * row) for row in level] for level in levels]
    )
    means /= size
    cure = means[0, 0]
    weights: Floats = np.ones((1, len(size)))
    if extrapolation is not None:
        cure, weights, _ = extrapolate(extrapolation[0], means[:, 0], extrapolation[1])

    gradient = np.zeros((len(levels), design.n_coefficients, len(size)))
    gradient[:, :p] = means[:, 1:] * weights[:, None]
    flat = gradient.reshape(-1, len(size))
    own = sum(weight[codes] * level[0] for weight, level in zip(weights, levels, strict=True))
    scatter = np.bincount(codes, design.weight * (own - cure[codes]) ** 2) / size**2
    sd = np.sqrt(np.maximum((covariance @ flat * flat).sum(axis=0), 0) + scatter)

    cure = np.clip(cure, 1e-12, 1 - 1e-12)
    lower, upper = cure_interval(
        "logit", predictor("logit", 1 - cure, cure), z * sd / (cure * (1 - cure))
    )
    return pd.DataFrame({"cure": cure, "lower": lower, "upper": upper}, groups.index)
