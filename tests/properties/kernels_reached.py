"""`make bounds` runs this last, to show that the tests before it have called every kernel.

It means nothing alone, so its name keeps it out of the ordinary run.
"""

import importlib
import pkgutil

from numba.core import config
from numba.core.dispatcher import Dispatcher

from pysmcure import kernels


def callees(kernel):
    function = kernel.py_func
    named = (function.__globals__.get(name) for name in function.__code__.co_names)
    return {one for one in named if isinstance(one, Dispatcher)}


def test_every_kernel_ran_with_its_bounds_checked():
    assert config.BOUNDSCHECK
    names = [module.name for module in pkgutil.iter_modules(kernels.__path__, "pysmcure.kernels.")]
    values = [one for name in names for one in vars(importlib.import_module(name)).values()]
    every = {one for one in values if isinstance(one, Dispatcher)}
    # A kernel that comes from the cache brings its callees within it.
    reached = {one for one in every if one.signatures}
    while more := set().union(*map(callees, reached)) - reached:
        reached |= more
    assert sorted(f"{one.__module__}.{one.__name__}" for one in every - reached) == []
