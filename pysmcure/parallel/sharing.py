"""Share one job's tasks between the calling thread and helper processes.

A task that a helper is late with, fails or warns about is run here instead, so the results, errors
and warnings are those of a plain loop.
"""

import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import Future, wait
from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import Any, NamedTuple

from pysmcure.parallel.helpers import Helper, Turn
from pysmcure.parallel.workers import (
    QUEUED_PER_WORKER,
    THREAD_NAME,
    Results,
    as_worker,
    in_order,
)

PATIENCE, LEAST_PATIENCE = 3, 0.06  # times the longest task so far, and seconds


class _Order(NamedTuple):
    job: "Sharing"
    number: int
    answer: Future[list[Any]]  # as from `Helper.receive`

    def result(self) -> Any:
        return self.job.finish(self)


class Sharing:
    def __init__(self, work: Callable[[Any], Any], tasks: Sequence[Any], turns: list[Turn]) -> None:
        self._work, self._tasks, self._turns = work, tasks, turns
        self._unclaimed = SimpleQueue[_Order | None]()  # None wakes a feeder, once the job is over
        self._sent: dict[Helper, deque[_Order]] = {}
        self._n_workers, self._longest, self._is_over = len(turns) + 1, 0.0, False

    def results(self, ahead: int) -> Results:
        most = QUEUED_PER_WORKER * self._n_workers + ahead
        try:
            for turn in self._turns:
                threading.Thread(None, self._feed, THREAD_NAME, (turn,), daemon=True).start()
            yield from in_order(self._order, range(len(self._tasks)), most, deque())
        except BaseException:
            for helper, sent in list(self._sent.items()):
                if sent:
                    helper.end()
            raise
        finally:
            self._is_over = True
            for _ in self._turns:
                self._unclaimed.put(None)

    def _order(self, number: int) -> _Order:
        self._unclaimed.put(order := _Order(self, number, Future()))
        return order

    def finish(self, order: _Order) -> Any:
        """Run unclaimed tasks until this one has been answered."""
        while not order.answer.done() and (other := self._claim(block=False)):
            try:
                other.answer.set_result([self._run_here(other)])
            except Exception as error:  # An earlier task's must come first.
                other.answer.set_exception(error)
        is_done = wait([order.answer], LEAST_PATIENCE + PATIENCE * self._longest).done
        return answer[0] if is_done and (answer := order.answer.result()) else self._run_here(order)

    def _claim(self, block: bool) -> _Order | None:
        with suppress(Empty):
            return self._unclaimed.get(block)
        return None

    def _run_here(self, order: _Order) -> Any:
        started = time.perf_counter()
        result = as_worker(self._work, self._tasks[order.number])
        self._longest = max(self._longest, time.perf_counter() - started)
        return result

    def _feed(self, turn: Turn) -> None:
        sent = deque[_Order]()
        with suppress(Exception), turn as helper:
            self._sent[helper] = sent
            while sent or not self._is_over:
                if self._has_room(sent) and (order := self._claim(block=not sent)):
                    sent.append(order)
                    helper.send(self._tasks[order.number])
                elif sent:
                    answer = helper.receive()
                    sent.popleft().answer.set_result(answer)
        while sent:
            sent.popleft().answer.set_result([])

    def _has_room(self, sent: deque[_Order]) -> bool:
        """A second task spares a helper the wait for its next, but would delay the job's end."""
        last_queued = len(self._tasks) - 2 * self._n_workers
        return not self._is_over and (not sent or (len(sent) == 1 and sent[0].number < last_queued))
