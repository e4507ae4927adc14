"""The bootstrap and SIMEX refit with kernels of their own, which `make bounds` must reach.

Awkward data may be refused before any refit. These data are sound, so every refit has to run.
"""

from dataclasses import replace

import numpy as np
import pytest

from tests.properties.cases import MODELS, PARAMETRIC, RATES, SHAPES, sound

pytestmark = pytest.mark.filterwarnings("ignore::pysmcure.PysmcureWarning")

COMPILED = [one for one in MODELS if one.split()[0] not in PARAMETRIC and one != "ph penalised"]


@pytest.mark.parametrize("model", COMPILED)
@pytest.mark.parametrize(
    ("shape", "designs", "link", "error"),
    [
        ("plain", [], "logit", {}),
        ("few times", ["weights", "offset"], "cloglog", {"misclassification": RATES}),
    ],
)
def test_the_bootstrap_and_simex_refit(model, shape, designs, link, error):
    case = sound(model, designs, n=101, se="bootstrap")
    data = SHAPES[shape](case.data)
    case = replace(case, data=data, options={"link": link}, error=case.error | error)
    naive = case.fit()
    for fit in (naive, case.correct(naive, "simex")):
        assert np.isfinite(fit.params).all()
        assert (fit.bse > 0).all()
