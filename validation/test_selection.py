"""A slice of `validation.selection`, and a check of the benchmark's measure of accuracy."""

import numpy as np
import pytest

import pysmcure as pc
from validation import designs, selection
from validation.benchmark.penalised import optimality
from validation.markers import FORMULA, Markers


def found(signal):
    analysis = selection.Analysis(Markers(50, signal), "bic")
    record = designs.records("slice", analysis, selection.validated, range(1)).iloc[0]
    assert not record["refused"]
    return record


def test_noise_predicts_nothing():
    """One data set's concordance has an SD of about 0.02, so only a gross fault shows."""
    record = found(signal=False)
    assert record["false"] <= 3
    assert record["crossed"] == pytest.approx(0.5, abs=0.06)


def test_strong_terms_are_found_and_predict_new_subjects_as_promised():
    record = found(signal=True)
    assert record[[selection.TRUE["incidence", "m0"], selection.TRUE["latency", "m2"]]].all()
    assert record["new"] > 0.65
    assert record["crossed"] == pytest.approx(record["new"], abs=0.06)


def test_a_fit_is_optimal_by_plain_formulas_and_a_nearby_point_is_not():
    data, alpha = Markers(10).draw(np.random.default_rng(1)), np.array([0.02, 0.04])
    params = pc.MixtureCure(FORMULA, data).fit_regularized(alpha).params.to_numpy()
    (least, violation), nearby = (optimality(data, alpha, params * k) for k in (1, 1.01))
    assert violation < 1e-8
    assert nearby[0] > least
    assert nearby[1] > 1e-4
