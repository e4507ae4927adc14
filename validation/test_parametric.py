"""A slice of `validation.parametric`, and checks that its simulated truth is true."""

from dataclasses import replace

import numpy as np
import pytest

from validation import designs, parametric

COHORTS = parametric.PLAIN | parametric.OTHERS


def test_intervals_cover_the_truth_for_every_model():
    """With 5 data sets a model, only a gross fault shows. The mean over all is steadier."""
    rates = {}
    for name, cohort in COHORTS.items():
        if cohort is not parametric.SHORT:
            found = designs.records(name, cohort, parametric.intervals, range(5))
            assert not found[["refused", "bare"]].any(axis=None), name
            rates[name] = designs.coverages(parametric.with_errors(found)).mean()
    assert min(rates.values()) >= 70, rates
    assert 90 <= np.mean(list(rates.values())) <= 99, rates


def test_the_standardised_lifetime_is_covered():
    found = designs.records("Background", COHORTS["Background"], parametric.standardised, range(1))
    assert designs.coverages(found).tolist() == [100] * 4


def test_short_follow_up_warns():
    found = designs.records("Short follow-up", parametric.SHORT, parametric.intervals, range(3))
    assert found["warned"].all()


@pytest.mark.parametrize("name", ["weibull", "gengamma", "Non-mixture", "Background"])
def test_the_quadrature_matches_a_large_sample(name):
    """Nobody is censored before half of the follow-up."""
    cohort, times = replace(COHORTS[name], drawn=200_000, follow_up=50), np.array([0.5, 2, 24])
    for arm, rows in cohort.draw(np.random.default_rng(1)).groupby("arm"):
        outlasting = [(rows["stop"] > time).mean() for time in times]
        assert outlasting == pytest.approx(cohort.average(times, arm), abs=0.005)


@pytest.mark.parametrize("name", COHORTS)
def test_the_true_hazard_is_the_slope_of_log_survival(name):
    cohort, step = COHORTS[name], 1e-5
    before, after = np.log(cohort.survival(np.array([1 - step, 1 + step]), **parametric.PROFILE))
    assert cohort.hazard(1, **parametric.PROFILE) == pytest.approx((before - after) / (2 * step))
