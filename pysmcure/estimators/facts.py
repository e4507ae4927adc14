"""The plain record of a fit."""

from dataclasses import dataclass
from typing import Any

from pysmcure.arrays import Floats
from pysmcure.estimators.plateau import Plateau
from pysmcure.inputs.account import RowAccount
from pysmcure.inputs.design import Design
from pysmcure.inputs.sample import Sample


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


def count_rows(sample: Sample, design: Design) -> dict[str, Any]:
    """Return the facts that depend only on the rows."""
    return {
        "nobs": _count(design.weight),
        "n_events": _count(design.risk.events),
        "n_plateau": _count(design.weight[design.risk.n_followed :]),
        "n_dropped": sample.n_dropped,
        "account": sample.account,
        "event_times": design.risk.times,
        "longest_time": float(design.time[-1]),
    }


def _count(weight: Floats) -> float:
    total = float(weight.sum())
    return int(total) if total.is_integer() else total
