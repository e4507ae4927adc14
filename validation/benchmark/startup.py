"""What the command line costs before it does any work."""

import os
import statistics
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path

from validation.benchmark.public import PROSTATE, formula
from validation.benchmark.report import Table, duration, ratio
from validation.sources import public_csv


def _rows(folder: Path) -> Iterator[list[str]]:
    # pip compiles the bytecode of what it installs, and an editable install should have it too.
    environment = {k: v for k, v in os.environ.items() if k != "PYTHONDONTWRITEBYTECODE"}

    def seconds(*arguments: str) -> float:
        started = time.perf_counter()
        subprocess.run(
            [sys.executable, *arguments], env=environment, check=True, capture_output=True
        )
        return time.perf_counter() - started

    for command in ("demo", "compile"):
        environment["NUMBA_CACHE_DIR"] = str(folder / command)
        first = seconds("-m", "pysmcure", command)
        yield [f"`pysmcure {command}`, with an empty cache", duration(first), ""]
    fit = ["-m", "pysmcure", "fit", str(public_csv("prostate", folder))]
    fit += ["--formula", formula(PROSTATE), "--error-sd", "psa=8"]
    commands = (["-c", "import pandas, numba"], fit, ["-m", "pysmcure", "--help"])
    rounds = [[seconds(*command) for command in commands] for _ in range(5)]
    imports, later, helping = map(statistics.median, zip(*rounds, strict=True))
    yield ['`python -c "import pandas, numba"`', duration(imports), ""]
    yield ["A later `pysmcure fit`, with SIMEX", duration(later), ratio(later / imports)]
    yield ["`pysmcure --help`", duration(helping), ""]


TABLES = [Table("startup", ["Command", "Time", "Over the bare imports"], _rows)]
