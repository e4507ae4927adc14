"""Hand tasks to helper processes when threads turn out to be waiting for Python's one lock.

A refit to a few hundred rows spends much of its time in Python between short compiled calls, and
then threads gain nothing. A task that a helper is late with, fails or warns about is run here
instead, so the results, errors and warnings are those of plain threads.
"""

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from queue import Empty, SimpleQueue
from typing import Any

from pysmcure.errors import OptionError
from pysmcure.parallel.helpers import Helper, at_hand, hire
from pysmcure.parallel.overlap import Overlapping
from pysmcure.parallel.workers import Parcel, Work, is_cancelled, stop_if_cancelled

WATCH = 0.03  # seconds of work, before the threads are judged
BUSY = 0.9  # the share of their cores below which they are held up
WORTH_SENDING = 0.1  # seconds of work left
START_COST = 1.0  # seconds of one core, for each helper
PATIENCE, LEAST_PATIENCE = 3, 0.06  # times the longest task so far, and seconds


@Overlapping
@contextmanager
def _short_turns() -> Iterator[None]:
    """Let the threads that feed helpers in promptly. Python would keep each waiting for 5 ms."""
    usual = sys.getswitchinterval()
    sys.setswitchinterval(1e-4)
    try:
        yield
    finally:
        sys.setswitchinterval(usual + 5e-7)  # It rounds down to whole microseconds.


class Relief:
    """Work that runs on all its threads, until it moves to one of them and some helpers."""

    _lost = 0.0  # seconds of one core, for which all jobs' threads have been held up

    def __init__(self, work: Work, n_tasks: int, n_helpers: int) -> None:
        self._work, self._left, self._n_helpers = work, n_tasks, n_helpers
        self._seats = SimpleQueue[Helper | None]()  # those free, where None is this process
        self._parcel: Parcel | None = None
        self._longest, self._deciding, self._decided = 0.0, threading.Lock(), False
        self._idle, self._start_cost = 0.0, START_COST * (n_helpers - len(at_hand()))
        # Before starting a process, let one task pass: it may have waited for the compiler.
        self._mark = self._now() if at_hand() else None

    def __call__(self, shared: Any, task: Any) -> Any:
        while (parcel := self._parcel) is not None:
            if (helper := self._seats.get()) is None:
                try:
                    stop_if_cancelled()
                    with _short_turns:
                        return self._run_here(shared, task)
                finally:
                    self._seats.put(None)
            if answer := self._ask(helper, parcel, task):
                return answer[0]
        result = self._run_here(shared, task)
        with self._deciding:
            if not self._decided and self._is_held_up():
                self._decided = True
                self._move(shared)
        return result

    def _now(self) -> tuple[float, float, int]:
        return time.perf_counter(), time.process_time(), -self._left

    def _run_here(self, shared: Any, task: Any) -> Any:
        started = time.perf_counter()
        result = self._work(shared, task)
        if self._mark is not None:
            self._longest = max(self._longest, time.perf_counter() - started)
        self._left -= 1
        return result

    def _is_held_up(self) -> bool:
        self._mark = self._mark or self._now()
        elapsed, worked, done = (a - b for a, b in zip(self._now(), self._mark, strict=True))
        idle, ahead = BUSY * (self._n_helpers + 1) * elapsed - worked, self._left / max(done, 1)
        Relief._lost, self._idle = max(0.0, Relief._lost + idle - self._idle), idle
        is_long = elapsed > WATCH and elapsed * ahead > WORTH_SENDING
        return is_long and idle > 0 and Relief._lost + idle * ahead > self._start_cost

    def _move(self, shared: Any) -> None:
        with suppress(OptionError, OSError):
            parcel = Parcel(self._work, shared)
            for seat in (*hire(self._n_helpers), None):
                self._seats.put(seat)
            self._parcel = parcel

    def _ask(self, helper: Helper, parcel: Parcel, task: Any) -> list[Any]:
        """Return the helper's answer, or nothing if it is late or only starting."""
        answers = SimpleQueue[list[Any]]()
        patience = (LEAST_PATIENCE + PATIENCE * self._longest) * helper.has_started

        def exchange() -> None:
            if not (answer := helper.run(parcel, task)):
                self._parcel = None
            self._seats.put(helper)
            answers.put(answer)

        threading.Thread(target=exchange, daemon=True).start()
        for _ in range(round(patience / WATCH)):
            if is_cancelled():
                helper.process.kill()
                stop_if_cancelled()
            with suppress(Empty):
                return answers.get(timeout=WATCH)
        return []
