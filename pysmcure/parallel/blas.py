"""The threads of the linear algebra libraries, BLAS."""

import sys
from functools import lru_cache
from typing import Any

from pysmcure.parallel.overlap import Overlapping


@lru_cache(maxsize=1)
def _thread_pools(_n_modules: int) -> Any:
    """The search is slow, so it is repeated only after an import, which may load a library."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


# BLAS's own threads would crowd the workers, and their number changes how sums are rounded.
one_blas_thread = Overlapping(lambda: _thread_pools(len(sys.modules)).limit(limits=1))


def restart_blas_threads() -> None:
    """A fork stops them. OpenBLAS 0.3.30 would hang if a factorisation had to start them again."""
    for pool in _thread_pools(len(sys.modules)).select(internal_api="openblas").lib_controllers:
        pool.set_num_threads(pool.num_threads)
