"""From a naive fit and a description of the error to a solution."""

from collections.abc import Mapping
from typing import Any

from pysmcure.corrections.latent.calibration import Calibration
from pysmcure.corrections.latent.covariates import CovariateModel
from pysmcure.corrections.latent.likelihood import JointSolution
from pysmcure.corrections.latent.solution import Solution
from pysmcure.errors import OptionError
from pysmcure.estimators.fitted import Fitted, Rows
from pysmcure.measurement.description import describes_numbers
from pysmcure.measurement.restoring import restore_rows, with_gaps
from pysmcure.measurement.unknowns import missing_names, read_unknowns
from pysmcure.parallel import SERIAL
from pysmcure.parallel.blas import one_blas_thread

SOLUTIONS: dict[str, Any] = {"likelihood": JointSolution, "calibration": Calibration}


def solve(
    name: str, rows: Rows, arguments: Mapping[str, Any], noise: Any, components: int | None
) -> tuple[Rows, Solution]:
    """Start from a converged fit. Return the rows too, with any that `missing` brought back."""
    sample, naive = rows.sample, rows.fitted
    design, estimator = naive.design, naive.estimator
    if names := missing_names(sample, arguments.get("missing", ())):
        sample, design = restore_rows(sample, design, names)
        estimator, design = estimator.configure(sample, design, SERIAL, **estimator.options())
        sample = with_gaps(sample, names)
    unknowns = read_unknowns(sample, design, arguments, noise)
    if components not in (None, 1) and not (unknowns.numbers or describes_numbers(arguments)):
        raise OptionError("components models numbers, and no number is corrected. Leave it out.")
    estimator.check_noise(unknowns.unmatchable)
    with one_blas_thread:
        start = Fitted(design, estimator, naive.estimate)
        solution = SOLUTIONS[name].fit(CovariateModel.of(unknowns, design), start, components)
    return Rows(sample, Fitted(design, estimator, solution.estimate)), solution
