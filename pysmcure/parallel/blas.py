"""The threads of the linear algebra libraries, BLAS."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from typing import Any

from pysmcure.parallel.overlap import Overlapping


@lru_cache(maxsize=1)
def _thread_pools(_n_modules: int) -> Any:
    """The search is slow, so it is repeated only after an import, which may load a library."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@Overlapping
@contextmanager
def one_blas_thread() -> Iterator[None]:
    """BLAS's own threads would crowd the workers, and their number changes how sums are rounded."""
    n_modules = len(sys.modules)
    try:
        with _thread_pools(n_modules).limit(limits=1):
            yield
    finally:
        # A fork stops those threads, and OpenBLAS 0.3.30 hangs if a factorisation must start them.
        # Setting their number starts them, so do that for a library that was loaded meanwhile too.
        if len(sys.modules) != n_modules:
            for pool in _thread_pools(len(sys.modules)).select(user_api="blas").lib_controllers:
                pool.set_num_threads(pool.num_threads)
