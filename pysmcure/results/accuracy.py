"""The Brier score and the time-dependent AUC, as scikit-survival defines them, with weights."""

import numpy as np

from pysmcure.arrays import Floats
from pysmcure.results.concordance import tied_ranks


def censoring_weights(time: Floats, event: Floats, weight: Floats, times: Floats) -> Floats:
    """Return, (times, subjects), one over the chance that the status then is known, or else 0."""
    distinct, place = np.unique(time, return_inverse=True)
    leaving, censored = np.bincount(place, weight), np.bincount(place, weight * (1 - event))
    later = np.append(leaving[:0:-1].cumsum()[::-1], 0.0)
    followed = np.append(1.0, (later / np.maximum(later + censored, 1e-300)).cumprod())
    by_then = followed[distinct.searchsorted(times, side="right"), None]
    return np.where(
        time > times[:, None], 1 / by_then, event / np.maximum(followed[place + 1], 1e-300)
    )


def auc(risk: Floats, cases: Floats, controls: Floats) -> float:
    """Return the chance that a case has a higher risk than a control, given their weights."""
    rank = tied_ranks(risk)
    failed, spared = np.bincount(rank, cases), np.bincount(rank, controls)
    pairs = failed.sum() * spared.sum()
    return float(failed @ (spared.cumsum() - spared / 2) / pairs) if pairs else np.nan
