"""Take a job off its threads when they turn out to be waiting for Python's one lock.

A refit to a few hundred rows spends much of its time in Python between short compiled calls, and
then threads gain nothing. A long job moves to helper processes, and a short one to a plain loop.
"""

import sys
import threading
import time
from collections.abc import Sequence
from contextlib import ExitStack, closing
from functools import partial
from typing import Any

from numba.core import event

from pysmcure.errors import OptionError
from pysmcure.parallel import helpers
from pysmcure.parallel.sharing import Sharing
from pysmcure.parallel.workers import Results, Work, in_turn, on_threads

WATCH = 0.01  # seconds of work, before the threads are judged
BUSY = 0.9  # the share of their cores below which they are held up
STALLED = 1.35  # the cores below which they are slower than one thread, since taking turns is work
MOVE_COST, START_COST = 0.1, 1.0  # seconds of one core: for any helper, and for a new interpreter

_PUT_OFF = object()


class _Loading(event.Listener):
    """Threads also wait while a kernel or a module is loaded, which says nothing about the rest."""

    _count = 0

    def on_start(self, _: event.Event) -> None:
        self._count += 1

    def on_end(self, _: event.Event) -> None:
        self._count += 1

    def mark(self) -> tuple[int, int]:
        return self._count, len(sys.modules)


event.register("numba:compiler_lock", _loading := _Loading())


def with_relief(
    work: Work, shared: Any, tasks: Sequence[Any], threads: int, ahead: int, n_helpers: int
) -> Results:
    watch = Watch(work, len(tasks), threads, n_helpers)
    with closing(on_threads(watch, shared, tasks, threads, ahead)) as results:
        for done in range(len(tasks)):
            if (result := next(results)) is _PUT_OFF:
                rest = tasks[done:]
                break
            yield result
            del result  # It may be large, and the next takes a while.
        else:
            return
    if not watch.verdict:
        yield from in_turn(work, shared, rest)
        return
    with ExitStack() as job:
        try:
            turns = helpers.hire(work, shared, rest[0], n_helpers, job)
            results = Sharing(partial(work, shared), rest, turns).results(ahead)
        except (OptionError, OSError):
            results = on_threads(work, shared, rest, threads, ahead)
        yield from results


class Watch:
    """Work that measures how busy its threads are, and puts off every task once they are not."""

    _lost = 0.0  # seconds of one core, which earlier jobs could have had from helpers

    def __init__(self, work: Work, n_tasks: int, threads: int, n_helpers: int) -> None:
        self._work, self._left, self._threads, self._n_helpers = work, n_tasks, threads, n_helpers
        self._n_new = 0 if helpers.can_fork() else max(0, n_helpers - len(helpers.at_hand()))
        self._done, self._elapsed, self._worked = 0, 0.0, 0.0
        self._deciding = threading.Lock()
        self.verdict: int | None = None  # how many helpers to go on with, if not on threads

    def __call__(self, shared: Any, task: Any) -> Any:
        if self.verdict is not None:
            return _PUT_OFF
        started, worked, loaded = time.perf_counter(), time.thread_time(), _loading.mark()
        result = self._work(shared, task)
        taken, worked = time.perf_counter() - started, time.thread_time() - worked
        with self._deciding:
            self._left -= 1
            if self.verdict is None and _loading.mark() == loaded:
                self.verdict = self._judge(taken, worked)
        return result

    def _judge(self, taken: float, worked: float) -> int | None:
        """Count one more task, by its seconds on the clock and on the processor."""
        self._done += 1
        self._elapsed, self._worked = self._elapsed + taken / self._threads, self._worked + worked
        cores = BUSY * (self._n_helpers + 1)
        Watch._lost = max(0.0, Watch._lost + cores * taken / self._threads - worked)
        if self._elapsed < WATCH:
            return None
        gain = (cores * self._elapsed - self._worked) * self._left / self._done
        # An interpreter serves later jobs too, so what earlier ones lost counts towards it.
        if gain > max(MOVE_COST * self._n_helpers, START_COST * self._n_new - Watch._lost):
            return self._n_helpers
        if self._worked > STALLED * self._elapsed:
            return None
        Watch._lost += gain
        return 0
