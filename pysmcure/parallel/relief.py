"""Move a job to helper processes when its threads turn out to be waiting for Python's one lock.

A refit to a few hundred rows spends much of its time in Python between short compiled calls, and
then threads gain nothing.
"""

import threading
import time
from collections.abc import Sequence
from contextlib import ExitStack, closing
from functools import partial
from typing import Any

from pysmcure.errors import OptionError
from pysmcure.parallel import helpers
from pysmcure.parallel.sharing import Sharing
from pysmcure.parallel.workers import Results, Work, on_threads

WATCH = 0.01  # seconds of work, before the threads are judged
BUSY = 0.9  # the share of their cores below which they are held up
WORTH_SENDING = 0.05  # seconds of work left
FORK_COST, START_COST = 0.03, 1.0  # seconds of one core, for a fork and for a new interpreter

_PUT_OFF = object()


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
    with ExitStack() as job:
        try:
            turns = helpers.hire(work, shared, rest[0], n_helpers, job)
            results = Sharing(partial(work, shared), rest, turns).results(ahead)
        except (OptionError, OSError):
            results = on_threads(work, shared, rest, threads, ahead)
        yield from results


class Watch:
    """Work that measures how busy its threads are, and puts off every task once they are not."""

    _lost = 0.0  # seconds of one core, for which all jobs' threads have been held up

    def __init__(self, work: Work, n_tasks: int, threads: int, n_helpers: int) -> None:
        self._work, self._left, self._threads, self._n_helpers = work, n_tasks, threads, n_helpers
        self._forks = helpers.can_fork()
        self._n_new = n_helpers if self._forks else n_helpers - len(helpers.at_hand())
        # Before starting an interpreter, let a round pass: it may have waited for the compiler.
        self._done = 0 if self._forks or self._n_new <= 0 else -threads
        self._elapsed = self._idle = 0.0
        self._deciding, self._moves = threading.Lock(), False

    def __call__(self, shared: Any, task: Any) -> Any:
        if self._moves:
            return _PUT_OFF
        started, worked = time.perf_counter(), time.thread_time()
        result = self._work(shared, task)
        taken, worked = time.perf_counter() - started, time.thread_time() - worked
        with self._deciding:
            self._moves = self._moves or self._is_held_up(taken, worked)
        return result

    def _is_held_up(self, taken: float, worked: float) -> bool:
        """Count one more task, by its seconds on the clock and on the processor."""
        self._left, self._done = self._left - 1, self._done + 1
        if self._done <= 0:
            return False
        idle = BUSY * (self._n_helpers + 1) * taken / self._threads - worked
        self._elapsed, self._idle = self._elapsed + taken / self._threads, self._idle + idle
        Watch._lost, ahead = max(0.0, Watch._lost + idle), self._left / self._done
        # An interpreter serves later jobs too, so what earlier ones lost counts towards it.
        cost = FORK_COST * self._n_new if self._forks else START_COST * self._n_new - Watch._lost
        is_long = self._elapsed > WATCH and self._elapsed * ahead > WORTH_SENDING
        return is_long and self._idle * ahead > max(cost, 0.0)
