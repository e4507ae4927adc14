"""The sampling uncertainty of an estimate, however it was obtained."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pysmcure import limits
from pysmcure.arrays import Floats, Ints
from pysmcure.errors import OptionError, check_choice, check_count

MOST_KNOTS = 60
NO_KNOTS = np.empty(0, dtype=np.int64)


class Request(NamedTuple):
    """The standard errors that were asked for."""

    se: str | None
    n_boot: int
    resample: str


@dataclass(frozen=True)
class Uncertainty:
    """Of θ at each of L levels of added noise, stacked. A naive fit has one level."""

    method: str | None
    covariance: Floats  # (L·P, L·P), NaN without a method
    # Given the extrapolant's name, or "" for a naive fit: the joint covariance of the final θ and
    # the cumulative hazard at `curve_knots`. Only curves need it, so it is computed on demand.
    curves: Callable[[str], Floats | None]
    replicates: Floats | None = None  # (resamples, L, P)
    n_failed: int = 0
    resample: str | None = None


def no_uncertainty(size: int) -> Uncertainty:
    curves: dict[str, Floats] = {}
    return Uncertainty(None, np.full((size, size), np.nan), curves.get)


def settle_request(se: str | None, n_boot: int, resample: str, linear: tuple[str, ...]) -> Request:
    """Check the arguments. `linear` lists the errors that need no resampling, the default first."""
    check_choice("se", se, ("auto", "analytic", "sandwich", "bootstrap", None))
    check_choice("resample", resample, ("pooled", "stratified"))
    possible = (*linear, "bootstrap")
    if se not in (*possible, "auto", None):
        raise OptionError(
            f"se={se!r} does not exist for this estimator. Analytic errors need PH maximum "
            "likelihood without SIMEX, and sandwich errors PH maximum likelihood. "
            f"Use se={possible[0]!r}."
        )
    se = possible[0] if se == "auto" else se
    least = 2 if se == "bootstrap" else 0
    return Request(se, check_count("n_boot", n_boot, least, limits.DRAWS), resample)


def curve_knots(m: int) -> Ints:
    """Choose the steps of the baseline at which its covariance is kept.

    With many steps, half are evenly spread and half crowd towards the end, where jumps grow fast.
    """
    if m <= MOST_KNOTS:
        return np.arange(m)
    half = MOST_KNOTS // 2
    even = np.arange(1, half + 1) * m // half - 1
    late = m - np.geomspace(1, m / 4, half).round().astype(np.int64)
    return np.union1d(even, late)
