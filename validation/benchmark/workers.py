"""One worker against two, for every estimator and correction that refits."""

import multiprocessing
import sys
import threading
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import pysmcure as pc
from validation.benchmark.designs import ENTRY, cohort
from validation.benchmark.processes import run_python
from validation.benchmark.public import E1684, formula
from validation.benchmark.report import Table, check, duration, ratio
from validation.benchmark.worker import DESIGNS, timed
from validation.markers import FORMULA, Markers
from validation.sources import public_csv, public_data

SECONDS = 1.3  # for each job on one thread
ROUNDS = 7
UNITS = {"n_boot": "resamples", "n_sim": "draws", "folds": "folds"}

Work = Callable[..., Any]


def _jobs() -> Iterator[tuple[str, Work, str]]:
    """Yield each job's name, its call, and the keyword that sets its size."""
    trial, age = partial(pc.MixtureCure, formula(E1684), public_data("e1684")), {"AGE": 5}

    def design(name: str, *features: Any) -> pc.MixtureCure:
        return pc.MixtureCure(data=cohort(500, *features), cureform="~ x + arm", **DESIGNS[name])

    # SIMEX keeps its default standard errors: a sandwich where draws vary, and else a bootstrap.
    for name, model, method, error, size in (
        ("maximum likelihood", trial(), "mle", age, "n_sim"),
        ("EM", trial(), "em", age, "n_sim"),
        ("presmoothing", trial(), "presmooth", age, "n_boot"),
        ("two-step", trial(), "twostep", age, "n_boot"),
        ("AFT", trial(latency="aft"), None, age, "n_boot"),
        ("late entry", design("late-entry", ENTRY, False), None, {"x": 0.3}, "n_sim"),
        ("time-varying", design("time-varying", None, True), None, {"x": 0.3}, "n_sim"),
        ("Weibull", trial(latency="weibull"), None, age, "n_sim"),
    ):
        yield f"SIMEX, {name}", partial(pc.simex, model.fit(method, se=None), error_sd=error), size
        yield f"Bootstrap, {name}", partial(model.fit, method, se="bootstrap"), "n_boot"
    resampled = partial(pc.correct, trial().fit(), error_sd=age, se="bootstrap")
    for method in ("simex", "likelihood", "calibration"):
        name = "SIMEX" if method == "simex" else method
        yield f"Bootstrap of the {name} correction", partial(resampled, method), "n_boot"
    markers = pc.MixtureCure(FORMULA, Markers(200).draw(np.random.default_rng(1)))
    yield '`fit_regularized("cv")`', partial(markers.fit_regularized, "cv"), "folds"


def _call(work: Work, keyword: str, size: int, n_jobs: int) -> tuple[float, np.ndarray]:
    seconds, found = timed(
        partial(work, seed=1, progress=False, n_jobs=n_jobs, **{keyword: size}), 1
    )
    more = found.path.select_dtypes("number") if keyword == "folds" else found.bse
    return seconds, np.append(found.params, more)


def _size(call: Work) -> int:
    """Time ever larger jobs, until one is long enough to scale up from."""
    size = 2
    call(size, 1)
    while (seconds := call(size, 1)[0]) < SECONDS / 4:
        size = round(size * max(1.5, SECONDS / 3 / seconds))
    return 2 * int(np.ceil(float(f"{size * SECONDS / seconds:.2g}") / 2))


def _side_by_side(call: Work) -> float:
    """Return the time for one job, when two programs each do it with one worker at once."""
    other = multiprocessing.get_context("fork").Process(target=call, kwargs={"n_jobs": 1})
    started = time.perf_counter()
    other.start()
    call(n_jobs=1)
    other.join()
    return (time.perf_counter() - started) / 2


def _row(name: str, size: str, call: Work, has_control: bool = False) -> list[str]:
    seconds, found = [], []
    for _ in range(ROUNDS):
        time.sleep(0.2)  # After a fork, BLAS's new threads spin for a while.
        runs = call(n_jobs=1), call(n_jobs=2)
        seconds.append([runs[0][0], runs[1][0], _side_by_side(call) if has_control else np.nan])
        found.extend(run[1] for run in runs)
    same = all(np.array_equal(found[0], other, equal_nan=True) for other in found)
    check(f"{name}, on one worker and on two", same)
    one, two, both = np.median(seconds, axis=0)
    control = ratio(one / both) if has_control else ""
    return [name, size, duration(one), duration(two), ratio(one / two), control]


def _rows(folder: Path) -> Iterator[list[str]]:
    sizes, calls = {}, {}
    for name, work, keyword in _jobs():
        call = calls[name] = partial(_call, work, keyword)
        size = sizes[name] = _size(call)
        yield _row(name, f"{size:,} {UNITS[keyword]}", partial(call, size), sys.platform == "linux")
    file, size = public_csv("e1684", folder), sizes["Bootstrap, Weibull"]
    first = partial(run_python, "first-bootstrap", file, latency="weibull", n_boot=size)
    name = "Bootstrap, Weibull, as a new process's first call"
    yield _row(name, f"{size:,} resamples", first)

    # Beside another thread, as in a notebook, the helper is a new interpreter.
    call = partial(calls["Bootstrap, Weibull"], size)
    (other := threading.Timer(3600, int)).start()
    try:
        for _ in range(5):
            call(2)
        yield _row("Bootstrap, Weibull, with a kept interpreter", f"{size:,} resamples", call)
    finally:
        other.cancel()


HEADINGS = ["Job", "Size", "`n_jobs=1`", "`n_jobs=2`", "Speed-up", "Two programs"]
TABLES = [Table("workers", HEADINGS, _rows)]
