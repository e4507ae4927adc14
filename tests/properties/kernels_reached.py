"""`make bounds` runs this last, to show that the tests before it have called every kernel.

It means nothing alone, so its name keeps it out of the ordinary run.
"""

from numba.core import config

from tests.call_graph import every_kernel, with_callees


def test_every_kernel_ran_with_its_bounds_checked():
    assert config.BOUNDSCHECK
    every = every_kernel()
    # A kernel that comes from the cache brings its callees within it.
    reached = with_callees(one for one in every if one.signatures)
    assert sorted(f"{one.__module__}.{one.__name__}" for one in every - reached) == []
