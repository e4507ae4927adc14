"""A slice of the paper's study, against its tables and against our committed results."""

import numpy as np
import pandas as pd
import pytest

from validation.paper import comparison, draws, page, prostate, store
from validation.paper.designs import N_DATASETS, published_rows
from validation.paper.simulations import run_slice

# For a bias or an SD, times 100. The bandwidth search stops within 5e-4 of its minimum, so a
# change in rounding can move presmoothing more than it moves maximum likelihood.
ROUNDING_ALLOWANCE = {"mle": 0.001, "presmooth": 0.05}


@pytest.fixture(scope="module")
def fresh():
    return run_slice(published_rows())


def test_the_slice_agrees_with_the_paper(fresh):
    assert comparison.bias_agrees(fresh).mean() >= 0.98
    # Thirty data sets fix one variance only to a quarter, so judge them together.
    typical = np.exp(np.log(fresh["variance_ratio"]).groupby(fresh["method"]).mean())
    assert typical.between(1 / comparison.VARIANCE_FACTOR, comparison.VARIANCE_FACTOR).all()


def test_the_slice_repeats_the_start_of_the_committed_run(fresh):
    committed = store.load("slice")
    for key in ("table", "model", "method", "estimator", "parameter", "n_failed"):
        assert list(fresh[key]) == list(committed[key])
    allowed = fresh["estimator"].map(ROUNDING_ALLOWANCE)
    assert ((fresh["bias"] - committed["bias"]).abs() <= allowed).all()
    sds = [np.sqrt(100 * table["variance"]) for table in (fresh, committed)]
    assert ((sds[0] - sds[1]).abs() <= allowed).all()
    np.testing.assert_allclose(fresh["mean_std_error"], committed["mean_std_error"], rtol=1e-4)


def test_the_committed_run_covers_every_row_and_agrees_with_the_paper():
    paper, ours = published_rows(), store.load("simulations")
    assert len(ours) == 860
    pd.testing.assert_frame_equal(ours[comparison.KEYS], paper[comparison.KEYS])
    assert (ours["n_used"] + ours["n_failed"] == N_DATASETS).all()
    # Worked out again from the paper's own file, without the allowance for its rounding.
    variance = 100 * (ours["variance"] / ours["n_used"] + paper["variance"] / N_DATASETS)
    close = (ours["bias"] - paper["bias"]).abs() <= 3.5 * np.sqrt(variance)
    similar = (ours["variance"] / paper["variance"]).between(1 / 1.5, 1.5)
    judged = ~paper["error_distribution"].isin(["t", "chi2"])
    assert close[judged].mean() >= 0.98
    assert similar[judged].mean() >= 0.95


def test_the_page_shows_the_committed_results():
    text = page.PAGE.read_text(encoding="utf-8")
    assert page.filled(text, store.load("simulations")) == text


@pytest.fixture(scope="module")
def coefficients():
    return prostate.coefficients(("variance",), n_sim=400, n_seeds=20)


def test_prostate_naive_rows(coefficients):
    naive = coefficients.query("method == 'naive'")
    assert len(naive) == 14
    np.testing.assert_allclose(naive["ours"], naive["paper"], rtol=0, atol=2e-4)


def test_prostate_simex_rows_are_within_the_noise_of_the_papers_draws(coefficients):
    simex = coefficients.query("method == 'simex'")
    assert len(simex) == 28
    assert (simex["z"].abs() <= 3.5).all()


def test_prostate_cure_probabilities():
    table = prostate.cure_percent(("variance",), n_sim=400)
    naive = table.query("method == 'naive'")
    assert len(naive) == 12
    np.testing.assert_allclose(naive["ours"], naive["paper"], rtol=0, atol=0.1)
    committed = store.load("prostate_cure_percent").query("reading != 'sd'")
    np.testing.assert_allclose(
        naive["ours"], committed.query("method == 'naive'")["ours"], atol=0.02
    )


def test_the_default_draws_vary_three_times_less_between_seeds_on_prostate():
    table = draws.compare_draws(prostate.naive("mle"), {"psa": 8.0}, n_seeds=40)
    assert list(table["ratio"] >= 3) == [True, True]


def test_the_default_draws_vary_three_times_less_between_seeds_on_model_1():
    table = draws.compare_draws(*draws.model_1(1, "mle"), n_seeds=200)
    assert list(table["ratio"] >= 3) == [True, True]
