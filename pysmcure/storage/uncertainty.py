"""The uncertainty of θ, at one level of added noise or at several, in the current format."""

from collections.abc import Mapping
from functools import partial

from pysmcure.arrays import Floats
from pysmcure.inference.uncertainty import Uncertainty
from pysmcure.models.baselines import Baseline
from pysmcure.storage.fields import Json, array, numbers


def write_uncertainty(held: Uncertainty, levels: int, curves: Mapping[str, Floats | None]) -> Json:
    drawn = held.replicates
    return {
        "method": held.method,
        "covariance": numbers(held.covariance),
        "curves": {name: numbers(joint) for name, joint in curves.items() if joint is not None},
        "replicates": None if drawn is None else numbers(drawn.reshape(len(drawn), levels, -1)),
        "n_failed": held.n_failed,
        "resample": held.resample,
    }


def read_uncertainty(
    stored: Json, levels: int, size: int, baseline: Baseline
) -> tuple[Uncertainty, dict[str, Floats]]:
    joint, drawn, stacked = size + len(baseline.knots), stored["replicates"], levels * size
    curves = {name: array(matrix, joint, joint) for name, matrix in stored["curves"].items()}
    uncertainty = Uncertainty(
        stored["method"],
        array(stored["covariance"], stacked, stacked),
        partial(curves.get, ""),
        None if drawn is None else array(drawn, -1, levels, size).reshape(-1, stacked),
        int(stored["n_failed"]),
        stored["resample"],
    )
    return uncertainty, curves
