"""Python processes that are kept ready to run tasks.

Unlike those of joblib's pool, they can be abandoned in the middle of a task, so that neither Ctrl-C
nor the end of the program waits for them.
"""

import atexit
import os
import pickle
import subprocess
import sys
import threading
import warnings
from contextlib import suppress
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import IO, Any, NoReturn, cast

from pysmcure.parallel.workers import Parcel, run_parcel

IDLE = 300  # seconds, after which a helper ends

_START = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import serve; serve()"
_helpers: dict[int, list["Helper"]] = {}  # by process, since a forked one cannot use its parent's
_hiring = threading.Lock()


def _search_path() -> list[str]:
    """Leave out relative folders, which after a change of directory hold other files."""
    folders = [str(folder) for folder in sys.path if os.path.isabs(folder)]
    home = str(Path(__file__).parents[2])
    return folders if home in folders else [home, *folders]


class Helper:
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
        self._requests = cast(IO[bytes], self.process.stdin)
        self._answers = cast(IO[bytes], self.process.stdout)
        self._turn, self._token, self.has_started = threading.Lock(), "", False

    def run(self, parcel: Parcel, task: Any) -> list[Any]:
        """Return the result in a list, which is empty if the task failed or gave a warning."""
        with self._turn:
            try:
                _write((None if parcel.token == self._token else parcel, task), self._requests)
                answer: list[Any] = pickle.load(self._answers)
            except Exception:
                self.end()
                return []
            self._token, self.has_started = parcel.token, True
            return answer

    def end(self) -> None:
        with suppress(OSError), self.process:
            self.process.kill()


def at_hand() -> list[Helper]:
    """Return the helpers that are still running."""
    with _hiring:
        own = _helpers.setdefault(os.getpid(), [])
        for helper in [one for one in own if one.process.poll() is not None]:
            helper.end()
            own.remove(helper)
        return own


def hire(count: int) -> list[Helper]:
    own = at_hand()
    with _hiring:
        while len(own) < count:
            own.append(Helper())
        return own[:count]


@atexit.register
def dismiss() -> None:
    for helper in _helpers.pop(os.getpid(), []):
        helper.end()


def serve() -> NoReturn:
    """Be a helper, until the other end closes or stays silent."""
    requests, answers = SimpleQueue[tuple[Parcel | None, Any]](), os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)

    def listen() -> None:
        with suppress(Exception):
            while True:
                requests.put(pickle.load(sys.stdin.buffer))
        os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    with suppress(Empty, OSError):
        while True:
            new, task = requests.get(timeout=IDLE)
            if new is not None:
                parcel = new
            _write(_attempt(parcel, task), answers)
    os._exit(0)


def _attempt(parcel: Parcel, task: Any) -> list[Any]:
    with suppress(Exception), warnings.catch_warnings(record=True, action="always") as caught:
        parcel.open()
        caught.clear()  # Those of imports were given in the first process too.
        result = run_parcel(task, parcel)
        return [] if caught else [result]
    return []


def _write(message: Any, pipe: IO[bytes]) -> None:
    pipe.write(pickle.dumps(message, pickle.HIGHEST_PROTOCOL))
    pipe.flush()
