"""Load a saved fit, and give it back its subjects if the data are at hand."""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from pysmcure.correction.draws import NAMED_NOISE, DrawPlan, Task
from pysmcure.correction.path import Simulation
from pysmcure.correction.targets import model_simulation
from pysmcure.errors import DataError, DataWarning, warn_of
from pysmcure.estimators.estimate import Estimate, Status
from pysmcure.estimators.fitted import Fitted
from pysmcure.estimators.methods import METHODS, make_estimator
from pysmcure.estimators.plateau import follow_up_doubt, measure_plateaus
from pysmcure.inputs.account import counted
from pysmcure.inputs.formula import parse_expression
from pysmcure.inputs.frames import as_frame, blanks_as_text
from pysmcure.inputs.sample import read_sample
from pysmcure.model import MixtureCure
from pysmcure.results import storage
from pysmcure.results.corrected import SimexResults
from pysmcure.results.groups import new_weights
from pysmcure.results.naive import FitResults
from pysmcure.results.records import Rows


def load(path: str | PathLike[str], data: Any = None) -> FitResults | SimexResults:
    """Read a fit that `save` wrote. It summarises, and predicts for new data, as before.

    Parameters
    ----------
    path : str or Path
    data : DataFrame, optional
        The table that was fitted. It brings back what needs the subjects' rows, such as
        `posterior`, `cure_fraction` and `simex`. Other data are refused.
    """
    fit = storage.read(path)
    if data is None:
        return fit
    if isinstance(fit, FitResults):
        return _attached(fit, data)
    naive = _attached(fit.naive, data)
    simulation = _simulation(fit, naive._require_rows("SIMEX"))
    return SimexResults(
        naive, fit._path, fit._uncertainty, fit._settings, fit.extrapolant, simulation
    )


def _attached(fit: FitResults, data: Any) -> FitResults:
    for table in _readings(fit, as_frame(data)):
        if (rows := _refitted(fit, table)) is not None:
            design, estimate = rows.fitted.design, rows.fitted.estimate
            plateaus = fit._facts.plateaus or measure_plateaus(
                design, estimate, fit.latency, rows.sample
            )
            facts = replace(fit._facts, plateaus=plateaus)
            if not fit._facts.plateaus:
                doubts = warn_of(
                    DataWarning, follow_up_doubt(plateaus), _older_rows_doubt(fit, data)
                )
                facts = replace(facts, warnings=doubts + facts.warnings)
            return FitResults(fit._curves, facts, fit._uncertainty, rows)
    raise DataError(
        f"These are not the data that the saved fit was made from ({fit.nobs:g} subjects, "
        f"{fit.n_events:g} events). Pass that same table, or leave data out and give new "
        "subjects to the predict methods."
    )


def _older_rows_doubt(fit: FitResults, data: Any) -> str | None:
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        try:
            sample = read_sample(fit.formula, data, fit.cureform, fit._facts.weights)
        except DataError:
            return None
    if (more := fit.n_dropped - sample.n_dropped) <= 0:
        return None
    return (
        f"This saved fit left out {counted(more, 'row')} for missing values that R, and a new fit, "
        "would keep. If they were survivors, its cure fraction is too low. Fit the model again."
    )


def _readings(fit: FitResults, frame: pd.DataFrame) -> Iterator[pd.DataFrame]:
    """Yield the table, with each choice of rows that the fit may have made."""
    if fit._facts.account is None:
        # Format 1 dropped a row for any missing or blank column that the formulas name.
        named = {*parse_expression(fit.formula).variables, *fit._specification.coding.variables}
        named |= {fit._facts.weights or ""}
        older = frame.mask(frame.isin({name: [""] for name in frame.attrs.get("blank_text", ())}))
        coding = fit._specification.coding
        for name, column in (coding.incidence.types | coding.latency.types).items():
            if column.kind == "number" and name in older and older[name].dtype == "category":
                older[name] = pd.to_numeric(older[name].astype(object), errors="coerce")
        complete = older.dropna(subset=[label for label in frame.columns if str(label) in named])
        yield complete[new_weights(complete, fit._facts.weights) > 0]
        if fit.method == "em":
            yield older.dropna()
    yield frame
    if fit.method == "em":
        # The drop-in also leaves out rows for an unused column, and takes blanks as text.
        yield blanks_as_text(frame).dropna()


def _refitted(fit: FitResults, data: pd.DataFrame) -> Rows | None:
    """Fit again, which is the one check that the data are the same in every way that matters."""
    facts = fit._facts
    model = MixtureCure(
        fit.formula, data, fit.cureform, latency=fit.latency, link=fit.link, weights=facts.weights
    )
    design, saved = model.design, fit._specification.scaling
    pairs: list[tuple[Any, Any]] = [
        (design.weight.sum(), facts.nobs),
        (design.risk.events.sum(), facts.n_events),
        (design.risk.times, facts.event_times),
        (design.time[-1], facts.longest_time),
        (design.weight[design.risk.n_followed :].sum(), facts.n_plateau),
        (design.scaling.scale, saved.scale),
    ]
    same = all(np.shape(a) == np.shape(b) and np.allclose(a, b, 1e-9, 0) for a, b in pairs)
    if not (
        same and np.allclose((design.scaling.centre - saved.centre) / saved.scale, 0, atol=1e-7)
    ):
        return None
    known = METHODS[fit.method].options
    options = {
        key: value for key, value in facts.options.items() if key in known and value is not None
    }
    estimator, design = make_estimator(fit.method, fit.latency, options, model.sample, design)
    curves = fit._curves
    stored = Estimate(curves.theta, curves.times, curves.cumulative_hazard, Status.CONVERGED, 0)
    for start in (None, stored):  # A file of format 1 may hold a maximum that is not the highest.
        estimate = estimator.fit(design, start)
        if not fit.converged or np.allclose(estimate.theta, fit._theta, atol=1e-5):
            return Rows(model.sample, Fitted(design, estimator, estimate))
    return None


def _simulation(fit: SimexResults, rows: Rows) -> Simulation | None:
    """Return what draws the same noise again, unless that was a SciPy distribution's."""
    settings, path = fit._settings, fit._path
    if settings.noise not in NAMED_NOISE:
        return None
    n_draws, n_signs = path.draws.shape[:2]
    shared = settings.draws != "independent"
    plan = DrawPlan(path.lambdas, n_draws, n_signs, shared, settings.noise, settings.seed)
    error = dict(settings.arguments)
    if "error_cov" in error:
        error["error_cov"] = pd.DataFrame(error["error_cov"])
    simulation = model_simulation(rows.sample, rows.fitted, error, plan)
    first = simulation.refit(Task(range(1), range(len(path.lambdas) - 1)))
    kept = path.kept[0]
    same = np.allclose(first.theta[0][:, kept], path.draws[0][:, kept], atol=1e-5)
    if not same:
        raise DataError(
            "These data do not reproduce the saved SIMEX draws: the rows are in another order, or "
            "the columns that describe the error have changed. Pass the table as it was fitted."
        )
    return simulation
