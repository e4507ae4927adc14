"""Time one Python package on a CSV file in a process of its own, and print one line of JSON."""

import json
import statistics
import sys
import time
from collections.abc import Callable
from importlib.metadata import version
from typing import Any

import pandas as pd

DESIGNS = {
    "late-entry": {"formula": "Surv(start, stop, status) ~ x + arm"},
    "time-varying": {"formula": "Surv(start, stop, status) ~ x + arm + marker", "id": "id"},
}
THREADS = {"lasso-1": 1, "lasso-2": 2}


def timed(
    work: Callable[[], Any],
    repeats: int = 51,
    budget: float = 5.0,
    clock: Callable[[], float] = time.perf_counter,
) -> tuple[float, Any]:
    """Return the median time, over as many repeats as the budget allows, and the last result."""
    seconds: list[float] = []
    while len(seconds) < repeats and sum(seconds) < budget:
        result = None  # The last run's memory must not count towards this one's.
        started = clock()
        result = work()
        seconds.append(clock() - started)
    return statistics.median(seconds), result


def estimate(job: str, data: pd.DataFrame, small: bool = False) -> list[float]:
    covariates = list(data.columns[2:])
    formula = f"Surv(time, status) ~ {' + '.join(covariates)}"
    if job == "greenwood":
        import greenwood

        fit = greenwood.MixtureCure().fit(formula, cure=covariates, data=data, nboot=0)
        return list(fit.to_frame(format="pandas")["coef"])
    import pysmcure as pc

    if job in DESIGNS:
        fit = pc.MixtureCure(data=data, cureform="~ x + arm", **DESIGNS[job]).fit()
        assert fit.bse.notna().all()
        return list(fit.params)
    if job in THREADS:
        model = pc.MixtureCure("Surv(time, status) ~ .", data.iloc[:, :12] if small else data)
        return list(model.fit_regularized("cv", seed=1, n_jobs=THREADS[job]).params)
    if job == "drop-in":
        options = {"data": data, "model": "ph", "Var": False, "verbose": False}
        return list(pc.coefsmcure(pc.smcure(formula, " + ".join(covariates), **options)))
    results: Any = pc.MixtureCure(formula, data).fit()
    if job.startswith("simex"):
        draws = {
            "simex": {},
            "simex-draws": {"n_sim": 2000},
            "simex-resamples": {"se": "bootstrap", "n_boot": 1000, "n_sim": 2},
        }
        results = pc.simex(
            results, error_sd={covariates[0]: 0.3}, seed=1, **({} if small else draws[job])
        )
    if job == "likelihood":
        results = pc.correct(results, error_sd={covariates[0]: 0.3})
    assert results.bse.notna().all()
    return list(results.params)


if __name__ == "__main__":
    job, table = sys.argv[1], pd.read_csv(sys.argv[2])
    estimate(
        job, table[:2000] if job == "drop-in" else table[:300], small=True
    )  # imports and loads the kernels
    seconds, estimates = timed(lambda: estimate(job, table))
    package = "greenwood" if job == "greenwood" else "pysmcure"
    print(json.dumps({"seconds": seconds, "estimates": estimates, "version": version(package)}))
