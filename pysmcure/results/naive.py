"""The numbers of a fit to the covariates as observed."""

from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from pysmcure.arrays import Floats
from pysmcure.errors import OptionError, check_choice
from pysmcure.estimators.facts import Facts
from pysmcure.estimators.fitted import Rows
from pysmcure.inference.cohort import design_cures, mean_cures
from pysmcure.inference.uncertainty import Uncertainty
from pysmcure.models.cure import Curves, posterior_uncured
from pysmcure.results.concordance import harrell, weighted_quantile
from pysmcure.results.fit import CureFit
from pysmcure.results.groups import Groups
from pysmcure.results.prediction import Profiles, as_times


class NaiveFit(CureFit):
    """A cure model fitted to the covariates as observed."""

    _estimated: Curves
    _errors: Uncertainty

    def __init__(
        self, curves: Curves, facts: Facts, uncertainty: Uncertainty, rows: Rows | None
    ) -> None:
        super().__init__(
            specification=curves.specification,
            estimated=curves,
            facts=facts,
            errors=uncertainty,
            rows=rows,
        )

    @cached_property
    def _curves(self) -> Curves:
        return self._estimated

    @property
    def _theta(self) -> Floats:
        return self._estimated.theta

    @property
    def _uncertainty(self) -> Uncertainty:
        return self._errors

    @property
    def _uncorrected(self) -> Self:
        return self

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
        uncured = posterior_uncured(sample.event, phi, cured, np.exp(-hazard))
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

        Returns
        -------
        Series
            On the index of the rows that were used.

        References
        ----------
        Peng and Taylor (2017), for the residuals of a mixture cure model.

        Examples
        --------
        >>> import pysmcure as pc
        >>> data = pc.simulate(1, n=300, seed=1).data
        >>> fit = pc.MixtureCure("Surv(time, status) ~ x", data).fit()
        >>> fit.residuals().head(3).round(2).tolist()
        [0.83, -0.79, 0.75]
        """
        check_choice("kind", kind, ("martingale", "cox-snell", "cox_snell"))
        sample = self._require_rows("A residual").sample
        phi, cured, hazard = self._at_own_times("A residual")
        if kind == "martingale":
            # In the zero tail the hazard is infinite and the subject is cured: nothing is expected.
            expected = self.posterior.to_numpy() * np.where(np.isinf(hazard), 0.0, hazard)
            return pd.Series(sample.event - expected, sample.index, name="martingale")
        with np.errstate(divide="ignore"):
            log_survival = np.logaddexp(np.log(cured), np.log(phi) - hazard)
        return pd.Series(np.maximum(-log_survival, 0.0), sample.index, name="cox_snell")

    def concordance(self, time: float | None = None) -> float:
        """Return Harrell's C: the share of comparable pairs whose order the model gets right.

        Parameters
        ----------
        time : float, optional
            The risk score is the predicted probability of an event by this time, which uses both
            parts of the model. The default is the median of the observed event times.
            ``numpy.inf`` scores by the probability of being uncured alone.

        Returns
        -------
        float
            0.5 is chance, and 1 is perfect. It is optimistic, being measured on the fitted rows.

        References
        ----------
        Harrell's concordance index, known as C.

        Examples
        --------
        >>> import pysmcure as pc
        >>> data = pc.simulate(1, n=300, seed=1).data
        >>> fit = pc.MixtureCure("Surv(time, status) ~ x", data).fit()
        >>> print(round(fit.concordance(), 2))
        0.65
        """
        design = self._require_rows("The concordance").fitted.design
        if time is None:
            time = weighted_quantile(design.risk.times, design.risk.events, 0.5)
        if len(horizon := as_times(time, "time")) > 1:
            raise OptionError(f"time={time!r} must be a single time.")
        columns = design.columns[: design.n_coefficients + 2]
        phi, _, hazard = self._curves.at_own_times(columns, horizon.repeat(design.n_rows))
        return harrell(design.time, design.event, design.weight, -phi * np.expm1(-hazard))

    def _mean_cures(self, groups: Groups) -> tuple[Floats, Floats]:
        design = self._require_rows("The cure fraction").fitted.design
        codes, cures = groups.codes[design.order], [design_cures(design, self._theta)]
        return mean_cures(codes, design.weight, cures, self._theta_covariance)
