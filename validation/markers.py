"""A simulated cohort with many markers, of which a few or none matter."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import expit

FORMULA = "Surv(time, status) ~ ."
EFFECTS = {
    ("incidence", "m0"): 1.0,
    ("incidence", "m1"): -0.5,
    ("latency", "m0"): 0.25,
    ("latency", "m2"): -0.5,
}


@dataclass(frozen=True)
class Markers:
    """Independent standard normal markers, about 60% events, and a plateau."""

    width: int
    signal: bool = True
    drawn: int = 500

    def draw(self, rng: np.random.Generator) -> pd.DataFrame:
        n = self.drawn
        markers = pd.DataFrame(rng.standard_normal((n, self.width))).add_prefix("m")
        predictor = {"incidence": np.full(n, 0.5), "latency": np.zeros(n)}
        for (part, term), effect in self.effects.items():
            predictor[part] += effect * markers[term].to_numpy()
        onset = (rng.exponential(size=n) * np.exp(-predictor["latency"])) ** (1 / 1.5)
        onset[rng.random(n) > expit(predictor["incidence"])] = np.inf
        visit = rng.uniform(1, 10, n)
        outcomes = {"time": np.minimum(onset, visit), "status": (onset <= visit).astype(int)}
        return pd.concat([pd.DataFrame(outcomes), markers], axis=1)

    @property
    def effects(self) -> dict[tuple[str, str], float]:
        return EFFECTS if self.signal else {}
