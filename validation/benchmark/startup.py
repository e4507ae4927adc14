"""What the command line costs before it does any work."""

import os
import statistics
import subprocess
import sys
import time
from pathlib import Path

from validation.benchmark.public import PROSTATE, formula
from validation.benchmark.report import Verdicts, duration, ratio, table
from validation.sources import public_csv


def run(verdicts: Verdicts, folder: Path) -> None:
    # pip compiles the bytecode of what it installs, and an editable install should have it too.
    environment = {k: v for k, v in os.environ.items() if k != "PYTHONDONTWRITEBYTECODE"}
    environment["NUMBA_CACHE_DIR"] = str(folder / "cache")

    def seconds(*arguments: str) -> float:
        started = time.perf_counter()
        subprocess.run(
            [sys.executable, *arguments], env=environment, check=True, capture_output=True
        )
        return time.perf_counter() - started

    fit = ["-m", "pysmcure", "fit", str(public_csv("prostate", folder))]
    fit += ["--formula", formula(PROSTATE), "--error-sd", "psa=8"]
    first = seconds(*fit)
    commands = (["-c", "import pandas, numba"], fit, ["-m", "pysmcure", "--help"])
    rounds = [[seconds(*command) for command in commands] for _ in range(7)]
    imports, later, helping = map(statistics.median, zip(*rounds, strict=True))
    rows = [
        ("First `pysmcure fit` with SIMEX, compiling", duration(first), "under 20 s", first < 20),
        (
            "Later runs",
            f"{duration(later)}, {ratio(later / imports)} `import pandas, numba`",
            "at most 3×",
            later <= 3 * imports,
        ),
        ("`pysmcure --help`", duration(helping), "at once", helping < imports / 2),
    ]
    table(
        "Start-up",
        ["Job", "Measured", "Target", ""],
        [[*row[:3], verdicts.judge(row[0], row[3])] for row in rows],
    )
