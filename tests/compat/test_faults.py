"""Each way in which smcure goes wrong, and what the drop-in does instead.

What R returns, and so what quirks=True must, is checked in test_recorded.py. Here the expected
values come from the maximum likelihood fit, which the EM approaches, or from a recoding by hand.
"""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pysmcure as pc
from pysmcure.compat.sampler import RSampler
from tests.compat.recorded import PH, data, errors, estimates, fit, quietly, replay

TIGHT = {"emmax": 2000, "eps": 1e-18}


def differing(match, *args, **options):
    with pytest.warns(pc.SmcureDifferenceWarning, match=match):
        return fit(*args, **options)


def likelihood_fit(latency, cureform, table=None, **options):
    table = data() if table is None else table
    model = pc.MixtureCure(f"Surv(time, status) ~ {latency}", table, cureform, **options)
    return model.fit(se=None).params.to_numpy()


@pytest.mark.parametrize("dtype", [object, "category"])
def test_a_factor_in_cureform_gets_contrasts(dtype):
    table = data().astype({"stage": dtype})
    coded = table.assign(late=(table.stage == "late") * 1, middle=(table.stage == "middle") * 1)
    result = differing("'stage' in cureform", "x", "~ stage + x", table)
    assert result.bnm == ["(Intercept)", "stagelate", "stagemiddle", "x"]
    assert_allclose(estimates(result), estimates(fit("x", "~ late + middle + x", coded)))


def test_quirks_code_a_factor_by_its_own_level_order():
    levels = ["middle", "unseen", "early", "late"]
    table = data().astype({"stage": pd.CategoricalDtype(levels)})
    table["code"] = table["stage"].cat.codes + 1
    coded = fit("x", "~ stage", table, quirks=True)
    assert_allclose(estimates(coded), estimates(fit("x", "~ code", table)))


def test_quirks_keep_contrasts_where_smcure_stops():
    assert fit("x", "~ stage + x", quirks=True).bnm[1:] == ["stagelate", "stagemiddle", "x"]


def test_a_boolean_in_cureform_is_no_difference():
    result = fit(table=data().astype({"z": bool}))
    assert (result.bnm[2], result.betanm[1]) == ("z", "zTRUE")
    assert_allclose(estimates(result), estimates(PH["plain"]), atol=1e-7)


def test_terms_in_cureform_are_used_as_written():
    table = data().eval("logged = log(dose)").eval("product = x * z")
    result = differing("bare columns 'dose', 'x' and 'z'", "x", "~ log(dose) + x * z")
    assert result.bnm[1:] == ["log(dose)", "x", "z", "x:z"]
    assert_allclose(estimates(result), estimates(fit("x", "~ logged + x + z + product", table)))


@pytest.mark.parametrize("link", ["probit", "cloglog"])
def test_the_link_is_used_throughout(link):
    result = differing("still uses the logit", link=link, **TIGHT)
    # glm stops 1e-6 short with these links.
    assert_allclose(estimates(result), likelihood_fit("x + z", "~ x + z", link=link), atol=2e-5)
    from scipy.stats import gumbel_l, norm

    expected = (norm if link == "probit" else gumbel_l).cdf(result.b @ [1, 0.5, 1])
    assert_allclose(pc.predictsmcure(result, [[0, 0]], [[0.5, 1]]).newuncureprob, expected)


@pytest.mark.parametrize("offset", ["dose", "~ dose", "~ log(exp(dose))"])
def test_the_offset_enters_the_latency(offset):
    result = differing("offset", offset=offset, **TIGHT)
    assert_allclose(estimates(result), likelihood_fit("x + z + offset(dose)", "~ x + z"), atol=1e-6)


def test_the_offset_is_resampled_with_its_subject():
    # An offset of 2·x only takes 2 from the slope of x, in every resample.
    shifted = quietly(differing, "offset", offset="~ 2 * x", nboot=5, **TIGHT)
    plain = fit(nboot=5, **TIGHT)
    assert_allclose(shifted.beta, plain.beta - [2, 0], atol=1e-6)
    assert_allclose(shifted.s, plain.s, atol=1e-6)
    assert_allclose(errors(shifted), errors(plain), atol=1e-6)


def test_an_aft_offset_divides_the_times():
    result = quietly(differing, "offset", offset="exposure", model="aft")
    divided = quietly(fit, table=data().eval("time = time / exp(exposure)"), model="aft")
    assert_allclose(estimates(result), estimates(divided), atol=1e-9)
    assert_allclose(result.error, divided.error, atol=1e-9)


def test_an_offset_term_is_not_ignored():
    result = differing("ignores an offset", "x + offset(exposure)", "~ x", **TIGHT)
    assert_allclose(estimates(result), likelihood_fit("x + offset(exposure)", "~ x"), atol=1e-6)


@pytest.mark.parametrize(("latency", "cureform"), [("1", "~ x"), ("x", "~ 1"), ("1", "~ 1")])
def test_a_part_may_have_no_covariates(latency, cureform):
    result = fit(latency, cureform, nboot=3, **TIGHT)
    assert_allclose(estimates(result), likelihood_fit(latency, cureform), atol=1e-6)
    profiles = [None if "1" in side else [0, 1] for side in (latency, cureform)]
    assert pc.predictsmcure(result, *profiles).prediction.shape == (150, 3 if any(profiles) else 2)
    assert "Failure time distribution model:" in str(result)


def test_aft_without_latency_covariates_is_ph():
    aft = quietly(fit, "1", "~ x", model="aft", nboot=3)
    assert_allclose(aft.b, fit("1", "~ x").b, atol=1e-3)
    assert aft.betanm == ["(Intercept)"]


def test_rows_lost_to_an_unused_column_are_counted():
    with pytest.warns(pc.DataWarning, match="^2 rows were dropped.* in 'dose', which"):
        result = fit(table=data("gaps"))  # A third row misses x as well.
    assert len(result.Time) == 116
    assert len(fit(table=data("gaps").drop(columns="dose")).Time) == 118


def test_no_convergence_warns():
    with pytest.warns(pc.ConvergenceWarning, match="did not converge in 3 iterations"):
        assert fit(emmax=4).converged is False
    assert fit().converged is True


def test_a_simplex_out_of_evaluations_warns():
    with pytest.warns(pc.ConvergenceWarning) as caught:
        fit("(x + z + dose + age + exposure + stage)^2", model="aft", emmax=3)
    assert "500 evaluations" in str(caught[0].message)


def test_redrawn_resamples_are_counted():
    with pytest.warns(pc.ConvergenceWarning, match="resamples were redrawn") as caught:
        result = fit(nboot=20, emmax=9)
    count = result.resamples.n_unconverged
    assert str(caught[0].message).startswith(f"{count} of {count + 20} ")
    assert len(result.resamples.coefficients) == 20


def test_the_bootstrap_ends_when_nothing_converges():
    with pytest.warns(pc.ConvergenceWarning) as caught:
        result = fit(nboot=3, emmax=2)
    assert "60 of 60 resamples were redrawn" in str(caught[-1].message)
    assert np.isnan(errors(result)).all()


def test_the_bootstrap_uses_the_few_that_converge():
    with pytest.warns(pc.ConvergenceWarning) as caught:
        result = fit(nboot=30, emmax=6, eps=3e-8)
    kept = result.resamples.coefficients
    assert 2 <= len(kept) < 30
    assert result.resamples.n_unconverged == 600 - len(kept)
    assert f"with {len(kept)} of the 30 resamples" in str(caught[-1].message)
    assert_allclose(errors(result), kept.std(axis=0, ddof=1))


@pytest.mark.parametrize("model", ["ph", "aft"])
@pytest.mark.parametrize("rare", ["a_reference", "z_last"])
def test_a_resample_without_a_level_is_redrawn(model, rare):
    table = data()
    events = np.flatnonzero(table["status"])
    table.loc[events[:2], "stage"] = rare
    with pytest.warns(pc.ConvergenceWarning) as caught:
        result = fit("stage", "~ x", table, model=model, nboot=20)
    resamples, sampler, lacking = result.resamples, RSampler(1), 0
    for _ in range(20 + resamples.n_singular + resamples.n_unconverged):
        lacking += sampler.indices(len(events), len(events)).min() > 1
        sampler.indices(150 - len(events), 150 - len(events))
    assert resamples.n_singular == lacking > 0
    assert any(f"{lacking} lacked a factor level" in str(found.message) for found in caught)


def test_separated_resamples_are_named():
    table = data("few_events")
    with pytest.warns(pc.ConvergenceWarning) as caught:
        result = fit(table=table, nboot=30, emmax=100)
    assert_allclose(errors(result), errors(PH["few_events"]), rtol=1e-6)
    assert "'z' in the" in str(caught[-1].message)
    assert "inflate" in str(caught[-1].message)
    huge = np.abs(result.resamples.coefficients) > 15
    assert result.resamples.infinite[huge].all()


def test_an_infinite_estimate_is_named():
    with pytest.warns(pc.ConvergenceWarning, match="of 'z' in the incidence is infinite"):
        fit("x", table=data("separated"))


def test_a_latency_level_without_events_is_named():
    table = data().eval("spared = (status == 0) * (x > 0) * 1.0")
    with pytest.warns(pc.ConvergenceWarning, match="of 'spared' in the latency is infinite"):
        fit("x + spared", table=table)


def test_a_latency_level_seen_only_on_the_plateau_is_refused():
    with pytest.raises(pc.FitError, match="'late' is constant among"):
        fit("x + late", table=data().eval("late = (time > 6) * 1.0"))


@pytest.mark.parametrize("quirks", [False, True])
def test_covariates_may_be_called_status_and_time(quirks):
    table = data().rename(columns={"x": "Time", "z": "Status"})
    result = quietly(fit, "Time + Status", "~ Time + Status", table, nboot=20, quirks=quirks)
    assert_allclose(errors(result), errors(PH["plain"]), rtol=1e-6)


def test_a_time_of_zero_under_aft_names_the_rows():
    table = data().rename(index="id{}".format)
    table.loc[["id4", "id9"], "time"] = 0
    with pytest.raises(pc.DataError, match="'id4' and 'id9'"):
        fit(table=table, model="aft")
    assert fit(table=table).converged


def test_a_covariate_far_from_zero_keeps_its_baseline():
    table = data().eval("year = x + 2000")
    result = differing("rounds to 0 or 1", "year + z", table=table, **TIGHT)
    centred = fit(**TIGHT)
    assert_allclose(estimates(result), estimates(centred), atol=1e-7)
    assert_allclose(
        pc.predictsmcure(result, [[2001, 1]], [[1, 1]]).prediction,
        pc.predictsmcure(centred, [[1, 1]], [[1, 1]]).prediction,
        atol=1e-6,
    )


def test_the_errors_of_logistfit_are_too_small_as_in_r():
    case = PH["short_follow_up"]
    assert (replay(case).logistfit.bse < replay(case, Var=True, nboot=50).b_sd).all()


@pytest.mark.parametrize(
    "cureform", ["x + as.factor(z)", "I(x) + I(z == 1)", "as.numeric(x) + factor(z + 1)"]
)
def test_terms_that_equal_the_bare_columns_are_no_difference(cureform):
    assert_allclose(estimates(fit(cureform=f"~ {cureform}")), estimates(PH["plain"]), atol=1e-7)


@pytest.mark.parametrize("cureform", ["relevel(factor(z), '1')", "I(z + 1)", "x + z - z"])
def test_terms_that_only_resemble_the_bare_columns_are_one(cureform):
    differing("bare columns", "x", f"~ {cureform}")
