"""The paper's application: PSA and stage in 726 men with prostate cancer."""

from collections.abc import Callable, Iterator
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

import pysmcure as pc
from validation.paper.designs import N_DRAWS
from validation.paper.draws import over_seeds
from validation.sources import PUBLISHED, public_data

FORMULA = "Surv(time, status) ~ psa + distant + regional"
BOOTSTRAP: dict[str, Any] = {"se": "bootstrap", "n_boot": 1000, "resample": "stratified", "seed": 1}
MANY_DRAWS, N_ANEW = 2000, 200
# The paper's profiles are PSA 10, 22 and 34, where "22" is the mean, at which the data are centred.
PROFILES = {"psa": [-12, 0, 12] * 2, "distant": [0] * 3 + [1] * 3, "regional": 0}
# The paper prints four decimals, of an EM that stops about as far from the maximum.
PRINTED_ERROR = 1e-4
# From the paper's v to an error SD.
READINGS: dict[str, Callable[[float], float]] = {"variance": np.sqrt, "sd": float}


@cache
def model() -> pc.MixtureCure:
    return pc.MixtureCure(FORMULA, public_data("prostate"))


@cache
def naive(estimator: str) -> pc.FitResults:
    return model().fit(estimator, se=None)


@cache
def corrected(estimator: str, error_sd: float, n_sim: int) -> pc.SimexResults:
    """Return SIMEX with so many draws that its own noise is negligible."""
    return pc.simex(naive(estimator), error_sd={"psa": error_sd}, n_sim=n_sim, se=None, seed=1)


def published(file: str) -> pd.DataFrame:
    return pd.read_csv(PUBLISHED / f"prostate_{file}.csv")


def coefficients(
    readings: tuple[str, ...] = tuple(READINGS), n_sim: int = MANY_DRAWS, n_seeds: int = 100
) -> pd.DataFrame:
    """Compare the estimates. `noise` is the SD between runs of 50 independent draws a level."""
    tables, rows = [], published("results").query("quantity == 'estimate'")
    for key, paper, fit, error_sd in _fits(rows.drop(columns="quantity"), readings, n_sim):
        table = _table(key, paper, fit.params)
        if error_sd is not None:
            runs = over_seeds(naive(key["estimator"]), {"psa": error_sd}, "independent", n_seeds)
            table["noise"] = runs.std().to_numpy()
            spread = np.sqrt(table["noise"] ** 2 + fit.mc_error.to_numpy() ** 2 + PRINTED_ERROR**2)
            table["z"] = (table["ours"] - table["paper"]) / spread
        tables.append(table)
    return pd.concat(tables, ignore_index=True)


def cure_percent(
    readings: tuple[str, ...] = tuple(READINGS), n_sim: int = MANY_DRAWS
) -> pd.DataFrame:
    tables = [
        _table(key, paper, 100 * fit.predict_cure(PROFILES)["cure"])
        for key, paper, fit, _ in _fits(published("cure_percent"), readings, n_sim)
    ]
    return pd.concat(tables, ignore_index=True)


def bootstrap_errors() -> pd.DataFrame:
    """Redo the paper's bootstraps, with its draws and its script's reading of v."""
    tables, rows = [], published("results").query("quantity == 'bootstrap_sd'")
    for key, paper in _rows(rows.drop(columns="quantity")):
        fit: pc.FitResults | pc.SimexResults
        if key["method"] == "naive":
            fit = model().fit(key["estimator"], **BOOTSTRAP)
        else:
            noise: dict[str, Any] = {"error_sd": {"psa": np.sqrt(key["v"])}, "draws": "independent"}
            fit = pc.simex(naive(key["estimator"]), n_sim=N_DRAWS, **noise, **BOOTSTRAP)
        assert fit.bootstrap_params is not None
        tables.append(_table(key, paper, fit.bse).assign(resamples=len(fit.bootstrap_params)))
        if (key["method"], key["estimator"]) == ("naive", "mle"):
            tables.append(_table(key | {"reading": "drop-in"}, paper, _drop_in_errors()))
        if key["estimator"] == "presmooth":
            errors = _errors_with_bandwidth_anew(None if key["method"] == "naive" else key["v"])
            tables.append(_table(key | {"reading": "bandwidth anew"}, paper, errors))
    return pd.concat(tables, ignore_index=True)


def _drop_in_errors() -> Any:
    """smcure's own bootstrap, which keeps a resample whenever EM has slowed down enough."""
    fit = pc.smcure(
        FORMULA, FORMULA.partition(")")[2], data=public_data("prostate"), model="ph",
        nboot=BOOTSTRAP["n_boot"], seed=BOOTSTRAP["seed"], verbose=False,
    )  # fmt: skip
    return np.concatenate([fit.b_sd, fit.beta_sd])


@cache
def _resampled_fits() -> list[pc.FitResults]:
    strata = public_data("prostate").groupby("status")
    resamples = (strata.sample(frac=1, replace=True, random_state=seed) for seed in range(N_ANEW))
    fits = (pc.MixtureCure(FORMULA, data).fit("presmooth", se=None) for data in resamples)
    return [fit for fit in fits if fit.converged]


def _errors_with_bandwidth_anew(v: float | None) -> pd.Series:
    """The authors' bootstrap, which searches for the bandwidth in every resample."""
    fits: list[Any] = _resampled_fits()
    if v is not None:
        options: dict[str, Any] = {
            "error_sd": {"psa": np.sqrt(v)},
            "draws": "independent",
            "se": None,
        }
        fits = [pc.simex(fit, seed=seed, **options) for seed, fit in enumerate(fits)]
    return pd.DataFrame([fit.params for fit in fits]).std()


def _rows(table: pd.DataFrame) -> Iterator[tuple[dict[str, Any], pd.Series]]:
    keys = ["method", "estimator", "v"]
    for _, row in table.iterrows():
        yield row[keys].to_dict(), row.drop(keys).astype(float)


def _fits(
    table: pd.DataFrame, readings: tuple[str, ...], n_sim: int
) -> Iterator[tuple[dict[str, Any], pd.Series, Any, float | None]]:
    for key, paper in _rows(table):
        if key["method"] == "naive":
            yield key | {"reading": None}, paper, naive(key["estimator"]), None
            continue
        for reading in readings:
            sd = READINGS[reading](key["v"])
            yield key | {"reading": reading}, paper, corrected(key["estimator"], sd, n_sim), sd


def _table(key: dict[str, Any], paper: pd.Series, ours: Any) -> pd.DataFrame:
    columns = {"term": paper.index, "paper": paper.to_numpy(), "ours": np.asarray(ours)}
    return pd.DataFrame(key | columns)
