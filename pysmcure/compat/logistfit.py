"""smcure's last incidence M-step, as a statsmodels result."""

import warnings
from typing import Any, NamedTuple

import pandas as pd

from pysmcure.arrays import Floats


class IncidenceStep(NamedTuple):
    """The data of the regression, in the order of the table."""

    uncured: Floats
    columns: Floats  # (n, p), the intercept first
    offset: Floats
    link: str

    def result(self, b: Floats, names: list[str]) -> Any:
        """Return the quasi-binomial fit, held at the coefficients that the EM reached."""
        from statsmodels.genmod.families import Binomial, links
        from statsmodels.genmod.generalized_linear_model import GLM

        link = {"logit": links.Logit, "probit": links.Probit, "cloglog": links.CLogLog}[self.link]
        response, columns = (
            pd.Series(self.uncured, name="w"),
            pd.DataFrame(self.columns, None, names),
        )
        model = GLM(response, columns, Binomial(link()), offset=self.offset)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # It objects to being given no iterations.
            return model.fit(b, 0, "newton", scale="X2", cov_type="eim", use_t=True, disp=False)
