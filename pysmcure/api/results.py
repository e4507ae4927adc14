"""The results that users hold: the numbers, with their summaries, plots, report and file."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from os import PathLike
from typing import TYPE_CHECKING, Any, cast

from pysmcure.api.follow_up import FollowUp, FollowUpTest, KaplanMeier
from pysmcure.corrections.base import Correction
from pysmcure.presentation.describe import summarise_correction, summarise_fit
from pysmcure.presentation.summary import Summary
from pysmcure.results.coefficients import ChiSquareTest
from pysmcure.results.corrected import CorrectedFit
from pysmcure.results.fit import CureFit
from pysmcure.results.likelihood_ratio import lr_test
from pysmcure.results.naive import NaiveFit
from pysmcure.results.nonparametric import Outcomes

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Summarised:
    @abstractmethod
    def _summarise(self, alpha: float, exponentiate: bool) -> Summary: ...

    def summary(self, alpha: float = 0.05, exponentiate: bool = False) -> Summary:
        """Return the tables, which display in a terminal or a notebook and export to LaTeX.

        A corrected fit shows the naive estimates beside its own. `exponentiate` gives odds ratios
        of being uncured, and hazard or time ratios.
        """
        return self._summarise(alpha, exponentiate)

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary().as_html()


class CureResults(Summarised, CureFit):
    """What the results of every cure model offer, naive or corrected."""

    def kaplan_meier(
        self, by: str | Sequence[str] | None = None, alpha: float = 0.05
    ) -> KaplanMeier:
        """Return the Kaplan-Meier curve of the fitted rows, or one for each group of `by`."""
        sample = self._require_rows("The Kaplan-Meier curve").sample
        return KaplanMeier._of(Outcomes.of(sample, by), alpha)

    def follow_up(self, by: str | Sequence[str] | None = None) -> FollowUp:
        """Judge whether survival levels off before follow-up ends, as a cure model needs.

        Parameters
        ----------
        by : str or list of str, optional
            Columns of the data. Each group's curve is then judged apart.

        Returns
        -------
        FollowUp
            With `verdict`, `evidence`, `tidy()` and `plot()`.
        """
        return FollowUp._of(self, by)

    def follow_up_test(self, by: str | Sequence[str] | None = None) -> FollowUpTest:
        """Run `pysmcure.follow_up_test` on the fitted rows. Prefer `follow_up`."""
        return FollowUpTest._of(Outcomes.of(self._require_rows("The test of follow-up").sample, by))

    def compare_lr_test(self, restricted: CureFit) -> ChiSquareTest:
        """Test this fit against one nested in it, as `pysmcure.lr_test` does."""
        return lr_test(self, restricted)

    def plot_survival(
        self,
        newdata: Any = None,
        times: Any = None,
        *,
        uncured: bool = False,
        by: str | Sequence[str] | None = None,
        kaplan_meier: bool = True,
        bands: bool = True,
        labels: Sequence[str] | None = None,
        alpha: float = 0.05,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Draw predicted survival, with pointwise bands, over the Kaplan-Meier curve.

        Parameters
        ----------
        newdata : DataFrame or dict, optional
            One row a curve. The default is a typical subject, with each number at its median and
            each category at its commonest level.
        times : array, optional
            The default spans the follow-up.
        uncured : bool
            Describe only the uncured. There is then no Kaplan-Meier curve to compare with.
        by : str or list of str, optional
            Columns that split the Kaplan-Meier curve. Without `newdata`, each group gets the curve
            of its own typical subject.
        kaplan_meier : bool
            Whether to draw the Kaplan-Meier curve. A fit loaded without its data has none.
        bands : bool
            Whether to draw intervals. For a corrected fit, the first sandwich band repeats the
            refits, and takes several times as long as they did.
        labels : list of str, optional
            The legend's entry for each curve.
        alpha : float
            One minus the confidence level.
        ax : matplotlib.axes.Axes, optional
            By default a new figure's.
        """
        from pysmcure.presentation.plots.survival import draw_survival

        return draw_survival(
            self, newdata, times, uncured, by, kaplan_meier, bands, labels, alpha, ax
        )

    def plot_cure(
        self,
        variable: str | None = None,
        values: Any = None,
        *,
        at: Mapping[str, Any] | None = None,
        alpha: float = 0.05,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Draw the cure probability against a covariate, naive beside corrected.

        Parameters
        ----------
        variable : str, optional
            A column of the incidence. The default is the first mismeasured one, or else the first.
        values : array, optional
            Where to predict. The default is every level, or the central 95% of the data.
        at : dict, optional
            Values of the other covariates. Those left out are typical, and the plot states them.
        alpha : float
            One minus the confidence level.
        ax : matplotlib.axes.Axes, optional
            By default a new figure's.
        """
        from pysmcure.presentation.plots.incidence import draw_cure

        return draw_cure(self, variable, values, at, alpha, ax)

    def plot_coefficients(
        self,
        ax: "Axes | None" = None,
        *,
        terms: Any = None,
        per_sd: bool = False,
        alpha: float = 0.05,
    ) -> "Axes":
        """Draw the coefficients with their intervals, naive beside corrected.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            By default a new figure's.
        terms : str or list, optional
            Names such as ``"stage"``, ``"latency:psa"`` or ``("latency", "psa")``. The default is
            all but the intercept, whose size depends on where the covariates have their zero.
        per_sd : bool
            Multiply each coefficient by the SD of its column, so that units do not matter.
        alpha : float
            One minus the confidence level.
        """
        from pysmcure.presentation.plots.estimates import draw_coefficients

        return draw_coefficients(self, terms, per_sd, alpha, ax)

    def report(self, path: str | PathLike[str], *, alpha: float = 0.05) -> None:
        """Write one self-contained HTML file of tables, checks and plots, with no subject's row."""
        from pysmcure.presentation.report import write_report

        write_report(self, self.summary, path, alpha)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the fit as versioned JSON, atomically and without the subjects' rows."""
        from pysmcure.storage.files import save

        save(self, path)


class FitResults(CureResults, NaiveFit):
    """A cure model fitted to the covariates as observed."""

    _summarise = summarise_fit


class CorrectedResults(CureResults, CorrectedFit):
    """A cure model corrected for measurement error. Its coefficients belong to the true values."""

    _correction: Correction
    _summarise = summarise_correction

    @property
    def naive(self) -> FitResults:
        """The fit that was corrected."""
        return cast(FitResults, self._naive)
