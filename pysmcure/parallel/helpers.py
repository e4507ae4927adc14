"""Processes that run tasks for this one: forks where that is safe, or else new interpreters.

Unlike those of joblib's pool, they can be abandoned in the middle of a task, so that neither Ctrl-C
nor the end of the program waits for them.
"""

import atexit
import gc
import multiprocessing
import os
import pickle
import signal
import subprocess
import sys
import threading
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext, suppress
from functools import partial
from pathlib import Path
from typing import IO, Any, cast

from pysmcure.parallel import serving
from pysmcure.parallel.workers import THREAD_NAME, Parcel, Work

# Entering it waits until a helper can run one job's tasks promptly, and keeps it for that job.
Turn = AbstractContextManager["Helper"]

_START = f"import sys; sys.path[:] = sys.argv[1:]; from {serving.__name__} import main; main()"
_kept: dict[int, list["Interpreter"]] = {}  # by process, since a forked one cannot use its parent's
_hiring = threading.Lock()


class Helper(ABC):
    """Answers the tasks that it is sent, in order."""

    process: Any
    _requests: IO[bytes]
    _answers: IO[bytes]

    def send(self, message: Any) -> None:
        self._requests.write(pickle.dumps(message, pickle.HIGHEST_PROTOCOL))
        self._requests.flush()

    def receive(self) -> list[Any]:
        """Return the result in a list, which is empty if the task failed or gave a warning."""
        return cast(list[Any], pickle.load(self._answers))

    @abstractmethod
    def end(self) -> None:
        """Stop it at once, and wait until it has gone."""

    def close(self) -> None:
        for pipe in (self._requests, self._answers):
            with suppress(OSError):
                pipe.close()


class Fork(Helper):
    """A copy of this process. It starts at once, already has the work, and ends with the job."""

    def __init__(self, work: Callable[[Any], Any]) -> None:
        (heard, self._requests), (self._answers, said) = _pipe(), _pipe()
        context = multiprocessing.get_context("fork")
        self.process = context.Process(target=self._serve, args=(heard, said, work), daemon=True)
        # Python warns of any thread, even a library's idle one. Nothing waits for a hung helper.
        with heard, said, warnings.catch_warnings(action="ignore"):
            try:
                self.process.start()
            except OSError:
                self.close()
                raise

    def _serve(self, requests: IO[bytes], answers: IO[bytes], work: Callable[[Any], Any]) -> None:
        gc.freeze()  # What the first process has dropped is not this one's to clean up.
        os.setsid()
        signal.set_wakeup_fd(-1)
        self.close()
        for stream in (1, 2):
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream)
        serving.serve(requests, answers, work)

    def end(self) -> None:
        self.process.kill()
        self.process.join()
        self.close()


class Interpreter(Helper):
    """A new Python. It takes a second or two to start, so it is kept for later jobs."""

    def __init__(self) -> None:
        if getattr(sys, "frozen", False):
            raise OSError("A bundled application has no interpreter to start.")
        self.process = subprocess.Popen(
            [sys.executable, "-c", _START, *_search_path()],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        )
        self._requests, self._answers = self.process.stdin, self.process.stdout
        self._in_use, self._has_started = threading.Lock(), False

    @contextmanager
    def turn(self, parcel: Parcel, example: Any) -> Iterator[Helper]:
        with self._in_use:
            try:
                self.send(parcel)
                if not self._has_started:  # Its first task waits for imports and kernels.
                    self.send(example)
                    self.receive()
                    self._has_started = True
                yield self
            except Exception:
                self.end()
                raise

    def end(self) -> None:
        self.process.kill()
        self.process.wait()
        self.close()


def can_fork() -> bool:
    """It is safe only on Linux, and while no other thread can be in the midst of a user's work."""
    others = (one for one in threading.enumerate() if one is not threading.current_thread())
    return (
        sys.platform == "linux"
        and not multiprocessing.current_process().daemon
        and signal.getsignal(signal.SIGCHLD) == signal.SIG_DFL  # or its end cannot be awaited
        and all(one.name.startswith(THREAD_NAME) for one in others)
    )


def at_hand() -> list[Interpreter]:
    """Return the interpreters that are still running."""
    with _hiring:
        own = _kept.setdefault(os.getpid(), [])
        for helper in [one for one in own if one.process.poll() is not None]:
            helper.end()
            own.remove(helper)
        return own


def hire(work: Work, shared: Any, example: Any, count: int, job: ExitStack) -> list[Turn]:
    """Find helpers for tasks like `example`. Any forks end when `job` does."""
    if can_fork():
        turns: list[Turn] = []
        with _signals_held():
            for _ in range(count):
                job.callback((fork := Fork(partial(work, shared))).end)
                turns.append(nullcontext(fork))
        return turns
    parcel, own = Parcel(work, shared), at_hand()
    with _hiring:
        while len(own) < count:
            own.append(Interpreter())
        return [helper.turn(parcel, example) for helper in own[:count]]


@atexit.register
def dismiss() -> None:
    for helper in _kept.pop(os.getpid(), []):
        helper.end()


@contextmanager
def _signals_held() -> Iterator[None]:
    """Put off Python's handlers, Ctrl-C's among them. A fork made meanwhile never runs them.

    An exception in the midst of forking would be lost, or would run the caller's code twice.
    """
    with ExitStack() as afterwards:
        put_off: Callable[..., Any] = afterwards.enter_context(ExitStack()).callback
        for number in signal.valid_signals():
            if callable(handler := signal.getsignal(number)):
                afterwards.callback(signal.signal, number, handler)
                signal.signal(number, partial(put_off, handler))
        yield


def _pipe() -> tuple[IO[bytes], IO[bytes]]:
    """Keep clear of the numbers of the standard streams, which are free if those are closed."""
    import fcntl

    ends = os.pipe()
    read, write = (fcntl.fcntl(end, fcntl.F_DUPFD_CLOEXEC, 3) for end in ends)
    for end in ends:
        os.close(end)
    return os.fdopen(read, "rb"), os.fdopen(write, "wb")


def _search_path() -> list[str]:
    """Leave out relative folders, which after a change of directory hold other files."""
    folders = [str(folder) for folder in sys.path if os.path.isabs(folder)]
    home = str(Path(__file__).parents[2])
    return folders if home in folders else [home, *folders]
