"""Every way to describe the error: against a known truth, against each other, and when wrong."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import pysmcure as pc
from tests.cohorts import FORMULA, cohort, fit, outcomes

N = 20_000
READINGS = ["x1", "x2", "x3"]


def covariance(matrix, names=("x", "u")):
    return pd.DataFrame(matrix, list(names), list(names), dtype=float)


def with_replicates(rng, x, sd):
    readings = x[:, None] + rng.normal(0, sd, (len(x), 3))
    readings[:, 1:][rng.random((len(x), 2)) < 0.4] = np.nan
    return dict(zip(READINGS, readings.T, strict=True)) | {"x": np.nanmean(readings, axis=1)}


def mismeasure(kind, rng, x, u):
    """Return the observed columns, and the arguments that describe their error."""
    noise = rng.standard_normal(N)
    if kind == "each subject":
        sd = rng.uniform(0.1, 0.7, N)
        return {"x": x + sd * noise, "sd": sd}, {"error_sd": {"x": "sd"}}
    if kind in ("correlated", "singular"):
        rho = 0.6 if kind == "correlated" else 1.0
        other = rho * noise + np.sqrt(1 - rho**2) * rng.standard_normal(N)
        matrix = covariance([[0.16, 0.12 * rho], [0.12 * rho, 0.09]])
        return {"x": x + 0.4 * noise, "u": u + 0.3 * other}, {"error_cov": matrix}
    if kind == "replicates":
        return with_replicates(rng, x, 0.6), {"replicates": {"x": READINGS}}
    if kind == "reliability":
        return {"x": x + 0.45 * noise}, {"reliability": {"x": 1 / (1 + 0.45**2)}}
    shapes = {"uniform": stats.uniform(), "laplace": stats.laplace(), "skewed": stats.gamma(6)}
    if kind in shapes:
        noise = stats.zscore(shapes[kind].rvs(N, random_state=rng))
        shape = shapes[kind] if kind == "skewed" else kind
        return {"x": x + 0.45 * noise}, {"error_sd": {"x": 0.45}, "noise": shape}
    return {"x": x + 0.45 * noise}, {"error_sd": {"x": 0.45}}


def assert_most_bias_removed(naive, corrected, truth):
    """Judge the terms that the error biases by more than five standard errors."""
    biased = abs(naive.params - truth) > 5 * naive.bse
    assert biased.sum() >= 2
    assert (abs(corrected.params - truth) < 0.5 * abs(naive.params - truth))[biased].all()


@pytest.mark.parametrize(
    "kind",
    [
        "sd",
        "each subject",
        "correlated",
        "singular",
        "replicates",
        "reliability",
        "uniform",
        "laplace",
        "skewed",
    ],
)
def test_simex_removes_most_of_the_bias(kind):
    rng = np.random.default_rng(0)
    x, u = rng.standard_normal((2, N))
    data = outcomes(rng, 0.6 + 1.2 * x + 0.5 * u, 0.6 * x + 0.3 * u) | {"x": x, "u": u}
    observed, arguments = mismeasure(kind, rng, x, u)
    naive = fit(data | observed, formula="Surv(time, status) ~ x + u")
    corrected = pc.simex(naive, n_sim=10, se=None, seed=0, **arguments)
    assert_most_bias_removed(naive, corrected, np.array([0.6, 1.2, 0.5, 0.6, 0.3]))


def test_simex_removes_most_of_the_bias_on_the_log_scale():
    rng = np.random.default_rng(0)
    x = rng.standard_normal(N)
    data = outcomes(rng, 0.6 + 1.2 * x, 0.6 * x) | {"psa": np.exp(x + rng.normal(0, 0.45, N))}
    naive = fit(data, formula="Surv(time, status) ~ log(psa)")
    corrected = pc.simex(naive, error_sd={"log(psa)": 0.45}, n_sim=10, se=None, seed=0)
    assert_most_bias_removed(naive, corrected, np.array([0.6, 1.2, 0.6]))


def test_simex_removes_most_of_the_bias_of_a_square_and_an_interaction():
    rng = np.random.default_rng(0)
    x, z = rng.standard_normal(3 * N), rng.integers(2, size=3 * N)
    data = outcomes(rng, 0.5 + x - 0.4 * x**2, 0.3 * x + 0.4 * x * z)
    data |= {"x": x + rng.normal(0, 0.35, 3 * N), "z": z}
    naive = pc.MixtureCure("Surv(time, status) ~ x * z", data, "~ x + I(x^2)").fit()
    corrected = pc.simex(naive, error_sd={"x": 0.35}, n_sim=6, se=None, seed=0)
    assert_most_bias_removed(naive, corrected, np.array([0.5, 1, -0.4, 0.3, 0, 0.4]))


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(1)
    table = cohort(seed=1)
    table = table.assign(**with_replicates(rng, table["x"].to_numpy(), 0.5), u=rng.normal(size=300))
    return table.assign(psa=np.exp(table["x"]), stage=rng.choice(["a", "b", "c"], 300), sd=0.4)


def tidy(data, terms="x + u", cureform=None, method="mle", **arguments):
    naive = pc.MixtureCure(f"Surv(time, status) ~ {terms}", data, cureform).fit(method, se=None)
    se = "sandwich" if method == "mle" else None
    return pc.simex(naive, n_sim=6, seed=1, se=se, **arguments).tidy()[["estimate", "std_error"]]


def test_equivalent_descriptions_give_equal_results(data):
    expected = tidy(data, error_sd={"x": 0.4})
    for arguments in [
        {"error_sd": {"x": "sd"}},
        {"error_sd": pd.Series({"u": 0, "x": 0.4})},
        {"error_sd": {"I(2*x + 1)": 0.8}},
        {"error_cov": covariance([[0.16]], ["x"])},
        {"error_cov": covariance([[0, 0], [0, 0.16]], ["u", "x"])},
        {"reliability": {"x": 1 - 0.16 / data["x"].var()}},
    ]:
        assert_allclose(tidy(data, **arguments), expected, atol=1e-9)

    both = tidy(data, error_sd={"u": 0.3, "x": 0.4})
    assert_allclose(tidy(data, error_cov=covariance([[0.16, 0], [0, 0.09]])), both, atol=1e-9)
    assert_allclose(
        tidy(data, error_sd={"u": 0.3}, error_cov=covariance([[0.16]], ["x"])), both, atol=1e-9
    )
    matrix = covariance([[0.16, 0.05], [0.05, 0.09]])
    assert_allclose(
        tidy(data, error_cov=matrix), tidy(data, error_cov=matrix.iloc[::-1]), atol=1e-9
    )


def test_replicates_equal_each_subjects_sd_from_the_pooled_variance(data):
    counts = data[READINGS].count(axis=1)
    pooled = (data[READINGS].var(axis=1) * (counts - 1)).sum() / (counts - 1).sum()
    expected = tidy(data.assign(sd=np.sqrt(pooled / counts)), error_sd={"x": "sd"})
    # The errors also count the estimation of the variance: see test_estimated.py.
    assert_allclose(
        tidy(data, replicates={"x": READINGS})["estimate"], expected["estimate"], atol=1e-9
    )


def test_replicates_on_the_log_scale_may_be_raw_or_logged(data):
    expected = tidy(data, "x", replicates={"x": READINGS})
    raw = data.assign(**{name: np.exp(data[name]) for name in READINGS}, **{"log(psa)": 0.0})
    for table in (data, raw):
        assert_allclose(
            tidy(table, "log(psa)", replicates={"log(psa)": READINGS}), expected, atol=1e-7
        )
    with pytest.raises(pc.DataError, match=r"data\['psa'\] = np.exp\(np.log"):
        tidy(
            raw.assign(psa=raw[READINGS].mean(axis=1)),
            "log(psa)",
            replicates={"log(psa)": READINGS},
        )


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ("k + I(k > 0)", "% of the subjects sit exactly on the threshold of k > 0"),
        ("k + I(k == 0)", "categorical variable, in k == 0"),
        ("factor(k + 1)", r"categorical variable, in factor\(k \+ 1\)"),
        ("k + log(k2)", r"pushes 'k2' out of the domain"),
    ],
)
def test_terms_that_noise_would_break_are_refused(data, terms, message):
    table = data.assign(k=np.arange(300) % 4, k2=data["psa"])
    error_sd = {"k": 0.3, "k2": 0.5} if "k2" in terms else {"k": 0.3}
    with pytest.raises(pc.DataError, match=message):
        tidy(table, terms, error_sd=error_sd)
    with pytest.warns(pc.DataWarning, match="half the bias of a threshold"):
        assert tidy(table, "k + factor(k > 0.5)", error_sd={"k": 0.3}).notna().all(axis=None)


def test_paired_replicates_equal_their_pooled_covariance(data):
    errors = np.random.default_rng(2).multivariate_normal(
        [0, 0], [[0.3, 0.2], [0.2, 0.3]], (2, 300)
    )
    readings = {f"{v}{k}": data[v] + errors[k, :, j] for j, v in enumerate("xu") for k in (0, 1)}
    table = data.assign(**readings).eval("x = (x0 + x1) / 2").eval("u = (u0 + u1) / 2")
    difference = errors[0] - errors[1]
    expected = tidy(table, error_cov=covariance(difference.T @ difference / (4 * 300)))
    assert_allclose(
        tidy(table, replicates={"x": ["x0", "x1"], "u": ["u0", "u1"]})["estimate"],
        expected["estimate"],
        atol=1e-9,
    )


@pytest.mark.parametrize("method", ["mle", "presmooth"])
def test_an_error_on_a_terms_scale_reaches_the_variables_other_terms(data, method):
    on_term = tidy(data, "log(psa) + sqrt(psa)", "~ z", method, error_sd={"log(psa)": 0.4})
    assert_allclose(
        on_term, tidy(data, "x + exp(x/2)", "~ z", method, error_sd={"x": 0.4}), atol=1e-7
    )
    base_ten = tidy(data, "log(psa)", None, method, error_sd={"log10(psa)": 0.4 / np.log(10)})
    assert_allclose(
        base_ten, tidy(data, "log(psa)", None, method, error_sd={"log(psa)": 0.4}), atol=1e-7
    )


def test_centres_and_knots_are_held_fixed(data):
    def corrected(terms):
        return pc.simex(
            fit(data, formula=f"Surv(time, status) ~ {terms}"), error_sd={"x": 0.4}, seed=1
        )

    profiles = {"x": [-1, 0, 1.5]}
    low, middle, high = data["x"].quantile([0, 0.5, 1])
    for learned, fixed in [
        ("scale(x)", "x"),
        ("poly(x, 2)", "x + I(x^2)"),
        ("ns(x, df = 2)", f"ns(x, knots = {middle!r}, Boundary.knots = c({low!r}, {high!r}))"),
    ]:
        assert_allclose(
            corrected(learned).predict_survival(profiles),
            corrected(fixed).predict_survival(profiles),
            atol=1e-6,
        )


def test_the_bootstrap_estimates_the_replicates_variance_again():
    """With 15 subjects measured twice, that variance is the main uncertainty in the correction."""
    rng = np.random.default_rng(0)
    x = rng.standard_normal(2000)
    first, second = x + rng.normal(0, 0.6, (2, 2000))
    data = pd.DataFrame({"y": x, "x1": first, "x2": np.where(np.arange(2000) < 15, second, np.nan)})
    data["x"] = data[["x1", "x2"]].mean(axis=1)
    data["sd"] = np.sqrt(((first - second)[:15] ** 2).mean() / 2 / data[["x1", "x2"]].count(axis=1))

    def slope(table):
        return {"slope": np.polyfit(table["x"], table["y"], 1)[0]}

    options = {"n_sim": 2, "lambdas": (0, 1, 2), "n_boot": 60, "seed": 0}
    known = pc.simex_with(slope, data, error_sd={"x": "sd"}, **options)
    estimated = pc.simex_with(slope, data, replicates={"x": ["x1", "x2"]}, **options)
    assert_allclose(estimated.params, known.params)
    assert estimated.bse.item() > 2 * known.bse.item()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "needs a description"),
        ({"error_sd": 0.4}, "which variable"),
        ({"error_sd": {"x": -0.4}}, "'x' is -0.4.*negative"),
        ({"error_sd": {"x": np.nan}}, "'x' is nan"),
        ({"error_sd": {"x": [0.1, 0.2]}}, "name of a column"),
        ({"error_sd": {"x": "x2"}}, "Column 'x2'.*missing"),
        ({"error_sd": {"x": "sdd"}}, "'sdd'.*Did you mean 'sd'"),
        ({"error_sd": {"xx": 0.4}}, "'xx'.*not in the model.*Did you mean 'x'"),
        ({"error_sd": {"time": 0.4}}, "'time'.*not in the model"),
        ({"error_sd": {"stage": 0.4}}, "'stage'.*categorical"),
        ({"error_sd": {"z": 0.1}}, "'z'.*two values"),
        ({"error_sd": {"x": 2.0}}, "'x'.*at or above the variance"),
        ({"error_sd": {"psa": 1.0}}, r"'psa' out of the domain of log\(psa\).*log scale"),
        ({"error_sd": {"log(x)": 0.1}}, r"log\(x\)"),
        ({"error_sd": {"I(x^2)": 0.1}}, "does not determine the error of 'x'"),
        ({"error_sd": {"poly(x, 2)": 0.1}}, "Name the variable itself"),
        ({"error_sd": {"x": 0.4}, "reliability": {"x": 0.8}}, "'x' is described twice"),
        ({"error_sd": {"psa": 0.1, "log(psa)": 0.1}}, "'psa' is described twice"),
        ({"reliability": {"x": 75}}, "reliability of 'x' is 75"),
        ({"reliability": {"x": 0}}, "above 0"),
        ({"error_cov": np.eye(2)}, "must be a DataFrame"),
        ({"error_cov": covariance([[0.1, 0.05], [0, 0.1]])}, "not symmetric"),
        ({"error_cov": covariance([[0.1, 0.2], [0.2, 0.1]])}, "not positive semi-definite"),
        ({"error_cov": covariance([[-1e-12, 0], [0, 0.1]])}, "not positive semi-definite"),
        ({"error_cov": covariance([[0, 0.01], [0.01, 0.1]])}, "not positive semi-definite"),
        ({"replicates": {"x": ["x1"]}}, "two or more"),
        ({"replicates": {"x": ["x1", "x2"]}}, r"must be the mean.*\.mean\(axis=1\)"),
        (
            {"error_sd": {"x": 0.4}, "lambdas": (0, 1, 2), "extrapolant": "cubic"},
            "at least 4 levels",
        ),
        ({"error_sd": {"x": 0.4}, "lambdas": (0, -1, 2)}, "lambdas"),
        ({"error_sd": {"x": 0.4}, "noise": stats.cauchy()}, "finite variance"),
        ({"error_sd": {"x": 0.4}, "noise": stats.norm}, "frozen"),
        ({"error_sd": {"x": 0.4}, "se": "analytic"}, "se='sandwich'"),
        ({"error_sd": {"x": 0.4}, "n_sim": 0}, "n_sim=0"),
    ],
)
def test_bad_descriptions_are_refused_by_name(data, arguments, message):
    naive = pc.MixtureCure(FORMULA + " + u + stage", data, "~ log(psa)").fit()
    with pytest.raises(pc.PysmcureError, match=message):
        pc.simex(naive, **arguments)


def test_noise_is_refused_on_a_variable_that_presmoothing_matches(data):
    table = data.assign(u=np.arange(300) % 3)
    naive = fit(table, "presmooth", "Surv(time, status) ~ u", discrete=["u"], se=None)
    with pytest.raises(pc.OptionError, match="matches 'u' exactly"):
        pc.simex(naive, error_sd={"u": 0.2})
