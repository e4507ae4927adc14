"""The choice of the covariate model's number of components."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pysmcure.arrays import Floats
from pysmcure.corrections.latent.covariates import CovariateModel
from pysmcure.corrections.latent.nodes import Layout
from pysmcure.corrections.latent.objectives import Readings
from pysmcure.corrections.latent.starts import Splitter, first_guess
from pysmcure.errors import OptionError
from pysmcure.estimators.climbing import Summit, climb
from pysmcure.estimators.estimate import Status

MOST_COMPONENTS = 4  # that "auto" tries
ROUGH = 0.02  # a Newton decrement that is enough to compare BICs
PROMISING = 0.5  # of a component's cost in the BIC: a gain that makes it worth fitting exactly

Fit = Callable[[Layout, Floats], Summit]


def fit_readings(layout: Layout, alpha: Floats, tolerance: float = ROUGH) -> Summit:
    return climb(Readings(layout), alpha, tolerance)


def select(model: CovariateModel, components: int | None, fit: Fit) -> tuple[Layout, Summit]:
    """Fit one component, and then each larger number that might have a lower BIC."""
    alpha, residuals = first_guess(model)
    best, summit = (layout := Layout(model)), fit(layout, alpha)
    if components == 1 or not model.numbers:
        return best, summit
    distinct = min(len(np.unique(one.reading + np.nan_to_num(one.exact))) for one in model.numbers)
    if components is not None and components > distinct // 2:
        raise OptionError(f"components={components} is too many for {distinct} distinct values.")
    most = components or min(MOST_COMPONENTS, distinct // 2)
    cost = np.log(model.design.weight.sum())
    if converged := summit.status == Status.CONVERGED:
        alpha = _alpha(layout, summit)
    spreads = tuple(alpha[model.slices["number", j].stop - 1] for j in range(len(model.numbers)))
    splitter, each = Splitter(model, alpha, residuals, most), cost * (len(model.numbers) + 1) / 2
    # Readings that everyone has, with normal errors, show the shape. Otherwise only a fit does.
    shown = model.unknowns.is_complete and model.unknowns.noise == "normal"
    gain = np.inf
    for count in range(2, most + 1):
        added = count - best.model.components
        if shown:
            gain = splitter.mixtures[count].loglik - splitter.mixtures[count - added].loglik
        if count != components and gain < each * (added - PROMISING):
            continue
        layout = Layout(replace(model, components=count, spreads=spreads))
        found = fit(layout, splitter.split(layout.model))
        gain = found.loglik - summit.loglik + each * PROMISING * 2 if converged else np.inf
        better = found.status == Status.CONVERGED and (
            not converged or found.loglik - summit.loglik > each * added
        )
        if better or count == components:
            best, summit, converged = layout, found, found.status == Status.CONVERGED
            splitter = splitter.with_slopes_of(layout.model, _alpha(layout, found))
            gain = np.inf
    return best, summit


def _alpha(layout: Layout, summit: Summit) -> Floats:
    """A joint point holds θ first, and the baseline last."""
    model = layout.model
    return summit.point[model.design.n_theta * (len(summit.point) > model.size) :][: model.size]
