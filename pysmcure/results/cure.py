"""What every fitted cure model offers, naive or corrected."""

from abc import abstractmethod
from collections.abc import Sequence
from functools import cached_property
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pysmcure.arrays import Floats
from pysmcure.errors import DataWarning, UnavailableError, warn
from pysmcure.estimators.diagnosis import term_index
from pysmcure.results.coefficients import Coefficients, normal_quantile
from pysmcure.results.curves import Curves, Specification
from pysmcure.results.prediction import (
    Profiles,
    as_times,
    cure_table,
    quantile_table,
    survival_table,
)
from pysmcure.results.records import Facts, Rows

if TYPE_CHECKING:
    pass


class CureResults(Coefficients):
    """A fitted mixture cure model. `params` is indexed by (part, term), incidence first."""

    _specification: Specification
    _facts: Facts
    _rows: Rows | None

    @cached_property
    @abstractmethod
    def _curves(self) -> Curves: ...

    @abstractmethod
    def _observed_profiles(self) -> Profiles: ...

    @abstractmethod
    def _joint_covariance(self) -> Floats | None:
        """Return the covariance of θ and the baseline at its knots, if the fit can supply it."""

    @property
    def _theta(self) -> Floats:
        return self._curves.theta

    @property
    def _jacobian(self) -> Floats:
        return self._specification.scaling.jacobian

    def _unscaled(self, theta: Floats) -> Floats:
        return self._specification.scaling.coefficients(theta)

    @cached_property
    def _index(self) -> pd.Index:
        parts, terms = zip(*term_index(self._specification.coding), strict=True)
        levels = [list(dict.fromkeys(labels)) for labels in (parts, terms)]
        codes = [list(map(levels[0].index, parts)), list(map(levels[1].index, terms))]
        return pd.MultiIndex(levels, codes, names=["part", "term"], verify_integrity=False)

    def _term_labels(self) -> Sequence[str]:
        coding = self._specification.coding
        return ["(Intercept)", *coding.incidence.terms, *coding.latency.terms]

    def _require_rows(self, purpose: str) -> Rows:
        if self._rows is None:
            raise UnavailableError(
                f"{purpose} needs the subjects' rows, which a saved fit does not hold. "
                "Attach them with pysmcure.load(path, data=frame)."
            )
        return self._rows

    @property
    def formula(self) -> str:
        """The outcome and the latency terms."""
        return self._specification.coding.formula

    @property
    def cureform(self) -> str:
        """The incidence terms."""
        return self._specification.coding.cureform

    @property
    def latency(self) -> str:
        """Either "ph" or "aft"."""
        return self._specification.latency

    @property
    def link(self) -> str:
        """The link of the incidence."""
        return self._specification.link

    @property
    def method(self) -> str:
        """The estimator: "mle", "presmooth", "rank" or "em"."""
        return self._facts.method

    @property
    def nobs(self) -> float:
        """The number of subjects, which is the sum of the weights if there are any."""
        return self._facts.nobs

    @property
    def n_events(self) -> float:
        """The number of subjects with an event."""
        return self._facts.n_events

    @property
    def n_dropped(self) -> int:
        """The number of rows left out for a missing value in a used column."""
        return self._facts.n_dropped

    @property
    def converged(self) -> bool:
        """Whether the estimate is finite and the iteration settled."""
        return self._facts.converged

    @property
    def n_iter(self) -> int:
        """The number of iterations on the data as given."""
        return self._facts.n_iter

    @property
    def bandwidth(self) -> float | None:
        """Presmoothing's bandwidth in standard deviations, or None if nothing was smoothed."""
        return self._facts.options.get("bandwidth")

    @property
    def llf(self) -> float | None:
        """The log-likelihood, or None for an estimator that does not maximise one."""
        return None

    @property
    def aic(self) -> float | None:
        """Akaike's criterion. It counts the coefficients, and not the baseline."""
        return None if self.llf is None else 2 * len(self._theta) - 2 * self.llf

    @property
    def bic(self) -> float | None:
        """The Bayesian information criterion, with n the number of subjects."""
        penalty = float(np.log(self.nobs)) * len(self._theta)
        return None if self.llf is None else penalty - 2 * self.llf

    @property
    def warnings(self) -> tuple[str, ...]:
        """The warnings that were given when the fit was made."""
        return self._facts.warnings

    @property
    def baseline(self) -> pd.DataFrame:
        """The `time`, `cumulative_hazard` and `survival` of the uncured, at covariates zero."""
        curves = self._curves
        distance = self._specification.scaling.latency_at_means(curves.theta)
        if abs(distance) > 500:
            warn(
                "Covariates of zero lie so far from the data that their baseline is beyond floating "
                "point. Centre the covariates, or use predict_survival.",
                DataWarning,
            )
        clock, risk = curves.clock(np.ones(1), np.array([-distance]))
        hazard = curves.cumulative_hazard * risk
        return pd.DataFrame(
            {"time": curves.times / clock, "cumulative_hazard": hazard, "survival": np.exp(-hazard)}
        )

    def _profiles(self, newdata: Any, parts: Sequence[str]) -> Profiles:
        if newdata is None:
            return self._observed_profiles()
        coding = self._specification.coding
        values, index = coding.new_values(newdata, parts)
        columns = self._specification.scaling.standardise(coding.matrix(values, len(index), parts))
        return Profiles(columns, index)

    @cached_property
    def _curve_covariance(self) -> Floats:
        joint = self._joint_covariance()
        if joint is None and self.cov_type is not None:
            warn(
                "Sandwich intervals for survival curves are not computed for this many rows, and "
                "are NaN. Use se='analytic' or se='bootstrap'.",
                DataWarning,
            )
        return self._theta_covariance if joint is None else joint

    def predict_cure(
        self, newdata: Any = None, alpha: float = 0.05, *, given: float = 0
    ) -> pd.DataFrame:
        """Predict the probability of being cured.

        Parameters
        ----------
        newdata : DataFrame or dict, optional
            One row a profile, matched by name. In a dict, single values are repeated. For a
            corrected fit these are true values. The default is the fitted subjects.
        alpha : float
            One minus the confidence level.
        given : float
            A time already survived without the event.

        Returns
        -------
        DataFrame
            `cure`, `lower` and `upper`. The limits are NaN with ``se=None``.
        """
        z, start = normal_quantile(alpha), as_times(given, "given")[0]
        profiles = self._profiles(newdata, ("incidence", "latency") if start else ("incidence",))
        covariance = self._curve_covariance if start else self._theta_covariance
        return cure_table(self._curves, covariance, profiles, start, z)

    def predict_survival(
        self,
        newdata: Any = None,
        times: Any = None,
        *,
        uncured: bool = False,
        given: float = 0,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """Predict survival curves, with pointwise intervals.

        Parameters
        ----------
        newdata : DataFrame or dict, optional
            As in `predict_cure`.
        times : array, optional
            Measured from the start of follow-up. The default is the distinct event times.
        uncured : bool
            Describe only the uncured, and not the whole population.
        given : float
            A time already survived. Survival is 1 until then.
        alpha : float
            One minus the confidence level.

        Returns
        -------
        DataFrame
            In long form: `profile`, `time`, `survival`, `lower` and `upper`.
        """
        z, start = normal_quantile(alpha), as_times(given, "given")[0]
        grid = self._facts.event_times if times is None else as_times(times, "times")
        profiles = self._profiles(newdata, ("latency",) if uncured else ("incidence", "latency"))
        covariance = self._curve_covariance
        return survival_table(self._curves, covariance, profiles, grid, start, uncured, z)

    def predict_quantile(
        self, newdata: Any = None, q: float | Sequence[float] = 0.5, alpha: float = 0.05
    ) -> pd.DataFrame:
        """Predict the time by which a share `q` of the uncured have had the event.

        Returns
        -------
        DataFrame
            `profile`, `q`, `time`, `lower` and `upper`. None exceeds the last event time of the
            profile, after which the model leaves nobody uncured.
        """
        z, profiles = normal_quantile(alpha), self._profiles(newdata, ("latency",))
        return quantile_table(self._curves, self._curve_covariance, profiles, q, z)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the fit as versioned JSON, atomically and without any subject's covariates."""
        from pysmcure.results.storage import save

        save(self, path)
