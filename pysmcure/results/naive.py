"""The results of `MixtureCure.fit`."""

from functools import cached_property

import numpy as np
import pandas as pd

from pysmcure.arrays import Floats
from pysmcure.inference.uncertainty import Uncertainty
from pysmcure.results.cohort import cure_fractions, design_cures
from pysmcure.results.cure import CureResults
from pysmcure.results.curves import Curves
from pysmcure.results.describe import summarise_fit
from pysmcure.results.groups import Groups
from pysmcure.results.prediction import Profiles
from pysmcure.results.records import Facts, Rows
from pysmcure.results.summary import Summary


class FitResults(CureResults):
    """A cure model fitted to the covariates as observed."""

    _estimated: Curves

    def __init__(
        self, curves: Curves, facts: Facts, uncertainty: Uncertainty, rows: Rows | None
    ) -> None:
        super().__init__(
            specification=curves.specification,
            estimated=curves,
            facts=facts,
            uncertainty=uncertainty,
            rows=rows,
        )

    @cached_property
    def _curves(self) -> Curves:
        return self._estimated

    def _joint_covariance(self) -> Floats | None:
        return self._uncertainty.curves("")

    def _observed_profiles(self) -> Profiles:
        rows = self._require_rows("A prediction without newdata")
        design = rows.fitted.design
        columns = design.columns[: design.n_coefficients + 2].take(design.order.argsort(), axis=1)
        return Profiles(columns, rows.sample.index)

    def _at_own_times(self, purpose: str) -> tuple[Floats, Floats, Floats]:
        """Return each subject's φ, 1 − φ and cumulative hazard if uncured, in the data's order."""
        design = self._require_rows(purpose).fitted.design
        times = design.time[design.order.argsort()]
        return self._curves.at_own_times(self._observed_profiles().columns, times)

    @property
    def seed(self) -> int | None:
        """The seed of the bootstrap: the one given, or the one drawn."""
        return self._facts.seed

    @property
    def llf(self) -> float | None:
        """The log-likelihood, or None for an estimator that does not maximise one."""
        return self._facts.llf

    @property
    def posterior(self) -> pd.Series:
        """Each used row's probability of being uncured, given its outcome."""
        sample = self._require_rows("The posterior").sample
        phi, cured, hazard = self._at_own_times("The posterior")
        alive = phi * np.exp(-hazard)
        uncured = np.maximum(sample.event, alive / np.maximum(cured + alive, 1e-300))
        return pd.Series(uncured, sample.index, name="posterior")

    def residuals(self, kind: str = "martingale") -> pd.Series:
        """Return a residual for each used row, after Peng and Taylor (2017).

        Parameters
        ----------
        kind : {"martingale", "cox-snell"}
            The martingale residual is that of the latency, δ − w·H: the event indicator, less the
            `posterior` times the cumulative hazard if uncured. At the maximum likelihood estimate
            their weighted sum is zero. The Cox-Snell residual is −log of the population's survival
            at the subject's time. Under the model they are a censored unit exponential sample.
        """
        from pysmcure.results.diagnostics import subject_residuals

        return subject_residuals(self, kind)

    def concordance(self, time: float | None = None) -> float:
        """Return Harrell's C: the share of comparable pairs whose order the model gets right.

        Parameters
        ----------
        time : float, optional
            The risk score is the predicted probability of an event by this time, which uses both
            parts of the model. The default is the median of the observed event times.
            ``numpy.inf`` scores by the probability of being uncured alone.
        """
        from pysmcure.results.diagnostics import fitted_concordance

        return fitted_concordance(self, time)

    def summary(self, alpha: float = 0.05, exponentiate: bool = False) -> Summary:
        """Return the tables, which display in a terminal or a notebook and export to LaTeX.

        `exponentiate` gives odds ratios of being uncured, and hazard or time ratios.
        """
        return summarise_fit(self, alpha, exponentiate)

    def _own_cure_fractions(self, groups: Groups, z: float) -> pd.DataFrame:
        design = self._require_rows("The cure fraction").fitted.design
        cures = [design_cures(design, self._theta)]
        return cure_fractions(
            groups.take(design.order), design.weight, cures, self._theta_covariance, z
        )
