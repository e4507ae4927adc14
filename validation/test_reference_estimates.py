"""e1684 and prostate against estimates from independent solvers, R's np and the paper."""

import json
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pysmcure as pc
from pysmcure.estimators.bandwidth import Criterion
from validation.sources import REFERENCE, public_csv, public_data


@pytest.fixture(params=["e1684", "prostate"])
def reference(request):
    cases = json.loads((REFERENCE / "estimates.json").read_text())
    return next(case for case in cases if case["data"] == request.param)


@pytest.fixture
def cure_model(reference):
    return pc.MixtureCure(reference["formula"], public_data(reference["data"]))


def test_maximum_likelihood(cure_model, reference):
    fit, expected = cure_model.fit(), reference["mle"]
    assert fit.nobs == reference["rows"]
    assert_allclose(fit.params, expected["params"], rtol=0, atol=1e-6)
    assert_allclose(fit.bse, expected["bse"], rtol=0, atol=1e-6)
    assert fit.llf == pytest.approx(expected["llf"], abs=1e-6)


@pytest.mark.parametrize("seed", range(5))
def test_simex_with_400_draws(cure_model, reference, seed):
    expected = reference["simex_mle"]
    corrected = pc.simex(cure_model.fit(), error_sd=expected["error_sd"], n_sim=400, seed=seed)
    assert (abs(corrected.params - expected["params"]) < 0.05 * np.array(expected["bse"])).all()
    assert_allclose(corrected.bse, expected["bse"], rtol=0.03)


def test_presmoothing_at_given_bandwidths(cure_model, reference):
    for expected in reference["presmooth"]:
        fit = cure_model.fit("presmooth", bandwidth=expected["bandwidth"], se=None)
        assert_allclose(fit.params, expected["params"], rtol=0, atol=1e-6)


def test_cross_validation(cure_model, reference):
    expected = reference["cross_validation"]
    assert cure_model.fit("presmooth", se=None).bandwidth == pytest.approx(expected["h"], abs=1e-3)
    values = cure_model.sample.values[next(iter(reference["simex_mle"]["error_sd"]))]
    standardised = (values / values.std(ddof=1))[None, cure_model.design.order]
    criterion = Criterion(cure_model.design, standardised)(
        np.array([expected["h"]]), expected["h_y"]
    )
    assert criterion.item() == pytest.approx(expected["criterion"], abs=1e-8)


@pytest.mark.parametrize("name", ["e1684", "bmt", "prostate"])
def test_load_dataset(name):
    expected = public_data(name)
    assert_allclose(pc.load_dataset(name)[list(expected)].astype(float), expected, rtol=1e-12)


def test_the_command_line_prints_the_corrected_table(tmp_path):
    command = [sys.executable, "-m", "pysmcure", "fit", public_csv("prostate", tmp_path)]
    command += ["--formula", "Surv(time, status) ~ psa + distant + regional"]
    command += ["--error-sd", "psa=8", "--seed", "1"]
    out = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    naive, _, corrected, *_ = next(x for x in out.splitlines() if x.startswith("psa")).split()[1:]
    assert "error SD 8" in out
    assert_allclose([float(naive), float(corrected)], [0.0302, 0.0351], atol=3e-4)
