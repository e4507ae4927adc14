"""Each parametric family beside flexsurvcure, in processor time."""

import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from validation.benchmark.processes import run_r_script
from validation.benchmark.report import Table, check, duration, ratio
from validation.benchmark.worker import timed
from validation.cohorts import Cohort

ROWS, CURED = 10_000, 0.5
AGREEMENT = 1e-2  # flexsurvcure keeps optim's default tolerance, and so stops a little early.
# flexsurv's name, its parameter that takes the covariates, and its starting values. These are the
# true baseline, since flexsurvcure's own search for them can exhaust the memory.
PEERS = {
    "exponential": ("exp", "rate", [1.5]),
    "weibull": ("weibullPH", "scale", [1.5, 1.2]),
    "gompertz": ("gompertz", "rate", [0.3, 0.7]),
    "lognormal": ("lnorm", "meanlog", [-0.3, 0.7]),
    "loglogistic": ("llogis", "scale", [2.5, 0.7]),
    "gamma": ("gamma", "rate", [2, 2.5]),
    "gengamma": ("gengamma", "mu", [-0.2, 0.7, 0.5]),
}


def _ours(cohort: Cohort, data: pd.DataFrame) -> tuple[float, float]:
    def fitted() -> float:
        fit = cohort.model(data).fit()
        assert fit.bse.notna().all()
        return fit.llf

    fitted()
    return timed(fitted, budget=1, clock=time.process_time)


def _beside_peer(folder: Path) -> Iterator[list[str]]:
    for family, (name, parameter, starts) in PEERS.items():
        cohort = Cohort(family, ROWS)
        data = cohort.draw(np.random.default_rng(ROWS)).astype({"status": int})
        data.to_csv(file := folder / "parametric.csv", index=False)
        seconds, loglik = _ours(cohort, data)
        arguments = file, name, parameter, CURED, *starts
        theirs = run_r_script("flexsurvcure", "parametric_peer.R", *arguments)
        gap, lead = loglik - theirs.estimates[0], theirs.seconds / seconds
        check(f"{family}, beside flexsurvcure", abs(gap) < AGREEMENT)
        yield [family, duration(seconds), duration(theirs.seconds), f"{gap:.1g}", ratio(lead)]


HEADER = ["Family", "pysmcure", "flexsurvcure", "Log-likelihood, ours less its", "Ratio"]
TABLES = [Table("parametric", HEADER, _beside_peer, ["flexsurvcure"])]
