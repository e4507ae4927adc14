"""Harder cases for the corrections than the paper's, each with 1,000 subjects.

The outcome follows the paper's Model 1 in its times and censoring. It has two covariates: x, which
each scenario mismeasures in its own way, and an exact binary z on which x depends.
"""

import zlib
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

import pysmcure as pc
from validation.paper.corrections import METHODS, attempt

N, N_DATASETS, SD = 1000, 500, 0.6
FORMULA = "Surv(time, status) ~ x + z"
TRUTH = pd.Series(
    [0.5, 1.0, -0.5, 0.8, 0.4],
    pd.MultiIndex.from_arrays(
        [["incidence"] * 3 + ["latency"] * 2, ["(Intercept)", "x", "z", "x", "z"]],
        names=["part", "term"],
    ),
)
Rng = np.random.Generator
CHI2, RATES = stats.chi2(3), {"sensitivity": 0.85, "specificity": 0.9}


def normal(rng: Rng, z: np.ndarray) -> np.ndarray:
    return rng.normal(0.5 * z - 0.25)


def skewed(rng: Rng, z: np.ndarray) -> np.ndarray:
    return (rng.gamma(2, size=N) - 2) / np.sqrt(2) + 0.5 * z - 0.25


def bimodal(rng: Rng, z: np.ndarray) -> np.ndarray:
    return rng.normal(np.where(rng.random(N) < 0.35, 1.17, -0.63) + 0.5 * z - 0.25, 0.5)


def binary(rng: Rng, z: np.ndarray) -> np.ndarray:
    return 1.0 * (rng.random(N) < 0.3 + 0.2 * z)


def normal_error(rng: Rng, data: pd.DataFrame) -> dict[str, Any]:
    return {"x": data["x"] + rng.normal(0, SD, N)}


def chi2_error(rng: Rng, data: pd.DataFrame) -> dict[str, Any]:
    return {"x": data["x"] + SD * (rng.chisquare(3, N) - 3) / np.sqrt(6)}


def misread(rng: Rng, data: pd.DataFrame) -> dict[str, Any]:
    positive = np.where(data["x"], RATES["sensitivity"], 1 - RATES["specificity"])
    return {"x": 1.0 * (rng.random(N) < positive)}


def by_outcome(rng: Rng, data: pd.DataFrame, events: float, others: float) -> pd.Series:
    return data["x"].where(rng.random(N) < np.where(data["status"], events, others))


def validated(rng: Rng, data: pd.DataFrame) -> dict[str, Any]:
    return {"true": by_outcome(rng, data, 0.3, 0.05), "x": rng.normal(0.3 + 0.8 * data["x"], SD)}


def reviewed(rng: Rng, data: pd.DataFrame) -> dict[str, Any]:
    return {"true": by_outcome(rng, data, 0.35, 0.1)} | misread(rng, data)


def missing(rng: Rng, data: pd.DataFrame) -> dict[str, Any]:
    return {"x": by_outcome(rng, data, 0.9, 0.5)}


@dataclass(frozen=True)
class Scenario:
    title: str
    true: Callable[[Rng, np.ndarray], np.ndarray]
    observe: Callable[[Rng, pd.DataFrame], dict[str, Any]]
    error: dict[str, Any] = field(default_factory=lambda: {"error_sd": {"x": SD}})

    def generate(self, seed: int) -> pd.DataFrame:
        rng = np.random.default_rng(seed)
        z = 1.0 * rng.integers(2, size=N)
        x, (a, b, c, d, e) = self.true(rng, z), TRUTH
        onset = (rng.exponential(size=N) / (1.5 * np.exp(d * x + e * z))) ** (1 / 1.75)
        onset = np.where(rng.logistic(size=N) < a + b * x + c * z, np.minimum(onset, 7), np.inf)
        visit = np.minimum(rng.exponential(1 / 0.15, N), 9)
        data = pd.DataFrame({"time": np.minimum(onset, visit), "status": onset <= visit})
        data = data.assign(x=x, z=z)
        return data.assign(**self.observe(rng, data))

    def estimate(self, methods: tuple[str, ...], data: pd.DataFrame, seed: int) -> dict[str, Any]:
        naive, known = (
            pc.MixtureCure(FORMULA, data).fit(),
            not {"validation", "missing", "components"} & {*self.error},
        )
        return {"naive": naive} | {
            method: attempt(pc.correct, naive, method, seed=seed, **self.error)
            for method in methods
            if known or method != "simex"
        }

    def run(
        self,
        path: Path | None = None,
        count: int = N_DATASETS,
        methods: tuple[str, ...] = METHODS[1:],
    ) -> pc.StudyResults:
        seed, estimators = zlib.crc32(self.title.encode()), {"": partial(self.estimate, methods)}
        return pc.run_study(self.generate, estimators, count, truth=TRUTH, seed=seed, path=path)


DESCRIBED = {
    "skewed": Scenario("A skewed covariate", skewed, normal_error),
    "bimodal": Scenario("A bimodal covariate", bimodal, normal_error),
    "chi2": Scenario(
        "χ² errors, declared", normal, chi2_error, {"error_sd": {"x": SD}, "noise": CHI2}
    ),
    "binary": Scenario(
        "A misclassified binary covariate", binary, misread, {"misclassification": {"x": RATES}}
    ),
    "validated": Scenario(
        "A number validated by outcome", normal, validated, {"validation": {"x": "true"}}
    ),
    "reviewed": Scenario(
        "A category validated by outcome", binary, reviewed, {"validation": {"x": "true"}}
    ),
    "missing": Scenario("A number missing by outcome", normal, missing, {"missing": ["x"]}),
}
MISDESCRIBED = {
    "too-small": Scenario(
        "Error SD given 25% too small", normal, normal_error, {"error_sd": {"x": 0.75 * SD}}
    ),
    "too-large": Scenario(
        "Error SD given 25% too large", normal, normal_error, {"error_sd": {"x": 1.25 * SD}}
    ),
    "undeclared": Scenario("χ² errors taken as normal", normal, chi2_error),
    "one-component": Scenario(
        "A skewed covariate, `components=1`",
        skewed,
        normal_error,
        {"error_sd": {"x": SD}, "components": 1},
    ),
}
