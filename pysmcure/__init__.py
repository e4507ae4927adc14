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

if TYPE_CHECKING:
    from pysmcure.compat import (
        SmcureFit,
        coefsmcure,
        plotpredictsmcure,
        predictsmcure,
        printsmcure,
        smcure,
    )
    from pysmcure.correct import sensitivity, simex, simex_with
    from pysmcure.inputs.datasets import load_dataset
    from pysmcure.inputs.files import read_table
    from pysmcure.model import MixtureCure
    from pysmcure.restore import load
    from pysmcure.results.checks import follow_up_test, kaplan_meier, lr_test
    from pysmcure.results.corrected import FunctionResults, SimexResults
    from pysmcure.results.follow_up import FollowUp
    from pysmcure.results.naive import FitResults
    from pysmcure.results.sweep import SensitivityResults
    from pysmcure.simulation.models import simulate
    from pysmcure.simulation.study import run_study

__version__ = "0.1.0"

__all__ = [
    "ConvergenceWarning", "DataError", "DataWarning", "FileError", "FitError", "FitResults",
    "FollowUp", "FormulaError", "FunctionResults", "LimitError", "MissingDependencyError",
    "MixtureCure", "OptionError", "PysmcureError", "PysmcureWarning", "SensitivityResults",
    "SimexResults",
    "SmcureDifferenceWarning", "SmcureFit", "UnavailableError", "coefsmcure", "follow_up_test",
    "kaplan_meier", "load", "load_dataset", "lr_test", "plotpredictsmcure", "predictsmcure",
    "printsmcure", "read_table", "run_study", "sensitivity", "simex", "simex_with", "simulate",
    "smcure",
]  # fmt: skip

# These load on first use, so that `pysmcure --help` imports neither pandas nor Numba.
_HOMES = {
    "compat": "SmcureFit coefsmcure plotpredictsmcure predictsmcure printsmcure smcure",
    "correct": "sensitivity simex simex_with",
    "inputs.datasets": "load_dataset",
    "inputs.files": "read_table",
    "model": "MixtureCure",
    "restore": "load",
    "results.checks": "follow_up_test kaplan_meier lr_test",
    "results.corrected": "FunctionResults SimexResults",
    "results.follow_up": "FollowUp",
    "results.naive": "FitResults",
    "results.sweep": "SensitivityResults",
    "simulation.models": "simulate",
    "simulation.study": "run_study",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name == "r":
            return import_module("pysmcure.r")
        for home, names in _HOMES.items():
            if name in names.split():
                globals()[name] = getattr(import_module(f"pysmcure.{home}"), name)
                return globals()[name]
        raise AttributeError(f"module 'pysmcure' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
