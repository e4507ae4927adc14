"""The joint likelihood beside default SIMEX, and on up to a million rows."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import pysmcure as pc
from validation.benchmark.processes import run_python, simulated
from validation.benchmark.public import E1684, PROSTATE, formula
from validation.benchmark.report import Verdicts, duration, ratio, table
from validation.benchmark.scaling import GIGABYTE
from validation.benchmark.worker import timed
from validation.paper.scenarios import DESCRIBED, FORMULA, skewed
from validation.sources import public_data


def run(verdicts: Verdicts, folder: Path) -> None:
    header = ["Data", "Components", "Calibration", "SIMEX", "Likelihood", "Ratio", "Target 5×"]
    table("The joint likelihood", header, _beside_simex(verdicts))
    header = ["Rows", "Fit and likelihood", "Growth", "Target 15× and 1 GB"]
    table("The joint likelihood on many rows", header, _sizes(verdicts, folder))


def _cases() -> Iterator[tuple[str, pc.MixtureCure, dict[str, Any]]]:
    for name, columns, error in (
        ("prostate", PROSTATE, {"psa": 8.0}),
        ("e1684", E1684, {"AGE": 6}),
    ):
        yield name, pc.MixtureCure(formula(columns), public_data(name)), {"error_sd": error}
    for n in (200, 2000, 20_000):
        study = pc.simulate(1, setting=3, n=n, seed=1)
        model = pc.MixtureCure(study.formula, study.data)
        yield f"The paper's Model 1, {n:,} rows", model, {"error_sd": study.error_sd}
    both = replace(DESCRIBED["chi2"], title="χ² errors on a skewed covariate", true=skewed)
    for case in (*(DESCRIBED[name] for name in ("skewed", "bimodal", "binary", "chi2")), both):
        yield case.title, pc.MixtureCure(FORMULA, case.generate(1)), case.error


def _beside_simex(verdicts: Verdicts) -> Iterator[list[object]]:
    for name, model, error in _cases():
        correct, seconds = partial(pc.correct, model.fit(), seed=1, progress=False, **error), []
        for method in ("calibration", "simex", "likelihood"):
            components = getattr(correct(method), "components", None)
            seconds.append(timed(partial(correct, method), budget=1.0)[0])
        cost = seconds[2] / seconds[1]
        verdict = verdicts.judge(name, cost <= 5)
        yield [name, components, *map(duration, seconds), ratio(cost), verdict]


def _sizes(verdicts: Verdicts, folder: Path) -> Iterator[list[object]]:
    before = None
    for n in (10_000, 100_000, 1_000_000):
        simulated(n).to_csv(file := folder / f"{n}.csv", index=False)
        found = run_python("likelihood", file)
        assert found is not None, "the likelihood ran out of time"
        growth = found.seconds / before.seconds if before else 0.0
        verdict = verdicts.judge(f"{n:,} rows", growth <= 15 and found.megabytes < GIGABYTE)
        measured = f"{duration(found.seconds)}, {found.megabytes:,.0f} MB"
        yield [f"{n:,}", measured, ratio(growth) if before else "", verdict]
        before = found
