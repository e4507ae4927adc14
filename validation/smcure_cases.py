"""The data sets on which pysmcure is compared with a live smcure."""

import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pysmcure.r.session import interface
from validation.sources import public_data

PUBLIC = {
    "e1684": ("Surv(FAILTIME, FAILCENS)", "TRT + SEX + AGE"),
    "bmt": ("Surv(Time, Status)", "TRT"),
    "prostate": ("Surv(time, status)", "psa + distant + regional"),
}
N_SIMULATED = 20
_TERMS = [
    ("x + z", "x + z"),
    ("z", "x"),
    ("stage + x", "z"),
    ("x * z", "x + dose"),
    ("log(dose) + z", "x + z"),
]


def aft_library() -> str | None:
    """Find smcure 2.0: PYSMCURE_SMCURE20_LIB, or else a folder smcure-2.0 in a library of R's."""
    if named := os.environ.get("PYSMCURE_SMCURE20_LIB"):
        return named
    folders = (Path(library, "smcure-2.0") for library in interface().baseenv[".libPaths"]())
    return next((str(folder) for folder in folders if folder.is_dir()), None)


def public_case(name: str) -> dict[str, Any]:
    outcome, terms = PUBLIC[name]
    formulas = {"formula": f"{outcome} ~ {terms}", "cureform": f"~ {terms}"}
    return {**formulas, "data": public_data(name), "seed": 1}


def simulated_case(number: int, n: int) -> dict[str, Any]:
    """Vary the terms, the link, the share of events and the kind of ties with the number."""
    random = np.random.default_rng(number)
    data = pd.DataFrame(
        {
            "x": random.normal(size=n),
            "z": random.integers(2, size=n),
            "dose": random.lognormal(0, 0.5, n),
            "stage": random.choice(["early", "Late", "middle"], n),
        }
    )
    predictor = (0.8, -0.3)[number % 2] + 0.7 * data["x"] - 0.5 * data["z"]
    onset = np.minimum(random.weibull(1.4, n) * np.exp(0.4 * data["z"] - 0.3 * data["x"]), 4)
    onset = np.where(random.logistic(size=n) < predictor, onset, np.inf)
    censoring = random.uniform(0.05, 12, n)
    time = np.minimum(onset, censoring)
    if number % 3:
        entry = random.uniform(30, 80, n) * (number % 3 == 2)  # ties, or near ties
        time = (entry + np.ceil(time * 10) / 10) - entry
    latency, incidence = _TERMS[number % len(_TERMS)]
    link = {5: "probit", 6: "cloglog"}.get(number % 7, "logit")
    return {
        "formula": f"Surv(time, status) ~ {latency}",
        "cureform": f"~ {incidence}",
        "data": data.assign(time=time, status=(onset <= censoring).astype(int)),
        "link": link,
        "quirks": link != "logit",
        "seed": number,
    }
