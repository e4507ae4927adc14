"""A slice of `validation.coverage`. The margin is 3.5 binomial standard errors around 95%."""

import pytest

from validation.coverage import coverage


@pytest.mark.parametrize(
    ("analysis", "n_datasets"),
    [("analytic", 500), ("SIMEX, sandwich", 200), ("presmoothing, bootstrap", 200)],
)
def test_intervals_cover_at_about_95_percent(analysis, n_datasets):
    covered = coverage(analysis, n_datasets)
    assert (abs(covered - 0.95) < 3.5 * (0.95 * 0.05 / n_datasets) ** 0.5).all(), covered
