"""The paper's simulation designs, and the estimators that its rows ask of each.

The rule for data sets with no finite estimate, fixed before the first full run:

    A data set is left out of a row, counted and not replaced, exactly when that row's estimator
    reports no converged, finite estimate on it. For SIMEX, that is when the naive fit has none, or
    when more than a tenth of the refits have none. Every other estimate is kept, however large.

The seeds were fixed at the same time. SIMEX uses the paper's 50 independent draws a level.
"""

import zlib
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

import pysmcure as pc
from pysmcure.simulation.models import Simulation
from pysmcure.simulation.performance import StudyResults
from validation.sources import PUBLISHED

N_DATASETS, N_DRAWS, N_LEVELS = 500, 50, 4


class Design(NamedTuple):
    """One way to generate data. Rows of several tables may share it, and then share its fits."""

    model: int
    setting: int
    scenario: int
    censoring: int
    n: int
    error_sd: str
    error_distribution: str

    @property
    def name(self) -> str:
        return "-".join(map(str, self)).replace(";", "+")

    @property
    def seed(self) -> int:
        """Designs that differ only in their errors have the same subjects."""
        return zlib.crc32(repr(tuple(self)[:5]).encode())

    def generate(self, seed: int) -> Simulation:
        arguments: dict[str, Any] = self._asdict() | {"error_sd": _sds(self.error_sd)}
        return pc.simulate(**arguments, seed=seed)


def published_rows() -> pd.DataFrame:
    """Return the paper's 860 rows, each with its design and its label in that design's study."""
    text = {"error_sd": str, "assumed_sd": str}
    rows = pd.read_csv(PUBLISHED / "simulation_results.csv", dtype=text)
    rows[["setting", "censoring"]] = rows[["setting", "censoring"]].fillna(1).astype(int)
    keys = rows[list(Design._fields)].to_dict("records")
    rows["design"] = pd.Series([Design(**key) for key in keys])
    correction = (rows["assumed_sd"] + " " + rows["extrapolant"]).fillna("naive")
    return rows.assign(label=rows["estimator"] + "/" + correction)


def corrections(rows: pd.DataFrame) -> dict[str, list[str]]:
    """Return the extrapolants that one design's rows need, for each assumed SD."""
    wanted = rows.dropna(subset="assumed_sd").groupby("assumed_sd")["extrapolant"]
    return {str(sd): sorted(set(names)) for sd, names in wanted}


def estimate(
    method: str, wanted: dict[str, list[str]], simulation: Simulation, seed: int
) -> dict[str, Any]:
    """Fit once, run SIMEX once for each assumed SD, and extrapolate each run in every way."""
    se = "sandwich" if method == "mle" else None
    model = pc.MixtureCure(simulation.formula, simulation.data, simulation.cureform)
    naive = model.fit(method, se=se)
    if not naive.converged:
        raise pc.FitError(" ".join(naive.warnings))
    fits: dict[str, Any] = {"naive": naive}
    for assumed, extrapolants in wanted.items():
        error_sd = dict(zip(simulation.error_sd, _sds(assumed), strict=True))
        options: dict[str, Any] = {"n_sim": N_DRAWS, "draws": "independent", "se": se, "seed": seed}
        try:
            corrected = pc.simex(naive, error_sd=error_sd, **options)
            fits |= {f"{assumed} {name}": corrected.extrapolate(name) for name in extrapolants}
        except pc.FitError as error:
            fits |= {f"{assumed} {name}": error for name in extrapolants}
    return fits


def run_design(
    design: Design, rows: pd.DataFrame, n_datasets: int = N_DATASETS, path: Path | None = None
) -> StudyResults:
    wanted = corrections(rows)
    estimators = {method: partial(estimate, method, wanted) for method in ("mle", "presmooth")}
    return pc.run_study(design.generate, estimators, n_datasets, seed=design.seed, path=path)


def _sds(text: str) -> list[float]:
    return [float(sd) for sd in text.split(";")]
