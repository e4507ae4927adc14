"""The drop-in against runs of smcure on the public data that others recorded. Needs no R."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pysmcure as pc
from validation.sources import REFERENCE, public_data

CASES = [
    case
    for model in ("ph", "aft")
    for case in json.loads((REFERENCE / f"smcure_{model}.json").read_text("utf-8"))
]


@pytest.mark.filterwarnings("ignore::pysmcure.ConvergenceWarning", "ignore::pysmcure.DataWarning")
@pytest.mark.parametrize("case", CASES, ids=lambda case: f"{case['model']}-{case['data']}")
def test_reference_run(case):
    fit = pc.smcure(
        **{name: case.get(name) for name in ("formula", "cureform", "offset", "model", "link")},
        data=public_data(case["data"]),
        Var=case["nboot"] > 0,
        nboot=case["nboot"],
        seed=case["seed"],
        quirks=case["link"] != "logit" or "offset" in case,
        verbose=False,
    )
    assert (len(fit.s), fit.bnm, fit.betanm) == (case["rows"], case["bnm"], case["betanm"])
    first, tolerance = (0, 1e-7) if case["model"] == "ph" else (1, 1e-6)
    assert_allclose(fit.b, case["b"], rtol=0, atol=tolerance)
    assert_allclose(fit.beta[first:], case["beta"][first:], rtol=0, atol=tolerance)
    assert_allclose(fit.s[:5], case["s_first_five"], rtol=0, atol=tolerance)
    if case["nboot"]:
        # For AFT, three times the SD of the ratio of two independent normal-theory errors.
        relative = 1e-6 if case["model"] == "ph" else 3 / np.sqrt(case["nboot"])
        assert_allclose(fit.b_sd, case["b_sd"], rtol=relative)
        assert_allclose(fit.beta_sd[first:], case["beta_sd"][first:], rtol=relative)


def test_e1684_takes_as_many_iterations_and_draws_as_in_r():
    terms, data = "~ TRT + SEX + AGE", public_data("e1684")
    with pytest.warns(pc.ConvergenceWarning, match="28 of 128 resamples were redrawn"):
        fit = pc.smcure(
            f"Surv(FAILTIME, FAILCENS) {terms}",
            terms,
            None,
            data,
            model="ph",
            seed=1,
        )
    assert fit.n_iter == 35
