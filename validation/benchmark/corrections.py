"""The joint likelihood beside default SIMEX, and on up to a million rows."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import pysmcure as pc
from validation.benchmark.processes import run_python, simulated
from validation.benchmark.public import E1684, PROSTATE, formula
from validation.benchmark.report import Table, duration, ratio
from validation.benchmark.worker import timed
from validation.paper.scenarios import DESCRIBED, FORMULA, skewed
from validation.sources import public_data

SIZES = (10_000, 100_000, 1_000_000)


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


def _beside_simex(_: Path) -> Iterator[list[object]]:
    for name, model, error in _cases():
        correct, seconds = partial(pc.correct, model.fit(), seed=1, progress=False, **error), []
        for method in ("calibration", "simex", "likelihood"):
            components = getattr(correct(method), "components", None)
            seconds.append(timed(partial(correct, method), budget=0.5)[0])
        yield [name, components, *map(duration, seconds), ratio(seconds[2] / seconds[1])]


def _sizes(folder: Path) -> Iterator[list[object]]:
    before = None
    for n in SIZES:
        simulated(n).to_csv(file := folder / f"{n}.csv", index=False)
        found = run_python("likelihood", file)
        yield [f"{n:,}", found, ratio(found.seconds / before.seconds) if before else ""]
        before = found


TABLES = [
    Table(
        "likelihood",
        ["Data", "Components", "Calibration", "SIMEX", "Likelihood", "Ratio"],
        _beside_simex,
    ),
    Table("likelihood_sizes", ["Rows", "Fit and likelihood", "Growth"], _sizes),
]
