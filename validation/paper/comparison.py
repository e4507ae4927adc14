"""Set each of the paper's rows beside ours. As there, bias, variance and MSE are times 100."""

import numpy as np
import pandas as pd

import pysmcure as pc
from pysmcure.simulation.performance import StudyResults
from validation.paper.designs import N_DATASETS, Design

BIAS_LIMIT, VARIANCE_FACTOR = 3.5, 1.5
ROUNDING = 0.1 / np.sqrt(12)  # the SD of rounding to one decimal
IN_KIND_ONLY = ("t", "chi2")  # The paper gives no degrees of freedom for these.
KEYS = ["table", *Design._fields, "assumed_sd", "method", "estimator", "extrapolant", "parameter"]
MEASURES = ["bias", "variance", "mse"]


def by_parameter(study: StudyResults) -> pd.DataFrame:
    """Index a study's table as the paper does: gamma1 is the intercept, and beta1 comes next."""
    table = study.tidy().rename(columns={"estimator": "label"})
    number = table.groupby(["label", "part"]).cumcount() + 1
    table["parameter"] = table["part"].map({"incidence": "gamma", "latency": "beta"})
    table["parameter"] += number.astype(str)
    scaled = [
        name + end for name in (*MEASURES, "coverage", "coverage_of_mean") for end in ("", "_mc")
    ]
    table[scaled] *= 100
    return table.drop(columns=["mean_std_error_mc", "n_intervals"]).rename(columns={"n": "n_used"})


def compare(rows: pd.DataFrame, studies: dict[Design, StudyResults]) -> pd.DataFrame:
    """Return the paper's rows with our results, and each difference in combined standard errors."""
    ours = pd.concat(by_parameter(s).assign(name=design.name) for design, s in studies.items())
    paper = rows.rename(columns={measure: f"paper_{measure}" for measure in MEASURES})
    paper["name"] = [design.name for design in rows["design"]]
    table = paper.merge(ours, "left", ["name", "label", "parameter"], validate="one_to_one")
    table = table.drop(columns=["name", "label", "design", "note", "mse_mc"])

    paper_bias_mc = np.sqrt(100 * table["paper_variance"] / N_DATASETS + ROUNDING**2)
    table["bias_z"] = (table["bias"] - table["paper_bias"]) / np.hypot(
        table["bias_mc"], paper_bias_mc
    )
    # The paper's estimates are taken to have the same kurtosis as ours.
    relative = table["variance_mc"] / table["variance"]
    paper_relative = np.hypot(
        relative * np.sqrt(table["n_used"] / N_DATASETS), ROUNDING / table["paper_variance"]
    )
    table["variance_ratio"] = table["variance"] / table["paper_variance"]
    table["variance_z"] = np.log(table["variance_ratio"]) / np.hypot(relative, paper_relative)
    return table


def mismeasured(table: pd.DataFrame) -> pd.Series:
    """Mark the coefficients of covariates that have an error."""
    noisy = {model: pc.simulate(model, n=1, seed=0).error_sd for model in table["model"].unique()}
    return table.apply(lambda row: row["term"] in noisy[row["model"]], axis=1)


def against_naive(table: pd.DataFrame, estimator: str = "mle") -> pd.DataFrame:
    """Pair quadratic SIMEX with the naive fit, where the error is normal and its SD is known."""
    keys = [*Design._fields, "parameter"]
    own = table[table["estimator"] == estimator]
    usual = own[(own["extrapolant"] == "quadratic") & (own["assumed_sd"] == own["error_sd"])]
    pairs = usual.merge(own[own["method"] == "naive"], on=keys, suffixes=("", "_naive"))
    return pairs.assign(
        mismeasured=mismeasured(pairs),
        bias_in_sds=pairs["bias_naive"].abs() / np.sqrt(100 * pairs["variance_naive"]),
        mse_ratio=pairs["mse"] / pairs["mse_naive"],
    )


def judged(table: pd.DataFrame) -> pd.DataFrame:
    return table[~table["error_distribution"].isin(IN_KIND_ONLY)]


def bias_agrees(table: pd.DataFrame) -> pd.Series:
    return table["bias_z"].abs() <= BIAS_LIMIT


def variance_agrees(table: pd.DataFrame) -> pd.Series:
    return table["variance_ratio"].between(1 / VARIANCE_FACTOR, VARIANCE_FACTOR)
