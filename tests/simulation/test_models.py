import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import pysmcure as pc

# Censoring rates, rounded to 5%, from Tables 1 and 3 of Musta and Van Keilegom (2021).
MODEL_1 = [
    ({"model": 1, "setting": setting, "scenario": scenario, "censoring": level}, rate)
    for setting in (1, 2, 3)
    for scenario, rates in [(1, (0.25, 0.35)), (2, (0.55, 0.65))]
    for level, rate in enumerate(rates, start=1)
]
OTHERS = [
    ({"model": model, "scenario": scenario}, rate)
    for model in (2, 3, 4, 5)
    for scenario, rate in enumerate((0.35, 0.35, 0.6), start=1)
]


@pytest.mark.parametrize(("design", "censoring_rate"), MODEL_1 + OTHERS)
def test_each_design_has_the_papers_censoring_and_its_own_truth(design, censoring_rate):
    study = pc.simulate(**design, n=20_000, seed=0)
    assert 1 - study.data["status"].mean() == pytest.approx(censoring_rate, abs=0.025)
    exact = pc.MixtureCure(study.formula, study.exact, study.cureform).fit()
    assert exact.params.index.equals(study.truth.index)
    assert (abs(exact.params - study.truth) < 4 * exact.bse).all()
    errors = (study.data - study.exact).std()
    assert errors[errors > 0].to_dict() == pytest.approx(study.error_sd, rel=0.03)


@pytest.mark.parametrize(
    ("name", "law"),
    [
        ("normal", stats.norm()),
        ("uniform", stats.uniform()),
        ("t", stats.t(5)),
        ("chi2", stats.chi2(3)),
    ],
)
def test_error_distributions(name, law):
    study = pc.simulate(2, n=20_000, error_sd=0.2, error_distribution=name, seed=0)
    errors = (study.data - study.exact)["x1"] / 0.2
    assert stats.kstest(law.mean() + law.std() * errors, law.cdf).pvalue > 0.001
    assert study.exact.equals(pc.simulate(2, n=20_000, seed=0).exact)


def test_model_4_takes_two_sds_in_any_form():
    forms = [(0.35, 0.2), {"z2": 0.2, "x": 0.35}, np.array([0.35, 0.2])]
    tables = [pc.simulate(4, error_sd=form, seed=1).data for form in forms]
    assert_allclose(tables[1:], [tables[0]] * 2)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"model": 6}, "no model 6"),
        ({"model": "1"}, "model='1'"),
        ({"model": 1, "scenario": 3}, "Model 1 has no scenario 3"),
        ({"model": 2, "setting": 2}, "Model 2 has no setting 2"),
        ({"model": 2, "error_sd": -1}, "error_sd=-1"),
        ({"model": 2, "error_sd": {"x": 1}}, "'x1'"),
        ({"model": 2, "n": 0}, "n=0"),
        ({"model": 2, "error_distribution": "cauchy"}, "'uniform'"),
    ],
)
def test_bad_designs_are_refused(arguments, message):
    with pytest.raises(pc.PysmcureError, match=message):
        pc.simulate(**arguments)
