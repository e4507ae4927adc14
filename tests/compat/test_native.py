"""SIMEX on a drop-in fit, and what pysmcure.r says without rpy2."""

import sys
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pysmcure as pc
from pysmcure.r import session
from tests.compat.recorded import AFT, PH, data, estimates, fit, quietly

SIMEX = {"error_sd": {"x": 0.4}, "n_sim": 4, "se": None, "seed": 1}


def test_the_native_fit_has_rs_numbers_and_rows():
    native = quietly(fit, table=data("gaps")).native()
    assert native.nobs == 116
    assert_allclose(native.params, estimates(PH["missing_values"]), atol=1e-7)
    aft = fit(model="aft").native()
    assert_allclose(aft.params, np.delete(estimates(AFT["plain"]), 3), atol=1e-6)


def test_the_native_fit_keeps_the_offset_and_the_link():
    with pytest.warns(pc.SmcureDifferenceWarning):
        result = fit(offset="dose", link="cloglog")
    assert_allclose(result.native().params, estimates(result), atol=1e-10)


@pytest.mark.parametrize("model", ["ph", "aft"])
def test_simex_corrects_a_drop_in_fit(model):
    corrected = quietly(pc.simex, fit(model=model), **SIMEX)
    converged = quietly(
        pc.MixtureCure("Surv(time, status) ~ x + z", data(), latency=model).fit, se=None
    )
    expected = quietly(pc.simex, converged, **SIMEX)
    # The rank estimator's vertex can depend on where it starts.
    assert_allclose(corrected.params, expected.params, atol=1e-6 if model == "ph" else 0.02)
    assert abs(corrected.params["latency", "x"]) > abs(corrected.naive.params["latency", "x"])


def test_only_active_quirks_warn():
    assert_allclose(fit(quirks=True).native().params, estimates(PH["plain"]), atol=1e-7)
    with pytest.warns(pc.SmcureDifferenceWarning, match="model as written"):
        pc.simex(fit(link="probit", quirks=True), **SIMEX)


def test_a_fit_without_its_data_cannot_be_corrected():
    with pytest.raises(pc.UnavailableError, match="read from R"):
        pc.simex(replace(fit(), arguments=None), **SIMEX)


def test_without_rpy2_the_message_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "rpy2", None)
    session.interface.cache_clear()
    for function in (pc.r.compare, pc.r.run_smcure):
        with pytest.raises(pc.MissingDependencyError, match=r"pysmcure\[r\]"):
            function("Surv(time, status) ~ x", "~ x", data=data(), model="ph")
    with pytest.raises(pc.MissingDependencyError, match=r"pysmcure\[r\]"):
        pc.r.to_r(fit())
