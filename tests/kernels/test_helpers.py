from tests.call_graph import every_kernel, with_callees

ALLOCATING = {"empty", "zeros", "ones", "full", "copy", "argsort", "arange"}


def test_no_helper_calls_a_kernel_that_allocates():
    """That kernel would fail to compile, but only where the helper is the first to call it."""
    helpers = [one for one in every_kernel() if one.targetoptions.get("_nrt") is False]
    assert helpers
    named = {one.__name__: one.py_func.__code__.co_names for one in with_callees(helpers)}
    assert [name for name, used in named.items() if ALLOCATING & set(used)] == []
