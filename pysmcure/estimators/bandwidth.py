"""The cross-validated bandwidth of Musta, Patilea and Van Keilegom (2022)."""

from typing import NamedTuple

import numpy as np

from pysmcure.arrays import Floats
from pysmcure.inputs.design import Design
from pysmcure.kernels.smoothing import CHUNK, NORMAL_TABLE, cross_validate

CAP = 2.0
# The search runs past the cap: a criterion that is best with no smoothing limit must end there.
BANDWIDTHS = np.concatenate((np.geomspace(0.02, 2.6, 33), [4.0, 8.0, 30.0]))
TIME_BANDWIDTHS = np.geomspace(0.004, 1.0, 6)  # in SDs of the times, cut at the last event
MOST_STARTS = 3
SIMPLEX = np.array([[0, 0], [0.08, 0], [0, 0.4]])  # in the logs of the two bandwidths

# Work per evaluation above which the grid is thinned to quantiles, and then the subjects too.
RUNNING_BUDGET = 9_000_000  # subjects × grid points, for one covariate
DIRECT_BUDGET = 150_000_000  # pairs of subjects × grid points, for several
FEWEST_SUBJECTS = 500


class Choice(NamedTuple):
    bandwidth: float  # before the cap
    time_bandwidth: float
    criterion: float


class Criterion:
    """The leave-one-out error of a smooth estimate of the distribution of follow-up times."""

    def __init__(self, design: Design, covariates: Floats) -> None:
        n, followed = design.n_rows, slice(design.risk.n_followed)
        order = np.argsort(covariates[0], kind="stable")
        self._subjects = covariates.take(order, axis=1), design.time[order], design.weight[order]
        several = len(covariates) > 1
        size = max(CHUNK, DIRECT_BUDGET // n**2 if several else RUNNING_BUDGET // n)
        grid, repeats = _grid(design.time[followed], design.weight[followed], size)
        self._grid = [
            np.pad(part, (0, -len(part) % CHUNK)).reshape(-1, CHUNK) for part in (grid, repeats)
        ]
        evaluated = max(FEWEST_SUBJECTS, DIRECT_BUDGET // (n * CHUNK)) if several else n
        self._stride = -(-n // evaluated)
        self._count = self._subjects[2][:: self._stride].sum() * repeats.sum()
        self._scratch = np.empty((n, CHUNK)), np.empty(4 * CHUNK + n)

    def __call__(self, bandwidths: Floats, time_bandwidth: float) -> Floats:
        totals = np.zeros(len(bandwidths))
        (x, time, weight), (grid, repeats) = self._subjects, self._grid
        cross_validate(
            x, time, weight, grid, repeats, self._stride,
            bandwidths, time_bandwidth, NORMAL_TABLE, *self._scratch, totals,
        )  # fmt: skip
        return totals / self._count


def choose_bandwidth(design: Design, covariates: Floats) -> Choice:
    """Minimise the criterion for standardised covariates (d, n): on a grid, then by simplex."""
    from scipy.optimize import minimize

    criterion = Criterion(design, covariates)
    cut = np.minimum(design.time, design.risk.times[-1])
    unit = float(np.sqrt(np.cov(cut, aweights=design.weight, ddof=0))) or design.time[-1] or 1.0
    surface = np.array([criterion(BANDWIDTHS, unit * h) for h in TIME_BANDWIDTHS])

    def at(logs: Floats) -> float:
        return float(criterion(np.exp(logs[:1]), unit * float(np.exp(logs[1])))[0])

    polished = []
    for position in _promising(surface.min(axis=0)):
        start = np.log([BANDWIDTHS[position], TIME_BANDWIDTHS[surface[:, position].argmin()]])
        options = {"initial_simplex": start + SIMPLEX, "xatol": 5e-4}
        bounds = np.log([(0.01, 60.0), (1e-4, 10.0)])
        polished.append(minimize(at, start, method="Nelder-Mead", bounds=bounds, options=options))
    best = min(polished, key=lambda result: result.fun)
    return Choice(float(np.exp(best.x[0])), unit * float(np.exp(best.x[1])), float(best.fun))


def _promising(profile: Floats) -> list[int]:
    """Return the grid's local minima that polishing might make the lowest, best first."""
    padded = np.concatenate(([np.inf], profile, [np.inf]))
    minima = np.flatnonzero((profile < padded[:-2]) & (profile <= padded[2:]))
    close = minima[profile[minima] <= 1.002 * profile.min()]
    return sorted(close, key=lambda position: profile[position])[:MOST_STARTS]


def _grid(time: Floats, weight: Floats, size: int) -> tuple[Floats, Floats]:
    """Return the distinct sorted times and their weights, or `size` quantiles if there are more."""
    distinct, first = np.unique(time, return_index=True)
    if len(distinct) <= size:
        return distinct, np.add.reduceat(weight, first)
    running = weight.cumsum()
    return time[running.searchsorted((np.arange(size) + 0.5) / size * running[-1])], np.ones(size)
