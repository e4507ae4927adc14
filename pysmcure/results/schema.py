"""Results as plain JSON data, and back. docs/saved-fits.md describes every field."""

from dataclasses import asdict
from typing import Any

import numpy as np

from pysmcure.arrays import Floats
from pysmcure.correction.extrapolants import LEVELS_NEEDED, check_extrapolant
from pysmcure.correction.path import Path
from pysmcure.errors import check_choice
from pysmcure.estimators.methods import METHODS
from pysmcure.estimators.plateau import Plateau
from pysmcure.inference.uncertainty import Uncertainty, curve_knots
from pysmcure.inputs.account import MissingColumn, RowAccount
from pysmcure.inputs.coding import Coding
from pysmcure.inputs.design import LINKS, Scaling
from pysmcure.results.corrected import SimexResults
from pysmcure.results.curves import Curves, Specification
from pysmcure.results.naive import FitResults
from pysmcure.results.records import Facts, Settings

Json = dict[str, Any]


def write_fit(fit: FitResults) -> Json:
    form, curves = fit._specification, fit._curves
    return {
        "coding": form.coding.to_json(),
        "link": form.link,
        "latency": form.latency,
        "centre": _numbers(form.scaling.centre),
        "scale": _numbers(form.scaling.scale),
        "theta": _numbers(curves.theta),
        "times": _numbers(curves.times),
        "cumulative_hazard": _numbers(curves.cumulative_hazard),
        "facts": asdict(fit._facts) | {"event_times": _numbers(fit._facts.event_times)},
        "uncertainty": _write_uncertainty(fit._uncertainty, [""]),
    }


def read_fit(stored: Json) -> FitResults:
    coding = Coding.from_json(stored["coding"])
    p = 1 + len(coding.incidence.names)
    size = p + len(coding.latency.names)
    check_choice("link", stored["link"], LINKS)
    check_choice("latency", stored["latency"], ("ph", "aft"))
    scaling = Scaling(_array(stored["centre"], size + 2), _array(stored["scale"], size + 2), p)
    form = Specification(coding, scaling, stored["link"], stored["latency"])
    times = _array(stored["times"], -1)
    hazard = _array(stored["cumulative_hazard"], len(times))
    facts = _with_tuples(stored["facts"])
    facts["event_times"] = _array(facts["event_times"], -1)
    check_choice("method", facts["method"], list(METHODS))
    facts["plateaus"] = tuple(Plateau(**plateau) for plateau in facts.get("plateaus", ()))
    if (account := facts.get("account")) is not None:
        missing = tuple(MissingColumn(**column) for column in account["missing"])
        facts["account"] = RowAccount(**account | {"missing": missing})
    uncertainty = _read_uncertainty(stored["uncertainty"], 1, size, len(times))
    curves = Curves(form, _array(stored["theta"], size), times, hazard)
    return FitResults(curves, Facts(**facts), uncertainty, None)


def write_correction(fit: SimexResults) -> Json:
    path = fit._path
    possible = [name for name, needed in LEVELS_NEEDED.items() if needed <= len(path.lambdas)]
    arrays = ("lambdas", "theta", "times", "hazard", "draws", "kept")
    return {
        "extrapolant": fit.extrapolant,
        "settings": asdict(fit._settings),
        "path": {name: _numbers(getattr(path, name)) for name in arrays}
        | {"n_failed": path.n_failed},
        "uncertainty": _write_uncertainty(fit._uncertainty, possible),
    }


def read_correction(stored: Json, naive: FitResults) -> SimexResults:
    fields, size = stored["path"], len(naive._theta)
    lambdas, times = _array(fields["lambdas"], -1), _array(fields["times"], -1)
    levels = len(lambdas)
    kept = _array(fields["kept"], -1, levels - 1).astype(bool)
    path = Path(
        lambdas,
        _array(fields["theta"], levels, size),
        times,
        _array(fields["hazard"], levels, len(times)),
        _array(fields["draws"], len(kept), -1, levels - 1, size),
        kept,
        int(fields["n_failed"]),
    )
    check_extrapolant(stored["extrapolant"], levels)
    uncertainty = _read_uncertainty(stored["uncertainty"], levels, size, len(times))
    settings = Settings(**_with_tuples(stored["settings"]))
    return SimexResults(naive, path, uncertainty, settings, stored["extrapolant"], None)


def _write_uncertainty(uncertainty: Uncertainty, extrapolants: list[str]) -> Json:
    curves = {name: uncertainty.curves(name) for name in extrapolants}
    return {
        "method": uncertainty.method,
        "covariance": _numbers(uncertainty.covariance),
        "curves": {name: _numbers(joint) for name, joint in curves.items() if joint is not None},
        "replicates": None if uncertainty.replicates is None else _numbers(uncertainty.replicates),
        "n_failed": uncertainty.n_failed,
        "resample": uncertainty.resample,
    }


def _read_uncertainty(stored: Json, levels: int, size: int, m: int) -> Uncertainty:
    joint = size + len(curve_knots(m))
    curves = {name: _array(matrix, joint, joint) for name, matrix in stored["curves"].items()}
    replicates = stored["replicates"]
    return Uncertainty(
        stored["method"],
        _array(stored["covariance"], levels * size, levels * size),
        curves.get,
        None if replicates is None else _array(replicates, -1, levels, size),
        int(stored["n_failed"]),
        stored["resample"],
    )


def _numbers(array: Any) -> Any:
    """Return nested lists, with null for what JSON cannot hold."""
    plain = array.astype(object)
    plain[~np.isfinite(array)] = None
    return plain.tolist()


def _array(stored: Any, *shape: int) -> Floats:
    """Read an array of this shape, where −1 is any length but zero."""
    array = np.array(stored, dtype=float)
    if not array.size or any(
        want not in (-1, got) for want, got in zip(shape, array.shape, strict=True)
    ):
        raise ValueError(f"an array has the shape {array.shape}")
    return array


def _with_tuples(stored: Json) -> Json:
    return {
        key: tuple(value) if isinstance(value, list) else value for key, value in stored.items()
    }
