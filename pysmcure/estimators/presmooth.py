"""The presmoothing estimator of Musta, Patilea and Van Keilegom (2022)."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from pysmcure import limits
from pysmcure.arrays import Floats, weighted_variance
from pysmcure.errors import (
    DataError,
    LimitError,
    NotSupportedError,
    OptionError,
    listing,
    suggestion,
)
from pysmcure.estimators.bandwidth import CAP, choose_bandwidth
from pysmcure.estimators.base import Estimator
from pysmcure.estimators.estimate import Estimate, Status
from pysmcure.estimators.incidence import IncidenceRegression
from pysmcure.estimators.jumps import crude_log_jumps, log_jumps
from pysmcure.estimators.mle import MaximumLikelihood, as_problem, solve
from pysmcure.estimators.scales import as_numbers, smoothing_scales
from pysmcure.inputs.build import is_discrete
from pysmcure.inputs.design import Design
from pysmcure.inputs.formula import Name, Node
from pysmcure.inputs.sample import Sample
from pysmcure.kernels.newton import EM, NEWTON
from pysmcure.kernels.smoothing import beran
from pysmcure.parallel import Runner

CELL = Name("\0cell")  # numbers the combinations of discrete values; no column has this name
THIN_WEIGHT = 5.0  # a neighbourhood's total weight, where the subject itself counts 1
THIN_SHARE = 0.25
STRAY_ERRORS, STRAY_SHARE = 2.0, 0.1  # from maximum likelihood: in its errors, and of its slopes


@dataclass(frozen=True)
class Smoothed(Estimate):
    thin: float = 0.0  # the share of subjects with a thin neighbourhood


@dataclass(frozen=True)
class Presmoothing(Estimator):
    """Fits the incidence to smoothed cure probabilities, then the latency with it held fixed."""

    bandwidth: float | None  # None without continuous variables
    continuous: tuple[Node, ...]
    discrete: tuple[Node, ...]

    @classmethod
    def configure(
        cls, sample: Sample, design: Design, runner: Runner, **options: Any
    ) -> tuple[Estimator, Design]:
        """Sort the incidence's variables into continuous and discrete, and settle the bandwidth.

        A saved fit names in `continuous` the variables that it smoothed on their own scale.
        """
        bandwidth, continuous = given_bandwidth(options), options.get("continuous", ())
        check_smoothing(design, bandwidth)
        named = list(options.get("discrete", ()))
        exact = [name for name in sample.coding.incidence.types if is_discrete(sample, name)]
        scales = smoothing_scales(sample, sample.coding.incidence, {*named, *exact, *continuous})
        names = dict(zip(scales, _names(scales), strict=True))
        for name in named:
            if name not in names.values():
                raise OptionError(
                    f"discrete names {name!r}, which is not a variable of the incidence. "
                    + suggestion(str(name), [*sample.coding.incidence.types, *names.values()])
                )
        values = {node: as_numbers(value) for node, value in scales.items()}
        matched = tuple(
            node
            for node, name in names.items()
            if name in (*named, *exact)
            or isinstance(scales[node], pd.Categorical)
            or len(pd.unique(values[node])) <= 2
        )
        for node in values.keys() - set(matched):
            if np.isnan(values[node]).any():
                raise DataError(
                    f"Presmoothing measures distances in {names[node]!r}, which is missing in "
                    "some of the rows used. Fill it in as a column, or use method='twostep'."
                )
        fixed = [values.pop(node) for node in matched if isinstance(node, Name)]
        design = design.with_variables({**values, CELL: _cells(fixed, design.n_rows)})
        smoothed = tuple(node for node in scales if node not in matched)
        chosen = settle_bandwidth(design, smoothed, bandwidth, runner) if smoothed else None
        return cls(chosen, smoothed, matched), design

    def options(self) -> dict[str, Any]:
        names = {key: _names(getattr(self, key)) for key in ("continuous", "discrete")}
        return {"bandwidth": self.bandwidth, **names}

    def fit(self, design: Design, start: Estimate | None = None) -> Estimate:
        p, risk = design.n_incidence, design.risk
        theta = np.zeros(design.n_coefficients) if start is None else start.theta
        cured, neighbours = self.smooth(design)
        gamma, status, step = IncidenceRegression(design).fit(1 - cured, theta[:p])

        problem = as_problem(design)
        columns = problem.columns[p:].copy()
        columns[design.scaling.incidence_offset - p] += gamma @ design.incidence
        problem = problem._replace(columns=columns, source=problem.source[p:], n_incidence=0)
        if start is None:
            latency = solve(problem, risk, theta[p:], crude_log_jumps(design), EM)
        else:
            latency = solve(problem, risk, theta[p:], log_jumps(start, risk), NEWTON)

        drift = np.zeros(len(theta))
        drift[:p] = step if status == Status.INFINITE else 0.0
        drift[p:] = 0.0 if latency.drift is None else latency.drift
        return Smoothed(
            np.concatenate((gamma, latency.theta)),
            latency.baseline,
            status or latency.status,
            latency.n_iter,
            drift=drift,
            thin=float(design.weight @ (neighbours < THIN_WEIGHT) / design.weight.sum()),
        )

    def smooth(self, design: Design) -> Floats:
        """Return each subject's smoothed cure probability and its neighbourhood's weight."""
        cell = design.variable(CELL)
        for node in self.discrete:
            if node in design.variables:  # Noise can move a subject across a threshold.
                codes = np.unique(design.variable(node), return_inverse=True)[1]
                cell = np.unique(cell * (codes.max() + 1) + codes, return_inverse=True)[1] * 1.0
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

    def with_noisy_categories(self, sample: Sample, design: Design, names: list[str]) -> Design:
        back = design.order.argsort()
        values = {node: design.variable(node)[back] for node in design.variables}
        matched = {
            n: as_numbers(sample.values[n.name]) for n in self.discrete if isinstance(n, Name)
        }
        values |= {node: matched.pop(node) for node in list(matched) if node.name in names}
        return design.with_variables(values | {CELL: _cells(list(matched.values()), design.n_rows)})

    def check_noise(self, variables: Collection[str]) -> None:
        if matched := [name for name in variables if Name(name) in self.discrete]:
            raise NotSupportedError(
                f"Presmoothing matches {listing(matched)} exactly, so noise cannot be added to it, "
                "nor a value put in its place. Fit again without naming it in discrete, or with "
                "method='twostep'."
            )

    def doubts(self, design: Design, estimate: Estimate) -> list[str]:
        remedy = "Use method='twostep', which smooths over a single index, or method='mle'."
        exact = MaximumLikelihood().fit(design)
        found = self.thin_doubt(estimate), stray_doubt(design, estimate, exact)
        return [f"{doubt} {remedy}" for doubt in found if doubt]

    def thin_doubt(self, estimate: Estimate) -> str | None:
        """A wider bandwidth is no remedy: it hides this fault, and shrinks the slopes further."""
        if not isinstance(estimate, Smoothed) or (thin := estimate.thin) <= THIN_SHARE:
            return None
        matched = f", matching {listing(_names(self.discrete))} exactly," * bool(self.discrete)
        return (
            f"Neighbourhoods are too thin to smooth: presmoothing{matched} gives {thin:.0%} of the "
            f"subjects less than the weight of {THIN_WEIGHT:g}, which biases the incidence."
        )


def stray_doubt(design: Design, estimate: Estimate, exact: Estimate) -> str | None:
    """Compare a presmoothed estimate with `exact`, that of maximum likelihood."""
    if (errors := _stray(design, estimate, exact)) <= STRAY_ERRORS:
        return None
    return (
        f"The presmoothed incidence strays from maximum likelihood's, by {errors:.1f} standard "
        "errors. Either too much smoothing has biased it, or the latency model is wrong."
    )


def _stray(design: Design, estimate: Estimate, exact: Estimate) -> float:
    """Return the largest gap in a slope, or in the slopes' common size, in standard errors."""
    slopes = slice(1, design.n_incidence)
    theirs = exact.theta[slopes]
    gap = estimate.theta[slopes] - theirs
    if not (estimate.usable and exact.usable) or gap @ gap <= STRAY_SHARE**2 * (theirs @ theirs):
        return 0.0
    if (joint := MaximumLikelihood().covariance(design, exact)) is None:
        return 0.0
    covariance = joint[slopes, slopes]
    contrasts = np.vstack([np.eye(len(gap)), theirs])
    variances = np.maximum((contrasts @ covariance * contrasts).sum(axis=1), 1e-300)
    return float((np.abs(contrasts @ gap) / np.sqrt(variances)).max())


def given_bandwidth(options: dict[str, Any]) -> float | str:
    """A saved fit that smoothed nothing holds None."""
    return "cv" if options.get("bandwidth") is None else options["bandwidth"]


def check_smoothing(design: Design, bandwidth: float | str) -> None:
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


def settle_bandwidth(
    design: Design, continuous: tuple[Node, ...], bandwidth: float | str, runner: Runner
) -> float:
    if not isinstance(bandwidth, str):
        return float(bandwidth)
    with runner.bar("Bandwidth") as tick:
        return min(CAP, choose_bandwidth(design, _standardised(design, continuous), tick).bandwidth)


def _cells(variables: list[Floats], n_rows: int) -> Floats:
    """Number the combinations of values."""
    cell = np.zeros(n_rows, dtype=np.int64)
    for values in variables:
        codes, levels = pd.factorize(values, use_na_sentinel=False)
        cell = pd.factorize(cell * len(levels) + codes)[0]
    return cell.astype(float)


def _names(nodes: Iterable[Node]) -> list[str]:
    return [node.name if isinstance(node, Name) else node.label for node in nodes]


def _standardised(design: Design, names: tuple[Node, ...]) -> Floats:
    values = np.array([design.variable(name) for name in names])
    values -= (values @ design.weight / design.weight.sum())[:, None]
    return values / np.sqrt(np.maximum(weighted_variance(values, design.weight), 1e-300))[:, None]
