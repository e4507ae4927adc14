import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pysmcure as pc


def least_squares(data):
    return pd.Series(np.polyfit(data["w"], data["y"], 1), ["slope", "intercept"])


def regression(n):
    rng = np.random.default_rng(0)
    x = rng.standard_normal(n)
    return pd.DataFrame({"w": x + rng.normal(0, 0.7, n), "y": 1 + 2 * x + rng.standard_normal(n)})


def test_least_squares_follows_the_attenuation_curve():
    """The slope's limit is β·var(x)/(var(x) + (1 + λ)·σ²), which is a rational curve."""
    data = regression(50_000)
    before = data.copy()
    results = pc.simex_with(least_squares, data, error_sd={"w": 0.7}, n_sim=20, se=None, seed=0)
    assert data.equals(before)
    assert results.naive.equals(least_squares(data))
    assert_allclose(results.path["slope"], 2 / (1 + (1 + results.path.index) * 0.49), rtol=0.01)
    slope_only = pc.simex_with(
        lambda d: least_squares(d)[:1],
        data,
        error_sd={"w": 0.7},
        extrapolant="rational",
        se=None,
        seed=0,
    )
    assert slope_only.params["slope"] == pytest.approx(2, rel=0.02)


def test_the_bootstrap_is_the_default_and_matches_theory_without_error():
    data = regression(400)
    results = pc.simex_with(
        least_squares,
        data,
        error_sd={"w": 0},
        lambdas=(0, 1),
        n_sim=2,
        extrapolant="linear",
        seed=0,
    )
    expected = np.sqrt(np.polyfit(data["w"], data["y"], 1, cov=True)[1].diagonal())
    assert_allclose(results.bse, expected, rtol=0.2)
    assert list(results.tidy()["term"]) == ["slope", "intercept"]
    assert "slope" in str(results.summary())


def test_failures_are_counted_and_bugs_are_not_hidden():
    data = regression(100)

    def fragile(table):
        if table["w"].iloc[0] > data["w"].iloc[0] + 1:
            raise np.linalg.LinAlgError
        return least_squares(table)

    with pytest.warns(pc.ConvergenceWarning, match="refits failed"):
        assert pc.simex_with(fragile, data, error_sd={"w": 0.7}, se=None, seed=0).n_failed > 0
    with pytest.raises(KeyError):
        pc.simex_with(lambda table: table["typo"], data, error_sd={"w": 0.7})
    with pytest.raises(pc.PysmcureError, match="Series of numbers"):
        pc.simex_with(lambda table: table, data, error_sd={"w": 0.7})
    with pytest.raises(pc.PysmcureError, match=r"'v'.*not in the data"):
        pc.simex_with(least_squares, data, error_sd={"v": 0.7})


def test_missing_values_and_the_log_scale_reach_the_estimator():
    psa = np.exp(np.random.default_rng(0).normal(size=5000))
    psa[::10] = np.nan

    def moments(table):
        return {"variance": np.log(table["psa"]).var(), "missing": table["psa"].isna().sum()}

    results = pc.simex_with(moments, {"psa": psa}, error_sd={"log(psa)": 0.5}, se=None, seed=0)
    assert_allclose(results.params, [np.nanvar(np.log(psa), ddof=1) - 0.25, 500], atol=0.005)


def test_results_pickle_without_the_function():
    table = pd.DataFrame({"x": np.arange(30.0)})
    own = pc.simex_with(lambda d: d.var(), table, error_sd={"x": 1}, n_sim=2, n_boot=3, seed=1)
    assert pickle.loads(pickle.dumps(own)).tidy().equals(own.tidy())
