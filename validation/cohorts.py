"""A simulated cohort for each parametric model, and its true values from SciPy's distributions."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

import pysmcure as pc
from validation.populations import ERROR_SD, INCIDENCE, LATENCY, chance_uncured, relative_risk


class Family(NamedTuple):
    distribution: Any  # at covariates zero
    parameters: dict[str, float]  # the same, under pysmcure's names
    stretches_time: bool = False


_WEIBULL = stats.weibull_min(1.5, scale=1.2 ** (-1 / 1.5))
FAMILIES = {
    "exponential": Family(stats.expon(scale=1 / 1.5), {"log(rate)": np.log(1.5)}),
    "weibull": Family(_WEIBULL, {"log(scale)": np.log(1.2), "log(shape)": np.log(1.5)}),
    "gompertz": Family(
        stats.gompertz(0.7 / 0.3, scale=1 / 0.3), {"log(rate)": np.log(0.7), "shape": 0.3}
    ),
    # The knots move with the data, and only a Weibull is a spline on every set of knots.
    "spline": Family(_WEIBULL, {"gamma0": np.log(1.2), "gamma1": 1.5, "gamma2": 0, "gamma3": 0}),
    "lognormal": Family(
        stats.lognorm(0.7, scale=np.exp(-0.3)), {"meanlog": -0.3, "log(sdlog)": np.log(0.7)}, True
    ),
    "loglogistic": Family(
        stats.fisk(2.5, scale=0.7), {"log(scale)": np.log(0.7), "log(shape)": np.log(2.5)}, True
    ),
    "gamma": Family(
        stats.gamma(2, scale=1 / 2.5), {"log(rate)": np.log(2.5), "log(shape)": np.log(2)}, True
    ),
    # Prentice's form is Stacy's with a = 1/Q², c = Q/sigma and scale = exp(mu) Q^(2 sigma/Q).
    "gengamma": Family(
        stats.gengamma(4, 0.5 / 0.7, scale=np.exp(-0.2) * 0.5 ** (2 * 0.7 / 0.5)),
        {"mu": -0.2, "log(sigma)": np.log(0.7), "Q": 0.5},
        True,
    ),
    "ph": Family(_WEIBULL, {}),
}
AGES, LIFETIME = (50, 75), 80  # at time zero, and a time that nobody outlives
_BIRTHDAYS = np.arange(AGES[1] + LIFETIME + 1)
_RATES = 5e-5 * np.exp(0.09 * np.minimum(_BIRTHDAYS, 110))
_SINCE_BIRTH = _RATES.cumsum() - _RATES
LIFE = pc.LifeTable({"age": _BIRTHDAYS[:111], "rate": _RATES[:111]})


@dataclass(frozen=True)
class Cohort:
    """`drawn` subjects, each followed from entry for between a half and all of `follow_up`."""

    latency: str = "weibull"
    drawn: int = 500
    follow_up: float = 6
    mixture: bool = True
    entry: tuple[float, float, float] | None = None  # the share at zero, and the others' range
    background: bool = False
    mismeasured: bool = False

    def draw(self, rng: np.random.Generator) -> pd.DataFrame:
        n = self.drawn
        x, arm, age = rng.normal(size=n), rng.integers(2, size=n), rng.uniform(*AGES, n)
        onset = self._onset(rng.random(n), x, arm)
        if self.background:
            hazard = _since_birth(age) + rng.exponential(size=n)
            onset = np.minimum(onset, np.interp(hazard, _SINCE_BIRTH, _BIRTHDAYS) - age)
        at_zero, *others = self.entry or (1, 0, 0)
        start = rng.uniform(*others, n) * (rng.random(n) >= at_zero)
        stop = np.minimum(onset, start + self.follow_up * rng.uniform(0.5, 1, n))
        rows = {"start": start, "stop": stop, "status": stop == onset, "arm": arm, "age": age}
        rows["x"] = x + self.mismeasured * rng.normal(0, ERROR_SD, n)
        return pd.DataFrame(rows)[start < stop]

    def model(self, data: pd.DataFrame) -> pc.MixtureCure:
        return pc.MixtureCure(
            f"Surv({'start, stop' if self.entry else 'stop'}, status) ~ x + arm",
            data.assign(expected=LIFE.bhazard(data, "stop")) if self.background else data,
            cureform="~ x + arm",
            latency=self.latency,
            mixture=self.mixture,
            bhazard="expected" if self.background else None,
        )

    @property
    def coefficients(self) -> dict[str, dict[str, float]]:
        baseline = FAMILIES[self.latency].parameters
        return {"incidence": INCIDENCE, "latency": LATENCY, "baseline": baseline}

    def survival(self, time: Any, x: Any, arm: Any, age: Any) -> Any:
        """Return the true survival from all causes."""
        return self._relative(time, x, arm) * self._spared(time, age)

    def hazard(self, time: float, x: float, arm: int, age: float) -> float:
        family, risk = FAMILIES[self.latency], relative_risk(x, arm)
        base, uncured = family.distribution, chance_uncured(x, arm, 0)
        if family.stretches_time:
            density = base.pdf(time / risk) / risk
        else:
            density = risk * base.pdf(time) * base.sf(time) ** (risk - 1)
        scale = uncured / self._relative(time, x, arm) if self.mixture else -np.log1p(-uncured)
        return float(scale * density + self.background * _RATES[int(age + time)])

    def average(self, time: np.ndarray, arm: int) -> np.ndarray:
        """Return the mean survival of everyone at time zero, if all were on one arm."""
        nodes, weights = np.polynomial.hermite_e.hermegauss(40)
        ages = np.arange(AGES[0] + 0.05, AGES[1], 0.1)
        relative = self._relative(time[:, None], nodes, arm) @ weights / weights.sum()
        return np.asarray(relative * self._spared(time[:, None], ages).mean(axis=1))

    def _relative(self, time: Any, x: Any, arm: Any) -> Any:
        family, risk = FAMILIES[self.latency], relative_risk(x, arm)
        base, uncured = family.distribution, chance_uncured(x, arm, 0)
        fallen = 1 - (base.sf(time / risk) if family.stretches_time else base.sf(time) ** risk)
        return 1 - uncured * fallen if self.mixture else (1 - uncured) ** fallen

    def _spared(self, time: Any, age: Any) -> Any:
        return np.exp(self.background * (_since_birth(age) - _since_birth(age + time)))

    def _onset(self, survival: np.ndarray, x: Any, arm: Any) -> np.ndarray:
        """Return when each subject's relative survival falls to `survival`, if it ever does."""
        family, risk = FAMILIES[self.latency], relative_risk(x, arm)
        base, uncured = family.distribution, chance_uncured(x, arm, 0)
        fallen = (1 - survival) / uncured if self.mixture else np.log(survival) / np.log1p(-uncured)
        left = np.maximum(1 - fallen, 0)
        with np.errstate(divide="ignore"):
            time = risk * base.isf(left) if family.stretches_time else base.isf(left ** (1 / risk))
        return np.asarray(time)


def _since_birth(age: Any) -> Any:
    return np.interp(age, _BIRTHDAYS, _SINCE_BIRTH)
