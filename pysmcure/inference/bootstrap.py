"""The bootstrap. A resample is the same sorted data with whole-number weights."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from pysmcure.arrays import Floats, Ints
from pysmcure.errors import FitError
from pysmcure.estimators.base import scratch_bytes
from pysmcure.estimators.fitted import Fitted
from pysmcure.inference.uncertainty import Request, Uncertainty, curve_knots
from pysmcure.parallel import Runner, batches, generator

RESAMPLE_STREAM = 1
BATCH_ROWS = 30_000  # rows fitted in one task
MANY_FAILED = 0.1

# From a resample's weights and its number to (levels, P + knots), or None if it failed.
Statistic = Callable[[Floats, int], Floats | None]


@dataclass(frozen=True)
class Resampling:
    statistic: Statistic
    weight: Floats
    strata: tuple[Ints, ...]
    seed: int

    def weights(self, replicate: int) -> Floats:
        rng = generator(self.seed, RESAMPLE_STREAM, replicate)
        drawn = np.empty(len(self.weight))
        for members in self.strata:
            weight, size = self.weight[members], len(members)
            if (weight == 1).all():
                drawn[members] = np.bincount(rng.integers(size, size=size), minlength=size)
            else:
                drawn[members] = rng.multinomial(round(weight.sum()), weight / weight.sum())
        return drawn

    def run(self, replicates: range) -> list[Floats | None]:
        return [self.statistic(self.weights(replicate), replicate) for replicate in replicates]


def bootstrap(
    statistic: Statistic,
    weight: Floats,
    event: Floats,
    request: Request,
    seed: int,
    runner: Runner,
    fits_each: int = 1,
) -> Floats:
    """Return the statistics of the resamples that succeeded, in order."""
    groups = event if request.resample == "stratified" else np.zeros(len(weight))
    strata = tuple(np.flatnonzero(groups == value) for value in np.unique(groups))
    job = Resampling(statistic, weight, strata, seed)
    tasks = batches(request.n_boot, min(25, BATCH_ROWS // (len(weight) * fits_each)))
    done = runner.map(Resampling.run, job, tasks, "Bootstrap")
    kept = [values for batch in done for values in batch if values is not None]
    if len(kept) < 2:
        raise FitError(
            f"Only {len(kept)} of {request.n_boot} bootstrap resamples gave an estimate, so there "
            f"are no standard errors. The {weight.sum():,.0f} subjects are too few for this model: "
            "check that any weights are frequencies, use fewer terms, merge small groups, or pass "
            "se=None."
        )
    return np.array(kept)


def from_replicates(
    values: Floats, size: int, request: Request, curves: Callable[[str], Floats | None]
) -> Uncertainty:
    """Summarise bootstrap statistics, of which the first `size` columns are θ."""
    theta = values[:, :, :size].copy()
    failed = request.n_boot - len(values)
    return Uncertainty("bootstrap", covariance_of(theta), curves, theta, failed, request.resample)


def covariance_of(replicates: Floats) -> Floats:
    return np.atleast_2d(np.cov(replicates.reshape(len(replicates), -1), rowvar=False))


def bootstrap_fit(fitted: Fitted, request: Request, seed: int, runner: Runner) -> Uncertainty:
    design, times = fitted.design, fitted.estimate.times
    statistic = partial(_refit, fitted, times[curve_knots(len(times))])
    runner = runner.within(scratch_bytes(design.n_rows, design.n_coefficients))
    values = bootstrap(statistic, design.weight, design.event, request, seed, runner)
    return from_replicates(values, design.n_coefficients, request, {"": covariance_of(values)}.get)


def failure_doubt(uncertainty: Uncertainty) -> str | None:
    if uncertainty.replicates is None or not uncertainty.n_failed:
        return None
    total = uncertainty.n_failed + len(uncertainty.replicates)
    verdict = "are unreliable" if uncertainty.n_failed > MANY_FAILED * total else "may be too small"
    return (
        f"{uncertainty.n_failed} of {total} bootstrap resamples failed and were left out, so the "
        f"standard errors {verdict}. A resample fails when it has no finite estimate, which comes "
        "from small groups or a short plateau."
    )


def _refit(fitted: Fitted, times: Floats, weight: Floats, _replicate: int) -> Floats | None:
    again = fitted.resampled(weight)
    if again is None:
        return None
    return np.concatenate((again.estimate.theta, again.estimate.hazard_at(times)))[None]
