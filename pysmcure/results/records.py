"""The plain records that results are made of."""

from dataclasses import dataclass, field
from typing import Any

from pysmcure.arrays import Floats
from pysmcure.estimators.fitted import Fitted
from pysmcure.estimators.plateau import Plateau
from pysmcure.inputs.account import RowAccount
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


@dataclass(frozen=True)
class Rows:
    """The subjects behind a fit. A saved fit has none."""

    sample: Sample
    fitted: Fitted


@dataclass(frozen=True)
class Settings:
    """How SIMEX was run."""

    error: tuple[str, ...]  # the assumed error, in words
    variables: tuple[str, ...]  # the mismeasured columns
    noise: str
    draws: str
    seed: int
    arguments: dict[str, Any] = field(default_factory=dict)  # the error, as plain data
    warnings: tuple[str, ...] = ()
    counts_variance: bool = False  # whether the sandwich allows for an estimated error variance
