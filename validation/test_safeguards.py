"""A slice of `validation.safeguards`, and the check of follow-up on real cohorts."""

from itertools import product

import numpy as np
import pandas as pd
import pytest

import pysmcure as pc
from validation import safeguards
from validation.sources import public_data


@pytest.mark.parametrize(("name", "end"), list(product(safeguards.WEIBULLS, (50, 70, 90))))
def test_it_warns_where_nobody_is_cured(name, end):
    assert safeguards.no_cure_rate(name, end, 200) >= 0.9


def test_it_is_quiet_over_the_papers_designs():
    assert max(safeguards.paper_rate(design, 100) for design in safeguards.PAPER) <= 0.1


@pytest.mark.parametrize("method", ["mle", "presmooth", "twostep"])
@pytest.mark.parametrize(
    ("name", "formula"),
    [
        ("e1684", "Surv(FAILTIME, FAILCENS) ~ TRT + SEX + AGE"),
        ("bmt", "Surv(Time, Status) ~ TRT"),
        ("prostate", "Surv(time, status) ~ psa + distant + regional"),
    ],
)
def test_the_public_data_give_no_warning(name, formula, method):
    assert not pc.MixtureCure(formula, public_data(name)).fit(method, se=None).warnings


def from_survival(robjects, name):
    table = robjects.r(f"Filter(is.numeric, survival::{name})")
    numeric = robjects.r["as.numeric"]
    return pd.DataFrame({key: np.array(numeric(column)) for key, column in table.items()})


@pytest.mark.parametrize(
    ("name", "formula"),
    [
        ("flchain", "Surv(futime, death) ~ age"),
        ("rotterdam", "Surv(dtime, death) ~ age + grade"),
        ("rotterdam", "Surv(pmin(dtime, 1826), death & dtime <= 1826) ~ age + grade"),
        ("gbsg", "Surv(rfstime, status) ~ hormon"),
    ],
)
def test_cohorts_without_a_plateau_warn(robjects, name, formula):
    with pytest.warns(pc.DataWarning, match="follow-up is too short"):
        pc.MixtureCure(formula, from_survival(robjects, name)).fit()


def test_one_subject_lies_beyond_the_last_residual_in_pbc(robjects):
    formula = "Surv(time, status == 2) ~ age + log(bili) + albumin + edema"
    model = pc.MixtureCure(formula, from_survival(robjects, "pbc"), latency="aft")
    with pytest.warns(pc.DataWarning, match="only 1 subject is followed beyond.*residual"):
        assert "1 censored beyond the last event's residual" in str(model.fit(se=None))


def test_the_two_step_slope_is_unbiased_with_four_covariates():
    assert safeguards.slopes(200, "twostep")["slope"].mean() == pytest.approx(1, abs=0.05)


def test_intervals_count_a_variance_from_twenty_second_readings():
    assert (safeguards.repeats_coverage(300)["covered"] >= 0.9).all()
