"""How much SIMEX varies between seeds, with the default draws and with the paper's."""

from functools import partial

import pandas as pd

import pysmcure as pc
from validation.paper.designs import N_DRAWS


def over_seeds(
    fit: pc.FitResults, error_sd: dict[str, float], draws: str, n_seeds: int
) -> pd.DataFrame:
    """Return the corrected estimates, one row a seed."""
    correct = partial(pc.simex, fit, error_sd=error_sd, n_sim=N_DRAWS, draws=draws, se=None)
    return pd.DataFrame([correct(seed=seed, n_jobs=1).params for seed in range(n_seeds)])


def compare_draws(fit: pc.FitResults, error_sd: dict[str, float], n_seeds: int) -> pd.DataFrame:
    """Return both SDs and their ratio, for the mismeasured variable's coefficients."""
    kinds = ("independent", "antithetic")
    table = pd.DataFrame({kind: over_seeds(fit, error_sd, kind, n_seeds).std() for kind in kinds})
    table["ratio"] = table["independent"] / table["antithetic"]
    return table[table.index.isin(error_sd, level="term")].reset_index()


def model_1(setting: int, estimator: str) -> tuple[pc.FitResults, dict[str, float]]:
    """Fit one data set of 200 subjects, and return the SD of its error too."""
    simulation = pc.simulate(1, setting=setting, seed=setting)
    model = pc.MixtureCure(simulation.formula, simulation.data, simulation.cureform)
    return model.fit(estimator, se=None), simulation.error_sd
