"""An error variance from repeat readings, against the delta method applied from outside."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pysmcure as pc
from tests.cohorts import cohort, fit

N, OPTIONS = 1500, {"n_sim": 10, "seed": 1}


def readings(repeated, names):
    """Every pair of readings differs by the same amount, so normal theory sets V's variance."""
    rng = np.random.default_rng(0)
    data = cohort(N, error_sd=0.5).assign(u=rng.standard_normal(N))
    for k, name in enumerate(names):
        half = np.where(np.arange(N) < repeated, 0.35 * (-1.0) ** (np.arange(N) >> k), np.nan)
        data[f"{name}1"], data[f"{name}2"] = data[name] + np.nan_to_num(half), data[name] - half
    return data


def test_one_variance():
    data, profile = readings(20, ["x"]), {"x": 1.5, "z": 0}
    counts = data[["x1", "x2"]].count(axis=1)

    def known(factor):
        naive = fit(data.assign(sd=np.sqrt(factor * 2 * 0.35**2 / counts)))
        return pc.simex(naive, error_sd={"x": "sd"}, **OPTIONS)

    corrected = pc.simex(fit(data), replicates={"x": ["x1", "x2"]}, **OPTIONS)
    slope = (known(1.05).params - known(0.95).params) / 0.1
    assert_allclose(corrected.bse**2, known(1).bse ** 2 + slope**2 * 2 / 20, rtol=0.02)
    assert corrected.bse["latency", "x"] > 1.2 * known(1).bse["latency", "x"]
    assert_allclose(corrected.naive_bse, known(1).naive_bse)
    assert "counts the uncertainty" in " ".join(str(corrected).split())
    bands = [one.predict_survival(profile, [0.5], uncured=True) for one in (corrected, known(1))]
    assert (bands[0]["upper"] > bands[1]["upper"]).all()


def test_a_covariance_of_two_errors():
    """With everyone read twice, a known covariance can stand in for the estimated one."""
    data = readings(N, ["x", "u"])
    naive = fit(data, formula="Surv(time, status) ~ x + u")

    def known(xx=0.0, xu=0.0, uu=0.0):
        matrix = 0.35**2 * np.array([[1 + xx, xu], [xu, 1 + uu]])
        return pc.simex(naive, error_cov=pd.DataFrame(matrix, ["x", "u"], ["x", "u"]), **OPTIONS)

    corrected = pc.simex(naive, replicates={"x": ["x1", "x2"], "u": ["u1", "u2"]}, **OPTIONS)
    added = sum(
        ((known(**{entry: 0.05}).params - known(**{entry: -0.05}).params) / 0.1) ** 2 * variance / N
        for entry, variance in {"xx": 2, "xu": 1, "uu": 2}.items()
    )
    assert_allclose(corrected.bse**2 - known().bse ** 2, added, rtol=0.1)


def test_very_few_readings_warn():
    with pytest.warns(pc.DataWarning, match="'x' rests on only 4 repeat readings"):
        pc.simex(fit(readings(4, ["x"])), replicates={"x": ["x1", "x2"]}, **OPTIONS)


@pytest.mark.parametrize(
    "term", ["I(x > 0)", "cut(x, c(-Inf, 0, 1, Inf))", "ifelse(x < 0, 0, z)", "sign(x)"]
)
def test_a_threshold_of_a_noisy_variable_warns(term):
    data = cohort().assign(u=np.linspace(0, 1, 300))
    naive = fit(data, formula=f"Surv(time, status) ~ u + {term}")
    with pytest.warns(pc.DataWarning, match="only about half the bias of a threshold"):
        corrected = pc.simex(naive, error_sd={"x": 0.15}, **OPTIONS)
    assert "half the bias" in " ".join(str(corrected).split())
    assert not pc.simex(naive, error_sd={"u": 0.1}, **OPTIONS).warnings
