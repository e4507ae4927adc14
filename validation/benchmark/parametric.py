"""Each parametric family beside flexsurvcure, in processor time."""

import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from validation.benchmark.processes import installed, run_capped_r
from validation.benchmark.report import Verdicts, duration, ratio, table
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


def run(verdicts: Verdicts, folder: Path) -> None:
    header = ["Family", "pysmcure", "Peer", "Log-likelihood, ours less its", "Ratio", "Target", ""]
    table("Parametric models", header, _beside_peer(verdicts, folder / "parametric.csv"))


def _ours(cohort: Cohort, data: pd.DataFrame) -> tuple[float, float]:
    def fitted() -> float:
        fit = cohort.model(data).fit()
        assert fit.bse.notna().all()
        return fit.llf

    fitted()
    return timed(fitted, budget=1, clock=time.process_time)


def _beside_peer(verdicts: Verdicts, file: Path) -> Iterator[list[str]]:
    present = installed("flexsurvcure")
    for family, (name, parameter, starts) in PEERS.items():
        cohort, target = Cohort(family, ROWS), 50 if family == "weibull" else 10
        data = cohort.draw(np.random.default_rng(ROWS)).astype({"status": int})
        data.to_csv(file, index=False)
        seconds, loglik = _ours(cohort, data)
        arguments = file, name, parameter, CURED, *starts
        if not present or (theirs := run_capped_r("parametric_peer.R", *arguments)) is None:
            reason = "stopped" if present else "is not installed"
            yield [family, duration(seconds), f"flexsurvcure {reason}", "", "", "", ""]
            continue
        gap, lead = loglik - theirs.estimates[0], theirs.seconds / seconds
        yield [
            family,
            duration(seconds),
            f"flexsurvcure {theirs.version}, {duration(theirs.seconds)}",
            f"{gap:.1g}",
            ratio(lead),
            ratio(target),
            verdicts.judge(family, lead >= target and abs(gap) < AGREEMENT),
        ]
