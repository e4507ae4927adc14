"""Whether each correction's intervals hold the truth, over the paper's designs with normal errors.

The seeds are those of the paper's study. A data set counts for a correction unless that gives no
converged estimate, and every such data set is listed.
"""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import joblib
import pandas as pd

import pysmcure as pc
from validation.paper import store
from validation.paper.designs import N_DATASETS, Design, published_rows
from validation.sources import ROOT

CHECKPOINTS = ROOT / "build" / "corrections"
METHODS = ("naive", "calibration", "simex", "likelihood")
MEASURES = ["n", "n_failed", "truth", "bias", "mse", "coverage"]


def attempt(call: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
    try:
        return call(*arguments, **options)
    except (pc.FitError, pc.DataError) as error:
        return error


def estimate(simulation: pc.Simulation, seed: int) -> dict[str, Any]:
    naive = pc.MixtureCure(simulation.formula, simulation.data, simulation.cureform).fit()
    options = {"error_sd": simulation.error_sd, "seed": seed}
    return {"naive": naive} | {m: attempt(pc.correct, naive, m, **options) for m in METHODS[1:]}


def normal_designs() -> list[Design]:
    designs = published_rows()["design"].unique()
    return [design for design in designs if design.error_distribution == "normal"]


def run_design(
    design: Design, path: Path | None = None, count: int = N_DATASETS
) -> pc.StudyResults:
    return pc.run_study(design.generate, {"": estimate}, count, seed=design.seed, path=path)


def tables(studies: Mapping[str, pc.StudyResults]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the measures, and the data sets that gave no estimate."""

    def stacked(read: Callable[[pc.StudyResults], pd.DataFrame]) -> pd.DataFrame:
        table = pd.concat({name: read(study) for name, study in studies.items()}, names=["design"])
        return table.reset_index("design").assign(
            estimator=lambda t: t["estimator"].str.lstrip("/")
        )

    measures = stacked(pc.StudyResults.tidy)[["design", "estimator", "part", "term", *MEASURES]]
    return measures, stacked(lambda study: study.failures)


def save(name: str, studies: Mapping[str, pc.StudyResults]) -> None:
    measures, failures = tables(studies)
    store.save(name, measures)
    store.save(f"{name}_failures", failures)


def run_all(runs: Mapping[str, Callable[[Path], pc.StudyResults]]) -> dict[str, pc.StudyResults]:
    """Run or resume each study on worker processes."""
    CHECKPOINTS.mkdir(parents=True, exist_ok=True)
    studies = {}
    for number, (name, run) in enumerate(runs.items(), 1):
        with joblib.parallel_config(backend="loky"):
            studies[name] = run(CHECKPOINTS / f"{name}.jsonl")
        print(f"{number}/{len(runs)} {name}", flush=True)
    return studies
