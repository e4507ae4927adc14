"""The cumulative hazard Λ of the uncured at the covariate means, with its gradient."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from pysmcure.arrays import Bools, Floats, Ints

MOST_KNOTS = 60


@dataclass(frozen=True)
class Reading:
    """Λ at some times, (profiles or 1, times), with its gradient in the baseline's `knots`."""

    hazard: Floats
    gradient: Floats  # (..., knots)
    in_tail: Bools | bool = False  # where nobody uncured is left

    def covariance_with(self, with_knots: Floats) -> Floats:
        """Return Λ's covariance with one quantity a profile, given theirs, (profiles, knots)."""
        return (self.gradient * with_knots[:, None]).sum(axis=-1)

    def covariance_between(self, other: Self, of_knots: Floats) -> Floats:
        return (self.gradient @ of_knots * other.gradient).sum(axis=-1)


@dataclass(frozen=True)
class Baseline(ABC):
    """Only `read` is required. SIMEX averages and extrapolates `values`."""

    span: ClassVar[tuple[float, float]] = 1e-100, 1e100  # `read` gets no time outside it

    grid: Floats  # the fixed points on which it is defined, such as event times; perhaps none
    values: Floats  # its parameters

    @abstractmethod
    def read(self, clock: Floats, tie: float) -> Reading:
        """Evaluate it. A time within the share `tie` of a point of the grid is at that point."""

    @property
    def knots(self) -> Ints:
        """The positions of the values whose covariance is kept."""
        return np.arange(len(self.values))

    @property
    def n_parameters(self) -> int:
        """How many of the values an information criterion counts."""
        return len(self.values)

    def values_on(self, grid: Floats) -> Floats:
        """Return values that compare with those of a baseline on another grid."""
        return self.values

    def with_values(self, values: Floats) -> Self:
        """Return the nearest proper baseline to one with these values."""
        return replace(self, values=values)

    def slope(self, clock: Floats) -> Floats:
        """Return Λ's derivative in log time."""
        later, earlier = (self.read(clock * np.exp(shift), 0.0).hazard for shift in (1e-5, -1e-5))
        return (later - earlier) / 2e-5

    def table(self, event_times: Floats) -> tuple[Floats, Floats]:
        """Return the times at which to show it, and Λ there."""
        return event_times, self.read(event_times, 0.0).hazard

    def first_times(self, curves: Callable[[Floats], Floats], level: float) -> Floats:
        """Find when falling curves reach a level. They map times to (curves, profiles, times)."""
        low = np.full(curves(np.ones((1, 1))).shape[:2], -64.0)
        for width in 64 / 2.0 ** np.arange(50):
            above = np.einsum("ipi->ip", curves(np.exp(low + width).T)) > level
            low += width * above
        return np.exp(low)


@dataclass(frozen=True)
class _StepReading(Reading):
    """Between knots the error is interpolated, plus a Brownian bridge for the steps in between.

    Here `gradient` is only that in the later of two knots: the fraction of the segment's rise.
    """

    segment: Ints | int = 0  # The first runs from time zero.

    def covariance_with(self, with_knots: Floats) -> Floats:
        padded, rows = np.pad(with_knots, ((0, 0), (1, 0))), np.arange(len(with_knots))[:, None]
        low = padded[rows, self.segment]
        return low + self.gradient * (padded[rows, self.segment + 1] - low)

    def covariance_between(self, other: Self, of_knots: Floats) -> Floats:
        cov = np.pad(of_knots, (1, 0))
        i, j, u, v = self.segment, other.segment, self.gradient, other.gradient
        lower = (1 - v) * cov[i, j] + v * cov[i, j + 1]
        upper = (1 - v) * cov[i + 1, j] + v * cov[i + 1, j + 1]
        rise = cov[i, i] + cov[i + 1, i + 1] - 2 * cov[i, i + 1]
        return (1 - u) * lower + u * upper + (i == j) * rise * (np.minimum(u, v) - u * v)


class Steps(Baseline):
    """Λ steps up to `values` at `grid`. Strictly after the last step, nobody uncured is left."""

    span, n_parameters = (-np.inf, np.inf), 0

    @property
    def knots(self) -> Ints:
        """With many steps, half are evenly spread and half crowd at the end, where jumps grow."""
        m, half = len(self.grid), MOST_KNOTS // 2
        if m <= MOST_KNOTS:
            return np.arange(m)
        even = np.arange(1, half + 1) * m // half - 1
        return np.union1d(even, m - np.geomspace(1, m / 4, half).round().astype(np.int64))

    def read(self, clock: Floats, tie: float) -> Reading:
        steps, nodes = np.concatenate(([0.0], self.values)), np.concatenate(([0], self.knots + 1))
        taken = self.grid.searchsorted(clock * (1 + tie), side="right")
        segment = np.maximum(nodes.searchsorted(taken) - 1, 0)
        low, high = nodes[segment], nodes[segment + 1]
        rise, fraction = steps[high] - steps[low], (taken - low) / (high - low)
        np.divide(steps[taken] - steps[low], rise, out=fraction, where=rise > 0)
        return _StepReading(steps[taken], fraction, clock > self.grid[-1] * (1 + tie), segment)

    def values_on(self, grid: Floats) -> Floats:
        """Λ is held flat beyond the last step."""
        if grid is self.grid:
            return self.values
        return np.concatenate(([0.0], self.values))[self.grid.searchsorted(grid, side="right")]

    def with_values(self, values: Floats) -> Self:
        if (np.diff(values) < 0).any():
            from scipy.optimize import isotonic_regression

            values = isotonic_regression(values).x
        return replace(self, values=np.maximum(values, 0.0))

    def slope(self, clock: Floats) -> Floats:
        """It is a secant, since Λ moves in steps."""
        width = 0.7 * np.log(self.grid).std() * len(self.grid) ** -0.2 + 1e-9
        steps = np.concatenate(([0.0], self.values))
        later, earlier = (self.grid.searchsorted(clock * np.exp(by)) for by in (width, -width))
        return (steps[later] - steps[earlier]) / (2 * width)

    def table(self, event_times: Floats) -> tuple[Floats, Floats]:
        return self.grid, self.values

    def first_times(self, curves: Callable[[Floats], Floats], level: float) -> Floats:
        """The zero tail makes the last step the latest possible."""
        return self.grid[((curves(self.grid[None])[..., :-1] <= level).cumsum(-1) == 0).sum(-1)]
