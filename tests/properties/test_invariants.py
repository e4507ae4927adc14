"""Changes to the data that must leave the results as they are."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pytest

import pysmcure as pc
from tests.properties.cases import MODELS, PARAMETRIC, designs_for, draw, sound
from tests.properties.rule import attempt

# smcure's AFT search is steered by rounding, and SIMEX deals its noise by row.
SUBJECTS = [(one, None) for one in MODELS if one != "aft em" and one.split()[0] not in PARAMETRIC]
SUBJECTS += [("ph mle", "likelihood"), ("ph mle", "calibration")]


def shuffled(case):
    return replace(case, data=case.data.sample(frac=1, random_state=0))


def in_days(case):
    data, factor = case.data, 365 / case.unit
    times = {"start": data["start"] * factor, "time": data["time"] * factor}
    return replace(case, data=data.assign(**times, rate=data["rate"] / factor), unit=365)


def repeated(case, fit):
    """Turn each frequency weight of 2 into two subjects, or double every sampling weight."""
    data = case.data
    if "weights" not in case.designs:
        return replace(case, data=data.assign(w=2 * data["w"]))
    twice = data["w"] == 2
    single = data.assign(w=data["w"].mask(twice, 1))
    data = pd.concat([single, single[twice].eval("who = -1 - who")], ignore_index=True)
    # The search for a bandwidth leaves out one row at a time, whatever its weight.
    held = {"bandwidth": fit.bandwidth} if fit.bandwidth else {}
    return replace(case, data=data, fitting=case.fitting | held)


def regular_fit(case, correction):
    fit, caught = attempt(
        lambda: case.correct(case.fit(), correction) if correction else case.fit()
    )
    return None if any(one.category is pc.ConvergenceWarning for one in caught) else fit


def numbers(fit, case, profiles):
    """Return results that are free of units."""
    terms = fit.params.drop("baseline", errors="ignore").index
    per_sd = [case.scale if "x" in term else 1 for _, term in terms]
    time = 0.777 * case.unit
    return {
        "params": fit.params[terms] * per_sd,
        "bse": fit.bse[terms] * per_sd if fit.cov_type else 0,
        "cure_fraction": fit.cure_fraction(),
        "survival": fit.predict_survival(profiles, time)["survival"],
        "rmst": fit.predict_rmst(profiles, time)["rmst"] / time,
        "quantile": fit.predict_quantile(profiles, 0.43)["time"] / time,
    }


def without_chance(case):
    """Resamples and folds are dealt by row, so leave them out."""
    if case.model == "ph penalised":
        return replace(case, fitting={"alpha": 0.02, "l1_ratio": case.fitting["l1_ratio"]})
    se = "auto" if case.model.endswith("mle") else None
    error = case.error | {"se": se if case.model == "ph mle" else None, "noise": "normal"}
    return replace(case, fitting={"se": se}, error=error | {"components": 1})


def compare(case, correction):
    """Return whether there was a regular fit to compare."""
    case, profiles = without_chance(case), case.profiles()
    if (fit := regular_fit(case, correction)) is None:
        return False
    if (expected := attempt(partial(numbers, fit, case, profiles))[0]) is None:
        return False
    other = shuffled(in_days(repeated(case, fit)))
    again = regular_fit(other, correction)
    assert again is not None, case
    for name, found in attempt(partial(numbers, again, other, profiles))[0].items():
        np.testing.assert_allclose(found, expected[name], 1e-4, 1e-4, True, f"{name}: {case}")
    return True


@pytest.mark.parametrize(("model", "correction"), SUBJECTS)
def test_row_order_time_unit_and_repeats_change_nothing(model, correction):
    compared = (compare(draw(seed, model, correction), correction) for seed in range(20))
    assert any(compared), "There is no fit to compare."


@pytest.mark.parametrize(
    ("family", "correction"), [*((one, None) for one in PARAMETRIC), ("weibull", "calibration")]
)
def test_nor_do_they_change_a_family(family, correction):
    """These data are sound, since on awkward ones a family seldom has a regular maximum."""
    model = f"{family} mle"
    designs = [one for one in designs_for(model, correction) if one != "sampling weights"]
    assert compare(sound(model, designs), correction)


@pytest.mark.parametrize("unit", [1e-100, 1e100])
def test_nor_does_an_extreme_unit_of_time(unit):
    case = sound("weibull mle")
    assert compare(replace(case, data=case.data.eval("time = time * @unit"), unit=unit), None)
