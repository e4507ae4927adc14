"""A compiled batch of noisy copies against the same copies fitted one by one."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import pysmcure as pc
from pysmcure.estimators.base import Estimator
from pysmcure.estimators.presmooth import Presmoothing
from pysmcure.estimators.twostep import TwoStep
from tests.cohorts import cohort

pytestmark = pytest.mark.filterwarnings("ignore::pysmcure.PysmcureWarning")

NOISE = {"error_sd": {"x": 0.4}}
RATES = {"sensitivity": 0.9, "specificity": 0.9}
CASES = {
    "plain": ("~ x + z", {}, NOISE),
    "two smoothed": ("~ x + u", {}, {"error_sd": {"x": 0.4, "u": 0.2}}),
    "latency alone": ("~ z", {}, NOISE),
    "weights, offset, probit": ("~ x + offset(u / 4)", {"weights": "w", "link": "probit"}, NOISE),
    "misclassified": ("~ x + z", {}, {"misclassification": {"z": RATES}}),
    "independent draws": ("~ x + z", {}, NOISE | {"draws": "independent"}),
}


@pytest.fixture(params=[("presmooth", Presmoothing), ("twostep", TwoStep)], ids=lambda p: p[0])
def both_ways(request, monkeypatch):
    """Run SIMEX, and compare every batch that it asks for."""
    (method, kind), usable = request.param, []
    batched = kind.refit

    def compared(self, *arguments):
        batch, single = batched(self, *arguments), Estimator.refit(self, *arguments)
        assert_array_equal(batch.usable.all(axis=1), whole := single.usable.all(axis=1))
        assert_allclose(*(x.theta.swapaxes(1, 2)[whole] for x in (batch, single)), atol=1e-5)
        assert_allclose(batch.hazard, single.hazard, rtol=1e-4)
        usable.extend(whole.ravel())
        return batch

    def run(model, **error):
        monkeypatch.setattr(kind, "refit", compared)
        pc.simex(model.fit(method, se=None), n_sim=8, se=None, seed=1, **error)
        return np.array(usable)

    return run


@pytest.mark.parametrize("case", CASES)
def test_a_batch_equals_its_fits_one_by_one(both_ways, case):
    cureform, options, error = CASES[case]
    rng = np.random.default_rng(1)  # The cohort has seed 0.
    data = cohort(150).assign(u=rng.normal(size=150), w=rng.integers(1, 3, 150))
    model = pc.MixtureCure("Surv(time, status) ~ x + z", data, cureform, **options)
    assert both_ways(model, **error).sum() >= 16


def test_the_same_copies_fail_either_way(both_ways):
    data = cohort(150)
    data["rare"] = 0
    data.loc[data.index[data["status"] == 1][:3], "rare"] = 1
    data.loc[data["time"].idxmax(), "rare"] = 1  # Without this subject, all of them are uncured.
    model = pc.MixtureCure("Surv(time, status) ~ x", data, "~ rare")
    usable = both_ways(
        model, misclassification={"rare": {"sensitivity": 0.85, "specificity": 0.9999}}
    )
    assert usable.any()
    assert not usable.all()
