"""Mixture cure models, with SIMEX correction for mismeasured covariates."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from pysmcure.errors import (
    ConvergenceWarning,
    DataError,
    DataWarning,
    FileError,
    FitError,
    FormulaError,
    LimitError,
    MissingDependencyError,
    OptionError,
    PysmcureError,
    PysmcureWarning,
    SmcureDifferenceWarning,
    UnavailableError,
)

__version__ = "0.1.0"

# Names load on first use, so that `pysmcure --help` imports neither pandas nor Numba.
_HOMES = {
    "MixtureCure": "model",
    "simex": "correct",
    "simex_with": "correct",
    "sensitivity": "correct",
    "load": "results.storage",
    "read_table": "inputs.files",
    "load_dataset": "inputs.datasets",
    "simulate": "simulation.models",
    "run_study": "simulation.study",
    "smcure": "compat",
    "printsmcure": "compat",
    "coefsmcure": "compat",
    "predictsmcure": "compat",
    "plotpredictsmcure": "compat",
}


def __getattr__(name: str) -> Any:
    if name == "r":
        return import_module("pysmcure.r")
    if name not in _HOMES:
        raise AttributeError(f"module 'pysmcure' has no attribute {name!r}")
    return getattr(import_module(f"pysmcure.{_HOMES[name]}"), name)
