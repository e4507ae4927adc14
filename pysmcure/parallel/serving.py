"""What a helper process does: run the tasks that arrive on one pipe, and answer on another."""

import os
import pickle
import sys
import threading
import warnings
from collections.abc import Callable
from contextlib import suppress
from queue import SimpleQueue
from typing import IO, Any, NoReturn

from pysmcure.parallel.workers import Parcel, as_worker

IDLE = 300  # seconds, after which a helper ends
FAILED = pickle.dumps([])


def main() -> NoReturn:
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    serve(sys.stdin.buffer, answers, None)


def serve(requests: IO[bytes], answers: IO[bytes], work: Callable[[Any], Any] | None) -> NoReturn:
    """Go on until the other end closes or stays silent. A `Parcel` brings other work."""
    heard, said = SimpleQueue[Any](), SimpleQueue[bytes]()

    def speak() -> None:
        answers.write(said.get())
        answers.flush()

    def act() -> None:
        nonlocal work
        if isinstance(message := heard.get(timeout=IDLE), Parcel):
            work = message.open()
        else:
            said.put(_attempt(work, message))

    # The pipes have threads of their own, so that neither end waits for the other's task.
    for step in (lambda: heard.put(pickle.load(requests)), speak):
        threading.Thread(target=_repeat, args=(step,), daemon=True).start()
    _repeat(act)


def _repeat(step: Callable[[], None]) -> NoReturn:
    try:
        while True:
            step()
    finally:
        os._exit(0)


def _attempt(work: Any, task: Any) -> bytes:
    with suppress(Exception), warnings.catch_warnings(record=True, action="always") as caught:
        answer = pickle.dumps([as_worker(work, task)], pickle.HIGHEST_PROTOCOL)
        return FAILED if caught else answer
    return FAILED
