"""The decorators that every kernel uses."""

import re
import sys
import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])

_FOLDER = Path(__file__).parent
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


class _Notice(event.Listener):
    """Explains the pause, once, when a kernel is not in the cache. Nothing else here speaks."""

    given = False

    def on_start(self, started: event.Event) -> None:
        if not self.given and started.data["dispatcher"].py_func.__module__.startswith(__package__):
            self.given = True
            if sys.stderr is not None:
                print("pysmcure: compiling for this machine, on first use only.", file=sys.stderr)

    def on_end(self, ended: event.Event) -> None:
        pass


event.register("numba:compile", _Notice())


@cache
def _fingerprint(module: str) -> int:
    """Checksum a kernel module together with the kernel modules that it imports."""
    source = (_FOLDER / f"{module}.py").read_text(encoding="utf-8")
    imported = re.findall(r"^from pysmcure\.kernels\.(\w+) import", source, flags=re.MULTILINE)
    return zlib.crc32(f"{source}{[_fingerprint(name) for name in imported]}".encode())


def _compile(function: Function, **options: Any) -> Function:
    # Numba's cache ignores edits to a callee in another file. A new name makes a new entry.
    function.__qualname__ += f"_{_fingerprint(function.__module__.rpartition('.')[2]):08x}"
    try:
        return cast(Function, numba.njit(cache=True, **_OPTIONS, **options)(function))
    except RuntimeError:  # No writable folder for the cache: compile in every process.
        return cast(Function, numba.njit(**_OPTIONS, **options)(function))


def kernel(function: Function) -> Function:
    """Compile with strict IEEE arithmetic."""
    return _compile(function, fastmath=False)


def vector_kernel(function: Function) -> Function:
    """Compile with fused multiply-adds. NaN and infinity keep their meaning."""
    return _compile(function, fastmath={"contract"})


def helper(function: Function) -> Function:
    """Compile a `vector_kernel` that only other kernels call, and that allocates nothing."""
    return _compile(function, fastmath={"contract"}, no_cpython_wrapper=True, _nrt=False)


def summing(function: Function) -> Function:
    """Compile a `helper` whose sum may be reordered, so that it vectorises.

    Keep it to the bare sum. Callers optimise their copy again, and anything more that can be
    reordered makes the run that compiles differ from later runs in the last bit.
    """
    flags = {"reassoc", "contract", "nsz"}
    return _compile(function, fastmath=flags, no_cpython_wrapper=True, _nrt=False)


def scalar(function: Function) -> Function:
    """Compile a function of scalars that is folded into the loops that call it."""
    return _compile(function, fastmath={"contract"}, forceinline=True, no_cpython_wrapper=True)
