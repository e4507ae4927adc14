"""A cure model as a scikit-learn estimator, with the conventions of scikit-survival."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from pysmcure.api.model import MixtureCure
from pysmcure.arrays import Floats
from pysmcure.errors import DataError, FitError, LimitError, import_extra, listing
from pysmcure.inputs.coding import PARTS
from pysmcure.models.cure import Outlook
from pysmcure.results.concordance import harrell
from pysmcure.results.scores import predicted_risks

import_extra("sklearn", "sklearn", "CureModel")

from sklearn.base import BaseEstimator  # noqa: E402
from sklearn.utils import check_random_state  # noqa: E402
from sklearn.utils.validation import check_is_fitted, validate_data  # noqa: E402

__all__ = ["CureModel"]
_TIME, _EVENT, _WEIGHT = "pysmcure_time", "pysmcure_event", "pysmcure_weight"


@dataclass(frozen=True, eq=False)
class _StepFunction:
    """Survival `y` from each time in `x` on. Call it for other times."""

    x: Floats
    y: Floats

    def __call__(self, times: Any) -> Any:
        return np.append(1.0, self.y)[self.x.searchsorted(times, side="right")]


class CureModel(BaseEstimator):
    """A mixture cure model with every feature in both parts, perhaps penalised.

    Parameters
    ----------
    alpha : float, pair of floats, "cv" or "bic"
        As in `MixtureCure.fit_regularized`. The default, 0, is the fit without a penalty.
    l1_ratio, unpenalized, folds
        As in `MixtureCure.fit_regularized`. An array's features are called x0, x1 and so on.
    latency, link, mixture
        As in `MixtureCure`. A penalty needs ``latency="ph"``.
    random_state : int, optional
        Deals the folds for ``alpha="cv"``.
    n_jobs : int, optional
        The workers for those folds.

    Attributes
    ----------
    results_ : FitResults or RegularizedResults
        The fit, without standard errors. It holds the training rows, and so does a pickle.
    unique_times_ : ndarray
        The distinct times of those rows.

    Examples
    --------
    >>> import pysmcure as pc
    >>> from pysmcure.sklearn import CureModel
    >>> data = pc.simulate(1, n=300, seed=1).data
    >>> X, y = data[["x"]], data[["status", "time"]].astype({"status": bool})
    >>> print(round(CureModel().fit(X, y).score(X, y), 2))
    0.65
    """

    def __init__(
        self,
        alpha: float | tuple[float, float] | str = 0.0,
        l1_ratio: float = 1.0,
        *,
        unpenalized: Any = (),
        folds: int = 10,
        latency: str = "ph",
        link: str = "logit",
        mixture: bool = True,
        random_state: Any = None,
        n_jobs: int | None = None,
    ) -> None:
        self.alpha, self.l1_ratio, self.unpenalized = alpha, l1_ratio, unpenalized
        self.folds, self.random_state, self.n_jobs = folds, random_state, n_jobs
        self.latency, self.link, self.mixture = latency, link, mixture

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit to numeric features. `y` has two fields or columns: a boolean event, and the time.

        `sample_weight` acts as `MixtureCure`'s `sampling_weights`.
        """
        features = self._features(X, reset=True)
        time, event, weight = _outcomes(y, sample_weight, len(features))
        outcomes = pd.DataFrame({_TIME: time, _EVENT: event, _WEIGHT: weight})
        outcomes = outcomes.iloc[:, : 2 if sample_weight is None else 3]
        model = MixtureCure(
            f"Surv({_TIME}, {_EVENT}) ~ .",
            pd.concat([features, outcomes], axis=1),
            latency=self.latency,
            link=self.link,
            mixture=self.mixture,
            sampling_weights=None if sample_weight is None else _WEIGHT,
        )
        if np.array_equal(self.alpha, 0):
            try:
                self.results_: Any = model.fit(se=None, n_jobs=self.n_jobs)
            except (DataError, FitError, LimitError) as error:
                raise type(error)(f"{error} Or set alpha, such as 'cv', for a penalty.") from None
        else:
            seed = self.random_state
            if not isinstance(seed, int | np.integer):
                seed = check_random_state(seed).randint(2**31 - 1)
            options = {"unpenalized": self.unpenalized, "folds": self.folds, "n_jobs": self.n_jobs}
            self.results_ = model.fit_regularized(self.alpha, self.l1_ratio, seed=seed, **options)
        self.unique_times_ = np.unique(time)
        return self

    def predict(self, X: Any) -> Floats:
        """Return a risk score: the chance of the event by the median event time."""
        features = self._features(X)
        return predicted_risks(self.results_, features, np.empty(0), None)[0]

    def predict_cure(self, X: Any) -> Floats:
        """Return each row's probability of being cured."""
        features = self._features(X)
        return self.results_.predict_cure(features)["cure"].to_numpy(copy=True)

    def predict_survival_function(self, X: Any, return_array: bool = False) -> Any:
        """Return each row's survival as a step function, or as a row over `unique_times_`."""
        features = self._features(X)
        curves, profiles = self.results_._curves, self.results_._profiles(features, PARTS)
        survival = np.array([Outlook(curves, profiles, t).survival for t in self.unique_times_]).T
        if return_array:
            return survival
        return np.array([_StepFunction(self.unique_times_, row) for row in survival], dtype=object)

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Return Harrell's concordance of `predict`."""
        risk = self.predict(X)
        return harrell(*_outcomes(y, sample_weight, len(risk)), risk)

    def _features(self, X: Any, reset: bool = False) -> pd.DataFrame:
        if not reset:
            check_is_fitted(self, "results_")
        if isinstance(X, pd.DataFrame) and len(
            text := X.select_dtypes(exclude=["number", bool]).columns
        ):
            raise DataError(
                f"CureModel takes numbers, and {listing(text)} must be encoded first, as "
                "OneHotEncoder does. Or use MixtureCure, which reads categories."
            )
        values = validate_data(self, X, reset=reset, dtype=float)
        numbered = [f"x{j}" for j in range(values.shape[1])]
        return pd.DataFrame(values, columns=getattr(self, "feature_names_in_", numbered))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        return tags


def _outcomes(y: Any, sample_weight: Any, n: int) -> tuple[Floats, Floats, Floats]:
    """The event must be boolean, so that it cannot be taken for the time."""
    table = pd.DataFrame(y) if isinstance(y, pd.DataFrame | np.ndarray) else pd.DataFrame()
    kinds = "".join(dtype.kind for dtype in table.dtypes)
    if len(table) != n or kinds not in ("bf", "bi", "bu") or table.isna().any(axis=None):
        raise DataError(
            f"y must be a structured array or a DataFrame with {n:,} complete rows: first a "
            "boolean event, and then the time as a number. sksurv.util.Surv makes one."
        )
    event, time = table.to_numpy(float).T
    if not ((time >= 0) & np.isfinite(time)).all():
        raise DataError("The times in y must be finite, and zero or more.")
    weight = np.ones(n) if sample_weight is None else np.asarray(sample_weight, float)
    if weight.shape != (n,) or not (weight >= 0).all():
        raise DataError(f"sample_weight must hold {n:,} numbers of zero or more.")
    return time, event, weight
