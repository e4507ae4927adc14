"""The numbers of a penalised fit. Its curves hold only the terms that were selected."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from pysmcure.arrays import Floats, Ints
from pysmcure.errors import OptionError, UnavailableError
from pysmcure.results.fit import parts_index
from pysmcure.results.naive import NaiveFit


@dataclass(frozen=True)
class PenaltyRecord:
    formula: str  # as written, since "." may stand for thousands of terms
    cureform: str | None
    terms: list[tuple[str, str]]  # every coefficient's; the arrays below hold positions in it
    rule: str  # "cv", "bic" or "given"
    l1_ratio: float
    folds: int
    free: Ints  # the columns without a penalty
    chosen: int
    steps: dict[str, Floats]  # the alphas, the log-likelihood and any scores, along the path
    entered: Ints  # the columns that are ever selected
    thetas: Floats  # (steps, entered), standardised
    coefficients: Floats  # the same in the data's units


class PenalisedFit(NaiveFit):
    _penalty: PenaltyRecord

    def __init__(self, *parts: Any, penalty: PenaltyRecord) -> None:
        super().__init__(*parts)
        self.__dict__["_penalty"] = penalty

    @cached_property
    def _every_term(self) -> pd.Index:
        return parts_index(self._penalty.terms)

    @property
    def method(self) -> str:
        """The estimator, which is "regularized"."""
        return "regularized"

    @property
    def params(self) -> pd.Series:
        """The estimates in the data's units, with a zero for each term that was left out."""
        values = np.zeros(len(self._every_term))
        values[self._every_term.get_indexer(self._index)] = self._unscaled(self._theta)
        return pd.Series(values, self._every_term.copy(), name="estimate")

    @property
    def bse(self) -> pd.Series:
        """All NaN, since the usual errors ignore the selection."""
        return pd.Series(np.nan, self._every_term.copy(), name="std_error")

    @property
    def pvalues(self) -> pd.Series:
        """All NaN, since the usual p-values ignore the selection."""
        return self.bse.rename("p_value")

    def cov_params(self) -> NoReturn:
        """Refuse, because the usual covariance ignores the selection.

        Raises
        ------
        UnavailableError
            Always.

        Examples
        --------
        >>> import pysmcure as pc
        >>> data = pc.simulate(2, n=300, seed=1).data
        >>> fit = pc.MixtureCure("Surv(time, status) ~ x1 + x2", data).fit_regularized(0.02)
        >>> fit.cov_type is None
        True
        """
        raise UnavailableError(
            "A penalised fit has no covariance or test, since the usual ones ignore that the data "
            "chose its terms. To test those terms, fit them without a penalty to new data."
        )

    def _hypotheses(self, given: Any) -> NoReturn:
        self.cov_params()

    def _equation(self, text: str) -> tuple[Floats, Floats]:
        if text.rpartition(":")[2] in self._every_term.levels[1].difference(self._index.levels[1]):
            raise OptionError(f"The term {text!r} was not selected, so its coefficient is zero.")
        return super()._equation(text)

    @property
    def alpha(self) -> tuple[float, float]:
        """The penalties of the incidence and the latency."""
        steps, k = self._penalty.steps, self._penalty.chosen
        return float(steps["alpha_incidence"][k]), float(steps["alpha_latency"][k])

    @property
    def l1_ratio(self) -> float:
        """The lasso's share of the penalty."""
        return self._penalty.l1_ratio

    @property
    def selected(self) -> list[tuple[str, str]]:
        """The (part, term) of each coefficient that is not zero, but for the intercept."""
        return list(self._index[1:])

    @property
    def path(self) -> pd.DataFrame:
        """One row a penalty, from the strongest down.

        The columns are `alpha_incidence`, `alpha_latency`, `n_selected`, `llf`, `chosen`, and `bic`
        or `cv_loss`. That is the mean −log-likelihood of held-out subjects, and `cv_error` is the
        standard error of its difference from the least.
        """
        record = self._penalty
        table = pd.DataFrame(record.steps)
        table.insert(2, "n_selected", np.count_nonzero(record.thetas[:, 1:], axis=1))
        return table.assign(chosen=table.index == record.chosen)

    @property
    def path_params(self) -> pd.DataFrame:
        """The coefficients at each row of `path`, for the terms that are ever selected."""
        record = self._penalty
        return pd.DataFrame(
            record.coefficients, columns=self._every_term[record.entered], copy=True
        )
