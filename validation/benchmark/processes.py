"""Run a package in a process of its own, which gives its peak memory and allows a time limit."""

import importlib.util
import json
import os
import resource
import shutil
import signal
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit

from validation.sources import ROOT

TIME_LIMIT = 240  # seconds for one process
MEMORY_CAP = 6 * 2**30  # bytes of address space, for a peer that is capped

# A child inherits its parent's peak memory, so a small process in between does the measuring.
_MEASURE = """
import resource, subprocess, sys
status = subprocess.call(sys.argv[1:])
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
sys.exit(status)
"""


class Run(NamedTuple):
    seconds: float
    estimates: list[float]
    version: str
    megabytes: float


def installed(peer: str, library: str | None = None) -> bool:
    if peer == "greenwood":
        return importlib.util.find_spec(peer) is not None
    if shutil.which("Rscript") is None:
        return False
    check = ["Rscript", "-e", "library(commandArgs(TRUE), character.only = TRUE)", peer]
    return subprocess.run(check, env=_environment(library), capture_output=True).returncode == 0


def run_python(job: str, file: Path) -> Run | None:
    return _run([sys.executable, "-m", "validation.benchmark.worker", job, str(file)], None)


def run_capped_r(script: str, *arguments: object) -> Run | None:
    command = ["Rscript", *map(str, (Path(__file__).with_name(script), *arguments))]
    return _run(command, None, capped=sys.platform == "linux")


def run_r(
    package: str,
    file: Path,
    columns: list[str],
    model: str = "ph",
    resamples: int = 0,
    library: str | None = None,
) -> Run | None:
    """`columns` are the time, the status and then the covariates."""
    script = str(Path(__file__).with_name("peer.R"))
    arguments = [package, str(file), *columns[:2], model, str(resamples), "9", *columns[2:]]
    return _run(["Rscript", script, *arguments], library)


def simulated(n: int, covariates: int = 3) -> pd.DataFrame:
    """Distinct times, about 55% events and a plateau. The second covariate is binary."""
    rng = np.random.default_rng(n)
    x = rng.standard_normal((covariates, n))
    x[1] = x[1] > 0
    latent = np.sqrt(rng.exponential(size=n) * np.exp(-0.5 * x[0] - 0.3 * x[1]))
    latent[rng.random(n) > expit(0.7 + x[0] - 0.5 * x[1] + 0.3 * x[2])] = np.inf
    visit = rng.uniform(0, 10, n)
    outcome = {"time": np.minimum(latent, visit), "status": (latent <= visit).astype(int)}
    return pd.DataFrame(outcome | {f"x{j + 1}": row for j, row in enumerate(x)})


def _environment(library: str | None) -> dict[str, str]:
    return dict(os.environ) | ({} if library is None else {"R_LIBS": str(library)})


def _cap_memory() -> None:
    hard = resource.getrlimit(resource.RLIMIT_AS)[1]
    cap = MEMORY_CAP if hard == resource.RLIM_INFINITY else min(MEMORY_CAP, hard)
    resource.setrlimit(resource.RLIMIT_AS, (cap, hard))


def _run(command: list[str], library: str | None, capped: bool = False) -> Run | None:
    """Return None if the time limit is reached."""
    measured = [sys.executable, "-S", "-c", _MEASURE, *command]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(
        measured,
        cwd=ROOT,
        env=_environment(library),
        start_new_session=True,
        preexec_fn=_cap_memory if capped else None,
        **pipes,
    ) as process:
        try:
            out, errors = process.communicate(timeout=TIME_LIMIT)
        except subprocess.TimeoutExpired:
            return None
        finally:
            if process.poll() is None:
                os.killpg(process.pid, signal.SIGKILL)
    if process.returncode:
        raise RuntimeError(f"{command} failed:\n{errors}")
    *_, result, peak = out.splitlines()
    unit = 1 if sys.platform == "darwin" else 1024
    return Run(**json.loads(result), megabytes=int(peak) * unit / 1e6)
