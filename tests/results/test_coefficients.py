import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import pysmcure as pc
from tests.cohorts import cohort, fit


@pytest.fixture(scope="module")
def results():
    data = cohort().assign(stage=np.tile(["a", "b", "c"], 100))
    return fit(data, formula="Surv(time, status) ~ x + stage")


def test_tidy_follows_broom_and_scipy(results):
    table = results.tidy()
    assert list(table) == [
        "part",
        "term",
        "estimate",
        "std_error",
        "statistic",
        "p_value",
        "conf_low",
        "conf_high",
    ]
    assert list(table["term"]) == ["(Intercept)", "x", "stageb", "stagec", "x", "stageb", "stagec"]
    assert_allclose(table["p_value"], 2 * stats.norm.sf(abs(results.params / results.bse)))
    assert_allclose(results.conf_int(0.1).T, stats.norm.interval(0.9, results.params, results.bse))
    ratios = results.tidy(exponentiate=True)
    assert_allclose(ratios[["estimate", "conf_low"]], np.exp(table[["estimate", "conf_low"]]))
    assert ratios["std_error"].equals(table["std_error"])


@pytest.mark.parametrize(
    ("hypothesis", "rows", "target"),
    [
        ("stage", np.eye(7)[[2, 3, 5, 6]], 0),
        ("latency:stage", np.eye(7)[[5, 6]], 0),
        (("incidence", "x"), np.eye(7)[[1]], 0),
        ([("latency", "x"), "incidence:stageb"], np.eye(7)[[4, 2]], 0),
        (["x", "latency:x"], np.eye(7)[[1, 4]], 0),
        ("latency:x = 0.7", np.eye(7)[[4]], 0.7),
        ("incidence:stageb = incidence:stagec", np.eye(7)[[2]] - np.eye(7)[[3]], 0),
        ("latency:x = 0, incidence:x = 0", np.eye(7)[[4, 1]], 0),
        ("latency:x - incidence:x = 0.1", np.eye(7)[[4]] - np.eye(7)[[1]], 0.1),
        (np.eye(7)[[0, 1]], np.eye(7)[[0, 1]], 0),
        ((np.eye(7)[1], 1.0), np.eye(7)[[1]], 1.0),
    ],
)
def test_wald_tests_follow_the_textbook_formula(results, hypothesis, rows, target):
    miss = rows @ results.params - target
    statistic = miss @ np.linalg.solve(rows @ results.cov_params().to_numpy() @ rows.T, miss)
    expected = statistic, stats.chi2.sf(statistic, len(rows)), len(rows)
    assert_allclose(results.wald_test(hypothesis), expected)


def test_what_cannot_be_supplied_says_why(results):
    with pytest.raises(pc.OptionError, match="Did you mean 'stage'"):
        results.wald_test("stag")
    with pytest.raises(pc.OptionError, match="7 coefficients"):
        results.wald_test(np.eye(3))
    with pytest.raises(pc.UnavailableError, match="se='bootstrap'"):
        results.conf_int(method="percentile")
    with pytest.raises(pc.OptionError, match="alpha=95"):
        results.conf_int(95)
    assert fit(cohort(), se=None).conf_int().isna().all(axis=None)
