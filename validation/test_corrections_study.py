"""The committed study of the corrections against its targets, and a fresh slice of it."""

import pandas as pd
import pytest

from validation.paper import corrections, corrections_page, scenarios, store
from validation.paper.designs import N_DATASETS

pytestmark = pytest.mark.filterwarnings("ignore::pysmcure.PysmcureWarning")


def test_the_committed_run_covers_every_design_and_lists_its_failures():
    table, failures = store.load("corrections"), store.load("corrections_failures")
    assert set(table["design"]) == {design.name for design in corrections.normal_designs()}
    assert (table["n"] + table["n_failed"] == N_DATASETS).all()
    assert table.groupby(["design", "estimator"])["n_failed"].max().sum() == len(failures)


def test_the_likelihood_held_the_truth_in_the_papers_designs():
    coverage = store.load("corrections").query("estimator == 'likelihood'")["coverage"]
    assert 0.94 <= coverage.median() <= 0.965
    assert (coverage >= 0.91).mean() >= 0.95
    assert coverage.min() >= 0.88


def test_the_likelihood_held_the_truth_in_every_described_scenario():
    table = store.load("scenarios").query("estimator == 'likelihood'").set_index("design")
    assert table.loc[list(scenarios.DESCRIBED), "coverage"].min() >= 0.90


def test_the_page_shows_the_committed_results():
    text = corrections_page.PAGE.read_text(encoding="utf-8")
    assert corrections_page.filled(text) == text


def test_a_fresh_slice_holds_the_truth():
    runs = [case.run(count=16, methods=("likelihood",)) for case in scenarios.DESCRIBED.values()]
    table = pd.concat([run.tidy() for run in runs]).query("estimator == '/likelihood'")
    assert table["n_failed"].sum() == 0
    # 560 intervals give a standard error of about 0.01, and 16 data sets one of √mse / 4.
    assert 0.91 <= table["coverage"].mean() <= 0.99
    assert (table["bias"].abs() < table["mse"] ** 0.5 * 3 / 4).all()
