"""What a summary says."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pysmcure.arrays import Floats
from pysmcure.estimators.methods import METHODS, settle_method
from pysmcure.estimators.plateau import verdict_sentence
from pysmcure.inputs.account import counted
from pysmcure.results.coefficients import normal_quantile
from pysmcure.results.summary import Summary

if TYPE_CHECKING:
    from pysmcure.results.coefficients import Coefficients
    from pysmcure.results.corrected import Correction, FunctionResults, SimexResults
    from pysmcure.results.cure import CureResults
    from pysmcure.results.naive import FitResults

Facts = list[tuple[str, str]]
Columns = dict[str, Floats]

_DIRECTIONS = {
    "incidence": "less likely cured",
    "ph": "an earlier event among the uncured",
    "aft": "a later event among the uncured",
}
_LATENCIES = {"ph": "proportional hazards", "aft": "accelerated failure time"}
# A column's heading, and what the ratios are of. A probit coefficient's exponential is no ratio.
_RATIOS = {
    "logit": ("odds ratio", "odds ratios of being uncured"),
    "cloglog": ("ratio", "ratios of -log(cure probability)"),
    "ph": ("hazard ratio", "hazard ratios"),
    "aft": ("time ratio", "time ratios"),
}
_DRAWS = {
    "antithetic": "in mirrored pairs shared by the levels",
    "shared": "shared by the levels",
    "independent": "independent",
}


def summarise_fit(fit: "FitResults", alpha: float, exponentiate: bool) -> Summary:
    facts = _model_facts(fit)
    facts.append(("Converged", f"{'yes' if fit.converged else 'NO'}, {fit.n_iter} iterations"))
    if fit.llf is not None:
        facts.append(("Log-likelihood", f"{fit.llf:.3f} (AIC {fit.aic:.1f}, BIC {fit.bic:.1f})"))
    facts.append(("Standard errors", _errors(fit)))
    if fit.cov_type == "bootstrap":
        facts.append(("Seed", str(fit.seed)))
    notes = (*_ratio_notes(fit, exponentiate), *fit._facts.notes, *_warnings(fit.warnings))
    sections = _by_part(fit, _inference(fit, alpha, "estimate"), exponentiate)
    return Summary("Mixture cure model", tuple(facts), sections, notes)


def summarise_correction(fit: "SimexResults", alpha: float, exponentiate: bool) -> Summary:
    facts = _model_facts(fit) + _simex_facts(fit)
    naive = fit._series(fit._unscaled(fit._path.theta[0]), "estimate")
    sections = _by_part(fit, _side_by_side(fit, naive, alpha), exponentiate)
    notes = (*_ratio_notes(fit, exponentiate), *_simex_notes(fit, exponentiate))
    if fit.method == "em":
        converged = METHODS[settle_method(None, fit.latency)].title
        notes = (f"Both columns come from refits run to convergence, by {converged}.", *notes)
    return Summary("Mixture cure model, corrected by SIMEX", tuple(facts), sections, notes)


def summarise_function(fit: "FunctionResults", alpha: float, exponentiate: bool) -> Summary:
    columns = _side_by_side(fit, fit.naive, alpha)
    if exponentiate:
        columns = _exponentiated(_without_errors(columns))
    caption = "Exponentials of the estimates" if exponentiate else "Estimates"
    sections = ((caption, _formatted(columns, list(map(term_name, fit._index)))),)
    facts, notes = _simex_facts(fit), _simex_notes(fit, exponentiate)
    return Summary("SIMEX correction", tuple(facts), sections, notes)


def term_name(key: object) -> str:
    """Write an entry of `params.index` as text."""
    return " ".join(map(str, key)) if isinstance(key, tuple) else str(key)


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
    record = fit._facts
    beyond = f"{record.n_plateau:,.10g} censored after the last"
    if record.plateaus and record.plateaus[-1].scale == "residual":
        beyond = f"{record.plateaus[-1].n_plateau:,.10g} censored beyond the last event's residual"
    facts = [("Formula", fit.formula), ("Cure formula", fit.cureform), ("Estimator", estimator)]
    if record.account is not None:
        facts.append(("Rows", record.account.sentence()))
    elif fit.n_dropped:
        facts.append(("Dropped", f"{counted(fit.n_dropped, 'row')} with a missing value"))
    facts.append(("Subjects", f"{fit.nobs:,.10g}, with {fit.n_events:,.10g} events and {beyond}"))
    if record.weights is not None:
        facts.append(("Weights", f"{record.weights} (frequencies)"))
    unjudged = "Not checked. Load the fit with its data to check it."
    facts.append(("Follow-up", verdict_sentence(record.plateaus) if record.plateaus else unjudged))
    return facts


def _errors(fit: "Coefficients") -> str:
    uncertainty = fit._uncertainty
    if uncertainty.replicates is None:
        return uncertainty.method or "none"
    total = len(uncertainty.replicates) + uncertainty.n_failed
    return f"bootstrap, {total} {uncertainty.resample} resamples, {uncertainty.n_failed} failed"


def _simex_facts(fit: "Correction") -> Facts:
    settings, levels = fit._settings, ", ".join(f"{level:g}" for level in fit._path.lambdas)
    draws = f"{fit.n_sim} a level, {settings.noise}, {_DRAWS[settings.draws]}"
    return [
        ("Assumed error", "; ".join(settings.error)),
        ("Extrapolant", f"{fit.extrapolant}, over lambda = {levels}"),
        ("Draws", f"{draws}; {fit.n_failed} refits failed"),
        ("Standard errors", _errors(fit)),
        ("Seed", str(fit.seed)),
    ]


def _simex_notes(fit: "Correction", exponentiate: bool) -> tuple[str, ...]:
    notes = []
    if fit.cov_type is not None:
        if not exponentiate:
            notes.append(f"Both columns of standard errors are {fit.cov_type} errors.")
        notes.append("Intervals do not cover the bias that an approximate extrapolant leaves.")
    if fit._settings.counts_variance:
        notes.append("The sandwich counts the uncertainty of the variance from repeat readings.")
    elif fit.cov_type == "sandwich":
        notes.append("The sandwich treats the error variance as known.")
    if np.isfinite(share := (fit.mc_error / fit.bse).max()):
        notes.append(f"Monte Carlo error is at most {share:.1%} of a standard error.")
    return (*([" ".join(notes)] if notes else []), *_warnings(fit.warnings))


def _warnings(messages: Sequence[str]) -> list[str]:
    return [f"Warning: {message}".replace("max λ", "max lambda") for message in messages]


def _ratio_notes(fit: "CureResults", exponentiate: bool) -> list[str]:
    if not exponentiate:
        return []
    if fit.link not in _RATIOS:
        return [f"A {fit.link} coefficient gives no ratio, so the incidence is not exponentiated."]
    quantity = "the odds of being uncured" if fit.link == "logit" else "-log(cure probability)"
    return [f"The intercept's row is not a ratio: it gives {quantity} at covariates zero."]


def _inference(fit: "Coefficients", alpha: float, name: str) -> Columns:
    z, estimate = normal_quantile(alpha), fit.params.to_numpy()
    if fit.cov_type is None:
        return {name: estimate}
    error = fit.bse.to_numpy()
    return {
        name: estimate,
        "std err": error,
        "z": fit.tvalues.to_numpy(),
        "p": fit.pvalues.to_numpy(),
        f"{50 * alpha:.10g}%": estimate - z * error,
        f"{100 - 50 * alpha:.10g}%": estimate + z * error,
    }


def _side_by_side(fit: "Correction", naive: pd.Series, alpha: float) -> Columns:
    errors = {} if fit.cov_type is None else {"naive se": fit.naive_bse.to_numpy()}
    return {"naive": naive.to_numpy()} | errors | _inference(fit, alpha, "corrected")


def _without_errors(columns: Columns) -> Columns:
    """Drop the standard errors, which do not belong to the scale of ratios."""
    return {name: values for name, values in columns.items() if name not in ("std err", "naive se")}


def _exponentiated(columns: Columns, heading: str = "estimate") -> Columns:
    with np.errstate(over="ignore"):
        return {
            heading if name == "estimate" else name: values
            if name in ("z", "p")
            else np.exp(values)
            for name, values in columns.items()
        }


def _formatted(columns: Columns, terms: Sequence[str]) -> pd.DataFrame:
    formats = {"z": lambda z: "NA" if np.isnan(z) else f"{z:.2f}", "p": format_p_value}
    cells = [
        list(map(formats.get(name, format_number), values)) for name, values in columns.items()
    ]
    return pd.DataFrame(np.array(cells, dtype=object).T, terms, list(columns), dtype=object)


def _by_part(
    fit: "CureResults", columns: Columns, exponentiate: bool
) -> tuple[tuple[str, pd.DataFrame], ...]:
    terms, p = [term for _, term in fit._index], fit._specification.scaling.n_incidence
    parts = [
        ("Incidence", f"{fit.link} of being uncured", fit.link, "incidence", slice(p)),
        ("Latency", _LATENCIES[fit.latency], fit.latency, fit.latency, slice(p, None)),
    ]
    columns = _without_errors(columns) if exponentiate else columns
    sections = []
    for title, scale, form, direction, rows in parts[: 1 + (len(terms) > p)]:
        shown, side = {name: values[rows] for name, values in columns.items()}, "positive"
        if exponentiate and form in _RATIOS:
            heading, scale = _RATIOS[form]
            shown, side = _exponentiated(shown, heading), "above 1"
        caption = f"{title} ({scale}): {side} means {_DIRECTIONS[direction]}"
        sections.append((caption, _formatted(shown, terms[rows])))
    return tuple(sections)
