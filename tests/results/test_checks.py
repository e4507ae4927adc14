"""The checks, against sums done by hand, plain loops, statsmodels and SciPy."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.duration.survfunc import SurvfuncRight

import pysmcure as pc
from pysmcure.results.concordance import harrell
from tests.results.trial import KINDS, OUTCOME, fitted, trial, without_rows

EIGHT = {"time": [1, 2, 2, 3, 4, 5, 6, 7], "status": [1, 1, 0, 1, 1, 1, 0, 0]}


def fit(terms, data=None, **model):
    return pc.MixtureCure(f"{OUTCOME} ~ {terms}", trial() if data is None else data, **model).fit()


def expanded():
    data = trial()
    return data.loc[data.index.repeat(data["count"])]


def test_kaplan_meier_by_hand():
    estimate = pc.kaplan_meier(f"{OUTCOME} ~ 1", EIGHT)
    table, plateau = estimate.tidy(), estimate.plateau.iloc[0]
    assert table["n_risk"].tolist() == [8, 7, 5, 4, 3, 2, 1]
    assert_allclose(table["survival"], [7 / 8, 6 / 8, 0.6, 0.45, 0.3, 0.3, 0.3])
    greenwood = np.sqrt(1 / 56 + 1 / 42 + 1 / 20 + 1 / 12 + 1 / 6)
    limits = 0.3 ** np.exp(stats.norm.ppf([0.025, 0.975]) * greenwood / np.log(0.3))
    assert_allclose(plateau[["height", "lower", "upper"]], [0.3, *limits])
    assert plateau[["last_event", "n_plateau", "share"]].tolist() == [5, 2, 0.25]


def test_kaplan_meier_of_weighted_groups_equals_statsmodels_on_repeated_rows():
    table = pc.kaplan_meier(f"{OUTCOME} ~ arm", trial(), weights="count").tidy()
    for arm, rows in expanded().groupby("arm"):
        peer = SurvfuncRight(rows["time"].round(6), rows["status"])
        own = table[(table["group"] == arm) & (table["n_event"] > 0)]
        assert_allclose(own["survival"], peer.surv_prob)
        assert_allclose(own["std_error"], peer.surv_prob_se)
    pd.testing.assert_frame_equal(fitted("weighted", True).kaplan_meier("arm").tidy(), table)


def test_groups_with_no_censoring_or_no_events():
    data = {"time": [1, 2, 3, 4, 5], "status": [1, 1, 0, 0, 1], "g": ["a", "a", "b", "b", None]}
    estimate = pc.kaplan_meier(f"{OUTCOME} ~ g", data)
    assert estimate.plateau[["height", "share"]].to_numpy().tolist() == [[0, 0], [1, 1]]
    assert estimate.tidy()[["lower", "upper"]].stack().between(0, 1).all()
    assert_allclose(pc.follow_up_test(f"{OUTCOME} ~ g", data).pvalue, [1, np.nan])
    uncensored = pc.kaplan_meier(f"{OUTCOME} ~ 1", {"time": [1, 2], "status": [1, 1]})
    assert uncensored.tidy()["survival"].tolist() == [0.5, 0]


def test_groups_may_be_expressions_and_combinations():
    data = trial()
    plateau = pc.kaplan_meier(f"{OUTCOME} ~ arm + I(x > 0)", data).plateau
    assert plateau["subjects"].tolist() == data.groupby(["arm", data["x"] > 0]).size().tolist()


@pytest.mark.parametrize(
    ("terms", "message"),
    [("x", "300 groups"), ("poly(x, 2)", "does not form groups"), ("army", "mean 'arm'")],
)
def test_what_forms_no_groups_is_refused(terms, message):
    with pytest.raises(pc.PysmcureError, match=message):
        pc.kaplan_meier(f"{OUTCOME} ~ {terms}", trial())


@pytest.mark.parametrize("unit", [1, 0.1, 1 / 3, 1 / 365.25, 1e6])
def test_follow_up_by_hand_in_any_unit(unit):
    # The window is (2·5 − 7, 5], which holds the events at 4 and 5 but not that at 3.
    data = EIGHT | {"time": np.array(EIGHT["time"]) * unit}
    test = pc.follow_up_test(f"{OUTCOME} ~ 1", data)
    assert (test.statistic, test.pvalue) == (2, pytest.approx(0.75**8))


def test_follow_up_counts_weights_and_is_the_same_after_correction():
    repeated = pc.follow_up_test(f"{OUTCOME} ~ 1", expanded()).tidy()
    pd.testing.assert_frame_equal(fitted("weighted", True).follow_up_test().tidy(), repeated)


def test_follow_up_needs_events():
    with pytest.raises(pc.DataError, match="no events"):
        pc.follow_up_test(f"{OUTCOME} ~ 1", {"time": [1, 2], "status": [0, 0]})


@pytest.mark.parametrize(
    ("small", "large", "df"),
    [("x", "x + arm", 4), ("1", "x", 2), ("x", "ns(x, df = 3)", 4), ("offset(x)", "I(2 * x)", 2)],
)
def test_lr_test_in_either_order(small, large, df):
    small, large = fit(small), fit(large)
    statistic = 2 * (large.llf - small.llf)
    expected = pytest.approx((statistic, stats.chi2.sf(statistic, df), df))
    assert pc.lr_test(small, large) == pc.lr_test(large, small) == expected
    assert large.compare_lr_test(small) == expected


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (lambda: fit("dose"), "not nested"),
        (lambda: fit("x + offset(dose)"), "latency terms or offset"),
        (lambda: fit("x", cureform="~ dose"), "incidence terms"),
        (lambda: fit("arm + I(x / 2)"), "same model"),
        (lambda: fit("x", trial()[1:]), "different rows"),
        (lambda: fit("x", trial().eval("time = 2 * time")), "outcome"),
        (lambda: fit("x", weights="count"), "weights"),
        (lambda: fit("x", link="probit"), "link"),
        (lambda: fitted("rank"), "latency"),
        (lambda: fitted("presmooth"), "maximised likelihood"),
        (lambda: fitted("single", True), "maximised likelihood"),
        (lambda: "x", "not str"),
    ],
)
def test_lr_test_refuses(other, message):
    with pytest.raises(pc.PysmcureError, match=message):
        pc.lr_test(fitted("mle"), other())


def test_lr_test_refuses_an_unfinished_fit():
    with pytest.warns(pc.ConvergenceWarning):
        unfinished = pc.MixtureCure(f"{OUTCOME} ~ x", trial()).fit(max_iter=1, se=None)
    with pytest.raises(pc.UnavailableError, match="did not converge"):
        pc.lr_test(fitted("mle"), unfinished)


@pytest.mark.parametrize("kind", KINDS)
def test_residuals_follow_their_definitions(kind):
    model, data = fitted(kind), trial()
    own, cure = np.eye(len(data), dtype=bool).ravel(), model.predict_cure(data)["cure"].to_numpy()
    latent = model.predict_survival(data, data["time"], uncured=True)["survival"].to_numpy()[own]
    survival = cure + (1 - cure) * latent
    posterior = np.where(data["status"], 1, (1 - cure) * latent / survival)
    expected = data["status"] + posterior * np.log(np.where(latent > 0, latent, 1))
    pd.testing.assert_series_equal(model.residuals(), expected, check_names=False, atol=1e-10)
    assert_allclose(model.residuals("cox-snell"), -np.log(survival), atol=1e-10)
    assert model.residuals("cox_snell").index.equals(data.index)


def test_martingale_residuals_solve_the_score_equations():
    data = trial()
    weighted = fitted("weighted").residuals() * data["count"]
    assert_allclose([weighted.sum(), weighted @ data["x"]], 0, atol=1e-6)


def test_residuals_skip_dropped_rows_and_refuse_other_kinds():
    data = trial()
    data.loc[data.index[:5], "x"] = np.nan
    assert fit("x", data).residuals().index.equals(data.index[5:])
    with pytest.raises(pc.OptionError, match="deviance"):
        fitted("mle").residuals("deviance")


def every_pair(time, event, weight, risk):
    right = total = 0.0
    for i in np.flatnonzero(event):
        for j in range(len(time)):
            if time[j] > time[i] or (time[j] == time[i] and not event[j]):
                total += weight[i] * weight[j]
                right += weight[i] * weight[j] * (np.sign(risk[i] - risk[j]) + 1) / 2
    return right / total


@pytest.mark.parametrize("distinct", [1, 2, 3, 8, 9, 1000])
def test_concordance_equals_a_double_loop_under_ties(distinct):
    rng = np.random.default_rng(distinct)
    time, event, risk = (rng.integers(top, size=120).astype(float) for top in (12, 2, distinct))
    weight = rng.uniform(0.1, 3, 120)
    assert harrell(time, event, weight, risk) == pytest.approx(
        every_pair(time, event, weight, risk)
    )


@pytest.mark.parametrize("kind", KINDS)
def test_concordance_scores_the_risk_by_the_median_event_time(kind):
    model, data = fitted(kind), trial()
    time, event = data["time"].to_numpy(), data["status"].to_numpy()
    weight = data["count"].to_numpy() if kind == "weighted" else np.ones(len(data), dtype=int)
    median = np.quantile(time.repeat(weight * event), 0.5, method="inverted_cdf")
    risk = 1 - model.predict_survival(data, [median])["survival"].to_numpy().round(13)
    assert model.concordance() == pytest.approx(every_pair(time, event, weight, risk))
    uncured = 1 - model.predict_cure(data)["cure"].to_numpy().round(13)
    assert model.concordance(np.inf) == pytest.approx(every_pair(time, event, weight, uncured))


@pytest.mark.parametrize("check", ["kaplan_meier", "follow_up_test", "residuals", "concordance"])
def test_a_loaded_fit_says_that_checks_need_the_rows(check, tmp_path):
    with pytest.raises(pc.UnavailableError, match="data=frame"):
        getattr(without_rows(fitted("mle"), tmp_path), check)()
