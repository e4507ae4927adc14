"""How the subjects were sampled, which decides the sandwich's middle and what a resample is."""

from dataclasses import dataclass

import numpy as np

from pysmcure.arrays import Floats
from pysmcure.inputs.design import Design
from pysmcure.parallel.workers import one_blas_thread

_CHUNK = 16_384


@dataclass(frozen=True)
class Sampling:
    """Independent subjects, of whom a row stands for as many as its weight."""

    weight: Floats
    event: Floats

    @classmethod
    def of(cls, design: Design) -> "Sampling":
        return cls(design.weight, design.event)

    def sandwich(self, influence: Floats) -> Floats:
        """Return Σ weight·ψψ' for influences ψ along the last axis, with the others flattened."""
        influence = influence.reshape(-1, len(self.weight))
        covariance = np.zeros((len(influence), len(influence)))
        with one_blas_thread:  # Waking BLAS's threads takes longer than the product.
            for start in range(0, len(self.weight), _CHUNK):
                rows = slice(start, start + _CHUNK)
                scaled = influence[:, rows] * np.sqrt(self.weight[rows])
                covariance += scaled @ scaled.T
        return covariance

    def resample(self, rng: np.random.Generator, scheme: str) -> Floats:
        """Return the rows' weights in one resample. A stratified one keeps the number of events."""
        drawn = np.empty(len(self.weight))
        strata = (self.event == 0, self.event != 0) if scheme == "stratified" else (slice(None),)
        for members in strata:
            size = len(weight := self.weight[members])
            if (weight == 1).all():
                drawn[members] = np.bincount(rng.integers(size or 1, size=size), minlength=size)
            else:
                drawn[members] = rng.multinomial(round(weight.sum()), weight / weight.sum())
        return drawn
