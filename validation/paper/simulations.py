"""Run every design on worker processes, and record what that costs beside smcure."""

import json
import os
import subprocess
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path

import joblib
import pandas as pd
import psutil

from pysmcure.simulation.performance import StudyResults
from validation.paper.comparison import compare
from validation.paper.designs import N_DATASETS, N_DRAWS, N_LEVELS, Design, corrections, run_design
from validation.sources import ROOT

CHECKPOINTS = ROOT / "build" / "paper"
COSTS = CHECKPOINTS / "costs.jsonl"

# The quick check: the first data sets of four designs, which between them need every feature.
SLICE_DATASETS = 30
SLICE = (
    Design(1, 3, 1, 1, 200, "0.7", "normal"),
    Design(2, 1, 1, 1, 200, "0.4", "normal"),
    Design(4, 1, 2, 1, 200, "0.7;0.4", "normal"),
    Design(5, 1, 3, 1, 200, "0.78", "normal"),
)


def run_designs(rows: pd.DataFrame) -> dict[Design, StudyResults]:
    """Run or resume each design. The cost is noted of those that run from start to end."""
    CHECKPOINTS.mkdir(parents=True, exist_ok=True)
    groups = {design: rows[_among(rows, [design])] for design in rows["design"].unique()}
    smcure = smcure_seconds([design for design in groups if not _path(design).exists()])
    studies = {}
    for number, (design, group) in enumerate(groups.items(), 1):
        wall, cpu = time.perf_counter(), _cpu_seconds()
        with joblib.parallel_config(backend="loky"):
            studies[design] = run_design(design, group, path=_path(design))
        wall, cpu = time.perf_counter() - wall, _cpu_seconds() - cpu
        print(f"{number}/{len(groups)} {design.name}: {wall:.0f} s, {cpu:.0f} CPU s", flush=True)
        if design in smcure:
            fits = 2 * N_DATASETS * (1 + len(corrections(group)) * N_DRAWS * N_LEVELS)
            cost = {"design": design.name, "n": design.n, "fits": fits, "wall": wall, "cpu": cpu}
            cost |= {"load": os.getloadavg()[0], "smcure_cpu_per_fit": smcure[design]}
            with open(COSTS, "a") as file:
                print(json.dumps(cost), file=file)
    return studies


def run_slice(rows: pd.DataFrame, resume: bool = False) -> pd.DataFrame:
    """Compare the slice with the paper: afresh, or as the full run found it."""
    studies = {
        design: run_design(
            design, rows[_among(rows, [design])], SLICE_DATASETS, _path(design) if resume else None
        )
        for design in SLICE
    }
    return compare(rows[_among(rows, SLICE)], studies)


def costs() -> pd.DataFrame:
    """Return the seconds that each design took when it last ran from start to end."""
    return pd.read_json(COSTS, lines=True).drop_duplicates("design", keep="last")


def smcure_seconds(designs: list[Design]) -> dict[Design, float]:
    """Return the CPU time of one smcure fit, without its bootstrap, on data of each design."""
    if not designs:
        return {}
    with tempfile.TemporaryDirectory() as folder:
        arguments = []
        for design in designs:
            simulation, path = design.generate(design.seed), Path(folder, design.name)
            simulation.data.to_csv(path, index=False)
            arguments += [str(path), simulation.formula, simulation.cureform]
        command = ["Rscript", str(Path(__file__).with_name("time_smcure.R")), *arguments]
        output = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout
    return dict(zip(designs, map(float, output.split()), strict=True))


def _among(rows: pd.DataFrame, designs: Sequence[Design]) -> list[bool]:
    return [design in designs for design in rows["design"]]


def _path(design: Design) -> Path:
    return CHECKPOINTS / f"{design.name}.jsonl"


def _cpu_seconds() -> float:
    """Count this process and its workers, living or not."""
    main = psutil.Process()
    return sum(sum(process.cpu_times()[:4]) for process in [main, *main.children(recursive=True)])
