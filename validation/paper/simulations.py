"""Run every design on worker processes, and record what that costs beside smcure."""

import json
import os
import subprocess
import tempfile
import time
from pathlib import Path

import joblib
import pandas as pd
import psutil

from pysmcure.simulation.performance import StudyResults
from validation.paper.designs import N_DATASETS, N_DRAWS, N_LEVELS, Design, corrections, run_design
from validation.shared import ROOT

CHECKPOINTS = ROOT / "build" / "paper"
COSTS = CHECKPOINTS / "costs.jsonl"


def run_designs(rows: pd.DataFrame) -> dict[Design, StudyResults]:
    """Run or resume each design. The cost is noted of those that run from start to end."""
    CHECKPOINTS.mkdir(parents=True, exist_ok=True)
    groups = {Design(*key): group for key, group in rows.groupby(list(Design._fields), sort=False)}
    paths = {design: CHECKPOINTS / f"{design.name}.jsonl" for design in groups}
    smcure = smcure_seconds([design for design in groups if not paths[design].exists()])
    studies = {}
    for number, (design, group) in enumerate(groups.items(), 1):
        wall, cpu = time.perf_counter(), _cpu_seconds()
        with joblib.parallel_config(backend="loky"):
            studies[design] = run_design(design, group, path=paths[design])
        wall, cpu = time.perf_counter() - wall, _cpu_seconds() - cpu
        print(f"{number}/{len(groups)} {design.name}: {wall:.0f} s, {cpu:.0f} CPU s", flush=True)
        if design in smcure:
            fits = 2 * N_DATASETS * (1 + len(corrections(group)) * N_DRAWS * N_LEVELS)
            cost = {"design": design.name, "n": design.n, "fits": fits, "wall": wall, "cpu": cpu}
            cost |= {"load": os.getloadavg()[0], "smcure_cpu_per_fit": smcure[design]}
            with open(COSTS, "a") as file:
                print(json.dumps(cost), file=file)
    return studies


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


def _cpu_seconds() -> float:
    """Count this process and its workers, living or not."""
    main = psutil.Process()
    return sum(sum(process.cpu_times()[:4]) for process in [main, *main.children(recursive=True)])
