"""The runs of the real smcure that r_reference/record.R made."""

import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import pysmcure as pc

FOLDER = Path(__file__).resolve().parents[2] / "r_reference"
PH, AFT = (
    json.loads((FOLDER / f"smcure_{model}.json").read_text(encoding="utf-8"))["cases"]
    for model in ("ph", "aft")
)


def data(name="plain"):
    # Python's float reads the last digit exactly, on which the near ties depend.
    return pd.read_csv(FOLDER / "data" / f"{name}.csv", converters={"time": float})


def arguments(case):
    """Return the arguments of a recorded call, less the data."""
    names = ("formula", "cureform", "offset", "model", "link", "emmax", "eps", "nboot", "seed")
    return {name: case[name] for name in names if name in case} | {"Var": case["nboot"] > 0}


def quietly(function, *args, **options):
    """Call a function without the warnings that are not under test."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pc.ConvergenceWarning)
        warnings.simplefilter("ignore", pc.DataWarning)
        return function(*args, **options)


def replay(case, **changes):
    options = {"data": data(case["data"]), "quirks": case["quirks"], "verbose": False}
    return quietly(pc.smcure, **arguments(case) | options | changes)


def fit(latency="x + z", cureform="~ x + z", table=None, **options):
    """Fit the PH model to the plain data, by default without errors."""
    options = {"model": "ph", "Var": "nboot" in options, "seed": 1, "verbose": False} | options
    table = data() if table is None else table
    return pc.smcure(f"Surv(time, status) ~ {latency}", cureform, data=table, **options)


def estimates(result):
    return np.append(result["b"], result["beta"])


def errors(result):
    return np.append(result["b_sd"], result["beta_sd"])
