"""Expected values come from reference/latent.json, at the tolerances of reference/README.md."""

import json

import pytest
from numpy.testing import assert_allclose

import pysmcure as pc
from validation.sources import REFERENCE, public_data

CASES = json.loads((REFERENCE / "latent.json").read_text(encoding="utf-8"))


# One normal does not fit raw PSA, which is skewed, but it is what the reference assumed.
@pytest.mark.filterwarnings("ignore:The covariate model does not fit the readings of 'psa'")
@pytest.mark.parametrize("case", CASES, ids=[case["formula"] for case in CASES])
def test_the_joint_likelihood_matches_a_separate_solver(case):
    fit = pc.MixtureCure(case["formula"], public_data(case["data"]).dropna()).fit()
    given = {
        key: case[key] for key in ("error_sd", "misclassification", "components") if key in case
    }
    corrected = pc.correct(fit, **given)
    assert corrected.nobs == case["rows"]
    assert_allclose((corrected.params - case["params"]) / case["bse"], 0, atol=0.01)
    assert_allclose(corrected.bse, case["bse"], rtol=0.01)
    assert_allclose(corrected.llf, case["llf"], atol=1e-3, rtol=0)
