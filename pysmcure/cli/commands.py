"""What each command does. Results go to standard output, and everything else to standard error."""

import csv
import json
import math
import os
import re
from argparse import Namespace
from collections.abc import Callable
from dataclasses import asdict
from typing import Any

import pandas as pd

import pysmcure as pc
from pysmcure.atomic import check_writable
from pysmcure.errors import OptionError, PysmcureWarning, warn, warn_of
from pysmcure.registry import find

_SIMEX_FLAGS = ("extrapolant", "lambdas", "n_sim", "noise", "draws")
_READING = ("encoding", "sep", "decimal", "sheet", "skip", "comment")
_FACTS = ("formula", "cureform", "latency", "link", "method", "nobs", "n_events", "n_dropped")
_OUTCOMES = ("converged", "n_iter", "llf", "bandwidth", "seed", "cov_type", "n_boot_failed")


def demo(arguments: Namespace) -> None:
    study = pc.simulate(1, setting=3, n=2000, error_sd=0.5, seed=arguments.seed)
    naive = pc.MixtureCure(study.formula, study.data, study.cureform).fit()
    corrected = pc.simex(naive, error_sd=study.error_sd, seed=arguments.seed)
    columns = {"truth": study.truth, "naive": naive.params, "corrected": corrected.params}
    table = pd.DataFrame(columns | {"std_error": corrected.bse})
    print(
        f"{naive.nobs} simulated subjects, from Model 1 of Musta and Van Keilegom (2021).\n"
        f"The covariate x has SD 1, and is measured with an error of SD {study.error_sd['x']}.\n\n"
        f"{table.to_string(float_format='{:.3f}'.format)}\n\n"
        "The naive fit understates the effects of x. SIMEX removes most of that bias.\n"
        "A positive incidence coefficient means less likely cured."
    )


def fit(arguments: Namespace) -> None:
    _check_outputs(arguments)
    error, simex = _error(arguments), _simex_options(arguments)
    correcting = bool(error) or arguments.sensitivity is not None
    if simex and not correcting:
        raise OptionError(
            f"--{next(iter(simex)).replace('_', '-')} belongs to SIMEX, which needs a description "
            "of the error. Add --error-sd, --error-cov, --replicates or --reliability."
        )
    inference = {key: vars(arguments)[key] for key in ("n_boot", "resample", "seed", "n_jobs")}
    inference["se"] = None if arguments.se == "none" else arguments.se
    model = pc.MixtureCure(
        arguments.formula,
        _read(arguments),
        arguments.cureform,
        latency=arguments.latency,
        link=arguments.link,
        weights=arguments.weights,
    )
    # SIMEX gives the naive estimates errors of its own kind, so a second bootstrap would be waste.
    linear = find(arguments.latency, arguments.method).estimator.has_linearisation
    quick = {"se": "auto" if linear else None}
    results: Any = model.fit(
        arguments.method,
        bandwidth=_number_or_text(arguments.bandwidth),
        discrete=arguments.discrete,
        **(quick if correcting else inference),
    )
    if arguments.sensitivity is not None:
        [(variable, sds)] = _pairs([arguments.sensitivity], "--sensitivity", str).items()
        sweep = pc.sensitivity(
            results, variable, _numbers(sds, "--sensitivity"), **error, **simex, **inference
        )
        described = {"coefficients": sweep.tidy(), "seed": sweep.seed} | _evidence(results)
        notes = f"{results._facts.account.sentence()}\nSeed: {sweep.seed}"
        print(_as_json(described) if arguments.json else f"{_as_text(sweep.tidy())}\n\n{notes}")
        return
    if correcting:
        results = pc.simex(results, **error, **simex, **inference)
    if results.cov_type != "bootstrap" and (arguments.n_boot, arguments.resample) != (
        200,
        "pooled",
    ):
        warn("--n-boot and --resample had no effect. Add --se bootstrap.", PysmcureWarning)
    print(_as_json(_described(results, correcting)) if arguments.json else results.summary())
    if arguments.save:
        results.save(arguments.save)
    if arguments.report:
        results.report(arguments.report)


def predict(arguments: Namespace) -> None:
    results, subjects = pc.load(arguments.fit), _read(arguments)
    warn_of(PysmcureWarning, *results.warnings)  # Whoever predicts may not have seen the fit.
    subjects.index = pd.RangeIndex(1, len(subjects) + 1, name="profile")
    tables = {"cure": results.predict_cure(subjects, given=arguments.given).reset_index()}
    if arguments.times is not None:
        times = _numbers(arguments.times, "--times")
        tables["survival"] = results.predict_survival(subjects, times, given=arguments.given)
    print(_as_json(tables) if arguments.json else "\n\n".join(map(_as_text, tables.values())))


def validate(arguments: Namespace) -> int:
    from pysmcure.r import compare

    options = {key: vars(arguments)[key] for key in ("model", "link", "seed", "quirks", "lib_loc")}
    resampling = {"nboot": arguments.nboot} if arguments.nboot else {"Var": False}
    comparison = compare(
        arguments.formula, arguments.cureform, data=_read(arguments), **options, **resampling
    )
    print(comparison)
    return 0 if comparison.passed else 1


def _read(arguments: Namespace) -> pd.DataFrame:
    options = {key: vars(arguments)[key] for key in _READING if vars(arguments)[key] is not None}
    if arguments.na_values:
        options["na_values"] = [_missing_codes(item) for item in arguments.na_values]
    return pc.read_table(arguments.data, **options)


def _missing_codes(item: str | list[str]) -> list[str] | dict[str, list[str]]:
    """Read CODE,... or COLUMN=CODE,..., where a code that holds , or = is in double quotes."""
    text = item if isinstance(item, str) else "--"  # argparse makes [] of --na-values=--
    named = re.match(r'(\w[^=,"]*)=', text)
    lines = text[named.end() if named else 0 :].splitlines()
    codes = [code for row in csv.reader(lines, skipinitialspace=True) for code in row]
    return {named[1].strip(): codes} if named else codes


def _check_outputs(arguments: Namespace) -> None:
    taken = {os.path.realpath(path) for path in (arguments.data, arguments.error_cov) if path}
    for flag in ("save", "report"):
        if (path := vars(arguments)[flag]) is None:
            continue
        if arguments.sensitivity is not None:
            raise OptionError(f"--{flag} takes one fit, and --sensitivity makes several. Drop one.")
        if (target := str(check_writable(path))) in taken:
            raise OptionError(
                f"--{flag} {path} would overwrite a file in use. Choose another name."
            )
        taken.add(target)


def _error(arguments: Namespace) -> dict[str, Any]:
    error = {
        "error_sd": _pairs(arguments.error_sd, "--error-sd", _number_or_text),
        "replicates": _pairs(
            arguments.replicates, "--replicates", lambda text: [*map(str.strip, text.split(","))]
        ),
        "reliability": _pairs(arguments.reliability, "--reliability", _number_or_text),
        "error_cov": _covariance(arguments.error_cov) if arguments.error_cov else {},
    }
    return {name: value for name, value in error.items() if len(value)}


def _covariance(path: str) -> pd.DataFrame:
    """Read a square table, with or without a first column of names."""
    table = pc.read_table(path)
    if table.shape[1] == len(table) + 1:
        return table.set_index(table.columns[0])
    unlabelled = table.shape[1] == len(table) and pd.api.types.is_integer_dtype(table.index)
    return table.set_axis(table.columns) if unlabelled else table


def _simex_options(arguments: Namespace) -> dict[str, Any]:
    options = {
        key: vars(arguments)[key] for key in _SIMEX_FLAGS if vars(arguments)[key] is not None
    }
    if "lambdas" in options:
        options["lambdas"] = _numbers(options["lambdas"], "--lambdas")
    return options


def _pairs(items: list[str] | None, flag: str, convert: Callable[[str], Any]) -> dict[str, Any]:
    pairs = {}
    for item in items or ():
        name, _, value = (part.strip() for part in item.rpartition("="))
        if not name or not value:
            raise OptionError(f"{flag} {item} needs the form NAME=VALUE. See pysmcure fit --help.")
        if name in pairs:
            raise OptionError(f"{flag} describes {name!r} twice. Keep one.")
        pairs[name] = convert(value)
    return pairs


def _number_or_text(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def _numbers(text: str, flag: str) -> list[float]:
    try:
        return [float(item) for item in text.split(",")]
    except ValueError:
        raise OptionError(f"{flag} needs numbers with commas between them, not {text!r}.") from None


def _described(results: Any, corrected: bool) -> dict[str, Any]:
    described = {"coefficients": results.tidy()}
    described |= {name: getattr(results, name) for name in (*_FACTS, *_OUTCOMES, "warnings")}
    described |= _evidence(results)
    if corrected:
        naive = results.path.iloc[0].rename("estimate").reset_index()
        described["simex"] = {
            "error": results._correction.assumptions.arguments,
            "extrapolant": results.extrapolant,
            "lambdas": list(results.path.index),
            "n_sim": results.n_sim,
            "n_failed": results.n_failed,
            "mc_error": list(results.mc_error),
            "naive": naive.assign(std_error=results.naive_bse.to_numpy()),
        }
    return described


def _evidence(results: Any) -> dict[str, Any]:
    check = results.follow_up()
    follow_up = {"verdict": check.verdict, "evidence": check.evidence}
    return {"rows": asdict(results._facts.account), "follow_up": follow_up}


def _as_text(table: pd.DataFrame) -> str:
    return table.to_string(index=False, float_format="{:.6g}".format)


def _as_json(value: Any) -> str:
    return json.dumps(_plain(value), indent=2, allow_nan=False)


def _plain(value: Any) -> Any:
    """Turn tables into lists of rows, and NaN into null."""
    if isinstance(value, pd.DataFrame):
        value = value.to_dict("records")
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
