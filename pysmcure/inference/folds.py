"""Split subjects into folds for cross-validation."""

import numpy as np

from pysmcure.arrays import Floats, Ints
from pysmcure.errors import OptionError, check_count
from pysmcure.inputs.study import Enrolment
from pysmcure.parallel import generator


def deal_folds(event: Floats, enrolment: Enrolment, folds: int, seed: int) -> Ints:
    """Return each subject's fold. Clusters stay whole, and events and strata are spread evenly."""
    unit = np.arange(len(event)) if enrolment.cluster is None else enrolment.cluster
    events = np.bincount(unit, event)
    if check_count("folds", folds, 2) > (able := np.count_nonzero(events)):
        what = "rows" if enrolment.cluster is None else "clusters"
        raise OptionError(
            f"folds={folds} is more than the {able} {what} with an event. Use fewer folds."
        )
    stratum, fold = np.zeros(len(events)), np.empty(len(events), dtype=np.int64)
    if enrolment.stratum is not None:
        stratum[unit] = enrolment.stratum
    order = np.lexsort((generator(seed).random(len(events)), stratum, -events))
    fold[order] = np.arange(len(events)) % folds
    return fold[unit]
