"""Ordered work on all cores or on a joblib back end, with a progress bar and a prompt Ctrl-C.

Callers fix their tasks and random streams before asking for workers, and combine results in task
order. That is why a seed gives one result however the work is spread.
"""

import os
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass
from functools import cache
from typing import Any, Literal, TypeVar

import numpy as np

from pysmcure.errors import OptionError, check_count

Shared = TypeVar("Shared")
Task = TypeVar("Task")
Result = TypeVar("Result")
Progress = bool | Literal["auto"]

PROGRESS_DELAY = 1.0  # seconds
_worker = threading.local()


def settle_seed(seed: int | None) -> int:
    """Check a user's seed, or draw one to record."""
    if seed is None:
        return int(np.random.default_rng().integers(2**31))
    return check_count("seed", seed, 0)


def generator(seed: int, *stream: int) -> np.random.Generator:
    """Return the independent random stream that these numbers name."""
    return np.random.Generator(np.random.SFC64(np.random.SeedSequence(seed, spawn_key=stream)))


def stop_if_cancelled() -> None:
    """Let a long task end early once nobody waits for it."""
    cancelled = getattr(_worker, "cancelled", None)
    if cancelled is not None and cancelled.is_set():
        raise CancelledError


@dataclass(frozen=True)
class Runner:
    n_jobs: int | None = -1
    progress: Progress = "auto"

    def __post_init__(self) -> None:
        n_jobs = self.n_jobs
        if n_jobs is not None and (not isinstance(n_jobs, int | np.integer) or n_jobs == 0):
            raise OptionError(
                f"n_jobs={n_jobs!r} must be a number of workers, or -1 for all cores."
            )
        if self.progress not in ("auto", True, False):
            raise OptionError(f"progress={self.progress!r} must be 'auto', True or False.")

    def map(
        self,
        work: Callable[[Shared, Task], Result],
        shared: Shared,
        tasks: Sequence[Task],
        label: str,
    ) -> Iterator[Result]:
        """Yield work(shared, task) for each task, in order."""
        n_jobs = int(self.n_jobs or 1)
        threads = n_jobs if n_jobs > 0 else _cores() + 1 + n_jobs
        backend = None if n_jobs == 1 or hasattr(_worker, "cancelled") else _chosen_backend()
        if backend is not None:
            results = _on_joblib(work, shared, tasks, backend, n_jobs)
        elif min(threads, len(tasks)) > 1 and not hasattr(_worker, "cancelled"):
            results = _on_threads(work, shared, tasks, min(threads, len(tasks)))
        else:
            results = _in_turn(work, shared, tasks)
        with closing(results):  # type: ignore[type-var]
            yield from self._with_bar(results, len(tasks), label)

    def _with_bar(self, results: Iterator[Result], total: int, label: str) -> Iterator[Result]:
        automatic = self.progress == "auto"
        shown = _is_watched() if automatic else self.progress
        due, bar = time.monotonic() + (PROGRESS_DELAY if automatic else 0.0), None
        try:
            for done, result in enumerate(results):
                if shown and bar is None and time.monotonic() >= due:
                    from tqdm import tqdm

                    bar = tqdm(total=total, initial=done, desc=label, leave=False, unit="batch")
                if bar is not None:
                    bar.update()
                yield result
        finally:
            if bar is not None:
                bar.close()


SERIAL = Runner(1, False)


def batches(total: int, size: int) -> list[range]:
    """Cut range(total) into pieces of about `size`, an even number of them if more than one."""
    count = -(-total // max(size, 1))
    count = min(total, count + count % 2) if count > 1 else 1
    return [range(total * i // count, total * (i + 1) // count) for i in range(count)]


def _is_watched() -> bool:
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _chosen_backend() -> Any:
    """Return the joblib back end that the user has chosen, if there is one."""
    if "joblib" not in sys.modules:
        return None
    from joblib.parallel import get_active_backend

    # Unless one was chosen, joblib makes a new default for every call.
    backend = get_active_backend()[0]
    return backend if backend is get_active_backend()[0] else None


@cache
def _thread_pools() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def _in_turn(work: Callable[..., Result], shared: Any, tasks: Sequence[Any]) -> Iterator[Result]:
    for task in tasks:
        stop_if_cancelled()
        yield work(shared, task)


def _on_threads(
    work: Callable[..., Result], shared: Any, tasks: Sequence[Any], threads: int
) -> Iterator[Result]:
    """Use plain threads, because joblib polls every 10 ms and a whole SIMEX run can take less."""
    cancelled = threading.Event()
    pool = ThreadPoolExecutor(threads, "pysmcure", setattr, (_worker, "cancelled", cancelled))
    running: deque[Future[Result]] = deque()
    try:
        with _thread_pools().limit(limits=1):
            for task in tasks:
                running.append(pool.submit(work, shared, task))
                if len(running) > threads:  # Results can be large, so few may wait.
                    yield running.popleft().result()
            while running:
                yield running.popleft().result()
    finally:
        cancelled.set()
        pool.shutdown(wait=False, cancel_futures=True)


def _on_joblib(
    work: Callable[..., Result], shared: Any, tasks: Sequence[Any], backend: Any, n_jobs: int
) -> Iterator[Result]:
    from joblib import Parallel, delayed

    if hasattr(backend, "client"):
        # Dask gets the data once, as a task: unlike scattered data, that outlives a worker.
        shared = backend.client.submit(_unwrap, _Sealed(shared), pure=False)
    streaming = "generator" if backend.supports_return_generator else "list"
    calls = (delayed(work)(shared, task) for task in tasks)
    yield from Parallel(n_jobs, return_as=streaming, max_nbytes=None)(calls)


class _Sealed:
    """Keeps Dask from searching the data for tasks."""

    def __init__(self, content: Any) -> None:
        self.content = content


def _unwrap(sealed: _Sealed) -> Any:
    return sealed.content
