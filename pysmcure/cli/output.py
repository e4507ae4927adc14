"""Results as text and JSON."""

import json
import math
from dataclasses import asdict
from typing import Any

import pandas as pd

import pysmcure as pc

_FACTS = ("formula", "cureform", "latency", "link", "method", "nobs", "n_events", "n_dropped")
_OUTCOMES = ("converged", "n_iter", "llf", "bandwidth", "seed", "cov_type", "n_boot_failed")


def describe(results: Any) -> dict[str, Any]:
    described = {"coefficients": results.tidy()}
    described |= {name: getattr(results, name) for name in (*_FACTS, *_OUTCOMES, "warnings")}
    described |= {"mixture": results.mixture} | evidence(results)
    if (correction := results._correction) is not None:
        estimates = results._series(results._unscaled(correction.naive_theta), "estimate")
        described[correction.name] = {
            "error": correction.assumptions.arguments,
            **results._settings(),
            "naive": pd.concat([estimates, results.naive_bse], axis=1).reset_index(),
        }
    return described


def describe_comparison(comparison: pc.CorrectionComparison) -> dict[str, Any]:
    fits = {name: describe(fit) for name, fit in comparison.fits.items()}
    return {"coefficients": comparison.tidy(), "fits": fits, "left_out": comparison.left_out}


def evidence(results: Any) -> dict[str, Any]:
    check = results.follow_up()
    follow_up = {"verdict": check.verdict, "evidence": check.evidence}
    facts, coding = results._facts, results._specification.coding
    design = coding.roles._asdict() | {"strata": coding.strata, "varying": coding.varying}
    design |= {name: getattr(facts, name) for name in ("n_clusters", "n_late", "first_entries")}
    return {"rows": asdict(facts.account), "design": design, "follow_up": follow_up}


def causes(results: Any, life_table: pc.LifeTable | None) -> dict[str, str]:
    """Say which deaths the predictions count, where that could be in doubt."""
    if life_table is not None:
        return {"causes": "These count deaths from all causes."}
    relative = "These describe relative survival. Add --life-table to count all causes."
    return {"causes": relative} if results._is_relative else {}


def as_text(table: pd.DataFrame) -> str:
    return table.to_string(index=False, float_format="{:.6g}".format)


def as_json(value: Any) -> str:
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
