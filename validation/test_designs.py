"""A slice of `validation.designs`, and checks that its simulated truth is true."""

from dataclasses import replace

import numpy as np
import pytest

from validation import designs
from validation.populations import FOLLOW_UP, Population


def test_intervals_cover_the_truth_under_every_design():
    """With 15 data sets a design, only a gross fault shows. The mean over all is steadier."""
    rates = {}
    for name, population in designs.PLAIN.items():
        found = designs.records(name, population, designs.plain, range(15))
        assert not found["refused"].any()
        rates[name] = designs.coverages(found).mean()
    assert min(rates.values()) >= 80, rates
    assert 90 <= np.mean(list(rates.values())) <= 99, rates


@pytest.mark.parametrize("name", ["Late entry", "Case-cohort", "Propensity"])
def test_ignoring_the_design_misses_the_truth(name):
    found = designs.records(name, designs.PLAIN[name], designs.ignoring, range(20))
    assert designs.coverages(found).min() < 70


def test_entry_from_a_half_on_always_warns():
    population = Population(700, designs.ENTRIES["From 0.5 on"])
    assert designs.records("late", population, designs.entering, range(10))["late"].all()


@pytest.mark.parametrize("name", ["Strata", "Propensity"])
def test_the_quadrature_matches_a_large_sample(name):
    """The share still followed is survival times the known chance of being uncensored."""
    population, time = replace(designs.PLAIN[name], drawn=400_000), designs.TIME
    data = population.draw(np.random.default_rng(1))
    for arm, rows in data.groupby("arm"):
        outlasting = np.average(rows["stop"] > time, weights=rows["w"]) / (1 - time / FOLLOW_UP)
        assert outlasting == pytest.approx(population.average(time, (arm,)), abs=0.005)
