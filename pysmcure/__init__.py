"""Mixture cure models, with corrections for mismeasured covariates."""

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
    NotSupportedError,
    OptionError,
    PysmcureError,
    PysmcureWarning,
    SmcureDifferenceWarning,
    UnavailableError,
)

if TYPE_CHECKING:
    from pysmcure.api.comparing import CorrectionComparison, compare_corrections
    from pysmcure.api.correcting import correct
    from pysmcure.api.evaluation import Evaluation
    from pysmcure.api.fits import FitComparison, compare_fits
    from pysmcure.api.follow_up import (
        FollowUp,
        FollowUpTest,
        KaplanMeier,
        follow_up_test,
        kaplan_meier,
    )
    from pysmcure.api.loading import load
    from pysmcure.api.model import MixtureCure
    from pysmcure.api.modelled_results import CalibrationResults, LikelihoodResults
    from pysmcure.api.penalised import RegularizedResults
    from pysmcure.api.results import CorrectedResults, FitResults
    from pysmcure.api.simex_calls import sensitivity, simex, simex_with
    from pysmcure.api.simex_results import FunctionResults, SimexResults
    from pysmcure.api.sweep import SensitivityResults
    from pysmcure.api.validating import cross_validate
    from pysmcure.compat import (
        SmcureFit,
        coefsmcure,
        plotpredictsmcure,
        predictsmcure,
        printsmcure,
        smcure,
    )
    from pysmcure.compat.prediction import SmcurePrediction
    from pysmcure.inputs.datasets import load_dataset
    from pysmcure.inputs.files import read_table
    from pysmcure.inputs.life_table import LifeTable
    from pysmcure.presentation.summary import Summary
    from pysmcure.results.coefficients import ChiSquareTest
    from pysmcure.results.likelihood_ratio import lr_test
    from pysmcure.simulation.models import Simulation, simulate
    from pysmcure.simulation.performance import StudyResults
    from pysmcure.simulation.study import run_study

__version__ = "0.1.0"

__all__ = [
    "CalibrationResults", "ChiSquareTest", "ConvergenceWarning", "CorrectedResults",
    "CorrectionComparison", "DataError", "DataWarning", "Evaluation", "FileError", "FitComparison",
    "FitError", "FitResults", "FollowUp", "FollowUpTest", "FormulaError", "FunctionResults",
    "KaplanMeier", "LifeTable", "LikelihoodResults", "LimitError", "MissingDependencyError",
    "MixtureCure", "NotSupportedError", "OptionError", "PysmcureError", "PysmcureWarning",
    "RegularizedResults", "SensitivityResults", "SimexResults", "Simulation",
    "SmcureDifferenceWarning", "SmcureFit", "SmcurePrediction", "StudyResults", "Summary",
    "UnavailableError", "coefsmcure", "compare_corrections", "compare_fits", "correct",
    "cross_validate", "follow_up_test", "kaplan_meier", "load", "load_dataset", "lr_test",
    "plotpredictsmcure", "predictsmcure", "printsmcure", "read_table", "run_study", "sensitivity",
    "simex", "simex_with", "simulate", "smcure",
]  # fmt: skip

# These load on first use, so that `pysmcure --help` imports neither pandas nor Numba.
_HOMES = {
    "api.comparing": "CorrectionComparison compare_corrections",
    "api.correcting": "correct",
    "api.evaluation": "Evaluation",
    "api.fits": "FitComparison compare_fits",
    "api.follow_up": "FollowUp FollowUpTest KaplanMeier follow_up_test kaplan_meier",
    "api.loading": "load",
    "api.model": "MixtureCure",
    "api.modelled_results": "CalibrationResults LikelihoodResults",
    "api.penalised": "RegularizedResults",
    "api.results": "CorrectedResults FitResults",
    "api.simex_calls": "sensitivity simex simex_with",
    "api.simex_results": "FunctionResults SimexResults",
    "api.sweep": "SensitivityResults",
    "api.validating": "cross_validate",
    "compat": "SmcureFit coefsmcure plotpredictsmcure predictsmcure printsmcure smcure",
    "compat.prediction": "SmcurePrediction",
    "inputs.datasets": "load_dataset",
    "inputs.files": "read_table",
    "inputs.life_table": "LifeTable",
    "presentation.summary": "Summary",
    "results.coefficients": "ChiSquareTest",
    "results.likelihood_ratio": "lr_test",
    "simulation.models": "Simulation simulate",
    "simulation.performance": "StudyResults",
    "simulation.study": "run_study",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name in ("r", "sklearn"):
            return import_module(f"pysmcure.{name}")
        for home, names in _HOMES.items():
            if name in names.split():
                globals()[name] = getattr(import_module(f"pysmcure.{home}"), name)
                return globals()[name]
        raise AttributeError(f"module 'pysmcure' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
