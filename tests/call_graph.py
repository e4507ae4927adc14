"""Which kernels call which."""

import importlib
import pkgutil

from numba.core.dispatcher import Dispatcher

from pysmcure import kernels


def every_kernel():
    names = [module.name for module in pkgutil.iter_modules(kernels.__path__, "pysmcure.kernels.")]
    values = [one for name in names for one in vars(importlib.import_module(name)).values()]
    return {one for one in values if isinstance(one, Dispatcher)}


def callees(kernel):
    function = kernel.py_func
    named = (function.__globals__.get(name) for name in function.__code__.co_names)
    return {one for one in named if isinstance(one, Dispatcher)}


def with_callees(callers):
    reached = set(callers)
    while more := set().union(*map(callees, reached)) - reached:
        reached |= more
    return reached
