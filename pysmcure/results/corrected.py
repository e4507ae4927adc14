"""The results of SIMEX."""

from functools import cached_property
from typing import TYPE_CHECKING, Any, NoReturn, Self

import numpy as np
import pandas as pd

from pysmcure.arrays import Floats
from pysmcure.correction.extrapolants import (
    Extrapolation,
    check_extrapolant,
    combine,
    extrapolate,
    monotone,
)
from pysmcure.correction.path import Path, Simulation
from pysmcure.correction.variance import extrapolate_replicates
from pysmcure.errors import (
    ConvergenceWarning,
    DataWarning,
    UnavailableError,
    listing,
    warn,
    warn_of,
)
from pysmcure.inference.bootstrap import covariance_of
from pysmcure.inference.uncertainty import Uncertainty
from pysmcure.inputs.formula import Values
from pysmcure.results.coefficients import Coefficients
from pysmcure.results.cohort import cure_fractions, replayed_cures
from pysmcure.results.cure import CureResults
from pysmcure.results.curves import Curves
from pysmcure.results.describe import summarise_correction, summarise_function, term_name
from pysmcure.results.groups import Groups
from pysmcure.results.naive import FitResults
from pysmcure.results.records import Settings
from pysmcure.results.summary import Summary

if TYPE_CHECKING:
    from matplotlib.figure import Figure

WILD_LEAP = 4  # times the range of the refits' means; the quadratic's leap is about 1
WILD_ERROR = 5  # times the naive standard error
FEW_VALUES = 20  # So few values of a variable may well have been chosen, and not measured.
_FALLBACK = (
    "The rational extrapolant has no fit with its pole clear of [-1, max λ] for {}, so the "
    "quadratic is used there."
)
_UNSTABLE = (
    "The extrapolation of {} is unstable: it goes far beyond what the refits show. Look at "
    "plot_extrapolation(), and prefer the quadratic extrapolant with the default lambdas."
)


class Correction(Coefficients):
    """Estimates extrapolated to no measurement error."""

    _path: Path
    _settings: Settings
    _extrapolant: str

    @cached_property
    def _extrapolation(self) -> Extrapolation:
        return extrapolate(self._path.lambdas, self._path.theta, self._extrapolant)

    @property
    def _theta(self) -> Floats:
        return self._extrapolation.value

    @cached_property
    def _theta_replicates(self) -> Floats | None:
        if (replicates := self._uncertainty.replicates) is None:
            return None
        return extrapolate_replicates(self._path.lambdas, replicates, self._extrapolant)

    @cached_property
    def _theta_covariance(self) -> Floats:
        if self._theta_replicates is not None:
            return covariance_of(self._theta_replicates)
        return combine(self._uncertainty.covariance, self._extrapolation.weights)

    def _extrapolation_doubts(self) -> tuple[str, ...]:
        naive, errors = self._path.theta[0], np.sqrt(np.abs(self._theta_covariance.diagonal()))
        naive_errors = np.sqrt(np.abs(self._uncertainty.covariance.diagonal()[: len(naive)]))
        usual = np.maximum(WILD_LEAP * np.ptp(self._path.theta, axis=0), np.abs(naive))
        wild = np.abs(self._theta - naive) > np.fmax(usual, naive_errors)
        if self._extrapolant == "rational":  # Near its pole, the curve magnifies everything.
            wild |= errors > WILD_ERROR * naive_errors
        doubts = {_FALLBACK: self._extrapolation.fell_back, _UNSTABLE: wild}
        return tuple(
            doubt.format(listing(map(term_name, self._index[terms])))
            for doubt, terms in doubts.items()
            if terms.any()
        )

    def _warn_of_extrapolation(self) -> Self:
        warn_of(ConvergenceWarning, *self._extrapolation_doubts())
        return self

    @property
    def warnings(self) -> tuple[str, ...]:
        """The warnings that were given when the correction was made."""
        return self._settings.warnings + self._extrapolation_doubts()

    @property
    def seed(self) -> int:
        """The seed of the draws and the resamples: the one given, or the one drawn."""
        return self._settings.seed

    @property
    def extrapolant(self) -> str:
        """The name of the curve that was read at λ = −1."""
        return self._extrapolant

    @property
    def n_sim(self) -> int:
        """The number of draws at each level. Mirrored pairs round an odd number up."""
        return self._path.n_refits // (len(self._path.lambdas) - 1)

    @property
    def n_failed(self) -> int:
        """The number of refits that gave no estimate."""
        return self._path.n_failed

    @property
    def path(self) -> pd.DataFrame:
        """The mean estimates, one row a λ."""
        lambdas = pd.Index(self._path.lambdas.copy(), name="lambda")
        return pd.DataFrame(self._unscaled(self._path.theta), lambdas, self._index.copy())

    @property
    def mc_error(self) -> pd.Series:
        """The SD of each estimate between seeds, erring high. NaN with a single draw or pair."""
        covariance = self._path.covariance(
            self._extrapolation.weights, self._settings.draws != "independent"
        )
        return self._series(self._standard_errors(covariance), "mc_error")

    @property
    def naive_bse(self) -> pd.Series:
        """The naive estimates' standard errors, of the same kind as `bse` and so comparable."""
        naive = slice(len(self._theta))
        covariance = self._uncertainty.covariance[naive, naive]
        return self._series(self._standard_errors(covariance), "std_error")

    def extrapolate(self, name: str) -> Self:
        """Return the same correction under another extrapolant, without refitting."""
        check_extrapolant(name, len(self._path.lambdas))
        other = object.__new__(type(self))
        derived = [key for key in vars(self) if hasattr(type(self), key)]
        vars(other).update(
            {k: v for k, v in vars(self).items() if k not in derived}, _extrapolant=name
        )
        return other._warn_of_extrapolation()

    def plot_extrapolation(self, terms: Any = None, *, figure: "Figure | None" = None) -> "Figure":
        """Draw each coefficient against the added error, with the curve that leads to λ = −1.

        Parameters
        ----------
        terms : str or list, optional
            Names such as ``"psa"`` or ``"latency:psa"``. The default is every coefficient.
        figure : matplotlib.figure.Figure, optional
            An empty figure to draw in. By default a new one.
        """
        from pysmcure.results.plots.panels import draw_extrapolation

        return draw_extrapolation(self, terms, figure)


class SimexResults(Correction, CureResults):
    """A cure model corrected by SIMEX. Its coefficients belong to the true covariates."""

    _naive: FitResults
    _simulation: Simulation | None

    def __init__(
        self,
        naive: FitResults,
        path: Path,
        uncertainty: Uncertainty,
        settings: Settings,
        extrapolant: str,
        simulation: Simulation | None,
    ) -> None:
        super().__init__(
            specification=naive._specification,
            facts=naive._facts,
            rows=naive._rows,
            naive=naive,
            path=path,
            uncertainty=uncertainty,
            settings=settings,
            extrapolant=extrapolant,
            simulation=simulation,
        )

    @cached_property
    def _curves(self) -> Curves:
        path = self._path
        hazard = monotone(extrapolate(path.lambdas, path.hazard, self._extrapolant).value)
        return Curves(self._specification, self._theta, path.times, hazard)

    def _joint_covariance(self) -> Floats | None:
        return self._uncertainty.curves(self._extrapolant)

    def _refuse(self, what: str, remedy: str) -> NoReturn:
        raise UnavailableError(
            f"A corrected fit has no {what}: its coefficients belong to the true covariates, and "
            f"the subjects' own are noisy. {remedy}"
        )

    def _observed_profiles(self) -> NoReturn:
        self._refuse(
            "predictions for the observed subjects",
            "Pass true values as newdata, or use the naive fit, which is `.naive`.",
        )

    @property
    def naive(self) -> FitResults:
        """The fit that was corrected."""
        return self._naive

    @property
    def converged(self) -> bool:
        """Whether enough refits succeeded for the correction to be relied on."""
        return self._path.is_reliable

    @property
    def warnings(self) -> tuple[str, ...]:
        """The warnings that were given for the naive fit, and then for the correction."""
        return tuple(dict.fromkeys(self._naive.warnings + super().warnings))

    @property
    def posterior(self) -> NoReturn:
        """Not available: see `naive`."""
        self._refuse("posterior", "Use `.naive.posterior`.")

    def residuals(self, kind: str = "martingale") -> NoReturn:
        """Not available: see `naive`."""
        self._refuse("residuals", "Use `.naive.residuals()`.")

    def concordance(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Not available: see `naive`."""
        self._refuse("concordance", "Use `.naive.concordance()`.")

    def summary(self, alpha: float = 0.05, exponentiate: bool = False) -> Summary:
        """Return the naive and the corrected estimates side by side, with the assumed error."""
        return summarise_correction(self, alpha, exponentiate)

    def _check_true_values(self, values: Values) -> None:
        observed = {} if self._rows is None else self._rows.sample.values
        noisy = [
            name
            for name in self._settings.variables
            if name in values and name in observed
            if len(distinct := np.unique(values[name])) > FEW_VALUES
            and np.isin(distinct, observed[name]).all()
        ]
        if noisy:
            warn(
                f"The new data hold the observed, noisy values of {listing(noisy)}, but corrected "
                "coefficients belong to true values, so this average is biased. Give true values, "
                "or use `.naive.cure_fraction(newdata=...)`, whose coefficients suit the readings.",
                DataWarning,
            )

    def _own_cure_fractions(self, groups: Groups, z: float) -> pd.DataFrame:
        if noisy := [name for name in groups.by if name in self._settings.variables]:
            self._refuse(f"groups by {listing(noisy)}", "Group by a column that is exact.")
        if self._simulation is None:
            raise UnavailableError(
                f"The noise {self._settings.noise} cannot be drawn again from a saved fit, as the "
                "cure fraction needs. Run simex again."
            )
        design, cures = replayed_cures(self._simulation, self._path)
        extrapolation = self._path.lambdas, self._extrapolant
        covariance = self._uncertainty.covariance
        groups = groups.take(design.order)
        return cure_fractions(groups, design.weight, cures, covariance, z, extrapolation)


class FunctionResults(Correction):
    """A user's own estimates, corrected by SIMEX."""

    _labels: pd.Index

    def __init__(
        self,
        labels: pd.Index,
        path: Path,
        uncertainty: Uncertainty,
        settings: Settings,
        extrapolant: str,
    ) -> None:
        super().__init__(
            labels=labels,
            path=path,
            uncertainty=uncertainty,
            settings=settings,
            extrapolant=extrapolant,
        )

    @cached_property
    def _index(self) -> pd.Index:
        return self._labels.rename("term") if self._labels.names == [None] else self._labels

    @property
    def naive(self) -> pd.Series:
        """The estimates on the data as given."""
        return self._series(np.array(self._path.theta[0]), "estimate")

    def summary(self, alpha: float = 0.05, exponentiate: bool = False) -> Summary:
        """Return the naive and the corrected estimates side by side, with the assumed error."""
        return summarise_function(self, alpha, exponentiate)
