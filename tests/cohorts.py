"""Simulated cohorts with a known truth, drawn without the package's own simulator."""

import numpy as np
import pandas as pd
from scipy.special import expit

import pysmcure as pc

FORMULA = "Surv(time, status) ~ x + z"
GAMMA, BETA = (0.6, 1.0, -0.5), (0.7, 0.4)
TRUTH = np.array([*GAMMA, *BETA])


def outcomes(rng, incidence, latency, aft=False):
    """Draw follow-up with a long plateau. Under PH the baseline is Λ(t) = t²."""
    n = len(incidence)
    if aft:
        latent = np.exp(latency + rng.uniform(-1, 1, n))
    else:
        latent = np.sqrt(rng.exponential(size=n) * np.exp(-latency))
    latent[rng.random(n) > expit(incidence)] = np.inf
    visit = rng.uniform(0, 60 if aft else 12, n)
    return {"time": np.minimum(latent, visit), "status": (latent <= visit).astype(int)}


def cohort(n=300, seed=0, error_sd=0.0, aft=False):
    """x is standard normal, and observed with this error. z is binary."""
    rng = np.random.default_rng(seed)
    x, z = rng.standard_normal(n), rng.integers(2, size=n).astype(float)
    outcome = outcomes(rng, GAMMA[0] + GAMMA[1] * x + GAMMA[2] * z, BETA[0] * x + BETA[1] * z, aft)
    return pd.DataFrame(outcome | {"x": x + error_sd * rng.standard_normal(n), "z": z})


def true_survival(x, z, time):
    """Return the population's survival and the uncured's, under PH."""
    phi = expit(GAMMA[0] + GAMMA[1] * x + GAMMA[2] * z)
    uncured = np.exp(-(time**2) * np.exp(BETA[0] * x + BETA[1] * z))
    return 1 - phi + phi * uncured, uncured


def model(data, estimator="mle", formula=FORMULA, **options):
    """Return the model for an estimator's name, where "em-aft" is smcure's EM under AFT."""
    latency = "aft" if estimator in ("rank", "em-aft") else "ph"
    return pc.MixtureCure(formula, data, latency=latency, **options)


def fit(data, estimator="mle", formula=FORMULA, **options):
    return model(data, estimator, formula).fit(estimator.removesuffix("-aft"), **options)


def short_cohort(seed, n=150, end=3):
    """Two normal covariates, exponential times, and follow-up that leaves a small plateau."""
    rng = np.random.default_rng(seed)
    x, z = rng.standard_normal((2, n))
    latent = rng.exponential(size=n) * np.exp(-0.5 * x - 0.5 * z)
    latent[rng.random(n) > expit(1.5 + x - 0.5 * z)] = np.inf
    visit = rng.uniform(0, end, n)
    outcome = {"time": np.minimum(latent, visit), "status": (latent <= visit).astype(int)}
    return pd.DataFrame(outcome | {"x": x, "z": z})
