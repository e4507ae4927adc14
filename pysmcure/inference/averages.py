"""A cohort's mean survival or cure under some settings of its covariates, with the covariance.

Under late entry those who enrolled are survivors. So each stands for 1/S(entry) subjects at time
zero, and those weights are estimated too.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pysmcure.arrays import Floats, Ints
from pysmcure.inference.sampling import Sampling
from pysmcure.models.cure import Curves, Outlook, Profiles

HEAVIEST = 0.1  # one subject's share of an average


class Block(NamedTuple):
    """Rows that stand for some subjects. Over all the blocks, a subject's shares sum to 1."""

    subjects: Ints
    share: Floats
    observed: Profiles
    settings: list[Profiles]


class Averages(NamedTuple):
    value: Floats  # (groups, times, settings)
    covariance: Floats  # (groups, times, settings, settings)
    doubt: str | None = None


@dataclass(frozen=True)
class Averager:
    curves: Curves
    sampling: Sampling
    covariance: Floats  # of θ, followed by the baseline's knots if they are needed and known
    # Each subject's influence on those. It goes with the covariates in a cluster or a sample.
    influence: Callable[[], Floats | None] = lambda: None

    @np.errstate(all="ignore")  # A fit at infinity can leave nobody alive at some entry.
    def __call__(
        self, blocks: Iterable[Block], n_settings: int, times: Floats, codes: Ints
    ) -> Averages:
        """Average within the groups that `codes` form. An infinite time gives cure."""
        weight, entry, n = self.sampling.weight, self.sampling.enrolment.entry, len(codes)
        shape = codes.max() + 1, len(times), n_settings
        width = len(self.curves.theta) + len(self.curves.baseline.values)
        # For each subject a size and some totals, and for each group their gradients.
        size, totals = np.zeros(n), np.zeros((*shape[1:], n))
        size_slopes, slopes = np.zeros((shape[0], width)), np.zeros((*shape, width))
        for subjects, share, observed, settings in blocks:
            members = codes[subjects]
            if entry is not None:
                entering = Outlook(self.curves, observed, entry[subjects])
                share = share / (alive := np.maximum(entering.survival, 1e-50))
                falling = -share * weight[subjects] / alive
                size_slopes += _by_group(entering, falling, members, shape[0])
            size += np.bincount(subjects, share, n)
            for t, k in np.ndindex(shape[1:]):
                outlook = Outlook(self.curves, settings[k], times[t])
                totals[t, k] += np.bincount(subjects, share * outlook.survival, n)
                slopes[:, t, k] += _by_group(outlook, share * weight[subjects], members, shape[0])
                if entry is not None:
                    moved = falling * outlook.survival
                    slopes[:, t, k] += _by_group(entering, moved, members, shape[0])

        found, influence = (
            Averages(np.empty(shape), np.empty((*shape, n_settings))),
            self.influence(),
        )
        for group, t in np.ndindex(shape[:2]):
            part = (codes == group) / (total := weight @ (size * (codes == group)))
            mean = found.value[group, t] = totals[t] @ (weight * part)
            gradient = (slopes[group, t] - np.outer(mean, size_slopes[group])) / total
            deviation = (totals[t] - np.outer(mean, size)) * part
            found.covariance[group, t] = self._covariance(gradient, deviation, influence)
        return found if entry is None else found._replace(doubt=self._survivor_doubt(size))

    def _survivor_doubt(self, size: Floats) -> str | None:
        weight = self.sampling.weight
        counts = self.sampling.enrolment.counts(weight)
        heaviest = (size * weight / counts).max() / (size @ weight)
        if heaviest <= max(HEAVIEST, 5 / counts.sum()):
            return None
        return (
            f"One subject makes up {heaviest:.0%} of this average, because it was so unlikely to "
            "survive to its late entry. The average is then unreliable. Check the latest entries, "
            "or start the analysis later."
        )

    def _covariance(self, gradient: Floats, deviation: Floats, influence: Floats | None) -> Floats:
        size, count = len(self.curves.theta), len(gradient)
        gradient, loadings = np.hsplit(gradient, [size])
        rest = np.full((count, count), np.nan if loadings.any() else 0.0)
        if len(self.covariance) > size:
            of_knots = self.covariance[size:, size:]
            by_knots, rest = self.curves.baseline.through_knots(loadings, of_knots)
            gradient = np.hstack([gradient, by_knots])
        estimated = gradient @ self.covariance @ gradient.T + rest
        if influence is None:
            return estimated + self.sampling.sandwich(deviation)
        joint = self.sampling.sandwich(np.vstack([deviation, gradient @ influence]))
        return estimated + joint[:count, :count] + joint[count:, :count] + joint[:count, count:]


def _by_group(outlook: Outlook, weight: Floats, codes: Ints, count: int) -> Floats:
    return np.array([outlook.gradient(weight * (codes == group)) for group in range(count)])
