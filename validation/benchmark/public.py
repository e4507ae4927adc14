"""The everyday jobs on public data, beside R's smcure."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numba
import numpy as np

import pysmcure as pc
from pysmcure.kernels.elementary import exp, log
from validation.benchmark.processes import run_r
from validation.benchmark.report import Table, check, duration, ratio
from validation.benchmark.worker import timed
from validation.sources import public_csv, public_data

PROSTATE = ["time", "status", "psa", "distant", "regional"]
E1684 = ["FAILTIME", "FAILCENS", "TRT", "SEX", "AGE"]
ERROR: dict[str, Any] = {"error_sd": {"psa": 8.0}, "seed": 1, "progress": False}
DROP_IN = [
    ("Drop-in: e1684 with 100 resamples", "smcure", "ph", 100),
    ("Drop-in: AFT on e1684", "smcure 2.0", "aft", 0),
]


def formula(columns: list[str]) -> str:
    return f"Surv({columns[0]}, {columns[1]}) ~ {' + '.join(columns[2:])}"


def _beside_smcure(folder: Path) -> Iterator[list[str]]:
    def row(name: str, work: Callable[[], Any], theirs: float) -> list[str]:
        seconds = timed(work, 201)[0]
        return [name, duration(seconds), duration(theirs), ratio(theirs / seconds)]

    prostate, e1684 = public_data("prostate"), public_data("e1684")
    theirs = run_r("smcure", public_csv("prostate", folder), PROSTATE)

    def fit(method: str = "mle") -> Any:
        return pc.MixtureCure(formula(PROSTATE), prostate).fit(method, se=None)

    naive = fit()
    check("smcure on prostate", np.allclose(naive.params, theirs.estimates, 1e-7, 1e-3))
    pc.simex(naive, **ERROR), pc.simex(fit("presmooth"), se=None, **ERROR)
    simex_fits = 201 * theirs.seconds
    yield row(
        "Prostate SIMEX from the DataFrame, with sandwich errors (201 fits)",
        lambda: pc.simex(fit(), **ERROR).bse,
        simex_fits,
    )
    yield row("The `simex` call alone", lambda: pc.simex(naive, **ERROR).bse, simex_fits)
    yield row(
        "The `simex` call on one core", lambda: pc.simex(naive, n_jobs=1, **ERROR).bse, simex_fits
    )
    yield row(
        "Presmoothing with its bandwidth search (1 fit)", lambda: fit("presmooth"), theirs.seconds
    )
    yield row(
        "SIMEX over presmoothing, search included (201 fits)",
        lambda: pc.simex(fit("presmooth"), se=None, **ERROR),
        simex_fits,
    )
    resampled = {"se": "bootstrap", "resample": "stratified", **ERROR}
    pc.simex(naive, n_boot=2, **resampled)
    yield row(
        "The paper's bootstrap of SIMEX (1,000 × 201 fits)",
        lambda: pc.simex(naive, n_boot=1000, **resampled),
        1000 * simex_fits,
    )

    for name, peer, model, resamples in DROP_IN:
        theirs = run_r(peer, public_csv("e1684", folder), E1684, model, resamples)
        options = {"model": model, "Var": resamples > 0, "nboot": resamples or 100, "seed": 1}
        terms = formula(E1684), " + ".join(E1684[2:])
        drop_in = partial(pc.smcure, *terms, data=e1684, verbose=False, **options)
        ours = drop_in()
        estimates = [*ours.b, *np.asarray(ours.beta)[-3:]]
        check(name, np.allclose(estimates, theirs.estimates, 1e-7, 1e-6))
        yield row(name, drop_in, theirs.seconds)


@numba.njit(fastmath={"reassoc", "contract"}, error_model="numpy")
def _elementary_functions(values: np.ndarray, passes: int) -> float:
    total = 0.0
    for step in range(passes):
        for i in range(len(values)):
            x = values[i] + 1e-9 * step
            total += log(exp(x) + exp(-exp(0.5 * x)))
    return total


def _floor(_: Path) -> Iterator[list[str]]:
    """A pass needs three exponentials and a logarithm a row, and a refit at least one pass."""
    prostate = public_data("prostate")
    values, naive = (
        np.linspace(-1, 1, len(prostate)),
        pc.MixtureCure(formula(PROSTATE), prostate).fit(),
    )
    _elementary_functions(values, 1), pc.simex(naive, **ERROR)
    floor = timed(lambda: _elementary_functions(values, 200))[0]
    actual = timed(lambda: pc.simex(naive, n_jobs=1, **ERROR).bse)[0]
    yield [duration(floor), ratio(actual / floor)]


TABLES = [
    Table(
        "public", ["Job", "pysmcure", "smcure", "Ratio"], _beside_smcure, ["smcure", "smcure 2.0"]
    ),
    Table("floor", ["Floor", "SIMEX on one thread, over the floor"], _floor),
]
