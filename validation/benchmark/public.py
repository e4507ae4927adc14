"""The everyday jobs on public data, beside R's smcure."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numba
import numpy as np

import pysmcure as pc
from pysmcure.kernels.elementary import exp, log
from validation.benchmark.processes import installed, run_r
from validation.benchmark.report import Verdicts, duration, ratio, table
from validation.benchmark.worker import timed
from validation.smcure_cases import aft_library
from validation.sources import public_csv, public_data

PROSTATE = ["time", "status", "psa", "distant", "regional"]
E1684 = ["FAILTIME", "FAILCENS", "TRT", "SEX", "AGE"]
ERROR: dict[str, Any] = {"error_sd": {"psa": 8.0}, "seed": 1, "progress": False}


def formula(columns: list[str]) -> str:
    return f"Surv({columns[0]}, {columns[1]}) ~ {' + '.join(columns[2:])}"


def run(verdicts: Verdicts, folder: Path) -> None:
    if not installed("smcure"):
        print("\nR has no smcure, so the comparison on public data is left out.")
        return
    table(
        "Beside smcure, on public data",
        ["Job", "pysmcure", "smcure", "Ratio", "Target", ""],
        _rows(verdicts, folder),
    )
    _floor()


def _rows(verdicts: Verdicts, folder: Path) -> Iterator[list[str]]:
    def row(name: str, work: Callable[[], Any], theirs: float, target: float) -> list[str]:
        seconds = timed(work, 201, 3.0)[0]
        verdict = verdicts.judge(name, theirs / seconds >= target)
        return [
            name,
            duration(seconds),
            duration(theirs),
            ratio(theirs / seconds),
            ratio(target),
            verdict,
        ]

    prostate, e1684 = public_data("prostate"), public_data("e1684")
    theirs = run_r("smcure", public_csv("prostate", folder), PROSTATE)
    assert theirs is not None

    def fit(method: str = "mle") -> Any:
        return pc.MixtureCure(formula(PROSTATE), prostate).fit(method, se=None)

    np.testing.assert_allclose(fit().params, theirs.estimates, atol=1e-3)
    pc.simex(fit(), **ERROR), fit("presmooth")
    simex_fits = 201 * theirs.seconds
    yield row(
        "Prostate SIMEX from the DataFrame, with sandwich errors (201 fits)",
        lambda: pc.simex(fit(), **ERROR).bse,
        simex_fits,
        1000,
    )
    naive = fit()
    yield row("The `simex` call alone", lambda: pc.simex(naive, **ERROR).bse, simex_fits, 4000)
    yield row(
        "The `simex` call on one core",
        lambda: pc.simex(naive, n_jobs=1, **ERROR).bse,
        simex_fits,
        1000,
    )
    yield row(
        "Presmoothing with its bandwidth search (1 fit)",
        lambda: fit("presmooth"),
        theirs.seconds,
        1,
    )
    yield row(
        "SIMEX over presmoothing, search included (201 fits)",
        lambda: pc.simex(fit("presmooth"), se=None, **ERROR),
        simex_fits,
        200,
    )
    resampled = {"se": "bootstrap", "n_boot": 1000, "resample": "stratified", **ERROR}
    yield row(
        "The paper's bootstrap of SIMEX (1,000 × 201 fits)",
        lambda: pc.simex(naive, **resampled),
        1000 * simex_fits,
        1500,
    )

    for name, model, resamples, target in [
        ("Drop-in: e1684 with 100 resamples", "ph", 100, 150),
        ("Drop-in: AFT on e1684", "aft", 0, 50),
    ]:
        library = aft_library() if model == "aft" else None
        if model == "aft" and library is None:
            yield [name, "", "needs smcure 2.0", "", ratio(target), "not run"]
            continue
        theirs = run_r("smcure", public_csv("e1684", folder), E1684, model, resamples, library)
        assert theirs is not None

        def drop_in(model: str = model, resamples: int = resamples) -> Any:
            options = {"model": model, "Var": resamples > 0, "seed": 1, "verbose": False}
            return pc.smcure(formula(E1684), " + ".join(E1684[2:]), data=e1684, **options)

        ours = drop_in()
        np.testing.assert_allclose(
            [*ours.b, *np.asarray(ours.beta)[-3:]], theirs.estimates, atol=1e-6
        )
        yield row(name, drop_in, theirs.seconds, target)


@numba.njit(fastmath={"reassoc", "contract"}, error_model="numpy")
def _elementary_functions(values: np.ndarray, passes: int) -> float:
    total = 0.0
    for step in range(passes):
        for i in range(len(values)):
            x = values[i] + 1e-9 * step
            total += log(exp(x) + exp(-exp(0.5 * x)))
    return total


def _floor() -> None:
    """A pass needs three exponentials and a logarithm a row, and a refit at least one pass."""
    prostate = public_data("prostate")
    values, naive = (
        np.linspace(-1, 1, len(prostate)),
        pc.MixtureCure(formula(PROSTATE), prostate).fit(),
    )
    _elementary_functions(values, 1)
    floor = timed(lambda: _elementary_functions(values, 200))[0]
    actual = timed(lambda: pc.simex(naive, n_jobs=1, **ERROR).bse)[0]
    print(
        "\nOn one core, the exponentials and logarithms of one pass for each of the 200 refits "
        f"take {duration(floor)}. The whole of SIMEX takes {ratio(actual / floor)} that."
    )
