"""The plain record of a fit."""

from dataclasses import dataclass
from typing import Any

from pysmcure.arrays import Floats
from pysmcure.estimators.plateau import Plateau
from pysmcure.inputs.account import RowAccount


@dataclass(frozen=True)
class Facts:
    """What a fit knows about its data and its run. Counts are of subjects, so weights add up."""

    method: str
    options: dict[str, Any]  # what makes the same estimator again
    weights: str | None
    nobs: float
    n_events: float
    n_plateau: float  # censored after the last event
    n_dropped: int
    event_times: Floats
    longest_time: float
    converged: bool
    n_iter: int
    llf: float | None
    seed: int | None
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    # A file of format 1 holds neither of these.
    account: RowAccount | None = None
    plateaus: tuple[Plateau, ...] = ()
