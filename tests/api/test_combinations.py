"""The manual's table of what works with what, made by trying each pair."""

import warnings

import numpy as np
import pandas as pd

import pysmcure as pc
from tests.manual import ROOT

METHODS = {"Likelihood": "likelihood", "Calibration": "calibration", "SIMEX": "simex"}
SD = {"error_sd": {"x": 0.3}}


def table():
    study, rng = pc.simulate(2, n=200, error_sd=0.3, seed=1), np.random.default_rng(1)
    data = study.data.assign(x=study.data["x1"], b=study.data["x2"], sd=0.3)
    half, some = rng.normal(0, 0.2, 200), rng.random(200) < 0.7
    return data.assign(
        first=data["x"] + half,
        second=data["x"] - half,
        sure=study.exact["x1"].where(some),
        gappy=data["x"].where(some),
    )


def cases():
    data, formula = table(), "Surv(time, status) ~ x + b"
    model = pc.MixtureCure(formula, data)
    fit, gappy = model.fit(), pc.MixtureCure("Surv(time, status) ~ gappy", data).fit()
    quiet = {"data": data, "model": "ph", "Var": False, "verbose": False}
    drop_in = pc.smcure(formula, "~ x + b", **quiet | {"data": data.dropna()})
    dropped = pc.smcure("Surv(time, status) ~ gappy", "~ gappy", **quiet)
    rates, sure = {"b": {"sensitivity": 0.9, "specificity": 0.9}}, {"validation": {"x": "sure"}}
    return {
        "PH by maximum likelihood": (fit, SD),
        'PH by `"em"`': (model.fit("em", se=None), SD),
        "A PH drop-in fit": (drop_in, SD),
        "Presmoothing": (model.fit("presmooth", se=None), SD),
        "Two-step presmoothing": (model.fit("twostep", se=None), SD),
        "AFT": (pc.MixtureCure(formula, data, latency="aft").fit(se=None), SD),
        "`error_sd`, also from a column": (fit, {"error_sd": {"x": "sd"}}),
        "`error_cov`": (fit, {"error_cov": pd.DataFrame({"x": {"x": 0.09}})}),
        "`replicates`": (fit, {"replicates": {"x": ["first", "second"]}}),
        "`reliability`": (fit, {"reliability": {"x": 0.8}}),
        "`misclassification`": (fit, {"misclassification": rates}),
        "`validation`": (fit, sure),
        "`missing`": (gappy, {"missing": ["gappy"]}),
        "`missing`, on a drop-in fit": (dropped, {"missing": ["gappy"]}),
        "Non-normal `noise`": (fit, SD | {"noise": "laplace"}),
        "Non-normal `noise` for a validated number": (fit, sure | {"noise": "laplace"}),
        "`components`": (fit, SD | {"components": 2}),
    }


def works(fit, method, options):
    quick = {"n_sim": 2} if method == "simex" else {}
    try:
        corrected = pc.correct(fit, method, se=None, seed=1, **options, **quick)
    except pc.NotSupportedError:
        return "no"
    assert np.isfinite(corrected.params).all()
    return "yes"


def test_the_manual_says_what_works_with_what():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pc.PysmcureWarning)
        rows = [
            [name, *(works(fit, method, options) for method in METHODS.values())]
            for name, (fit, options) in cases().items()
        ]
    lines = [["With", *METHODS], ["---"] * 4, *rows]
    made = "\n".join(f"| {' | '.join(line)} |" for line in lines)
    page = (ROOT / "docs" / "corrections.md").read_text(encoding="utf-8")
    assert f"\n\n{made}\n\n" in page, f"Put this table in docs/corrections.md:\n{made}"
