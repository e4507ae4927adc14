"""The presmoothing estimator of Musta, Patilea and Van Keilegom (2022)."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass
from numbers import Real

import numpy as np
import pandas as pd

from pysmcure import limits
from pysmcure.arrays import Floats
from pysmcure.errors import LimitError, OptionError, listing, suggestion
from pysmcure.estimators.bandwidth import CAP, choose_bandwidth
from pysmcure.estimators.base import Estimator
from pysmcure.estimators.estimate import Estimate, Status
from pysmcure.estimators.incidence import IncidenceRegression
from pysmcure.estimators.mle import as_problem, crude_log_jumps, log_jumps, solve
from pysmcure.inputs.build import is_discrete
from pysmcure.inputs.design import Design
from pysmcure.inputs.sample import Sample
from pysmcure.kernels.newton import EM, NEWTON
from pysmcure.kernels.smoothing import beran
from pysmcure.parallel import Runner

CELL = "\0cell"  # numbers the combinations of discrete values; no column has this name
THIN_WEIGHT = 5.0  # a neighbourhood's total weight, where the subject itself counts 1
THIN_SHARE = 0.25


@dataclass(frozen=True)
class Presmoothing(Estimator):
    """Fits the incidence to smoothed cure probabilities, then the latency with it held fixed."""

    bandwidth: float | None  # None without continuous variables
    continuous: tuple[str, ...]
    discrete: tuple[str, ...]

    def fit(self, design: Design, start: Estimate | None = None) -> Estimate:
        p, times = design.n_incidence, design.risk.times
        theta = np.zeros(design.n_coefficients) if start is None else start.theta
        uncured = 1 - self.smooth(design)[0]
        gamma, status, step = IncidenceRegression(design).fit(uncured, theta[:p])

        problem = as_problem(design)
        columns = problem.columns[p:].copy()
        columns[-2] += gamma @ design.incidence
        problem = problem._replace(columns=columns, source=problem.source[p:], n_incidence=0)
        if start is None:
            latency = solve(problem, times, theta[p:], crude_log_jumps(design), EM)
        else:
            latency = solve(problem, times, theta[p:], log_jumps(start, times), NEWTON)

        drift = np.zeros(len(theta))
        drift[:p] = step if status == Status.INFINITE else 0.0
        drift[p:] = 0.0 if latency.drift is None else latency.drift
        return Estimate(
            np.concatenate((gamma, latency.theta)),
            times,
            latency.cumulative_hazard,
            status or latency.status,
            latency.n_iter,
            drift=drift,
        )

    def smooth(self, design: Design) -> Floats:
        """Return each subject's smoothed cure probability and its neighbourhood's weight."""
        cell = design.variable(CELL)
        covariates: Floats
        if self.bandwidth is None:
            covariates, key = np.empty((0, design.n_rows)), 4 * cell
        else:
            covariates = _standardised(design, self.continuous) / self.bandwidth
            key = covariates[0] + cell * (covariates[0].max() - covariates[0].min() + 4)
        # Sorted by this key, a subject's neighbours are a run of points.
        if len(covariates):
            order = key.argsort()
            place = np.empty_like(order)
            place[order] = np.arange(len(order))
        else:
            _, order, place = np.unique(key, return_index=True, return_inverse=True)
        key = key[order]
        first, last = key.searchsorted(key - 1.0001)[place], key.searchsorted(key + 1.0001)[place]
        points, out = covariates.take(order, axis=1), np.empty((3, len(order)))
        beran(points, covariates, first, last, design.event, design.weight, design.risk.slot, out)
        return out[:2].take(place, axis=1)

    def check_noise(self, variables: Collection[str]) -> None:
        if matched := [name for name in self.discrete if name in variables]:
            raise OptionError(
                f"Presmoothing matches {listing(matched)} exactly, so noise cannot be added to it. "
                "Fit again without naming it in discrete."
            )

    def doubts(self, design: Design) -> list[str]:
        thin = np.average(self.smooth(design)[1] < THIN_WEIGHT, weights=design.weight)
        if thin <= THIN_SHARE:
            return []
        matched = f", matching {listing(self.discrete)} exactly," if self.discrete else ""
        return [
            f"Neighbourhoods are too thin to smooth: presmoothing{matched} gives {thin:.0%} of the "
            f"subjects less than the weight of {THIN_WEIGHT:g}, which biases the incidence. Use a "
            "larger bandwidth, fewer incidence variables, or method='mle'."
        ]


def configure(
    sample: Sample, design: Design, bandwidth: float | str, discrete: Iterable[str], runner: Runner
) -> tuple[Presmoothing, Design]:
    """Sort the incidence's variables into continuous and discrete, and settle the bandwidth."""
    if design.n_rows > limits.PRESMOOTH_ROWS:
        raise LimitError(
            f"Presmoothing takes time quadratic in the rows, and {design.n_rows:,} is past its "
            f"limit of {limits.PRESMOOTH_ROWS:,}. Use method='mle'."
        )
    is_number = isinstance(bandwidth, Real) and not isinstance(bandwidth, bool)
    if not (1e-6 <= float(bandwidth) < np.inf if is_number else str(bandwidth) == "cv"):
        raise OptionError(
            f"bandwidth={bandwidth!r} must be 'cv' or a positive number of standard deviations."
        )
    encoder = sample.coding.incidence
    variables = list(dict.fromkeys([*encoder.variables, *encoder.offset_variables]))
    named = list(discrete)
    for name in named:
        if name not in variables:
            raise OptionError(
                f"discrete names {name!r}, which is not a variable of the incidence. "
                + suggestion(str(name), variables)
            )
    matched = [name for name in variables if name in named or is_discrete(sample, name)]
    continuous = tuple(name for name in variables if name not in matched)

    cell = np.zeros(design.n_rows, dtype=np.int64)
    for name in matched:
        codes, levels = pd.factorize(sample.values[name])
        cell = pd.factorize(cell * len(levels) + codes)[0]
    values = {name: np.asarray(sample.values[name], dtype=float) for name in continuous}
    design = design.with_variables({**values, CELL: cell.astype(float)})

    if not continuous:
        chosen = None
    elif is_number:
        chosen = float(bandwidth)
    else:
        with runner.bar("Bandwidth") as tick:
            choice = choose_bandwidth(design, _standardised(design, continuous), tick)
        chosen = min(CAP, choice.bandwidth)
    return Presmoothing(chosen, continuous, tuple(matched)), design


def _standardised(design: Design, names: tuple[str, ...]) -> Floats:
    values, total = np.array([design.variable(name) for name in names]), design.weight.sum()
    values -= (values @ design.weight / total)[:, None]
    variance = (values * values) @ design.weight / (total - 1 if total > 1 else total)
    return values / np.sqrt(np.maximum(variance, 1e-300))[:, None]
