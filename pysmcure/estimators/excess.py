"""Whether deaths still exceed the background late in follow-up, judged without a model."""

from itertools import pairwise

import numpy as np

from pysmcure.arrays import Floats
from pysmcure.inputs.study import Enrolment

EARLY = (0, 1 / 16, 1 / 8, 1 / 4, 1 / 2)  # shares of follow-up, between which the excess is level
CHANCE = 1.35  # half the 5% point of the one-sided likelihood-ratio test of no excess


def late_excess(
    time: Floats, event: Floats, weight: Floats, enrolment: Enrolment, origin: float, end: float
) -> tuple[float, bool]:
    """Return the second half's share of the drop in relative survival, and if chance explains it.

    Each piece's hazard is the maximum likelihood one, which needs the background only at deaths.
    """
    assert enrolment.background is not None
    entry, drops = 0.0 if enrolment.entry is None else enrolment.entry, []
    weight = weight * enrolment.counts(weight).sum() / weight.sum()
    for low, high in pairwise(origin + np.append(EARLY, 1.0) * (end - origin)):
        exposure = weight @ (time.clip(low, high) - np.clip(entry, low, high))
        died = (event > 0) & (time > low) & (time <= high)
        rate, gain = _excess(weight[died], enrolment.background[died], exposure)
        drops.append(rate * (high - low))
    halfway, last = -np.expm1(-np.cumsum(drops)[-2:])
    return float(1 - halfway / last) if last > 0 else 0.0, gain < CHANCE


def _excess(deaths: Floats, background: Floats, exposure: float) -> tuple[float, float]:
    """Return the rate, and how far it raises the log-likelihood above that of no excess."""
    if not (deaths.any() and exposure > 0):
        return 0.0, 0.0
    rate, width = 0.0, deaths.sum() / exposure
    for step in width / 2.0 ** np.arange(1, 30):
        rate += step * (deaths @ (1 / (rate + step + background)) > exposure)
    gain = deaths @ np.log1p(rate / np.maximum(background, 1e-100 * width)) - rate * exposure
    return float(rate), float(gain)
