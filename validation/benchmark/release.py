"""Default SIMEX over the estimators that need a bootstrap, beside an earlier release."""

import subprocess
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from validation.benchmark.processes import run_python
from validation.benchmark.report import Table, duration, ratio
from validation.sources import ROOT, public_csv

COMMIT = "85a9368"
JOBS = [
    ("Presmoothing", "1", {"latency": "ph", "method": "presmooth", "n_jobs": 1}),
    ("Presmoothing", "2", {"latency": "ph", "method": "presmooth", "n_jobs": 2}),
    ("AFT", "default", {"latency": "aft"}),
]


def _rows(folder: Path) -> Iterator[list[str]]:
    archive = subprocess.check_output(["git", "archive", COMMIT, "pysmcure"], cwd=ROOT)
    subprocess.run(["tar", "-x"], input=archive, cwd=folder, check=True)
    file = public_csv("e1684", folder)
    for name, n_jobs, options in JOBS:
        now, then = (run_python("default-simex", file, at, **options) for at in (ROOT, folder))
        (ours, _), (theirs, bse) = (np.reshape(run.estimates, (2, -1)) for run in (now, then))
        times = duration(then.seconds), duration(now.seconds), ratio(then.seconds / now.seconds)
        yield [name, n_jobs, *times, f"{np.abs((ours - theirs) / bse).max():.2g}"]


HEADER = ["SIMEX over", "`n_jobs`", "Release", "This version", "Ratio", "Largest difference, in SE"]
TABLES = [Table("release", HEADER, _rows)]
