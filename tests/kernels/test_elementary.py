"""The vectorisable exponential and logarithm, against the C library's."""

import math

import numba
import numpy as np

from pysmcure.kernels.elementary import exp, log


def apply(function, values):
    compiled = numba.njit(lambda x: function(x))
    return np.array([compiled(value) for value in values])


def test_exp_is_good_to_two_units_in_the_last_place():
    rng = np.random.default_rng(0)
    x = np.concatenate([rng.uniform(-700, 700, 20_000), rng.normal(size=20_000), [0, 700, -700]])
    expected = np.array([math.exp(value) for value in x])
    assert (np.abs(apply(exp, x) - expected) <= 2 * np.spacing(expected)).all()


def test_exp_saturates_and_passes_nan_on():
    low, high, missing = apply(exp, [-np.inf, np.inf, np.nan])
    np.testing.assert_allclose([low, high], np.exp([-700, 700]))
    assert np.isnan(missing)


def test_log_is_good_to_two_units_in_the_last_place():
    rng = np.random.default_rng(0)
    x = np.exp(np.concatenate([rng.uniform(-700, 700, 20_000), rng.normal(size=20_000), [0]]))
    expected = np.array([math.log(value) for value in x])
    assert (np.abs(apply(log, x) - expected) <= 2 * np.spacing(np.abs(expected))).all()
