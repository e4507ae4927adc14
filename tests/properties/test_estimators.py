"""Awkward data end in a finite result, a named warning or a PysmcureError, for every estimator."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import pysmcure as pc
from tests.cohorts import model

SEEDED = settings(
    derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
SHAPES = [
    "plain",
    "tied",
    "few times",
    "one event",
    "one censored",
    "separated",
    "ordered",
    "outlier",
    "zeros",
]
SCALES = [1.0, 1e-100, 1e-9, 1e9, 1e100]


@pytest.fixture(autouse=True)
def _few_rows(monkeypatch):
    """Splitting the heaviest weights into 20,000 rows would only make this slow."""
    monkeypatch.setattr("pysmcure.corrections.simex.targets.MOST_SPLIT_ROWS", 100)


@st.composite
def awkward_data(draw):
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    n, shape = draw(st.sampled_from([2, 3, 4, 6, 10, 25, 60])), draw(st.sampled_from(SHAPES))
    x, status = rng.standard_normal(n), rng.random(n) < 0.6
    time = rng.exponential(size=n) * np.where(status, 1, 4)
    if shape == "tied":
        time[:] = 1
    elif shape == "few times":
        time = np.ceil(time)
    elif shape in ("one event", "one censored"):
        status = (np.arange(n) == 0) == (shape == "one event")
    elif shape == "separated":
        status = x > 0
    elif shape == "ordered":
        x = -time
    elif shape == "outlier":
        x[0], time[-1] = 1e6, 1e12
    elif shape == "zeros":
        time[: n // 2] = 0
    x = (x + draw(st.sampled_from([0, 2000]))) * draw(st.sampled_from(SCALES))
    weight = rng.integers(1, draw(st.sampled_from([2, 4, 10**6])), n)
    columns = {"time": time * draw(st.sampled_from(SCALES)), "status": status, "x": x, "w": weight}
    return pd.DataFrame(columns | {"z": rng.integers(2, size=n)})


def check(make):
    """Return the results if there are any, having checked that nothing is wrong in silence."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", pc.PysmcureWarning)
        try:
            results = make()
        except pc.PysmcureError:
            return None
        profile = {"x": 0.0, "z": 1}
        tables = [
            results.predict_cure(profile),
            results.predict_survival(profile),
            results.cure_fraction(),
        ]
        tables += [
            results.predict_survival(profile, uncured=True),
            results.predict_quantile(profile),
        ]
        assert results.baseline.notna().all(axis=None)
        assert str(results.summary())
    assert np.isfinite(results.params).all()
    assert results.converged or caught
    for table in tables:
        assert table.drop(columns=["lower", "upper"]).notna().all(axis=None)
    if results.cov_type is not None and not results.warnings:
        assert np.isfinite(results.bse).all()
        assert all(table.notna().all(axis=None) for table in tables)
    return results


@pytest.mark.parametrize("estimator", ["mle", "presmooth", "rank", "em", "em-aft"])
@settings(SEEDED, max_examples=60)
@given(
    data=awkward_data(),
    terms=st.sampled_from(["1", "x", "x + z", "x * z"]),
    link=st.sampled_from(["logit", "probit", "cloglog"]),
    extrapolant=st.sampled_from(["quadratic", "rational"]),
    se=st.sampled_from(["auto", None]),
)
def test_nothing_goes_wrong_in_silence(estimator, data, terms, link, extrapolant, se):
    options = {"se": se, "n_boot": 4, "seed": 0, "n_jobs": 1}
    formula, method = f"Surv(time, status) ~ {terms}", estimator.removesuffix("-aft")
    naive = check(
        lambda: model(data, estimator, formula, link=link, weights="w").fit(method, **options)
    )
    if naive is not None and terms != "1":
        check(
            lambda: pc.simex(
                naive, reliability={"x": 0.8}, n_sim=2, extrapolant=extrapolant, **options
            )
        )
