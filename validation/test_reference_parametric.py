"""Parametric fits to e1684 and prostate, from default starts, against flexsurvcure 1.3.3.

flexsurvcure was restarted at the optimum of a separately written likelihood, which gave the
standard errors. `incidence` has this package's sign. `flexsurvcure_rest` holds the other estimates
and their errors under flexsurv's names, with positive parameters on the log scale.
"""

import json
import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pysmcure as pc
from validation.sources import REFERENCE, public_data

RECORDED = json.loads((REFERENCE / "parametric.json").read_text("utf-8"))


@cache
def prepared(name):
    data, recipe = public_data(name), RECORDED["data"][name]
    data = data.assign(
        entry=recipe["entry_step"] * (np.arange(len(data)) % 5),
        bhazard=data.eval(recipe["bhazard"]),
        exit=data["FAILTIME" if name == "e1684" else "time"],
    )
    return data.dropna().query("exit > 0")


def label(case):
    terms = [case[key].split("~")[1].strip() != "1" for key in ("cureform", "formula")]
    words = [case["data"], case["latency"], "mixture" if case["mixture"] else "nonmixture"]
    words += [["null", "incidence", "both"][sum(terms)], case["bhazard"]]
    return "-".join(filter(None, [*words, "entry" * ("entry" in case["formula"])]))


def in_our_terms(case, index):
    """Yield flexsurv's estimate and error for each of our parameters."""
    rest = case["flexsurvcure_rest"]
    slopes = {name.split("(")[1][:-1]: pair for name, pair in rest.items() if "(" in name}
    incidence = zip(case["incidence"], case["incidence_bse"], strict=True)
    for part, term in index:
        if part == "incidence":
            yield next(incidence)
        elif part == "latency":
            estimate, error = slopes[term]
            yield -estimate if case["latency"] == "gamma" else estimate, error
        else:
            yield rest[term.removeprefix("log(").removesuffix(")")]


@pytest.mark.parametrize("case", RECORDED["fits"], ids=label)
def test_a_fit_and_its_predictions_equal_flexsurvcure(case):
    data, recipe = prepared(case["data"]), RECORDED["data"][case["data"]]
    data = data.query("exit > entry") if "entry" in case["formula"] else data
    options = {key: case[key] for key in ("cureform", "latency", "mixture", "bhazard")}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pc.PysmcureWarning)
        fit = pc.MixtureCure(case["formula"], data, **options).fit()

    assert fit.converged
    assert fit.nobs == case["rows"]
    assert len(fit.params) == len(case["incidence"]) + len(case["flexsurvcure_rest"])
    assert fit.llf == pytest.approx(case["llf"], abs=1e-6)
    estimates, errors = np.transpose(list(in_our_terms(case, fit.params.index)))
    assert_allclose((fit.params - estimates) / errors, 0, atol=1e-3)
    assert_allclose(fit.bse, errors, rtol=1e-3)

    profiles = pd.DataFrame(recipe["profiles"][: len(case["survival"])])
    for name in ("survival", "hazard", "rmst"):
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "This RMST is that of relative", pc.DataWarning)
            warnings.filterwarnings("ignore", "At some times the hazard is so", pc.DataWarning)
            found = getattr(fit, f"predict_{name}")(profiles, recipe["times"])[name]
        assert_allclose(found, np.ravel(case[name]), rtol=0, atol=1e-4, err_msg=name)
