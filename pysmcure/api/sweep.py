"""The results of a sensitivity analysis."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from pysmcure.api.simex_results import SimexResults
from pysmcure.console import encodable

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False)
class SensitivityResults:
    """One SIMEX correction for each assumed error SD of a variable."""

    variable: str
    error_sds: tuple[float, ...]
    fits: tuple[SimexResults, ...]

    @property
    def seed(self) -> int | None:
        """The seed that all the corrections share."""
        return self.fits[0].seed

    @property
    def params(self) -> pd.DataFrame:
        """The corrected estimates, one row an SD."""
        index = pd.Index(self.error_sds, name="error_sd")
        return pd.DataFrame([fit.params for fit in self.fits]).set_axis(index)

    def tidy(self, exponentiate: bool = False, alpha: float = 0.05) -> pd.DataFrame:
        """Return every correction's `tidy()`, after a first column `error_sd`."""
        tables = [fit.tidy(exponentiate, alpha) for fit in self.fits]
        stacked = pd.concat(tables, keys=self.error_sds, names=["error_sd", None])
        return stacked.reset_index("error_sd").reset_index(drop=True)

    def plot(
        self, terms: Any = None, *, alpha: float = 0.05, figure: "Figure | None" = None
    ) -> "Figure":
        """Draw each corrected coefficient, with its interval, against the assumed error SD.

        `terms` and `figure` are as in `SimexResults.plot_extrapolation`.
        """
        from pysmcure.presentation.plots.panels import draw_sensitivity

        return draw_sensitivity(self.variable, self.error_sds, self.fits, terms, alpha, figure)

    def __repr__(self) -> str:
        title = f"Corrected estimates by the error SD of {self.variable}"
        return encodable(f"{title}\n{self.params.T}")
