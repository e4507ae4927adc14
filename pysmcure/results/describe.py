"""What a summary says."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pysmcure.estimators.methods import METHODS
from pysmcure.results.summary import Summary

if TYPE_CHECKING:
    from pysmcure.results.coefficients import Coefficients
    from pysmcure.results.corrected import Correction, FunctionResults, SimexResults
    from pysmcure.results.cure import CureResults
    from pysmcure.results.naive import FitResults

Facts = list[tuple[str, str]]

_LATENCY = {
    "ph": "Latency (proportional hazards): positive means an earlier event among the uncured",
    "aft": "Latency (accelerated failure time): positive means a later event among the uncured",
}


def summarise_fit(fit: "FitResults", alpha: float) -> Summary:
    facts = _model_facts(fit)
    facts.append(("Converged", f"{'yes' if fit.converged else 'NO'}, {fit.n_iter} iterations"))
    if fit.llf is not None:
        facts.append(("Log-likelihood", f"{fit.llf:.3f} (AIC {fit.aic:.1f}, BIC {fit.bic:.1f})"))
    facts.append(("Standard errors", _errors(fit)))
    if fit.cov_type == "bootstrap":
        facts.append(("Seed", str(fit.seed)))
    notes = (*fit._facts.notes, *(f"Warning: {warning}" for warning in fit.warnings))
    sections = _by_part(fit, _inference(fit, alpha, "estimate"))
    return Summary("Mixture cure model", tuple(facts), sections, notes)


def summarise_correction(fit: "SimexResults", alpha: float) -> Summary:
    facts = _model_facts(fit) + _simex_facts(fit)
    sections = _by_part(fit, _side_by_side(fit, fit.naive.params, alpha))
    return Summary(
        "Mixture cure model, corrected by SIMEX", tuple(facts), sections, _simex_notes(fit)
    )


def summarise_function(fit: "FunctionResults", alpha: float) -> Summary:
    table = _side_by_side(fit, fit.naive, alpha)
    table.index = [
        " ".join(map(str, key)) if isinstance(key, tuple) else str(key) for key in table.index
    ]
    sections = (("Estimates", table),)
    return Summary("SIMEX correction", tuple(_simex_facts(fit)), sections, _simex_notes(fit))


def format_number(value: float) -> str:
    """Write four decimals, or more for a small number, so that three digits always show."""
    if not np.isfinite(value):
        return "NA" if np.isnan(value) else f"{value}"
    if value == 0 or 0.01 <= abs(value) < 1e5:
        return f"{value:.4f}"
    return (
        f"{value:.{2 - int(np.floor(np.log10(abs(value))))}f}"
        if 1e-4 <= abs(value) < 1
        else f"{value:.2e}"
    )


def format_p_value(p: float) -> str:
    return "NA" if np.isnan(p) else "<0.001" if p < 0.001 else f"{p:.3f}"


def _model_facts(fit: "CureResults") -> Facts:
    estimator = METHODS[fit.method].title
    if fit.bandwidth is not None:
        estimator += f", bandwidth {fit.bandwidth:.4g} SD"
    subjects = (
        f"{fit.nobs:,.10g}, with {fit.n_events:,.10g} events and "
        f"{fit._facts.n_plateau:,.10g} censored after the last"
    )
    facts = [("Formula", fit.formula), ("Cure formula", fit.cureform), ("Estimator", estimator)]
    facts.append(("Subjects", subjects))
    if fit._facts.weights is not None:
        facts.append(("Weights", f"{fit._facts.weights} (frequencies)"))
    if fit.n_dropped:
        facts.append(
            ("Dropped", f"{fit.n_dropped:,} row{'s' * (fit.n_dropped > 1)} with a missing value")
        )
    return facts


def _errors(fit: "Coefficients") -> str:
    uncertainty = fit._uncertainty
    if uncertainty.replicates is None:
        return uncertainty.method or "none"
    total = len(uncertainty.replicates) + uncertainty.n_failed
    return f"bootstrap, {total} {uncertainty.resample} resamples, {uncertainty.n_failed} failed"


def _simex_facts(fit: "Correction") -> Facts:
    settings, levels = fit._settings, ", ".join(f"{level:g}" for level in fit._path.lambdas)
    return [
        ("Assumed error", "; ".join(settings.error)),
        ("Extrapolant", f"{fit.extrapolant}, over lambda = {levels}"),
        (
            "Draws",
            f"{fit.n_sim} a level, {settings.noise}, {settings.draws}; {fit.n_failed} refits failed",
        ),
        ("Standard errors", _errors(fit)),
        ("Seed", str(fit.seed)),
    ]


def _simex_notes(fit: "Correction") -> tuple[str, ...]:
    notes = []
    if fit.cov_type is not None:
        notes.append(
            f"Both columns of standard errors are {fit.cov_type} errors. Intervals do not cover the "
            "bias that an approximate extrapolant leaves."
        )
    if fit.cov_type == "sandwich":
        notes.append("The sandwich treats the error variance as known.")
    if np.isfinite(share := (fit.mc_error / fit.bse).max()):
        notes.append(f"Monte Carlo error is at most {share:.1%} of a standard error.")
    warnings = (f"Warning: {warning}" for warning in fit.warnings)
    return (" ".join(notes), *warnings) if notes else tuple(warnings)


def _inference(fit: "Coefficients", alpha: float, name: str) -> pd.DataFrame:
    limits = fit.conf_int(alpha)
    table = pd.DataFrame({name: fit.params.map(format_number)})
    if fit.cov_type is not None:
        table["std err"] = fit.bse.map(format_number)
        table["z"] = fit.tvalues.map("{:.2f}".format)
        table["p"] = fit.pvalues.map(format_p_value)
        table[f"{50 * alpha:g}%"] = limits["lower"].map(format_number)
        table[f"{100 - 50 * alpha:g}%"] = limits["upper"].map(format_number)
    return table


def _side_by_side(fit: "Correction", naive: pd.Series, alpha: float) -> pd.DataFrame:
    table = _inference(fit, alpha, "corrected")
    if fit.cov_type is not None:
        table.insert(0, "naive se", fit.naive_bse.map(format_number))
    table.insert(0, "naive", naive.map(format_number))
    return table


def _by_part(fit: "CureResults", table: pd.DataFrame) -> tuple[tuple[str, pd.DataFrame], ...]:
    captions = {
        "incidence": f"Incidence ({fit.link} of being uncured): positive means less likely cured",
        "latency": _LATENCY[fit.latency],
    }
    present = table.index.unique("part")
    return tuple((captions[part], table.loc[part].rename_axis(None)) for part in present)
